// SPDX-License-Identifier: MIT
/* What follows txm_retry(): sleeping, or arming a waiter's fd. */
#include "wait.h"

#include <pthread.h>

/* The time of day may be set, or go on in a suspend. So a wait for it looks again this often. */
#define LONGEST_EXPIRY_MS	60000
/* A cache's entry that never expires has a time beyond this. */
#define NEVER_MS		(1ULL << 47)

uint64_t txm_deadline(uint64_t ms)
{
	const uint64_t now = txm_now(), ns_per_ms = NS_PER_SEC / 1000;

	return ms > (UINT64_MAX - now) / ns_per_ms ? UINT64_MAX : now + ms * ns_per_ms;
}

static void unwatch(struct txm_region *region, struct txm_party *party)
{
	region->engine->watch(region, party, &(struct txmem_watch_args){});
}

static bool covers(const struct txm_turn *turn, size_t offset)
{
	size_t i;

	for (i = 0; i < TXM_TURN_COVERS; i++)
		if (turn->covers[i] == offset)
			return true;
	return false;
}

/* Whether a turn stands for the read. It may add that turn to the *@count in @turns. */
static bool is_in_turn(const struct txm_tx *tx, const struct txmem_word *read,
		       struct txmem_turn *turns, uint32_t *count)
{
	const struct txm_turn *turn, *end = tx->turns + tx->state.nr_turns;

	for (turn = tx->turns; turn < end && !txm_span_words(read); turn++) {
		if (turn->turn.flags) {
			if (covers(turn, txm_word_offset(read)))
				return true;
		} else if (turn->turn.read.offset == txm_word_offset(read) &&
			   *count < TXMEM_MAX_TURNS) {
			/* Waiters are in one line only if their turns are equal in every bit. */
			const uint64_t value = read->value & txm_byte_mask(txm_word_skip(read));

			turns[(*count)++] = (struct txmem_turn){ .read = { read->offset, value } };
			return true;
		}
	}
	return false;
}

/* Takes what the attempt's turns stand for out of its read log. Returns the number of @turns. */
static uint32_t take_turns(struct txm_tx *tx, struct txmem_turn turns[TXMEM_MAX_TURNS])
{
	struct txm_log *reads = &tx->reads;
	uint32_t count = 0, nr_reads, i;

	for (i = 0; i < tx->state.nr_turns; i++)
		if (tx->turns[i].turn.flags)
			turns[count++] = tx->turns[i].turn;
	txm_log_deduplicate(reads);
	nr_reads = reads->count;
	txm_log_truncate(reads, 0);
	for (i = 0; i < nr_reads; i++)
		if (!is_in_turn(tx, &reads->words[i], turns, &count))
			reads->words[reads->count++] = reads->words[i];
	return count;
}

static int watch(struct txm_region *region, struct txm_party *party, struct txm_tx *tx)
{
	struct txmem_watch_args args = { .reads = (uintptr_t)tx->reads.words };
	struct txmem_turn turns[TXMEM_MAX_TURNS];

	if (tx->state.nr_turns) {
		args.turns = (uintptr_t)turns;
		args.nr_turns = take_turns(tx, turns);
	}
	args.nr_reads = tx->reads.count;
	return region->engine->watch(region, party, &args);
}

static uint64_t alarm_of(const struct txm_tx *tx)
{
	uint64_t alarm, now;

	if (!tx->state.has.time)
		return 0;
	alarm = tx->alarm.ns;
	if (tx->alarm.expiry_ms < NEVER_MS) {
		now = MIN(txm_time_of_day(CLOCK_REALTIME_COARSE), tx->alarm.expiry_ms);
		alarm = MIN(alarm, txm_deadline(MIN(tx->alarm.expiry_ms - now, LONGEST_EXPIRY_MS)));
	}
	return alarm == UINT64_MAX ? 0 : alarm;
}

static int arm_waiter(struct txm_tx *tx, struct txm_waiter *waiter, uint64_t alarm)
{
	int err;

	if (waiter->wake_ns) {
		*waiter->wake_ns = alarm;
		alarm = 0;
	}
	if (waiter->shares)
		return txm_waiter_note(waiter, tx, alarm);
	txm_timer_cancel(&waiter->timing);
	waiter->armed = true;
	err = watch(waiter->region, &waiter->party, tx);
	if (err || !alarm)
		return err;
	err = txm_waiter_time(waiter, alarm);
	/* Programs from before 1.2 wait on a cache's entries, and may be allowed no thread. */
	return tx->alarm.ns == UINT64_MAX ? 0 : err;
}

/* Has the engine watch the read log. Returns 0 if the caller is to sleep. */
int txm_wait_arm(struct txm_tx *tx, struct txm_run *run, struct txm_wait *wait)
{
	const struct txm_options *options = run->options ?: TXM_OPTIONS();

	*wait = (struct txm_wait){ alarm_of(tx), tx->reads.count || tx->state.mode == TXM_FIXED };
	if (!wait->watches && !wait->alarm)
		return -EDEADLK;
	if (options->deadline_ns && txm_now() >= options->deadline_ns)
		return -ETIMEDOUT;
	if (options->waiter)
		return arm_waiter(tx, options->waiter, wait->alarm) ?: -EAGAIN;
	if (options->flags & TXM_NONBLOCK)
		return -EAGAIN;
	if (wait->watches)
		return watch(run->region, &run->party, tx);
	txm_contend_end(run, false);
	return 0;
}

static void give_up(void *arg)
{
	struct txm_run *run = arg;

	unwatch(run->region, &run->party);
	txm_contend_end(run, false);
}

static int sleep_unwatched(const struct txm_options *options)
{
	uint64_t now;

	while ((now = txm_now()) < options->deadline_ns) {
		const struct timespec left = txm_timespec(MIN(options->deadline_ns - now,
							      LONGEST_EXPIRY_MS * NS_PER_MS));

		if (nanosleep(&left, NULL) && options->flags & TXM_INTERRUPTIBLE)
			return -EINTR;
	}
	return -ETIMEDOUT;
}

static int sleep_watched(struct txm_run *run, const struct txm_options *options, bool disturbed)
{
	int err;

	pthread_cleanup_push(give_up, run);
	err = run->region->engine->sleep(&run->party, options, disturbed);
	pthread_cleanup_pop(err != 0);
	return err;
}

/* A cancellation point. */
int txm_wait_sleep(struct txm_run *run, const struct txm_wait *wait, bool disturbed)
{
	struct txm_options options = run->options ? *run->options : *TXM_OPTIONS();
	const bool has_alarm = wait->alarm && wait->alarm < (options.deadline_ns ?: UINT64_MAX);
	int err;

	if (has_alarm)
		options.deadline_ns = wait->alarm;
	err = wait->watches ? sleep_watched(run, &options, disturbed) : sleep_unwatched(&options);
	return has_alarm && err == -ETIMEDOUT ? 0 : err;
}
