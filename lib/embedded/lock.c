// SPDX-License-Identifier: MIT
/*
 * A waiter spins, then sleeps on the half of the word that has the flags. After each nap it asks
 * whether the holder is still present, and if not puts itself in that one's place. A stopped
 * holder keeps the lock: it would wake up and store old values.
 */
#include "../base/futex.h"
#include "lock.h"

#define FLAGS		(TXM_LOCK_SLEEPERS | TXM_LOCK_HUNGRY)

#define SPINS		512
#define MOST_PAUSES	32	/* between two looks, each of which slows the holder down */

/* A waiter has the lock handed over once newcomers have overtaken it for this long. */
#define HUNGRY_NS	(5 * NS_PER_MS)

static const uint32_t *futex_of(const struct txm_header *header)
{
	return (const uint32_t *)&header->lock + (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__);
}

static uint64_t holder_of(uint64_t word)
{
	return word >> TXM_LOCK_SHIFT;
}

/* One who has slept cannot know whether others still do. */
static bool seize(struct txm_header *header, uint64_t word, uint64_t me, bool slept)
{
	return txm_exchange(&header->lock, word,
			    me << TXM_LOCK_SHIFT | (slept || word ? TXM_LOCK_SLEEPERS : 0));
}

static bool spin(struct txm_header *header, uint64_t me, bool slept, unsigned int spins)
{
	unsigned int spun, pauses = 1, i;

	for (spun = 0; spun < spins; spun += pauses) {
		const uint64_t word = load_relaxed(&header->lock);

		if ((slept ? !holder_of(word) : !word) && seize(header, word, me, slept))
			return true;
		pauses = MIN(2 * pauses, MOST_PAUSES);
		for (i = 0; i < pauses; i++)
			cpu_relax();
	}
	return false;
}

/* What a waiter knows of the commit that it waits for. */
struct vigil {
	uint64_t holder;
	uint64_t retired;
	uint64_t since;
};

/* Returns for how long nothing has moved. */
static uint64_t stillness(struct vigil *vigil, const struct txm_header *header, uint64_t word,
			  uint64_t now)
{
	const uint64_t retired = txm_last_retired(header);

	if (!vigil->since || vigil->holder != holder_of(word) || vigil->retired != retired)
		*vigil = (struct vigil){ holder_of(word), retired, now };
	return now - vigil->since;
}

int txm_lock_slowly(const struct txm_embedded *self, uint64_t me, uint64_t deadline)
{
	struct txm_header *header = self->header;
	struct vigil vigil = {};
	uint64_t began = 0;
	bool slept = false;

	while (!spin(header, me, slept, deadline ? SPINS : 1)) {
		const uint64_t word = load_relaxed(&header->lock), now = txm_now();
		const uint64_t still = stillness(&vigil, header, word, now);
		uint64_t flagged = word | TXM_LOCK_SLEEPERS, nap = TXM_FIRST_NAP_NS;
		int present = 1;

		if (!word)
			continue;
		/* A lock that is being handed over has no holder, and the sleeper may be gone. */
		if (still >= TXM_FIRST_NAP_NS || now >= deadline) {
			present = holder_of(word) ? txm_is_present(self->file, holder_of(word)) : 0;
			nap = TXM_NAP_NS;
		}
		if (!present && seize(header, word, me, slept))
			break;
		if (present && (now >= deadline || still >= TXM_STALL_NS))
			return present < 0 ? present : -ETIMEDOUT;
		began = began ?: now;
		if (now - began >= HUNGRY_NS)
			flagged |= TXM_LOCK_HUNGRY;
		if (!present || (slept && !holder_of(word)) ||
		    (flagged != word && !txm_exchange(&header->lock, word, flagged)))
			continue;
		txm_futex_wait(futex_of(header), (uint32_t)flagged, MIN(nap, deadline - now));
		slept = true;
	}
	return 0;
}

void txm_unlock_slowly(const struct txm_embedded *self)
{
	struct txm_header *header = self->header;
	const bool hungry = load_relaxed(&header->lock) & TXM_LOCK_HUNGRY;

	__atomic_store_n(&header->lock, hungry ? FLAGS : 0, __ATOMIC_SEQ_CST);
	/* The hungry may have died, stopped or given up. */
	if (!txm_futex_wake(futex_of(header), 1) && hungry &&
	    txm_exchange(&header->lock, FLAGS, 0))
		txm_futex_wake(futex_of(header), 1);
}

int txm_lock_inherit(const struct txm_embedded *self)
{
	const int err = txm_recover(self);

	if (err)
		txm_unlock(self);
	return err;
}

int txm_lock_is_held(const struct txm_embedded *self)
{
	const uint64_t holder = holder_of(load_acquire(&self->header->lock));

	return holder ? txm_is_present(self->file, holder) : 0;
}
