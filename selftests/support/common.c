// SPDX-License-Identifier: GPL-2.0
#include "../../lib/engine/engine.h"

#include <grp.h>
#include <limits.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "common.h"

#define NOBODY	65534

static volatile uint64_t hailstones;

void require(bool holds, const char *text, const char *file, int line)
{
	if (holds)
		return;
	fprintf(stderr, "# %s:%d: process %d required %s (errno: %m)\n", file, line, getpid(),
		text);
	abort();
}

uint64_t now_ns(void)
{
	return txm_deadline(0);
}

void sleep_us(uint64_t us)
{
	const uint64_t end = now_ns() + us * 1000;
	const struct timespec until = { end / 1000000000, end % 1000000000 };

	while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR)
		;
}

void await_count(const volatile uint64_t *word, uint64_t value)
{
	const uint64_t end = txm_deadline(60000);

	while (*word < value) {
		REQUIRE(now_ns() < end);
		sleep_us(200);
	}
}

uint64_t scaled(uint64_t count)
{
	static int is_slow = -1;

	/* The debug kernel is the one that can inject faults. */
	if (is_slow < 0)
		is_slow = !access("/proc/self/fail-nth", F_OK);
	return is_slow ? (count + 9) / 10 : count;
}

uint64_t next_random(uint64_t *state)
{
	uint64_t x = *state += 0x9e3779b97f4a7c15ULL;

	x = (x ^ x >> 32) * 0xd6e8feb86659fd93ULL;
	x = (x ^ x >> 32) * 0xd6e8feb86659fd93ULL;
	return x ^ x >> 32;
}

void *shared_memory(size_t size)
{
	void *addr = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	REQUIRE(addr != MAP_FAILED);
	return addr;
}

/* The signal comes only for a death after the request. A parent in another namespace is 0. */
static void die_with(pid_t parent)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() && getppid() != parent)
		_exit(1);
}

pid_t spawn(int (*child)(void *arg), void *arg)
{
	const pid_t parent = getpid();
	pid_t pid;

	fflush(NULL);
	pid = fork();
	REQUIRE(pid >= 0);
	if (pid)
		return pid;
	die_with(parent);
	_exit(child(arg));
}

int reap(pid_t pid)
{
	int status;

	while (waitpid(pid, &status, 0) != pid)
		REQUIRE(errno == EINTR);
	return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}

void slay(pid_t pid)
{
	REQUIRE(!kill(pid, SIGKILL));
	REQUIRE(reap(pid) == 128 + SIGKILL);
}

void __attribute__((__weak__)) __asan_init(void);

bool has_asan(void)
{
	return __asan_init;
}

void pin_to_cpu(int cpu)
{
	cpu_set_t set;

	CPU_ZERO(&set);
	CPU_SET(cpu, &set);
	REQUIRE(!sched_setaffinity(0, sizeof(set), &set));
}

void become_nobody(void)
{
	const pid_t parent = getppid();

	REQUIRE(!setgroups(0, NULL) && !setgid(NOBODY) && !setuid(NOBODY));
	/* A change of user clears both. */
	prctl(PR_SET_DUMPABLE, 1);
	die_with(parent);
}

const char *built_path(const char *name)
{
	static char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/bin/%s", getenv("TXMEM_BUILD") ?: "/usr/local", name);
	return path;
}

static void count_hailstone(int signal)
{
	(void)signal;
	hailstones++;
}

void hail_signals(unsigned int us)
{
	const struct sigaction action = { .sa_handler = count_hailstone };
	const struct timeval period = { us / 1000000, us % 1000000 };
	const struct itimerval timer = { period, period };

	REQUIRE(!sigaction(SIGALRM, &action, NULL) && !setitimer(ITIMER_REAL, &timer, NULL));
}

uint64_t hail_count(void)
{
	return hailstones;
}

bool is_embedded(void)
{
	static int known = -1;

	if (known < 0)
		known = !strcmp(getenv("TXMEM_ENGINE") ?: "", "embedded");
	return known;
}

static void __attribute__((__constructor__)) note_engine(void)
{
	is_embedded();
}

struct txm_region *anonymous_region(const struct txm_config *config)
{
	struct txm_region *region;

	errno = -txm_open(NULL, O_RDWR, config, &region);
	REQUIRE(region);
	return region;
}

struct txm_region *reopen_region(struct txm_region *region, int oflag)
{
	struct txm_region *other;
	char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", txm_fd(region));
	errno = -txm_open(path, oflag, NULL, &other);
	REQUIRE(other);
	return other;
}

struct txmem_stats stats_of(struct txm_region *region)
{
	struct txmem_stats stats;

	REQUIRE(!txm_control(region, TXM_CONTROL_STATS, &stats));
	return stats;
}

struct txmem_unit_stats unit_stats_of(struct txm_region *region, unsigned int unit)
{
	struct txmem_unit_stats stats = { .unit = unit };

	REQUIRE(!txm_control(region, TXM_CONTROL_UNIT_STATS, &stats));
	return stats;
}

int raw_ioctl(int fd, unsigned long cmd, const void *arg)
{
	int ret = ioctl(fd, cmd, arg);

	return ret < 0 ? -errno : ret;
}

int raw_commit(int fd, const struct txmem_word *reads, uint32_t nr_reads,
	       const struct txmem_word *writes, uint32_t nr_writes, struct txmem_result *result)
{
	const struct txmem_commit_args args = {
		.reads = (uintptr_t)reads,
		.writes = (uintptr_t)writes,
		.nr_reads = nr_reads,
		.nr_writes = nr_writes,
		.result = (uintptr_t)result,
	};
	int ret;

	do {
		ret = raw_ioctl(fd, TXMEM_IOC_COMMIT, &args);
	} while (ret == -EINTR);
	return ret;
}

int seam_commit(struct txm_region *region, const struct txmem_word *reads, uint32_t nr_reads,
		const struct txmem_word *writes, uint32_t nr_writes, struct txmem_result *result)
{
	struct txmem_commit_args args = {
		.reads = (uintptr_t)reads,
		.writes = (uintptr_t)writes,
		.nr_reads = nr_reads,
		.nr_writes = nr_writes,
		.result = (uintptr_t)result,
	};
	int err;

	do {
		err = region->engine->commit(region, &(struct txm_party){}, &args);
	} while (err == -EINTR || err == -ETIMEDOUT);
	return err;
}

void finish_commit(struct txm_region *region)
{
	const struct txmem_stats stats = stats_of(region);

	if (is_embedded() && stats.issued != stats.retired)
		REQUIRE(!seam_commit(region, NULL, 0, NULL, 0, NULL));
}

int seal_as(struct txm_region *region, uint32_t state, uint32_t flags)
{
	return txm_control(region, TXM_CONTROL_SEAL, &(struct txmem_seal_args){ state, flags });
}

void poke(struct txm_region *region, uint64_t offset, uint64_t value)
{
	const struct txmem_word word = { offset, value };

	REQUIRE(!seam_commit(region, NULL, 0, &word, 1, NULL));
}

const uint64_t *word_at(struct txm_region *region, uint64_t offset)
{
	return (const uint64_t *)((const char *)txm_root(region) + offset);
}

uint64_t peek(struct txm_region *region, uint64_t offset)
{
	return __atomic_load_n(word_at(region, offset), __ATOMIC_ACQUIRE);
}

void until_asleep(pid_t pid)
{
	const uint64_t end = txm_deadline(20000);
	char path[32], state = 0;

	snprintf(path, sizeof(path), "/proc/%d/stat", pid);
	for (; state != 'S'; sleep_us(500)) {
		FILE *file = fopen(path, "r");

		REQUIRE(file && fscanf(file, "%*d (%*[^)]) %c", &state) == 1 && now_ns() < end);
		fclose(file);
	}
}
