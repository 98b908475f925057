// SPDX-License-Identifier: GPL-2.0
/* txmem get, put, del, list and check, against what the library sees. */
// kernels: one
// engines: module embedded
#include <txmem/heap.h>
#include <txmem/queue.h>
#include <txmem/tree.h>

#include "support/bodies.h"
#include "support/cli.h"
#include "support/harness.h"

/* More than list reads in two transactions. */
#define MANY	300

static char value[64];
static size_t value_len;

/* The map "m" and the tree "t" get the keys 000 and up, with the values v0 and up. */
static int add_entry(struct txm_tx *tx, void *arg)
{
	const struct txm_tree *tree;
	const struct txm_map *map;
	char key[16];

	snprintf(key, sizeof(key), "%03d", *(int *)arg);
	value_len = snprintf(value, sizeof(value), "v%d", *(int *)arg);
	return txm_map_open(tx, "m", O_CREAT, &map) ?: txm_tree_open(tx, "t", O_CREAT, &tree) ?:
	       txm_map_put(tx, map, key, 3, value, value_len) ?:
	       txm_tree_put(tx, tree, key, 3, value, value_len);
}

static int add_others(struct txm_tx *tx, void *object)
{
	const struct txm_queue *queue;

	return txm_queue_open(tx, "q", O_CREAT, 0, &queue) ?: txm_queue_push(tx, queue, "x", 1) ?:
	       txm_root_open(tx, "u\033", O_CREAT, TXM_TYPE_USER, 40, object);
}

static int look_up(struct txm_tx *tx, void *key)
{
	const struct txm_map *map;

	return txm_map_open(tx, "m", 0, &map) ?:
	       txm_map_get(tx, map, key, 3, value, sizeof(value), &value_len);
}

static struct txm_region *filled(int count)
{
	struct txm_region *region;
	int i;

	isolate();
	region = named_region("r", TXM_CONFIG(.size = MiB));
	for (i = 0; i < count; i++)
		REQUIRE(!txm_atomically(region, add_entry, &i));
	return region;
}

TEST(get_put_and_del_agree_with_the_library)
{
	struct txm_region *region = filled(2);

	EXPECT_EQ(0, txmem("get", "r", "m", "001"));
	EXPECT_STREQ("v1\n", ran.out);
	EXPECT_STREQ("v0", text(txmem_json("get", "r", "t", "000"), "value"));
	EXPECT_STREQ("001", text(txmem_json("put", "r", "m", "001", "new"), "key"));
	ASSERT_EQ(0, txm_atomically(region, look_up, "001"));
	EXPECT_TRUE(value_len == 3 && !memcmp(value, "new", 3));

	EXPECT_STREQ("001", text(txmem_json("del", "r", "m", "001"), "key"));
	EXPECT_EQ(-ENOENT, txm_atomically(region, look_up, "001"));
	EXPECT_EQ(0, txmem("del", "r", "t", "001"));
	EXPECT_TRUE(refuses(1, "no such key in t", "get", "r", "t", "001"));
	EXPECT_TRUE(refuses(1, "no such key in m", "del", "r", "m", "001"));

	EXPECT_TRUE(refuses(1, "no map is named n", "put", "r", "n", "k", "v"));
	EXPECT_EQ(0, txmem("put", "--create=tree", "r", "n", "", ""));
	EXPECT_EQ(0, txmem("put", "--create=tree", "r", "n", "k", "v"));
	EXPECT_EQ(0, txmem("list", "r", "n"));
	EXPECT_STREQ("\t\nk\tv\n", ran.out);
}

TEST(any_bytes_go_in_and_come_out_as_text)
{
	struct txm_region *region = filled(0);
	json_t *entry;

	EXPECT_EQ(0, shell("printf 'a\\000\\377\\n' | "
			   TXMEM " put -e -cmap r m '\\x00\\\\\\x1b'"));
	ASSERT_EQ(0, txm_atomically(region, look_up, "\0\\\033"));
	EXPECT_TRUE(value_len == 4 && !memcmp(value, "a\0\377\n", 4));

	EXPECT_EQ(0, txmem("list", "r", "m"));
	EXPECT_STREQ("\\x00\\\\\\x1b\ta\\x00\\xff\\x0a\n", ran.out);
	EXPECT_EQ(0, txmem("get", "--raw", "--escaped", "r", "m", "\\x00\\\\\\x1b"));
	EXPECT_TRUE(ran.length == 4 && !memcmp(ran.out, "a\0\377\n", 4));
	entry = json_array_get(txmem_json("list", "r", "m"), 0);
	EXPECT_TRUE(harmless(ran.out));
	EXPECT_EQ(0, memcmp(text(entry, "key"), "\0\\\033", 4));
	EXPECT_STREQ("6100ff0a", text(entry, "value_hex"));
	EXPECT_TRUE(refuses(2, "bad escape", "get", "-e", "r", "m", "\\x4"));
}

TEST(list_shows_every_root_and_entry_once)
{
	struct txm_region *region = filled(MANY);
	bool seen[MANY] = {};
	const void *object;
	json_t *list, *entry;
	size_t i;

	ASSERT_EQ(0, txm_atomically(region, add_others, &object));
	continue_as_nobody();
	list = txmem_json("list", "r", "t");
	ASSERT_EQ(MANY, json_array_size(list));
	json_array_foreach(list, i, entry)
		ASSERT_EQ(i, atoi(text(entry, "key")));
	list = txmem_json("list", "r", "m");
	ASSERT_EQ(MANY, json_array_size(list));
	json_array_foreach(list, i, entry) {
		const int key = atoi(text(entry, "key"));

		ASSERT_FALSE(seen[key]);
		ASSERT_EQ(key, atoi(text(entry, "value") + 1));
		seen[key] = true;
	}

	list = txmem_json("list", "r");
	ASSERT_EQ(4, json_array_size(list));
	EXPECT_EQ(MANY, number(json_array_get(list, 0), "entries"));
	EXPECT_STREQ("queue", text(json_array_get(list, 1), "type"));
	EXPECT_EQ(1, number(json_array_get(list, 1), "entries"));
	EXPECT_EQ(object, word_at(region, number(json_array_get(list, 3), "offset")));
	EXPECT_TRUE(!txmem("list", "r") && printed("\nu\\x1b  256 "));
	EXPECT_TRUE(refuses(1, "q is neither a map nor a tree", "get", "r", "q", "k"));
	EXPECT_TRUE(refuses(1, "permission denied", "put", "r", "m", "k", "v"));
}

TEST(what_does_not_fit_changes_nothing)
{
	static char key[TXM_MAX_KEY + 2];

	filled(0);
	memset(key, 'k', TXM_MAX_KEY + 1);
	EXPECT_TRUE(refuses(1, "key is longer than 4096", "put", "-cmap", "r", "m", key, "v"));
	EXPECT_TRUE(refuses(2, "1 to 63 bytes", "put", "-cmap", "r", key, "k", "v"));
	shell(TXMEM " put -cmap r m k </dev/zero");
	EXPECT_TRUE(refused(1, "value is longer than"));
	shell("head -c 2000000 /dev/zero | " TXMEM " put -cmap r m k");
	EXPECT_TRUE(refused(1, "the heap is full"));
	EXPECT_EQ(0, json_array_size(txmem_json("list", "r")));
}

TEST(stat_shows_how_full_the_heap_is)
{
	struct txm_region *region = filled(MANY);
	const uint64_t listed = txm_root_size(region) + 192 + 66 * 8;
	const uint64_t room = number(txmem_json("check", "r"), "free");
	json_t *result = txmem_json("stat", "r");

	EXPECT_EQ(room, number(result, "heap_free"));
	EXPECT_EQ(MiB - PAGE, number(result, "heap_size"));
	EXPECT_EQ(MiB - PAGE - room, number(result, "heap_used"));

	/* As if a program with the first library had allocated. */
	poke(region, listed, peek(region, listed) + 64);
	EXPECT_NE(room, number(txmem_json("stat", "r"), "heap_free"));
	EXPECT_EQ(0, txmem("check", "--recount", "r"));
	EXPECT_EQ(room, number(txmem_json("stat", "r"), "heap_free"));

	poke(region, txm_root_size(region), 12345);
	EXPECT_EQ(0, txmem("stat", "r"));
	EXPECT_TRUE(printed("\nheap-used       -\n"));
}

TEST(check_finds_a_stray_write)
{
	struct txm_region *region = filled(10);
	struct txm_heap_report report;
	const char *object;
	json_t *result;

	ASSERT_EQ(0, txm_atomically(region, add_others, &object));
	ASSERT_EQ(0, txm_heap_check(region, &report));
	result = txmem_json("check", "r");
	EXPECT_TRUE(json_is_true(field(result, "intact")));
	EXPECT_EQ(4, number(result, "roots"));
	EXPECT_EQ(report.objects, number(result, "objects"));
	EXPECT_EQ(number(result, "size"),
		  number(result, "used") + number(result, "free") + number(result, "overhead"));

	poke(region, object - 8 - (const char *)txm_root(region), 12345);
	ASSERT_EQ(-EUCLEAN, txm_heap_check(region, &report));
	txmem("check", "r", "--json");
	result = printed_json(1);
	EXPECT_TRUE(json_is_false(field(result, "intact")));
	EXPECT_EQ(report.damage_offset, number(result, "damage_offset"));
	EXPECT_NE(NULL, strstr(ran.err, report.damage));

	poke(region, txm_root_size(region), 12345);
	EXPECT_EQ(1, txmem("check", "r"));
	EXPECT_TRUE(printed("intact          no") && strstr(ran.err, "no heap that this txmem"));
}

TEST_HARNESS_MAIN
