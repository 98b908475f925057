// SPDX-License-Identifier: MIT
/* A seat is its owner's from the exchange of txm_seat.owner. Its bit only speeds up searches. */
#include "memory.h"
#include "seats.h"

/* Seats whose owners are asked for before the table grows. */
#define SWEPT		64U

static uint32_t seats_in(const struct txm_embedded *self)
{
	return MIN(load_acquire(&self->header->waiting.nr_seats), TXM_MAX_SEATS);
}

static txm_shared64 *word_of(const struct txm_embedded *self, size_t number)
{
	return &self->header->waiting.taken[number / 64];
}

struct txm_seat *txm_seat_after(const struct txm_embedded *self, const struct txm_seat *seat)
{
	size_t number = seat ? (size_t)(seat - self->seats) + 1 : 0;
	const size_t end = seats_in(self);

	for (; number < end; number += 64 - number % 64) {
		const uint64_t bits = load_acquire(word_of(self, number)) >> number % 64;

		if (bits) {
			number += (size_t)__builtin_ctzll(bits);
			break;
		}
	}
	return number < end ? &self->seats[number] : NULL;
}

void txm_seat_free(const struct txm_embedded *self, struct txm_seat *seat)
{
	const size_t number = (size_t)(seat - self->seats);

	__atomic_and_fetch(&seat->state, -TXM_SEAT_WATCH, __ATOMIC_SEQ_CST);
	__atomic_and_fetch(word_of(self, number), ~(1ULL << number % 64), __ATOMIC_RELAXED);
	store_release(&seat->owner, 0);
}

bool txm_seat_evict(const struct txm_embedded *self, struct txm_seat *seat)
{
	const uint64_t owner = load_relaxed(&seat->owner);
	uint64_t me;

	if (!owner || txm_presence_of(self->presence, &me) || owner == me ||
	    txm_is_present(self->file, owner) || !txm_exchange(&seat->owner, owner, me))
		return false;
	txm_seat_free(self, seat);
	return true;
}

static struct txm_seat *find_free(const struct txm_embedded *self, uint32_t end, uint64_t me)
{
	uint32_t number;

	for (number = 0; number < end; number++) {
		struct txm_seat *seat = &self->seats[number];
		const uint64_t bit = 1ULL << number % 64;

		if (load_relaxed(word_of(self, number)) & bit || !txm_exchange(&seat->owner, 0, me))
			continue;
		store_relaxed(&seat->porter, number);
		__atomic_or_fetch(word_of(self, number), bit, __ATOMIC_RELEASE);
		return seat;
	}
	return NULL;
}

static bool sweep(const struct txm_embedded *self, uint32_t count)
{
	const uint64_t start = txm_now() / NS_PER_US;
	bool freed = false;
	uint32_t i;

	for (i = 0; i < MIN(count, SWEPT); i++)
		freed |= txm_seat_evict(self, &self->seats[(start + i) % count]);
	return freed;
}

static bool enlarge(const struct txm_embedded *self, uint32_t count)
{
	const uint64_t size = count * sizeof(struct txm_seat), start = self->parts.seats;
	const uint64_t larger = txm_whole_pages(MAX(2 * size, 1));

	if (count == TXM_MAX_SEATS ||
	    txm_allocate_mapped(self, &self->seats[count], start + size, start + larger))
		return false;
	__atomic_compare_exchange_n(&self->header->waiting.nr_seats, &count,
				    (uint32_t)(larger / sizeof(struct txm_seat)), false,
				    __ATOMIC_SEQ_CST, __ATOMIC_RELAXED);
	return true;
}

struct txm_seat *txm_seat_take(const struct txm_embedded *self)
{
	struct txm_seat *seat;
	uint32_t count;
	uint64_t me;

	if (!self->presence || txm_presence_of(self->presence, &me))
		return NULL;
	do {
		count = seats_in(self);
		seat = find_free(self, count, me);
	} while (!seat && (sweep(self, count) || enlarge(self, count)));
	return seat;
}

uint32_t txm_count_watchers(const struct txm_embedded *self)
{
	const struct txm_seat *seat;
	uint64_t living = 0;
	uint32_t count = 0;

	txm_for_each_seat(seat, self) {
		const enum txm_seat_state state = txm_state_in(load_relaxed(&seat->state));
		const uint64_t owner = load_relaxed(&seat->owner);

		if ((state != TXM_ARMED && state != TXM_ALERT) || !owner ||
		    (owner != living && !txm_is_present(self->file, owner)))
			continue;
		living = owner;
		count++;
	}
	return count;
}
