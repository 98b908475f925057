// SPDX-License-Identifier: MIT
#include "hold.h"

#include <unistd.h>

/* It is odd, so multiplying by it maps no two numbers to one. */
#define SCRAMBLE	0x9e3779b97f4a7c15ULL
/* Later than any time that means something, and far from overflowing. */
#define END_OF_TIME_MS	(1ULL << 62)

/* A thread finds out for itself, also after a fork(), so this needs no lock. */
static __thread struct {
	uint64_t generation;
	uint64_t salt;		/* the same in all threads of a process */
	uint64_t number;	/* random */
	uint64_t tickets;
	uint32_t pid;
} me;

static noinline void find_out(void)
{
	/* The generation is in its low bits. */
	static txm_shared64 salt;
	const uint64_t generation = txm_generation(), mask = 0xffff, old = load_relaxed(&salt);

	if (!old || (old ^ generation) & mask)
		txm_exchange(&salt, old, (txm_hash_seed() & ~mask) | (generation & mask));
	me.generation = generation;
	me.salt = load_relaxed(&salt);
	me.number = txm_hash_seed();
	me.pid = (uint32_t)getpid();
}

static void know_self(void)
{
	if (unlikely(me.generation != txm_generation()))
		find_out();
}

uint64_t txm_owner_number(uint64_t owner)
{
	know_self();
	return owner ? me.salt + owner * SCRAMBLE : me.number;
}

uint64_t txm_own_presence(struct txm_tx *tx)
{
	const struct txm_presence *presence = txm_region_of(tx)->presence;

	return presence && txm_presence_is_taken(presence) ? presence->number : 0;
}

/* That reads the coarse clock, which is behind. */
uint64_t txm_time_in(uint64_t ms)
{
	return txm_time_of_day(CLOCK_REALTIME) + 1 + MIN(ms, END_OF_TIME_MS);
}

int txm_hold_make(struct txm_tx *tx, uint64_t ttl_ms, struct hold *hold)
{
	struct txm_presence *presence = txm_region_of(tx)->presence;

	know_self();
	*hold = (struct hold){
		.ticket = (me.number + ++me.tickets * SCRAMBLE) ?: 1,
		.until_ms = ttl_ms ? txm_time_in(ttl_ms) : 0,
		.since_ms = txm_time_ms(tx),
		.pid = me.pid,
	};
	if (!presence)
		return txm_region_of(tx)->writable ? txm_fail(-ENOLCK, NULL) : -EBADF;
	return txm_presence_of(presence, &hold->presence);
}

uint32_t txm_lapse_of(struct txm_tx *tx, const struct hold *hold)
{
	const uint64_t presence = txm_load64(tx, &hold->presence);
	const uint64_t until_ms = txm_load64(tx, &hold->until_ms);
	const bool is_own = presence == txm_own_presence(tx);
	int present = true;

	if (!presence)
		return TXM_HOLD_BROKEN;
	if (presence >> TXM_PRESENCE_BITS)
		txm_cancel(tx, -EUCLEAN);
	if (!is_own)
		present = txm_is_present(txm_region_of(tx)->file, presence);
	if (present < 0)
		txm_cancel(tx, present);
	if (!present)
		return TXM_HOLD_DIED;
	if (!is_own || until_ms)
		txm_wake_at(tx, txm_deadline(LOOK_MS));
	return until_ms && !txm_is_before(tx, until_ms) ? TXM_HOLD_EXPIRED : 0;
}

struct txm_holder txm_describe_hold(struct txm_tx *tx, const struct hold *hold, uint32_t lapse)
{
	return (struct txm_holder){
		.since_ms = txm_load64(tx, &hold->since_ms),
		.until_ms = txm_load64(tx, &hold->until_ms),
		.pid = (uint32_t)txm_load64(tx, &hold->pid),
		.lapse = lapse,
	};
}
