// SPDX-License-Identifier: GPL-2.0
/* Tasks as real threads, for the sanitizers. The seed fixes their choices, but not their order. */
#include <time.h>

#include "tasks.h"

#define NS_PER_SEC	1000000000ULL

/* Only a lost kick or wake-up makes anybody wait this long. */
#define HANG_NS		(120 * NS_PER_SEC)

/* With few CPUs, tasks would otherwise seldom meet inside the core. */
#define PAUSE_ODDS	512

struct task {
	pthread_t thread;
	pthread_mutex_t mutex;
	pthread_cond_t cond;
	bool woken;
	void (*run)(void *arg);
	void *arg;
	u64 state;
};

const bool simulated;

static struct task tasks[MAX_TASKS], outside;
static __thread struct task *current = &outside;
static u32 nr_tasks;

u32 below(u32 limit)
{
	return draw(&current->state, limit);
}

u64 task_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * NS_PER_SEC + now.tv_nsec;
}

struct task *task_self(void)
{
	return current;
}

void task_point(void)
{
	if (current != &outside && one_in(PAUSE_ODDS))
		nanosleep(&(struct timespec){ .tv_nsec = 1000 }, NULL);
}

void task_park(u64 until)
{
	const u64 end = until == FOREVER ? task_now() + HANG_NS : until;
	const struct timespec time = { end / NS_PER_SEC, end % NS_PER_SEC };
	int err = 0;

	pthread_mutex_lock(&current->mutex);
	while (!current->woken && !err)
		err = pthread_cond_timedwait(&current->cond, &current->mutex, &time);
	check(current->woken || until != FOREVER, "deadlock: a kick or a wake-up was lost");
	current->woken = false;
	pthread_mutex_unlock(&current->mutex);
}

void task_wake(struct task *task)
{
	pthread_mutex_lock(&task->mutex);
	task->woken = true;
	pthread_cond_signal(&task->cond);
	pthread_mutex_unlock(&task->mutex);
}

void task_lock(struct task_lock *lock)
{
	pthread_mutex_lock(&lock->mutex);
	lock->owner = current;
}

void task_unlock(struct task_lock *lock)
{
	lock->owner = NULL;
	pthread_mutex_unlock(&lock->mutex);
	task_point();
}

static void *enter(void *task)
{
	current = task;
	current->run(current->arg);
	return NULL;
}

struct task *task_start(void (*run)(void *arg), void *arg)
{
	struct task *task = &tasks[nr_tasks++];
	pthread_condattr_t monotonic;

	check(nr_tasks <= MAX_TASKS, "too many tasks");
	*task = (struct task){ .run = run, .arg = arg, .state = below(~0U) };
	pthread_condattr_init(&monotonic);
	pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
	pthread_cond_init(&task->cond, &monotonic);
	pthread_mutex_init(&task->mutex, NULL);
	check(!pthread_create(&task->thread, NULL, enter, task), "cannot start a thread");
	return task;
}

void task_join(struct task *task)
{
	pthread_join(task->thread, NULL);
}

void tasks_run(u64 seed, void (*first)(void *arg))
{
	outside.state = seed * 0x9e3779b97f4a7c15ULL;
	nr_tasks = 0;
	task_join(task_start(first, NULL));
}
