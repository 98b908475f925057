/* SPDX-License-Identifier: MIT */
/*
 * Weak regions, where a process may also store directly. Such a store leaves neither stamp
 * nor record. But it follows a commit that has made its word private, and that commit has
 * retired by then. So a value counts as stamped with what `retired` was just after its load,
 * and an attempt moves its snapshot at every commit.
 */
#ifndef TXM_WEAK_H
#define TXM_WEAK_H

#include "access.h"

void txm_weak_restrict(struct txm_region *region);
enum txm_verdict txm_weak_recheck(struct txm_tx *tx, uint64_t snapshot, uint64_t *stamp);

/* txm_read_stamped(), with a stamp that also allows for direct stores if there can be any. */
static __always_inline uint64_t txm_read_dated(const struct txm_tx *tx, size_t offset,
					       uint64_t *stamp)
{
	const struct txm_region *region = tx->run->region;
	const uint64_t value = txm_read_stamped(tx, offset, stamp);
	const uint64_t retired = region->weak ? txm_retired(region) : 0;

	*stamp = MAX(*stamp, retired);
	return value;
}

/* txm_try_load(), below txm_state.weak_limit. */
static __always_inline bool txm_weak_try_load(struct txm_tx *tx, size_t offset, uint8_t skip,
					      uint64_t *value)
{
	uint64_t stamp;

	if (tx->writes.count && txm_filter_has(&tx->filter, offset / TXMEM_WORD_SIZE))
		return false;
	*value = txm_read_dated(tx, offset, &stamp);
	if (stamp > tx->snapshot)
		return false;
	txm_append(&tx->reads, tx->reads.count, offset, skip, *value);
	return true;
}

#endif
