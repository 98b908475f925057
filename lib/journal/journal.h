/* SPDX-License-Identifier: MIT */
/*
 * A handle's journal. docs/internals/journal.md has the reasons for what these files do.
 *
 * Whoever holds the board's lock may add a frame at the board's position, or put a new file in the
 * journal's place. The lock can be taken from a holder that has stopped. So a holder tells nobody
 * of a success until, after the flush, it has found that the lock and the name are still its own.
 */
#ifndef TXM_JOURNAL_INTERNAL_H
#define TXM_JOURNAL_INTERNAL_H

#include "../base/handle.h"
#include "board.h"
#include "keeper.h"

/* A result: somebody else has got in the way, and the sync starts over. */
#define AGAIN	1
#define DUE	2

struct txm_journal {
	struct txm_annex annex;
	struct txm_region *region;
	uint64_t incarnation;
	const struct txm_keeper *keeper;	/* or NULL */
	struct txm_home home;
	struct txm_board *board;	/* its address is fixed, though its file may change */
	struct txm_ticker *ticker;	/* set once */

	/* The presence of the process, while one of its threads has the files or the lock. */
	txm_shared64 busy;
	struct txm_file *board_file;
	struct txm_file *file;		/* what the journal was when it was last used, or NULL */
};

/* One call's work on a journal. */
struct txm_syncer {
	struct txm_journal *journal;
	struct txm_board *board;
	struct txm_stay stay;
	uint64_t presence;
	bool has_written;

	/* While it waits: what it last saw of the lock, and for how long. */
	uint64_t holder;
	uint32_t bell, beats;
	uint64_t silent_ns;
	bool has_waited_for_disk;
};

/* member.c: using a board, as a handle. */

/* Gives @journal the board of its region, anew if it has had one. It needs @busy. */
int txm_journal_join(struct txm_journal *journal, const struct txm_stay *stay);
/* Whether the board that it has is still the one that others find. */
bool txm_journal_is_joined(const struct txm_syncer *syncer);
/* Gives the file's origin, and 0 if the region may put its own in that place. */
int txm_journal_check_claim(const struct txm_journal *journal, const struct txm_stay *stay,
			    struct txm_origin *origin);

/* lock.c */

/* Comes before loads and stores of the board, which would raise SIGBUS on a disk that fails. */
int txm_board_touch(const struct txm_journal *journal, bool to_write);
/* Takes and gives up @busy. */
bool txm_syncer_enter(struct txm_syncer *syncer);
void txm_syncer_leave(struct txm_syncer *syncer);
/* With @busy. It succeeds if the lock is free, or if the naps so far show its holder to be gone. */
bool txm_syncer_try_lock(struct txm_syncer *syncer);
bool txm_syncer_holds(const struct txm_syncer *syncer);
/* Each does nothing if the lock has been lost. */
void txm_syncer_beat(const struct txm_syncer *syncer);
void txm_syncer_taint(struct txm_syncer *syncer);
void txm_syncer_untaint(struct txm_syncer *syncer);
void txm_syncer_unlock(struct txm_syncer *syncer);
/* Without @busy: sleeps a little, unless the bell has rung since it had the value @bell. */
void txm_syncer_nap(struct txm_syncer *syncer, uint32_t bell);

/* append.c */

/* With @busy: 1 if the journal is the file of @position, which it then has open; 0, or an error. */
int txm_journal_is_at(struct txm_syncer *syncer, const struct txm_position *position);
/* Adds what has changed to the file, flushes that, and moves @position. It taints nothing. */
int txm_append_frame(struct txm_syncer *syncer, int fd, struct txm_position *position,
		     bool *has_failed_flush);
/* Writes zeros ahead of the frames, if there is room. */
void txm_write_ahead(const struct txm_journal *journal, int fd, struct txm_position *position);
/* Makes @dump ready to write to the file. */
void txm_writer_init(struct txm_dump *dump, int fd, uint64_t salt);
/* Explains the error of a stream into @dump. */
int txm_writer_fail(const struct txm_journal *journal, const struct txm_dump *dump, int err);
/* Under the lock: tells all that @position, which was begun at @began_ms, is on disk; or AGAIN. */
int txm_syncer_publish(struct txm_syncer *syncer, struct txm_position *position, uint64_t began_ms);

/* rewrite.c */

/* Under the lock: puts a new file in the journal's place. */
int txm_rewrite_locked(struct txm_syncer *syncer);
/* The same with neither the lock nor @busy, while others go on adding to the old file. */
int txm_rewrite_beside(struct txm_syncer *syncer);
/* Whether the file has outgrown the data or has other settings, and nobody is seeing to that. */
bool txm_rewrite_is_due(const struct txm_syncer *syncer);
/* txm_rewrite_beside(), unless another is quicker. */
int txm_rewrite_when_due(struct txm_syncer *syncer);

/* sync.c */

/* The two halves of txm_journal_sync(). The first gives DUE if the second is called for. */
int txm_journal_flush(struct txm_journal *journal);
int txm_journal_tidy(struct txm_journal *journal);

/* ticker.c */

/* Has a thread sync every @ms, in this process and in those that it forks. */
int txm_ticker_start(struct txm_journal *journal, uint32_t ms);
void txm_ticker_stop(struct txm_journal *journal);

#endif
