// SPDX-License-Identifier: MIT
/*
 * A handle has one listener in each process. Its thread runs only while there are watches, and
 * a little longer. A child makes its own, and never touches its parent's.
 */
#include "../base/futex.h"
#include "../base/helper.h"
#include "flag.h"
#include "listener.h"
#include "seats.h"
#include "watch.h"

#include <sys/prctl.h>

/* Under its listener's mutex. */
struct txm_pollable {
	struct txm_listener *listener;	/* NULL once the region is closed */
	struct txm_pollable *next, **link;
	struct txm_watch watch;
	struct txm_flag flag;
};

struct txm_listener {
	const struct txm_embedded *embedded;
	uint64_t generation;

	pthread_mutex_t mutex;		/* of the rest */
	struct txm_pollable *pollables;
	struct txm_seat *porter;	/* whose bell the thread sleeps on, or NULL */
	uint32_t own_bell;		/* in place of that */
	struct txm_helper helper;
	bool closing;
	uint64_t wakes_at;
};

static uint32_t *bell_of(struct txm_listener *listener)
{
	return listener->porter ? &listener->porter->bell : &listener->own_bell;
}

static void look_at(struct txm_pollable *pollable, struct txm_look *look)
{
	if (pollable->watch.pending &&
	    txm_look_at(pollable->listener->embedded, &pollable->watch, look))
		txm_flag_set(&pollable->flag, true);
}

static void *run_listener(void *arg)
{
	struct txm_listener *listener = arg;
	uint64_t busy_at = 0;

	prctl(PR_SET_NAME, "txmem");
	pthread_mutex_lock(&listener->mutex);
	while (!listener->closing) {
		const uint32_t *bell = bell_of(listener), rung = load_acquire(bell);
		struct txm_look look = txm_look_begin(listener->embedded);
		struct txm_pollable *pollable;
		bool busy = !busy_at;

		for (pollable = listener->pollables; pollable; pollable = pollable->next) {
			busy |= pollable->watch.pending;
			look_at(pollable, &look);
		}
		txm_look_end(listener->embedded, &look);
		busy_at = busy ? look.now : busy_at;
		if (look.now - busy_at >= TXM_LONG_NAP_NS)
			break;
		listener->wakes_at = look.now + look.nap;
		pthread_mutex_unlock(&listener->mutex);
		txm_futex_wait(bell, rung, look.nap);
		pthread_mutex_lock(&listener->mutex);
	}
	listener->helper.running = false;
	pthread_mutex_unlock(&listener->mutex);
	return NULL;
}

static int start(struct txm_listener *listener)
{
	return txm_helper_start(&listener->helper, run_listener, listener) ? 0 :
	       txm_no_memory("a waiter on an embedded region needs a thread, and none could be "
			     "started: see RLIMIT_NPROC, TasksMax= and any seccomp filter");
}

static int watch_locked(struct txm_pollable *pollable, const struct txmem_watch_args *args)
{
	struct txm_listener *listener = pollable->listener;
	const struct txm_embedded *self = listener->embedded;
	struct txm_look look;
	int err;

	txm_watch_end(self, &pollable->watch);
	err = txm_flag_set(&pollable->flag, false);
	if (err || !args)
		return err;
	/* The thread must not be asleep on the other bell. */
	if (!listener->porter && !listener->helper.running)
		listener->porter = txm_seat_take(self);
	err = txm_file_check(pollable->flag.file) ?: txm_watch_begin(self, &pollable->watch, args);
	if (err)
		return err;
	if (listener->porter)
		txm_watch_seat(self, &pollable->watch, listener->porter);
	/* One that is due at once is to be readable at once, and the first look may call it. */
	look = txm_look_begin(self);
	look_at(pollable, &look);
	txm_look_end(self, &look);
	if (look.audits)
		look_at(pollable, &look);
	if (!pollable->watch.pending)
		return 0;
	if (!listener->helper.running)
		err = start(listener);
	else if (look.now + look.nap < listener->wakes_at)
		txm_ring(bell_of(listener));
	if (err)
		txm_watch_end(self, &pollable->watch);
	return err;
}

int txm_pollable_watch(struct txm_pollable *pollable, const struct txmem_watch_args *args)
{
	struct txm_listener *listener = pollable->listener;
	int err;

	pthread_mutex_lock(&listener->mutex);
	err = watch_locked(pollable, args);
	pthread_mutex_unlock(&listener->mutex);
	return err;
}

static struct txm_listener *listener_of(struct txm_embedded *self)
{
	struct txm_listener *old = load_acquire(&self->listener), *new;

	if (old && old->generation == txm_generation())
		return old;
	new = malloc(sizeof(*new));
	if (!new)
		return NULL;
	*new = (struct txm_listener){
		.embedded = self, .generation = txm_generation(),
		.mutex = PTHREAD_MUTEX_INITIALIZER,
	};
	if (__atomic_compare_exchange_n(&self->listener, &old, new, false, __ATOMIC_ACQ_REL,
					__ATOMIC_ACQUIRE))
		return new;
	free(new);
	return old;
}

int txm_pollable_open(struct txm_embedded *self, struct txm_pollable **out)
{
	struct txm_listener *listener = listener_of(self);
	struct txm_pollable *pollable = listener ? calloc(1, sizeof(*pollable)) : NULL;
	const int err = pollable ? txm_flag_open(&pollable->flag) : txm_no_memory(NULL);

	if (err) {
		free(pollable);
		return err;
	}
	pollable->listener = listener;
	pthread_mutex_lock(&listener->mutex);
	pollable->link = &listener->pollables;
	pollable->next = listener->pollables;
	if (pollable->next)
		pollable->next->link = &pollable->next;
	listener->pollables = pollable;
	pthread_mutex_unlock(&listener->mutex);
	*out = pollable;
	return 0;
}

int txm_pollable_fd(const struct txm_pollable *pollable)
{
	return txm_file_fd(pollable->flag.file);
}

void txm_pollable_close(struct txm_pollable *pollable)
{
	struct txm_listener *listener = pollable->listener;

	if (listener) {
		pthread_mutex_lock(&listener->mutex);
		txm_watch_end(listener->embedded, &pollable->watch);
		*pollable->link = pollable->next;
		if (pollable->next)
			pollable->next->link = pollable->link;
		pthread_mutex_unlock(&listener->mutex);
	}
	txm_file_close(pollable->flag.file);
	free(pollable->watch.reads);
	free(pollable);
}

void txm_listener_close(struct txm_embedded *self)
{
	struct txm_listener *listener = self->listener;
	struct txm_pollable *pollable;

	if (!listener || listener->generation != txm_generation())
		return;
	pthread_mutex_lock(&listener->mutex);
	listener->closing = true;
	txm_ring(bell_of(listener));
	pthread_mutex_unlock(&listener->mutex);
	txm_helper_join(&listener->helper);
	for (pollable = listener->pollables; pollable; pollable = pollable->next) {
		txm_watch_end(self, &pollable->watch);
		pollable->listener = NULL;
	}
	if (listener->porter)
		txm_seat_free(self, listener->porter);
	free(listener);
}
