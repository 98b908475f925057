// SPDX-License-Identifier: MIT
#include "../base/history.h"
#include "changes.h"

/* A record takes about as long as the stamps of so many bytes. */
#define RECORD_COST	2048
#define FEW_RECORDS	256
#define MAX_BLOCKS	(1U << 16)

static bool add_block(struct txm_log *blocks, uint64_t block)
{
	if (txm_log_find(blocks, block))
		return true;
	if (blocks->count == MAX_BLOCKS || txm_log_reserve(blocks))
		return false;
	blocks->words[blocks->count++] = (struct txmem_word){ .offset = block };
	return true;
}

static bool list_unit(struct txm_rewind rewind, uint64_t since, size_t size, size_t *fuel,
		      struct txm_log *blocks)
{
	rewind.id = UINT64_MAX;
	while (txm_rewind_step(&rewind, 0, since)) {
		if (!--*fuel)
			return false;
		if (rewind.offset < size &&
		    !add_block(blocks, rewind.offset - rewind.offset % TXMEM_SPAN_BLOCK))
			return false;
	}
	return (rewind.id <= since || !rewind.position) && txm_rewind_was_whole(&rewind);
}

bool txm_list_changes(const struct txm_region *region, uint64_t since, size_t size,
		      struct txm_log *blocks)
{
	size_t fuel = size / RECORD_COST + FEW_RECORDS;
	uint32_t unit;

	if (!region->ring_size)
		return false;
	for (unit = 0; unit < region->config.units; unit++)
		if (!list_unit(txm_rewind_start(region, unit), since, size, &fuel, blocks))
			return false;
	return true;
}
