// SPDX-License-Identifier: MIT
/*
 * The time from the SIGKILL of the embedded engine's lock holder to the return of another
 * process's commit. The victim is stopped until it is found with a commit published and not
 * retired. The survivor is by then waiting for the lock, and is at any point of its naps.
 */
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../../lib/engine/control.h"
#include "commands.h"
#include "report.h"

#define BLOCK_WORDS	2048
#define MOST_STOPS	100000
#define MOST_WAIT_US	8000
#define TARGET_MS	10

struct root {
	uint64_t survivals;
	uint64_t block[BLOCK_WORDS] OWN_LINE;
};

/* In shared memory. */
struct scene {
	struct txm_region *region;
	const struct root *root;
	uint64_t draws;
	volatile uint64_t begun;	/* the victim's commit, whose number fills the block */
	volatile bool waiting;
	volatile uint64_t committed_ns;
};

static int fill_block(struct txm_tx *tx, void *arg)
{
	const struct scene *scene = arg;
	const uint64_t number = scene->begun;
	uint64_t block[BLOCK_WORDS];

	for (int i = 0; i < BLOCK_WORDS; i++)
		block[i] = number;
	txm_write(tx, scene->root->block, block, sizeof(block));
	return 0;
}

static __attribute__((__noreturn__)) void commit_for_good(struct scene *scene)
{
	for (;;) {
		scene->begun++;
		must(txm_atomically(scene->region, fill_block, scene), "commit");
	}
}

static int survive(struct txm_tx *tx, void *arg)
{
	txm_add64(tx, &((const struct scene *)arg)->root->survivals, 1);
	return 0;
}

static void pause_up_to(struct scene *scene, unsigned int us)
{
	usleep(scramble(scene->draws++) % us);
}

static int await_child(pid_t pid, int flags)
{
	int status;

	if (waitpid(pid, &status, flags) != pid)
		die("waitpid: %m");
	return status;
}

static pid_t stop_in_commit(struct scene *scene)
{
	const pid_t pid = fork_tied();

	if (!pid)
		commit_for_good(scene);
	for (int i = 0; i < MOST_STOPS; i++) {
		struct txmem_stats stats;

		pause_up_to(scene, 200);
		kill(pid, SIGSTOP);
		verify(WIFSTOPPED(await_child(pid, WUNTRACED)), "the victim has failed");
		stats = counters_of(scene->region);
		if (stats.issued > stats.retired)
			return pid;
		kill(pid, SIGCONT);
	}
	die("the victim is never inside its commit");
}

static pid_t start_survivor(struct scene *scene)
{
	pid_t pid;

	scene->waiting = false;
	pid = fork_tied();
	if (!pid) {
		scene->waiting = true;
		must(txm_atomically(scene->region, survive, scene), "commit after a death");
		scene->committed_ns = now_ns();
		_exit(0);
	}
	while (!scene->waiting) {
		verify(!waitpid(pid, NULL, WNOHANG), "the survivor has not waited");
		usleep(50);
	}
	return pid;
}

static void audit(const struct scene *scene, uint64_t kills)
{
	struct txmem_unit_stats unit = {};

	must(txm_control_fd(txm_fd(scene->region), TXM_CONTROL_UNIT_STATS, &unit),
	     "read the counters");
	verify(unit.rescue_steps == kills, "a kill has needed no recovery");
	verify(scene->root->survivals == kills, "a survivor's commit is lost or doubled");
	for (int i = 0; i < BLOCK_WORDS; i++)
		verify(scene->root->block[i] == scene->begun, "the victim's commit is not whole");
}

static double milliseconds_lost(struct scene *scene)
{
	const pid_t victim = stop_in_commit(scene), survivor = start_survivor(scene);
	uint64_t killed_ns;

	pause_up_to(scene, MOST_WAIT_US);
	killed_ns = now_ns();
	kill(victim, SIGKILL);
	verify(!await_child(survivor, 0), "the survivor has failed");
	await_child(victim, 0);
	verify(scene->committed_ns > killed_ns, "a commit has passed a living lock holder");
	return (double)(scene->committed_ns - killed_ns) / 1e6;
}

static void show(const char *name, double ms)
{
	print_verdict(&(struct verdict){ name, AT_MOST, TARGET_MS, ms });
}

void measure_deaths(uint64_t kills)
{
	struct scene *scene = shared_memory(sizeof(*scene));
	double *times;

	if (!is_embedded())
		die("no process holds a lock of the module's; set TXMEM_ENGINE=embedded");
	must(txm_open(NULL, O_RDWR, TXM_CONFIG(.root_size = sizeof(struct root)), &scene->region),
	     "make a region");
	scene->root = txm_root(scene->region);
	times = private_memory(kills * sizeof(*times));
	for (uint64_t i = 0; i < kills; i++) {
		times[i] = milliseconds_lost(scene);
		audit(scene, i + 1);
	}
	printf("%llu kills inside a commit of %zu KiB, which a waiting writer then finished.\n",
	       (unsigned long long)kills, sizeof(scene->root->block) >> 10);
	show("ms from a holder's death to the next commit, median",
	     median(times, (unsigned int)kills));
	show("ms from a holder's death to the next commit, worst", times[kills - 1]);
	free(times);
	txm_close(scene->region);
}
