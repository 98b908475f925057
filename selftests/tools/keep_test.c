// SPDX-License-Identifier: GPL-2.0
/* txmem save and load. */
// kernels: one
// engines: module embedded
#include <sys/file.h>
#include <sys/param.h>
#include <sys/time.h>
#include <time.h>

#include "keeping.h"
#include "support/harness.h"

TEST(kept_regions_come_back_as_they_were)
{
	json_t *before, *after;

	prepare();
	ASSERT_EQ(0, shell("cd $TOP; mkdir -p d/e && chown 12:34 d && chmod 3750 d"));
	ASSERT_TRUE(quietly("create", IN("d/e/a"), "64K", "--keep", "--mode=640", "--growth=auto",
			    "--policy", OTHER_POLICY_NAME, "--units", BY_ENGINE("3", "1"),
			    "--history=none", "--lease=7ms"));
	ASSERT_EQ(0, chown(IN("d/e/a"), 56, 78) || link(IN("d/e/a"), IN("twin")));
	ASSERT_TRUE(quietly("put", "-cmap", BY_ENGINE("twin", IN("twin")), "m", "k", "v"));
	ASSERT_TRUE(quietly("create", "passing") && quietly("create", "late"));
	ASSERT_TRUE(quietly("set", "late", "--keep"));
	before = txmem_json("stat", "twin");
	ASSERT_TRUE(quietly("save"));
	ASSERT_EQ(0, rename(IN("late"), IN("d/renamed")));
	ASSERT_TRUE(quietly("save"));
	EXPECT_EQ(2, entries_in(KEPT));

	reboot();
	ASSERT_TRUE(quietly("load"));
	EXPECT_EQ(2, entries_in(TOP));
	EXPECT_EQ(S_IFREG | 01644, stat_of(IN("d/renamed")).st_mode);
	EXPECT_EQ(S_IFDIR | 03750, stat_of(IN("d")).st_mode);
	EXPECT_TRUE(stat_of(IN("d")).st_uid == 12 && stat_of(IN("d")).st_gid == 34);
	EXPECT_EQ(S_IFDIR | 0755, stat_of(IN("d/e")).st_mode);
	EXPECT_EQ(stat_of(IN("twin")).st_ino, stat_of(IN("d/e/a")).st_ino);
	after = txmem_json("stat", "twin");
	for (const char **key = ARGV("uid", "gid", "mode", "kept", "size", "max_size", "growth",
				     "policy", "units", "history", "lease_us"); *key; key++)
		EXPECT_TRUE(as_expected(json_equal(field(before, *key), field(after, *key))));
	EXPECT_STREQ("v", text(txmem_json("get", "twin", "m", "k"), "value"));
	EXPECT_STREQ("present", first_result("load"));
	EXPECT_TRUE(quietly("save"));
	EXPECT_EQ(2, entries_in(KEPT));
}

TEST(any_name_will_do)
{
	static char longest[NAME_MAX + 1], almost[NAME_MAX + 1];
	static const char *const names[] = {
		longest, almost, "a\nb", "\xff\\x41", "info", "dump", "lock", "-", ".txmem-next",
		"..a", "1-info", "%s%n",
	};
	size_t i;

	prepare();
	memset(longest, 'x', NAME_MAX);
	memset(almost, 'x', NAME_MAX - 1);
	for (i = 0; i < ARRAY_SIZE(names); i++)
		kept(names[i], i + 1);
	ASSERT_TRUE(quietly("save"));
	reboot();
	ASSERT_TRUE(quietly("load"));
	EXPECT_EQ(ARRAY_SIZE(names), entries_in(TOP));
	for (i = 0; i < ARRAY_SIZE(names); i++)
		EXPECT_EQ(i + 1, value_of(names[i]));
}

TEST(only_what_has_changed_is_written)
{
	const char **change = ARGV(BY_ENGINE("txmem set a -p polka", "txmem set a -p backoff"),
				   "txmem set a --growth auto", "txmem grow a +4K",
				   "chmod 1600 $TOP/a", "chown 7 $TOP/a",
				   "rm " KEPT "1-a/dump", "echo >>" KEPT "1-a/dump");
	struct txm_region *region;
	ino_t file;

	prepare();
	region = kept("a", 1);
	EXPECT_STREQ("never", text(txmem_json("stat", "a"), "saved"));
	EXPECT_STREQ("saved", first_result("save"));
	file = stat_of(KEPT "1-a/dump").st_ino;
	EXPECT_STREQ("unchanged", first_result("save"));
	EXPECT_EQ(file, stat_of(KEPT "1-a/dump").st_ino);
	EXPECT_LT(labs((time_t)number(txmem_json("stat", "a"), "saved_time") - time(NULL)), 60);
	EXPECT_TRUE(!txmem("ls") && printed(BY_ENGINE("GROWTH  KEPT  SEALED  SAVED\n",
						      "GROWTH  KEPT  SEALED  SAVED  ")) &&
		    printed(BY_ENGINE("Z\n", "Z  embedded\n")));

	poke(region, 0, 2);
	EXPECT_STREQ("saved", first_result("save"));
	for (; *change; change++) {
		ASSERT_EQ(0, shell(*change));
		EXPECT_STREQ("saved", first_result("save"));
	}
	flip_a_bit(KEPT "1-a/dump", 1000);
	EXPECT_STREQ("saved", first_result("save", "--final"));
	EXPECT_EQ(2, value_in(KEPT "1-a/dump"));

	region = named_region("weak", TXM_CONFIG(.size = PAGE, .flags = TXM_WEAK | TXM_KEEP));
	ASSERT_TRUE(quietly("save"));
	*(uint64_t *)txm_root(region) = 9;
	ASSERT_TRUE(quietly("save"));
	EXPECT_EQ(9, value_in(KEPT "2-weak/dump"));
}

static void outgrow_the_disk(struct txm_region *region)
{
	uint64_t offset;

	REQUIRE(!txm_grow(region, 9 * MiB));
	for (offset = PAGE; offset < 9 * MiB; offset += PAGE)
		poke(region, offset, 1);
}

TEST(a_failed_save_leaves_the_last_and_stops_no_other)
{
	struct txm_region *a, *b;

	prepare();
	a = kept("a", 1);
	b = kept("b", 1);
	ASSERT_TRUE(quietly("save"));
	poke(a, 0, 2);
	poke(b, 0, 2);
	outgrow_the_disk(a);
	EXPECT_TRUE(says(1, "a: not saved; its last save stays", "save", "--final"));
	EXPECT_TRUE(refused(1, "No space left"));
	EXPECT_EQ(0, txm_atomically(a, body_increment, AT(0)));

	/* Nor does the save of a region go before that of its successor is there. */
	ASSERT_EQ(0, txm_unlink("a"));
	outgrow_the_disk(kept("a", 4));
	EXPECT_TRUE(says(1, "a: not saved", "save"));
	reboot();
	EXPECT_TRUE(quietly("load"));
	EXPECT_EQ(1, value_of("a"));
	EXPECT_EQ(2, value_of("b"));
}

static bool changes_the_store(uint64_t call)
{
	return call == SYS_write || call == SYS_link || call == SYS_linkat || call == SYS_rename ||
	       call == SYS_renameat || call == SYS_unlink || call == SYS_pwrite64;
}

TEST(a_save_may_be_killed_at_any_time)
{
	uint64_t round, before = 0, now, late = 0;
	bool killed = true;

	prepare();
	kept("a", 0);
	ASSERT_TRUE(quietly("save"));
	for (round = 1; killed; round++) {
		poke(named_region("a", NULL), 0, round);
		killed = kill_at_call(ARGV(TXMEM, "save"), round, changes_the_store, true);
		reboot();
		ASSERT_TRUE(quietly("load"));
		now = value_of("a");
		ASSERT_TRUE(now == round || (killed && now == before));
		late += killed && now == round;
		before = now;
	}
	/* Kills came both before and after the instant at which the save counts. */
	EXPECT_GT(late, 0);
	EXPECT_GT(round - late, 5);
	/* The two dumps, the journal's lock file and the info. */
	EXPECT_EQ(4, entries_in(KEPT "1-a"));
}

TEST(a_damaged_save_outlives_a_fresh_region)
{
	prepare();
	kept("a", 42);
	kept("b", 43);
	ASSERT_TRUE(quietly("save"));
	flip_a_bit(KEPT "1-a/dump", 1000);
	reboot();
	EXPECT_TRUE(says(1, "a: not loaded; its save stays in " KEPT "1-a", "load"));
	EXPECT_EQ(43, value_of("b"));

	kept("a", 0);
	EXPECT_TRUE(says(1, "'txmem restore " STORE "/aside/1-a/dump NAME'", "save"));
	EXPECT_TRUE(says(0, STORE "/aside/1-a is set aside", "save", "--final"));
	reboot();
	EXPECT_TRUE(says(0, STORE "/aside/1-a is set aside", "load"));
	EXPECT_EQ(0, value_of("a"));
	flip_a_bit(STORE "/aside/1-a/dump", 1000);
	EXPECT_EQ(42, value_in(STORE "/aside/1-a/dump"));
}

TEST(a_save_that_was_not_loaded_stays)
{
	prepare();
	kept("a", 42);
	ASSERT_TRUE(quietly("save"));
	ASSERT_EQ(0, mount("none", TOP, "tmpfs", 0, ""));
	/* Where the module is asked for, a directory without its mount is no place for regions. */
	ASSERT_EQ(0, is_embedded() ? setenv("TXMEM_ENGINE", "module", 1) : 0);
	EXPECT_TRUE(says(1, "the store is untouched", "save"));
	EXPECT_TRUE(says(1, "the store is untouched", "load"));
	ASSERT_EQ(0, is_embedded() ? setenv("TXMEM_ENGINE", "embedded", 1) : 0);
	reboot();
	EXPECT_TRUE(says(1, "was not loaded: run 'txmem load'", "save", "--final"));
	ASSERT_TRUE(quietly("create", "a"));
	EXPECT_TRUE(says(1, "a: the name is taken", "load"));
	EXPECT_TRUE(says(1, "was not loaded", "save"));

	ASSERT_EQ(0, txm_unlink("a") || mount(NULL, TOP, NULL, MS_REMOUNT, "size=16k"));
	EXPECT_TRUE(says(1, FULL, "load"));
	reboot();
	EXPECT_TRUE(quietly("load"));
	EXPECT_EQ(42, value_of("a"));

	flip_a_bit(KEPT "1-a/info", stat_of(KEPT "1-a/info").st_size - 3);
	poke(named_region("a", NULL), 0, 43);
	EXPECT_TRUE(says(1, "1-a/info is damaged", "save"));
	EXPECT_EQ(42, value_in(KEPT "1-a/dump"));
	reboot();
	EXPECT_TRUE(says(1, "1-a/info is damaged", "load"));
	EXPECT_EQ(43, value_of("a"));
}

TEST(load_falls_back_loudly_and_only_for_damage)
{
	struct txm_region *region;

	prepare();
	region = kept("a", 1);
	ASSERT_TRUE(quietly("save"));
	poke(region, 0, 2);
	ASSERT_EQ(0, txm_grow(region, 4 * MiB));
	ASSERT_TRUE(quietly("save"));
	reboot();
	ASSERT_EQ(0, mount(NULL, TOP, NULL, MS_REMOUNT, "size=1m"));
	EXPECT_TRUE(says(1, "a: not loaded", "load"));
	EXPECT_EQ(0, entries_in(TOP));

	reboot();
	flip_a_bit(KEPT "1-a/dump", 1000);
	EXPECT_TRUE(says(1, "so the one before was loaded", "load"));
	EXPECT_EQ(1, value_of("a"));
	EXPECT_TRUE(says(0, "aside/2-a is set aside", "save"));
	flip_a_bit(STORE "/aside/2-a/dump", 1000);
	EXPECT_EQ(2, value_in(STORE "/aside/2-a/dump"));
}

/* As a backup does that knows nothing of hard links or of times. */
static void reboot_with_a_copy_of_the_store(void)
{
	REQUIRE(!shell("cd " KEPT "; for f in */*; do cat $f >../copy && mv ../copy $f; done"));
	reboot();
}

static bool put_and_save(const char *value)
{
	return quietly("put", "-cmap", "a", "m", "k", value) && as_expected(!txmem("save"));
}

#define value_in_map()	text(txmem_json("get", "a", "m", "k"), "value")

TEST(the_newest_whole_dump_of_a_copied_store_is_loaded)
{
	prepare();
	ASSERT_TRUE(quietly("create", "a", "64K", "--keep"));
	ASSERT_TRUE(put_and_save("1") && put_and_save("2"));
	reboot_with_a_copy_of_the_store();
	ASSERT_EQ(0, truncate(KEPT "1-a/dump", 1000));
	EXPECT_TRUE(says(1, "so " KEPT "1-a/sound was loaded", "load"));
	EXPECT_STREQ("2", value_in_map());
	EXPECT_EQ(1000, stat_of(STORE "/aside/2-a/dump").st_size);

	/* The dump that was loaded is the one before the next, though it is a copy. */
	ASSERT_TRUE(put_and_save("3"));
	reboot_with_a_copy_of_the_store();
	ASSERT_EQ(0, unlink(KEPT "1-a/dump") || truncate(KEPT "1-a/sound", 1001));
	EXPECT_TRUE(says(1, "so the one before was loaded", "load"));
	EXPECT_STREQ("2", value_in_map());
	EXPECT_EQ(1001, stat_of(STORE "/aside/3-a/sound").st_size);
}

TEST(an_old_sound_dump_is_the_last_resort)
{
	struct txm_region *region;
	uint64_t i;

	prepare();
	region = named_region("a", TXM_CONFIG(.size = 64 * KiB, .flags = TXM_KEEP));
	ASSERT_TRUE(put_and_save("1"));
	poke(region, number(json_array_get(txmem_json("list", "a"), 0), "offset") - 8, 12345);
	for (i = 1; i <= 2; i++) {
		poke(region, 0, i);
		ASSERT_TRUE(says(1, "its heap is damaged", "save"));
	}
	reboot();
	flip_a_bit(KEPT "1-a/dump", 1000);
	EXPECT_TRUE(says(1, "so the one before was loaded", "load"));
	EXPECT_EQ(1, value_of("a"));

	reboot();
	flip_a_bit(KEPT "1-a/previous", 1000);
	EXPECT_TRUE(says(1, "so " KEPT "1-a/sound was loaded", "load"));
	EXPECT_EQ(0, value_of("a"));
	EXPECT_STREQ("1", value_in_map());
}

TEST(a_dump_that_has_rotted_does_not_displace_the_one_before)
{
	struct txm_region *region;

	prepare();
	region = kept("a", 1);
	ASSERT_TRUE(quietly("save"));
	poke(region, 0, 2);
	ASSERT_TRUE(quietly("save"));
	flip_a_bit(KEPT "1-a/dump", 1000);
	poke(region, 0, 3);
	EXPECT_TRUE(says(0, "1-a/dump: damaged", "save"));
	EXPECT_EQ(3, value_in(KEPT "1-a/dump"));
	EXPECT_EQ(1, value_in(KEPT "1-a/previous"));
}

TEST(a_load_on_a_full_disk_is_not_forgotten)
{
	uint64_t value;

	prepare();
	kept("a", 1);
	ASSERT_TRUE(quietly("save"));
	/* Into the same mount, and into a new one. */
	for (value = 1; value <= 2; value++) {
		ASSERT_EQ(0, txm_unlink("a"));
		if (value == 2)
			reboot();
		ASSERT_EQ(1, shell("cat /dev/zero >/var/filler"));
		EXPECT_TRUE(says(1, "a: loaded, but", "load") && refused(1, "No space left"));
		EXPECT_EQ(value, value_of("a"));
		EXPECT_STREQ("present", first_result("load"));
		EXPECT_STREQ(BY_ENGINE(KEPT "1-a", STORE "-embedded/kept/1-a"),
			     text(txmem_json("stat", "a"), "saved_in"));

		poke(named_region("a", NULL), 0, value + 1);
		EXPECT_TRUE(says(1, "its last save stays", "save") && refused(1, "No space left"));
		ASSERT_EQ(0, unlink("/var/filler"));
		EXPECT_TRUE(quietly("save"));
		EXPECT_EQ(value + 1, value_in(KEPT "1-a/dump"));
		EXPECT_EQ(4, entries_in(KEPT "1-a"));
	}
}

TEST(the_last_sound_dump_outlives_a_damaged_heap)
{
	struct txm_region *region, *raw;
	uint64_t map, i;

	prepare();
	region = named_region("a", TXM_CONFIG(.size = 64 * KiB, .flags = TXM_KEEP));
	raw = named_region("raw", TXM_CONFIG(.size = 64 * KiB, .flags = TXM_KEEP));
	ASSERT_TRUE(quietly("put", "-cmap", "a", "m", "k", "v"));
	map = number(json_array_get(txmem_json("list", "a"), 0), "offset");
	ASSERT_TRUE(quietly("save"));
	poke(raw, PAGE, 12345);
	ASSERT_TRUE(quietly("save"));

	poke(region, map - 8, 12345);
	for (i = 1; i <= 3; i++) {
		poke(region, 0, MIN(i, 2));
		EXPECT_TRUE(says(1, "its heap is damaged", "save"));
	}
	EXPECT_TRUE(says(1, "the last sound dump is " KEPT "1-a/sound", "save"));
	EXPECT_EQ(2, value_in(KEPT "1-a/dump"));
	ASSERT_TRUE(quietly("restore", "--replace", KEPT "1-a/sound", "a"));
	EXPECT_EQ(0, txmem("check", "a"));
	EXPECT_TRUE(says(0, "a: removed, replaced or no longer kept", "save"));
	reboot();
	ASSERT_TRUE(quietly("load"));
	EXPECT_STREQ("v", text(txmem_json("get", "a", "m", "k"), "value"));
}

TEST(what_is_removed_stays_away_and_is_kept_a_while)
{
	const struct timeval old = { .tv_sec = time(NULL) - 7 * 86400 - 60 };
	uint64_t i;

	prepare();
	kept("a", 1);
	kept("b", 2);
	kept("c", 3);
	ASSERT_TRUE(quietly("save"));
	ASSERT_TRUE(!txm_unlink("a") && quietly("set", "b", "--no-keep"));
	EXPECT_TRUE(says(0, "its save stays 7 days in " STORE "/removed/1-a", "save"));
	/* A service that makes its region anew at each start. */
	for (i = 4; i < 8; i++) {
		ASSERT_EQ(0, txm_unlink("c"));
		kept("c", i);
		EXPECT_TRUE(says(0, "c: removed, replaced", "save"));
	}
	EXPECT_EQ(4, entries_in(STORE "/removed"));
	reboot();
	EXPECT_TRUE(quietly("load"));
	EXPECT_EQ(1, entries_in(TOP));
	EXPECT_EQ(7, value_of("c"));
	EXPECT_EQ(2, value_in(STORE "/removed/2-b/dump"));
	EXPECT_EQ(3, value_in(STORE "/removed/3-c/dump"));
	EXPECT_EQ(6, value_in(STORE "/removed/6-c/dump"));

	ASSERT_EQ(0, utimes(STORE "/removed/1-a", (struct timeval[]){ old, old }));
	EXPECT_TRUE(says(0, "deleted " STORE "/removed/1-a", "save"));
	EXPECT_EQ(3, entries_in(STORE "/removed"));
}

TEST(the_final_save_has_every_acknowledged_commit)
{
	struct txm_region *region;
	pid_t first, second;

	prepare();
	acknowledged = shared_memory(sizeof(*acknowledged));
	region = kept("a", 0);
	first = spawn(count_until_sealed, region);
	second = spawn(count_until_sealed, region);
	await_count(acknowledged, 100);
	ASSERT_TRUE(quietly("save", "--final"));
	ASSERT_EQ(-ESHUTDOWN, txm_atomically(region, body_increment, AT(0)));
	ASSERT_EQ(0, reap(first) | reap(second));
	EXPECT_EQ(*acknowledged, value_in(KEPT "1-a/dump"));
	EXPECT_TRUE(is_true(txmem_json("stat", "a"), "sealed"));

	/* The unmount did not happen after all. */
	EXPECT_STREQ("unsealed", first_result("load"));
	EXPECT_EQ(0, txm_atomically(region, body_increment, AT(0)));
	ASSERT_TRUE(quietly("save"));
	EXPECT_STREQ("unchanged", first_result("save", "--final"));
	EXPECT_EQ(-ESHUTDOWN, txm_atomically(region, body_increment, AT(0)));
	EXPECT_TRUE(quietly("set", "a", "--unseal"));
	EXPECT_EQ(0, txm_atomically(region, body_increment, AT(0)));

	ASSERT_EQ(0, seal_as(region, TXMEM_STATUS_SEALED, TXMEM_SEAL_UNTIL_CLOSE));
	EXPECT_TRUE(says(1, "another process holds its seal", "save", "--final"));
	EXPECT_TRUE(says(1, "still running", "set", "a", "--unseal"));
	reboot();
	EXPECT_TRUE(quietly("load"));
	EXPECT_EQ(*acknowledged + 2, value_of("a"));
}

TEST(the_store_is_private_and_taken_in_turns)
{
	int lock;

	prepare();
	kept("a", 1);
	ASSERT_TRUE(quietly("save"));
	EXPECT_EQ(0, shell("find " STORE " -perm /077"));
	EXPECT_EQ(0, ran.length);
	lock = open(STORE "/lock", O_RDWR | O_CLOEXEC);
	ASSERT_EQ(0, flock(lock, LOCK_EX));
	kept("b", 2);
	start(ARGV(TXMEM, "save"));
	await_text(ran.err_fd, "waiting for another save");
	until_asleep(ran.pid);
	EXPECT_EQ(1, entries_in(KEPT));
	close(lock);
	EXPECT_EQ(0, await_end());
	EXPECT_EQ(2, entries_in(KEPT));

	ASSERT_EQ(0, mkdir("theirs", 0700) || chown("theirs", 7, 7));
	EXPECT_TRUE(says(1, "must belong to user 0", "load", "--store=theirs"));
	EXPECT_TRUE(says(1, "nobody else may write it", "save", "--store=."));
	continue_as_nobody();
	EXPECT_EQ(NULL, json_object_get(txmem_json("stat", "a"), "saved"));
	EXPECT_TRUE(says(1, "only its owner", "set", "a", "--no-keep"));
}

TEST(a_user_keeps_regions_in_a_store_of_their_own)
{
	prepare();
	continue_as_nobody();
	ASSERT_EQ(0, mkdir(IN("mine"), 0750));
	kept(IN("mine/a"), 5);
	EXPECT_TRUE(quietly("save", "--final", "--store=s", IN("mine")));
	EXPECT_STREQ(WORK_DIR "/s/kept/1-a",
		     text(txmem_json("stat", "--store", WORK_DIR "/s", IN("mine/a")), "saved_in"));
	ASSERT_EQ(0, txm_unlink(IN("mine/a")));
	EXPECT_TRUE(quietly("load", "--store=s", IN("mine")));
	EXPECT_EQ(5, value_of(IN("mine/a")));
}

TEST(other_mounts_and_directories_are_not_trusted)
{
	int i;

	prepare();
	ASSERT_EQ(0, mkdir(IN("d"), 0700) || mkdir(IN("over"), 0755) || mkdir("other", 0755));
	kept(IN("d/a"), 1);
	ASSERT_EQ(0, mount("none", IN("over"), "tmpfs", 0, ""));
	ASSERT_EQ(0, shell("cd $TOP/over; touch f; chmod +t f; ln -s ../d l"));
	ASSERT_TRUE(quietly("save"));
	EXPECT_EQ(1, entries_in(KEPT));

	/* A rehearsal on another mount does not take the saves over. */
	ASSERT_EQ(0, mount("none", "other", FILESYSTEM, 0, ""));
	EXPECT_TRUE(quietly("load", "other"));
	EXPECT_EQ(1, value_of("other/d/a"));
	EXPECT_TRUE(says(1, "a --store of its own", "save", "other"));
	EXPECT_STREQ("unchanged", first_result("save"));

	reboot();
	ASSERT_EQ(0, mkdir(IN("d"), 0777) || chown(IN("d"), 7, 7));
	EXPECT_TRUE(says(1, "d: the directory now belongs to another user", "load"));
	ASSERT_EQ(0, rmdir(IN("d")));
	ASSERT_TRUE(quietly("load"));

	ASSERT_EQ(0, chdir(TOP));
	for (i = 0; i < 100; i++)
		ASSERT_EQ(0, mkdir("a", 0755) || chdir("a"));
	poke(named_region(IN("d/a"), NULL), 0, 2);
	EXPECT_TRUE(says(1, "it lies too deep", "save"));
	EXPECT_EQ(2, value_in(KEPT "1-d_a/dump"));
}

TEST_HARNESS_MAIN
