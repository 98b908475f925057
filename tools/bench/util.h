/* SPDX-License-Identifier: MIT */
#ifndef BENCH_UTIL_H
#define BENCH_UTIL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#define ARRAY_SIZE(a)	(sizeof(a) / sizeof(*(a)))

struct txm_region;

/* These end the program: with a message, if a call failed, and if a result is wrong. */
__attribute__((__noreturn__, __format__(printf, 1, 2))) void die(const char *format, ...);
void must(int err, const char *what);
void verify(bool right, const char *what);

unsigned int parse_count(const char *text, unsigned int min, unsigned int max);
/* A one-to-one mixing of numbers, and so a repeatable source of random ones. */
uint64_t scramble(uint64_t number);
struct txm_heap_report checked_heap(struct txm_region *region);
struct txmem_stats counters_of(struct txm_region *region);

void *shared_memory(size_t size);
void *private_memory(size_t size);
uint64_t now_ns(void);
/* Like fork(), but it cannot fail, and the child dies with its parent. */
pid_t fork_tied(void);
/* Deals processes out over the CPUs by their numbers, in the same way for every peer. */
void pin(unsigned int proc);

/* The linker sends the library's calls of ioctl() through the second of these. */
/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl*) */
int __real_ioctl(int fd, unsigned long cmd, void *arg);
int __wrap_ioctl(int fd, unsigned long cmd, void *arg);
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl*) */
/* How many of those this thread has made. */
extern __thread uint64_t ioctl_count;

#endif
