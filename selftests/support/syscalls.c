// SPDX-License-Identifier: GPL-2.0
#include <signal.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <linux/filter.h>
#include <linux/seccomp.h>

#include "common.h"
#include "syscalls.h"

/* AddressSanitizer asks for the signal stack before _exit(), and maps its heap piece by piece. */
static unsigned int if_sanitized(unsigned int call)
{
	return has_asan() ? call : SYS_exit_group;
}

void syscalls_forbid(void)
{
	struct sock_filter filter[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, if_sanitized(SYS_sigaltstack), 2, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, if_sanitized(SYS_mmap), 1, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
	};
	const struct sock_fprog program = { sizeof(filter) / sizeof(*filter), filter };

	REQUIRE(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
	REQUIRE(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program));
}

void syscalls_start(void)
{
	REQUIRE(!ptrace(PTRACE_TRACEME, 0, NULL, NULL));
	kill(getpid(), SIGSTOP);
}

struct syscall_count syscalls_of(int (*child)(void *arg), void *arg)
{
	const pid_t pid = spawn(child, arg);
	struct syscall_count count = {};
	struct __ptrace_syscall_info info;
	int status;

	REQUIRE(waitpid(pid, &status, 0) == pid && WIFSTOPPED(status));
	REQUIRE(!ptrace(PTRACE_SETOPTIONS, pid, NULL, PTRACE_O_TRACESYSGOOD));
	for (;;) {
		REQUIRE(!ptrace(PTRACE_SYSCALL, pid, NULL, NULL));
		REQUIRE(waitpid(pid, &status, 0) == pid);
		if (!WIFSTOPPED(status))
			break;
		REQUIRE(WSTOPSIG(status) == (SIGTRAP | 0x80));
		REQUIRE(ptrace(PTRACE_GET_SYSCALL_INFO, pid, sizeof(info), &info) > 0);
		if (info.op != PTRACE_SYSCALL_INFO_ENTRY || info.entry.nr == SYS_exit_group ||
		    info.entry.nr == if_sanitized(SYS_sigaltstack))
			continue;
		if (info.entry.nr == SYS_ioctl)
			count.ioctls++;
		else
			count.others++;
	}
	REQUIRE(status == 0);
	return count;
}
