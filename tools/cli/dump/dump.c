// SPDX-License-Identifier: MIT
/* txmem dump, restore and verify. */
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "../../../lib/run/stream.h"
#include "../regions/region.h"
#include "dump.h"
#include "fit.h"
#include "outfile.h"
#include "owner.h"
#include "replace.h"

_Static_assert(TXM_MAX_PIECE <= DUMP_MAX_EXTENT, "a piece must fit an extent");

static struct dump dump;
static bool seal, replace;
static struct owner given_owner = { DUMP_NO_ID, DUMP_NO_ID };

static const struct cli_option dump_options[] = {
	{ "seal", 0, NULL, "let it take no more commits, so that the dump has all", parse_switch,
	  .to = &seal },
	{}
};

static const struct cli_option restore_options[] = {
	{ "owner", 0, "USER[:GROUP]", "who gets it (those in the dump)", parse_owner,
	  .to = &given_owner },
	{ "replace", 0, NULL, "take the place of a region, and tell its users", parse_switch,
	  .to = &replace, .since = 1 },
	{}
};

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

static void describe_owner(json_t *object, const char *key, const char *id_key,
			   const struct dump_owner *owner)
{
	if (owner->id == DUMP_NO_ID)
		return;
	set_number(object, id_key, owner->id);
	if (*owner->name)
		set_text(object, key, owner->name);
	else
		json_object_set_new(object, key, json_sprintf("%u", owner->id));
}

static json_t *describe_dump(const char *file)
{
	const time_t seconds = (time_t)dump.time;
	json_t *object = json_object();
	char text[64] = "";
	struct tm tm;

	set_text(object, "file", file);
	set_number(object, "version", dump.version);
	if (gmtime_r(&seconds, &tm))
		strftime(text, sizeof(text), "%FT%TZ", &tm);
	set_text(object, "time", *text ? text : NULL);
	set_number(object, "bytes", dump.bytes);
	set_number(object, "data_bytes", dump.data_bytes);
	describe_owner(object, "owner", "uid", &dump.user);
	describe_owner(object, "group", "gid", &dump.group);
	json_object_set_new(object, "kept", json_boolean(dump.kept));
	json_object_update_new(object, describe_config(&dump.config));
	return object;
}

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

static int take_settings(struct txm_region *region)
{
	struct stat st;

	if (fstat(txm_fd(region), &st))
		return -errno;
	dump.time = time(NULL);
	dump.kept = st.st_mode & S_ISVTX;
	record_owner(&dump, (struct owner){ st.st_uid, st.st_gid });
	dump.config.struct_size = sizeof(dump.config);
	return txm_get_config(region, &dump.config);
}

static int into_dump(void *file, uint64_t offset, const void *data, size_t length)
{
	if (dump_write_extent(&dump, offset, data, length))
		fail("cannot write %s: %m", (const char *)file);
	return 0;
}

static int run_dump(char **operands)
{
	char *name = operands[0], *file = operands[1];
	struct txm_region *region = open_to_copy(name);
	json_t *result;
	int err;

	/* The region's mode is no guide: its group or its directory may be what guards it. */
	dump.stream = outfile_open(file, 0600);
	if (isatty(fileno(dump.stream)))
		fail("will not write a dump to a terminal");
	seal_for_dump(region, name, TXMEM_SEAL_UNTIL_CLOSE);
	err = take_settings(region);
	if (!err && dump_write_header(&dump))
		fail("cannot write %s: %m", file);
	err = err ?: txm_stream(region, into_dump, file);
	if (err)
		return copy_error(name, err);
	if (dump_write_end(&dump))
		fail("cannot write %s: %m", file);
	outfile_commit();
	seal_for_dump(region, name, 0);
	txm_close(region);

	result = describe_dump(file);
	if (want_json)
		print_json(strcmp(file, "-") != 0 ? stdout : stderr, result);
	json_decref(result);
	return EXIT_SUCCESS;
}

static void open_dump(const char *file)
{
	dump.stream = strcmp(file, "-") != 0 ? fopen(file, "re") : stdin;
	if (!dump.stream)
		fail("cannot read %s: %m", file);
	if (isatty(fileno(dump.stream)))
		fail("will not read a dump from a terminal");
	if (dump_read_header(&dump))
		fail("%s: %s", file, dump.error);
}

static bool next_extent(const char *file)
{
	int more = dump_read_extent(&dump);

	if (more < 0)
		fail("%s: %s", file, dump.error);
	return more;
}

static int write_extent(struct txm_tx *tx, void *root)
{
	txm_write(tx, (const char *)root + dump.offset, dump.data, dump.length);
	return 0;
}

static void apply_options(struct txm_config *config)
{
	config->max_size = requested.max_size ?: config->max_size;
	config->units = requested.units ?: config->units;
	config->stripe = requested.stripe ?: config->stripe;
	config->history = history_requested ? requested.history : config->history;
	config->mode = requested.mode ?: config->mode;
}

static int fill(struct txm_region *region, const char *file)
{
	bool more = true;
	int err = 0;

	while (!err && more) {
		more = next_extent(file);
		if (requested.max_size && dump.config.size > requested.max_size)
			fail_usage("max-size is less than the size, %" PRIu64 " bytes",
				   dump.config.size);
		if (dump.config.size > txm_size(region))
			err = txm_grow(region, dump.config.size);
		if (!err && more)
			err = txm_run(region, TXM_OPTIONS(.label = "txmem restore"), write_extent,
				      (void *)txm_root(region));
	}
	return err;
}

/* A module that lacks the setting must not keep the data from coming back. */
static int restore_growth(struct txm_region *region, const char *name)
{
	int err;

	if (dump.config.growth != TXM_GROWTH_AUTO || requested.growth)
		return 0;
	err = txm_tune(region, TXM_CONFIG(.growth = TXM_GROWTH_AUTO));
	if (err != -EOPNOTSUPP)
		return err;
	complain("%s: the loaded txmem module cannot let it grow by itself", name);
	return 0;
}

static int run_restore(char **operands)
{
	const char *file = operands[0], *name = operands[1];
	struct replacement old;
	struct txm_config config;
	struct txm_region *region;
	struct owner owner;
	json_t *result;
	bool taken;
	int err;

	open_dump(file);
	owner = find_owner(&dump, given_owner);
	taken = name_is_taken(&old, name, replace);
	if (taken && !replace)
		fail("%s: it already exists; --replace takes its place, and tells its users", name);
	if (taken)
		replace_prepare(&old, requested.engine);
	config = dump.config;
	config.growth = 0;
	fit_to_engine(&config, taken ? old.new_engine : engine_for(name, requested.engine), name);
	apply_options(&config);
	/* What an old dump does not say stays as it was. */
	if (taken && dump.version < 3) {
		if (old.is_anothers && owner.uid == DUMP_NO_ID)
			fail("%s: its owner is another user, who would get the data: %s", name,
			     "give --owner");
		owner.uid = owner.uid == DUMP_NO_ID ? old.st.st_uid : owner.uid;
		owner.gid = owner.gid == DUMP_NO_ID ? old.st.st_gid : owner.gid;
		dump.kept = old.st.st_mode & S_ISVTX;
	}

	region = draft_region(taken ? old.draft : name, &config);
	if (fchmod(txm_fd(region), config.mode | (dump.kept ? S_ISVTX : 0)))
		return region_error(name, -errno);
	give_owner(txm_fd(region), name, owner, given_owner);
	err = fill(region, file) ?: restore_growth(region, name) ?: txm_tune(region, &requested);
	if (err)
		return region_error(name, err);
	if (!taken)
		return finish(publish_region(region, name));
	replace_with(&old, region);
	result = describe_region(name, NULL, region);
	txm_close(region);
	return finish(result);
}

static int run_verify(char **operands)
{
	json_t *result;

	open_dump(*operands);
	while (next_extent(*operands))
		;
	result = describe_dump(*operands);
	if (!want_json)
		print_fields(verify_fields, result);
	return finish(result);
}

const struct command dump_command = {
	"dump", "REGION FILE", "Save a consistent copy of a live region; FILE may be -", 2, 2,
	.options = { dump_options }, .run = run_dump,
};

const struct command restore_command = {
	"restore", "FILE REGION", "Create a region from a dump, whose settings are the defaults",
	2, 2, .options = { restore_options, layout_options, tuning_options }, .run = run_restore,
};

const struct command verify_command = {
	"verify", "FILE", "Check a dump without restoring it", 1, 1, .run = run_verify,
};
