// SPDX-License-Identifier: MIT
#include "slots.h"

void *txm_slot_take(struct txm_slot **list, const void *fresh, size_t size)
{
	struct txm_slot *slot;

	for (slot = load_acquire(list); slot; slot = slot->next)
		if (!load_relaxed(&slot->used) &&
		    !__atomic_exchange_n(&slot->used, true, __ATOMIC_ACQUIRE))
			return slot;
	slot = malloc(size);
	if (!slot)
		return NULL;
	memcpy(slot, fresh, size);
	*slot = (struct txm_slot){ .next = load_relaxed(list), .used = true };
	while (!__atomic_compare_exchange_n(list, &slot->next, slot, true, __ATOMIC_RELEASE,
					    __ATOMIC_RELAXED))
		;
	return slot;
}
