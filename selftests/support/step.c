// SPDX-License-Identifier: GPL-2.0
/*
 * The trap flag counts the instructions. A trap is slow in a guest, and stepping to each
 * instruction from the start takes quadratic time, so breakpoints skip along the known way.
 */
#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <x86intrin.h>

#include "step.h"

#define TRAP_FLAG	0x100
#define INT3		0xcc
#define MAX_STEPS	20000
#define LEAST_SKIP	8

/* After n instructions the code is at way[n].next, where it last was after way[n].before. */
static struct {
	unsigned char *next;
	unsigned int before;
} way[MAX_STEPS];

static struct {
	bool running;
	unsigned int done;
	unsigned int goal;
	unsigned int skip_to;	/* the step that has a breakpoint, or zero */
	unsigned char covered;	/* by that */
	void (*strike)(void *arg);
	void *arg;
} run;

static void note(unsigned char *next)
{
	unsigned int before = run.done - 1;

	REQUIRE(run.done < MAX_STEPS);
	while (before && way[before].next != next)
		before--;
	way[run.done].next = next;
	way[run.done].before = before;
}

/* Sets a breakpoint at the furthest place that the code does not pass on its way there. */
static bool skip(void)
{
	unsigned int to;

	for (to = run.goal; to >= run.done + LEAST_SKIP; to--) {
		unsigned char *next = way[to].next;

		if (way[to].before < run.done && next >= __executable_start && next < etext) {
			run.skip_to = to;
			run.covered = *next;
			*next = INT3;
			return true;
		}
	}
	return false;
}

/* The kernel clears the flag for the handler, and takes it from the context again. */
static void on_trap(int signal, siginfo_t *info, void *context)
{
	greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;

	(void)signal;
	(void)info;
	registers[REG_EFL] &= ~TRAP_FLAG;
	if (!run.running)
		return;
	run.done = run.skip_to ?: run.done + 1;
	if (run.skip_to) {
		*way[run.done].next = run.covered;
		registers[REG_RIP]--;
		run.skip_to = 0;
	}
	if (!run.goal)
		note((unsigned char *)registers[REG_RIP]);
	if (run.done == run.goal)
		run.strike(run.arg);
	else if (!skip())
		registers[REG_EFL] |= TRAP_FLAG;
}

void step_start(unsigned int steps, void (*strike)(void *arg), void *arg)
{
	const struct sigaction handler = { .sa_sigaction = on_trap, .sa_flags = SA_SIGINFO };

	if (!steps) {
		REQUIRE(!sigaction(SIGTRAP, &handler, NULL));
		REQUIRE(!mprotect(__executable_start, etext - __executable_start,
				  PROT_READ | PROT_WRITE | PROT_EXEC));
	}
	run = (typeof(run)){ .running = true, .goal = steps, .strike = strike, .arg = arg };
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	__writeeflags(__readeflags() | TRAP_FLAG);
}

unsigned int step_stop(void)
{
	run.running = false;
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	REQUIRE(!run.skip_to);
	return run.done;
}
