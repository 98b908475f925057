// SPDX-License-Identifier: GPL-2.0
/* The store's journals: saves that add to them, save --follow, and regions with their own. */
// kernels: one
// engines: module embedded
#include <sys/file.h>
#include <time.h>

#include "keeping.h"
#include "support/harness.h"

#define DUMP		KEPT "1-a/dump"
#define ROOT_SIZE	(128 * KiB)

/* Too large for each save to write it anew. */
static struct txm_region *large(const char *name)
{
	struct txm_region *region = named_region(name, TXM_CONFIG(.size = 2 * ROOT_SIZE,
								  .root_size = ROOT_SIZE,
								  .flags = TXM_KEEP));
	uint64_t offset;

	for (offset = 0; offset < ROOT_SIZE; offset += PAGE)
		poke(region, offset, 1);
	return region;
}

/* Returns where its frame begins. */
static uint64_t save_value(struct txm_region *region, uint64_t value)
{
	const uint64_t before = stat_of(DUMP).st_size;

	poke(region, 0, value);
	REQUIRE(quietly("save"));
	return before;
}

static char *files_in_store(void)
{
	REQUIRE(!shell("stat -c '%n %i %s %y' " STORE "/* " KEPT "* " KEPT "*/* " KEPT "*/.dump*"));
	return ran.out;
}

TEST(a_save_adds_what_has_changed_and_an_idle_region_causes_no_writes)
{
	struct txm_region *region;
	struct stat first;
	char *before;

	prepare();
	region = large("a");
	ASSERT_TRUE(quietly("save"));
	first = stat_of(DUMP);
	save_value(region, 2);
	EXPECT_EQ(first.st_ino, stat_of(DUMP).st_ino);
	EXPECT_EQ(first.st_size + 512, stat_of(DUMP).st_size);
	EXPECT_EQ(2, value_in(DUMP));

	before = files_in_store();
	sleep_us(20000);
	EXPECT_STREQ("unchanged", first_result("save"));
	EXPECT_STREQ("unchanged", first_result("save", "--final"));
	EXPECT_STREQ(before, files_in_store());
	reboot();
	ASSERT_TRUE(quietly("load"));
	EXPECT_EQ(2, value_of("a"));
	/* The next file is the new region's, and the one that it came from stays. */
	save_value(named_region("a", NULL), 3);
	EXPECT_EQ(2, value_in(KEPT "1-a/previous"));
	EXPECT_EQ(3, value_in(DUMP));
}

TEST(a_journal_that_has_rotted_is_written_anew_or_loaded_up_to_the_damage)
{
	struct txm_region *region;
	uint64_t frame;

	prepare();
	region = large("a");
	ASSERT_TRUE(quietly("save"));
	/* In the last frame, it would pass for a torn one. */
	flip_a_bit(DUMP, save_value(region, 2) + 40);
	EXPECT_TRUE(says(0, "1-a/dump: damaged", "save", "--final"));
	EXPECT_EQ(2, value_in(DUMP));
	EXPECT_EQ(-1, access(KEPT "1-a/previous", F_OK));
	ASSERT_TRUE(quietly("load"));

	flip_a_bit(DUMP, save_value(region, 3) + 40);
	poke(region, 0, 4);
	EXPECT_TRUE(says(0, "1-a/dump: damaged", "save"));
	EXPECT_EQ(4, value_in(DUMP));

	save_value(region, 5);
	frame = save_value(region, 6);
	save_value(region, 7);
	flip_a_bit(DUMP, frame + 40);
	reboot();
	EXPECT_TRUE(says(1, "so it was loaded up to there", "load"));
	EXPECT_EQ(5, value_of("a"));
	EXPECT_TRUE(says(0, "aside/2-a is set aside", "save"));
	flip_a_bit(STORE "/aside/2-a/dump", frame + 40);
	EXPECT_EQ(7, value_in(STORE "/aside/2-a/dump"));
}

TEST(a_copy_that_lacks_frames_is_noticed)
{
	struct txm_region *region;
	uint64_t frame;

	prepare();
	region = large("a");
	ASSERT_TRUE(quietly("put", "-cmap", "a", "m", "k", "v") && quietly("save"));
	frame = save_value(region, 2);
	ASSERT_EQ(0, shell("cd " KEPT "1-a; cp sound copy && mv copy sound"));
	ASSERT_EQ(0, truncate(DUMP, frame));
	reboot();
	EXPECT_TRUE(says(1, "so " KEPT "1-a/sound was loaded", "load"));
	EXPECT_EQ(2, value_of("a"));
}

TEST(the_sound_dump_ends_before_the_damage_to_the_heap)
{
	struct txm_region *region;

	prepare();
	region = large("a");
	ASSERT_TRUE(quietly("put", "-cmap", "a", "m", "k", "v") && quietly("save"));
	save_value(region, 2);
	poke(region, number(json_array_get(txmem_json("list", "a"), 0), "offset") - 8, 12345);
	poke(region, 0, 3);
	EXPECT_TRUE(says(1, "its heap is damaged", "save"));
	EXPECT_TRUE(says(1, "its heap is damaged", "save"));
	EXPECT_EQ(3, value_in(DUMP));
	EXPECT_EQ(2, value_in(KEPT "1-a/sound"));
	EXPECT_TRUE(quietly("restore", KEPT "1-a/sound", "b") && !txmem("check", "b"));
}

static void until(const char *condition)
{
	char *script;

	REQUIRE(asprintf(&script, "for i in $(seq 600); do { %s; } >/dev/null 2>&1 && exit; "
			 "sleep 0.1; done; false", condition) > 0);
	require(!shell(script), condition, __FILE__, __LINE__);
}

TEST(follow_keeps_up_with_commits_and_with_new_regions)
{
	struct txm_region *region;
	typeof(ran) follower;
	char condition[64], *before;

	prepare();
	region = large("a");
	EXPECT_TRUE(says(2, "exclude each other", "save", "--follow", "--final"));
	start(ARGV(TXMEM, "save", "--follow"));
	follower = ran;
	until("test -e " KEPT "1-a/info");
	named_region("weak", TXM_CONFIG(.size = PAGE, .flags = TXM_WEAK | TXM_KEEP));
	poke(region, 0, 0x2131657531617621);
	until("grep -q va1ue1 " DUMP " && test -e " KEPT "2-weak/info");

	/* It is neither held up by a long save, nor does it write for nothing. */
	ASSERT_TRUE(quietly("save"));
	ASSERT_EQ(0, flock(open(STORE "/lock", O_RDWR | O_CLOEXEC), LOCK_EX));
	poke(region, 0, 0x2132657531617621);
	until("grep -q va1ue2 " DUMP);
	snprintf(condition, sizeof(condition), "! grep . /proc/%d/task/*/children", follower.pid);
	until(condition);
	before = files_in_store();
	sleep_us(1200000);
	EXPECT_STREQ(before, files_in_store());
	EXPECT_LT(labs((time_t)number(txmem_json("stat", "a"), "saved_time") - time(NULL)), 60);
	slay(follower.pid);
	EXPECT_STREQ("", contents(follower.err_fd, NULL));
}

TEST(a_region_with_its_own_journal_has_only_that)
{
	struct txm_region *region;

	prepare();
	region = large("a");
	ASSERT_TRUE(quietly("save"));
	ASSERT_EQ(0, txm_journal_start(region, "own", 0));
	poke(region, 0, 2);
	ASSERT_TRUE(quietly("save", "--final"));
	EXPECT_EQ(-1, access(DUMP, F_OK));
	EXPECT_EQ(2, value_in("own"));
	txm_close(region);

	reboot();
	ASSERT_TRUE(quietly("load"));
	ASSERT_EQ(0, txm_open("a", O_RDWR, TXM_CONFIG(.journal = "own"), &region));
	EXPECT_EQ(2, peek(region, 0));
	EXPECT_TRUE(is_true(txmem_json("stat", "a"), "kept"));
	txm_close(region);

	/* Its program may be the one to bring it back. */
	reboot();
	ASSERT_EQ(0, txm_open("a", O_RDWR, TXM_CONFIG(.journal = "own"), &region));
	EXPECT_TRUE(quietly("save"));
	EXPECT_EQ(1, entries_in(KEPT));
	EXPECT_EQ(0, entries_in(STORE "/aside"));

	ASSERT_EQ(0, unlink("own"));
	poke(region, 0, 3);
	ASSERT_TRUE(quietly("save"));
	reboot();
	ASSERT_TRUE(quietly("load"));
	EXPECT_EQ(3, value_of("a"));
}

TEST_HARNESS_MAIN
