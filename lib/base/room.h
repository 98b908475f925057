/* SPDX-License-Identifier: MIT */
/* Finding room for a region's data in the process. */
#ifndef TXM_ROOM_H
#define TXM_ROOM_H

#include "handle.h"

#include <sys/types.h>

/* Maps @size bytes of data, from @offset in the file, where the program is to see them. */
int txm_map_base(struct txm_region *region, uint64_t size, off_t offset,
		 void *(*map)(void *addr, size_t size, int prot, int flags, int fd, off_t offset));
/* Calls @map, which replaces what it has mapped before, for as many bytes as are sensible. */
int txm_map_most(struct txm_region *region, int (*map)(struct txm_region *region, uint64_t size));

#endif
