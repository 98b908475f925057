// SPDX-License-Identifier: MIT
/*
 * No call is lost while all live. A waiter marks its lines, passes a barrier and checks its
 * watch; a committer writes, passes a barrier and looks at the marks. The committer clears the
 * marks that it has met, and sets them again for each seat before it checks that.
 */
#include "../base/futex.h"
#include "entry.h"
#include "seats.h"

/* Lines whose turn has come that are told apart at a time. Those in any other are all called. */
#define MAX_LINES	16

/* A seat's watch, as copied while its owner may be replacing it. */
struct copy {
	uint32_t state;
	uint32_t count;
	bool wide;
	struct txm_condition conditions[TXM_SEAT_CONDITIONS];
};

struct line {
	struct txm_condition turn;
	struct txm_seat *first;
	uint64_t ticket;	/* the first's, as are these two */
	uint32_t state;
	uint32_t index;
	uint32_t armed;		/* seats in each of these states */
	uint32_t alert;
};

struct round {
	struct line lines[MAX_LINES];
	uint32_t nr_lines;
};

/* A span lies in one block, whose lines are one word of the filter. */
static txm_shared64 *marks_of(struct txm_header *header, const struct txmem_word *entry,
			      uint64_t *bits)
{
	const size_t offset = txm_word_offset(entry), first = offset % TXMEM_SPAN_BLOCK;
	const size_t last = first + (size_t)MAX(txm_span_words(entry), 1) * TXMEM_WORD_SIZE - 1;

	*bits = (UINT64_MAX << first / TXMEM_LINE_SIZE) &
		(UINT64_MAX >> (63 - last / TXMEM_LINE_SIZE));
	return &header->waiting.watched[offset / TXMEM_SPAN_BLOCK % TXM_FILTER_WORDS];
}

static void mark_entry(struct txm_header *header, const struct txmem_word *entry)
{
	uint64_t bits;
	txm_shared64 *marks = marks_of(header, entry, &bits);

	if (~load_relaxed(marks) & bits) {
		__atomic_or_fetch(marks, bits, __ATOMIC_RELAXED);
		full_barrier();
	}
}

static void mark_condition(struct txm_header *header, const struct txm_condition *condition)
{
	mark_entry(header, &condition->read);
	if (condition->turn & TXM_TURN_MINUS)
		mark_entry(header, &(struct txmem_word){ .offset = txm_minus_of(condition) });
}

void txm_seat_mark(const struct txm_embedded *self, const struct txm_seat *seat)
{
	uint32_t i;

	full_barrier();
	if (seat->count > TXM_SEAT_CONDITIONS)
		__atomic_store_n(&self->header->waiting.wide, true, __ATOMIC_SEQ_CST);
	else
		for (i = 0; i < seat->count; i++)
			mark_condition(self->header, &seat->conditions[i]);
	full_barrier();
}

static bool can_check(const struct txm_condition *condition, uint64_t size)
{
	const uint64_t offset = condition->read.offset % TXMEM_MAX_SIZE;

	return offset < size && offset % TXMEM_WORD_SIZE == 0 &&
	       (condition->turn & (TXMEM_MAX_SIZE - 1)) < size &&
	       offset % TXMEM_SPAN_BLOCK / TXMEM_WORD_SIZE + txm_span_words(&condition->read) <=
	       TXMEM_MAX_SPAN_WORDS;
}

/* Returns whether the seat stands in line. What this process cannot check counts as wide. */
static bool copy_seat(const struct txm_embedded *self, const struct txm_seat *seat,
		      struct copy *copy)
{
	uint64_t size;
	uint32_t i;

	copy->state = load_acquire(&seat->state);
	if (txm_state_in(copy->state) == TXM_IDLE || txm_state_in(copy->state) >= TXM_PASSED)
		return false;
	size = MIN(txm_data_size(self->header), self->mapped);
	copy->count = load_relaxed(&seat->count);
	copy->wide = copy->count > TXM_SEAT_CONDITIONS;
	for (i = 0; !copy->wide && i < copy->count; i++) {
		const struct txm_condition *from = &seat->conditions[i];

		copy->conditions[i] = (struct txm_condition){
			{ load_shared(&from->read.offset), load_shared(&from->read.value) },
			load_shared(&from->turn),
		};
		copy->wide = !can_check(&copy->conditions[i], size);
	}
	if (copy->wide)
		copy->count = 0;
	return true;
}

bool txm_ring(uint32_t *bell)
{
	__atomic_add_fetch(bell, 1, __ATOMIC_SEQ_CST);
	return txm_futex_wake(bell, 1);
}

static bool ring_for(const struct txm_embedded *self, const struct txm_seat *seat)
{
	const uint32_t porter = load_relaxed(&seat->porter);

	return porter < MIN(load_acquire(&self->header->waiting.nr_seats), TXM_MAX_SEATS) &&
	       txm_ring(&self->seats[porter].bell);
}

/* Returns false if its owner has died. */
static bool wake(const struct txm_embedded *self, struct txm_seat *seat)
{
	return ring_for(self, seat) || !txm_seat_evict(self, seat);
}

/* Wakes it with no turn to hold. Returns false if it has moved since it had @state. */
static bool release(const struct txm_embedded *self, struct txm_seat *seat, uint32_t state)
{
	if (!txm_seat_move(seat, state, TXM_PASSED))
		return false;
	wake(self, seat);
	return true;
}

static bool stands_for(const struct copy *copy, uint32_t i)
{
	return txm_state_in(copy->state) != TXM_CALLED ||
	       copy->state % TXM_SEAT_WATCH / TXM_SEAT_TURN == i;
}

static bool same_turn(const struct txm_condition *a, const struct txm_condition *b)
{
	return !memcmp(a, b, sizeof(*a));
}

/* Returns false if there are too many lines. */
static bool join_line(struct round *round, struct txm_seat *seat, const struct copy *copy,
		      uint32_t index)
{
	const struct txm_condition *turn = &copy->conditions[index];
	const uint32_t state = copy->state;
	const uint64_t ticket = load_relaxed(&seat->ticket);
	struct line *line = round->lines, *end = line + round->nr_lines;

	while (line < end && !same_turn(&line->turn, turn))
		line++;
	if (line == round->lines + MAX_LINES)
		return false;
	if (line == end)
		round->lines[round->nr_lines++] = (struct line){ .turn = *turn };
	line->armed += txm_state_in(state) == TXM_ARMED;
	line->alert += txm_state_in(state) == TXM_ALERT;
	if (!line->first || ticket < line->ticket) {
		line->first = seat;
		line->ticket = ticket;
		line->state = state;
		line->index = index;
	}
	return true;
}

/* Calls the seat if a plain read has changed, and finds the lines in which it may be next. */
static void visit(const struct txm_embedded *self, struct txm_seat *seat, struct round *round)
{
	struct copy copy;
	bool changed;
	uint32_t i;

	do {
		if (!copy_seat(self, seat, &copy))
			return;
		changed = copy.wide;
		for (i = 0; i < copy.count; i++) {
			const struct txm_condition *condition = &copy.conditions[i];

			mark_condition(self->header, condition);
			if (stands_for(&copy, i) && !txm_condition_holds(self, condition))
				changed |= !condition->turn || !join_line(round, seat, &copy, i);
		}
	} while (changed && txm_state_in(copy.state) != TXM_CALLED &&
		 !release(self, seat, copy.state));
}

/* Returns whether the seat stands in the line, and if so gives its *@state. */
static bool is_in_line(const struct txm_embedded *self, const struct txm_seat *seat,
		       const struct line *line, uint32_t *state)
{
	struct copy copy;
	uint32_t i;

	if (!copy_seat(self, seat, &copy))
		return false;
	*state = copy.state;
	for (i = 0; i < copy.count; i++)
		if (stands_for(&copy, i) && same_turn(&copy.conditions[i], &line->turn))
			return true;
	return false;
}

/* The first may stop or die with the turn. So another is woken, to keep the time. */
static void alert_one(const struct txm_embedded *self, const struct line *line)
{
	uint64_t silent = 0;
	struct txm_seat *seat;
	uint32_t state;

	txm_for_each_seat(seat, self) {
		const uint64_t owner = load_relaxed(&seat->owner);

		if (owner == silent || !is_in_line(self, seat, line, &state) ||
		    txm_state_in(state) != TXM_ARMED || !txm_seat_move(seat, state, TXM_ALERT))
			continue;
		if (ring_for(self, seat))
			return;
		txm_seat_move(seat, state - TXM_ARMED + TXM_ALERT, TXM_ARMED);
		silent = owner;
	}
}

static void dismiss(const struct txm_embedded *self, const struct line *line)
{
	struct txm_seat *seat;
	uint32_t state;

	txm_count(&self->header->counts.turn_lapses, 1);
	txm_for_each_seat(seat, self)
		if (is_in_line(self, seat, line, &state))
			release(self, seat, state);
}

static bool give_turn(const struct txm_embedded *self, const struct line *line)
{
	struct txm_header *header = self->header;

	store_relaxed(&line->first->called,
		      __atomic_add_fetch(&header->waiting.calls, 1, __ATOMIC_RELAXED));
	if (!txm_seat_move(line->first, line->state, TXM_CALLED + line->index * TXM_SEAT_TURN))
		return false;
	txm_count(&header->counts.turns, 1);
	return wake(self, line->first);
}

/* Returns false if the line has changed meanwhile. @overdue is NULL except in an audit. */
static bool serve_line(const struct txm_embedded *self, const struct line *line,
		       const uint64_t *overdue)
{
	const enum txm_seat_state state = txm_state_in(line->state);
	const uint32_t others_alert = line->alert - (state == TXM_ALERT);
	const uint32_t others_armed = line->armed - (state == TXM_ARMED);

	if (state != TXM_CALLED) {
		if (!give_turn(self, line))
			return false;
	} else if (overdue && txm_seat_evict(self, line->first)) {
		return false;
	} else if (overdue && load_relaxed(&line->first->called) <= *overdue) {
		dismiss(self, line);
		return true;
	}
	if (!others_alert && others_armed)
		alert_one(self, line);
	return true;
}

static void serve(const struct txm_embedded *self, const uint64_t *overdue)
{
	struct txm_seat *seat;
	struct round round;
	bool settled;
	uint32_t i;

	do {
		round.nr_lines = 0;
		txm_for_each_seat(seat, self)
			visit(self, seat, &round);
		for (settled = true, i = 0; i < round.nr_lines; i++)
			settled &= serve_line(self, &round.lines[i], overdue);
	} while (!settled);
}

void txm_seats_serve(const struct txm_embedded *self)
{
	serve(self, NULL);
}

void txm_seats_audit(const struct txm_embedded *self, uint64_t overdue)
{
	serve(self, &overdue);
}

void txm_seats_notify(const struct txm_embedded *self, const struct txmem_word *writes,
		      uint32_t count)
{
	const struct txmem_word *end = writes + count;
	uint32_t *wide = &self->header->waiting.wide;
	bool met = load_relaxed(wide) && __atomic_exchange_n(wide, false, __ATOMIC_RELAXED);

	for (; writes < end; writes += 1 + TXMEM_SPAN_DATA(txm_span_words(writes))) {
		uint64_t bits;
		txm_shared64 *marks = marks_of(self->header, writes, &bits);

		if (unlikely(load_relaxed(marks) & bits)) {
			__atomic_and_fetch(marks, ~bits, __ATOMIC_RELAXED);
			met = true;
		}
	}
	if (likely(!met))
		return;
	full_barrier();
	txm_seats_serve(self);
}

void txm_seats_ring_all(const struct txm_embedded *self)
{
	struct txm_seat *seat;

	txm_for_each_seat(seat, self)
		txm_ring(&seat->bell);
}
