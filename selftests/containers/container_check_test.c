// SPDX-License-Identifier: GPL-2.0
/* What txm_heap_check() makes of containers: sound ones, each kind of damage, and any. */
// kernels: one
// engines: module embedded
#include "support/containers.h"
#include "support/harness.h"

#define KEYS		1200
#define ITEMS		100
#define ITEM_SIZE	100

/* Words of docs/internals/formats.md, in bytes. */
enum { SEED = 8, TOP = 8, COUNTER = 72, SLOTS = 137 * 8, RANK = 8, KEY = 16, LOW = 16 };
enum { CAPACITY = 8, TAIL = 80, LIMIT = 88, PUSHED = 96, SEEN = 104, HEAD = 168, SEGMENT = 176 };
#define OFFSET(link)	((link) & ((1ULL << 40) - 1))
#define HIGH(number)	((uint64_t)(number) << 40)

struct set {
	struct txm_region *region;
	const struct txm_map *map;
	const struct txm_tree *tree, *ranked;
	const struct txm_queue *queue;
	uint64_t seed;
};

static int open_all(struct txm_tx *tx, void *arg)
{
	struct set *set = arg;

	return txm_map_open(tx, "m", O_CREAT, &set->map) ?:
	       txm_tree_open(tx, "t", O_CREAT, &set->tree) ?:
	       txm_tree_open_ranked(tx, "r", O_CREAT, &set->ranked) ?:
	       txm_queue_open(tx, "q", O_CREAT, ITEMS, &set->queue);
}

static int fill(struct txm_tx *tx, void *arg)
{
	static const char item[ITEM_SIZE] = "item";
	struct set *set = arg;
	char key[8];
	int i;

	for (i = 0; i < KEYS; i++) {
		snprintf(key, sizeof(key), "k%04d", i);
		REQUIRE(!txm_map_put(tx, set->map, key, 5, "value", 5));
		REQUIRE(i >= ITEMS || !txm_tree_put(tx, set->tree, key, 5, "value", 5));
		REQUIRE(i >= ITEMS || !txm_tree_put(tx, set->ranked, key, 5, "value", 5));
		REQUIRE(i >= ITEMS || !txm_queue_push(tx, set->queue, item, sizeof(item)));
	}
	return txm_queue_pop(tx, set->queue, NULL, 0, NULL);
}

FIXTURE(full) {
	struct set set;
};

FIXTURE_SETUP(full)
{
	self->set = (struct set){ .region = patient_region(TXM_CONFIG(.size = 256 * KiB)) };
	MUST(self->set.region, open_all, &self->set);
	MUST(self->set.region, fill, &self->set);
	sound_heap(self->set.region);
}

FIXTURE_TEARDOWN(full)
{
	txm_close(self->set.region);
}

static uint64_t offset_of(struct txm_region *region, const void *object)
{
	return (const char *)object - (const char *)txm_root(region);
}

/* Whether the check says @who and @what with that word changed. It is then put back. */
static bool finds(struct txm_region *region, uint64_t at, uint64_t value, const char *who,
		  const char *what)
{
	const uint64_t old = peek(region, at);
	struct txm_heap_report report;
	int err;

	poke(region, at, value);
	err = txm_heap_check(region, &report);
	poke(region, at, old);
	if (err == -EUCLEAN && strstr(report.damage, who) && strstr(report.damage, what))
		return true;
	fprintf(stderr, "# %d: %s\n", err, report.damage);
	return false;
}

#define FINDS(at, value, what)	EXPECT_TRUE(finds(region, at, value, who, what))
#define WORD_AT(at)		peek(region, at)

/* A top slot that has a node, or else a chain of two or more. */
static uint64_t find_slot(struct txm_region *region, uint64_t map, bool node)
{
	uint64_t slot, word;

	for (slot = map + SLOTS;; slot += 8) {
		REQUIRE(slot < map + SLOTS + 256 * 8);
		word = WORD_AT(slot);
		if (node ? word & 1 : word && !(word & 1) && WORD_AT(OFFSET(word)))
			return slot;
	}
}

TEST_F(full, each_field_of_a_hash_map)
{
	struct txm_region *region = self->set.region;
	const char *who = "the hash map 'm': ";
	const uint64_t map = offset_of(region, self->set.map);
	const uint64_t slot = find_slot(region, map, false), link = WORD_AT(slot);
	const uint64_t entry = OFFSET(link), next = OFFSET(WORD_AT(entry));
	const uint64_t node_slot = find_slot(region, map, true), node = WORD_AT(node_slot) - 1;
	const uint64_t rank = WORD_AT(entry + RANK);
	uint64_t i;

	FINDS(map, 0, "start is overwritten");
	FINDS(map + SEED, WORD_AT(map + SEED) + 1, "does not have the hash");
	FINDS(map + COUNTER + 64 * 15, WORD_AT(map + COUNTER + 64 * 15) + 1, "counts 1201 entries");
	FINDS(slot, WORD_AT(entry), "but has 1199");
	FINDS(slot, link + 8, "not to an entry");
	FINDS(slot, HIGH(5) | 1ULL << 39, "not to an entry");
	FINDS(slot, HIGH(5) | map, "not to an entry");
	FINDS(slot, link + HIGH(100), "do not fit");
	FINDS(slot, link - HIGH(1), "padding");
	FINDS(slot, entry + 1, "not to a node");
	FINDS(next, link, "not to an entry");
	FINDS(node, node + 1, "not to a node");
	FINDS(node_slot, HIGH(1) | (node + 1), "not to a node");
	FINDS(entry + RANK, rank ^ 1ULL << 63, "wrong chain");
	FINDS(entry + RANK, rank ^ 1ULL << 24, "does not have the hash");
	FINDS(entry + RANK, rank | 0xff, "out of order");
	FINDS(entry + RANK, rank + (100 << 8), "do not fit");
	FINDS(next + RANK, rank, "out of order");
	FINDS(entry + KEY, WORD_AT(entry + KEY) ^ 1, "does not have the hash");
	FINDS(entry + KEY, WORD_AT(entry + KEY) ^ 1ULL << 63, "padding");

	/* The first release left a shrunken value its room, if the heap was full. */
	poke(region, slot, entry);
	sound_heap(region);
	poke(region, next + KEY, WORD_AT(entry + KEY));
	FINDS(next + RANK, rank + 1, "there twice");
	poke(region, slot, 0);
	for (i = 1; i < 16; i++)
		poke(region, node + i * 8, 0);
	FINDS(node, 0, "node is empty");
}

TEST_F(full, each_field_of_an_ordered_map)
{
	struct txm_region *region = self->set.region;
	const char *who = "the ordered map 't': ";
	const uint64_t tree = offset_of(region, self->set.tree), top = WORD_AT(tree + TOP);
	const uint64_t node = OFFSET(top);
	uint64_t link = node, leaf;

	while (WORD_AT(link) >> 40 != 0xffffff)
		link = OFFSET(WORD_AT(link));
	leaf = OFFSET(WORD_AT(link));

	FINDS(tree, WORD_AT(offset_of(region, self->set.map)), "start is overwritten");
	FINDS(tree + COUNTER, WORD_AT(tree + COUNTER) - 1, "counts 99 entries, but has 100");
	FINDS(tree + TOP, 0, "but has 0");
	FINDS(tree + TOP, top - HIGH(1), "under the wrong node");
	FINDS(tree + TOP, top | HIGH(15), "tests a bit");
	FINDS(tree + TOP, node | HIGH(4096 * 16), "tests a bit");
	FINDS(node, OFFSET(WORD_AT(node)) | (top - node), "tests a bit");
	FINDS(node, 0, "not to a node");
	FINDS(link, top, "not to a node");
	FINDS(link + 8, WORD_AT(link), "not to a leaf");
	FINDS(link, WORD_AT(link) + 8, "not to a leaf");
	FINDS(leaf, WORD_AT(leaf) + 100, "do not fit");
	FINDS(leaf, WORD_AT(leaf) + (100ULL << 32), "do not fit");
	FINDS(leaf, WORD_AT(leaf) - (1ULL << 32), "padding");
	FINDS(leaf + 8, WORD_AT(leaf + 8) + 1, "out of order");
	FINDS(leaf + 8, WORD_AT(OFFSET(WORD_AT(link + 8)) + 8), "out of order");
	/* An entry of another container. */
	leaf = OFFSET(WORD_AT(find_slot(region, offset_of(region, self->set.map), false)));
	FINDS(link, HIGH(0xffffff) | leaf, "not to a leaf of its own");
}

TEST_F(full, each_count_of_a_ranked_tree)
{
	struct txm_region *region = self->set.region;
	const char *who = "the ranked tree 'r': ";
	const uint64_t tree = offset_of(region, self->set.ranked);
	uint64_t side, link;

	FINDS(tree, WORD_AT(offset_of(region, self->set.tree)), "start is overwritten");
	FINDS(OFFSET(WORD_AT(tree + TOP)) + LOW, -1, "a node counts -1 keys, but has 80");
	for (side = 0; side < 2; side++)
		for (link = WORD_AT(tree + TOP); link >> 40 != 0xffffff;
		     link = WORD_AT(OFFSET(link) + 8 * side))
			FINDS(OFFSET(link) + LOW, WORD_AT(OFFSET(link) + LOW) + 1, "a node counts");
	FINDS(OFFSET(WORD_AT(tree + TOP)), WORD_AT(tree + TOP), "not to a node");
}

TEST_F(full, each_field_of_a_queue)
{
	struct txm_region *region = self->set.region;
	const char *who = "the queue 'q': ";
	const uint64_t queue = offset_of(region, self->set.queue), head = WORD_AT(queue + HEAD);
	const uint64_t segment = WORD_AT(queue + SEGMENT), tail = WORD_AT(queue + TAIL);
	uint64_t jump = head;

	while (WORD_AT(jump) % 4 == 1)
		jump += 8 + 104;

	FINDS(queue, 1, "start is overwritten");
	FINDS(queue + CAPACITY, ITEMS - 2, "capacity");
	FINDS(queue + TAIL, tail + 8, "tail is not where");
	FINDS(queue + LIMIT, WORD_AT(queue + LIMIT) + 32, "end of its last segment");
	FINDS(queue + LIMIT, tail, "end of its last segment");
	FINDS(queue + PUSHED, ITEMS + 1, "counts 100 items, but has 99");
	FINDS(queue + SEGMENT + 8, 0, "counts 100 items");
	FINDS(queue + SEEN, 2, "more pops");
	FINDS(queue + HEAD, tail, "head is not in");
	FINDS(queue + HEAD, head + 112, "but has 98");
	FINDS(queue + SEGMENT, 0, "head is not in");
	FINDS(queue + SEGMENT, segment + 8, "not to a segment");
	FINDS(head, 0, "tail is not where");
	FINDS(head, ITEM_SIZE * 4 + 3, "mark of an item");
	FINDS(head, 5000 * 4 + 1, "does not fit");
	FINDS(head + 104, ~0ULL, "padding");
	FINDS(jump, segment + 2, "not to a segment");
	FINDS(WORD_AT(jump) - 2, 0, "mark of an item");
	FINDS(tail, 1ULL << 39 | 2, "not to a segment");
}

static int rename_maps(struct txm_tx *tx, void *arg)
{
	const struct set *set = arg;

	return txm_root_add(tx, "again", TXM_TYPE_TREE, set->tree) ?: txm_root_remove(tx, "m");
}

TEST_F(full, containers_with_two_names_or_none)
{
	struct txm_region *region = self->set.region;
	const uint64_t map = offset_of(region, self->set.map);
	char who[64];

	MUST(region, rename_maps, &self->set);
	sound_heap(region);
	snprintf(who, sizeof(who), "the hash map at %#jx: ", (uintmax_t)map);
	FINDS(find_slot(region, map, false), 0, "counts 1200 entries");
}

static int destroy_some(struct txm_tx *tx, void *arg)
{
	struct set *set = arg;
	bool done = false;
	int err;

	if (set->map) {
		err = txm_map_destroy(tx, set->map, &done);
		set->map = done ? NULL : set->map;
		return err ?: done ? txm_root_remove(tx, "m") : 0;
	}
	return txm_tree_destroy(tx, set->tree, &done) ?: txm_root_remove(tx, "t") ?:
	       txm_tree_destroy(tx, set->ranked, &done) ?: txm_root_remove(tx, "r") ?:
	       txm_queue_destroy(tx, set->queue, &done) ?: txm_root_remove(tx, "q");
}

TEST_F(full, a_container_on_its_way_out_is_sound)
{
	while (self->set.map) {
		MUST(self->set.region, destroy_some, &self->set);
		sound_heap(self->set.region);
	}
	MUST(self->set.region, destroy_some, &self->set);
	EXPECT_EQ(0, sound_heap(self->set.region).objects);
}

/* Keys are short, and often the start of another or all zeros. Errors are part of it. */
static int churn(struct txm_tx *tx, void *arg)
{
	static const char value[6000] = "value";
	struct set *set = arg;
	int i;

	for (i = 0; i < 20; i++) {
		const uint64_t r = next_random(&set->seed);
		const uint64_t key = next_random(&set->seed) & 0x8001000100810181;
		const size_t key_len = r % 9, len = (r >> 16) % (r >> 8 & 15 ? 40 : sizeof(value));
		const struct txm_tree *tree = r >> 42 & 1 ? set->tree : set->ranked;

		if (r >> 40 & 3) {
			txm_map_put(tx, set->map, &key, key_len, value, len);
			txm_tree_put(tx, tree, &key, key_len, value, len);
		} else {
			txm_map_delete(tx, set->map, &key, key_len);
			txm_tree_delete(tx, tree, &key, key_len);
		}
		if (r >> 50 & 1)
			txm_queue_try_push(tx, set->queue, value, len);
		else
			txm_queue_try_pop(tx, set->queue, NULL, 0, NULL);
	}
	return 0;
}

TEST(whatever_the_library_does_is_sound)
{
	struct set set = { .seed = 1 };
	uint64_t size, round;

	/* The first is full most of the time. */
	for (size = 40 * KiB; size < MiB; size *= 8) {
		set.region = patient_region(TXM_CONFIG(.size = size));
		MUST(set.region, open_all, &set);
		for (round = 0; round < scaled(300); round++) {
			MUST(set.region, churn, &set);
			sound_heap(set.region);
		}
	}
}

static int look_up(struct txm_tx *tx, const struct txm_entry *entry, const struct dict *dict)
{
	char key[TXM_MAX_KEY];
	struct txm_entry found;

	txm_read(tx, entry->key, key, entry->key_len);
	return DICT(find, tx, dict, key, entry->key_len, &found) ?: found.key != entry->key;
}

static int visit(struct txm_tx *tx, const struct txm_entry *entry, void *arg)
{
	struct set *set = arg;

	set->seed++;
	return look_up(tx, entry, &(struct dict){ true, NULL, set->tree });
}

/* On any damage, these calls end, and stay inside the region. */
static int use_ranks(struct txm_tx *tx, void *arg)
{
	const struct set *set = arg;
	struct txm_entry entry;
	uint64_t count, rank;
	char key[TXM_MAX_KEY];
	int err = txm_tree_count_range(tx, set->ranked, NULL, &count);

	for (count = count < KEYS ? count : KEYS; !err && count--;) {
		err = txm_tree_at(tx, set->ranked, count, &entry);
		if (err)
			break;
		txm_read(tx, entry.key, key, entry.key_len);
		err = txm_tree_rank(tx, set->ranked, key, entry.key_len, &rank) ?: rank != count;
	}
	return err;
}

/* Requires that the library finds all that it counts. */
static int use_all(struct txm_tx *tx, void *arg)
{
	struct set set = *(struct set *)arg;
	uint64_t count, cursor = 0;
	struct txm_entry entry;

	REQUIRE(!txm_map_count(tx, set.map, &count));
	for (; !txm_map_next(tx, set.map, &cursor, &entry); count--)
		REQUIRE(!look_up(tx, &entry, &(struct dict){ false, set.map, NULL }));
	REQUIRE(!count && !txm_tree_count(tx, set.tree, &count));
	set.seed = 0;
	REQUIRE(!txm_tree_scan(tx, set.tree, NULL, visit, &set) && set.seed == count);
	for (REQUIRE(!txm_queue_count(tx, set.queue, &count)); count; count--)
		REQUIRE(!txm_queue_try_pop(tx, set.queue, NULL, 0, NULL));
	REQUIRE(txm_queue_try_pop(tx, set.queue, NULL, 0, NULL) == -EAGAIN);
	return -ECANCELED;
}

static uint64_t word_in_use(struct txm_region *region, uint64_t *seed)
{
	uint64_t at;

	do
		at = next_random(seed) % txm_size(region) / 8 * 8;
	while (!WORD_AT(at));
	return at;
}

TEST(what_passes_the_check_after_random_damage_can_be_used)
{
	struct set set = { .region = patient_region(TXM_CONFIG(.size = 48 * KiB)), .seed = 2 };
	struct txm_region *region = set.region;
	uint64_t at[2], old[2], round, noticed = 0, seed = 3;
	struct txm_heap_report report;
	int i, err;

	MUST(region, open_all, &set);
	for (round = 0; round < 20; round++)
		MUST(region, churn, &set);
	for (round = 0; round < scaled(2000); round++) {
		for (i = 0; i < 2; i++) {
			const uint64_t r = next_random(&seed), other = word_in_use(region, &seed);
			const uint64_t word = WORD_AT(at[i] = word_in_use(region, &seed));
			const uint64_t values[] = {
				0, r, word ^ 1ULL << r % 64, word + 8, WORD_AT(other),
				word - OFFSET(word) + other, word - OFFSET(word) + at[i], word,
			};

			old[i] = word;
			poke(region, at[i], values[r >> 61]);
		}
		err = txm_heap_check(region, &report);
		ASSERT_EQ(err == -EUCLEAN || err == -EPROTO, report.damage[0] != 0);
		ASSERT_TRUE(!txm_atomically(region, use_ranks, &set) || err);
		if (!err)
			ASSERT_EQ(-ECANCELED, txm_atomically(region, use_all, &set));
		noticed += err != 0;
		while (i--)
			poke(region, at[i], old[i]);
	}
	EXPECT_GT(noticed, round / 2);
	EXPECT_LT(noticed, round);
	sound_heap(region);
}

TEST_HARNESS_MAIN
