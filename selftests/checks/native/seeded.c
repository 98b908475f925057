// SPDX-License-Identifier: GPL-2.0
/*
 * The seeded scheduler. Tasks are coroutines. At each point it may switch to
 * any task that can run, or hold the present one back while all others go on.
 * How often it does either differs from seed to seed.
 */
#include <sanitizer/asan_interface.h>
#include <ucontext.h>

#include "tasks.h"

#define STACK_SIZE	(128 << 10)

#define POINT_NS	5
#define MAX_DELAY_NS	20000
#define MAX_LATENCY_NS	100000

/* No run that gets anywhere comes near these. */
#define MAX_POINTS	50000000
#define MAX_NS		1000000000000ULL

struct task {
	void *registers[5];
	const void *stack;
	size_t stack_size;
	void (*run)(void *arg);
	void *arg;
	u64 due;		/* when it can run again */
	struct task_lock *wants;
	struct task *joiner;
	bool started, parked, woken, done;
};

const bool simulated = true;

static char stacks[MAX_TASKS][STACK_SIZE] __attribute__((aligned(16)));
static struct task tasks[MAX_TASKS], outside, *current;
static u32 nr_tasks, switch_odds, delay_odds;
static u64 state, now, points;
static bool ideal;

u32 below(u32 limit)
{
	return draw(&state, limit);
}

u64 task_now(void)
{
	return now;
}

struct task *task_self(void)
{
	return current;
}

void tasks_make_ideal(void)
{
	ideal = true;
}

static void reschedule(void);

static void enter(void)
{
	if (current == tasks)
		__sanitizer_finish_switch_fiber(NULL, &outside.stack, &outside.stack_size);
	else
		__sanitizer_finish_switch_fiber(NULL, NULL, NULL);
	current->run(current->arg);
	current->done = true;
	current->due = FOREVER;
	if (current->joiner)
		task_wake(current->joiner);
	reschedule();
}

/* swapcontext() would cost a system call each time. */
static noinline __attribute__((no_sanitize("address", "undefined"))) void jump(struct task *to)
{
	static ucontext_t context;

	if (to->started)
		__builtin_longjmp(to->registers, 1);
	to->started = true;
	getcontext(&context);
	context.uc_stack = (stack_t){ .ss_sp = (void *)to->stack, .ss_size = to->stack_size };
	makecontext(&context, enter, 0);
	setcontext(&context);
}

static noinline __attribute__((no_sanitize("address", "undefined"))) void swap(struct task *to)
{
	struct task *from = current;
	void *fake_stack = NULL;

	current = to;
	__sanitizer_start_switch_fiber(from->done ? NULL : &fake_stack, to->stack, to->stack_size);
	if (!__builtin_setjmp(from->registers))
		jump(to);
	__sanitizer_finish_switch_fiber(fake_stack, NULL, NULL);
}

/* Picks a task that can run, and moves the clock on if there is none yet. */
static struct task *pick(void)
{
	for (;;) {
		struct task *able[MAX_TASKS], *task;
		u64 soonest = FOREVER;
		u32 count = 0;

		for (task = tasks; task < tasks + nr_tasks; task++) {
			if (task->wants && task->wants->owner)
				continue;
			if (task->due <= now)
				able[count++] = task;
			else if (task->due < soonest)
				soonest = task->due;
		}
		if (count)
			return able[below(count)];
		check(soonest != FOREVER, "deadlock: a kick or a wake-up was lost");
		check(soonest < MAX_NS, "no progress: the run does not end");
		now = soonest;
	}
}

static void reschedule(void)
{
	struct task *next = tasks->done ? &outside : pick();

	if (next != current)
		swap(next);
}

void task_point(void)
{
	check(++points < MAX_POINTS, "no progress: the run spins");
	if (ideal)
		return;
	now += POINT_NS;
	if (one_in(delay_odds))
		current->due = now + below(MAX_DELAY_NS >> below(8));
	else if (!one_in(switch_odds))
		return;
	reschedule();
}

void task_park(u64 until)
{
	task_point();
	if (!current->woken) {
		current->due = until;
		current->parked = true;
		reschedule();
		current->parked = false;
	}
	current->woken = false;
}

void task_wake(struct task *task)
{
	const u64 due = now + (ideal ? 0 : below(MAX_LATENCY_NS >> below(12)));

	task->woken = true;
	if (task->parked && due < task->due)
		task->due = due;
}

void task_lock(struct task_lock *lock)
{
	task_point();
	check(lock->owner != current, "a lock is taken twice");
	current->wants = lock;
	if (lock->owner)
		reschedule();
	current->wants = NULL;
	lock->owner = current;
}

void task_unlock(struct task_lock *lock)
{
	check(lock->owner == current, "a lock is released that is not held");
	lock->owner = NULL;
	task_point();
}

struct task *task_start(void (*run)(void *arg), void *arg)
{
	check(nr_tasks < MAX_TASKS, "too many tasks");
	ASAN_UNPOISON_MEMORY_REGION(stacks[nr_tasks], STACK_SIZE);
	tasks[nr_tasks] = (struct task){
		.stack = stacks[nr_tasks], .stack_size = STACK_SIZE, .run = run, .arg = arg,
	};
	return &tasks[nr_tasks++];
}

void task_join(struct task *task)
{
	task->joiner = current;
	while (!task->done)
		task_park(FOREVER);
}

void tasks_run(u64 seed, void (*first)(void *arg))
{
	state = seed * 0x9e3779b97f4a7c15ULL;
	now = 1000000000;
	points = 0;
	nr_tasks = 0;
	ideal = false;
	switch_odds = 1U << below(7);
	delay_odds = 32U << below(6);
	outside.started = true;
	current = &outside;
	swap(task_start(first, NULL));
}
