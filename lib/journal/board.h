/* SPDX-License-Identifier: MIT */
/*
 * The board is what those who sync one region to one journal share: a page of a file beside the
 * journal, so that a sealed region can be synced too. It is never flushed. It counts only for its
 * incarnation, which no reboot outlasts, and one of zeros makes the next sync write a new file.
 *
 * Each handle that uses it has a read lock on it, which tells others that the journal is in use.
 */
#ifndef TXM_JOURNAL_BOARD_H
#define TXM_JOURNAL_BOARD_H

#include "../run/stream.h"
#include "home.h"

/* In the lock: the file is not to be added to, since it has failed or somebody may yet write it. */
#define TAINTED		(1ULL << 63)

/* How far a file has come. */
struct __attribute__((__aligned__(8))) txm_position {
	uint64_t inode;
	uint64_t salt;
	uint64_t base_end;
	uint64_t end;		/* where the next frame goes */
	uint64_t zeroed;	/* the file is written up to here */
	uint64_t last;		/* the offset of the last frame, or zero */
	struct txm_instant instant;
	uint64_t heap_used;	/* when the base was written */
	uint64_t settings;	/* a sum of those in the base */
	uint64_t sum;		/* of the above, which a death or a stop may leave half written */
};

struct txm_board {
	txm_shared64 predecessor;	/* the incarnation whose journal it may take, or zero */
	txm_shared64 lock;		/* a presence or zero, with TAINTED */
	uint32_t bell;			/* a futex, which rings when the lock is given up */
	uint32_t beats;			/* signs that its holder runs */

	txm_shared64 synced;		/* the commits below this ID are on disk */
	txm_shared64 synced_ms;
	int32_t error;			/* of the last sync */
	uint32_t pad;

	txm_shared64 rewriter;		/* a presence or zero; a hint, as is the next */
	txm_shared64 rewriter_until;	/* the length of the file at which another may try */

	struct txm_position position;	/* changed under the lock */
	uint64_t reserved[13];
};

_Static_assert(sizeof(struct txm_board) == 256, "the board is the same for all programs");

/* Returns the fd of the incarnation's board, which it may make. @region is an fd, or -1. */
int txm_board_open(const struct txm_stay *stay, uint64_t incarnation, int region);
/* Copies it without a mapping. One that is not there is all zeros. */
int txm_board_peek(const struct txm_stay *stay, uint64_t incarnation, struct txm_board *board);
/* Lets a region that has no name yet take over the journal of its @predecessor. */
int txm_board_permit(const struct txm_stay *stay, uint64_t incarnation, uint64_t predecessor);
bool txm_board_is_in_use(const struct txm_stay *stay, uint64_t incarnation);

/* False if it is not whole. */
bool txm_position_get(const struct txm_board *board, struct txm_position *position);
void txm_position_put(struct txm_board *board, struct txm_position *position);

#endif
