/* SPDX-License-Identifier: MIT */
/* One lock and its bids, as one call of a transaction works on them. */
#ifndef TXM_HOLDS_BIDS_H
#define TXM_HOLDS_BIDS_H

#include "hold.h"

struct lock {
	struct txm_tx *tx;
	struct txm_lock asked;		/* with the defaults filled in, and the owner's number */
	const struct txm_map *table;	/* NULL if the region has none yet */
	const uint64_t *first;		/* NULL if the lock has no entry */
};

/* A place in the list. */
struct walk {
	const uint64_t *link;		/* to the bid, or the last one */
	const struct bid *bid;		/* NULL at the end */
	uint64_t state;
	size_t steps;
};

/* The region's table of locks, or NULL. -EPROTOTYPE if something else has its name. */
txm_hidden int txm_find_locks(struct txm_tx *tx, const struct txm_map **table);
txm_hidden int txm_find_lock(struct txm_tx *tx, const struct txm_lock *asked, struct lock *lock);

/* Goes to the bid at @link, which is NULL for a lock without an entry. */
txm_hidden void txm_walk_to(const struct lock *lock, struct walk *walk, const uint64_t *link);

static inline struct walk first_bid(const struct lock *lock)
{
	struct walk walk = {};

	txm_walk_to(lock, &walk, lock->first);
	return walk;
}

#define for_each_bid(walk, lock) \
	for ((walk) = first_bid(lock); (walk).bid; txm_walk_to(lock, &(walk), &(walk).bid->next))

static inline bool is_holder(const struct walk *walk)
{
	return walk->bid && walk->state & BID_HOLDS;
}

#define for_each_holder(walk, lock) \
	for ((walk) = first_bid(lock); is_holder(&(walk)); \
	     txm_walk_to(lock, &(walk), &(walk).bid->next))

static inline uint32_t count_of(const struct walk *walk)
{
	return (uint32_t)(walk->state >> BID_COUNT_AT);
}

/* txm_lapse_of(), for a holder or a waiter. */
txm_hidden uint32_t txm_lapse_of_bid(const struct lock *lock, const struct walk *walk);

/* Puts a new bid at @link, or at the front for NULL. It makes the entry and the table too. */
txm_hidden int txm_add_bid(struct lock *lock, const uint64_t *link, const struct bid *contents,
			   const struct bid **added);
/* Takes a bid out of the list, and leaves it to the caller. */
txm_hidden void txm_unlink_bid(const struct lock *lock, const struct bid *bid);
/* Frees the walk's bid, and goes on to the next. */
txm_hidden void txm_drop_bid(const struct lock *lock, struct walk *walk);
/* Comes last in a change. It calls those whose turn has come, or deletes an empty entry. */
txm_hidden void txm_settle_lock(const struct lock *lock);

#endif
