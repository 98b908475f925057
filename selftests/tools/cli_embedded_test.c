// SPDX-License-Identifier: GPL-2.0
/* The command on embedded regions, which lie among other files and lack some settings. */
// engines: embedded
#include "saving.h"
#include "support/harness.h"

#define ANN	1001

static const char *name_at(const json_t *list, size_t index)
{
	return text(json_array_get(list, index), "name");
}

static void create(const char *name, uid_t owner)
{
	REQUIRE(as_expected(!txmem("create", name, "64K", "--mode=666", "--max-size=1M") &&
			    !txmem("put", "-cmap", name, "m", "k", "v")));
	REQUIRE(!chown(strchr(name, '/') ? name : path_of(name), owner, owner));
}

TEST(with_no_regions_the_table_is_empty)
{
	isolate();
	EXPECT_EQ(0, txmem("ls"));
	EXPECT_STREQ("NAME  MODE  OWNER  SIZE  MAX  UNITS  POLICY  COMMITS\n", ran.out);
	EXPECT_STREQ("", ran.err);
	EXPECT_EQ(0, json_array_size(txmem_json("ls", "--orphaned")));
	EXPECT_EQ(0, json_array_size(field(txmem_json("top", "-n1", "-i1ms"), "regions")));
}

TEST(other_files_are_left_alone)
{
	json_t *list;

	isolate();
	ASSERT_EQ(0, shell("cd /dev/shm && mkdir -m 0 d && echo text >file && >empty && "
			   "mkfifo fifo txmem.fifo && ln -s txmem.a txmem.link"));
	create("a", 0);
	create("/dev/shm/d/txmem.below", 0);
	create("/dev/shm/by-path", 0);
	ASSERT_LE(0, open("/dev/shm", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600));
	for (const char **option = ARGV("--long", "--orphaned"); *option; option++) {
		list = txmem_json("ls", *option);
		ASSERT_EQ(2, json_array_size(list));
		EXPECT_STREQ("/dev/shm/by-path", name_at(list, 0));
		EXPECT_STREQ("a", name_at(list, 1));
		EXPECT_EQ(64 * KiB, number(json_array_get(list, 1), "size"));
		EXPECT_STREQ("", ran.err);
	}
	EXPECT_EQ(2, json_array_size(txmem_json("ls", "/dev/shm/")));
	EXPECT_EQ(0, json_array_size(field(txmem_json("ls", "--nameless"), "regions")));
	EXPECT_TRUE(refuses(1, "not a txmem region", "rm", "/dev/shm/file"));
	EXPECT_EQ(0, access("/dev/shm/file", F_OK));
}

TEST(any_directory_can_hold_regions)
{
	json_t *list;

	isolate();
	ASSERT_EQ(0, shell("mkdir d && echo text >d/notes && echo text >d/a.txmem-new"));
	create("d/a", 0);
	ASSERT_EQ(0, setenv("TXMEM_DIR", "d", 1));
	ASSERT_EQ(0, txmem("dump", "a", "d/file") || txmem("restore", "d/file", "b"));
	list = txmem_json("ls");
	ASSERT_EQ(2, json_array_size(list));
	EXPECT_STREQ("a", name_at(list, 0));
	EXPECT_STREQ("b", name_at(list, 1));
	EXPECT_EQ(0, entries_in("/dev/shm"));

	EXPECT_TRUE(refuses(1, "already exists", "create", "notes"));
	EXPECT_TRUE(refuses(1, "not a txmem region", "restore", "--replace", "d/file", "notes"));
	EXPECT_TRUE(refuses(1, "a.txmem-new: it already", "restore", "--replace", "d/file", "a"));
	EXPECT_TRUE(refuses(1, "it is a region", "dump", "a", "d/b"));
	EXPECT_TRUE(refuses(1, "only a bare name without $TXMEM_DIR", "restore", "--replace",
			    "--engine=module", "d/file", "a"));
	EXPECT_EQ(0, txmem("restore", "--replace", "d/file", "b"));
	EXPECT_EQ(5, entries_in("d"));

	ASSERT_EQ(0, setenv("TXMEM_DIR", "none", 1));
	EXPECT_TRUE(refuses(1, "$TXMEM_DIR is wrong", "create", "a"));
	EXPECT_TRUE(refuses(1, "$TXMEM_DIR is wrong", "stat", "a"));
	EXPECT_TRUE(refuses(1, "$TXMEM_DIR is wrong", "ls"));
	ASSERT_EQ(0, unsetenv("TXMEM_DIR") || setenv("TXMEM_ENGINE", "kernel", 1));
	EXPECT_TRUE(refuses(1, "$TXMEM_ENGINE must be", "create", "a"));
}

TEST(damaged_regions_are_listed_and_can_be_removed)
{
	static const char *const causes[] = { "is a copy", "truncated", "is empty" };
	json_t *list;
	size_t i;

	isolate();
	create("cut", 0);
	create("whole", 0);
	ASSERT_EQ(0, shell("cd /dev/shm && cp txmem.whole txmem.copy && >txmem.empty"));
	ASSERT_EQ(0, truncate(path_of("cut"), 2 * PAGE));
	list = txmem_json("ls");
	ASSERT_EQ(4, json_array_size(list));
	EXPECT_TRUE(as_expected(strstr(ran.err, "cut: the region's file has been truncated")));
	for (i = 0; i < ARRAY_SIZE(causes); i++) {
		EXPECT_NE(NULL, strstr(text(json_array_get(list, i), "error"), causes[i]));
		EXPECT_EQ(NULL, json_object_get(json_array_get(list, i), "size"));
		EXPECT_TRUE(refuses(1, causes[i], "stat", name_at(list, i)));
	}
	EXPECT_EQ(1, json_array_size(field(txmem_json("top", "-n1", "-i1ms"), "regions")));
	EXPECT_EQ(0, txmem("rm", "copy", "cut", "/dev/shm/txmem.empty"));
	EXPECT_EQ(1, entries_in("/dev/shm"));
}

TEST(what_needs_the_module_says_so)
{
	const char **option = ARGV("--policy=polka", "--dispatch=workers", "--readers=contend");

	isolate();
	create("a", 0);
	ASSERT_EQ(0, txmem("dump", "a", "file"));
	for (; *option; option++) {
		EXPECT_TRUE(refuses(1, "only the txmem module offers", "set", "a", *option));
		EXPECT_TRUE(refuses(1, "only the txmem module offers", "create", "b", *option,
				    "--growth=auto", "--history=64K"));
		EXPECT_TRUE(refuses(1, "only the txmem module offers", "restore", "--replace",
				    "file", "a", *option));
	}
	EXPECT_TRUE(refuses(1, "module offers several units", "create", "b", "--units=2"));
	EXPECT_TRUE(refuses(1, "module offers several units", "restore", "file", "b", "-u2"));
	EXPECT_TRUE(refuses(1, "a: only the txmem module offers tracing", "contention", "-ra"));
	EXPECT_EQ(1, entries_in("/dev/shm"));
	EXPECT_EQ(0, txmem("put", "a", "m", "k", "w"));
}

TEST(root_looks_after_the_regions_of_users)
{
	isolate();
	create("a", ANN);
	EXPECT_STREQ("a", name_at(txmem_json("ls"), 0));
	EXPECT_EQ(ANN, number(txmem_json("stat", "a"), "uid"));
	EXPECT_EQ(0, txmem("set", "a", "--keep") || txmem("grow", "a", "128K"));
	EXPECT_EQ(0, txmem("check", "a") || txmem("get", "a", "m", "k"));
	EXPECT_EQ(0, txmem("dump", "--seal", "a", "file"));
	EXPECT_EQ(ANN, number(txmem_json("restore", "--replace", "file", "a"), "uid"));
	EXPECT_STREQ("", ran.err);
	/* The name alone does not say that its owner is to get the data. */
	EXPECT_TRUE(refuses(1, "give its path", "put", "a", "m", "k", "secret"));
	EXPECT_EQ(0, txmem("put", path_of("a"), "m", "k", "secret"));
	EXPECT_EQ(0, txmem("rm", "a"));
	EXPECT_EQ(0, entries_in("/dev/shm"));
}

TEST(a_user_needs_the_path_of_anothers_region)
{
	isolate();
	create("a", ANN);
	ASSERT_EQ(0, txmem("dump", "a", "file") || chmod("file", 0644));
	continue_as_nobody();
	EXPECT_STREQ(path_of("a"), name_at(txmem_json("ls"), 0));
	EXPECT_TRUE(refuses(1, "another user has put a file", "put", "a", "m", "k", "secret"));
	EXPECT_TRUE(refuses(1, "another user has put a file", "get", "a", "m", "k"));
	EXPECT_TRUE(refuses(1, "already exists", "create", "a"));
	EXPECT_TRUE(refuses(1, "only its owner", "restore", "--replace", "file", "a"));
	EXPECT_TRUE(refuses(1, "permission denied", "rm", "a"));
	EXPECT_STREQ("v", text(txmem_json("get", path_of("a"), "m", "k"), "value"));
}

TEST(stat_shows_adds_and_laps)
{
	struct txmem_abort_args lap = { .flags = TXMEM_ABORT_LAPPED };
	const struct txmem_word add = { TXMEM_ADD, 1 };
	struct txm_region *region;
	json_t *result;
	int i;

	isolate();
	region = named_region("a", TXM_CONFIG(.size = PAGE));
	for (i = 0; i < 3; i++)
		ASSERT_EQ(0, seam_commit(region, NULL, 0, &add, 1, NULL));
	ASSERT_EQ(0, txm_control_fd(txm_fd(region), TXM_CONTROL_ABORT, &lap));
	result = txmem_json("stat", "a");
	EXPECT_EQ(1, number(result, "laps"));
	EXPECT_EQ(3, number(row(result, "per_unit", 0), "adds"));
	EXPECT_EQ(3 * TXMEM_RECORD_SIZE(1), number(row(result, "per_unit", 0), "recorded"));
	EXPECT_TRUE(!txmem("stat", "a") && printed("\nengine          embedded\n"));
}

TEST_HARNESS_MAIN
