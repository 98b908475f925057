// SPDX-License-Identifier: MIT
/* Opening and describing regions. */
#include <pwd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "journal.h"

const char *const policy_names[] = {
	[TXM_POLICY_TAGS] = "tags", [TXM_POLICY_POLKA] = "polka",
	[TXM_POLICY_BACKOFF] = "backoff", NULL
};

const char *const dispatch_names[] = {
	[TXM_DISPATCH_AUTO] = "auto", [TXM_DISPATCH_WORKERS] = "workers", NULL
};

const char *const readers_names[] = {
	[TXM_READERS_YIELD] = "yield", [TXM_READERS_CONTEND] = "contend", NULL
};

const char *const growth_names[] = {
	[TXM_GROWTH_MANUAL] = "manual", [TXM_GROWTH_AUTO] = "auto", NULL
};

const char *const engine_names[] = {
	[TXM_ENGINE_MODULE] = "module", [TXM_ENGINE_EMBEDDED] = "embedded", NULL
};

static const char *reason_of(const char *name, int err)
{
	if (txm_is_explained(err))
		return txm_strerror(err);
	if (err == -ENOENT)
		return "no such region";
	if (err == -ENOMEDIUM && is_elsewhere(name))
		return "not on a txmem filesystem";
	if (err == -EPERM)
		return "permission denied";
	return err == -EEXIST ? "it already exists" : txm_strerror(err);
}

int region_error(const char *name, int err)
{
	if (!*name)
		complain("a region's name cannot be empty");
	else if (err == -ENOMEDIUM && is_elsewhere(name) && txm_is_explained(err))
		complain("%s: not on a txmem filesystem, and %s", name, txm_strerror(err));
	else
		complain("%s: %s", name, reason_of(name, err));
	return EXIT_FAILURE;
}

/* A script that expects the module's region must not get a stranger's file unawares. */
static char *reach(const char *name)
{
	char *path = path_for_root(name);
	struct txm_site site;
	static bool said;

	if (path && !said && (txm_locate(&site, name, 0) || site.engine)) {
		complain("%s: the module has no such region, so this is another user's %s", name,
			 path);
		said = true;
	}
	return path;
}

int try_region(const char *name, int oflag, struct txm_region **region)
{
	char *path = reach(name);
	const int err = txm_open(path ?: name, oflag, NULL, region);

	free(path);
	return err;
}

int unlink_region(const char *name)
{
	char *path = reach(name);
	const int err = txm_unlink(path ?: name);

	free(path);
	return err;
}

struct txm_region *open_region(const char *name, int oflag)
{
	struct txm_region *region;
	int err = try_region(name, oflag, &region);

	if (err)
		exit(region_error(name, err));
	return region;
}

int read_status(int fd, struct txmem_status *status)
{
	return txm_control_fd(fd, TXM_CONTROL_STATUS, status);
}

int seal_region(int fd, uint32_t state, uint32_t flags)
{
	return txm_control_fd(fd, TXM_CONTROL_SEAL, &(struct txmem_seal_args){ state, flags });
}

int check_seals(int fd)
{
	struct txmem_features features = {};
	const int err = txm_control_fd(fd, TXM_CONTROL_FEATURES, &features);

	return err ?: features.features & TXMEM_FEATURE_SEAL ? 0 : -EOPNOTSUPP;
}

const char *inode_key(uint64_t inode)
{
	static char key[NUMBER_SIZE];

	return format_number(key, inode, AS_COUNT);
}

void set_owner(json_t *object, const struct stat *st)
{
	const struct passwd *owner = getpwuid(st->st_uid);

	set_number(object, "uid", st->st_uid);
	set_number(object, "gid", st->st_gid);
	if (owner)
		set_text(object, "owner", owner->pw_name);
	else
		json_object_set_new(object, "owner", json_sprintf("%u", st->st_uid));
}

/* A newer module or dump may know more choices. */
static void set_choice(json_t *object, const char *key, const char *const *names, uint32_t value)
{
	uint32_t i;

	for (i = 1; names[i] && i != value; i++)
		;
	set_text(object, key, names[i]);
}

static void set_mode(json_t *object, unsigned int mode)
{
	json_object_set_new(object, "mode", json_sprintf("%04o", mode & 0777));
}

/* What was asked for. The counter "history" is what the region got. */
static void set_history(json_t *object, uint64_t history)
{
	if (history && history != TXM_HISTORY_NONE)
		set_number(object, "history_setting", history);
	else
		set_text(object, "history_setting", history ? "none" : "default");
}

json_t *describe_config(const struct txm_config *config)
{
	json_t *object = json_object();

	set_choice(object, "engine", engine_names, config->engine);
	set_mode(object, config->mode);
	set_number(object, "size", config->size);
	set_number(object, "max_size", config->max_size);
	set_number(object, "root_size", config->root_size);
	set_number(object, "base", config->base);
	json_object_set_new(object, "weak", json_boolean(config->flags & TXM_WEAK));
	set_number(object, "units", config->units);
	set_number(object, "stripe", config->stripe);
	set_history(object, config->history);
	set_choice(object, "policy", policy_names, config->policy);
	set_choice(object, "dispatch", dispatch_names, config->dispatch);
	set_number(object, "visible_after",
		   config->visible_after == TXM_VISIBLE_AT_ONCE ? 0 : config->visible_after);
	set_number(object, "lease_us", config->lease_us);
	set_number(object, "turnaround_us", config->turnaround_us);
	set_choice(object, "readers", readers_names, config->readers);
	set_choice(object, "growth", growth_names, config->growth ?: TXM_GROWTH_MANUAL);
	return object;
}

#define COUNTER(field)	set_number(object, #field, stats.field)

static void add_counters(json_t *object, const char *name, int fd)
{
	struct txmem_stats stats = {};
	const int err = txm_control_fd(fd, TXM_CONTROL_STATS, &stats);

	if (err)
		exit(region_error(name, err));
	COUNTER(memory);
	COUNTER(history);
	COUNTER(issued);
	COUNTER(retired);
	COUNTER(commits);
	COUNTER(aborts);
	COUNTER(read_aborts);
	COUNTER(laps);
	COUNTER(validations);
	COUNTER(waits);
	COUNTER(wait_ns);
	COUNTER(attempts);
	COUNTER(preemptions);
	COUNTER(claims);
	COUNTER(lapses);
	COUNTER(wakeups);
	COUNTER(turns);
	COUNTER(turn_lapses);
	COUNTER(contenders);
	COUNTER(contexts);
	COUNTER(watchers);
	COUNTER(rings);
}

static json_t *describe_units(int fd)
{
	struct txmem_unit_stats stats = {};
	json_t *units = json_array();

	for (; !txm_control_fd(fd, TXM_CONTROL_UNIT_STATS, &stats); stats.unit++) {
		json_t *object = json_object();

		COUNTER(unit);
		COUNTER(node);
		COUNTER(commits);
		COUNTER(aborts);
		COUNTER(waits);
		COUNTER(speculations);
		COUNTER(hazards);
		COUNTER(worker_steps);
		COUNTER(rescue_steps);
		COUNTER(adds);
		COUNTER(recorded);
		json_array_append_new(units, object);
	}
	return units;
}

json_t *describe_activity(const char *name, const char *path, struct txm_region *region)
{
	struct txm_config config = { .struct_size = sizeof(config) };
	json_t *object = json_object();
	struct txmem_status status;
	uint32_t engine;
	struct stat st;

	set_text(object, "name", name);
	if (region ? fstat(txm_fd(region), &st) : stat(path, &st))
		return object;
	engine = region ? engine_of(txm_fd(region)) : engine_at(path);
	set_number(object, "region", st.st_ino);
	set_text(object, "engine", engine_names[engine]);
	set_owner(object, &st);
	set_mode(object, st.st_mode);
	if (engine == TXM_ENGINE_MODULE)
		set_number(object, "size", st.st_size);
	json_object_set_new(object, "kept", json_boolean(st.st_mode & S_ISVTX));
	if (!region || txm_get_config(region, &config) || read_status(txm_fd(region), &status))
		return object;

	json_object_set_new(object, "sealed", json_boolean(status.flags & TXMEM_STATUS_SEALED));
	json_object_set_new(object, "replaced", json_boolean(status.flags & TXMEM_STATUS_REPLACED));
	json_object_update_new(object, describe_config(&config));
	add_counters(object, name, txm_fd(region));
	json_object_set_new(object, "per_unit", describe_units(txm_fd(region)));
	return object;
}

json_t *describe_region(const char *name, const char *path, struct txm_region *region)
{
	json_t *object = describe_activity(name, path, region);
	struct txm_heap_space heap;

	/* A program may keep other data where the heap would be. */
	if (region && !txm_heap_usage(region, &heap)) {
		set_number(object, "heap_size", heap.size);
		set_number(object, "heap_used", heap.used);
		set_number(object, "heap_free", heap.free);
	}
	if (region)
		describe_journal(object, region);
	return object;
}

json_t *describe_cache(const char *name, const struct txm_cache_counts *counts)
{
	json_t *object = json_object();

	set_text(object, "name", name);
	set_number(object, "budget", counts->budget);
	set_number(object, "entries", counts->entries);
	set_number(object, "bytes", counts->bytes);
	set_number(object, "hits", counts->hits);
	set_number(object, "misses", counts->misses);
	set_number(object, "evictions", counts->evictions);
	set_number(object, "expirations", counts->expirations);
	return object;
}
