// SPDX-License-Identifier: MIT
/* The embedded engine knows a party as a member, once it has failed or waits. */
#include "../base/futex.h"
#include "../base/race.h"
#include "claim.h"
#include "commit.h"
#include "listener.h"
#include "member.h"
#include "watch.h"

#include <pthread.h>

/* A claim stops every writer. So it comes where the module's does, after this many attempts. */
#define OPEN_ATTEMPTS	2
/* One with room for a longer watch is not kept. */
#define SPARE_READS	4096

struct txm_member {
	struct txm_embedded *embedded;
	uint64_t ticket;		/* of its claim, or zero */
	uint32_t attempts;		/* that have asked for protection */
	struct txm_watch watch;
	struct txm_pollable *pollable;	/* in place of @watch, or NULL */
};

/* A handle keeps one, so that a thread's conflicts and waits allocate nothing. */
static struct txm_member *swap_spare(struct txm_embedded *self, struct txm_member *member)
{
	txm_race_release(&self->spare);
	member = __atomic_exchange_n(&self->spare, member, __ATOMIC_ACQ_REL);
	txm_race_acquire(&self->spare);
	return member;
}

static void free_member(struct txm_member *member)
{
	if (member)
		free(member->watch.reads);
	free(member);
}

void txm_members_close(struct txm_embedded *self)
{
	free_member(swap_spare(self, NULL));
}

/* NULL if there is none. A child that was forked in mid-transaction goes on without. */
static struct txm_member *member_of(struct txm_party *party)
{
	if (party->context && unlikely(party->generation != txm_generation()))
		*party = (struct txm_party){};
	return party->context;
}

static struct txm_member *enrol(const struct txm_region *region, struct txm_party *party)
{
	struct txm_member *member = member_of(party);

	if (member)
		return member;
	member = swap_spare(region->embedded, NULL) ?: calloc(1, sizeof(*member));
	if (!member)
		return NULL;
	member->embedded = region->embedded;
	party->context = member;
	party->generation = txm_generation();
	return member;
}

static void stop_contending(struct txm_party *party, struct txm_member *member)
{
	txm_claim_drop(member->embedded, member->ticket);
	member->ticket = 0;
	party->contending = false;
}

static noinline int commit_as_member(const struct txm_region *region, struct txm_party *party,
				     const struct txmem_commit_args *args)
{
	struct txm_member *member = member_of(party);
	const int err = txm_commit_logs(region, member ? member->ticket : 0, args);

	if (member && !err && args->nr_writes)
		stop_contending(party, member);
	return err;
}

int txm_member_commit(const struct txm_region *region, struct txm_party *party,
		      struct txmem_commit_args *args)
{
	if (unlikely(party->context))
		return commit_as_member(region, party, args);
	return txm_commit_logs(region, 0, args);
}

/* -EAGAIN says that this attempt is not protected. */
int txm_member_begin(struct txm_region *region, struct txm_party *party,
		     const struct txmem_attempt_args *args)
{
	const uint64_t deadline = txm_deadline_of(args->flags & TXMEM_BEGIN_TIMED,
						  args->timeout_us);
	const uint32_t after = load_relaxed(&region->status->tuning.visible_after);
	struct txm_member *member = region->writable ? enrol(region, party) : NULL;
	int err;

	if (!member)
		return region->writable ? -ENOMEM : -EPERM;
	stop_contending(party, member);
	if (member->attempts++ < OPEN_ATTEMPTS && !(args->flags & TXMEM_BEGIN_CLAIM) &&
	    after != TXMEM_VISIBLE_AT_ONCE)
		return -EAGAIN;
	err = txm_claim_take(member->embedded, deadline, &member->ticket);
	if (err)
		return err;
	party->contending = true;
	return txm_await_quiet(member->embedded, deadline);
}

void txm_member_beat(struct txm_party *party)
{
	const struct txm_member *member = party->contending ? member_of(party) : NULL;

	if (member)
		txm_claim_renew(member->embedded, member->ticket);
}

void txm_member_end(struct txm_party *party, const struct txmem_attempt_args *args)
{
	struct txm_member *member = member_of(party);

	(void)args;
	if (!member)
		return;
	if (member->pollable) {
		txm_pollable_close(member->pollable);
	} else {
		stop_contending(party, member);
		txm_watch_end(member->embedded, &member->watch);
		member->attempts = 0;
		if (member->watch.capacity <= SPARE_READS)
			member = swap_spare(member->embedded, member);
	}
	free_member(member);
	*party = (struct txm_party){};
}

int txm_member_watch(struct txm_region *region, struct txm_party *party,
		     const struct txmem_watch_args *args)
{
	const bool ends = !args->nr_reads && !args->nr_turns;
	struct txm_member *member = ends ? member_of(party) : enrol(region, party);
	int err;

	if (!member)
		return ends ? 0 : txm_no_memory(NULL);
	party->in_line = args->nr_turns;
	if (member->pollable)
		return txm_pollable_watch(member->pollable, ends ? NULL : args);
	if (ends) {
		txm_watch_end(member->embedded, &member->watch);
		return 0;
	}
	stop_contending(party, member);
	member->attempts = 0;
	err = txm_watch_begin(member->embedded, &member->watch, args);
	if (!err)
		txm_watch_seat(member->embedded, &member->watch, NULL);
	return err;
}

/* The libc makes its own cancellation points in this way. */
static noinline int nap_or_be_cancelled(const uint32_t *bell, uint32_t rung, uint64_t ns)
{
	int type, err;

	/* NOLINTNEXTLINE(cert-pos47-c,concurrency-thread-canceltype-asynchronous) */
	pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &type);
	pthread_testcancel();
	err = txm_futex_wait(bell, rung, ns);
	pthread_setcanceltype(type, NULL);
	return err;
}

int txm_member_sleep(struct txm_party *party, const struct txm_options *options, bool disturbed)
{
	static const uint32_t silent;
	const uint64_t deadline = options->deadline_ns ?: UINT64_MAX;
	struct txm_member *member = member_of(party);

	(void)disturbed;
	while (member && member->watch.pending) {
		const uint32_t *bell = member->watch.seat ? &member->watch.seat->bell : &silent;
		const uint32_t rung = load_acquire(bell);
		struct txm_look look = txm_look_begin(member->embedded);
		const bool fired = txm_look_at(member->embedded, &member->watch, &look);

		txm_look_end(member->embedded, &look);
		if (fired)
			break;
		if (look.now >= deadline)
			return -ETIMEDOUT;
		if (nap_or_be_cancelled(bell, rung, MIN(look.nap, deadline - look.now)) &&
		    options->flags & TXM_INTERRUPTIBLE)
			return -EINTR;
		/* A signal handler may have forked. */
		member = member_of(party);
	}
	return 0;
}

int txm_member_listen(struct txm_region *region, struct txm_party *party)
{
	struct txm_member *member = enrol(region, party);
	int err;

	if (!member)
		return txm_no_memory(NULL);
	err = member->pollable ? 0 : txm_pollable_open(member->embedded, &member->pollable);
	if (err) {
		txm_member_end(party, NULL);
		return err;
	}
	party->polled = true;
	return txm_pollable_fd(member->pollable);
}
