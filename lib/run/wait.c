// SPDX-License-Identifier: MIT
/* What follows txm_retry(): sleeping, or arming a waiter's fd. */
#include "wait.h"

#include <pthread.h>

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

/* Has the engine watch the read log. Returns 0 if the caller is to sleep. */
int txm_wait_arm(struct txm_tx *tx, struct txm_run *run)
{
	const struct txm_options *options = run->options ?: TXM_OPTIONS();

	if (!tx->reads.count && tx->state.mode != TXM_FIXED)
		return -EDEADLK;
	if (options->deadline_ns && txm_now() >= options->deadline_ns)
		return -ETIMEDOUT;
	if (options->waiter && options->waiter->shares)
		return txm_waiter_note(options->waiter, tx) ?: -EAGAIN;
	if (options->waiter) {
		options->waiter->armed = true;
		return watch(run->region, &options->waiter->party, tx) ?: -EAGAIN;
	}
	return options->flags & TXM_NONBLOCK ? -EAGAIN : watch(run->region, &run->party, tx);
}

static void give_up(void *arg)
{
	struct txm_run *run = arg;

	unwatch(run->region, &run->party);
	txm_contend_end(run, false);
}

/* A cancellation point. */
int txm_wait_sleep(struct txm_run *run, bool disturbed)
{
	int err;

	pthread_cleanup_push(give_up, run);
	err = run->region->engine->sleep(&run->party, run->options ?: TXM_OPTIONS(), disturbed);
	pthread_cleanup_pop(err != 0);
	return err;
}
