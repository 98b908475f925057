// SPDX-License-Identifier: MIT
/* txmem create, set, grow and rm. */
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "journal.h"

#define MIB	(1ULL << 20)
#define GIB	(1ULL << 30)

struct txm_config requested = { .struct_size = sizeof(requested) };
bool history_requested;
static bool weak, force, keep, no_keep, unseal;

static void parse_visible_after(const struct cli_option *option, const char *text)
{
	parse_count(option, text);
	requested.visible_after = requested.visible_after ?: TXM_VISIBLE_AT_ONCE;
}

static void request_history(const struct cli_option *option, const char *text)
{
	parse_history(option, text);
	history_requested = true;
}

static const struct cli_option create_options[] = {
	{ "size", 's', "SIZE", "bytes of root and heap (the root and 1M)", parse_size,
	  &requested.size, 1, .max = TXMEM_MAX_SIZE },
	{ "root-size", 0, "SIZE", "bytes at the start that are not heap (one page)", parse_size,
	  &requested.root_size, 1, .max = TXMEM_MAX_SIZE },
	{ "base", 0, "ADDRESS", "map it here in every process", parse_address,
	  .to = &requested.base },
	{ "weak", 0, NULL, "allow stores that bypass transactions", parse_switch, .to = &weak },
	{ "keep", 0, NULL, "save it, and bring it back after a reboot", parse_switch,
	  .to = &keep },
	{}
};

const struct cli_option layout_options[] = {
	{ "engine", 0, "ENGINE", "module or embedded ($TXMEM_ENGINE, or the machine's)",
	  parse_choice, &requested.engine, .choices = engine_names },
	{ "max-size", 0, "SIZE", "the most that it may grow to (8 times its size, or 256M)",
	  parse_size, &requested.max_size, 1, .max = TXMEM_MAX_SIZE },
	{ "units", 'u', "N", "commit units (one per NUMA node)", parse_count, &requested.units, 1,
	  .max = TXMEM_MAX_UNITS },
	{ "stripe", 0, "SIZE", "bytes in a row on one unit (eight pages)", parse_size32,
	  &requested.stripe, 1, .max = 1U << 31 },
	{ "history", 0, "SIZE", "old data kept for readers, or none (0: by its size)",
	  request_history, &requested.history, .max = TXMEM_MAX_HISTORY, .since = 1 },
	{ "mode", 'm', "MODE", "octal permissions (666 less the umask)", parse_mode,
	  .to = &requested.mode },
	{}
};

const struct cli_option tuning_options[] = {
	{ "policy", 'p', "POLICY", "tags (the default), polka or backoff", parse_choice,
	  &requested.policy, .choices = policy_names },
	{ "dispatch", 0, "WHO", "who runs commits: auto or workers", parse_choice,
	  &requested.dispatch, .choices = dispatch_names },
	{ "visible-after", 0, "N", "failures before a transaction is protected (1)",
	  parse_visible_after, &requested.visible_after, .max = TXM_VISIBLE_AT_ONCE - 1 },
	{ "lease", 0, "TIME", "silence that ends protection (20ms)", parse_us, &requested.lease_us,
	  TXMEM_MIN_LEASE_US * NS_PER_US, .max = TXMEM_MAX_LEASE_US * NS_PER_US },
	{ "turnaround", 0, "TIME", "the longest protected attempt (1s)", parse_us,
	  &requested.turnaround_us, TXMEM_MIN_LEASE_US * NS_PER_US,
	  .max = TXMEM_MAX_TURNAROUND_US * NS_PER_US },
	{ "readers", 0, "RULE", "read-only openers yield (the default) or contend", parse_choice,
	  &requested.readers, .choices = readers_names },
	{ "growth", 0, "HOW", "manual (the default), or auto when it is full", parse_choice,
	  &requested.growth, .choices = growth_names },
	{}
};

static const struct cli_option set_options[] = {
	{ "keep", 0, NULL, "save it, and bring it back after a reboot", parse_switch,
	  .to = &keep },
	{ "no-keep", 0, NULL, "no longer do that", parse_switch, .to = &no_keep },
	{ "unseal", 0, NULL, "let a sealed region take commits again", parse_switch,
	  .to = &unseal },
	{}
};

/* The kernel would only say EINVAL. */
static void check_layout(const struct txm_config *config)
{
	const uint64_t page = sysconf(_SC_PAGESIZE);
	const uint64_t size = roundup(config->size, page), max = roundup(config->max_size, page);

	if (max && max < size)
		fail_usage("max-size is less than the size, %" PRIu64 " bytes", size);
	if ((size || max) && config->root_size > (size ?: max))
		fail_usage("root-size is more than the size, %" PRIu64 " bytes", size ?: max);
	if (config->stripe && (config->stripe < page || !powerof2(config->stripe)))
		fail_usage("stripe must be a power of two, from %" PRIu64 " up", page);
	if (config->base % page)
		fail_usage("base must be a multiple of the page size, %" PRIu64, page);
}

/* The library always gives a root, but the dump of a region made without it may have none. */
static int open_rootless(const char *dir, const struct txm_config *config,
			 struct txm_region **region)
{
	const struct txmem_config layout = {
		config->size, config->max_size, 0, config->base, config->units, config->stripe,
		.flags = config->flags & ~TXM_KEEP, .history = config->history,
	};
	const int fd = open(dir, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
	int err;

	if (fd < 0)
		return -errno;
	err = txm_create_fd(fd, &layout) ?: txm_open_fd(fd, region);
	close(fd);
	return err ?: txm_tune(*region, config);
}

static int mark_kept(struct txm_region *region, bool kept)
{
	struct stat st;

	if (fstat(txm_fd(region), &st) ||
	    fchmod(txm_fd(region), (st.st_mode & ACCESSPERMS) | (kept ? S_ISVTX : 0)))
		return -errno;
	return 0;
}

/* The library makes a region without a name in $TXMEM_DIR. */
static int open_nameless(const char *dir, const struct txm_config *config,
			 struct txm_region **region)
{
	char *given = printed("%s", given_directory() ?: "");
	int err;

	setenv("TXMEM_DIR", dir, 1);
	err = txm_open(NULL, O_RDWR, config, region);
	setenv("TXMEM_DIR", given, 1);
	free(given);
	return err;
}

static void find_free_site(struct txm_site *site, const char *name, uint32_t wish)
{
	const int err = txm_locate(site, name, wish);

	if (strchr(name, '/') && (err == -ENOENT || (err == -ENODEV && is_elsewhere(name))) &&
	    access(site->dir, F_OK) && errno == ENOENT)
		fail("%s: no such directory", site->dir);
	if (err == -ENOMEDIUM && is_elsewhere(name) && !wish)
		fail("%s: not on a txmem filesystem; for an embedded region, give %s", name,
		     "--engine embedded");
	if (err || !site->engine)
		exit(region_error(name, err ?: -EEXIST));
}

uint32_t engine_for(const char *name, uint32_t wish)
{
	struct txm_site site;

	find_free_site(&site, name, wish);
	return site.engine;
}

struct txm_region *draft_region(const char *name, const struct txm_config *wanted)
{
	struct txm_config copy = *wanted, *config = &copy;
	struct txm_region *region = NULL;
	struct txm_site site;
	bool is_too_old;
	int err;

	check_layout(config);
	find_free_site(&site, name, config->engine);
	config->engine = site.engine;
	err = config->root_size ? open_nameless(site.dir, config, &region) :
				  open_rootless(site.dir, config, &region);
	is_too_old = err == -EOPNOTSUPP && site.engine == TXM_ENGINE_MODULE;
	if (is_too_old && config->growth == TXM_GROWTH_AUTO)
		fail("%s: the loaded txmem module is too old for --growth auto", name);
	if (is_too_old && config->history)
		fail("%s: the loaded txmem module has no history: give --history 0", name);
	if (err == -ENOMEM && config->base)
		fail("%s: out of memory, or 0x%" PRIx64 " is no address of a process", name,
		     config->base);
	if (err == -ENOMEM)
		fail("%s: too little memory, in the machine or the cgroup", name);
	if (err)
		exit(region_error(name, err));
	/* A mode that was asked for is not subject to the umask. */
	if (config->mode && fchmod(txm_fd(region), config->mode))
		exit(region_error(name, -errno));
	err = config->flags & TXM_KEEP ? mark_kept(region, true) : 0;
	if (err)
		exit(region_error(name, err));
	return region;
}

static json_t *close_region(struct txm_region *region, const char *name, int err)
{
	json_t *description;

	if (err)
		exit(region_error(name, err));
	description = describe_region(name, NULL, region);
	txm_close(region);
	return description;
}

json_t *publish_region(struct txm_region *region, const char *name)
{
	json_t *description = close_region(region, name, txm_link(region, name) ?:
					   start_new_journal(region, name));
	char *path = region_path(name), *twin = twin_of(path);

	if (twin)
		complain("%s: the other engine has a region of this name too, %s", name, twin);
	free(twin);
	free(path);
	return description;
}

/*
 * Room to grow takes no memory, but each client maps all of it. So several such regions must
 * fit a 32-bit process, and the limit on address space that is in force here.
 */
static uint64_t default_max_size(const struct txm_config *config)
{
	const uint64_t size = config->size ?: config->root_size + MIB;
	uint64_t max = MIN(MAX(8 * size, 256 * MIB), TXMEM_MAX_SIZE);
	struct rlimit limit;

	/* The addresses after it may be meant for another. */
	if (config->base)
		return 0;
	if (size <= GIB)
		max = MIN(max, MAX(GIB, size + size / 2));
	if (!getrlimit(RLIMIT_AS, &limit))
		max = MIN(max, limit.rlim_cur / 8);
	return max > size ? max : 0;
}

static int create(char **operands)
{
	requested.flags = (weak ? TXM_WEAK : 0) | (keep ? TXM_KEEP : 0);
	requested.root_size = requested.root_size ?: (uint64_t)sysconf(_SC_PAGESIZE);
	if (operands[1])
		parse_size(&create_options[0], operands[1]);
	check_layout(&requested);
	check_new_journal(*operands, requested.flags);
	requested.max_size = requested.max_size ?: default_max_size(&requested);
	return finish(publish_region(draft_region(*operands, &requested), *operands));
}

static int set(char **operands)
{
	const bool tune = requested.policy || requested.dispatch || requested.visible_after ||
			  requested.lease_us || requested.turnaround_us || requested.readers ||
			  requested.growth;
	const bool as_owner = keep || no_keep || unseal;
	const char *name = *operands;
	struct txm_region *region;
	int err = 0;

	if (!tune && !as_owner)
		fail_usage("an option must say what to change");
	if (keep && no_keep)
		fail_usage("--keep and --no-keep exclude each other");
	region = open_region(name, tune || unseal ? O_RDWR : O_RDONLY);
	if (unseal)
		err = seal_region(txm_fd(region), 0, 0);
	/* Where there are no seals, nothing is sealed. */
	if (err == -EOPNOTSUPP)
		err = 0;
	if (err == -EBUSY)
		fail("%s: it is sealed for a dump, a save or a restore that is still running",
		     name);
	if (!err && (keep || no_keep))
		err = mark_kept(region, keep);
	if (err == -EPERM)
		fail("%s: permission denied: only its owner may keep or unseal it", name);
	if (!err && tune)
		err = txm_tune(region, &requested);
	return finish(close_region(region, name, err));
}

/* Without a seal, commits between the dump and the restore would be lost. */
static noreturn void refuse_growth(struct txm_region *region, const char *name, uint64_t max)
{
	const bool seals = !check_seals(txm_fd(region));
	char limit[NUMBER_SIZE];

	fail("%s: its max-size is %s; to pass that, %srun 'txmem dump %s%s FILE && %s FILE %s'%s",
	     name, format_number(limit, max, AS_SIZE), seals ? "" : "stop all its users, and ",
	     seals ? "--seal " : "", name, "txmem restore --replace --max-size SIZE", name,
	     seals ? "; its users then have to open it again" : "");
}

static int grow(char **operands)
{
	struct txm_config config = { .struct_size = sizeof(config) };
	const bool relative = *operands[1] == '+';
	const char *name = *operands;
	char limit[NUMBER_SIZE];
	struct txm_region *region;
	uint64_t size;

	parse_size(&create_options[0], operands[1] + relative);
	region = open_region(name, O_RDWR);
	txm_get_config(region, &config);
	size = requested.size + (relative ? config.size : 0);
	if (roundup(size, (uint64_t)sysconf(_SC_PAGESIZE)) < config.size)
		fail("%s: it has %s already, and cannot shrink", name,
		     format_number(limit, config.size, AS_SIZE));
	if (size > config.max_size)
		refuse_growth(region, name, config.max_size);
	return finish(close_region(region, name, txm_grow(region, size)));
}

/* No list of processes is complete, but the mount tells if the memory has not come back. */
static int remove_from_mount(const char *name, char *path, bool *in_use)
{
	struct statvfs before, after;
	const bool known = !statvfs(path, &before);
	const int err = unlink_region(name);

	strrchr(path, '/')[1] = '\0';
	*in_use = known && !statvfs(path, &after) && after.f_bfree <= before.f_bfree;
	return err;
}

/* Other files come and go here too. But only a file that nobody else has open takes a lease. */
static int remove_embedded(const char *name, const char *path, bool *in_use)
{
	const int fd = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
	const int err = unlink_region(name);

	signal(SIGIO, SIG_IGN);
	*in_use = !err && fd >= 0 && fcntl(fd, F_SETLEASE, F_WRLCK) && errno == EAGAIN;
	if (fd >= 0)
		close(fd);
	return err;
}

static int remove_region(const char *name)
{
	char *path = region_path(name), *journal = journal_at(path);
	bool in_use = false;
	struct stat st = {};
	int err;

	if (lstat(path, &st) || !S_ISREG(st.st_mode) || st.st_nlink != 1)
		err = unlink_region(name);
	else if (engine_at(path) == TXM_ENGINE_MODULE)
		err = remove_from_mount(name, path, &in_use);
	else
		err = remove_embedded(name, path, &in_use);
	if (!err && in_use)
		complain("%s: removed, but in use: %s; see 'txmem ls --nameless'", name,
			 "its users go on with the nameless region, which nobody else can open");
	if (!err && journal && st.st_nlink == 1)
		complain("%s: its journal %s stays, and can bring it back", name, journal);
	free(journal);
	free(path);
	return err;
}

static int rm(char **operands)
{
	json_t *removed = json_array(), *entry;
	int status = EXIT_SUCCESS, err;

	for (; *operands; operands++) {
		err = remove_region(*operands);
		if (!err) {
			entry = json_object();
			set_text(entry, "name", *operands);
			json_array_append_new(removed, entry);
		} else if (err != -ENOENT || !force) {
			status = region_error(*operands, err);
		}
	}
	finish(removed);
	return status;
}

static const struct cli_option rm_options[] = {
	{ "force", 'f', NULL, "ignore a region that does not exist", parse_switch, .to = &force },
	{}
};

const struct command create_command = {
	"create", "REGION [SIZE]", "Create a region", 1, 2,
	.options = { create_options, journal_options, layout_options, tuning_options },
	.run = create,
};

const struct command set_command = {
	"set", "REGION", "Change the policy and other settings of a live region", 1, 1,
	.options = { set_options, tuning_options }, .run = set,
};

const struct command grow_command = {
	"grow", "REGION [+]SIZE", "Grow a live region to a size, or with + by it", 2, 2,
	.run = grow,
};

const struct command rm_command = {
	"rm", "REGION...", "Remove names; the memory goes with the last user", 1, ANY_NUMBER,
	.options = { rm_options }, .run = rm,
};
