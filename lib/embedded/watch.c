// SPDX-License-Identifier: MIT
#include "commit.h"
#include "entry.h"
#include "seal.h"
#include "seats.h"
#include "watch.h"

/* Without a seat, it looks again after an eighth of its wait so far, within these. */
#define LEAST_POLL_NS	(NS_PER_MS / 2)
#define MOST_POLL_NS	(20 * NS_PER_MS)

/* A wide watch that was called in vain rests this long, and this much more for each read. */
#define REST_NS		NS_PER_MS
#define READ_REST_NS	32ULL

/* However long the lease is, it asks this often whether the holder of a turn lives. */
#define AUDIT_NS	(20 * NS_PER_MS)

#define RETIRE_SPINS	200

static bool is_wide(const struct txm_watch *watch)
{
	return watch->nr_reads + watch->nr_turns > TXM_SEAT_CONDITIONS;
}

static void fill_seat(const struct txm_embedded *self, const struct txm_watch *watch)
{
	struct txm_seat *seat = watch->seat;
	uint32_t i;

	store_relaxed(&seat->ticket,
		      __atomic_add_fetch(&self->header->waiting.tickets, 1, __ATOMIC_RELAXED));
	store_relaxed(&seat->count, watch->nr_reads + watch->nr_turns);
	for (i = 0; !is_wide(watch) && i < seat->count; i++) {
		const struct txm_condition condition = i < watch->nr_turns ? watch->turns[i] :
			(struct txm_condition){ .read = watch->reads[i - watch->nr_turns] };
		txm_shared64 *to = (txm_shared64 *)&seat->conditions[i];

		store_relaxed(&to[0], condition.read.offset);
		store_relaxed(&to[1], condition.read.value);
		store_relaxed(&to[2], condition.turn);
	}
	__atomic_add_fetch(&seat->state, TXM_SEAT_WATCH + TXM_ARMED, __ATOMIC_SEQ_CST);
}

static bool is_replaced(const struct txm_embedded *self)
{
	return load_relaxed(&self->header->status.flags) & TXMEM_STATUS_REPLACED &&
	       txm_seal_state(self) == TXMEM_STATUS_REPLACED;
}

int txm_watch_begin(const struct txm_embedded *self, struct txm_watch *watch,
		    const struct txmem_watch_args *args)
{
	const struct txmem_turn *turn = txm_address(args->turns);
	struct txmem_word *reads;
	uint32_t i;

	txm_watch_end(self, watch);
	if (is_replaced(self))
		return -EIDRM;
	reads = txm_reserve(watch->reads, &watch->capacity, args->nr_reads, sizeof(*reads));
	if (!reads)
		return -ENOMEM;
	*watch = (struct txm_watch){
		.pending = true, .reads = reads, .nr_reads = args->nr_reads,
		.capacity = watch->capacity, .nr_turns = args->nr_turns, .began = txm_now(),
	};
	if (args->nr_reads)
		memcpy(reads, txm_address(args->reads), args->nr_reads * sizeof(*reads));
	for (i = 0; i < args->nr_turns; i++, turn++)
		watch->turns[i] = (struct txm_condition){
			turn->read, turn->flags ? turn->minus | TXM_TURN_MINUS : TXM_TURN
		};
	return 0;
}

void txm_watch_seat(const struct txm_embedded *self, struct txm_watch *watch,
		    const struct txm_seat *porter)
{
	watch->seat = txm_seat_take(self);
	if (!watch->seat)
		return;
	if (porter)
		store_relaxed(&watch->seat->porter, (uint32_t)(porter - self->seats));
	fill_seat(self, watch);
}

static bool turn_has_come(const struct txm_embedded *self, const struct txm_watch *watch)
{
	uint32_t i;

	for (i = 0; i < watch->nr_turns && txm_condition_holds(self, &watch->turns[i]); i++)
		;
	return i < watch->nr_turns;
}

void txm_watch_end(const struct txm_embedded *self, struct txm_watch *watch)
{
	watch->pending = false;
	if (!watch->seat)
		return;
	txm_seat_free(self, watch->seat);
	watch->seat = NULL;
	full_barrier();
	if (turn_has_come(self, watch))
		txm_seats_serve(self);
}

struct txm_look txm_look_begin(const struct txm_embedded *self)
{
	/* If that fails, the body meets the error itself when it needs the commit. */
	txm_rescue(self);
	return (struct txm_look){ .now = txm_now(), .nap = TXM_LONG_NAP_NS };
}

static void look_within(struct txm_look *look, uint64_t ns)
{
	look->nap = MIN(look->nap, ns);
}

/* Whoever sees that a turn is due makes sure that the first in line uses it within a lease. */
static void time_turn(const struct txm_embedded *self, struct txm_watch *watch, bool has_come,
		      struct txm_look *look)
{
	const uint32_t state = load_relaxed(&watch->seat->state);
	const uint64_t lease = txm_lease_ns(self->header);

	if (watch->timing_since && look->now >= watch->audit_at) {
		/* From here on a committer would alert it again. */
		if (txm_state_in(state) == TXM_ALERT)
			txm_seat_move(watch->seat, state, TXM_ARMED);
		has_come = turn_has_come(self, watch);
		if (has_come && look->now - watch->timing_since >= lease)
			look->overdue = MAX(look->overdue, watch->timed_calls);
		if (!has_come || look->now - watch->timing_since >= lease)
			watch->timing_since = 0;
	} else if (watch->timing_since) {
		look_within(look, watch->audit_at - look->now);
		return;
	} else if (txm_state_in(state) == TXM_ALERT) {
		has_come = true;
	}
	if (!has_come)
		return;
	if (!watch->timing_since) {
		watch->timing_since = look->now;
		watch->timed_calls = load_relaxed(&self->header->waiting.calls);
	}
	look->audits = true;
	watch->audit_at = MIN(watch->timing_since + lease, look->now + AUDIT_NS);
	look_within(look, watch->audit_at - look->now);
}

/* Whether a read has changed, or it has a turn. If not, it will be called. */
static bool is_due(const struct txm_embedded *self, struct txm_watch *watch, struct txm_look *look)
{
	struct txm_seat *seat = watch->seat;

	for (;;) {
		const uint32_t state = seat ? load_acquire(&seat->state) : TXM_PASSED;
		const bool called = txm_state_in(state) >= TXM_CALLED;
		uint64_t retired;
		bool has_come;

		if (!called)
			txm_seat_mark(self, seat);
		retired = txm_last_retired(self->header);
		if (watch->checked != retired + 1 &&
		    txm_first_change(self, self->data, watch->reads, watch->nr_reads))
			return true;
		watch->checked = retired + 1;
		has_come = turn_has_come(self, watch);
		if (has_come && (called || is_wide(watch)))
			return true;
		if (!seat) {
			look_within(look, MIN(MAX((look->now - watch->began) / 8, LEAST_POLL_NS),
					      MOST_POLL_NS));
			return false;
		}
		if (!called) {
			time_turn(self, watch, has_come, look);
			return false;
		}
		/* Otherwise every commit would have to wake it. */
		if (is_wide(watch) && !watch->rests_until)
			watch->rests_until = look->now + REST_NS + watch->nr_reads * READ_REST_NS;
		if (look->now < watch->rests_until) {
			look_within(look, watch->rests_until - look->now);
			return false;
		}
		watch->rests_until = 0;
		watch->timing_since = 0;
		txm_seat_move(seat, state, TXM_ARMED);
	}
}

static bool has_retired(const struct txm_header *header, uint64_t id, struct txm_look *look)
{
	int spins;

	for (spins = RETIRE_SPINS; spins && txm_last_retired(header) < id; spins--)
		cpu_relax();
	if (!spins)
		look_within(look, TXM_FIRST_NAP_NS);
	return spins;
}

bool txm_look_at(const struct txm_embedded *self, struct txm_watch *watch, struct txm_look *look)
{
	struct txm_header *header = self->header;
	uint32_t state;

	if (!watch->awaited && is_due(self, watch, look)) {
		read_barrier();
		watch->awaited = load_acquire(&header->published) + 1;
	}
	/* Until the change has retired, the body would only see the same again. */
	if (!is_replaced(self) &&
	    (!watch->awaited || !has_retired(header, watch->awaited - 1, look)))
		return false;
	watch->pending = false;
	if (self->presence)
		txm_count(&header->counts.wakeups, 1);
	if (!watch->seat)
		return true;
	state = load_relaxed(&watch->seat->state);
	if (txm_state_in(state) < TXM_CALLED)
		txm_seat_move(watch->seat, state, TXM_PASSED);
	return true;
}

void txm_look_end(const struct txm_embedded *self, const struct txm_look *look)
{
	if (look->audits)
		txm_seats_audit(self, look->overdue);
}
