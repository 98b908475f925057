// SPDX-License-Identifier: MIT
/*
 * The time and memory of one transaction that reads and writes from 100,000 to
 * 1,000,000 words. It runs three times: the first also pays for the faults that map
 * the region, and the first two for the library's logs to grow, which it then keeps.
 * The times of the body and the commit are the second's.
 *
 * Each size runs in a new process and a new memory cgroup, whose peak counts the
 * library's logs, the kernel's copy of them and page tables, but not the region.
 * Under "tools/vm --icount" a nanosecond is an instruction. It needs root.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "commands.h"

#define CGROUPS		"/sys/fs/cgroup"
#define CGROUP		CGROUPS "/txmem-bench"
#define MOST_WORDS	1000000
#define RUNS		3

/* Tables grow by doubling, so the cost of a word swings. If it grew, it would be ten times. */
#define MOST_SPREAD	1.5

static const uint64_t sizes[] = { 100000, 200000, 400000, 700000, MOST_WORDS };

struct sample {
	uint64_t words;
	uint64_t body_ended;
	struct {
		uint64_t body, all;
	} times[RUNS];
};

struct range {
	double least, most;
};

static void write_file(const char *path, const char *text)
{
	const int fd = open(path, O_WRONLY | O_CLOEXEC);

	if (fd < 0 || write(fd, text, strlen(text)) < 0)
		die("cannot write to %s: %m", path);
	close(fd);
}

static uint64_t read_number(const char *path)
{
	const int fd = open(path, O_RDONLY | O_CLOEXEC);
	char text[32] = "";

	if (fd < 0 || read(fd, text, sizeof(text) - 1) < 0)
		die("cannot read %s: %m", path);
	close(fd);
	return strtoull(text, NULL, 10);
}

static int increment_all(struct txm_tx *tx, void *arg)
{
	const uint64_t *words = txm_root(txm_region_of(tx));
	struct sample *sample = arg;
	uint64_t i;

	for (i = 0; i < sample->words; i++)
		txm_store64(tx, &words[i], txm_load64(tx, &words[i]) + 1);
	sample->body_ended = now_ns();
	return 0;
}

static void run_transaction(struct txm_region *region, struct sample *sample, size_t run)
{
	const uint64_t *last = (const uint64_t *)txm_root(region) + sample->words - 1;
	const uint64_t before = *last, began = now_ns();
	const int error = txm_atomically(region, increment_all, sample);

	sample->times[run].all = now_ns() - began;
	sample->times[run].body = sample->body_ended - began;
	if (error || *last != before + 1)
		die("the transaction did not commit: %s", txm_strerror(error));
}

/* Returns the peak of memory. */
static uint64_t measure(struct txm_region *region, struct sample *sample)
{
	uint64_t peak;
	int status;
	pid_t pid;

	if (mkdir(CGROUP, 0755))
		die("cannot make %s: %m", CGROUP);
	pid = fork();
	if (!pid) {
		write_file(CGROUP "/cgroup.procs", "0");
		for (size_t run = 0; run < RUNS; run++)
			run_transaction(region, sample, run);
		_exit(0);
	}
	if (pid < 0 || waitpid(pid, &status, 0) != pid)
		status = -1;
	peak = read_number(CGROUP "/memory.peak");
	rmdir(CGROUP);
	if (status)
		die("the run of %" PRIu64 " words failed", sample->words);
	return peak;
}

static double note(struct range *range, uint64_t total, uint64_t words)
{
	const double each = (double)total / (double)words;

	if (range->least == 0 || each < range->least)
		range->least = each;
	if (each > range->most)
		range->most = each;
	return each;
}

static bool judge(const char *what, const struct range *range)
{
	const double spread = range->most / range->least;

	printf("%s a word varies by a factor of %.2f: %s\n", what, spread,
	       spread <= MOST_SPREAD ? "linear" : "NOT LINEAR");
	return spread <= MOST_SPREAD;
}

void measure_linear(void)
{
	struct sample *sample = shared_memory(sizeof(*sample));
	struct range time[RUNS] = {}, memory = {};
	struct txm_region *region;
	bool linear;
	size_t i;

	must(txm_open(NULL, O_RDWR, TXM_CONFIG(.root_size = MOST_WORDS * sizeof(uint64_t)),
		      &region), "make a region");
	write_file(CGROUPS "/cgroup.subtree_control", "+memory");

	printf("%9s %9s %10s %14s %7s %7s %9s %11s\n", "words", "body ms", "commit ms",
	       "ns/word: first", "second", "third", "peak MiB", "bytes/word");
	for (i = 0; i < ARRAY_SIZE(sizes); i++) {
		uint64_t peak;

		(void)fflush(stdout);
		sample->words = sizes[i];
		peak = measure(region, sample);
		printf("%9" PRIu64 " %9.1f %10.1f %14.0f %7.0f %7.0f %9.1f %11.1f\n", sizes[i],
		       (double)sample->times[1].body / 1e6,
		       (double)(sample->times[1].all - sample->times[1].body) / 1e6,
		       note(&time[0], sample->times[0].all, sizes[i]),
		       note(&time[1], sample->times[1].all, sizes[i]),
		       note(&time[2], sample->times[2].all, sizes[i]),
		       (double)peak / (1 << 20), note(&memory, peak, sizes[i]));
	}
	linear = judge("The first time", &time[0]);
	linear &= judge("The second time", &time[1]);
	linear &= judge("The third time", &time[2]);
	verify(judge("Memory", &memory) && linear, "a cost is not linear");
}
