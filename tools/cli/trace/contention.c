// SPDX-License-Identifier: MIT
/* txmem contention: recording until a command ends, the time is up or a signal comes. */
#include <signal.h>
#include <spawn.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../dump/outfile.h"
#include "../regions/region.h"
#include "tally.h"

#define POLL_NS		(20 * NS_PER_MS)
#define EXIT_CANNOT_RUN	126
#define EXIT_NOT_FOUND	127

static const char *region_name, *timeline;
static uint64_t duration_ns, buffer_size = 4 << 20, events;
static uint32_t limit = 10;

static const struct cli_option contention_options[] = {
	{ "region", 'r', "REGION", "record only this region", parse_string, .to = &region_name },
	{ "duration", 'd', "TIME", "stop after this time", parse_seconds, &duration_ns, NS_PER_MS,
	  .max = 1000000 * NS_PER_S },
	{ "timeline", 't', "FILE", "write a timeline that Perfetto opens", parse_string,
	  .to = &timeline },
	{ "rows", 'n', "N", "rows in each table, or 0 for all (10)", parse_count, &limit,
	  .max = UINT32_MAX },
	{ "buffer", 'b', "SIZE", "the trace buffer of each CPU (4M)", parse_size, &buffer_size,
	  8 << 10, .max = 1 << 30 },
	{}
};

static void consume(const struct event *event)
{
	events++;
	tally_event(event);
	if (timeline)
		timeline_event(event);
}

static uint64_t inode_of(const char *name)
{
	struct txm_region *region = open_region(name, O_RDONLY);
	struct stat st;

	if (engine_of(txm_fd(region)) == TXM_ENGINE_EMBEDDED)
		fail("%s: " TXM_NEEDS_MODULE("tracing") "; 'txmem top' has its counters", name);
	if (fstat(txm_fd(region), &st))
		exit(region_error(name, -errno));
	txm_close(region);
	tally_region(st.st_ino);
	return st.st_ino;
}

static pid_t start_command(char **argv, const sigset_t *mask)
{
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;
	pid_t pid;
	int err;

	posix_spawn_file_actions_init(&actions);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setsigmask(&attributes, mask);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
	/* The standard output is to hold JSON alone. */
	if (want_json)
		posix_spawn_file_actions_adddup2(&actions, STDERR_FILENO, STDOUT_FILENO);
	err = posix_spawnp(&pid, *argv, &actions, &attributes, argv, environ);
	posix_spawn_file_actions_destroy(&actions);
	posix_spawnattr_destroy(&attributes);
	if (!err)
		return pid;
	complain("cannot run %s: %s", *argv, strerror(err));
	exit(err == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN);
}

/*
 * Returns the exit status. The first request to stop goes to the command, whose
 * end is awaited; at the second, it is left to itself.
 */
static int follow(pid_t child, const sigset_t *signals, uint64_t deadline)
{
	bool asked = false, expired = false;
	siginfo_t info;
	int status;

	for (;;) {
		const struct timespec pause = { .tv_nsec = record_drain(consume) ? 0 : POLL_NS };
		int signo;

		tally_settle();
		signo = sigtimedwait(signals, &info, &pause);
		if (child && waitpid(child, &status, WNOHANG) == child) {
			if (WIFEXITED(status))
				return WEXITSTATUS(status);
			return expired && WTERMSIG(status) == SIGTERM ? 0 : 128 + WTERMSIG(status);
		}
		if (signo < 0 || signo == SIGCHLD || signo == SIGPIPE) {
			if (asked || txm_deadline(0) < deadline)
				continue;
			expired = true;
			signo = SIGTERM;
		}
		if (!child)
			return EXIT_SUCCESS;
		if (asked)
			return 128 + signo;
		asked = true;
		/* What the terminal sent has reached the command too. */
		if (expired || info.si_code != SI_KERNEL)
			kill(child, signo);
	}
}

/* They are taken between two drains, so that every way out removes the instance. */
static void hold_signals(sigset_t *signals, sigset_t *before)
{
	static const int stoppers[] = { SIGINT, SIGTERM, SIGHUP, SIGQUIT };
	struct sigaction action;
	size_t i;

	/* If it were ignored, the command's status would be lost. */
	signal(SIGCHLD, SIG_DFL);
	sigemptyset(signals);
	sigaddset(signals, SIGCHLD);
	sigaddset(signals, SIGPIPE);
	for (i = 0; i < ARRAY_SIZE(stoppers); i++) {
		sigaction(stoppers[i], NULL, &action);
		if (stoppers[i] != SIGHUP || action.sa_handler != SIG_IGN)
			sigaddset(signals, stoppers[i]);
	}
	sigprocmask(SIG_BLOCK, signals, before);
}

static int contention(char **operands)
{
	const uint64_t region = region_name ? inode_of(region_name) : 0;
	uint64_t start, elapsed, lost;
	sigset_t signals, before;
	struct txm_site site;
	json_t *report;
	int status;

	if (timeline && !strcmp(timeline, "-"))
		fail_usage("the timeline needs a file: the report takes the standard output");
	if (txm_locate(&site, NULL, TXM_ENGINE_MODULE) == -ENODEV)
		fail("only the txmem module offers tracing, %s; %s",
		     "and 'txmem top' has the counters of embedded regions", txm_strerror(-ENODEV));
	if (timeline)
		timeline_start(outfile_open(timeline, 0666));
	hold_signals(&signals, &before);
	record_start(region, buffer_size);
	if (!*operands && !duration_ns)
		complain("recording; press Ctrl-C for the report");

	start = txm_deadline(0);
	status = follow(*operands ? start_command(operands, &before) : 0, &signals,
			duration_ns ? start + duration_ns : UINT64_MAX);
	record_stop();
	elapsed = txm_deadline(0) - start;
	while (record_drain(consume))
		;
	tally_finish();
	lost = record_close();

	report = report_build(elapsed, events, lost, limit ?: SIZE_MAX);
	if (!want_json)
		report_print(report);
	finish(report);
	if (timeline) {
		/* This can take a while, so show the report, and let Ctrl-C work again. */
		fflush(stdout);
		sigaddset(&before, SIGPIPE);
		sigprocmask(SIG_SETMASK, &before, NULL);
		timeline_end(lost);
		outfile_commit();
	}
	return status;
}

const struct command contention_command = {
	"contention", "[-- COMMAND [ARG...]]", "Record who aborts and delays whom, and where",
	0, ANY_NUMBER, .runs_command = true, .options = { contention_options }, .run = contention,
};
