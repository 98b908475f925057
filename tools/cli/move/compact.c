// SPDX-License-Identifier: MIT
/*
 * txmem compact.
 *
 * The old region is sealed before anything is copied, so the new one has every commit. The seal
 * belongs to our open file, so whatever ends this command before the replacement also ends that.
 */
#include <linux/limits.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "../../../lib/run/stream.h"
#include "../dump/dump.h"
#include "../dump/owner.h"
#include "../dump/replace.h"
#include "../progress.h"
#include "../regions/journal.h"
#include "innards.h"
#include "rebuild.h"
#include "store.h"

/* A region that cannot grow by itself gets a quarter more than it needs, or this. */
#define LEAST_ROOM	(1U << 20)
#define ACL_NAME	"system.posix_acl_access"

static uint64_t given_size;
static bool trust_root;

static struct replacement old;
static struct rebuild rebuild;
static struct txm_config config = { .struct_size = sizeof(config) };	/* of the old one */
static struct extent extent;

static const struct cli_option compact_options[] = {
	{ "size", 's', "SIZE", "the new size (what it needs, and some room)", parse_size,
	  &given_size, 1, .max = TXMEM_MAX_SIZE },
	{ "trust-root", 0, NULL, "the root area has no offsets, whatever it looks like",
	  parse_switch, .to = &trust_root },
	{}
};

static void require(int err)
{
	if (err)
		exit(region_error(old.name, err));
}

static noreturn void cannot_compact(const char *cause)
{
	fail("%s: cannot be compacted: %s", old.name, cause);
}

static void open_old(const char *name)
{
	struct stat st;

	/* That explains best why there is none. */
	if (!name_is_taken(&old, name, true)) {
		txm_close(open_region(name, O_RDONLY));
		require(-ENOENT);
	}
	replace_prepare(&old, 0);
	if (!old.has_seals)
		exit(seal_error(name, -EOPNOTSUPP));
	rebuild.old = open_region(old.path, O_RDONLY);
	require(fstat(txm_fd(rebuild.old), &st) ? -errno : 0);
	if (st.st_dev != old.st.st_dev || st.st_ino != old.st.st_ino)
		fail("%s: it was removed or replaced meanwhile; try again", name);
}

static void read_settings(void)
{
	require(fstat(old.fd, &old.st) ? -errno : txm_get_config(rebuild.old, &config));
	if (config.flags & TXM_WEAK)
		cannot_compact("it is weak, and no seal stops a direct store");
	if (config.base)
		cannot_compact("it has a fixed base, so programs may keep pointers into it");
	if (old.st.st_nlink > 1)
		cannot_compact("its file has another name, which would stay with the old region");
	if (given_size > config.max_size)
		fail_usage("size is more than the region's max-size, %" PRIu64 " bytes",
			   config.max_size);
	if (given_size && given_size < config.root_size)
		fail_usage("size is less than the root area, %" PRIu64 " bytes", config.root_size);
}

/* Returns whether it had a lasting seal before. */
static bool seal_old(void)
{
	struct txmem_status status;
	int err;

	require(read_status(old.fd, &status));
	err = seal_region(old.fd, TXMEM_STATUS_SEALED, TXMEM_SEAL_UNTIL_CLOSE);
	if (err)
		exit(seal_error(old.name, err));
	return status.flags & TXMEM_STATUS_SEALED;
}

/* With an access list, the group's bits of the mode mean something else. */
static void copy_access(int fd)
{
	const struct owner owner = { old.st.st_uid, old.st.st_gid };
	static char acl[XATTR_SIZE_MAX];
	const ssize_t length = fgetxattr(old.fd, ACL_NAME, acl, sizeof(acl));

	if (length > 0)
		require(fsetxattr(fd, ACL_NAME, acl, length, 0) ? -errno : 0);
	else
		fremovexattr(fd, ACL_NAME);	/* which the directory may have given it */
	require(fchmod(fd, old.st.st_mode & (ACCESSPERMS | S_ISVTX)) ? -errno : 0);
	give_owner(fd, old.name, owner, owner);
}

static void draft_new(void)
{
	struct txm_config wanted = config;

	rebuild.limit = given_size ?: config.max_size;
	wanted.size = given_size ?: MIN(extent.needed, config.size);
	wanted.growth = 0;
	wanted.layout = 0;
	rebuild.new = draft_region(old.draft, &wanted);
	copy_access(txm_fd(rebuild.new));
}

/* Copies what a piece has of the root area, and makes sure that it has nothing past the heap. */
static int take_piece(void *unused, uint64_t offset, const void *data, size_t length)
{
	const char *bytes = data;
	uint64_t at;

	(void)unused;
	show_progress("checking", offset, config.size);
	for (at = MAX(offset, extent.end); at < offset + length; at++)
		if (bytes[at - offset])
			cannot_compact(printed("it has data beyond the heap, at offset 0x%" PRIx64,
					       at));
	if (!length || offset >= extent.start)
		return 0;
	return store_bytes(rebuild.new, offset, data, MIN(length, extent.start - offset));
}

static uint64_t final_size(uint64_t needed)
{
	if (given_size || config.growth == TXM_GROWTH_AUTO)
		return given_size ?: needed;
	return MIN(needed + MAX(needed / 4, LEAST_ROOM), config.size);
}

static void fill_new(void)
{
	struct txm_heap_report report;
	int err = txm_stream(rebuild.old, &(struct txm_instant){}, take_piece, NULL);

	if (err)
		exit(copy_error(old.name, err));
	err = rebuild_heap(&rebuild, config.layout);
	if (err == -EFBIG)
		fail("%s: its data does not fit %" PRIu64 " bytes; it needs about %" PRIu64,
		     old.name, rebuild.limit, MAX(extent.needed, rebuild.limit + 1));
	require(err ?: txm_grow(rebuild.new, final_size(txm_size(rebuild.new))));
	if (config.growth == TXM_GROWTH_AUTO)
		require(txm_tune(rebuild.new, TXM_CONFIG(.growth = TXM_GROWTH_AUTO)));
	/* The old one is about to go for good. */
	require(txm_heap_check(rebuild.new, &report));
}

static int report_sizes(void)
{
	char before[NUMBER_SIZE], after[NUMBER_SIZE];
	json_t *result = describe_region(old.name, NULL, rebuild.new);

	set_number(result, "size_before", config.size);
	set_number(result, "containers", rebuild.containers);
	end_progress();
	if (!want_json) {
		print_escaped(stdout, old.name, strlen(old.name));
		printf(": %s before, %s now\n", format_number(before, config.size, AS_SIZE),
		       format_number(after, txm_size(rebuild.new), AS_SIZE));
	}
	txm_close(rebuild.new);
	return finish(result);
}

static int run_compact(char **operands)
{
	bool was_sealed;
	int err;

	open_old(path_for_root(*operands) ?: *operands);
	/* A region that is refused anyway need not turn its writers away first. */
	read_settings();
	check_movable(rebuild.old, old.name, trust_root, &extent);

	was_sealed = seal_old();
	read_settings();
	err = check_movable(rebuild.old, old.name, trust_root, &extent);
	if (err)
		return copy_error(old.name, err);
	draft_new();
	fill_new();
	if (was_sealed)
		require(seal_region(txm_fd(rebuild.new), TXMEM_STATUS_SEALED, 0));
	txm_close(rebuild.old);
	replace_with(&old, rebuild.new);
	return report_sizes();
}

const struct command compact_command = {
	"compact", "REGION", "Move a region's containers into one of the size that they need", 1, 1,
	.options = { compact_options, journal_options }, .run = run_compact,
};
