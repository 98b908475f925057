// SPDX-License-Identifier: MIT
/* txmem dump. */
#include <unistd.h>

#include "../../../lib/run/stream.h"
#include "../progress.h"
#include "../regions/region.h"
#include "dump.h"
#include "outfile.h"
#include "owner.h"
#include "source.h"

static struct txm_dump dump;
static bool seal;

static const struct cli_option dump_options[] = {
	{ "seal", 0, NULL, "let it take no more commits, so that the dump has all", parse_switch,
	  .to = &seal },
	{}
};

struct txm_region *open_to_copy(const char *name)
{
	struct txm_region *region;

	/* Only a writer may pause other writers, but a reader has history, and may be lucky. */
	return try_region(name, O_RDWR, &region) ? open_region(name, O_RDONLY) : region;
}

int copy_error(const char *name, int err)
{
	if (err == -EBUSY)
		complain("%s: writers left no quiet instant, and outran the history; %s %s", name,
			 "to pause them takes a long enough --turnaround, and write permission",
			 "or, with the module, --readers contend");
	else if (err == -ENOSPC)
		complain("%s: %s; point TMPDIR to a disk with room", name,
			 "too little memory, and no room for a temporary file");
	else if (err == -ENOMEM)
		complain("%s: too little memory, in the machine or the cgroup", name);
	else
		return region_error(name, err);
	return EXIT_FAILURE;
}

int seal_error(const char *name, int err)
{
	if (err == -EOPNOTSUPP)
		complain("%s: the loaded txmem module cannot seal a region: %s", name,
			 "load the new module, or stop the writers and do without");
	else if (err == -EBUSY)
		complain("%s: another dump, save or restore has sealed it, and is still running",
			 name);
	else if (err == -EPERM)
		complain("%s: permission denied: only its owner may seal or replace it", name);
	else
		return region_error(name, err);
	return EXIT_FAILURE;
}

static void seal_for_dump(struct txm_region *region, const char *name, uint32_t flags)
{
	const int err = seal ? seal_region(txm_fd(region), TXMEM_STATUS_SEALED, flags) : 0;

	if (err)
		exit(seal_error(name, err));
}

static void note_progress(uint64_t done)
{
	show_progress("dumping", done, dump.config.size);
}

static int run_dump(char **operands)
{
	char *name = operands[0], *file = operands[1];
	struct txm_region *region = open_to_copy(name);
	struct txm_instant instant;
	bool is_pruned = true;
	json_t *result;
	int err;

	/* The region's mode is no guide: its group or its directory may be what guards it. */
	txm_dump_init(&dump, fileno(outfile_open(file, 0600)));
	if (isatty(dump.fd))
		fail("will not write a dump to a terminal");
	seal_for_dump(region, name, TXMEM_SEAL_UNTIL_CLOSE);
	dump.progress = note_progress;
	err = txm_dump_describe(&dump, region);
	name_owner(&dump);
	err = err ?: txm_dump_region(&dump, region, &instant, &is_pruned);
	if (dump.err)
		fail("cannot write %s: %s", file, strerror(-dump.err));
	if (err)
		return copy_error(name, err);
	outfile_commit();
	seal_for_dump(region, name, 0);
	txm_close(region);
	if (!is_pruned)
		complain("%s: dumped with its free space, which may have deleted data: %s", name,
			 "checking the heap needs a quieter time, or room in $TMPDIR");

	end_progress();
	result = describe_dump(&dump, file);
	if (want_json)
		print_json(strcmp(file, "-") != 0 ? stdout : stderr, result);
	json_decref(result);
	return EXIT_SUCCESS;
}

const struct command dump_command = {
	"dump", "REGION FILE", "Save a consistent copy of a live region; FILE may be -", 2, 2,
	.options = { dump_options }, .run = run_dump,
};
