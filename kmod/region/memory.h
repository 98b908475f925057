/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_MEMORY_H
#define TXMEM_MEMORY_H

#include "region.h"

u64 txmem_memory_bytes(const struct txmem_region *region);
int txmem_memory_grow(struct txmem_region *region, u64 size);
void txmem_memory_free(struct txmem_region *region);

#endif
