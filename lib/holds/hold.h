/* SPDX-License-Identifier: MIT */
/* Making a hold, and telling whether one has lapsed. */
#ifndef TXM_HOLDS_HOLD_H
#define TXM_HOLDS_HOLD_H

#include "layout.h"

/* How often a waiter looks whether a holder has died. */
#define LOOK_MS		60

/* The caller's presence, or 0 if it has none. It takes none. */
txm_hidden uint64_t txm_own_presence(struct txm_tx *tx);
/* A number for txm_lock.owner, or for the thread if that is 0, which no other process has. */
txm_hidden uint64_t txm_owner_number(uint64_t owner);
/* Fills in a new hold of the caller's. */
txm_hidden int txm_hold_make(struct txm_tx *tx, uint64_t ttl_ms, struct hold *hold);
/* A time of day that comes no sooner than in @ms, by txm_time_ms(). */
txm_hidden uint64_t txm_time_in(uint64_t ms);

/* Returns 0 or the TXM_HOLD_* of a hold in the region. If there is no telling, the body ends. */
txm_hidden uint32_t txm_lapse_of(struct txm_tx *tx, const struct hold *hold);
txm_hidden struct txm_holder txm_describe_hold(struct txm_tx *tx, const struct hold *hold,
					       uint32_t lapse);

/* Whether its holder can still use a hold with this lapse. */
static inline bool is_usable(uint32_t lapse)
{
	return !lapse || lapse == TXM_HOLD_EXPIRED;
}

/* Whether the hold that had this @ticket is still at @offset, whatever lies there now. */
static inline bool has_ticket(struct txm_tx *tx, uint64_t offset, uint64_t ticket)
{
	return ticket && txm_load64(tx, txm_pointer(tx, offset)) == ticket;
}

#endif
