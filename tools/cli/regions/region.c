// SPDX-License-Identifier: MIT
/* Finding and describing regions. */
#include <mntent.h>
#include <pwd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "region.h"
#include "walk.h"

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

/* What cannot be listed is said once, and not with each of top's samples. */
static bool has_listed;

struct visitor {
	void (*visit)(const char *name, const char *path, struct txm_region *region, void *arg);
	void *arg;
	const char *dir;
	bool bare_names;
};

bool is_elsewhere(const char *name)
{
	const char *dir = default_directory();

	return strchr(name, '/') && strncmp(name, dir, strlen(dir)) != 0;
}

int region_error(const char *name, int err)
{
	if (!*name)
		complain("a region's name cannot be empty");
	else if (err == -ENOENT)
		complain("%s: no such region", name);
	else if (err == -ENOMEDIUM && is_elsewhere(name))
		complain("%s: not on a txmem filesystem", name);
	else if (err == -EPERM)
		complain("%s: permission denied", name);
	else if (err == -EEXIST)
		complain("%s: it already exists", name);
	else
		complain("%s: %s", name, txm_strerror(err));
	return EXIT_FAILURE;
}

struct txm_region *open_region(const char *name, int oflag)
{
	struct txm_region *region;
	int err = txm_open(name, oflag, NULL, &region);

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

const char *default_directory(void)
{
	const char *dir = secure_getenv("TXMEM_DIR");

	return dir && *dir ? dir : "/dev/txmem";
}

char *region_path(const char *name)
{
	if (strchr(name, '/'))
		return printed("%s", name);
	return printed("%s/%s", default_directory(), name);
}

int check_directory(const char *dir)
{
	char *path = printed("%s/.txmem-none", dir);
	struct txm_site site;
	const int err = txm_locate(&site, path, 0);

	free(path);
	return err;
}

static int walk_path(const char *dir, found_fn *visit, void *arg)
{
	const int fd = open(dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	const int err = fd < 0 ? -errno : walk(fd, visit, arg);

	if (fd >= 0)
		close(fd);
	return err;
}

static char *path_below(const char *dir, const struct found *found)
{
	return printed("%s%s%s", dir, dir[strlen(dir) - 1] == '/' ? "" : "/", found->path);
}

/* Only at the top is a name without its directory one that commands take. */
static void visit_found(const struct found *found, void *arg)
{
	const struct visitor *visitor = arg;
	char *path = path_below(visitor->dir, found);
	struct txm_region *region;

	if (found->error && !has_listed)
		complain("%s: cannot look inside: %s", path, walk_error(found));
	/* It may have been removed meanwhile. */
	if (is_region(found) && txm_open(path, O_RDONLY, NULL, &region) != -ENOENT) {
		visitor->visit(visitor->bare_names && !found->parent ? found->name : path, path,
			       region, visitor->arg);
		txm_close(region);
	}
	free(path);
}

static int visit_directory(const char *dir, struct visitor *visitor)
{
	int err;

	visitor->dir = dir;
	err = check_directory(dir) ?: walk_path(dir, visit_found, visitor);
	return err ? region_error(dir, err) : EXIT_SUCCESS;
}

static int visit_operand(const char *name, const char *path, struct visitor *visitor)
{
	struct txm_region *region;
	struct stat st;
	int err;

	if (*name && !stat(path, &st) && S_ISDIR(st.st_mode))
		return visit_directory(path, visitor);
	err = txm_open(name, O_RDONLY, NULL, &region);
	if (err)
		return region_error(name, err);
	visitor->visit(name, path, region, visitor->arg);
	txm_close(region);
	return EXIT_SUCCESS;
}

int visit_regions(char **operands,
		  void (*visit)(const char *name, const char *path, struct txm_region *region,
				void *arg),
		  void *arg)
{
	struct visitor visitor = { visit, arg, .bare_names = !*operands };
	int status = EXIT_SUCCESS;

	if (!*operands)
		status = visit_directory(default_directory(), &visitor);
	for (; *operands; operands++) {
		char *path = region_path(*operands);

		status |= visit_operand(*operands, path, &visitor);
		free(path);
	}
	has_listed = true;
	return status;
}

struct search {
	uint64_t inode;
	const char *dir;
	char *name;
};

static void match_inode(const struct found *found, void *arg)
{
	struct search *search = arg;

	if (search->name || !is_region(found) || found->st.st_ino != search->inode)
		return;
	if (!found->parent && !strcmp(search->dir, default_directory()))
		search->name = printed("%s", found->name);
	else
		search->name = path_below(search->dir, found);
}

char *name_of_region(uint64_t inode)
{
	FILE *mounts = setmntent("/proc/self/mounts", "re");
	struct search search = { .inode = inode };
	struct mntent *mount;
	struct stat st;

	if (!mounts)
		return NULL;
	while (!search.name && (mount = getmntent(mounts))) {
		if (strcmp(mount->mnt_type, "txmem") != 0)
			continue;
		search.dir = mount->mnt_dir;
		/* A single region may be bind-mounted. */
		if (walk_path(search.dir, match_inode, &search) == -ENOTDIR &&
		    !stat(search.dir, &st) && st.st_ino == inode)
			search.name = printed("%s", search.dir);
	}
	endmntent(mounts);
	return search.name;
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
	struct stat st;

	set_text(object, "name", name);
	if (region ? fstat(txm_fd(region), &st) : stat(path, &st))
		return object;
	set_number(object, "region", st.st_ino);
	set_owner(object, &st);
	set_mode(object, st.st_mode);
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
	return object;
}
