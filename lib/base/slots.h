/* SPDX-License-Identifier: MIT */
/*
 * A list of objects that are used again and never freed. It only grows and has no lock, so
 * neither a fork() nor a stop can spoil it, and anybody may go through it at any time.
 */
#ifndef TXM_SLOTS_H
#define TXM_SLOTS_H

#include "base.h"

/* The first member of each object. */
struct txm_slot {
	struct txm_slot *next;	/* fixed */
	bool used;
};

#define txm_for_each_slot(object, list) \
	for ((object) = (void *)load_acquire(list); object; (object) = (void *)(object)->slot.next)

/* Returns an unused object as it was left, or else a new copy of @fresh, or NULL. */
void *txm_slot_take(struct txm_slot **list, const void *fresh, size_t size);

static inline void txm_slot_return(struct txm_slot *slot)
{
	store_release(&slot->used, false);
}

#endif
