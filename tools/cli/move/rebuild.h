/* SPDX-License-Identifier: MIT */
/* Building a region's containers anew in another. */
#ifndef REBUILD_H
#define REBUILD_H

#include "../cli.h"

struct rebuild {
	struct txm_region *old;	/* sealed, and passed by check_movable() */
	struct txm_region *new;	/* empty, and of manual growth */
	uint64_t limit;		/* the size that the new one may be given */
	uint64_t containers;	/* so far */
};

/* Grows the new region in small steps as it needs to. -EFBIG if the limit is too low. */
int rebuild_heap(struct rebuild *rebuild, uint32_t layout);

#endif
