// SPDX-License-Identifier: MIT
/*
 * Workers that are killed without losing or doubling a job.
 *
 * A worker takes a job, and does the work outside any transaction, so that may take long and
 * do I/O. One commit then records the result and ends the job. If the worker dies before that,
 * the job goes back, and another does the work again.
 *
 * Usage: jobs [COUNT]
 */
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <txmem.h>

#define WORKERS		4
#define KILL_EVERY	10	/* jobs */
#define MAX_JOBS	100000
#define MAX_ATTEMPTS	1000	/* the deaths here are no job's fault */

struct task {
	struct txm_jobs_entry job;
	uint64_t number;
	uint64_t result;
};

static struct txm_region *region;
static const struct txm_jobs *jobs;
static const struct txm_map *results;

static void must(int err, const char *what)
{
	if (!err)
		return;
	fprintf(stderr, "jobs: cannot %s: %s\n", what, txm_strerror(err));
	exit(1);
}

/* A job that was doubled would fail here, with -EEXIST. */
static int finish(struct txm_tx *tx, void *arg)
{
	const struct task *t = arg;

	return txm_jobs_done(tx, jobs, &t->job) ?:
	       txm_map_insert(tx, results, &t->number, sizeof(t->number), &t->result,
			      sizeof(t->result));
}

static int await_results(struct txm_tx *tx, void *wanted)
{
	uint64_t count;
	int err = txm_map_count(tx, results, &count);

	if (!err && count < *(uint64_t *)wanted)
		txm_retry(tx);
	return err;
}

static uint64_t work(uint64_t number)
{
	return number * number;
}

static pid_t start_worker(void)
{
	const pid_t parent = getpid(), pid = fork();
	struct task task;

	must(pid < 0 ? -errno : 0, "fork");
	if (pid)
		return pid;
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() != parent)	/* it died before that */
		_exit(1);
	for (;;) {
		/* Sleeps until there is a job. */
		must(txm_jobs_take_now(region, jobs, 0, &task.number, sizeof(task.number),
				       &task.job), "take a job");
		task.result = work(task.number);
		must(txm_atomically(region, finish, &task), "record a result");
	}
}

static void kill_worker(pid_t pid)
{
	int status;

	kill(pid, SIGKILL);
	/* One that gave up by itself has said why. */
	if (waitpid(pid, &status, 0) != pid || !WIFSIGNALED(status))
		exit(1);
}

int main(int argc, char **argv)
{
	uint64_t count = 1000, number, result, right = 0, kills = 0;
	pid_t workers[WORKERS];
	char *end = "";
	int i;

	if (argc > 1)
		count = strtoull(argv[1], &end, 10);
	if (argc > 2 || *end || !count || count > MAX_JOBS) {
		fprintf(stderr, "usage: jobs [COUNT], with 1 to %d jobs\n", MAX_JOBS);
		return 2;
	}
	/* With a name and O_CREAT, other programs could put jobs too. */
	must(txm_open(NULL, O_RDWR, TXM_CONFIG(.size = 24 << 20), &region), "make a region");
	must(txm_jobs_open_now(region, "squares", O_CREAT, MAX_ATTEMPTS, &jobs) ?:
	     txm_map_open_now(region, "results", O_CREAT, &results), "make the containers");
	for (i = 0; i < WORKERS; i++)
		workers[i] = start_worker();

	for (number = 1; number <= count; number++) {
		must(txm_jobs_put_now(region, jobs, &number, sizeof(number), 0, NULL), "put a job");
		if (number % KILL_EVERY)
			continue;
		i = (int)(kills++ % WORKERS);
		kill_worker(workers[i]);
		workers[i] = start_worker();
	}
	must(txm_atomically(region, await_results, &count), "wait for the results");
	for (i = 0; i < WORKERS; i++)
		kill_worker(workers[i]);

	for (number = 1; number <= count; number++) {
		must(txm_map_get_now(region, results, &number, sizeof(number), &result,
				     sizeof(result), NULL), "find a result");
		right += result == work(number);
	}
	printf("%ju jobs, %ju workers killed, %ju right results\n", (uintmax_t)count,
	       (uintmax_t)kills, (uintmax_t)right);
	txm_close(region);
	return right != count;
}
