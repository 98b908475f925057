// SPDX-License-Identifier: MIT
/*
 * A handle has one timer in each process. Its thread runs only while a time is set, and a little
 * longer. A child makes its own, and never touches its parent's.
 */
#include "../base/futex.h"
#include "../base/helper.h"
#include "../base/process.h"
#include "../base/race.h"
#include "timer.h"

#include <sys/prctl.h>

#define LINGER_NS	(250 * NS_PER_MS)
#define LONGEST_NAP_NS	(3600 * NS_PER_SEC)

struct txm_timer {
	struct txm_annex annex;
	struct txm_region *region;
	uint64_t generation;

	pthread_mutex_t mutex;		/* of the rest */
	struct txm_timing *timings;
	struct txm_helper helper;
	uint32_t bell;
	bool closing;
	uint64_t wakes_at;
};

static void take_out(struct txm_timing *timing)
{
	*timing->link = timing->next;
	if (timing->next)
		timing->next->link = timing->link;
	txm_race_release(&timing->timer);
	store_release(&timing->timer, NULL);
}

/* No word has two values, so this watch fires at once. */
static int fire(struct txm_region *region, struct txm_party *party)
{
	static const struct txmem_word reads[] = { { 0, 0 }, { 0, 1 } };
	const struct txmem_watch_args args = { .reads = (uintptr_t)reads, .nr_reads = 2 };

	return region->engine->watch(region, party, &args);
}

/* Returns when the next is due, or UINT64_MAX. */
static uint64_t fire_all_due(struct txm_timer *timer, uint64_t now)
{
	struct txm_timing *timing, *next;
	uint64_t first = UINT64_MAX;

	for (timing = timer->timings; timing; timing = next) {
		next = timing->next;
		if (timing->due <= now && fire(timer->region, timing->party) == -ENOMEM)
			timing->due = now + LINGER_NS;
		if (timing->due <= now)
			take_out(timing);
		else
			first = MIN(first, timing->due);
	}
	return first;
}

static void *run_timer(void *arg)
{
	struct txm_timer *timer = arg;
	bool has_lingered = false;

	prctl(PR_SET_NAME, "txmem");
	pthread_mutex_lock(&timer->mutex);
	while (!timer->closing && (timer->timings || !has_lingered)) {
		const uint64_t now = txm_now(), first = fire_all_due(timer, now);
		const uint32_t rung = timer->bell;

		has_lingered = !timer->timings;
		timer->wakes_at = has_lingered ? now + LINGER_NS : MIN(first, now + LONGEST_NAP_NS);
		pthread_mutex_unlock(&timer->mutex);
		txm_futex_wait(&timer->bell, rung, timer->wakes_at - now);
		pthread_mutex_lock(&timer->mutex);
	}
	timer->helper.running = false;
	pthread_mutex_unlock(&timer->mutex);
	return NULL;
}

static void ring(struct txm_timer *timer)
{
	timer->bell++;
	txm_futex_wake(&timer->bell, 1);
}

static void close_timer(struct txm_annex *annex)
{
	struct txm_timer *timer = (struct txm_timer *)annex;

	if (timer->generation == txm_generation()) {
		pthread_mutex_lock(&timer->mutex);
		timer->closing = true;
		while (timer->timings)
			take_out(timer->timings);
		ring(timer);
		pthread_mutex_unlock(&timer->mutex);
		txm_helper_join(&timer->helper);
	}
	free(timer);
}

/* Threads that come at once may each add one, which does no harm. */
static struct txm_timer *timer_of(struct txm_region *region)
{
	struct txm_annex *annex = load_acquire(&region->annexes);
	struct txm_timer *timer;

	txm_race_acquire(&region->annexes);
	for (; annex; annex = annex->next) {
		timer = (struct txm_timer *)annex;
		if (annex->close == close_timer && timer->generation == txm_generation())
			return timer;
	}
	timer = malloc(sizeof(*timer));
	if (!timer)
		return NULL;
	*timer = (struct txm_timer){
		.annex.close = close_timer, .region = region, .generation = txm_generation(),
		.mutex = PTHREAD_MUTEX_INITIALIZER,
	};
	txm_add_annex(region, &timer->annex);
	return timer;
}

int txm_timer_set(struct txm_region *region, struct txm_timing *timing, struct txm_party *party,
		  uint64_t due)
{
	struct txm_timer *timer = timer_of(region);
	bool runs;

	if (!timer)
		return txm_no_memory(NULL);
	pthread_mutex_lock(&timer->mutex);
	runs = timer->helper.running || txm_helper_start(&timer->helper, run_timer, timer);
	if (runs) {
		*timing = (struct txm_timing){ timer, timer->timings, &timer->timings, party, due };
		if (timing->next)
			timing->next->link = &timing->next;
		timer->timings = timing;
		if (due < timer->wakes_at)
			ring(timer);
	}
	pthread_mutex_unlock(&timer->mutex);
	return runs ? 0 :
	       txm_no_memory("a waiter that waits for a time needs a thread, and none could be "
			     "started: see RLIMIT_NPROC, or call txm_waiter_report_time()");
}

void txm_timer_cancel(struct txm_timing *timing)
{
	struct txm_timer *timer = load_acquire(&timing->timer);

	txm_race_acquire(&timing->timer);
	if (!timer)
		return;
	pthread_mutex_lock(&timer->mutex);
	if (timing->timer)
		take_out(timing);
	pthread_mutex_unlock(&timer->mutex);
}
