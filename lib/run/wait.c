// SPDX-License-Identifier: MIT
/* What follows txm_retry(): sleeping, or arming a waiter's fd. */
#include "../base/context.h"
#include "wait.h"

#include <poll.h>
#include <pthread.h>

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

static int watch(struct txm_context *context, const struct txm_log *reads)
{
	const struct txmem_watch_args args = {
		.reads = reads ? (uintptr_t)reads->words : 0,
		.nr_reads = reads ? reads->count : 0,
	};

	return txm_ioctl(context->fd, TXMEM_IOC_WATCH, &args);
}

/* Has the kernel watch the read log. Returns 0 if the caller is to sleep. */
int txm_wait_arm(struct txm_tx *tx, struct txm_run *run)
{
	const struct txm_options *options = run->options ?: TXM_OPTIONS();
	int err;

	if (!tx->reads.count)
		return -EDEADLK;
	if (options->deadline_ns && txm_now() >= options->deadline_ns)
		return -ETIMEDOUT;
	if (options->waiter) {
		options->waiter->armed = true;
		return watch(options->waiter->context, &tx->reads) ?: -EAGAIN;
	}
	if (options->flags & TXM_NONBLOCK)
		return -EAGAIN;

	err = txm_run_borrow(run) ?: watch(run->context, &tx->reads);
	if (!err)
		txm_contend_forget(run);
	return err;
}

static void give_up(void *arg)
{
	struct txm_run *run = arg;

	if (txm_run_context(run))
		watch(run->context, NULL);
	txm_contend_end(run, false);
}

static int poll_context(const struct txm_context *context, const struct txm_options *options)
{
	struct pollfd fd = { .fd = context->fd, .events = POLLIN };

	for (;;) {
		const uint64_t now = txm_now();
		/* In pieces, so that a far deadline fits a 32-bit time_t. */
		const struct timespec left =
			txm_timespec(MIN(options->deadline_ns - now, 86400 * NS_PER_SEC));
		int ready;

		if (options->deadline_ns && now >= options->deadline_ns)
			return -ETIMEDOUT;
		ready = ppoll(&fd, 1, options->deadline_ns ? &left : NULL, NULL);
		if (ready > 0)
			return 0;
		if (ready < 0 && (errno != EINTR || options->flags & TXM_INTERRUPTIBLE))
			return -errno;
	}
}

/* A cancellation point. A watch that has fired is over, and needs no call to end it. */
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
		return -ENOMEM;
	err = txm_context_borrow(region, &waiter->context);
	if (err) {
		free(waiter);
		return err;
	}
	waiter->region = region;
	waiter->generation = txm_generation();
	/* The context's last borrower may have left it readable. */
	watch(waiter->context, NULL);
	*out = waiter;
	return 0;
}

bool txm_waiter_serves(const struct txm_waiter *waiter, const struct txm_region *region)
{
	return waiter->region == region && waiter->generation == txm_generation();
}

int txm_waiter_fd(struct txm_waiter *waiter)
{
	return waiter->generation == txm_generation() ? waiter->context->fd : -EINVAL;
}

void txm_waiter_disarm(struct txm_waiter *waiter)
{
	if (waiter->armed && waiter->generation == txm_generation())
		watch(waiter->context, NULL);
	waiter->armed = false;
}

/* The fd is closed rather than pooled, which also takes it out of any epoll set. */
void txm_waiter_close(struct txm_waiter *waiter)
{
	if (waiter && waiter->generation == txm_generation())
		txm_context_destroy(waiter->context);
	free(waiter);
}
