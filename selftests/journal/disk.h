/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What a power cut would leave of the journal, for the library in this process and its children.
 * A write counts once its file has been flushed, and a rename once the directory has. A flush that
 * fails drops the writes, as Linux does.
 */
#ifndef JOURNAL_DISK_H
#define JOURNAL_DISK_H

#include "support/common.h"

#define DISK_DIR	"disk"
#define JOURNAL		DISK_DIR "/j"

struct disk_counts {
	uint64_t flushes;	/* that have begun */
	uint64_t frame_flushes;	/* of those, the ones that had something to write */
	uint64_t bytes;
	bool stalls;		/* a flush waits while this is set */
};

extern volatile struct disk_counts *disk;

/* Forgets all files. Call it before the first fork. */
void disk_reset(void);
/* For writers that would race in here. */
void disk_off(void);
/* Returns an fd of the journal as it would be after a power cut, or -1 if there would be none. */
int disk_after_cut(void);
/* In this process, the clock races and no futex sleeps. So its patience is soon at an end. */
void be_hasty(bool is_hasty);

#endif
