/* SPDX-License-Identifier: MIT */
/* Finding where a region has changed from its history, which is quicker than from all stamps. */
#ifndef TXM_CHANGES_H
#define TXM_CHANGES_H

#include "../base/handle.h"
#include "../base/log.h"

/*
 * Adds to @blocks the offset of each TXMEM_SPAN_BLOCK below @size that a commit after @since has
 * written. False if history does not reach back that far, or the stamps would be quicker after all.
 */
bool txm_list_changes(const struct txm_region *region, uint64_t since, size_t size,
		      struct txm_log *blocks);

#endif
