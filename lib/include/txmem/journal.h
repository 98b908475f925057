/* SPDX-License-Identifier: MIT */
/*
 * A journal is a file on a disk from which a region comes back after a reboot or a power cut.
 * Give its path in txm_config.journal. Commits cost the same with one, and others see them before
 * they are on disk: txm_sync() puts them there.
 *
 * These calls are for a handle that may write, outside a transaction. One that was opened without
 * the path finds the journal that others have given the region, or gets -ENODATA.
 * txm_strerror() names the file and the cause of any failure.
 */
#include <txmem.h>

#ifndef TXMEM_JOURNAL_H
#define TXMEM_JOURNAL_H

#ifdef __cplusplus
extern "C" {
#endif

/* Returns 0 once every commit that had returned before the call, in any process, is on disk. */
int txm_sync(struct txm_region *region);
/* txm_sync(), into a new file that has no trace of what was deleted before the call. */
int txm_journal_rewrite(struct txm_region *region);
/*
 * What txm_config.journal and sync_ms do, for a region that is open already. -EMEDIUMTYPE if the
 * file is not this region's journal, and -EEXIST if the region has another.
 */
int txm_journal_start(struct txm_region *region, const char *path, uint32_t sync_ms);

struct txm_journal_info {
	uint64_t bytes;		/* of the file that are in use */
	uint64_t synced_ms;	/* since 1970; all commits before it are on disk */
	int32_t error;		/* of a sync in any process; 0 once a later one has written */
	uint32_t pad;
	uint64_t reserved[5];
	char path[2048];
};

/* This one needs only read permission. After an error, the path is still there if it is known. */
int txm_journal_stat(struct txm_region *region, struct txm_journal_info *info);

#ifdef __cplusplus
}
#endif

#endif /* TXMEM_JOURNAL_H */
