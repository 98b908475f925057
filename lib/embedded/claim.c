// SPDX-License-Identifier: MIT
/*
 * While a ticket has the claim, nobody else commits. Those who wait for it keep the time
 * themselves, since clocks differ between time namespaces, and the first to see the lease or the
 * turnaround time pass ends it. Every commit is validated all the same, so no race in here
 * can do more than cost somebody an attempt.
 *
 * Of those who want the claim, the oldest names itself the heir. There is no queue in which
 * the dead or the stopped could stand, so however many they are, they cost one lease.
 * Those far behind sleep apart, until a ticket just before theirs has the claim.
 */
#include "../base/futex.h"
#include "claim.h"
#include "redo.h"

#include <limits.h>

#define SPINS		256
/* An heir has at most this long to take the claim. */
#define HEIR_NS		(20 * NS_PER_MS)
/* So many tickets after the heir's watch the claim. Later ones sleep for this long at a time. */
#define NEAR		2
#define FAR_NS		(20 * NS_PER_MS)

static void ring(struct txm_gate *gate)
{
	uint32_t bell;

	full_barrier();
	bell = load_relaxed(&gate->bell);
	if (bell % 2 && __atomic_compare_exchange_n(&gate->bell, &bell, bell + 1, false,
						    __ATOMIC_RELAXED, __ATOMIC_RELAXED))
		txm_futex_wake(&gate->bell, INT_MAX);
}

/* Returns whether the word still had @value, so that it slept. */
static bool nap(struct txm_gate *gate, const txm_shared64 *word, uint64_t value, uint64_t ns)
{
	const uint32_t bell = __atomic_or_fetch(&gate->bell, 1, __ATOMIC_SEQ_CST);

	if (__atomic_load_n(word, __ATOMIC_SEQ_CST) != value)
		return false;
	txm_futex_wait(&gate->bell, bell, ns);
	return true;
}

static bool spin(const txm_shared64 *word, uint64_t value)
{
	int spins;

	for (spins = SPINS; spins && load_relaxed(word) == value; spins--)
		cpu_relax();
	return spins;
}

static bool end_claim(struct txm_header *header, uint64_t ticket)
{
	if (load_relaxed(&header->claim) != ticket)
		return false;
	store_relaxed(&header->gate.claimer, 0);
	return txm_exchange(&header->claim, ticket, 0);
}

static bool claimer_is_dead(const struct txm_embedded *self)
{
	const uint64_t claimer = load_relaxed(&self->header->gate.claimer);

	return claimer && !txm_is_present(self->file, claimer);
}

/*
 * Gives when the claim lapses, and for how long it has been silent. The handle remembers that,
 * so that waits which are each shorter than a lease get past it too.
 */
static uint64_t observe(struct txm_embedded *self, uint64_t ticket, uint64_t now, uint64_t *silence)
{
	const struct txm_header *header = self->header;
	const uint32_t beats = load_relaxed(&header->gate.beats);
	struct txm_sighting *sighting = &self->sighting;
	const bool is_new = load_acquire(&sighting->ticket) != ticket;
	uint64_t began, heard, lease = txm_lease_ns(header);

	if (is_new)
		store_relaxed(&sighting->began, now);
	if (is_new || beats != load_relaxed(&sighting->beats))
		store_relaxed(&sighting->heard, now);
	store_relaxed(&sighting->beats, beats);
	store_release(&sighting->ticket, ticket);
	began = load_relaxed(&sighting->began);
	heard = load_relaxed(&sighting->heard);
	/* A child may have another clock than its parent. */
	if (MAX(began, heard) > now + NS_PER_SEC)
		store_relaxed(&sighting->ticket, 0);
	*silence = now - MIN(heard, now);
	/* The claimer may be waiting for a long commit that came before it. */
	if (txm_is_unfinished(header))
		lease = MAX(lease, TXM_STALL_NS);
	return MIN(heard + lease,
		   began + load_relaxed(&header->status.tuning.turnaround_us) * NS_PER_US);
}

int txm_claim_outwait(struct txm_embedded *self, uint64_t ticket, uint64_t deadline)
{
	struct txm_header *header = self->header;

	if (spin(&header->claim, ticket))
		return 0;
	while (load_relaxed(&header->claim) == ticket) {
		const uint64_t now = txm_now();
		uint64_t silence;
		const uint64_t until = observe(self, ticket, now, &silence);

		if (now >= until || (silence >= TXM_FIRST_NAP_NS && claimer_is_dead(self)))
			break;
		if (now >= deadline)
			return -ETIMEDOUT;
		nap(&header->gate, &header->claim, ticket,
		    MIN(MIN(until, deadline) - now, TXM_NAP_NS));
	}
	if (end_claim(header, ticket)) {
		/* An heir that is awake will name itself again. */
		store_relaxed(&header->gate.heir, 0);
		txm_count(&header->counts.lapses, 1);
		ring(&header->gate);
	}
	return 0;
}

static int outwait_heir(struct txm_header *header, uint64_t heir, uint64_t deadline)
{
	const uint64_t until = txm_now() + MIN(txm_lease_ns(header), HEIR_NS);
	struct txm_gate *gate = &header->gate;
	uint64_t now;

	if (spin(&gate->heir, heir))
		return 0;
	while ((now = txm_now()) < until) {
		if (now >= deadline)
			return -ETIMEDOUT;
		if (!nap(gate, &gate->heir, heir, MIN(until, deadline) - now))
			return 0;
	}
	txm_exchange(&gate->heir, heir, 0);
	return 0;
}

/* A futex has 32 classes of sleepers. */
static uint32_t class_of(uint64_t ticket)
{
	return 1U << ticket % 32;
}

/* Whoever is not called, because those before it have gone, wakes by itself. */
static void sleep_far_behind(struct txm_embedded *self, uint64_t ticket, uint64_t claim,
			     uint64_t deadline)
{
	const uint64_t now = txm_now();
	uint64_t silence;
	const uint64_t lapse = observe(self, claim, now, &silence);
	const uint64_t until = MIN(MIN(lapse, deadline), now + FAR_NS);
	const __kernel_long_t timeout[2] = {
		(__kernel_long_t)(until / NS_PER_SEC), (__kernel_long_t)(until % NS_PER_SEC)
	};
	uint32_t half;

	memcpy(&half, &claim, sizeof(half));
	syscall(SYS_futex, &self->header->claim, FUTEX_WAIT_BITSET, half, timeout, NULL,
		class_of(ticket));
}

static void call_next(struct txm_header *header, uint64_t ticket)
{
	full_barrier();
	if (load_relaxed(&header->gate.tickets) >= ticket + NEAR)
		syscall(SYS_futex, &header->claim, FUTEX_WAKE_BITSET, INT_MAX, NULL, NULL,
			class_of(ticket + NEAR) | class_of(ticket + NEAR + 1));
}

static int wait_for_claim(struct txm_embedded *self, uint64_t ticket, uint64_t deadline)
{
	struct txm_header *header = self->header;
	uint64_t began = 0, slept_through = 0;
	int err = 0;

	while (!err) {
		const uint64_t heir = load_relaxed(&header->gate.heir);
		const uint64_t claim = load_relaxed(&header->claim);
		const bool is_oldest = !heir || ticket <= heir;

		if (!claim && is_oldest && txm_exchange(&header->claim, 0, ticket))
			break;
		began = began ?: txm_wait_begins(header);
		if (!claim) {
			err = is_oldest ? 0 : outwait_heir(header, heir, deadline);
		} else if (!is_oldest && ticket > heir + NEAR && claim != slept_through) {
			slept_through = claim;
			sleep_far_behind(self, ticket, claim, deadline);
		} else if (!is_oldest || txm_exchange(&header->gate.heir, heir, ticket)) {
			err = txm_claim_outwait(self, claim, deadline);
		}
	}
	if (began)
		txm_wait_ends(header, began);
	return err;
}

int txm_claim_take(struct txm_embedded *self, uint64_t deadline, uint64_t *ticket)
{
	struct txm_gate *gate = &self->header->gate;
	const uint64_t own = __atomic_add_fetch(&gate->tickets, 1, __ATOMIC_RELAXED);
	uint64_t me;
	int err = txm_presence_of(self->presence, &me) ?: wait_for_claim(self, own, deadline);

	*ticket = err ? 0 : own;
	if (!err) {
		store_relaxed(&gate->claimer, me);
		txm_count(&self->header->counts.claims, 1);
		call_next(self->header, own);
	}
	/* The others can now find the next heir among them. */
	if (txm_exchange(&gate->heir, own, 0))
		ring(gate);
	return err;
}

void txm_claim_renew(const struct txm_embedded *self, uint64_t ticket)
{
	struct txm_header *header = self->header;

	if (load_relaxed(&header->claim) == ticket)
		store_relaxed(&header->gate.beats, load_relaxed(&header->gate.beats) + 1);
}

void txm_claim_drop(const struct txm_embedded *self, uint64_t ticket)
{
	if (ticket && end_claim(self->header, ticket))
		ring(&self->header->gate);
}
