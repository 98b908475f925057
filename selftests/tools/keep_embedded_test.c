// SPDX-License-Identifier: GPL-2.0
/* txmem save and load in /dev/shm, where inode numbers come round again and files are mixed. */
// engines: embedded
#include "support/cli.h"
#include "support/harness.h"

#define STORE	"/var/lib/txmem-embedded"

#define quietly(...)	as_expected(!txmem(__VA_ARGS__) && !ran.length && !*ran.err)
#define value_in(name)	text(txmem_json("get", name, "m", "k"), "value")

static void prepare(void)
{
	isolate();
	REQUIRE(!mount("none", "/var", "tmpfs", 0, "") && !mkdir("/var/lib", 0755));
}

/* As when a container starts again: the boot, the device and the inodes have the same numbers. */
static void restart(void)
{
	REQUIRE(!umount("/dev/shm") && !mount("none", "/dev/shm", "tmpfs", 0, ""));
}

static void keep(const char *name, const char *value)
{
	REQUIRE(quietly("create", name, "64K", "--keep") &&
		quietly("put", "-cmap", name, "m", "k", value));
}

TEST(bare_names_come_back_from_a_store_of_their_own)
{
	prepare();
	keep("a", "1");
	ASSERT_EQ(0, shell("cd /dev/shm && mkdir -m 0 d && echo text >file && chmod +t file"));
	keep("/dev/shm/d/below", "2");
	EXPECT_STREQ("a", text(json_array_get(txmem_json("save"), 0), "name"));
	EXPECT_STREQ(STORE "/kept/1-a", text(txmem_json("stat", "a"), "saved_in"));
	EXPECT_EQ(1, entries_in(STORE "/kept"));
	EXPECT_EQ(1, entries_in("/var/lib"));
	restart();
	ASSERT_TRUE(quietly("load"));
	EXPECT_STREQ("1", value_in("a"));
	EXPECT_EQ(1, entries_in("/dev/shm"));
}

TEST(a_new_region_with_the_same_inode_number_takes_no_save)
{
	uint64_t inode;

	prepare();
	keep("a", "1");
	inode = number(txmem_json("stat", "a"), "region");
	ASSERT_TRUE(quietly("save"));
	restart();
	keep("a", "2");
	ASSERT_EQ(inode, number(txmem_json("stat", "a"), "region"));
	EXPECT_STREQ("never", text(txmem_json("stat", "a"), "saved"));
	EXPECT_TRUE(refuses(1, "a: the name is taken", "load"));
	EXPECT_TRUE(refuses(1, "a: made anew while its save was not loaded", "save"));
	ASSERT_TRUE(quietly("restore", STORE "/aside/1-a/dump", "old"));
	EXPECT_STREQ("1", value_in("old"));
}

TEST(a_damaged_region_keeps_its_last_save)
{
	prepare();
	keep("a", "1");
	ASSERT_TRUE(quietly("save"));
	ASSERT_EQ(0, truncate(path_of("a"), 0));
	EXPECT_TRUE(refuses(1, "a: not saved; its last save stays", "save"));
	ASSERT_TRUE(quietly("rm", "a") && quietly("load"));
	EXPECT_STREQ("1", value_in("a"));
}

TEST(a_user_saves_only_their_own)
{
	prepare();
	keep("roots", "1");
	continue_as_nobody();
	keep("mine", "2");
	ASSERT_TRUE(quietly("save", "--final", "--store=s"));
	EXPECT_EQ(1, entries_in("s/kept"));
	ASSERT_TRUE(quietly("rm", "mine") && quietly("load", "--store=s"));
	EXPECT_STREQ("2", value_in("mine"));
}

TEST_HARNESS_MAIN
