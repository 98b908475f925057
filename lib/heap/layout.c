// SPDX-License-Identifier: MIT
/* The application's layout version. It is in the heap's header, so it goes with the data. */
#include "heap.h"

uint32_t txm_layout_of(const struct txm_region *region)
{
	const size_t start = heap_start((size_t)region->config.root_size);
	const struct heap_header *header = (const void *)(region->base + start);
	size_t size;

	txm_mapped_size(region, &size);
	if (size <= start + sizeof(*header) || load_shared(&header->magic) != HEAP_MAGIC)
		return 0;
	return (uint32_t)load_shared(&header->layout);
}

GUARDED_AS(uint32_t, txm_layout)
{
	const struct heap_header *header = txm_heap_header(tx);

	return header ? (uint32_t)txm_load64(tx, &header->layout) : 0;
}

GUARDED(txm_set_layout, uint32_t, layout)
{
	const struct heap_header *header = txm_heap_begin(tx);

	if (!header)
		return -ENOMEM;
	txm_store64(tx, &header->layout, layout);
	return 0;
}
