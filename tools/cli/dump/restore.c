// SPDX-License-Identifier: MIT
/* txmem restore. */
#include <sys/stat.h>

#include "../regions/journal.h"
#include "dump.h"
#include "owner.h"
#include "replace.h"
#include "source.h"

uint64_t restore_limit;
static struct txm_dump *dump;
static bool replace;
static struct owner given_owner = { DUMP_NO_ID, DUMP_NO_ID };

static const struct cli_option restore_options[] = {
	{ "owner", 0, "USER[:GROUP]", "who gets it (those in the dump)", parse_owner,
	  .to = &given_owner },
	{ "replace", 0, NULL, "take the place of a region, and tell its users", parse_switch,
	  .to = &replace, .since = 1 },
	{}
};

/* An option takes the setting's place anyway, or is an error. */
static void tell_of_drop(bool is_dropped, uint32_t option, const char *name, const char *what)
{
	if (is_dropped && !option)
		complain("%s: the dump's %s dropped, as only the txmem module offers that", name,
			 what);
}

static void fit_to_engine(struct txm_config *config, uint32_t engine, const char *name)
{
	const unsigned int dropped = txm_dump_fit(config, engine);

	tell_of_drop(dropped & DUMP_DROPS_UNITS, requested.units, name, "several units are");
	tell_of_drop(dropped & DUMP_DROPS_POLICY, requested.policy, name, "policy polka is");
	tell_of_drop(dropped & DUMP_DROPS_DISPATCH, requested.dispatch, name,
		     "dispatch by workers is");
	tell_of_drop(dropped & DUMP_DROPS_READERS, requested.readers, name,
		     "readers that contend are");
}

static void apply_options(struct txm_config *config)
{
	config->max_size = requested.max_size ?: config->max_size;
	config->units = requested.units ?: config->units;
	config->stripe = requested.stripe ?: config->stripe;
	config->history = history_requested ? requested.history : config->history;
	config->mode = requested.mode ?: config->mode;
}

static void check_max_size(void)
{
	if (requested.max_size && dump->config.size > requested.max_size)
		fail_usage("max-size is less than the size, %" PRIu64 " bytes", dump->config.size);
}

static int fill(struct txm_region *region, const char *file)
{
	const int err = txm_dump_fill(dump, region);

	if (dump->err)
		fail_source(dump, file);
	check_max_size();
	return err;
}

/* A module that lacks the setting must not keep the data from coming back. */
static int restore_growth(struct txm_region *region, const char *name)
{
	int err;

	if (dump->config.growth != TXM_GROWTH_AUTO || requested.growth)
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

	dump = open_source(file, "restoring");
	dump->limit = restore_limit;
	owner = find_owner(dump, given_owner);
	taken = name_is_taken(&old, name, replace);
	if (taken && !replace)
		fail("%s: it already exists; --replace takes its place, and tells its users", name);
	if (taken)
		replace_prepare(&old, requested.engine);
	else
		check_new_journal(name, dump->config.flags);
	config = dump->config;
	config.growth = 0;
	fit_to_engine(&config, taken ? old.new_engine : engine_for(name, requested.engine), name);
	apply_options(&config);
	/* What an old dump does not say stays as it was. */
	if (taken && dump->version < 3) {
		if (old.is_anothers && owner.uid == DUMP_NO_ID)
			fail("%s: its owner is another user, who would get the data: %s", name,
			     "give --owner");
		owner.uid = owner.uid == DUMP_NO_ID ? old.st.st_uid : owner.uid;
		owner.gid = owner.gid == DUMP_NO_ID ? old.st.st_gid : owner.gid;
		dump->kept = old.st.st_mode & S_ISVTX;
	}

	region = draft_region(taken ? old.draft : name, &config);
	if (fchmod(txm_fd(region), config.mode | (dump->kept ? S_ISVTX : 0)))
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

const struct command restore_command = {
	"restore", "FILE REGION", "Create a region from a dump, whose settings are the defaults",
	2, 2, .options = { restore_options, journal_options, layout_options, tuning_options },
	.run = run_restore,
};
