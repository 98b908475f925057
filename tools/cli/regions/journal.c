// SPDX-License-Identifier: MIT
/* txmem sync, and what other commands do about a region's own journal. */
#include <libgen.h>
#include <signal.h>
#include <time.h>
#include <unistd.h>

#include "journal.h"

static const char *given;
static uint64_t every_ns;
static bool rewrite;

const struct cli_option journal_options[] = {
	{ "journal", 0, "FILE", "its journal, from which it comes back after a power cut",
	  parse_string, .to = &given, .since = 2 },
	{}
};

static const struct cli_option sync_options[] = {
	{ "rewrite", 0, NULL, "into a new file, which has no trace of deleted data", parse_switch,
	  .to = &rewrite },
	{ "every", 0, "TIME", "go on at this interval, until it is told to end", parse_seconds,
	  &every_ns, NS_PER_MS, .max = 86400 * NS_PER_S },
	{}
};

void check_new_journal(const char *name, uint32_t flags)
{
	struct stat st;
	char *copy;

	if (!given)
		return;
	if (flags & TXM_WEAK)
		fail("%s: a weak region cannot have a journal; keep it instead", name);
	if (!stat(given, &st) && st.st_size)
		fail("%s: %s exists: 'txmem sync --journal' brings a region back from its journal",
		     name, given);
	copy = printed("%s", given);
	if (!*given || access(dirname(copy), R_OK | W_OK))
		fail("%s: the journal %s cannot be made: %s", name, given,
		     strerror(*given ? errno : ENOENT));
	free(copy);
}

int start_new_journal(struct txm_region *region, const char *name)
{
	const int err = given ? txm_journal_start(region, given, 0) : 0;

	if (err)
		fail("%s: made, but without a journal: %s", name, txm_strerror(err));
	return 0;
}

void find_journal_to_pass_on(int fd, const char *name, char path[PATH_MAX])
{
	const int err = txm_journal_find(fd, path, PATH_MAX);
	struct stat own, st;

	if (err && err != -ENODATA && !given)
		exit(region_error(name, err));
	if (!err && given && (stat(path, &own) || stat(given, &st) || own.st_ino != st.st_ino ||
			      own.st_dev != st.st_dev))
		fail("%s: it has its journal at %s, which the new region takes over", name, path);
	if (err)
		snprintf(path, PATH_MAX, "%s", given ?: "");
}

char *journal_at(const char *path)
{
	char journal[PATH_MAX];
	struct stat st;
	int fd, err;

	if (lstat(path, &st) || !S_ISREG(st.st_mode))
		return NULL;
	fd = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
	if (fd < 0)
		return NULL;
	err = txm_journal_find(fd, journal, sizeof(journal));
	close(fd);
	return err ? NULL : printed("%s", journal);
}

void describe_journal(json_t *object, struct txm_region *region)
{
	struct txm_journal_info info;
	const int err = txm_journal_stat(region, &info);

	if (!*info.path)
		return;
	set_text(object, "journal", info.path);
	if (err || info.error)
		set_text(object, "journal_error", err ? txm_strerror(err) : strerror(-info.error));
	if (err)
		return;
	set_number(object, "journal_bytes", info.bytes);
	set_time(object, "synced", info.synced_ms / 1000);
	set_number(object, "synced_time", info.synced_ms / 1000);
}

/* A failure is said once, and ends nothing. Returns how the last sync went. */
static int go_on_syncing(struct txm_region *region, const char *name, const sigset_t *ends)
{
	const struct timespec pause = { .tv_sec = 1 };
	struct txm_journal_info info;
	int err = txm_journal_stat(region, &info), last = 0;

	err = err ?: txm_journal_start(region, info.path, (uint32_t)(every_ns / NS_PER_MS));
	while (!err && last != -EIDRM && sigtimedwait(ends, NULL, &pause) < 0) {
		txm_journal_stat(region, &info);
		if (info.error && info.error != last && info.error != -EIDRM)
			complain("%s: a sync has failed: %s", name, strerror(-info.error));
		last = info.error;
	}
	return err ?: txm_sync(region);
}

static int run_sync(char **operands)
{
	const char *name = *operands;
	struct txm_region *region;
	json_t *result;
	sigset_t ends;
	int err;

	sigemptyset(&ends);
	sigaddset(&ends, SIGINT);
	sigaddset(&ends, SIGTERM);
	sigaddset(&ends, SIGHUP);
	if (every_ns)
		sigprocmask(SIG_BLOCK, &ends, NULL);
	err = given ? txm_open(name, O_RDWR, TXM_CONFIG(.journal = given), &region) :
		      try_region(name, O_RDWR, &region);
	err = err ?: rewrite ? txm_journal_rewrite(region) : txm_sync(region);
	if (err == -ENODATA && !txm_is_explained(err))
		fail("%s: it has no journal: give --journal, or if it is kept, run 'txmem save'",
		     name);
	if (!err && every_ns)
		err = go_on_syncing(region, name, &ends);
	if (err)
		return region_error(name, err);
	result = json_object();
	set_text(result, "name", name);
	describe_journal(result, region);
	txm_close(region);
	return finish(result);
}

const struct command sync_command = {
	"sync", "REGION", "Put a region's commits on disk, or bring it back from its journal", 1, 1,
	.options = { journal_options, sync_options }, .run = run_sync,
};
