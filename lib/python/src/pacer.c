// SPDX-License-Identifier: MIT
/*
 * An attempt after a conflict is protected only while it keeps renewing its lease. Among threads
 * that compute, the wait for the GIL is longer than that, and it would never get through. So a
 * thread that needs no GIL renews the lease for it.
 *
 * It does so only while the process uses the CPU, and it is stopped with the process. One that
 * sleeps or is stopped loses its protection as any other, and so does one past the turnaround time.
 */
#include "transaction.h"

#include <signal.h>

#define TICK_NS		2000000
#define IDLE_TICKS	50
/* The other threads compute if they take this part of a tick. */
#define BUSY_DIVISOR	8

struct pace {
	struct pace *next, **link;
	struct txm_tx *tx;
	unsigned int forks;
	unsigned int pauses;
};

/* For all interpreters. The mutex guards the paces too. */
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static struct pace *paces;
static bool is_running, follows_forks;

static int64_t read_clock(clockid_t clock)
{
	struct timespec time = {};

	clock_gettime(clock, &time);
	return time.tv_sec * 1000000000LL + time.tv_nsec;
}

static int64_t others_time(void)
{
	return read_clock(CLOCK_PROCESS_CPUTIME_ID) - read_clock(CLOCK_THREAD_CPUTIME_ID);
}

static void *run_pacer(void *unused)
{
	int64_t before = others_time(), now;
	const struct pace *pace;
	unsigned int idle = 0;

	(void)unused;
	while (idle < IDLE_TICKS) {
		nanosleep(&(struct timespec){ .tv_nsec = TICK_NS }, NULL);
		now = others_time();
		pthread_mutex_lock(&mutex);
		for (pace = paces; pace && now - before > TICK_NS / BUSY_DIVISOR; pace = pace->next)
			if (!pace->pauses)
				txm_renew(pace->tx);
		idle = paces ? 0 : idle + 1;
		is_running = idle < IDLE_TICKS;
		pthread_mutex_unlock(&mutex);
		before = now;
	}
	return NULL;
}

/* The program's signals are for its own threads. */
static bool start_pacer(void)
{
	pthread_t thread;
	sigset_t all, old;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &old);
	is_running = !pthread_create(&thread, NULL, run_pacer, NULL);
	pthread_sigmask(SIG_SETMASK, &old, NULL);
	if (is_running)
		pthread_detach(thread);
	return is_running;
}

static void forget_parent(void)
{
	pthread_mutex_init(&mutex, NULL);
	paces = NULL;
	is_running = false;
}

static void follow_forks(void)
{
	follows_forks = !pthread_atfork(NULL, NULL, forget_parent);
}

struct pace *pace_begin(struct txm_tx *tx)
{
	struct pace *pace = NULL;

	if (pthread_once(&once, follow_forks) || !follows_forks)
		return NULL;
	pthread_mutex_lock(&mutex);
	if (is_running || start_pacer())
		pace = malloc(sizeof(*pace));
	if (pace) {
		*pace = (struct pace){ .next = paces, .link = &paces, .tx = tx, .forks = nr_forks };
		if (paces)
			paces->link = &pace->next;
		paces = pace;
	}
	pthread_mutex_unlock(&mutex);
	return pace;
}

void pace_end(struct pace *pace)
{
	if (pace && pace->forks == nr_forks) {
		pthread_mutex_lock(&mutex);
		*pace->link = pace->next;
		if (pace->next)
			pace->next->link = pace->link;
		pthread_mutex_unlock(&mutex);
	}
	free(pace);
}

static void count_pauses(struct pace *pace, int change)
{
	if (!pace)
		return;
	pthread_mutex_lock(&mutex);
	pace->pauses += change;
	pthread_mutex_unlock(&mutex);
}

void pace_pause(struct pace *pace)
{
	count_pauses(pace, 1);
}

void pace_resume(struct pace *pace)
{
	count_pauses(pace, -1);
}
