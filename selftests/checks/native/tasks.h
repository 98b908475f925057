/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Tasks, time and chance, in two implementations. threads.c has real threads
 * and the real clock. seeded.c has one thread and a simulated clock, and draws
 * every choice from the seed, so that a run can be repeated exactly.
 */
#ifndef NATIVE_TASKS_H
#define NATIVE_TASKS_H

#include <pthread.h>

#include "kernel.h"

#define MAX_TASKS	32
#define FOREVER		(~0ULL)

struct task;

struct task_lock {
	pthread_mutex_t mutex;
	struct task *owner;
};

extern const bool simulated;

/* Runs @first as a task. It joins all that it starts. */
void tasks_run(u64 seed, void (*first)(void *arg));
struct task *task_start(void (*run)(void *arg), void *arg);
void task_join(struct task *task);
struct task *task_self(void);

/* Sleeps until the time or a wake-up. One that came since the last call counts. */
void task_park(u64 until);
void task_wake(struct task *task);
u64 task_now(void);

/* A place where another task may run. */
void task_point(void);
/* From here on, simulated code takes no time and wake-ups come at once. */
void tasks_make_ideal(void);

void task_lock(struct task_lock *lock);
void task_unlock(struct task_lock *lock);

u32 below(u32 limit);

/* The program provides this. */
_Noreturn void fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

#define check(condition, ...)	((condition) ? (void)0 : fail(__VA_ARGS__))

static inline bool one_in(u32 odds)
{
	return odds && !below(odds);
}

static inline void task_sleep(u64 ns)
{
	const u64 until = task_now() + ns;

	while (task_now() < until)
		task_park(until);
}

/* Knuth's 64-bit linear congruential generator, of which the top half is good. */
static inline u32 draw(u64 *state, u32 limit)
{
	*state = *state * 6364136223846793005ULL + 1442695040888963407ULL;
	return (*state >> 32) * limit >> 32;
}

#endif
