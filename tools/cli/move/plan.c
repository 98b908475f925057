// SPDX-License-Identifier: MIT
/* The containers that an import fills. */
#include <search.h>

#include "plan.h"
#include "scan.h"
#include "store.h"

static const char *const creatable[] = {
	NULL, "map", "tree", "ranked", "queue", "cache", "jobs", "blobs", NULL
};

static const uint32_t created_types[] = {
	0, TXM_TYPE_MAP, TXM_TYPE_TREE, TXM_TYPE_RANKED, TXM_TYPE_QUEUE, TXM_TYPE_CACHE,
	TXM_TYPE_JOBS, TXM_TYPE_BLOBS,
};

struct target *targets;
static struct target **end = &targets;
static void *by_name;

static uint32_t type_choice, key_choice, value_choice;
static uint64_t budget;

const struct cli_option plan_options[] = {
	{ "create", 'c', "TYPE", "map, tree, ranked, queue, cache, jobs or blobs, if missing",
	  parse_choice, &type_choice, .choices = creatable },
	{ "keys", 0, "TYPE", "its keys: bytes, text, number or tuple", parse_choice, &key_choice,
	  .choices = key_types },
	{ "values", 0, "TYPE", "bytes, text, number, float, json, pickle or serialized",
	  parse_choice, &value_choice, .choices = value_types },
	{ "budget", 0, "SIZE", "that of a new cache (the file's, or half of the region)",
	  parse_size, &budget, TXM_CACHE_MIN_BUDGET, .max = TXM_CACHE_MAX_BUDGET },
	{}
};

void check_plan_options(void)
{
	const uint32_t chosen_type = created_types[type_choice];

	if (!request.name && (chosen_type || key_choice || value_choice || budget))
		fail_usage("--create, --keys, --values and --budget go with a CONTAINER");
	if (budget && chosen_type && chosen_type != TXM_TYPE_CACHE)
		fail_usage("--budget is for a cache");
	if ((key_choice || value_choice) && (budget || chosen_type == TXM_TYPE_CACHE))
		fail_usage("--keys and --values are not for a cache, which records no types");
	if (chosen_type == TXM_TYPE_BLOBS && value_choice && type_named(value_types[value_choice]))
		fail_usage("blobs are bytes, and take no other --values");
}

static void apply_options(struct settings *settings)
{
	settings->type = created_types[type_choice] ?: budget ? TXM_TYPE_CACHE : settings->type;
	if (key_choice)
		settings->types.keys = type_named(key_types[key_choice]);
	if (value_choice)
		settings->types.values = type_named(value_types[value_choice]);
	if (settings->type == TXM_TYPE_BLOBS)
		settings->types.values = TXM_AS_BYTES;
	settings->budget = settings->type == TXM_TYPE_CACHE ? budget ?: settings->budget : 0;
	settings->capacity = settings->type == TXM_TYPE_QUEUE ? settings->capacity : 0;
	settings->max_attempts = settings->type == TXM_TYPE_JOBS ? settings->max_attempts : 0;
}

static int read_evictions(struct txm_tx *tx, const struct container *cache, uint64_t *evictions)
{
	struct txm_cache_counts counts = {};
	const int err = txm_cache_stats(tx, cache->object, &counts);

	*evictions = counts.evictions;
	return err;
}

/* A body. -ENOENT leaves the target as it is. */
static int look_up(struct txm_tx *tx, void *arg)
{
	struct target *target = arg;
	struct container *container = &target->container;
	struct txm_root_info root;
	int err = txm_root_stat(tx, container->name, &root);

	if (err || !holds_data(root.type))
		return err ?: -EPROTOTYPE;
	err = describe_container(tx, &root, container) ?:
	      txm_identify(tx, root.object, root.name, &container->identity);
	if (!err && root.type == TXM_TYPE_QUEUE)
		return txm_queue_count(tx, root.object, &target->length);
	if (!err && root.type == TXM_TYPE_CACHE)
		return read_evictions(tx, container, &target->evictions);
	return err;
}

static int run_body(txm_body_fn *body, struct target *target)
{
	return txm_run(request.region, TXM_OPTIONS(.label = "txmem import"), body, target);
}

/* A cache records no types, so its values go by what they are. */
static const char *compare_types(const struct container *has, const struct txm_types *wanted)
{
	const struct txm_types *types = &has->settings.types;
	const bool keys_differ = has_keys(has->settings.type) && wanted->keys != UNDECIDED &&
				 types->keys != UNDECIDED && wanted->keys != types->keys;
	const bool values_differ = wanted->values != UNDECIDED && types->values != UNDECIDED &&
				   wanted->values != types->values;
	const char *what = keys_differ ? "keys" : "values";
	const char *own = type_name(keys_differ ? types->keys : types->values);

	if (has->settings.type == TXM_TYPE_CACHE || !(keys_differ || values_differ))
		return NULL;
	return problem("%s has %s of type %s, not %s; to store these as such, give --%s %s",
		       has->name, what, own, type_name(keys_differ ? wanted->keys : wanted->values),
		       what, own);
}

static const char *start_target(struct target *target)
{
	struct settings wanted = { .types = { UNDECIDED, UNDECIDED } };
	struct container *container = &target->container;
	const int err = strcmp(container->name, TXM_LOCKS_NAME) != 0 ? run_body(look_up, target) :
								       -EPROTOTYPE;

	if (err == -EPROTOTYPE || err == -EINVAL)
		return problem("%s is no map, tree, queue, cache or list of jobs", container->name);
	if (err && err != -ENOENT)
		exit(region_error(request.region_name, err));
	apply_options(&wanted);
	target->exists = !err;
	if (target->exists)
		return compare_types(container, &wanted.types);
	container->settings = wanted;
	container->object = NULL;
	return NULL;
}

/* A target starts with its name. */
static int compare_names(const void *a, const void *b)
{
	return strcmp(a, b);
}

static struct target *target_named(const char *name)
{
	struct target **found = tfind(name, &by_name, compare_names);

	return found ? *found : NULL;
}

const char *find_target(const char *name, struct target **target)
{
	*target = target_named(name);
	if (*target)
		return NULL;
	*target = allocated(calloc(1, sizeof(**target)));
	memcpy((*target)->container.name, name, strlen(name));
	allocated(tsearch(*target, &by_name, compare_names));
	*end = *target;
	end = &(*target)->next;
	return start_target(*target);
}

const char *declare(struct target *target, const struct declaration *declaration)
{
	struct settings wanted = declaration->settings;

	if (*declaration->alias && request.name)
		return problem("%s is a second name for %s; import that one", request.name,
			       declaration->alias);
	if (target->is_declared && strcmp(target->alias, declaration->alias) != 0)
		return problem("an earlier line has other settings for %s", target->container.name);
	memcpy(target->alias, declaration->alias, sizeof(target->alias));
	apply_options(&wanted);
	if (target->exists || target->is_declared) {
		target->is_declared = true;
		return compare_types(&target->container, &wanted.types);
	}
	target->container.settings = wanted;
	target->is_declared = true;
	return NULL;
}

bool is_settled(const struct target *target)
{
	const struct settings *settings = &target->container.settings;

	return target->exists || (target->is_declared && settings->types.values != UNDECIDED &&
				  settings->type != TXM_TYPE_CACHE &&
				  (settings->types.keys != UNDECIDED || !has_keys(settings->type)));
}

void settle_targets(void)
{
	struct target *target;

	for (target = targets; target; target = target->next)
		if (!target->exists)
			decide(&target->guess, &target->container.settings);
}

static const char *check_alias(const struct target *target)
{
	const struct target *first = target_named(target->alias);
	const char *name = target->container.name;

	if (!first || *first->alias)
		return problem("%s is a second name for %s, which is no container of this input",
			       name, target->alias);
	if (target->entries)
		return problem("%s is a second name for %s, so it can have no entries of its own",
			       name, target->alias);
	if (target->exists && target->container.object != first->container.object)
		return problem("%s exists, and is no second name for %s", name, target->alias);
	return NULL;
}

const char *check_target(const struct target *target)
{
	const uint64_t capacity = target->container.settings.capacity;

	if (*target->alias)
		return check_alias(target);
	if (!capacity || target->length + target->entries <= capacity)
		return NULL;
	return problem("the queue %s has room for %" PRIu64 " more items, not for %" PRIu64,
		       target->container.name, capacity - target->length, target->entries);
}

/* Another import may have made it meanwhile. That will do if the lines were checked for it. */
static int make_body(struct txm_tx *tx, void *arg)
{
	struct target *target = arg, found = *target;
	const struct settings *wanted = &target->container.settings;
	const struct settings *has = &found.container.settings;
	const struct container *first;
	int err;

	if (*target->alias) {
		first = &target_named(target->alias)->container;
		if (txm_check_identity(tx, first->object, &first->identity))
			return DROPPED;
		return txm_root_add(tx, target->container.name, first->settings.type,
				    first->object);
	}
	err = look_up(tx, &found);
	if (err)
		return err == -ENOENT ? make_container(tx, &target->container) : err;
	if (has->type != wanted->type || has->types.keys != wanted->types.keys ||
	    has->types.values != wanted->types.values)
		return -EEXIST;
	*target = found;
	return 0;
}

int make_target(struct target *target)
{
	return target->exists ? 0 : run_body(make_body, target);
}

static int count_body(struct txm_tx *tx, void *arg)
{
	const struct container *cache = &((struct target *)arg)->container;

	return txm_check_identity(tx, cache->object, &cache->identity) ?:
	       read_evictions(tx, cache, &request.count);
}

uint64_t count_evictions(struct target *target)
{
	if (*target->alias || target->container.settings.type != TXM_TYPE_CACHE ||
	    run_body(count_body, target))
		return 0;
	return request.count - target->evictions;
}
