// SPDX-License-Identifier: GPL-2.0
/* Blobs in the command: get and put, dumps and journals, export, import and compact. */
// kernels: one
// engines: module embedded
#include "moving.h"
#include "support/harness.h"

/* Two pieces of an export, and a few bytes. */
#define LARGE		(2 * MiB + 5)
#define SECRET		"what has been deleted"

static struct txm_region *region;
static const struct txm_blobs *blobs;

/* Text at first, so that an export has pieces of both forms. */
static void write_file(const char *path, size_t length)
{
	FILE *file = fopen(path, "w");
	uint64_t *words = malloc(length + 8), random = length;
	size_t i;

	REQUIRE(file && words);
	for (i = 0; i <= length / 8; i++)
		words[i] = i < 2 * MiB / 8 ? 0x6161616161616161 + i % 23 : next_random(&random);
	REQUIRE(fwrite(words, 1, length, file) == length && !fclose(file));
	free(words);
}

FIXTURE(blobs) {};

FIXTURE_SETUP(blobs)
{
	isolate();
	region = named_region("r", TXM_CONFIG(.max_size = 64 * MiB, .growth = TXM_GROWTH_AUTO));
	write_file("large", LARGE);
	REQUIRE(!shell("txmem put --create blobs --keys text r b large <large"));
	REQUIRE(!RUN(region, txm_blob_open(tx, "b", 0, &blobs)));
}

FIXTURE_TEARDOWN(blobs)
{
	txm_close(region);
}

TEST_F(blobs, they_are_stored_listed_and_dropped)
{
	write_file("huge", TXM_MAX_VALUE + 1);
	EXPECT_EQ(shell("txmem put r b large <huge && txmem get --raw r b large >out && "
			"cmp huge out"), 0);
	EXPECT_EQ(txmem("list", "r", "b"), 0);
	EXPECT_STREQ(ran.out, "large\t8388609\n");
	EXPECT_EQ(shell("txmem put r b small text && txmem put r b empty </dev/null"), 0);
	EXPECT_STREQ(text(txmem_json("get", "r", "b", "small"), "value"), "text");
	EXPECT_STREQ(text(txmem_json("get", "r", "b", "empty"), "value"), "");
	EXPECT_EQ(number(json_array_get(txmem_json("list", "r"), 0), "entries"), 3);
	EXPECT_EQ(txmem("del", "r", "b", "small"), 0);
	EXPECT_TRUE(refuses(1, "no such key in b", "get", "r", "b", "small"));
	EXPECT_TRUE(refuses(1, "no cache", "put", "--ttl", "1", "r", "b", "k", "v"));
	EXPECT_TRUE(refuses(2, "blobs are bytes", "put", "-c", "blobs", "--values", "json", "r",
			    "c", "k", "1"));
	EXPECT_EQ(txmem("drop", "r", "b"), 0);
	EXPECT_EQ(sound_heap(region).objects, 0);
}

/* Leaves a deleted blob that has a view, and half of a draft. */
static void loosen_two(struct txm_blob *view, struct txm_blob *draft)
{
	static char old[MiB] = SECRET;

	REQUIRE(!txm_blob_put(region, blobs, "old", 3, old, sizeof(old)) &&
		!txm_blob_view(region, blobs, "old", 3, view));
	REQUIRE(!RUN(region, txm_blob_delete(tx, blobs, "old", 3) ?:
			     txm_blob_draft(tx, 8, draft) ?: txm_blob_append(tx, draft, "hal", 3)));
}

TEST_F(blobs, dumps_and_journals_have_them_without_what_is_deleted)
{
	struct txm_blob view, draft;

	loosen_two(&view, &draft);
	ASSERT_EQ(txm_journal_start(region, "journal", 0), 0);
	EXPECT_EQ(shell("txmem dump r dump && ! grep -q '" SECRET "' dump && "
			"txmem restore dump d && txmem check d && txmem del d b large && "
			"txmem drop d b"), 0);
	EXPECT_EQ(number(txmem_json("check", "d"), "objects"), 0);

	ASSERT_EQ(RUN(region, txm_blob_append(tx, &draft, "f, ok", 5) ?:
			      txm_blob_publish(tx, blobs, "new", 3, &draft)), 0);
	ASSERT_EQ(txm_sync(region), 0);
	EXPECT_EQ(shell("cp journal copy && txmem restore copy j && txmem check j >/dev/null && "
			"txmem get --raw j b large | cmp - large && txmem get j b new"), 0);
	EXPECT_TRUE(printed("half, ok\n"));
}

TEST_F(blobs, compacting_keeps_them_and_leaves_the_loose_behind)
{
	struct txm_blob view, draft;

	loosen_two(&view, &draft);
	EXPECT_LT(number(txmem_json("compact", "r"), "size"), LARGE + MiB / 4);
	EXPECT_EQ(shell("txmem get --raw r b large | cmp - large"), 0);
	EXPECT_STREQ(view.data, SECRET);
	txm_blob_release(region, &view);
}

TEST_F(blobs, they_are_exported_in_pieces_and_come_back)
{
	EXPECT_EQ(txmem("put", "r", "b", "small", "text"), 0);
	EXPECT_EQ(number(txmem_json("export", "r", "./all"), "entries"), 2);
	EXPECT_EQ(shell("wc -l <all"), 0);
	EXPECT_TRUE(printed("4\n"));
	EXPECT_EQ(txmem("create", "copy", "--size", "4M"), 0);
	EXPECT_EQ(number(txmem_json("import", "copy", "./all"), "imported"), 2);
	EXPECT_EQ(shell("txmem get --raw copy b large | cmp - large && txmem get copy b small"), 0);
	EXPECT_TRUE(printed("text\n"));
}

#define PIECE(key, offset, value) \
	"{'key':'" key "','offset':" #offset ",'size':4,'value':'" value "'}\n"

static bool is_refused(const char *lines, const char *cause)
{
	write_lines("lines", lines);
	return refuses(1, quoted(cause), "import", "r", "b", "./lines") &&
	       strstr(ran.err, "Nothing was imported");
}

TEST_F(blobs, pieces_must_follow_one_another)
{
	const uint64_t commits = stats_of(region).commits;

	EXPECT_TRUE(is_refused(PIECE("a", 0, "ab"), "at its end, a blob of 4 bytes lacks"));
	EXPECT_TRUE(is_refused(PIECE("a", 2, "cd"), "line 1: it is a piece of a blob that"));
	EXPECT_TRUE(is_refused(PIECE("a", 0, "ab") PIECE("b", 2, "cd"), "line 2: a blob of 4"));
	EXPECT_TRUE(is_refused(PIECE("a", 0, "ab") PIECE("a", 3, "d"), "piece at offset 2"));
	EXPECT_TRUE(is_refused(PIECE("a", 0, "abcde"), "goes beyond"));
	EXPECT_TRUE(is_refused(PIECE("a", 0, ""), "is empty"));
	EXPECT_TRUE(is_refused("{'key':'a','size':2,'value':'ab'}\n", "needs both"));
	EXPECT_EQ(stats_of(region).commits, commits);

	write_lines("lines", PIECE("a", 0, "a") PIECE("a", 1, "bcd") PIECE("b", 0, "efg")
			     PIECE("b", 3, "h"));
	EXPECT_EQ(number(txmem_json("import", "--skip=1", "r", "new", "./lines"), "imported"), 1);
	EXPECT_EQ(shell("txmem list r new && txmem get r new b"), 0);
	EXPECT_STREQ(ran.out, "b\t4\nefgh\n");
}

TEST_HARNESS_MAIN
