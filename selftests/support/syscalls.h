/* SPDX-License-Identifier: GPL-2.0 */
/* Forbidding and counting system calls. */
#ifndef SUPPORT_SYSCALLS_H
#define SUPPORT_SYSCALLS_H

struct syscall_count {
	unsigned int ioctls;
	unsigned int others;
};

/* From here on, any call but _exit() kills the process with SIGSYS. */
void syscalls_forbid(void);

/* Runs @child(@arg), which must return 0, and counts its calls after syscalls_start(). */
struct syscall_count syscalls_of(int (*child)(void *arg), void *arg);
void syscalls_start(void);

#endif
