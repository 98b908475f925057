// SPDX-License-Identifier: MIT
/* txmem verify and salvage. */
#include <sys/stat.h>

#include "../progress.h"
#include "source.h"

static const struct column verify_fields[] = {
	{ "file", "file", AS_TEXT },
	{ "version", "version", AS_COUNT },
	{ "engine", "engine", AS_TEXT },
	{ "time", "time", AS_TEXT },
	{ "size", "size", AS_SIZE },
	{ "data", "data_bytes", AS_SIZE },
	{ "history-setting", "history_setting", AS_SIZE },
	{ "owner", "owner", AS_TEXT },
	{ "group", "group", AS_TEXT },
	{ "mode", "mode", AS_TEXT },
	{ "kept", "kept", AS_TEXT },
	{}
};

static const struct column journal_fields[] = {
	{ "journal-of", "journal_of", AS_TEXT },
	{ "frames", "frames", AS_COUNT },
	{ "torn", "torn", AS_TEXT },
	{}
};

static int show(const struct txm_dump *dump, const char *file)
{
	json_t *result = describe_dump(dump, file);

	end_progress();
	if (!want_json)
		print_fields(verify_fields, result);
	if (!want_json && dump->origin.salt)
		print_fields(journal_fields, result);
	return finish(result);
}

static int run_verify(char **operands)
{
	struct txm_dump *dump = open_source(*operands, "verifying");

	while (txm_dump_read_extent(dump) > 0)
		;
	if (dump->err)
		fail_source(dump, *operands);
	return show(dump, *operands);
}

static bool is_same_file(const char *a, const char *b)
{
	struct stat first, second;

	return !stat(a, &first) && !stat(b, &second) && first.st_dev == second.st_dev &&
	       first.st_ino == second.st_ino;
}

static int run_salvage(char **operands)
{
	const char *file = operands[0], *to = operands[1];
	struct txm_dump *dump;

	if (!strcmp(file, "-") || !strcmp(to, "-"))
		fail_usage("salvage needs two files, and no pipe");
	if (is_same_file(file, to))
		fail("%s: salvage needs a new file, so that nothing is lost", to);
	dump = open_source(file, "reading");
	if (!dump->origin.salt)
		fail("%s: it is a dump, and no journal: only all of it is a state", file);
	while (txm_dump_read_extent(dump) > 0)
		;
	if (!dump->whole_bytes)
		fail("%s: %s; it has no whole state before that, so restore a backup", file,
		     dump->error);
	if (dump->err)
		complain("%s: %s; the commits from there on are left out", file, dump->error);
	copy_start(file, dump->whole_bytes, to);
	return show(dump, to);
}

const struct command verify_command = {
	"verify", "FILE", "Check a dump or a journal without restoring it", 1, 1, .run = run_verify,
};

const struct command salvage_command = {
	"salvage", "JOURNAL FILE", "Copy what comes before a journal's damage into a new file",
	2, 2, .run = run_salvage,
};
