// SPDX-License-Identifier: GPL-2.0
/* The command on a cache, and on numbers. */
// kernels: one
// engines: module embedded
#include "../../lib/objects/forms.h"
#include "support/cli.h"
#include "support/harness.h"

static struct txm_region *region;
static const struct txm_cache *cache;

FIXTURE(cli) {};

FIXTURE_SETUP(cli)
{
	isolate();
	region = named_region("r", TXM_CONFIG());
	REQUIRE(!txmem("put", "--create", "cache", "--budget", "64K", "r", "c", "k", "v"));
	REQUIRE(!txm_cache_open_now(region, "c", 0, 0, &cache));
}

FIXTURE_TEARDOWN(cli)
{
	txm_close(region);
}

TEST_F(cli, it_and_programs_read_each_other)
{
	json_t *entry = txmem_json("get", "r", "c", "k");
	int64_t sum;

	EXPECT_STREQ(text(entry, "value"), "v");
	EXPECT_STREQ(text(entry, "kind"), "text");
	EXPECT_TRUE(json_is_null(json_object_get(entry, "ttl_ms")));
	EXPECT_EQ(txmem("put", "--number", "--ttl", "3600", "--", "r", "c", "n", "-5"), 0);
	EXPECT_EQ(txm_cache_incr_now(region, cache, "n", 1, 1, 0, &sum), 0);
	EXPECT_EQ(txmem("get", "r", "c", "n"), 0);
	EXPECT_STREQ(ran.out, "-4\n");
	entry = txmem_json("get", "r", "c", "n");
	EXPECT_EQ(json_integer_value(field(entry, "value")), -4);
	EXPECT_EQ((number(entry, "ttl_ms") - 1) / 1800000, 1);
	EXPECT_EQ(txmem("put", "-e", "r", "c", "b", "\\xff"), 0);
	EXPECT_STREQ(text(txmem_json("get", "r", "c", "b"), "kind"), "bytes");
	EXPECT_EQ(txmem("del", "r", "c", "k"), 0);
	EXPECT_TRUE(refuses(1, "no such key in c", "get", "r", "c", "k"));
	EXPECT_EQ(txmem("list", "r", "c"), 0);
	EXPECT_TRUE(printed("n\t-4\n") && printed("b\t\\xff\n") && ran.length == 12);
}

static int set_plain_values(struct txm_tx *tx, void *unused)
{
	unsigned char value[PLAIN_SIZE];
	const char *which;
	int err = 0;

	/* Each is its own key. The last is none of them. */
	for (which = "NFTDX"; *which && !err; which++)
		err = txm_cache_set_as(tx, cache, which, 1, value,
				       write_plain(value, *which, 0.1234567891), 0, TXM_KIND_TEXT);
	return err ?: txm_cache_set(tx, cache, "b", 1, "\xffN", 2, 0);
}

TEST_F(cli, none_booleans_and_floats_are_shown_as_such)
{
	ASSERT_EQ(txm_atomically(region, set_plain_values, NULL), 0);
	EXPECT_EQ(txmem("list", "r", "c"), 0);
	EXPECT_TRUE(printed("N\tnull\n") && printed("F\tfalse\n") && printed("T\ttrue\n") &&
		    printed("D\t0.1234567891\n") && printed("X\t\\xffX\n") &&
		    printed("b\t\\xffN\n"));
	EXPECT_EQ(txmem("list", "--json", "r", "c"), 0);
	EXPECT_TRUE(printed("\"N\",\"value\":null,\"kind\":\"none\"") &&
		    printed("\"F\",\"value\":false,\"kind\":\"boolean\"") &&
		    printed("\"T\",\"value\":true,\"kind\":\"boolean\"") &&
		    printed("\"D\",\"value\":0.1234567891,\"kind\":\"float\"") &&
		    printed("\"ff58\",\"kind\":\"text\"") &&
		    printed("\"ff4e\",\"kind\":\"bytes\""));
	EXPECT_TRUE(!txmem("get", "--number", "r", "c", "D") && printed("0.1234567891\n"));
	EXPECT_TRUE(refuses(1, "not a number", "get", "--number", "r", "c", "T"));
	EXPECT_TRUE(!txmem("get", "--bytes", "r", "c", "T") && printed("\\xffT\n"));
	EXPECT_EQ(txmem("put", "--bytes", "r", "c", "k", "v"), 0);
	EXPECT_STREQ(text(txmem_json("get", "r", "c", "k"), "kind"), "bytes");
}

TEST_F(cli, numbers_in_a_map_need_asking_for)
{
	EXPECT_EQ(txmem("put", "-n", "-c", "map", "r", "m", "n", "4702111234474983745"), 0);
	EXPECT_EQ(txmem("get", "r", "m", "n"), 0);
	EXPECT_STREQ(ran.out, "AAAAAAAA\n");
	EXPECT_EQ(txmem("list", "-n", "r", "m"), 0);
	EXPECT_STREQ(ran.out, "n\t4702111234474983745\n");
	EXPECT_TRUE(refuses(1, "not a number", "get", "-n", "r", "c", "k"));
	EXPECT_TRUE(refuses(2, "64 bits", "put", "-n", "r", "m", "n", "9223372036854775808"));
	EXPECT_TRUE(refuses(2, "64 bits", "put", "-n", "r", "m", "n", "1x"));
	EXPECT_TRUE(refuses(2, "as an operand", "put", "-n", "r", "m", "n"));
	EXPECT_TRUE(refuses(1, "cannot have a --ttl", "put", "--ttl", "1", "r", "m", "n", "v"));
	EXPECT_TRUE(refuses(2, "--create cache", "put", "--budget", "1M", "r", "m", "n", "v"));
	EXPECT_TRUE(refuses(1, "m is no cache", "cache", "r", "m"));
}

TEST_F(cli, it_counts_lists_clears_and_drops)
{
	json_t *counts;
	uint64_t key;

	for (key = 0; key < 2000; key++)
		ASSERT_EQ(txm_cache_set_now(region, cache, &key, 8, &key, 8, 0), 0);
	counts = txmem_json("cache", "r", "c");
	EXPECT_EQ(number(counts, "budget"), 64 * KiB);
	EXPECT_EQ(number(counts, "entries") + number(counts, "evictions"), 2001);
	EXPECT_EQ(json_array_size(txmem_json("list", "r", "c")), number(counts, "entries"));
	EXPECT_STREQ(text(json_array_get(txmem_json("list", "r"), 0), "type"), "cache");
	EXPECT_EQ(shell("head -c 70000 /dev/zero | txmem put r c big"), 1);
	EXPECT_TRUE(refused(1, "larger than the budget of c"));
	EXPECT_EQ(txmem("check", "r"), 0);
	EXPECT_EQ(number(txmem_json("cache", "--clear", "r", "c"), "entries"), 0);
	EXPECT_EQ(txmem("drop", "r", "c"), 0);
	EXPECT_EQ(number(txmem_json("check", "r"), "objects"), 0);
}

TEST_F(cli, time_runs_on_in_a_dump)
{
	EXPECT_EQ(txmem("put", "--ttl", "3600", "r", "c", "long", "v"), 0);
	EXPECT_EQ(txmem("put", "--ttl", "200ms", "r", "c", "short", "v"), 0);
	EXPECT_EQ(txmem("dump", "r", "file"), 0);
	sleep_us(300000);
	EXPECT_EQ(txmem("restore", "file", "again"), 0);
	EXPECT_TRUE(refuses(1, "no such key", "get", "again", "c", "short"));
	EXPECT_EQ(number(txmem_json("get", "again", "c", "long"), "ttl_ms") / 1800000, 1);
}

TEST_HARNESS_MAIN
