// SPDX-License-Identifier: MIT
/* The module knows a party by a context, which it borrows once it contends or waits. */
#include "context.h"
#include "party.h"
#include "runs.h"

#include <poll.h>

/* A sleeper misses its wake-up if another thread puts a file at its fd, so it looks this often. */
#define NAP_NS		(10 * NS_PER_SEC)

/* A module is quickest with its own size of argument. */
#define FIRST_IOC_COMMIT \
	_IOW(TXMEM_IOC_TYPE, _IOC_NR(TXMEM_IOC_COMMIT), \
	     char[offsetof(struct txmem_commit_args, region)])

static void forget(struct txm_party *party)
{
	*party = (struct txm_party){ .karma = party->karma };
}

/* NULL if there is none. A child that was forked in mid-transaction goes on without. */
static struct txm_context *context_of(struct txm_party *party)
{
	if (party->context && unlikely(party->generation != txm_generation()))
		forget(party);
	return party->context;
}

/* Gives up a context whose fd the program has taken away. Returns whether it did. */
static bool shed_lost(struct txm_party *party)
{
	struct txm_context *context = context_of(party);

	if (!context || !txm_file_is_lost(context->file))
		return false;
	txm_context_destroy(context);
	forget(party);
	return true;
}

/* Sees to a context. One that is about to use the fd asks for it to be @checked. */
static int borrow(struct txm_region *region, struct txm_party *party, bool checked)
{
	struct txm_context *context = NULL;
	int err;

	if (checked)
		shed_lost(party);
	if (context_of(party))
		return 0;
	err = txm_context_borrow(region, checked, &context);
	party->context = context;
	party->generation = txm_generation();
	return err;
}

/* The kernel ends a contender when its commit passes, and when it starts to watch. */
static void stop_contending(struct txm_party *party)
{
	if (context_of(party))
		txm_context_unpublish(party->context);
	party->contending = false;
	party->karma = 0;
}

/* A contender's calls go to its context, and all others to the region. */
static const struct txm_file *file_of(const struct txm_region *region, struct txm_party *party)
{
	const struct txm_context *context = context_of(party);

	return party->contending ? context->file : region->file;
}

static int call(const struct txm_region *region, struct txm_party *party, unsigned long cmd,
		const void *arg)
{
	const int err = txm_file_ioctl(file_of(region, party), cmd, arg);

	return err == -EBADFD && shed_lost(party) ? txm_file_ioctl(region->file, cmd, arg) : err;
}

int txm_party_await(const struct txm_region *region, struct txm_party *party, uint64_t id)
{
	return call(region, party, TXMEM_IOC_AWAIT, &id);
}

/* A commit names its region, which spares it the check of its fd. */
static __always_inline int submit(const struct txm_region *region, const struct txm_file *file,
				  struct txmem_commit_args *args)
{
	args->region = region->identity;
	return ioctl(txm_file_fd(file), region->identity ? TXMEM_IOC_COMMIT : FIRST_IOC_COMMIT,
		     args);
}

/* Another file at the region's fd may refuse a commit with any error. */
static int explain(const struct txm_region *region, int err)
{
	if (err != -EAGAIN && err != -EINTR && txm_file_is_lost(region->file))
		return -EBADFD;
	return err == -ENOMEM ? txm_no_memory(NULL) : err;
}

static noinline int explain_errno(const struct txm_region *region)
{
	return explain(region, -errno);
}

static int commit_as_given(const struct txm_region *region, struct txm_party *party,
			   struct txmem_commit_args *args)
{
	int err;

	do {
		err = submit(region, file_of(region, party), args) ? -errno : 0;
	} while (err && err != -EAGAIN && err != -EINTR && shed_lost(party));
	if (err)
		return explain(region, err);
	stop_contending(party);
	return 0;
}

static noinline int commit_slowly(const struct txm_region *region, struct txm_party *party,
				  struct txmem_commit_args *args)
{
	struct txmem_commit_args shorter;
	struct txmem_word *reads;
	int err;

	if (!args->nr_writes)
		return call(region, party, TXMEM_IOC_VALIDATE, args);
	reads = txm_runs_as_spans(region, args, &shorter);
	if (!reads)
		return commit_as_given(region, party, args);
	err = commit_as_given(region, party, &shorter);
	free(reads);
	/* A span fails on any write to its lines, but words only on a change. */
	if (err == -EAGAIN && txm_reads_seem_to_hold(region, args))
		return commit_as_given(region, party, args);
	return err;
}

int txm_party_commit(const struct txm_region *region, struct txm_party *party,
		     struct txmem_commit_args *args)
{
	if (unlikely(party->context || !args->nr_writes || args->nr_reads >= TXM_MANY_READS ||
		     !region->identity))
		return commit_slowly(region, party, args);
	return likely(!submit(region, region->file, args)) ? 0 : explain_errno(region);
}

void txm_party_beat(struct txm_party *party)
{
	const struct txm_context *context = context_of(party);

	if (!context)
		return;
	store_relaxed(&context->hints->karma, party->karma);
	store_relaxed(&context->hints->progress, load_relaxed(&context->hints->progress) + 1);
}

int txm_party_begin(struct txm_region *region, struct txm_party *party,
		    const struct txmem_attempt_args *args)
{
	int err = borrow(region, party, true);
	const struct txm_context *context = party->context;

	if (err)
		return err;
	txm_party_beat(party);
	err = ioctl(txm_file_fd(context->file), TXMEM_IOC_BEGIN, args) ? -errno : 0;
	party->contending |= !err || err == -ETIMEDOUT;
	return err;
}

int txm_party_announce(struct txm_region *region, struct txm_party *party,
		       const struct txmem_word *reads, uint32_t count)
{
	const int err = borrow(region, party, false);

	for (; !err && count; count--)
		txm_context_publish(party->context, reads++);
	return err;
}

static void unwatch(struct txm_party *party)
{
	const struct txm_context *context = context_of(party);

	if (context)
		txm_file_ioctl(context->file, TXMEM_IOC_WATCH, &(struct txmem_watch_args){});
	party->in_line = false;
}

void txm_party_end(struct txm_party *party, const struct txmem_attempt_args *args)
{
	struct txm_context *context = context_of(party);
	bool lost;

	if (!context)
		return;
	/* A watch that has fired needs a call to end it only if it has turns. */
	if (party->in_line)
		unwatch(party);
	lost = party->contending && txm_file_ioctl(context->file, TXMEM_IOC_END, args) == -EBADFD;
	stop_contending(party);
	/* Closing an fd that was polled also takes it out of any epoll set. */
	if (lost || party->polled)
		txm_context_destroy(context);
	else
		txm_context_return(context);
	forget(party);
}

int txm_party_watch(struct txm_region *region, struct txm_party *party,
		    const struct txmem_watch_args *args)
{
	const struct txm_context *context = party->context;
	int err;

	if (!args->nr_reads && !args->nr_turns) {
		unwatch(party);
		return 0;
	}
	/* If the program polls the fd, another would be of no use. */
	err = party->polled ? txm_file_check(context->file) : borrow(region, party, true);
	context = party->context;
	err = err ?: txm_ioctl(txm_file_fd(context->file), TXMEM_IOC_WATCH, args);
	if (err)
		return err;
	stop_contending(party);
	party->in_line = args->nr_turns;
	return 0;
}

/* It returns 0 if the fd is lost. The next attempt then waits with another. */
int txm_party_sleep(struct txm_party *party, const struct txm_options *options, bool disturbed)
{
	const uint64_t deadline = options->deadline_ns ?: UINT64_MAX;
	const struct txm_context *context = context_of(party);
	struct pollfd fd = { .events = POLLIN };

	if (!context || (disturbed && shed_lost(party)))
		return 0;
	fd.fd = txm_file_fd(context->file);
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

int txm_party_listen(struct txm_region *region, struct txm_party *party)
{
	if (!party->polled) {
		const int err = borrow(region, party, true);

		if (err)
			return err;
		party->polled = true;
		/* The context's last borrower may have left it readable. */
		unwatch(party);
	}
	return txm_file_fd(((const struct txm_context *)party->context)->file);
}
