/* SPDX-License-Identifier: MIT */
#ifndef TXM_COPY_H
#define TXM_COPY_H

#include "stream.h"
#include "view.h"

struct txm_copier {
	txm_sink_fn *sink;	/* both may change between passes */
	void *arg;
	bool unmaps;		/* data that it has read, so that the process does not look large */

	struct txm_view view;	/* of the last pass */

	/* What the sink gets next. */
	size_t offset;
	size_t length;
	uint64_t words[TXM_MAX_PIECE / TXMEM_WORD_SIZE];
};

/* Takes about @budget bytes for old lines, or any for zero. Returns NULL without memory. */
struct txm_copier *txm_copier_new(struct txm_region *region, size_t budget, txm_sink_fn *sink,
				  void *arg);
void txm_copier_free(struct txm_copier *copier);
/* One pass, which holds up nobody. Returns 0 if the copy is now consistent, and -EBUSY if not. */
int txm_copier_pass(struct txm_copier *copier);
/* The bytes that have changed since the last pass began. */
size_t txm_copier_backlog(const struct txm_copier *copier);
/* Passes until the copy is consistent. Writers may have to wait for the sink. */
int txm_copier_finish(struct txm_copier *copier);

#endif
