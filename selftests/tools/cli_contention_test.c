// SPDX-License-Identifier: GPL-2.0
/* txmem contention: its report and timeline for staged conflicts, and its ways to end. */
#include <signal.h>
#include <sys/prctl.h>

#include <txmem/heap.h>
#include <txmem/queue.h>
#include <txmem/tree.h>

#include "support/cli.h"
#include "support/harness.h"
#include "support/stage.h"

#define INSTANCES	"/sys/kernel/tracing/instances"
#define NASTY		"\"\\\xff\xc2\x9b</b>"

static struct txm_region *shop_with(uint64_t history)
{
	isolate();
	REQUIRE(!prctl(PR_SET_NAME, "clerk\033[0m"));
	return named_region("shop", TXM_CONFIG(.size = 2 * PAGE, .units = 2, .stripe = PAGE,
					       .history = history, .lease_us = TXMEM_MAX_LEASE_US,
					       .turnaround_us = TXMEM_MAX_TURNAROUND_US));
}

/* Without history, a writer can abort a reader. */
static struct txm_region *shop(void)
{
	return shop_with(TXM_HISTORY_NONE);
}

#define record(...) \
	(start(ARGV(TXMEM, "contention", __VA_ARGS__)), await_text(ran.err_fd, "recording"))

static int stop(int signal)
{
	REQUIRE(!kill(ran.pid, signal));
	return await_end();
}

/* Entries of a timeline with this phase and name. Keeps the last in @last. */
static int entries(const json_t *timeline, const char *phase, const char *name, json_t **last)
{
	json_t *entry;
	int count = 0;
	size_t i;

	json_array_foreach(field(timeline, "traceEvents"), i, entry) {
		if (!strcmp(text(entry, "ph"), phase) && !strcmp(text(entry, "name"), name)) {
			*last = entry;
			count++;
		}
	}
	return count;
}

TEST(the_report_and_the_timeline_say_what_happened)
{
	struct txm_region *region = shop(), *other = anonymous_region(TXM_CONFIG(.size = PAGE));
	json_t *report, *item, *timeline, *begin, *end;
	pid_t winner, writer, waiter;
	int holder, i;

	record("--json", "--region=shop", "--timeline=t.json");
	poke(other, 0, 1);
	winner = bump_elsewhere(region, "restock", PAGE + 8, PAGE + 8);
	for (i = 0; i < 3; i++)
		lose_at(region, NASTY, PAGE + 8);
	ASSERT_EQ(0, txm_run(region, TXM_OPTIONS(.label = "scan"), torn_reader, &writer));
	holder = contender(region, (struct txmem_who){ .label = "holder" }, 128);
	waiter = gated_writer(region, "waiter", 128);
	end_contender(holder);
	ASSERT_EQ(0, reap(waiter));
	stop(SIGINT);
	report = printed_json(0);
	EXPECT_TRUE(harmless(ran.out));
	EXPECT_EQ(0, entries_in(INSTANCES));

	EXPECT_EQ(0, number(report, "lost_events"));
	EXPECT_EQ(1, json_array_size(field(report, "regions")));
	item = row(report, "regions", 0);
	EXPECT_STREQ("shop", text(item, "name"));
	EXPECT_EQ(4, number(item, "commits"));
	EXPECT_EQ(4, number(item, "aborts"));
	EXPECT_EQ(1, number(item, "read_aborts"));
	EXPECT_EQ(0, number(item, "laps"));

	item = row(report, "offsets", 0);
	EXPECT_EQ(PAGE + 8, number(item, "offset"));
	EXPECT_EQ(1, number(item, "unit"));
	EXPECT_EQ(75, (int)json_real_value(field(item, "share_percent")));
	EXPECT_EQ(0, number(row(report, "offsets", 1), "offset"));
	EXPECT_EQ(1, number(row(report, "offsets", 2), "waits"));

	item = row(report, "conflicts", 0);
	EXPECT_EQ(winner, number(item, "winner_pid"));
	EXPECT_STREQ("restock", text(item, "winner_label"));
	EXPECT_EQ(getpid(), number(item, "pid"));
	EXPECT_STREQ("clerk\033[0m", text(item, "process"));
	EXPECT_STREQ("225cffc29b3c2f623e", text(item, "label_hex"));
	EXPECT_EQ(3, number(item, "aborts"));
	EXPECT_EQ(writer, number(row(report, "conflicts", 1), "winner_pid"));

	item = row(report, "waits", 0);
	EXPECT_EQ(waiter, number(item, "pid"));
	EXPECT_STREQ("holder", text(item, "enemy_label"));
	EXPECT_EQ(stats_of(region).wait_ns, number(item, "wait_ns"));
	EXPECT_STREQ("scan", text(row(report, "transactions", 1), "label"));
	EXPECT_EQ(2, number(row(report, "transactions", 1), "attempts_max"));

	timeline = json_load_file("t.json", JSON_REJECT_DUPLICATES, NULL);
	ASSERT_NE(NULL, timeline);
	ASSERT_EQ(1, entries(timeline, "b", "wait", &begin));
	ASSERT_EQ(1, entries(timeline, "e", "wait", &end));
	EXPECT_TRUE(json_equal(field(begin, "id2"), field(end, "id2")));
	EXPECT_EQ(waiter, number(begin, "pid"));
	EXPECT_STREQ("ended", text(field(begin, "args"), "verdict"));
	EXPECT_EQ(stats_of(region).wait_ns, (uint64_t)(1000 * (json_real_value(field(end, "ts")) -
						      json_real_value(field(begin, "ts"))) + 0.5));
	EXPECT_EQ(1, entries(timeline, "b", "restock", &item));
	EXPECT_EQ(4, entries(timeline, "i", "abort", &item));
	EXPECT_EQ(2, entries(timeline, "i", "taken", &item));
	EXPECT_LE(1, entries(timeline, "M", "process_name", &item));
}

TEST(a_lap_is_counted_and_marked)
{
	struct txm_region *region = shop_with(16 * KiB);
	json_t *report, *item, *timeline;

	record("--json", "--region=shop", "--timeline=t.json");
	ASSERT_EQ(0, txm_run(region, TXM_OPTIONS(.label = "scan"), lapped_reader, AT(128)));
	stop(SIGINT);
	report = printed_json(0);
	item = row(report, "regions", 0);
	EXPECT_EQ(1, number(item, "laps"));
	EXPECT_EQ(1, number(item, "aborts"));
	EXPECT_EQ(0, number(item, "lapses"));
	EXPECT_STREQ("scan", text(row(report, "transactions", 0), "label"));
	EXPECT_EQ(1, number(row(report, "transactions", 0), "laps"));
	EXPECT_EQ(0, number(row(report, "transactions", 1), "laps"));

	timeline = json_load_file("t.json", JSON_REJECT_DUPLICATES, NULL);
	ASSERT_EQ(1, entries(timeline, "i", "lap", &item));
	EXPECT_EQ(getpid(), number(item, "pid"));
	EXPECT_STREQ("scan", text(field(item, "args"), "label"));
	EXPECT_EQ(128, number(field(item, "args"), "offset"));

	record("--region=shop");
	ASSERT_EQ(0, txm_atomically(region, lapped_reader, AT(128)));
	ASSERT_EQ(0, stop(SIGINT));
	EXPECT_TRUE(printed("  LAPSES  LAPS\n") && printed("       0     1\n"));
}

TEST(percentiles_are_right_and_old_winners_are_found)
{
	struct txm_region *region = shop();
	struct staged staged = staged_bump(region, "timed", 64, 64);
	json_t *report, *item;
	pid_t winner;
	uint64_t i;

	record("--json");
	winner = bump_elsewhere(region, "long ago", 0, 0);
	/* More than the module remembers. A step is long enough to hide the real latency. */
	for (i = 0; i < 2000; i++) {
		staged.who.attempt = 1 + i / 100;
		staged.who.elapsed_ns = (1 + i / 20) * 10000 * NS_PER_MS;
		ASSERT_EQ(0, staged_commit(&staged));
	}
	lose_at(region, "late", 0);
	stop(SIGTERM);
	report = printed_json(0);
	EXPECT_EQ(winner, number(row(report, "conflicts", 0), "winner_pid"));
	EXPECT_STREQ("long ago", text(row(report, "conflicts", 0), "winner_label"));

	item = row(report, "transactions", 1);
	EXPECT_EQ(2000, number(item, "commits"));
	EXPECT_EQ(10, number(item, "attempts_p50"));
	EXPECT_EQ(18, number(item, "attempts_p90"));
	EXPECT_EQ(20, number(item, "attempts_max"));
	EXPECT_GE(number(item, "latency_p50_ns") / NS_PER_MS, 500000);
	EXPECT_LE(number(item, "latency_p50_ns") / NS_PER_MS, 500000 * 33 / 32);
	EXPECT_GE(number(item, "latency_p90_ns") / NS_PER_MS, 900000);
	EXPECT_LE(number(item, "latency_p90_ns") / NS_PER_MS, 900000 * 33 / 32);
	EXPECT_EQ(100, number(item, "latency_max_ns") / NS_PER_MS / 10000);
}

TEST(lost_events_are_counted_and_text_stays_text)
{
	struct txm_region *region = shop();
	unsigned long events, lost;
	int i;

	record("--buffer=8K", "--rows=1");
	ASSERT_EQ(0, kill(ran.pid, SIGSTOP));
	ASSERT_EQ(ran.pid, waitpid(ran.pid, NULL, WUNTRACED));
	for (i = 0; i < 2000; i++)
		poke(region, 0, i);
	lose_at(region, NASTY, 0);
	ASSERT_EQ(0, kill(ran.pid, SIGCONT));
	ASSERT_EQ(0, stop(SIGHUP));

	REQUIRE(sscanf(ran.out, "%lu events in %*s %lu lost", &events, &lost) == 2);
	EXPECT_GT(lost, 0);
	EXPECT_EQ(2001, events + lost);
	EXPECT_TRUE(printed("the counts are too low") && printed("\nand 1 more\n"));
	EXPECT_TRUE(printed("  clerk\\x1b[0m  ") && printed("  \"\\\\\\xff\\xc2\\x9b</b>  "));
	EXPECT_TRUE(harmless(ran.out));
}

TEST(it_finds_the_hot_counter_and_the_fix_cures_it)
{
	uint64_t count = scaled(1000);
	char sales[24];
	json_t *report;

	isolate();
	/* Clerks with little to do may each finish before the next one starts. */
	do {
		ASSERT_LT(count, 100000);
		snprintf(sales, sizeof(sales), "%lu", count *= 2);
		report = txmem_json("contention", "--", "hotspot", sales);
		ASSERT_EQ(4 * count, strtoull(ran.err, NULL, 10));
	} while (!number(txmem_json("stat", "shop"), "aborts"));
	ASSERT_EQ(1, json_array_size(field(report, "offsets")));
	EXPECT_EQ(0x400, number(row(report, "offsets", 0), "offset"));
	EXPECT_STREQ("shop", text(row(report, "offsets", 0), "name"));
	EXPECT_STREQ("root-area", text(row(report, "offsets", 0), "place"));
	EXPECT_EQ(0x400, number(row(report, "offsets", 0), "place_offset"));
	EXPECT_STREQ("hotspot", text(row(report, "conflicts", 0), "winner_process"));

	report = txmem_json("contention", "hotspot", "--sharded", sales);
	EXPECT_EQ(4 * count, number(report, "events") + number(report, "lost_events"));
	EXPECT_EQ(0, json_array_size(field(report, "offsets")));
}

TEST(every_end_removes_the_instance)
{
	isolate();
	EXPECT_TRUE(refuses(1, "no such region", "contention", "-r", "none"));
	EXPECT_TRUE(refuses(1, "cannot write none/t", "contention", "-t", "none/t"));
	EXPECT_TRUE(refuses(127, "cannot run ./none", "contention", "-t", "t", "./none"));
	EXPECT_EQ(0, entries_in(INSTANCES) + entries_in("."));

	/* The command gets the signal, and its status is passed on. */
	record("sh", "-c", "trap 'exit 7' TERM; echo recording >&2; while :; do sleep .05; done");
	EXPECT_EQ(7, stop(SIGTERM));
	EXPECT_TRUE(printed("0 events in"));
	EXPECT_EQ(0, entries_in(INSTANCES));

	/* What SIGKILL leaves is switched off, and the next run removes it. */
	record("--json");
	EXPECT_EQ(128 + SIGKILL, stop(SIGKILL));
	EXPECT_EQ(0, shell("cat " INSTANCES "/*/tracing_on"));
	EXPECT_STREQ("0\n", ran.out);
	EXPECT_EQ(0, txmem("contention", "--duration=10ms", "sleep", "100"));
	EXPECT_EQ(0, entries_in(INSTANCES));
}

/* Offsets from docs/internals/formats.md, so that they check the library's own. */
#define HEAP		PAGE
#define ROOTS		(HEAP + 128)
#define ARENA(number)	(HEAP + 192 + 576 * (number))
#define WORD_AT(object, number)	((object) + 8 * (number))
#define LINK_MASK	((1ULL << 40) - 1)

/* Enough for many steps of a walk, and for nodes below a map's top slots. */
#define ENTRIES		3000
#define BIG		(256 << 10)
#define SIXTY		"012345678901234567890123456789012345678901234567890123456789"

static struct {
	struct txm_region *region;
	const struct txm_map *map;
	const struct txm_tree *tree;
	const struct txm_queue *queue;
	const void *settings, *unnamed, *freed;
} store;

static uint64_t at(const void *address)
{
	return (const char *)address - (const char *)txm_root(store.region);
}

static int furnish(struct txm_tx *tx, void *unused)
{
	char name[16];
	int i;

	REQUIRE(!txm_map_open(tx, "prices", O_CREAT, &store.map));
	REQUIRE(!txm_tree_open(tx, "stock", O_CREAT, &store.tree));
	REQUIRE(!txm_queue_open(tx, "orders", O_CREAT, 0, &store.queue));
	REQUIRE(!txm_root_open(tx, "settings", O_CREAT, TXM_TYPE_USER, 256, &store.settings));
	REQUIRE(!txm_root_add(tx, NASTY, TXM_TYPE_USER, (const char *)store.settings + 128));
	/* More names than one step takes, before those of the containers. */
	for (i = 0; i < 150; i++) {
		snprintf(name, sizeof(name), "field%d", i);
		REQUIRE(!txm_root_add(tx, name, TXM_TYPE_USER, txm_alloc(tx, 8)));
	}
	store.freed = txm_alloc(tx, BIG);
	store.unnamed = txm_alloc(tx, BIG);
	return 0;
}

static int add_key(struct txm_tx *tx, void *key)
{
	return txm_map_put(tx, store.map, key, strlen(key), "value", 5) ?:
	       txm_tree_put(tx, store.tree, key, strlen(key), "value", 5) ?:
	       txm_queue_try_push(tx, store.queue, key, strlen(key));
}

static int remove_key(struct txm_tx *tx, void *key)
{
	return txm_map_delete(tx, store.map, key, strlen(key)) ?:
	       txm_tree_delete(tx, store.tree, key, strlen(key)) ?:
	       txm_queue_try_pop(tx, store.queue, NULL, 0, NULL);
}

static int make_room(struct txm_tx *tx, void *unused)
{
	return txm_queue_try_pop(tx, store.queue, NULL, 0, NULL) ?: txm_free(tx, store.freed);
}

static void open_store(void)
{
	static const char *const odd_keys[] = {
		NASTY, SIXTY "abc\xc3\xa9 and on", "\xff" SIXTY "0123456789"
	};
	char key[16];
	size_t i;

	isolate();
	store.region = named_region("store", TXM_CONFIG(.size = 4 << 20, .mode = 0644));
	REQUIRE(!txm_atomically(store.region, furnish, NULL));
	for (i = 0; i < ENTRIES; i++) {
		snprintf(key, sizeof(key), "item%zu", i);
		REQUIRE(!txm_atomically(store.region, add_key, key));
	}
	for (i = 0; i < ARRAY_SIZE(odd_keys); i++)
		REQUIRE(!txm_atomically(store.region, add_key, (void *)odd_keys[i]));
	REQUIRE(!txm_atomically(store.region, make_room, NULL));
}

struct lookup {
	const void *container;
	const char *key;
	struct txm_entry entry;
};

static int find_entry(struct txm_tx *tx, void *arg)
{
	struct lookup *find = arg;

	if (find->container == store.map)
		return txm_map_find(tx, store.map, find->key, strlen(find->key), &find->entry);
	return txm_tree_find(tx, store.tree, find->key, strlen(find->key), &find->entry);
}

static uint64_t value_at(const void *container, const char *key)
{
	struct lookup find = { container, key, {} };

	REQUIRE(!txm_atomically(store.region, find_entry, &find));
	return at(find.entry.value);
}

/* The first of the map's top slots that leads to a node. */
static uint64_t slot_with_node(void)
{
	uint64_t slot = WORD_AT(at(store.map), 137);

	while (!(peek(store.region, slot) & 1))
		slot += 8;
	return slot;
}

struct hot {
	uint64_t offset;
	const char *place;	/* its fields that are not null, in a row */
};

/* Whatever writers do to the word, no commit of this test has had this value. */
static void heat(struct txm_region *region, const struct hot *hot)
{
	for (; hot->place; hot++) {
		struct staged staged = staged_bump(region, "hot", hot->offset, hot->offset);

		staged.reads[staged.nr_reads++] =
			(struct txmem_word){ hot->offset, 0xdeadbeefdeadbeefULL };
		REQUIRE(staged_commit(&staged) == EAGAIN);
	}
}

static bool has_place(const json_t *item, const char *wanted)
{
	static const char *const keys[] = {
		"place", "place_name", "place_part", "place_offset", "arena", "key", "key_length"
	};
	char found[512] = "", *end = found;
	size_t i;

	for (i = 0; i < ARRAY_SIZE(keys); i++) {
		if (json_is_integer(field(item, keys[i])))
			end += sprintf(end, " %lu", number(item, keys[i]));
		else if (!json_is_null(field(item, keys[i])))
			end += sprintf(end, " %s", text(item, keys[i]));
	}
	if (!strcmp(found + 1, wanted))
		return true;
	printf("# at %#lx: '%s', not '%s'\n", number(item, "offset"), found + 1, wanted);
	return false;
}

/* Ends the recording, and says whether it has all of these places. */
static bool reports(struct txm_region *region, const struct hot *hot)
{
	json_t *report, *item;
	int missing = 0;
	size_t i;

	stop(SIGINT);
	report = printed_json(0);
	for (; hot->place; hot++) {
		missing++;
		json_array_foreach(field(report, "offsets"), i, item) {
			if (number(item, "region") == inode_of(region) &&
			    number(item, "offset") == hot->offset)
				missing -= has_place(item, hot->place);
		}
	}
	return !missing && harmless(ran.out);
}

static bool places_are(struct txm_region *region, const struct hot *hot)
{
	record("--json", "--rows=0");
	heat(region, hot);
	return reports(region, hot);
}

#define HOT(...)	((const struct hot[]){ __VA_ARGS__, {} })

TEST(every_kind_of_place_is_named)
{
	uint64_t map, tree, queue, commits;
	struct txm_region *region;

	open_store();
	region = store.region;
	map = at(store.map);
	tree = at(store.tree);
	queue = at(store.queue);
	commits = stats_of(region).commits;
	const struct hot hot[] = {
		{ 24, "root-area 24" },
		{ HEAP + 64, "heap header" },
		{ ROOTS, "heap directory" },
		{ peek(region, ROOTS), "heap directory" },
		{ ARENA(0), "heap arena 0" },
		{ WORD_AT(ARENA(3), 1), "heap bins 3" },
		{ WORD_AT(ARENA(15), 65), "heap bins 15" },
		{ WORD_AT(ARENA(15), 66), "heap arena 15" },
		{ map - 8, "heap tag" },
		{ peek(region, HEAP + 64), "heap tag" },
		{ at(store.settings) + 120, "object settings 120" },
		{ at(store.settings) + 136, "object \"\\\\\\xff\\xc2\\x9b</b> 8" },
		{ at(store.unnamed), "unnamed 0" },
		{ at(store.unnamed) + BIG - 8, "unnamed 262136" },
		{ at(store.freed) + BIG / 2, "free" },
		{ (4 << 20) - 8, "free" },
		{ WORD_AT(map, 1), "map prices header" },
		{ WORD_AT(map, 9), "map prices count" },
		{ WORD_AT(map, 129), "map prices count" },
		{ WORD_AT(map, 137), "map prices nodes" },
		{ WORD_AT(peek(region, slot_with_node()) - 1, 15), "map prices nodes" },
		{ value_at(store.map, "item7"), "map prices entry item7 5" },
		{ value_at(store.map, "item7") - 24, "map prices entry item7 5" },
		{ value_at(store.map, "item2999"), "map prices entry item2999 8" },
		{ value_at(store.map, SIXTY "abc\xc3\xa9 and on"),
		  "map prices entry " SIXTY "abc 72" },
		{ tree, "tree stock header" },
		{ WORD_AT(tree, 1), "tree stock nodes" },
		{ WORD_AT(tree, 9), "tree stock count" },
		{ peek(region, WORD_AT(tree, 1)) & LINK_MASK, "tree stock nodes" },
		{ value_at(store.tree, "item999"), "tree stock entry item999 7" },
		{ value_at(store.tree, NASTY), "tree stock entry \"\\\\\\xff\\xc2\\x9b</b> 9" },
		{ WORD_AT(queue, 1), "queue orders header" },
		{ WORD_AT(queue, 2), "queue orders items" },
		{ WORD_AT(queue, 10), "queue orders producer" },
		{ WORD_AT(queue, 13), "queue orders producer" },
		{ WORD_AT(queue, 21), "queue orders consumer" },
		{ WORD_AT(queue, 23), "queue orders consumer" },
		{ peek(region, WORD_AT(queue, 21)), "queue orders items" },
		{ peek(region, WORD_AT(queue, 10)), "queue orders items" },
		{}
	};

	EXPECT_TRUE(places_are(region, hot));
	EXPECT_EQ(commits, stats_of(region).commits);
}

TEST(places_in_the_table_are_escaped_and_cut)
{
	open_store();
	record("--rows=0");
	heat(store.region, HOT({ 24, "" }, { at(store.settings) + 136, "" },
			       { WORD_AT(at(store.queue), 12), "" },
			       { value_at(store.map, NASTY), "" },
			       { value_at(store.map, SIXTY "abc\xc3\xa9 and on"), "" },
			       { value_at(store.tree, "\xff" SIXTY "0123456789"), "" }));
	ASSERT_EQ(0, stop(SIGINT));
	EXPECT_TRUE(printed("WAITS  PLACE      NAME                 PART        AT  KEY\n"));
	EXPECT_TRUE(printed("  root-area  -                    -         0x18  -\n"));
	EXPECT_TRUE(printed("  object     \"\\\\\\xff\\xc2\\x9b</b>  -          0x8  -\n"));
	EXPECT_TRUE(printed("  queue      orders               producer     -  -\n"));
	EXPECT_TRUE(printed("  entry        -  \"\\\\\\xff\\xc2\\x9b</b>\n"));
	EXPECT_TRUE(printed("  " SIXTY "abc...\n") && printed("  \\xff" SIXTY "012...\n"));
	EXPECT_TRUE(harmless(ran.out));
}

TEST(a_cache_has_its_places_too)
{
	const struct txm_cache *cache;
	uint64_t i, start;

	isolate();
	store.region = named_region("store", TXM_CONFIG());
	ASSERT_EQ(txm_cache_open_now(store.region, "pages", O_CREAT, 64 << 10, &cache), 0);
	for (i = 0; i < 1000; i++)
		ASSERT_EQ(txm_cache_set_now(store.region, cache, &i, 8, SIXTY, 60, 0), 0);
	start = at(cache);
	EXPECT_TRUE(places_are(store.region, HOT({ start + 8, "cache pages header" },
						 { WORD_AT(start, 10), "cache pages count" },
						 { WORD_AT(start, 19), "cache pages shards" },
						 { start + (48 << 10), "cache pages items" })));
}

TEST(without_a_heap_or_a_region_there_are_no_names)
{
	const struct hot *root_only = HOT({ 8, "root-area 8" }, { PAGE + 8, "" });
	const struct hot *nothing = HOT({ 8, "" }, { PAGE + 8, "" });
	struct txm_region *region = shop();

	EXPECT_TRUE(places_are(region, root_only));
	region = named_region("raw", TXM_CONFIG(.size = 16 * PAGE));
	EXPECT_TRUE(places_are(region, root_only));
	poke(region, HEAP, 12345);
	EXPECT_TRUE(places_are(region, root_only));
	EXPECT_TRUE(places_are(anonymous_region(TXM_CONFIG(.size = 2 * PAGE)), nothing));

	/* Another region that has taken the name is not asked. */
	record("--json", "--region=raw");
	heat(region, nothing);
	REQUIRE(!txm_unlink("raw"));
	named_region("raw", TXM_CONFIG(.size = 16 * PAGE));
	EXPECT_TRUE(reports(region, nothing));
}

TEST(damage_costs_only_the_names_behind_it)
{
	uint64_t entry, node, tail, count, saved;
	struct txm_region *region;
	size_t i;

	open_store();
	region = store.region;
	entry = value_at(store.map, "item7") - 24;
	node = peek(region, WORD_AT(at(store.tree), 1));
	tail = peek(region, WORD_AT(at(store.queue), 10));
	count = WORD_AT(at(store.tree), 9);
	const struct {
		uint64_t offset, value;
		const char *count;
	} damage[] = {
		{ entry, entry, "tree stock count" },
		{ entry, LINK_MASK - 7, "tree stock count" },
		{ peek(region, slot_with_node()) - 1, peek(region, slot_with_node()),
		  "tree stock count" },
		{ node & LINK_MASK, node, "tree stock count" },
		{ at(store.map), 0, "tree stock count" },
		{ at(store.unnamed) - 8, 0, "tree stock count" },
		{ peek(region, ROOTS), peek(region, ROOTS), "" },
		{ ROOTS, 12, "" },
	};

	for (i = 0; i < ARRAY_SIZE(damage); i++) {
		saved = peek(region, damage[i].offset);
		poke(region, damage[i].offset, damage[i].value);
		EXPECT_TRUE(places_are(region, HOT({ 8, "root-area 8" }, { count, damage[i].count },
						   { at(store.unnamed), "" })));
		poke(region, damage[i].offset, saved);
	}

	/* A queue that leads back into itself, and claims to have no end. */
	poke(region, tail, peek(region, WORD_AT(at(store.queue), 21)) + 2);
	poke(region, WORD_AT(at(store.queue), 12), UINT64_MAX);
	EXPECT_TRUE(places_are(region, HOT({ count, "tree stock count" },
					   { at(store.unnamed), "" })));
}

static int churn(void *suffix)
{
	char key[24];
	int i;

	for (i = 0;; i++) {
		snprintf(key, sizeof(key), "item%d%s", i % ENTRIES, (char *)suffix);
		REQUIRE(!txm_atomically(store.region, add_key, key));
		REQUIRE(!txm_atomically(store.region, remove_key, key));
	}
	return 0;
}

TEST(places_are_found_among_writers_without_holding_them_up)
{
	uint64_t commits;
	pid_t writer;

	open_store();
	const struct hot hot[] = {
		{ value_at(store.map, "item7"), "map prices entry item7 5" },
		{ value_at(store.tree, "item999"), "tree stock entry item999 7" },
		{ WORD_AT(at(store.queue), 23), "queue orders consumer" },
		{ at(store.unnamed), "unnamed 0" },
		{}
	};

	/* Here even a read-only opener could make writers wait. */
	ASSERT_EQ(0, txmem("set", "store", "--readers=contend"));
	commits = stats_of(store.region).commits;
	writer = spawn(churn, "+");
	while (stats_of(store.region).commits == commits)
		sleep_us(1000);
	EXPECT_TRUE(places_are(store.region, hot));
	ASSERT_EQ(0, kill(writer, SIGKILL));
	EXPECT_EQ(128 + SIGKILL, reap(writer));
	EXPECT_EQ(0, stats_of(store.region).waits);
	EXPECT_EQ(0, stats_of(store.region).attempts);
}

TEST_HARNESS_MAIN
