/* SPDX-License-Identifier: MIT */
/* The operations of struct txm_engine for batches and rings. */
#ifndef TXM_EMBEDDED_JOBS_H
#define TXM_EMBEDDED_JOBS_H

#include "embedded.h"

int txm_embedded_batch(struct txm_region *region, struct txmem_batch_args *args);
int txm_embedded_ring_open(const struct txm_region *region, const struct txmem_ring_args *args,
			   struct txm_ring_link *link);
int txm_embedded_ring_kick(const struct txm_ring_link *link, const struct txmem_kick_args *args);
void txm_embedded_ring_reaped(const struct txm_ring_link *link);
void txm_embedded_ring_close(const struct txm_ring_link *link);

#endif
