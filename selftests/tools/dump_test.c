// SPDX-License-Identifier: GPL-2.0
/* txmem dump, restore and verify: whole copies, damaged files and failed writes. */
// kernels: one
// engines: module embedded
#include <signal.h>
#include <sys/vfs.h>
#include <zlib.h>

#include "../../lib/dump/dump.h"
#include "dump_v1.h"
#include "support/bodies.h"
#include "support/cli.h"
#include "support/harness.h"

/* Offsets in the file of version 1 that small_dump() makes, by docs/internals/formats.md. */
enum {
	AT_VERSION = 8,
	AT_SETTINGS = 16,
	AT_FLAGS = AT_SETTINGS + 40,
	AT_UNITS = AT_SETTINGS + 48,
	AT_FIRST = 100,
	EXTENT_SIZE = 20 + 4096 + 4,
	AT_SECOND = AT_FIRST + EXTENT_SIZE,
	AT_END = AT_SECOND + EXTENT_SIZE,
	FILE_SIZE = AT_END + 20,
	/* Version 2 has this field, which moves all that follows. */
	AT_HISTORY = AT_SETTINGS + 80,
	FILE_SIZE_2 = FILE_SIZE + 8,
	/* Version 3 has these too. */
	AT_GROWTH = AT_HISTORY + 8,
	AT_USER = AT_GROWTH + 8,
	AT_GROUP = AT_USER + 260,
	MORE_3 = AT_GROUP + 260 - AT_HISTORY,
	FILE_SIZE_3 = FILE_SIZE + MORE_3,
};

static unsigned char good[FILE_SIZE], good_3[FILE_SIZE_3], file[FILE_SIZE_3 + 1];

static void save(const char *name, const void *bytes, size_t size)
{
	const int fd = creat(name, 0644);

	REQUIRE(write(fd, bytes, size) == (ssize_t)size && !close(fd));
}

static void mend_checksums(size_t settings_size)
{
	const size_t parts[] = { 12, settings_size, 16, 4096, 16, 4096, 16 };
	unsigned char *next = file;
	uint32_t crc = 0;
	size_t i;

	for (i = 0; i < ARRAY_SIZE(parts); next += parts[i++] + 4) {
		crc = crc32(crc, next, parts[i]);
		memcpy(next + parts[i], &(uint32_t){ htole32(crc) }, 4);
	}
}

/* The file with a number changed, and with checksums that fit. */
static void forge(size_t at, uint32_t value)
{
	memcpy(file, good, FILE_SIZE);
	memcpy(file + at, &(uint32_t){ htole32(value) }, 4);
	mend_checksums(80);
}

static void forge_3(size_t at, uint64_t value, size_t size)
{
	memcpy(file, good_3, FILE_SIZE_3);
	memcpy(file + at, &(uint64_t){ htole64(value) }, size);
	mend_checksums(80 + MORE_3);
}

/* Blocks 1 and 3 of five have data. */
static void small_dump(void)
{
	struct txm_region *region;
	int fd;

	isolate();
	region = named_region("small", TXM_CONFIG(.size = 5 * 4096, .max_size = 5 * 4096));
	poke(region, 4096, 1);
	poke(region, 3 * 4096, 3);
	REQUIRE(!txmem("dump", "small", "good") && !txm_unlink("small"));
	fd = open("good", O_RDONLY);
	REQUIRE(read(fd, file, sizeof(file)) == FILE_SIZE_3 && !close(fd));
	memcpy(good_3, file, FILE_SIZE_3);
	memcpy(good, good_3, AT_HISTORY);
	memcpy(good + AT_HISTORY, good_3 + AT_HISTORY + MORE_3, FILE_SIZE - AT_HISTORY);
	forge(AT_VERSION, 1);
	memcpy(good, file, FILE_SIZE);
	save("good", good, FILE_SIZE);
}

/* The file in version 2. */
static void forge_history(uint64_t history)
{
	forge(AT_VERSION, 2);
	memcpy(file + AT_HISTORY, &(uint64_t){ htole64(history) }, 8);
	memcpy(file + AT_HISTORY + 8, good + AT_HISTORY, FILE_SIZE - AT_HISTORY);
	mend_checksums(88);
}

static void flip(size_t at)
{
	memcpy(file, good, FILE_SIZE);
	file[at] ^= 1 << at % 8;
}

/* What the reader says about the first @size bytes of the file; "" if they are a dump. */
static const char *verdict(size_t size)
{
	static struct txm_dump dump;

	txm_dump_init(&dump, memfd_create("dump", MFD_CLOEXEC));
	REQUIRE(pwrite(dump.fd, file, size, 0) == (ssize_t)size);
	if (!txm_dump_read_header(&dump))
		while (txm_dump_read_extent(&dump) > 0)
			;
	close(dump.fd);
	return dump.error;
}

static bool restore_refuses(size_t size, const char *cause)
{
	save("bad", file, size);
	return refuses(1, cause, "restore", "bad", "restored") && !entries_in(REGIONS_DIR);
}

static struct txm_config settings_of(struct txm_region *region)
{
	struct txm_config config = { .struct_size = sizeof(config) };

	REQUIRE(!txm_get_config(region, &config));
	return config;
}

TEST(a_restored_region_has_the_same_data_and_settings)
{
	struct txm_config before, after;
	struct txm_region *region, *copy;
	uint64_t seed = 1, offset;
	json_t *result;
	struct stat st;

	isolate();
	region = named_region("a", TXM_CONFIG(.size = MiB, .max_size = 8 * MiB, .root_size = 100,
					      .units = UNITS(3), .stripe = PAGE, .mode = 0640,
					      .flags = TXM_WEAK, .policy = OTHER_POLICY,
					      .dispatch = BY_ENGINE(TXM_DISPATCH_WORKERS, 0),
					      .lease_us = 123456, .turnaround_us = 7654321,
					      .visible_after = 3,
					      .readers = BY_ENGINE(TXM_READERS_CONTEND, 0)));
	ASSERT_EQ(0, txm_grow(region, 2 * MiB));
	/* A run of blocks that needs three extents, and the region's last word. */
	for (offset = 0; offset < 33 * 4096; offset += 4096)
		poke(region, offset + next_random(&seed) % 512 * 8, next_random(&seed));
	poke(region, 2 * MiB - 8, 1);

	result = txmem_json("dump", "a", "file");
	ASSERT_EQ(0, stat("file", &st));
	EXPECT_EQ(0600, st.st_mode & 0777);
	EXPECT_EQ(34 * 4096, number(result, "data_bytes"));
	EXPECT_EQ(120 + MORE_3 + 4 * 24 + 34 * 4096, st.st_size);
	EXPECT_TRUE(json_equal(result, txmem_json("verify", "file")));

	umask(077);
	EXPECT_STREQ("b", text(txmem_json("restore", "file", "b"), "name"));
	copy = named_region("b", NULL);
	before = settings_of(region);
	after = settings_of(copy);
	ASSERT_EQ(0, memcmp(&before, &after, sizeof(before)));
	EXPECT_EQ(0, memcmp(txm_root(region), txm_root(copy), 2 * MiB));

	EXPECT_EQ(0, shell(TXMEM " dump a - | gzip | gunzip | "
			   TXMEM " restore - c --max-size 1G --units 1 --policy tags"));
	copy = named_region("c", NULL);
	EXPECT_EQ(0, memcmp(txm_root(region), txm_root(copy), 2 * MiB));
	EXPECT_EQ(1024 * MiB, settings_of(copy).max_size);
	EXPECT_EQ(1, settings_of(copy).units);
	EXPECT_EQ(TXM_POLICY_TAGS, settings_of(copy).policy);
	EXPECT_EQ(123456, settings_of(copy).lease_us);

	poke(copy, 0, 42);
	EXPECT_TRUE(refuses(1, "c: it already exists; --replace", "restore", "file", "c"));
	EXPECT_EQ(42, peek(copy, 0));
}

TEST(a_fixed_base_is_kept_and_zero_is_no_default)
{
	const struct txmem_config layout = { .size = 4096, .base = 0x200000000000 };
	struct txm_region *region;

	isolate();
	region = bare_region(&layout, "a");
	ASSERT_EQ(0, fchmod(txm_fd(region), 0));
	txm_close(region);
	ASSERT_EQ(0, shell(TXMEM " dump a - | " TXMEM " restore - b"));
	region = named_region("b", NULL);
	EXPECT_EQ(layout.base, (uintptr_t)txm_root(region));
	EXPECT_EQ(0, txm_root_size(region));
	EXPECT_EQ(0, settings_of(region).mode);
}

/* Restores @from with @option, and says whether the region and its dump have that @history. */
static bool restores_with(const char *from, const char *option, uint64_t history)
{
	struct txm_region *region;
	uint64_t found;

	REQUIRE(as_expected(!txmem("restore", from, "copy", option)));
	region = named_region("copy", NULL);
	found = settings_of(region).history;
	txm_close(region);
	REQUIRE(!txmem("dump", "copy", "again") && !txm_unlink("copy"));
	return found == history;
}

TEST(a_history_that_was_set_is_kept_with_or_without_a_root)
{
	struct txmem_config layout = { .size = 4096, .history = 100 * KiB };

	isolate();
	for (layout.root_size = 0; layout.root_size <= 64; layout.root_size += 64) {
		bare_region(&layout, "a");
		ASSERT_EQ(0, txmem("dump", "a", "set") || txm_unlink("a"));
		EXPECT_EQ(100 * KiB, number(txmem_json("verify", "set"), "history_setting"));
		EXPECT_TRUE(restores_with("set", NULL, 100 * KiB));
		EXPECT_TRUE(restores_with("set", "--history=none", TXM_HISTORY_NONE));
		EXPECT_STREQ("none", text(txmem_json("verify", "again"), "history_setting"));
		EXPECT_TRUE(restores_with("again", NULL, TXM_HISTORY_NONE));
		EXPECT_TRUE(restores_with("again", "--history=0", 0));
		EXPECT_TRUE(restores_with("again", NULL, 0));
		EXPECT_TRUE(restores_with("again", "--history=1M", MiB));
		EXPECT_EQ(layout.root_size, number(txmem_json("verify", "again"), "root_size"));
	}
	EXPECT_TRUE(refuses(2, "invalid history '2G'", "restore", "set", "b", "--history=2G"));
}

TEST(version_2_is_version_1_and_a_history)
{
	size_t i;

	small_dump();
	forge_history(64 * KiB);
	save("two", file, FILE_SIZE_2);
	EXPECT_EQ(64 * KiB, number(txmem_json("restore", "two", "a"), "history_setting"));
	EXPECT_EQ(3, peek(named_region("a", NULL), 3 * 4096));

	forge_history(TXMEM_MAX_HISTORY);
	EXPECT_STREQ("", verdict(FILE_SIZE_2));
	for (i = 1; i <= AT_FIRST + 8; i++)
		ASSERT_NE(NULL, strstr(verdict(i), "truncated"));
	file[AT_HISTORY + 7] ^= 1;
	EXPECT_NE(NULL, strstr(verdict(FILE_SIZE_2), "wrong checksum for the settings"));
	forge_history(TXMEM_MAX_HISTORY + 1);
	EXPECT_NE(NULL, strstr(verdict(FILE_SIZE_2), "value of history"));
	forge_history(0);
	EXPECT_NE(NULL, strstr(verdict(FILE_SIZE_2), "value of history"));
}

TEST(version_3_has_owners_and_lines_in_any_order)
{
	static const struct {
		size_t at, size;
		uint64_t value;
		const char *cause;
	} forgeries[] = {
		{ AT_FLAGS + 4, 4, 02644, "value of mode" },
		{ AT_GROWTH, 4, 3, "value of growth" },
		{ AT_GROWTH + 4, 4, 1, "value of flags" },
		{ AT_USER + 259, 1, 'x', "value of owner" },
		{ AT_GROUP + 259, 1, 'x', "value of group" },
		{ MORE_3 + AT_SECOND, 8, 4096 + 32, "misplaced extent" },
		{ MORE_3 + AT_SECOND, 8, 4 * 4096 + 64, "misplaced extent" },
		/* Growth that is none. */
		{ MORE_3 + AT_END + 8, 8, UINT64_MAX, "misplaced extent" },
	};
	struct txm_region *region;
	size_t i;

	small_dump();
	for (i = 0; i < ARRAY_SIZE(forgeries); i++) {
		forge_3(forgeries[i].at, forgeries[i].value, forgeries[i].size);
		EXPECT_NE(NULL, strstr(verdict(FILE_SIZE_3), forgeries[i].cause))
			TH_LOG("forgery %zu: %s", i, verdict(FILE_SIZE_3));
	}
	forge(AT_FLAGS + 4, 01644);
	EXPECT_NE(NULL, strstr(verdict(FILE_SIZE), "value of mode"));

	/* The engine is in the padding of the group's name, where old readers do not look. */
	EXPECT_EQ(BY_ENGINE(0, 'E'), good_3[AT_GROUP + 258]);
	forge_3(AT_GROUP + 258, 'E', 1);
	save("three", file, FILE_SIZE_3);
	EXPECT_STREQ("embedded", text(txmem_json("verify", "three"), "engine"));
	memset(file + AT_GROUP + 4, 'E', 255);
	mend_checksums(80 + MORE_3);
	save("three", file, FILE_SIZE_3);
	EXPECT_STREQ("module", text(txmem_json("verify", "three"), "engine"));

	/* The second extent lies over the start of the first. */
	forge_3(MORE_3 + AT_SECOND, 64, 8);
	save("three", file, FILE_SIZE_3);
	ASSERT_EQ(0, txmem("restore", "three", "a"));
	region = named_region("a", NULL);
	EXPECT_EQ(3, peek(region, 64));
	EXPECT_EQ(0, peek(region, 4096));
}

#define LIVE_SIZE	(2 * MiB)

static int bump_both_ends(struct txm_tx *tx, void *unused)
{
	(void)unused;
	return body_increment(tx, AT(0)) ?: body_increment(tx, AT(LIVE_SIZE - 8));
}

static int keep_bumping(void *region)
{
	while (!txm_atomically(region, bump_both_ends, NULL))
		;
	return 1;
}

TEST(a_dump_under_writers_is_of_one_instant)
{
	struct txm_region *region, *copy;
	uint64_t before, round;
	pid_t writers[2];

	isolate();
	region = named_region("live", TXM_CONFIG(.size = LIVE_SIZE, .units = UNITS(2),
						 .lease_us = TXMEM_MAX_LEASE_US,
						 .turnaround_us = TXMEM_MAX_TURNAROUND_US));
	writers[0] = spawn(keep_bumping, region);
	writers[1] = spawn(keep_bumping, region);
	for (round = 0; round < 1 + scaled(2); round++) {
		until_commits(region, stats_of(region).commits + 100);
		before = peek(region, LIVE_SIZE - 8);
		ASSERT_TRUE(as_expected(!shell(TXMEM " dump live - | " TXMEM " restore - copy")));
		copy = named_region("copy", NULL);
		ASSERT_EQ(peek(copy, 0), peek(copy, LIVE_SIZE - 8));
		ASSERT_GE(peek(copy, 0), before);
		txm_close(copy);
		txm_unlink("copy");
	}
	slay(writers[0]);
	slay(writers[1]);
}

/* It stops before it has filled the history, however long the dump takes. */
static int bump_within_history(void *region)
{
	const uint64_t room = stats_of(region).history / 2;

	while (unit_stats_of(region, 0).recorded < room)
		REQUIRE(!txm_atomically(region, bump_both_ends, NULL));
	return pause();
}

TEST(a_dump_within_history_pauses_no_writer)
{
	struct txm_region *region, *copy;
	pid_t writer;

	isolate();
	region = named_region("live", TXM_CONFIG(.size = LIVE_SIZE, .units = 1,
						 .history = 4 * MiB));
	writer = spawn(bump_within_history, region);
	until_commits(region, 100);
	ASSERT_EQ(0, txmem("dump", "live", "file"));
	slay(writer);
	EXPECT_EQ(0, stats_of(region).attempts + stats_of(region).waits);
	ASSERT_EQ(0, txmem("restore", "file", "copy"));
	copy = named_region("copy", NULL);
	EXPECT_EQ(peek(copy, 0), peek(copy, LIVE_SIZE - 8));
	EXPECT_LE(100, peek(copy, 0));
}

TEST(damage_is_refused_by_cause_and_leaves_nothing)
{
	small_dump();
	EXPECT_TRUE(restore_refuses(0, "it is empty"));
	EXPECT_TRUE(restore_refuses(50, "truncated: it ends after 50 bytes"));
	EXPECT_TRUE(restore_refuses(AT_END, "truncated"));
	EXPECT_TRUE(restore_refuses(FILE_SIZE + 1, "trailing bytes"));
	flip(0);
	EXPECT_TRUE(restore_refuses(FILE_SIZE, "wrong magic"));
	flip(AT_VERSION + 1);
	EXPECT_TRUE(restore_refuses(FILE_SIZE, "wrong checksum for the version"));
	flip(AT_SETTINGS + 4);
	EXPECT_TRUE(restore_refuses(FILE_SIZE, "wrong checksum for the settings"));
	flip(AT_SECOND + 100);
	EXPECT_TRUE(restore_refuses(FILE_SIZE, "wrong checksum for the data at byte 4240"));
	EXPECT_TRUE(refuses(1, "wrong checksum", "verify", "bad"));
	forge(AT_VERSION, 5);
	EXPECT_TRUE(restore_refuses(FILE_SIZE, "needs a newer txmem: it has version 5"));
	EXPECT_TRUE(refuses(1, "cannot read none", "restore", "none", "restored"));
	EXPECT_TRUE(refuses(1, "Is a directory", "restore", ".", "restored"));

	fresh_mount("size=8k");
	forge(AT_VERSION, 1);
	EXPECT_TRUE(restore_refuses(FILE_SIZE, FULL));
}

TEST(the_reader_notices_any_flip_cut_or_forgery)
{
	static const struct {
		size_t at;
		uint32_t value;
		const char *cause;
	} forgeries[] = {
		{ AT_VERSION, 0, "no version 0" },
		{ AT_VERSION, 2, "wrong checksum for the settings" },
		{ AT_SETTINGS, 100, "value of size" },
		{ AT_SETTINGS + 4, 1 << 20, "value of size" },
		{ AT_FLAGS, 4, "value of flags" },
		{ AT_FLAGS, 2, "byte order" },
		{ AT_UNITS, 65, "value of units" },
		{ AT_FIRST, 4097, "misplaced extent" },
		{ AT_FIRST + 8, 5 * 4096, "misplaced extent" },
		{ AT_FIRST + 12, ~0U, "misplaced extent" },
		{ AT_SECOND, 4096, "misplaced extent" },
		{ AT_SECOND, 5 * 4096, "misplaced extent" },
		{ AT_END, 4 * 4096, "misplaced extent" },
	};
	const size_t step = 1000 / scaled(1000);
	size_t i;

	small_dump();
	ASSERT_STREQ("", verdict(FILE_SIZE));
	for (i = 1; i < FILE_SIZE; i += step)
		ASSERT_NE(NULL, strstr(verdict(i), "truncated"));
	for (i = 0; i < FILE_SIZE; i += step) {
		flip(i);
		ASSERT_NE(NULL, strstr(verdict(FILE_SIZE), i < 8 ? "magic" : "checksum"));
	}
	for (i = 0; i < ARRAY_SIZE(forgeries); i++) {
		forge(forgeries[i].at, forgeries[i].value);
		EXPECT_NE(NULL, strstr(verdict(FILE_SIZE), forgeries[i].cause))
			TH_LOG("forgery %zu: %s", i, verdict(FILE_SIZE));
	}

	/* Each part that is left is intact. */
	memcpy(file, good, AT_FIRST);
	memcpy(file + AT_FIRST, good + AT_SECOND, FILE_SIZE - AT_SECOND);
	EXPECT_NE(NULL, strstr(verdict(FILE_SIZE - EXTENT_SIZE), "checksum"));
}

TEST(a_restore_that_is_killed_leaves_nothing)
{
	struct statfs idle, now;
	int fifo;

	small_dump();
	fresh_mount("size=1m");
	ASSERT_EQ(0, mkfifo("fifo", 0600) || statfs(REGIONS_DIR, &idle));
	start(ARGV(TXMEM, "restore", "fifo", "restored"));
	fifo = open("fifo", O_WRONLY);
	ASSERT_EQ(AT_END, write(fifo, good, AT_END));
	do {
		sleep_us(1000);
		ASSERT_EQ(0, statfs(REGIONS_DIR, &now));
	} while (now.f_bfree == idle.f_bfree);
	EXPECT_EQ(0, entries_in(REGIONS_DIR));
	slay(ran.pid);
	EXPECT_EQ(0, entries_in(REGIONS_DIR));
	ASSERT_EQ(0, statfs(REGIONS_DIR, &now));
	EXPECT_EQ(idle.f_bfree, now.f_bfree);
}

TEST(a_failed_dump_keeps_the_old_file)
{
	struct txm_region *region;
	uint64_t offset;

	small_dump();
	region = named_region("big", TXM_CONFIG(.size = 256 * KiB));
	for (offset = 0; offset < 256 * KiB; offset += 4096)
		poke(region, offset, 1);
	shell("ulimit -f 100 && " TXMEM " dump big good");
	EXPECT_TRUE(refused(1, "File too large"));
	ASSERT_EQ(0, mount(NULL, WORK_DIR, NULL, MS_REMOUNT, "size=64k"));
	EXPECT_TRUE(refuses(1, "No space left", "dump", "big", "good"));
	EXPECT_TRUE(refuses(1, "no such region", "dump", "none", "good"));
	EXPECT_TRUE(refuses(1, "No space left", "dump", "big", "/dev/full"));
	EXPECT_TRUE(refuses(1, "cannot write none/file", "dump", "big", "none/file"));
	EXPECT_TRUE(refuses(1, BY_ENGINE("holds only regions", "it is a region"), "dump", "big",
			    path_of("big")));
	EXPECT_TRUE(refuses(1, BY_ENGINE("holds only regions", "such a name is a region's"), "dump",
			    "big", path_of("new")));
	EXPECT_EQ(1, entries_in("."));
	EXPECT_EQ(FILE_SIZE, number(txmem_json("verify", "good"), "bytes"));

	/* One that succeeds replaces the file, also through a symbolic link. */
	ASSERT_EQ(0, mount(NULL, WORK_DIR, NULL, MS_REMOUNT, "size=16m"));
	ASSERT_EQ(0, symlink("good", "link"));
	EXPECT_EQ(0, txmem("dump", "big", "link"));
	EXPECT_EQ(256 * KiB, number(txmem_json("verify", "good"), "data_bytes"));

	continue_as_nobody();
	EXPECT_TRUE(refuses(1, "Permission denied", "dump", "big", "good"));
	EXPECT_EQ(0, txmem("dump", "big", "by-a-reader"));
}

TEST(a_dump_of_version_1_still_opens)
{
	static unsigned char bytes[DUMP_V1_SIZE];
	const char *hex;
	size_t i, at;
	json_t *result;

	isolate();
	for (i = 0; i < ARRAY_SIZE(dump_v1); i++)
		for (at = dump_v1[i].at, hex = dump_v1[i].hex; *hex; hex += 2)
			REQUIRE(sscanf(hex, "%2hhx", &bytes[at++]) == 1);
	save("old", bytes, sizeof(bytes));

	result = txmem_json("restore", "old", "a");
	EXPECT_EQ(MiB, number(result, "max_size"));
	EXPECT_STREQ(BY_ENGINE("polka", "tags"), text(result, "policy"));
	EXPECT_STREQ("default", text(result, "history_setting"));
	EXPECT_EQ(0, txmem("check", "a"));
	EXPECT_STREQ("blue", text(txmem_json("get", "a", "colours", "sky"), "value"));

	EXPECT_EQ(0, txmem("put", "a", "numbers", "3", "three"));
	EXPECT_EQ(0, txmem("list", "a", "numbers"));
	EXPECT_STREQ("1\tone\n2\ttwo\n3\tthree\n", ran.out);
}

TEST_HARNESS_MAIN
