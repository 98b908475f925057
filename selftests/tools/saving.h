/* SPDX-License-Identifier: GPL-2.0 */
/* What goes on beside a dump or a save: a writer that counts its commits, and a kill. */
#ifndef SAVING_H
#define SAVING_H

#include <signal.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "support/bodies.h"
#include "support/cli.h"

static volatile uint64_t *acknowledged;

static inline int count_until_sealed(void *region)
{
	int err;

	while (!(err = txm_atomically(region, body_increment, AT(0))))
		__atomic_add_fetch(acknowledged, 1, __ATOMIC_SEQ_CST);
	return err != -ESHUTDOWN;
}

static inline int execute_traced(void *argv)
{
	REQUIRE(!ptrace(PTRACE_TRACEME, 0, 0, 0));
	return execvp(*(char **)argv, argv);
}

/*
 * Kills the command before the @nth of its system calls for which @counts holds. With @children,
 * theirs count too, and the one that makes the call dies with it. Returns false if the command
 * ended first.
 */
static inline bool kill_at_call(const char **argv, int nth, bool (*counts)(uint64_t call),
				bool children)
{
	const pid_t command = spawn(execute_traced, argv);
	struct __ptrace_syscall_info info;
	pid_t pid = command;
	int status;

	REQUIRE(waitpid(pid, &status, 0) == pid);
	REQUIRE(!ptrace(PTRACE_SETOPTIONS, pid, 0,
			PTRACE_O_TRACESYSGOOD | (children ? PTRACE_O_TRACEFORK : 0)));
	while (nth) {
		REQUIRE(!WIFSTOPPED(status) || !ptrace(PTRACE_SYSCALL, pid, 0, 0));
		pid = wait(&status);
		REQUIRE(pid > 0);
		if (WIFSTOPPED(status)) {
			REQUIRE(ptrace(PTRACE_GET_SYSCALL_INFO, pid, sizeof(info), &info) > 0);
			nth -= info.op == PTRACE_SYSCALL_INFO_ENTRY && counts(info.entry.nr);
		} else if (pid == command) {
			REQUIRE(!status);
			return false;
		}
	}
	REQUIRE(!kill(pid, SIGKILL) && !kill(command, SIGKILL));
	while (wait(NULL) > 0)
		;
	return true;
}

static inline uint64_t value_of(const char *name)
{
	struct txm_region *region = named_region(name, NULL);
	const uint64_t value = peek(region, 0);

	txm_close(region);
	return value;
}

#endif
