/* SPDX-License-Identifier: MIT */
/* Claims of the whole region, by which a transaction that keeps failing gets through. */
#ifndef TXM_CLAIM_H
#define TXM_CLAIM_H

#include "embedded.h"

/* Takes a ticket, and waits until that has the claim. On an error *@ticket is zero. */
int txm_claim_take(struct txm_embedded *self, uint64_t deadline, uint64_t *ticket);
/* Both do nothing if the claim has lapsed. */
void txm_claim_renew(const struct txm_embedded *self, uint64_t ticket);
void txm_claim_drop(const struct txm_embedded *self, uint64_t ticket);
/* Waits until the claim of @ticket has ended or lapsed. */
int txm_claim_outwait(struct txm_embedded *self, uint64_t ticket, uint64_t deadline);

/* These count a wait for claims. The first returns the time. */
static inline uint64_t txm_wait_begins(struct txm_header *header)
{
	txm_count(&header->counts.waits, 1);
	return txm_now();
}

static inline void txm_wait_ends(struct txm_header *header, uint64_t began)
{
	txm_count(&header->counts.wait_ns, txm_now() - began);
}

#endif
