/* SPDX-License-Identifier: MIT */
/* The region's one lock, which outlives its holder. */
#ifndef TXM_LOCK_H
#define TXM_LOCK_H

#include "redo.h"

/* The word has its holder's presence, above these. */
#define TXM_LOCK_SLEEPERS	1ULL
#define TXM_LOCK_HUNGRY		2ULL	/* it is to go to one who has slept, and to no newcomer */
#define TXM_LOCK_SHIFT		2

int txm_lock_slowly(const struct txm_embedded *self, uint64_t me, uint64_t deadline);
void txm_unlock_slowly(const struct txm_embedded *self);
/* With the lock just taken: finishes what its last holder has left, or else unlocks. */
int txm_lock_inherit(const struct txm_embedded *self);

/*
 * When it has returned 0, every published commit has retired. With a @deadline of zero it waits
 * for nobody, but still takes the lock from the dead.
 */
static __always_inline int txm_lock(const struct txm_embedded *self, uint64_t deadline)
{
	uint64_t me;
	int err = txm_presence_of(self->presence, &me);

	if (likely(!err) && unlikely(!txm_exchange(&self->header->lock, 0, me << TXM_LOCK_SHIFT)))
		err = txm_lock_slowly(self, me, deadline);
	return err ?: unlikely(txm_is_unfinished(self->header)) ? txm_lock_inherit(self) : 0;
}

/* It is a full barrier. */
static __always_inline void txm_unlock(const struct txm_embedded *self)
{
	uint64_t word = self->presence->number << TXM_LOCK_SHIFT;

	if (unlikely(!__atomic_compare_exchange_n(&self->header->lock, &word, 0, false,
						  __ATOMIC_SEQ_CST, __ATOMIC_RELAXED)))
		txm_unlock_slowly(self);
#if !defined(__x86_64__) && !defined(__i386__)
	full_barrier();
#endif
}

/* Returns 1 if a living process holds the lock, 0 if none does, or an error. */
int txm_lock_is_held(const struct txm_embedded *self);

#endif
