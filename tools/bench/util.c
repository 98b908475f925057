// SPDX-License-Identifier: MIT
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

#include "peer.h"

__thread uint64_t ioctl_count;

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

/* The linker sends the library's calls of ioctl() through here. */
int __wrap_ioctl(int fd, unsigned long cmd, void *arg)
{
	ioctl_count++;
	return __real_ioctl(fd, cmd, arg);
}
