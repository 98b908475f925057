/* SPDX-License-Identifier: GPL-2.0 */
/* A region that counts in two places and leaves a trail, and what its journal has of that. */
#ifndef JOURNAL_JOURNAL_H
#define JOURNAL_JOURNAL_H

#include <stdlib.h>
#include <sys/param.h>

#include "../../lib/dump/dump.h"
#include "disk.h"
#include "support/bodies.h"
#include "support/cli.h"

#define NAME		"r"
#define SIZE		(64 * KiB)
#define FAR		(SIZE - 8)
#define TRAIL(count)	(SIZE / 2 + (count) % 128 * 64)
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
	put(tx, TRAIL(*count), *count);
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

/* Requires a state that existed. */
static inline int64_t count_in_image(const int64_t *words)
{
	int64_t count;

	REQUIRE(*words == words[FAR / 8]);
	for (count = *words; count > 0 && count > *words - 128; count--)
		REQUIRE(words[TRAIL(count) / 8] == count);
	return *words;
}

static inline int64_t count_of(struct txm_region *region)
{
	return count_in_image(txm_root(region));
}

/* It closes @fd. */
static inline int64_t count_in(int fd)
{
	static int64_t image[SIZE / 8];
	static struct txm_dump dump;

	if (fd < 0)
		return MISSING;
	memset(image, 0, sizeof(image));
	txm_dump_init(&dump, fd);
	if (!txm_dump_read_header(&dump))
		while (txm_dump_read_extent(&dump) > 0)
			if (dump.offset < SIZE)
				memcpy(image + dump.offset / 8, dump.data,
				       MIN(dump.length, SIZE - dump.offset));
	close(fd);
	return dump.err ? DAMAGED : count_in_image(image);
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
