// SPDX-License-Identifier: GPL-2.0
#include "../../lib/embedded/lock.h"

#include <signal.h>
#include <time.h>

/* The tests have one of their own. */
#undef NS_PER_MS
#include "engine.h"

#define LEAST_GAP_NS	10000
#define MOST_GAP_NS	60000

static struct {
	struct txm_region *region;	/* NULL until the timer runs */
	timer_t timer;
	uint64_t random;
} trap;

const uint64_t *stamps_of(struct txm_region *region)
{
	return region->stamps;
}

int await_issued(struct txm_region *region, uint64_t deadline)
{
	const uint64_t id = stats_of(region).issued;
	int err;

	do {
		err = region->engine->await(region, &(struct txm_party){}, id);
	} while (err == -ETIMEDOUT && now_ns() < deadline);
	return err;
}

uint64_t own_presence(struct txm_region *region)
{
	uint64_t number;

	REQUIRE(!txm_presence_of(region->embedded->presence, &number));
	return number;
}

uint64_t lock_holder(struct txm_region *region)
{
	return load_relaxed(&region->embedded->header->lock) >> TXM_LOCK_SHIFT;
}

static void set_timer(void)
{
	const struct itimerspec once = {
		.it_value.tv_nsec = LEAST_GAP_NS +
				    next_random(&trap.random) % (MOST_GAP_NS - LEAST_GAP_NS),
	};

	REQUIRE(!timer_settime(trap.timer, 0, &once, NULL));
}

static void look_at_lock(int signal)
{
	(void)signal;
	if (lock_holder(trap.region) == own_presence(trap.region))
		raise(SIGKILL);
	set_timer();
}

void die_with_lock(struct txm_region *region, uint64_t seed)
{
	struct sigevent event = { .sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1 };

	if (trap.region)
		return;
	trap.region = region;
	trap.random = seed;
	REQUIRE(!sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = look_at_lock }, NULL));
	REQUIRE(!timer_create(CLOCK_MONOTONIC, &event, &trap.timer));
	set_timer();
}
