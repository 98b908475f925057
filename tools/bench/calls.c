// SPDX-License-Identifier: MIT
/* The system calls of a process that commits alone, as its tracer counts them. */
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

#include "commands.h"
#include "report.h"

/* A thread's first commits allocate its logs. */
#define WARMING_COMMITS	10
/* Made on purpose, so that a count of zero is known to be no fault of the counting. */
#define CONTROL_CALLS	7

enum stretch { UNCOUNTED, CONTROL, COMMITS, NR_STRETCHES };

static void commit_traced(const struct subject *subject, uint64_t commits,
			  volatile enum stretch *stretch)
{
	struct client client = subject_attach(subject, 0, 1);

	for (int i = 0; i < WARMING_COMMITS; i++)
		subject->workload->step(&client);
	if (ptrace(PTRACE_TRACEME, 0, NULL, NULL) || raise(SIGSTOP))
		die("cannot be traced: %m");
	*stretch = CONTROL;
	for (int i = 0; i < CONTROL_CALLS; i++)
		getppid();
	*stretch = COMMITS;
	while (commits--)
		subject->workload->step(&client);
	*stretch = UNCOUNTED;
}

static uint64_t count_calls(const struct subject *subject, uint64_t commits)
{
	enum stretch *stretch = shared_memory(sizeof(*stretch));
	uint64_t stops[NR_STRETCHES] = {};
	const pid_t pid = fork_tied();
	int status;

	if (!pid) {
		commit_traced(subject, commits, stretch);
		_exit(0);
	}
	while (waitpid(pid, &status, 0) == pid && WIFSTOPPED(status)) {
		verify(WSTOPSIG(status) == SIGTRAP || *stretch == UNCOUNTED, "a stray signal");
		stops[*stretch]++;
		if (ptrace(PTRACE_SYSCALL, pid, NULL, NULL))
			die("ptrace: %m");
	}
	verify(!status, "the traced process has failed");
	munmap(stretch, sizeof(*stretch));
	/* A call stops on its way in and on its way out. */
	verify(stops[CONTROL] / 2 == CONTROL_CALLS, "the tracer miscounts");
	return stops[COMMITS] / 2;
}

static void measure(const char *workload, uint64_t commits)
{
	struct subject subject = { .workload = workloads, .peer = &peers[0] };
	char name[64];
	struct verdict verdict = { name, AT_MOST, is_embedded() ? 0 : 1, 0 };

	while (strcmp(subject.workload->name, workload) != 0)
		subject.workload++;
	subject_open(&subject);
	verdict.measured = (double)count_calls(&subject, commits) / (double)commits;
	(void)snprintf(name, sizeof(name), "system calls of a commit that meets nobody, %s",
		       workload);
	print_verdict(&verdict);
	subject_close(&subject);
}

void measure_calls(uint64_t commits)
{
	printf("Means of %llu commits after a process's first %d, counted with ptrace().\n",
	       (unsigned long long)commits, WARMING_COMMITS);
	measure("transfer", commits);
	measure("put-200", commits);
	measure("put-200k", commits);
}
