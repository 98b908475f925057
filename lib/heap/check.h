/* SPDX-License-Identifier: MIT */
/* The check of a heap, for those who go on to check what lives in it. */
#ifndef TXM_HEAP_CHECK_H
#define TXM_HEAP_CHECK_H

#include "../run/view.h"
#include "format.h"

/* The words of a heap whose contents mean nothing: free space, and what objects leave unused. */
struct txm_waste {
	uint64_t *bits;		/* one for each word, or NULL */
	uint64_t end;		/* of the bytes that they are for */
	uint64_t snapshot;
};

struct check {
	struct txm_view *view;
	struct txm_heap_report *report;
	uint64_t root_size;
	/* Runs once the blocks, the arenas and the named roots have been found sound. */
	int (*check_objects)(struct check *check);
	struct txm_waste *waste;	/* NULL if that is of no interest */

	enum block_state taken;	/* that of a live object */
	uint64_t size;
	uint64_t header;
	uint64_t first;
	uint64_t end;
	/* A bit for each word: a block starts here, and no link to it was seen yet. */
	uint64_t *unseen;
	uint64_t unseen_free;	/* free and spare blocks among them */
	uint64_t container;	/* that the pool belongs to */
	uint64_t jobs[4];	/* found in each state, in the list at hand */
	char subject[TXM_MAX_NAME + 24];	/* what a report of damage starts with */
};

#define FIELD(at, type, field)	((at) + offsetof(struct type, field))

static inline uint64_t word_at(const struct check *check, uint64_t offset)
{
	return txm_view_word(check->view, offset);
}

/* Takes the first five fields of a zeroed @check, and fills in the report. */
txm_hidden int txm_check_heap(struct check *check);
/* Checks the pool from @pool to @end in the same way. Only damage goes into the report. */
txm_hidden int txm_check_pool(struct check *check, uint64_t pool, uint64_t end,
			      int (*check_objects)(struct check *check));
/* Returns -EUCLEAN. */
__attribute__((__format__(__printf__, 3, 4)))
txm_hidden int txm_damage(struct check *check, uint64_t offset, const char *format, ...);
/* Copies the words that hold @len bytes. */
txm_hidden void txm_check_read(const struct check *check, uint64_t offset, void *to, size_t len);
/* The usable size of a live object that nothing has owned before this call; otherwise 0. */
txm_hidden uint64_t txm_check_own(struct check *check, uint64_t object);
/* Notes that the words from @from to @to are waste, or those of an object after its @used bytes. */
txm_hidden void txm_check_waste(struct check *check, uint64_t from, uint64_t to);
txm_hidden void txm_check_slack(struct check *check, uint64_t object, uint64_t used);
txm_hidden void txm_waste_free(struct txm_waste *waste);
/* The next live object above @object that nothing owns, or 0. */
txm_hidden uint64_t txm_check_unowned(const struct check *check, uint64_t object);

#endif
