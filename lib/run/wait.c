// SPDX-License-Identifier: MIT
/* What follows txm_retry(): sleeping, or arming a waiter's fd. */
#include "../base/context.h"
#include "wait.h"

#include <poll.h>
#include <pthread.h>

/* A sleeper misses its wake-up if another thread puts a file at its fd, so it looks this often. */
#define NAP_NS		(10 * NS_PER_SEC)

struct txm_waiter {
	struct txm_region *region;
	struct txm_context *context;
	uint64_t generation;
	bool armed;
};

uint64_t txm_deadline(uint64_t ms)
{
	const uint64_t now = txm_now(), ns_per_ms = NS_PER_SEC / 1000;

	return ms > (UINT64_MAX - now) / ns_per_ms ? UINT64_MAX : now + ms * ns_per_ms;
}

static void unwatch(struct txm_context *context)
{
	const struct txmem_watch_args args = {};

	txm_file_ioctl(context->file, TXMEM_IOC_WATCH, &args);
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

static int watch(struct txm_context *context, struct txm_tx *tx)
{
	struct txmem_watch_args args = { .reads = (uintptr_t)tx->reads.words };
	struct txmem_turn turns[TXMEM_MAX_TURNS];

	if (tx->state.nr_turns) {
		args.turns = (uintptr_t)turns;
		args.nr_turns = take_turns(tx, turns);
	}
	args.nr_reads = tx->reads.count;
	return txm_ioctl(txm_file_fd(context->file), TXMEM_IOC_WATCH, &args);
}

/* Has the kernel watch the read log. Returns 0 if the caller is to sleep. */
int txm_wait_arm(struct txm_tx *tx, struct txm_run *run)
{
	const struct txm_options *options = run->options ?: TXM_OPTIONS();
	int err;

	if (!tx->reads.count && !tx->state.unlogged)
		return -EDEADLK;
	if (options->deadline_ns && txm_now() >= options->deadline_ns)
		return -ETIMEDOUT;
	if (options->waiter) {
		options->waiter->armed = true;
		/* The program polls that fd, so another would be of no use. */
		return txm_file_check(options->waiter->context->file) ?:
		       watch(options->waiter->context, tx) ?: -EAGAIN;
	}
	if (options->flags & TXM_NONBLOCK)
		return -EAGAIN;

	err = txm_run_borrow(run) ?: watch(run->context, tx);
	if (err)
		return err;
	txm_contend_forget(run);
	run->in_line = tx->state.nr_turns;
	return 0;
}

void txm_wait_end(struct txm_run *run)
{
	if (txm_run_context(run))
		unwatch(run->context);
	run->in_line = false;
}

static void give_up(void *run)
{
	txm_wait_end(run);
	txm_contend_end(run, false);
}

/* Also returns 0 if the fd is lost. The next attempt then waits with another. */
static int poll_context(const struct txm_context *context, const struct txm_options *options)
{
	const uint64_t deadline = options->deadline_ns ?: UINT64_MAX;
	struct pollfd fd = { .fd = txm_file_fd(context->file), .events = POLLIN };

	do {
		const uint64_t now = options->deadline_ns ? txm_now() : 0;
		const struct timespec left = txm_timespec(MIN(deadline - now, NAP_NS));
		int ready;

		if (now >= deadline)
			return -ETIMEDOUT;
		ready = ppoll(&fd, 1, &left, NULL);
		if (ready > 0)
			return 0;
		/* An RLIMIT_NOFILE of zero allows no poll. */
		if (ready < 0 && (errno != EINTR || options->flags & TXM_INTERRUPTIBLE))
			return errno == EINVAL ? -EMFILE : -errno;
	} while (!txm_file_is_lost(context->file));
	return 0;
}

/* A cancellation point. A watch that has fired needs a call to end it only if it has turns. */
int txm_wait_sleep(struct txm_run *run)
{
	int err;

	if (!txm_run_context(run))
		return 0;
	pthread_cleanup_push(give_up, run);
	err = poll_context(run->context, run->options ?: TXM_OPTIONS());
	pthread_cleanup_pop(err != 0);
	return err;
}

int txm_waiter_open(struct txm_region *region, struct txm_waiter **out)
{
	struct txm_waiter *waiter;
	int err;

	if (!region || !out)
		return -EINVAL;
	*out = NULL;
	waiter = calloc(1, sizeof(*waiter));
	if (!waiter)
		return txm_no_memory(NULL);
	err = txm_context_borrow_sound(region, &waiter->context);
	if (err) {
		free(waiter);
		return err;
	}
	waiter->region = region;
	waiter->generation = txm_generation();
	/* The context's last borrower may have left it readable. */
	unwatch(waiter->context);
	*out = waiter;
	return 0;
}

bool txm_waiter_serves(const struct txm_waiter *waiter, const struct txm_region *region)
{
	return waiter->region == region && waiter->generation == txm_generation();
}

int txm_waiter_fd(struct txm_waiter *waiter)
{
	if (waiter->generation != txm_generation())
		return -EINVAL;
	return txm_file_fd(waiter->context->file);
}

void txm_waiter_disarm(struct txm_waiter *waiter)
{
	if (waiter->armed && waiter->generation == txm_generation())
		unwatch(waiter->context);
	waiter->armed = false;
}

/* The fd is closed rather than pooled, which also takes it out of any epoll set. */
void txm_waiter_close(struct txm_waiter *waiter)
{
	if (waiter && waiter->generation == txm_generation())
		txm_context_destroy(waiter->context);
	free(waiter);
}
