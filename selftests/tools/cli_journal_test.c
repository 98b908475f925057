// SPDX-License-Identifier: GPL-2.0
/* The command and a region's own journal: create, sync, verify, salvage, restore and rm. */
// kernels: one
// engines: module embedded
#include "saving.h"
#include "support/harness.h"

#define quietly(...)	as_expected(!txmem(__VA_ARGS__) && !ran.length && !*ran.err)
#define value_in(name)	text(txmem_json("get", name, "m", "k"), "value")

static void put_and_sync(const char *value)
{
	REQUIRE(quietly("put", "-cmap", "a", "m", "k", value) && quietly("sync", "a"));
}

static void prepare(void)
{
	isolate();
	REQUIRE(quietly("create", "a", "64K", "--journal", "j"));
	put_and_sync("1");
}

static bool comes_back(void)
{
	txm_unlink("a");
	return quietly("sync", "a", "--journal", "j");
}

TEST(a_region_comes_back_by_the_command)
{
	json_t *result;

	prepare();
	ASSERT_TRUE(quietly("put", "a", "m", "k", "not synced"));
	result = txmem_json("stat", "a");
	EXPECT_STREQ(WORK_DIR "/j", text(result, "journal"));
	EXPECT_EQ(number(txmem_json("verify", "j"), "bytes"), number(result, "journal_bytes"));
	EXPECT_TRUE(!txmem("stat", "a") && printed("journal         " WORK_DIR "/j\n"));
	EXPECT_TRUE(!txmem("stat", "--prometheus") && printed("synced_timestamp_seconds{region=\"a\"}"));
	EXPECT_TRUE(!txmem("verify", "j") && printed("journal-of      a\nframes          1\n"));

	EXPECT_TRUE(refuses(0, "its journal " WORK_DIR "/j stays", "rm", "a"));
	EXPECT_TRUE(refuses(1, "a: no such region", "sync", "a"));
	EXPECT_TRUE(refuses(1, "j exists: 'txmem sync --journal'", "create", "a", "--journal=j"));
	ASSERT_TRUE(comes_back());
	EXPECT_STREQ("1", value_in("a"));
	put_and_sync("2");
	ASSERT_TRUE(quietly("sync", "a", "--rewrite"));
	EXPECT_EQ(0, number(txmem_json("verify", "j"), "frames"));

	ASSERT_TRUE(quietly("create", "b"));
	EXPECT_TRUE(refuses(1, "b: it has no journal", "sync", "b"));
	EXPECT_TRUE(refuses(1, "another region, 'a'", "sync", "b", "--journal=j"));
	EXPECT_TRUE(refuses(1, "a weak region", "create", "c", "--weak", "--journal=k"));
	EXPECT_TRUE(refuses(1, "no/k cannot be made", "create", "c", "--journal=no/k"));
	EXPECT_TRUE(refuses(1, "no such region", "stat", "c"));
	/* As before there was another option that begins so. */
	EXPECT_TRUE(!txmem("create", "c", "--j") && printed("{"));
}

TEST(a_journal_restores_like_a_dump_also_from_a_pipe)
{
	prepare();
	ASSERT_TRUE(quietly("grow", "a", "1M"));
	put_and_sync("2");
	ASSERT_TRUE(quietly("restore", "j", "b", "--journal", "k"));
	EXPECT_STREQ("2", value_in("b"));
	EXPECT_STREQ("b", text(txmem_json("verify", "k"), "journal_of"));
	ASSERT_TRUE(as_expected(!shell("cat j | txmem restore - c")));
	EXPECT_STREQ("2", value_in("c"));
	EXPECT_EQ(MiB, number(txmem_json("stat", "c"), "size"));
}

static void spoil(const char *file, uint64_t offset)
{
	const int fd = open(file, O_WRONLY);

	REQUIRE(pwrite(fd, "damage", 6, offset) == 6 && !close(fd));
}

TEST(salvage_keeps_what_comes_before_the_damage)
{
	uint64_t second;
	char place[64];

	prepare();
	second = number(txmem_json("sync", "a"), "journal_bytes");
	put_and_sync("2");
	put_and_sync("3");
	ASSERT_EQ(0, txm_unlink("a"));
	spoil("j", second + 40);
	snprintf(place, sizeof(place), "frame 2 at byte %ju", (uintmax_t)second);
	EXPECT_TRUE(refuses(1, place, "sync", "a", "--journal=j") && refused(1, "'txmem salvage'"));
	EXPECT_TRUE(refuses(1, place, "verify", "j") && refuses(1, place, "restore", "j", "a"));
	EXPECT_TRUE(refuses(1, "needs a new file", "salvage", "j", "./j"));

	EXPECT_EQ(1, number(txmem_json("salvage", "j", "saved"), "frames"));
	EXPECT_NE(NULL, strstr(ran.err, place));
	ASSERT_EQ(0, rename("j", "damaged") || rename("saved", "j"));
	ASSERT_TRUE(comes_back());
	EXPECT_STREQ("1", value_in("a"));

	spoil("damaged", 1690);
	EXPECT_TRUE(refuses(1, "no whole state before that", "salvage", "damaged", "saved"));
	EXPECT_EQ(-1, access("saved", F_OK));
	EXPECT_TRUE(quietly("dump", "a", "dump") && refuses(1, "no journal", "salvage", "dump", "x"));
}

TEST(a_replacement_takes_the_journal_over)
{
	struct txm_region *old;

	prepare();
	ASSERT_TRUE(quietly("dump", "a", "dump"));
	put_and_sync("2");
	ASSERT_EQ(0, txm_open("a", O_RDWR, TXM_CONFIG(.journal = "j"), &old));
	EXPECT_TRUE(refuses(1, "has its journal at", "restore", "dump", "a", "--replace",
			    "--journal=k"));
	ASSERT_EQ(0, shell("txmem create w --weak && txmem dump w weak"));
	EXPECT_TRUE(refuses(1, "a weak region", "restore", "weak", "a", "--replace"));
	EXPECT_STREQ("2", value_in("a"));

	ASSERT_TRUE(quietly("restore", "dump", "a", "--replace"));
	EXPECT_EQ(-EIDRM, txm_sync(old));
	ASSERT_TRUE(comes_back());
	EXPECT_STREQ("1", value_in("a"));
}

static bool changes_a_name(uint64_t call)
{
	return call == SYS_rename || call == SYS_renameat || call == SYS_linkat ||
	       call == SYS_fallocate || call == SYS_fsync;
}

TEST(a_replacer_that_is_killed_leaves_the_journal_to_whichever_region_has_the_name)
{
	bool killed = true;
	int call;

	prepare();
	ASSERT_TRUE(quietly("dump", "a", "dump"));
	for (call = 1; killed; call++) {
		killed = kill_at_call(ARGV(TXMEM, "restore", "--replace", "dump", "a"), call,
				      changes_a_name, false);
		ASSERT_TRUE(quietly("put", "a", "m", "k", "2") && quietly("sync", "a", "--journal=j"));
		ASSERT_TRUE(comes_back());
		ASSERT_STREQ("2", value_in("a"));
	}
	EXPECT_GT(call, 6);
}

TEST(sync_goes_on_until_it_is_told_to_end)
{
	typeof(ran) syncer;

	prepare();
	start(ARGV(TXMEM, "sync", "a", "--every", "1000s"));
	syncer = ran;
	until_asleep(syncer.pid);
	ASSERT_TRUE(quietly("put", "a", "m", "k", "last"));
	ran = syncer;
	ASSERT_EQ(0, kill(ran.pid, SIGTERM) || await_end());
	ASSERT_TRUE(comes_back());
	EXPECT_STREQ("last", value_in("a"));

	start(ARGV(TXMEM, "sync", "a", "--every", "5ms"));
	syncer = ran;
	until_asleep(syncer.pid);
	ASSERT_TRUE(quietly("put", "a", "m", "k", "soon"));
	ASSERT_EQ(0, shell("for i in $(seq 600); do grep -q soon j && exit; sleep 0.1; done; false"));
	slay(syncer.pid);
}

TEST_HARNESS_MAIN
