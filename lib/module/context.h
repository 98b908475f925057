/* SPDX-License-Identifier: MIT */
/*
 * Kernel contexts, which threads borrow while they contend, wait or run a batch.
 * A thread that meets no conflict never needs one.
 */
#ifndef TXM_CONTEXT_H
#define TXM_CONTEXT_H

#include "../base/log.h"
#include "../base/process.h"
#include "module.h"

struct txm_context {
	struct txm_context *next;	/* fixed */
	uint64_t holder;		/* the borrower's generation, or zero */

	/* The borrower's; others may read the first three. */
	struct txm_region *region;
	struct txm_file *file;
	const void *thread;		/* that returned it last */
	uint64_t generation;		/* of the process that has the mappings */
	struct txmem_hints *hints;
	uint8_t *footprint;
	size_t footprint_size;
	uint32_t *marked;		/* the footprint's nonzero bytes */
	uint32_t nr_marked;
	uint32_t marked_capacity;
};

/* Unless it is to be @checked, its fd may have been lost since it was last used. */
int txm_context_borrow(struct txm_region *region, bool checked, struct txm_context **out);
void txm_context_return(struct txm_context *context);
/* Closes a borrowed context for good. */
void txm_context_destroy(struct txm_context *context);
void txm_contexts_close(struct txm_region *region);

void txm_context_publish(struct txm_context *context, const struct txmem_word *read);
void txm_context_unpublish(struct txm_context *context);

#endif
