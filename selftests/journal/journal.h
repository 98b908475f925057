/* SPDX-License-Identifier: GPL-2.0 */
/* A region that counts in two places far apart, and what its journal has of that. */
#ifndef JOURNAL_JOURNAL_H
#define JOURNAL_JOURNAL_H

#include <stdlib.h>

#include "../../lib/dump/dump.h"
#include "disk.h"
#include "support/bodies.h"
#include "support/cli.h"

#define NAME		"r"
#define SIZE		(64 * KiB)
#define FAR		(SIZE - 8)
#define WITH_JOURNAL(...) \
	TXM_CONFIG(.size = SIZE, .max_size = 64 * MiB, .root_size = SIZE, .journal = JOURNAL, \
		   __VA_ARGS__)

/* Of a journal that cannot be read, or is not there. */
#define DAMAGED		(-1LL)
#define MISSING		(-2LL)

static inline void prepare(void)
{
	isolate();
	REQUIRE(!mkdir(DISK_DIR, 0755));
	disk_reset();
}

static inline bool succeeds(int err)
{
	if (err)
		fprintf(stderr, "# %d: %s\n", err, txm_strerror(err));
	return !err;
}

static inline bool fails_with(int err, int wanted, const char *cause)
{
	return (err == wanted && strstr(txm_strerror(err), cause)) || (succeeds(err) && false);
}

static inline struct txm_region *open_as(int oflag, const struct txm_config *config)
{
	struct txm_region *region;

	REQUIRE(succeeds(txm_open(NAME, oflag, config, &region)));
	return region;
}

static inline struct txm_region *open_or_create(void)
{
	return open_as(O_RDWR | O_CREAT, WITH_JOURNAL());
}

/* As a reboot does. */
static inline void lose(struct txm_region *region)
{
	txm_close(region);
	REQUIRE(!txm_unlink(NAME));
}

static inline int count_body(struct txm_tx *tx, void *arg)
{
	int64_t *count = arg;

	*count = get(tx, 0) + 1;
	put(tx, 0, *count);
	return body_increment(tx, AT(FAR));
}

static inline int64_t count_up(struct txm_region *region)
{
	int64_t count;

	REQUIRE(!txm_atomically(region, count_body, &count));
	return count;
}

static inline int64_t count_and_sync(struct txm_region *region)
{
	const int64_t count = count_up(region);

	REQUIRE(succeeds(txm_sync(region)));
	return count;
}

static inline int64_t count_of(struct txm_region *region)
{
	REQUIRE(peek(region, 0) == peek(region, FAR));
	return peek(region, 0);
}

/* It closes @fd. */
static inline int64_t count_in(int fd)
{
	static struct txm_dump dump;
	int64_t near = 0, far = 0;

	if (fd < 0)
		return MISSING;
	txm_dump_init(&dump, fd);
	if (!txm_dump_read_header(&dump)) {
		while (txm_dump_read_extent(&dump) > 0) {
			if (!dump.offset)
				memcpy(&near, dump.data, 8);
			if (FAR - dump.offset < dump.length)
				memcpy(&far, dump.data + FAR - dump.offset, 8);
		}
	}
	close(fd);
	REQUIRE(dump.err || near == far);
	return dump.err ? DAMAGED : near;
}

#define count_in_file()		count_in(open(JOURNAL, O_RDONLY | O_CLOEXEC))
#define count_after_cut()	count_in(disk_after_cut())

static inline struct txm_journal_info info_of(struct txm_region *region)
{
	struct txm_journal_info info;

	REQUIRE(succeeds(txm_journal_stat(region, &info)));
	return info;
}

static inline struct stat stat_of(const char *path)
{
	struct stat st;

	require(!stat(path, &st), path, __FILE__, __LINE__);
	return st;
}

#endif
