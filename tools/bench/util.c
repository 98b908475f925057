// SPDX-License-Identifier: MIT
#include <sched.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

#include "../../lib/engine/control.h"
#include "util.h"

__thread uint64_t ioctl_count;

int __wrap_ioctl(int fd, unsigned long cmd, void *arg)
{
	ioctl_count++;
	return __real_ioctl(fd, cmd, arg);
}

void die(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	(void)fputs("txmem-bench: ", stderr);
	(void)vfprintf(stderr, format, args); /* NOLINT(clang-analyzer-valist.Uninitialized) */
	(void)fputc('\n', stderr);
	va_end(args);
	exit(1);
}

void must(int err, const char *what)
{
	if (err)
		die("cannot %s: %s", what, txm_strerror(err));
}

void verify(bool right, const char *what)
{
	if (!right)
		die("wrong result: %s", what);
}

unsigned int parse_count(const char *text, unsigned int min, unsigned int max)
{
	char *rest;
	const unsigned long value = strtoul(text, &rest, 10);

	if (*rest || value < min || value > max)
		die("'%s' is not a number from %u to %u", text, min, max);
	return (unsigned int)value;
}

uint64_t scramble(uint64_t number)
{
	number = (number + 1) * 0x9e3779b97f4a7c15ULL;
	number = (number ^ number >> 29) * 0xd6e8feb86659fd93ULL;
	return number ^ number >> 32;
}

struct txm_heap_report checked_heap(struct txm_region *region)
{
	struct txm_heap_report report;
	const int err = txm_heap_check(region, &report);

	verify(!report.damage[0], report.damage);
	must(err, "check the heap");
	return report;
}

struct txmem_stats counters_of(struct txm_region *region)
{
	const uint64_t ioctls = ioctl_count;
	struct txmem_stats stats;

	must(txm_control_fd(txm_fd(region), TXM_CONTROL_STATS, &stats), "read the counters");
	/* Asking is no part of what is measured. */
	ioctl_count = ioctls;
	return stats;
}

void *shared_memory(size_t size)
{
	void *addr = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	if (addr == MAP_FAILED)
		die("cannot map %zu bytes: %m", size);
	return addr;
}

void *private_memory(size_t size)
{
	void *addr = calloc(1, size);

	if (!addr)
		die("out of memory");
	return addr;
}

uint64_t now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

pid_t fork_tied(void)
{
	const pid_t parent = getpid(), pid = fork();

	if (pid < 0)
		die("fork: %m");
	/* The signal comes only for a death after the request. */
	if (!pid && (prctl(PR_SET_PDEATHSIG, SIGKILL) || getppid() != parent))
		_exit(1);
	return pid;
}

void pin(unsigned int proc)
{
	cpu_set_t allowed, one;
	int cpu = -1;

	if (sched_getaffinity(0, sizeof(allowed), &allowed))
		die("sched_getaffinity: %m");
	for (int left = (int)proc % CPU_COUNT(&allowed); left >= 0;)
		left -= CPU_ISSET(++cpu, &allowed) != 0; /* NOLINT(bugprone-macro-*) */
	CPU_ZERO(&one);
	CPU_SET(cpu, &one);
	if (sched_setaffinity(0, sizeof(one), &one))
		die("sched_setaffinity: %m");
}
