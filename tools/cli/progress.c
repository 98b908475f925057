// SPDX-License-Identifier: MIT
#include <time.h>
#include <unistd.h>

#include "output.h"
#include "progress.h"

#define FIRST_NS	(500 * NS_PER_MS)
#define EVERY_NS	(200 * NS_PER_MS)

static uint64_t due;
static int width;	/* of what is on the terminal */

static uint64_t coarse_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	return (uint64_t)now.tv_sec * NS_PER_S + (uint64_t)now.tv_nsec;
}

/* A job in the background would write over the shell's prompt. */
static bool is_watched(void)
{
	const pid_t foreground = tcgetpgrp(STDERR_FILENO);

	return isatty(STDERR_FILENO) && (foreground <= 0 || foreground == getpgrp());
}

void show_progress(const char *doing, uint64_t bytes, uint64_t total)
{
	char done[NUMBER_SIZE], all[NUMBER_SIZE], *line;
	const uint64_t now = coarse_now();

	if (!due) {
		due = now + FIRST_NS;
		atexit(end_progress);
	}
	if (now < due)
		return;
	due = now + EVERY_NS;
	if (!is_watched())
		return;
	format_number(done, bytes, AS_SIZE);
	if (total && bytes <= total)
		line = printed("%s: %s of %s (%u%%)", doing, done,
			       format_number(all, total, AS_SIZE),
			       (unsigned int)(100.0 * (double)bytes / (double)total));
	else
		line = printed("%s: %s", doing, done);
	width = MAX(width, (int)strlen(line));
	fprintf(stderr, "\r%-*s", width, line);
	free(line);
}

void end_progress(void)
{
	if (width)
		fprintf(stderr, "\r%*s\r", width, "");
	width = 0;
}
