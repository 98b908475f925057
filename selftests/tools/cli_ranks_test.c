// SPDX-License-Identifier: GPL-2.0
/* The command on ranked trees. */
// kernels: one
// engines: module embedded
#include "../../lib/heap/place.h"
#include "moving.h"
#include "support/harness.h"

#define BOARD \
	"{'key':-5,'value':'low','settings':{'type':'ranked','keys':'number','values':'text'}}\n" \
	"{'key':7,'value':'high'}\n"

static struct txm_region *region;

FIXTURE(board) {};

FIXTURE_SETUP(board)
{
	isolate();
	region = named_region("r", TXM_CONFIG(.size = 2 * MiB));
	REQUIRE(!txmem("put", "--create", "ranked", "--keys", "number", "--values", "text", "r",
		       "board", "7", "high"));
	REQUIRE(!txmem("put", "r", "board", "0", "zero"));
	REQUIRE(!txmem("put", "--", "r", "board", "-5", "low"));
	REQUIRE(!txmem("del", "r", "board", "0"));
}

FIXTURE_TEARDOWN(board)
{
	txm_close(region);
}

static uint64_t rank_of_seven(const char *name)
{
	const struct txm_tree *tree;
	uint64_t rank;

	REQUIRE(!RUN(region, txm_tree_open_ranked(tx, name, 0, &tree) ?:
			     txm_tree_rank(tx, tree, "\x80\0\0\0\0\0\0\7", 8, &rank)));
	return rank;
}

TEST_F(board, is_listed_read_and_dropped)
{
	txmem("--json", "list", "r");
	EXPECT_TRUE(printed(quoted("'type':'ranked','entries':2,'keys':'number'")));
	EXPECT_EQ(rank_of_seven("board"), 1);
	txmem("list", "r", "board");
	EXPECT_TRUE(printed_lines("-5\tlow\n7\thigh\n"));
	txmem("get", "r", "board", "7");
	EXPECT_TRUE(printed_lines("high\n"));
	EXPECT_EQ(txmem("check", "r"), 0);
	EXPECT_EQ(txmem("drop", "r", "board"), 0);
	EXPECT_EQ(sound_heap(region).objects, 0);
}

TEST_F(board, keeps_its_ranks_through_export_import_and_compact)
{
	txmem("export", "r", "board");
	EXPECT_TRUE(printed_lines(BOARD));
	write_lines("board.jsonl", BOARD);
	ASSERT_EQ(txmem("import", "r", "copy", "board.jsonl"), 0);
	EXPECT_EQ(rank_of_seven("copy"), 1);
	write_lines("bare.jsonl", "{'key':7,'value':'x'}\n");
	ASSERT_EQ(txmem("import", "--create", "ranked", "r", "bare", "bare.jsonl"), 0);
	EXPECT_EQ(rank_of_seven("bare"), 0);

	ASSERT_EQ(txmem("compact", "r"), 0);
	txm_close(region);
	region = named_region("r", NULL);
	EXPECT_EQ(rank_of_seven("board"), 1);
	sound_heap(region);
}

/* This is how a trace names the place of a conflict. */
TEST_F(board, owns_its_counts)
{
	const struct txm_tree *tree;
	struct txm_place place = {};

	ASSERT_EQ(txm_tree_open_now(region, "board", 0, &tree), 0);
	place.offset = ((const uint64_t *)tree)[1] % (1ULL << 40) + 16;
	txm_find_places(region, &place, 1);
	EXPECT_TRUE(place.kind == TXM_PLACE_TREE && place.part == TXM_PART_NODES);
	EXPECT_STREQ(place.name, "board");
}

TEST_HARNESS_MAIN
