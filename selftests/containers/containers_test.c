// SPDX-License-Identifier: GPL-2.0
/* Both maps against a sorted array, and at their limits. */
// kernels: one
// engines: module embedded
#include "support/containers.h"
#include "support/shapes.h"

#define KEYS		2500
#define KEY_SIZE	160
#define VALUE_SIZE	40

struct record {
	unsigned char key[KEY_SIZE];
	size_t key_len;
	unsigned char value[VALUE_SIZE];
	size_t value_len;
	bool present;
	unsigned int visits;
};

/* Every key that a test may use, in order. */
static struct record records[KEYS];
static size_t nr_records;

static int compare(const void *left, const void *right)
{
	const struct record *a = left, *b = right;

	return memcmp(a->key, b->key, a->key_len < b->key_len ? a->key_len : b->key_len) ?:
	       (int)a->key_len - (int)b->key_len;
}

/* Keys that are prefixes of each other, with bytes at both extremes; some make a deep tree. */
static void make_keys(uint64_t seed)
{
	const unsigned char letters[] = { 0, 1, 'm', 0x80, 0xff };
	struct record *r;
	size_t i;

	for (r = records; r < records + KEYS; r++) {
		const size_t n = r - records;

		r->key_len = n < 2 * KEY_SIZE ? n / 2 + n % 2 : next_random(&seed) % 20;
		for (i = 0; i < r->key_len; i++)
			r->key[i] = n < 2 * KEY_SIZE ? 'm' : letters[next_random(&seed) % 5];
		if (n < 2 * KEY_SIZE && n % 2)
			r->key[r->key_len - 1] = 'z';
	}
	qsort(records, KEYS, sizeof(*records), compare);
	for (i = 0; i < KEYS; i++)
		if (!i || compare(&records[i], &records[nr_records - 1]))
			records[nr_records++] = records[i];
}

static struct record *record_of(struct txm_tx *tx, const struct txm_entry *entry)
{
	struct record seen = { .key_len = entry->key_len }, *r;

	REQUIRE(entry->key_len <= KEY_SIZE && entry->value_len <= VALUE_SIZE);
	txm_read(tx, entry->key, seen.key, entry->key_len);
	txm_read(tx, entry->value, seen.value, entry->value_len);
	r = bsearch(&seen, records, nr_records, sizeof(*r), compare);
	REQUIRE(r && r->present && r->value_len == entry->value_len &&
		!memcmp(r->value, seen.value, r->value_len));
	return r;
}

FIXTURE(maps) {
	struct txm_region *region;
	struct dict dict;
	uint64_t random;
	uint64_t cursor;
	bool done;
};

FIXTURE_VARIANT(maps) {
	bool ordered, ranked;
};

FIXTURE_VARIANT_ADD(maps, hash) { false };
FIXTURE_VARIANT_ADD(maps, tree) { true };
FIXTURE_VARIANT_ADD(maps, ranked) { true, true };

FIXTURE_SETUP(maps)
{
	self->region = patient_region(TXM_CONFIG(.size = 512 * KiB, .max_size = 16 * MiB));
	self->dict = (struct dict){ .ordered = variant->ordered, .ranked = variant->ranked };
	self->random = 1;
	MUST(self->region, dict_open, &self->dict);
}

FIXTURE_TEARDOWN(maps)
{
	txm_close(self->region);
}

static void check_get(struct txm_tx *tx, const struct dict *dict, const struct record *r,
		      size_t size)
{
	const int expected = !r->present ? -ENOENT : size < r->value_len ? -ERANGE : 0;
	unsigned char buf[VALUE_SIZE + 1];
	struct txm_entry entry;
	size_t len;

	memset(buf, '#', sizeof(buf));
	REQUIRE(DICT(get, tx, dict, r->key, r->key_len, buf, size, &len) == expected);
	REQUIRE(!r->present || len == r->value_len);
	REQUIRE(expected ? buf[0] == '#' : !memcmp(buf, r->value, len) && buf[len] == '#');
	REQUIRE(DICT(find, tx, dict, r->key, r->key_len, &entry) == (r->present ? 0 : -ENOENT));
	REQUIRE(!r->present || record_of(tx, &entry) == r);
}

static void check_read(struct txm_tx *tx, const struct dict *dict, const struct record *r,
		       size_t offset, size_t size)
{
	const size_t rest = r->present && offset < r->value_len ? r->value_len - offset : 0;
	const size_t copied = size < rest ? size : rest;
	unsigned char buf[VALUE_SIZE + 1];
	size_t len;

	memset(buf, '#', sizeof(buf));
	REQUIRE(DICT(read, tx, dict, r->key, r->key_len, offset, buf, size, &len) ==
		(r->present ? 0 : -ENOENT));
	REQUIRE(!r->present || len == r->value_len);
	REQUIRE(!memcmp(buf, r->value + offset, copied) && buf[copied] == '#');
}

static void check_rank(struct txm_tx *tx, const struct txm_tree *tree, const struct record *r)
{
	const struct record *other;
	uint64_t below = 0, rank;
	struct txm_entry entry;

	for (other = records; other < r; other++)
		below += other->present;
	REQUIRE(txm_tree_rank(tx, tree, r->key, r->key_len, &rank) == (r->present ? 0 : -ENOENT));
	REQUIRE(rank == below);
	while (other < records + nr_records && !other->present)
		other++;
	if (other == records + nr_records)
		REQUIRE(txm_tree_at(tx, tree, rank, &entry) == -ENOENT);
	else
		REQUIRE(!txm_tree_at(tx, tree, rank, &entry) && record_of(tx, &entry) == other);
}

/* With one client a body runs once, so it can keep the reference in step. */
static int random_operation(struct txm_tx *tx, void *arg)
{
	struct _test_data_maps *self = arg;
	struct record *r = &records[next_random(&self->random) % nr_records];
	const size_t len = next_random(&self->random) % VALUE_SIZE;
	const int if_present = r->present ? 0 : -ENOENT;
	const struct dict *dict = &self->dict;
	unsigned char value[VALUE_SIZE];
	int err, expected = if_present;
	size_t i;

	for (i = 0; i < len; i++)
		value[i] = next_random(&self->random) % 2 * 0xff;
	switch (next_random(&self->random) % 8) {
	case 0:
		err = DICT(put, tx, dict, r->key, r->key_len, value, len);
		expected = 0;
		break;
	case 1:
		err = DICT(insert, tx, dict, r->key, r->key_len, value, len);
		expected = r->present ? -EEXIST : 0;
		break;
	case 2:
		err = DICT(replace, tx, dict, r->key, r->key_len, value, len);
		break;
	case 3:
		err = DICT(cas, tx, dict, r->key, r->key_len, r->value, r->value_len, value, len);
		break;
	case 4:
		/* Often with an old value of the right length. */
		i = r->value_len < len ? r->value_len : len;
		err = DICT(cas, tx, dict, r->key, r->key_len, value, i, value, len);
		if (r->present && (i != r->value_len || memcmp(r->value, value, i)))
			expected = -ESTALE;
		break;
	case 5:
		REQUIRE(DICT(delete, tx, dict, r->key, r->key_len) == if_present);
		r->present = false;
		r->visits = 1;
		return 0;
	default:
		check_get(tx, dict, r, len);
		check_read(tx, dict, r, next_random(&self->random) % VALUE_SIZE, len);
		if (dict->ranked)
			check_rank(tx, dict->tree, r);
		return 0;
	}
	REQUIRE(err == expected);
	if (!err) {
		r->present = true;
		r->value_len = len;
		memcpy(r->value, value, len);
	}
	return 0;
}

struct expectation {
	const struct record *next[KEYS];
	size_t count, seen;
};

static int expect_next(struct txm_tx *tx, const struct txm_entry *entry, void *arg)
{
	struct expectation *e = arg;

	REQUIRE(e->seen < e->count && record_of(tx, entry) == e->next[e->seen++]);
	return 0;
}

static void expect_range(struct expectation *e, const struct record *from, const struct record *to,
			 const struct txm_range *range)
{
	const int way = range->flags & TXM_RANGE_REVERSE ? -1 : 1;
	size_t i;

	for (i = 0; i < nr_records && (!range->limit || e->count < range->limit); i++) {
		const struct record *r = &records[way > 0 ? i : nr_records - 1 - i];

		if (!r->present ||
		    (range->from && (r - from) * way < (range->flags & TXM_RANGE_AFTER ? 1 : 0)))
			continue;
		if (range->to && range->flags & TXM_RANGE_PREFIX) {
			if (r->key_len < to->key_len || memcmp(r->key, to->key, to->key_len))
				break;
		} else if (range->to && (to - r) * way < !(range->flags & TXM_RANGE_THROUGH)) {
			break;
		}
		e->next[e->count++] = r;
	}
}

static int random_scan(struct txm_tx *tx, void *arg)
{
	struct _test_data_maps *self = arg;
	const uint64_t dice = next_random(&self->random);
	const struct record *from = &records[next_random(&self->random) % nr_records];
	const struct record *to = dice >> 4 & 1 ? from :
				  &records[next_random(&self->random) % nr_records];
	struct txm_range range = {
		.limit = dice >> 5 & 3 ? 1 + (dice >> 32) % 20 : 0,
		.flags = dice & 15,
	};
	struct expectation e = {};
	struct txm_entry entry;
	uint64_t count;

	if (dice >> 7 & 7) {
		range.from = from->key;
		range.from_len = from->key_len;
	}
	if (dice >> 10 & 3) {
		range.to = to->key;
		range.to_len = to->key_len;
	}
	expect_range(&e, from, to, &range);
	REQUIRE(!txm_tree_scan(tx, self->dict.tree, &range, expect_next, &e) && e.seen == e.count);
	if (self->dict.ranked)
		REQUIRE(!txm_tree_count_range(tx, self->dict.tree, &range, &count) &&
			count == e.count);

	range = (struct txm_range){ range.from, range.from_len, NULL, 0, 1, range.flags & 3 };
	e.count = 0;
	expect_range(&e, from, NULL, &range);
	REQUIRE(txm_tree_seek(tx, self->dict.tree, range.from, range.from_len, range.flags,
			      &entry) == (e.count ? 0 : -ENOENT));
	REQUIRE(!e.count || record_of(tx, &entry) == e.next[0]);
	return 0;
}

static int delete_visited(struct txm_tx *tx, const struct txm_entry *entry, void *arg)
{
	struct record *r = record_of(tx, entry);

	r->present = false;
	return DICT(delete, tx, (struct dict *)arg, r->key, r->key_len);
}

static int check_count(struct txm_tx *tx, void *dict)
{
	uint64_t count;
	size_t i;

	REQUIRE(!DICT(count, tx, (struct dict *)dict, &count));
	for (i = 0; i < nr_records; i++)
		count -= records[i].present;
	return count != 0;
}

static int drain(struct txm_tx *tx, void *arg)
{
	const struct dict *dict = arg;
	struct txm_entry entry;
	uint64_t cursor = 0;

	if (dict->ordered)
		return txm_tree_scan(tx, dict->tree, NULL, delete_visited, arg);
	while (!txm_map_next(tx, dict->map, &cursor, &entry))
		REQUIRE(!delete_visited(tx, &entry, arg));
	return 0;
}

TEST_F(maps, agree_with_a_reference)
{
	size_t i;

	make_keys(2);
	for (i = 0; i < scaled(16000); i++) {
		MUST(self->region, random_operation, self);
		if (variant->ordered && (i < 20 || i % 32 == 0))
			MUST(self->region, random_scan, self);
	}
	MUST(self->region, check_count, &self->dict);
	sound_heap(self->region);

	MUST(self->region, drain, &self->dict);
	for (i = 0; i < nr_records; i++)
		ASSERT_FALSE(records[i].present);
	MUST(self->region, check_count, &self->dict);
	/* The map and its name; all nodes are gone. */
	EXPECT_EQ(sound_heap(self->region).objects, 2);
}

static int visit_next(struct txm_tx *tx, void *arg)
{
	struct _test_data_maps *self = arg;
	const struct record *last = self->cursor ? &records[self->cursor - 1] : NULL;
	struct txm_entry entry;
	struct record *r;
	int err;

	if (self->dict.ordered)
		err = txm_tree_seek(tx, self->dict.tree, last ? last->key : NULL,
				    last ? last->key_len : 0, TXM_RANGE_AFTER, &entry);
	else
		err = txm_map_next(tx, self->dict.map, &self->cursor, &entry);
	if (err)
		return err;
	r = record_of(tx, &entry);
	r->visits += 2;
	if (self->dict.ordered)
		self->cursor = r - records + 1;
	return 0;
}

/* In visits, 1 stands for having been absent, and each 2 for a visit. */
TEST_F(maps, iterate_in_pieces_while_they_change)
{
	size_t i, steady = 0;
	int err;

	make_keys(3);
	for (i = 0; i < 3000; i++)
		MUST(self->region, random_operation, self);
	for (i = 0; i < nr_records; i++)
		records[i].visits = !records[i].present;
	self->cursor = 0;
	while (!(err = txm_atomically(self->region, visit_next, self)))
		for (i = 0; i < 3; i++)
			MUST(self->region, random_operation, self);
	ASSERT_EQ(err, -ENOENT);
	for (i = 0; i < nr_records; i++) {
		ASSERT_TRUE(records[i].visits == 2 || records[i].visits % 2);
		steady += records[i].visits == 2;
	}
	EXPECT_GT(steady, 300);
}

static int put_next(struct txm_tx *tx, void *arg)
{
	struct _test_data_maps *self = arg;

	return DICT(put, tx, &self->dict, &self->cursor, 8, "a value of 24 characters", 24);
}

static int resize_first(struct txm_tx *tx, void *arg)
{
	struct _test_data_maps *self = arg;

	return DICT(replace, tx, &self->dict, &(uint64_t){ 0 }, 8, records, self->cursor);
}

static int destroy(struct txm_tx *tx, void *arg)
{
	struct _test_data_maps *self = arg;

	return DICT(destroy, tx, &self->dict, &self->done) ?:
	       self->done ? txm_root_remove(tx, "dict") : 0;
}

static int leave_room(struct txm_tx *tx, void *size)
{
	return txm_root_open(tx, "ballast", O_CREAT, TXM_TYPE_USER, 8, &(const void *){ NULL }) ?:
	       txm_alloc(tx, (uintptr_t)size) ? 0 : -ENOMEM;
}

TEST_F(maps, fill_the_heap_and_are_destroyed)
{
	unsigned int pieces = 0;
	uint64_t entries;
	int err;

	MUST(self->region, leave_room, AT(400 * KiB));
	for (self->cursor = 0; !(err = run_and_commit(self->region, put_next, self));)
		self->cursor++;
	ASSERT_EQ(err, -ENOMEM);
	EXPECT_LT(sound_heap(self->region).free, 512);
	entries = self->cursor;

	self->cursor = 200;
	EXPECT_EQ(run_and_commit(self->region, resize_first, self), -ENOMEM);
	self->cursor = 15;
	EXPECT_EQ(run_and_commit(self->region, resize_first, self), 0);

	for (self->done = false; !self->done; pieces++) {
		MUST(self->region, destroy, self);
		sound_heap(self->region);
	}
	EXPECT_GE(pieces, entries / 128);
	EXPECT_EQ(sound_heap(self->region).objects, 3);
	EXPECT_EQ(run_and_commit(self->region, put_next, self), -EINVAL);
}

static int try_limits(struct txm_tx *tx, void *arg)
{
	const struct dict *dict = arg, none = { .ordered = dict->ordered };
	const struct dict other = { !dict->ordered, (void *)dict->tree, (void *)dict->map };
	static char big[100001], back[sizeof(big)];
	size_t len;

	memset(big, 'b', sizeof(big));
	REQUIRE(DICT(put, tx, dict, big, TXM_MAX_KEY + 1, "", 0) == -EMSGSIZE);
	REQUIRE(DICT(put, tx, dict, "", 0, big, TXM_MAX_VALUE + 1) == -EMSGSIZE);
	REQUIRE(DICT(delete, tx, dict, big, SIZE_MAX) == -EMSGSIZE);
	REQUIRE(DICT(put, tx, dict, NULL, 1, "", 0) == -EINVAL);
	REQUIRE(DICT(put, tx, &none, "", 0, "", 0) == -EINVAL);
	REQUIRE(DICT(put, tx, &other, "", 0, "", 0) == -EINVAL);

	REQUIRE(!DICT(put, tx, dict, NULL, 0, NULL, 0));
	REQUIRE(!DICT(get, tx, dict, "", 0, NULL, 0, &len) && !len);
	REQUIRE(!DICT(put, tx, dict, big, TXM_MAX_KEY, big, sizeof(big)));
	REQUIRE(DICT(get, tx, dict, big, TXM_MAX_KEY - 1, NULL, 0, NULL) == -ENOENT);
	REQUIRE(DICT(read, tx, dict, big, TXM_MAX_KEY, 0, NULL, 1, NULL) == -EINVAL);
	REQUIRE(!DICT(read, tx, dict, big, TXM_MAX_KEY, 0, NULL, 0, &len) && len == sizeof(big));
	REQUIRE(!DICT(read, tx, dict, big, TXM_MAX_KEY, SIZE_MAX, back, SIZE_MAX, NULL));
	REQUIRE(!DICT(read, tx, dict, big, TXM_MAX_KEY, 90001, back, SIZE_MAX, NULL));
	REQUIRE(back[9999] && !back[10000]);
	memset(back, 0, sizeof(back));
	REQUIRE(!DICT(get, tx, dict, big, TXM_MAX_KEY, back, sizeof(back), &len));
	return len != sizeof(big) || memcmp(big, back, len);
}

TEST_F(maps, know_their_limits)
{
	EXPECT_EQ(txm_atomically(self->region, try_limits, &self->dict), 0);
	sound_heap(self->region);
}

/* Each key has one bit, so all nodes are on the way to the lowest. The others are far away. */
static int put_long_values(struct txm_tx *tx, void *tree)
{
	static const char value[2000];
	int err = txm_tree_create(tx, tree), bit, i;

	for (i = 0; !err && i < 256; i++)
		err = txm_tree_put(tx, *(void **)tree, (unsigned char[]){ 0xff, i }, 2, "", 0);
	for (bit = 0; !err && bit < 64; bit++)
		err = txm_tree_put(tx, *(void **)tree, &(uint64_t){ 1ULL << bit }, 8, value,
				   sizeof(value));
	return err;
}

TEST(a_large_trees_nodes_lie_together_between_long_values)
{
	struct txm_region *region = patient_region(TXM_CONFIG());
	uint64_t link, pages = 0, nodes = 0;
	const uint64_t *tree;

	MUST(region, put_long_values, &tree);
	for (link = tree[1]; link >> 40 != 0xffffff; link = peek(region, (uint32_t)link), nodes++)
		pages |= 1ULL << (uint32_t)link / 4096;
	EXPECT_EQ(nodes, 63);
	EXPECT_LE(__builtin_popcountll(pages), 8);
	sound_heap(region);
	txm_close(region);
}

/* With a seed of 0, these agree in all 40 bits of SipHash-1-3 that the map keeps. */
static const char *const twins[] = { "04136303", "00051195" };

static int use_twins(struct txm_tx *tx, void *unused)
{
	uint64_t cursor = 0, first;
	const struct txm_map *map;
	struct txm_entry entry;
	char value;
	int i;

	REQUIRE(!txm_map_create(tx, &map));
	txm_store64(tx, (const uint64_t *)map + 1, 0);
	REQUIRE(!txm_map_insert(tx, map, twins[0], 8, "0", 1));
	/* More often than there are serial numbers. */
	for (i = 1; i < 300; i++) {
		REQUIRE(!txm_map_insert(tx, map, twins[i % 2], 8, &"01"[i % 2], 1));
		REQUIRE(!txm_map_get(tx, map, twins[0], 8, &value, 1, NULL) && value == '0');
		REQUIRE(!txm_map_get(tx, map, twins[1], 8, &value, 1, NULL) && value == '1');
		REQUIRE(!txm_map_delete(tx, map, twins[1 - i % 2], 8));
	}
	REQUIRE(!txm_map_insert(tx, map, twins[0], 8, "0", 1));

	REQUIRE(!txm_map_next(tx, map, &cursor, &entry));
	first = cursor;
	REQUIRE(!txm_map_delete(tx, map, twins[txm_load8(tx, entry.value) - '0'], 8));
	REQUIRE(!txm_map_next(tx, map, &cursor, &entry) && cursor == first + 1);
	return txm_map_next(tx, map, &cursor, &entry) != -ENOENT;
}

TEST(keys_with_one_hash)
{
	EXPECT_EQ(txm_atomically(patient_region(TXM_CONFIG()), use_twins, NULL), 0);
}

TEST_HARNESS_MAIN
