/* SPDX-License-Identifier: GPL-2.0 */
/* What most tests need. A failure in here ends the process, and so fails the case. */
#ifndef SUPPORT_COMMON_H
#define SUPPORT_COMMON_H

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include <txmem.h>

#define KiB	(1ULL << 10)
#define MiB	(1ULL << 20)
#define NS_PER_MS	1000000ULL

/* Like ASSERT_TRUE(), for children and functions that have no harness metadata. */
#define REQUIRE(condition) require(condition, #condition, __FILE__, __LINE__)
void require(bool holds, const char *text, const char *file, int line);

/* Time */
uint64_t now_ns(void);
void sleep_us(uint64_t us);
/* Waits until *@word is at least @value. A minute without that is a failure. */
void await_count(const volatile uint64_t *word, uint64_t value);
/* @count, or a tenth of it on a kernel with KASAN, which is that much slower. */
uint64_t scaled(uint64_t count);

/* The next of a repeatable sequence, from any seed. */
uint64_t next_random(uint64_t *state);

/* Processes. The shared memory is zeroed, ordinary and inherited. */
void *shared_memory(size_t size);
/* Runs @child(@arg) in a process that dies with its parent; the result is its exit status. */
pid_t spawn(int (*child)(void *arg), void *arg);
/* Its exit status, or 128 plus the signal that ended it. */
int reap(pid_t pid);
/* Kills it with SIGKILL, and requires that it had not ended in another way. */
void slay(pid_t pid);
/* Waits for the process to be in an interruptible sleep. */
void until_asleep(pid_t pid);
bool has_asan(void);
void pin_to_cpu(int cpu);
void become_nobody(void);
/* Where a file from $(BUILD)/bin is, here or in a guest. The next call overwrites the result. */
const char *built_path(const char *name);
/* Interrupts this process every @us, with a handler and no SA_RESTART; 0 ends it. */
void hail_signals(unsigned int us);
uint64_t hail_count(void);

/* Regions. New ones are the embedded engine's if $TXMEM_ENGINE was "embedded" at the start. */
bool is_embedded(void);
/* So many commit units, or the embedded engine's one. */
#define UNITS(count)	(is_embedded() ? 1U : (count))
/* The attempt that is the first to hold writers up, unless the transaction is short. */
#define FIRST_PROTECTED	(is_embedded() ? 4U : 2U)
struct txm_region *anonymous_region(const struct txm_config *config);
/* Another handle on the same region, for example with O_RDONLY. */
struct txm_region *reopen_region(struct txm_region *region, int oflag);
struct txmem_stats stats_of(struct txm_region *region);
struct txmem_unit_stats unit_stats_of(struct txm_region *region, unsigned int unit);

/* Calls without the library, which also work inside a body. Each returns -errno on failure. */
int raw_ioctl(int fd, unsigned long cmd, const void *arg);
int raw_commit(int fd, const struct txmem_word *reads, uint32_t nr_reads,
	       const struct txmem_word *writes, uint32_t nr_writes, struct txmem_result *result);
/* The same on either engine, through the seam. No word may be in two of the @writes. */
int seam_commit(struct txm_region *region, const struct txmem_word *reads, uint32_t nr_reads,
		const struct txmem_word *writes, uint32_t nr_writes, struct txmem_result *result);
/*
 * The embedded engine leaves a dead process's commit to the next writer, and until then readers
 * see the state before it. This takes a writer's part.
 */
void finish_commit(struct txm_region *region);
int seal_as(struct txm_region *region, uint32_t state, uint32_t flags);
/* A blind write in a commit of its own, and a plain load. */
void poke(struct txm_region *region, uint64_t offset, uint64_t value);
uint64_t peek(struct txm_region *region, uint64_t offset);
const uint64_t *word_at(struct txm_region *region, uint64_t offset);

#endif
