// SPDX-License-Identifier: GPL-2.0
/* Real data: costs that follow neither its order nor its amount, and no false lack of room. */
// kernels: one
// engines: module embedded
#include <sys/param.h>

#include "support/containers.h"
#include "support/harness.h"
#include "support/logged.h"

#define CHUNK	250	/* operations in a transaction */

static char bytes[MiB];

struct op {
	struct dict *dict;
	const uint64_t *keys;
	size_t count;
	size_t len;
};

static int put_keys(struct txm_tx *tx, void *arg)
{
	const struct op *op = arg;
	int err = 0;

	for (size_t i = 0; !err && i < op->count; i++)
		err = DICT(put, tx, op->dict, &op->keys[i], 8, bytes, op->len);
	return err;
}

static int find_keys(struct txm_tx *tx, void *arg)
{
	const struct op *op = arg;
	int err = 0;

	for (size_t i = 0; !err && i < op->count; i++)
		err = DICT(get, tx, op->dict, &op->keys[i], 8, NULL, 0, NULL);
	return err;
}

static int delete_keys(struct txm_tx *tx, void *arg)
{
	const struct op *op = arg;
	int err = 0;

	for (size_t i = 0; !err && i < op->count; i++)
		err = DICT(delete, tx, op->dict, &op->keys[i], 8);
	return err;
}

/* Returns the work. */
static uint64_t for_all(struct txm_region *region, txm_body_fn *body, struct op all)
{
	uint64_t work = 0;

	for (size_t done = 0; done < all.count; done += CHUNK) {
		struct op op = { all.dict, all.keys + done, MIN(all.count - done, CHUNK), all.len };

		REQUIRE(!weigh(region, body, &op, &work));
	}
	return work;
}

FIXTURE(data) { struct dict dict; };
FIXTURE_VARIANT(data) { bool ordered; };
FIXTURE_VARIANT_ADD(data, hash) { false };
FIXTURE_VARIANT_ADD(data, tree) { true };

FIXTURE_SETUP(data)
{
	pin_to_cpu(0);
	self->dict.ordered = variant->ordered;
	for (size_t i = 0; i < sizeof(bytes); i++)
		bytes[i] = i % 251;
}

FIXTURE_TEARDOWN(data)
{
}

static struct txm_region *dict_region(struct dict *dict, uint64_t size)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = size));

	MUST(region, dict_open, dict);
	/* A fixed seed, in the map's second word, makes the work the same in every run. */
	if (!dict->ordered)
		poke(region, (const char *)dict->map - (const char *)txm_root(region) + 8, 1);
	return region;
}

#define KEYS	8000

struct listing {
	const struct dict *dict;
	size_t count;
	uint64_t keys[KEYS];
};

static int note_key(struct txm_tx *tx, const struct txm_entry *entry, void *arg)
{
	struct listing *listing = arg;

	listing->keys[listing->count++] = txm_load64(tx, entry->key);
	return 0;
}

static int list_keys(struct txm_tx *tx, void *arg)
{
	struct listing *listing = arg;
	struct txm_entry entry;
	uint64_t cursor = 0;

	listing->count = 0;
	if (listing->dict->ordered)
		return txm_tree_scan(tx, listing->dict->tree, NULL, note_key, listing);
	while (!txm_map_next(tx, listing->dict->map, &cursor, &entry))
		note_key(tx, &entry, listing);
	return 0;
}

TEST_F(data, a_lookup_costs_the_same_after_any_order_of_insertion)
{
	struct txm_region *region = dict_region(&self->dict, MiB);
	static struct listing listed;
	static uint64_t keys[KEYS];
	const struct op all = { &self->dict, keys, KEYS, 8 };
	uint64_t seed = 1, usual;

	for (size_t i = 0; i < KEYS; i++)
		keys[i] = next_random(&seed);
	for_all(region, put_keys, all);
	usual = for_all(region, find_keys, all);
	listed.dict = &self->dict;
	MUST(region, list_keys, &listed);
	ASSERT_EQ(KEYS, listed.count);

	/* In the map's own order, in reverse, and from both ends to the middle. */
	for (int order = 0; order < 3; order++) {
		for_all(region, delete_keys, all);
		for (size_t i = 0; i < KEYS; i++) {
			const size_t step = order == 2 ? i / 2 : i;
			const bool falling = order == 1 || (order == 2 && i % 2);

			keys[i] = listed.keys[falling ? KEYS - 1 - step : step];
		}
		for_all(region, put_keys, all);
		EXPECT_LE(for_all(region, find_keys, all), usual + usual / 20);
	}
}

#define PUTS	40

/*
 * Fills a heap with values of 256 bytes, and every @large_every one of 272. Deletes
 * a third, and returns the work of some puts of 272 bytes, with the deletions that
 * they need.
 */
static uint64_t work_when_full(struct dict *dict, uint64_t size, size_t large_every)
{
	struct txm_region *region = dict_region(dict, size);
	uint64_t *keys = calloc(size / 256, sizeof(*keys)), count = 0, work = 0, spared = 1;
	struct op op = { dict, NULL, 50, 256 };

	for (uint64_t i = 0; i < size / 256; i++)
		keys[i] = i;
	for (; op.count; op.count = op.count > 1) {
		for (op.keys = keys + count; !txm_atomically(region, put_keys, &op);) {
			count += op.count;
			op.keys = keys + count;
			op.len = large_every && count / 50 % large_every == 0 ? 272 : 256;
		}
	}
	for (uint64_t i = 0; i < count / 3; i++)
		keys[i] = 3 * i;
	for_all(region, delete_keys, (struct op){ dict, keys, count / 3 });

	for (uint64_t key = size; key < size + (large_every ? count / 12 : PUTS); key++) {
		while (weigh(region, put_keys, &(struct op){ dict, &key, 1, 272 }, &work)) {
			op = (struct op){ dict, &spared, 1 };
			REQUIRE(!large_every && !weigh(region, delete_keys, &op, &work));
			spared += 3;
		}
	}
	sound_heap(region);
	txm_close(region);
	free(keys);
	return work / (large_every ? count / 12 : PUTS);
}

TEST_F(data, a_put_among_holes_that_are_too_small_costs_the_same_in_any_heap)
{
	const uint64_t small = work_when_full(&self->dict, 256 * KiB, 0);

	EXPECT_LE(work_when_full(&self->dict, 2 * MiB, 0), small + small / 2);
}

TEST_F(data, so_does_one_whose_hole_lies_behind_those)
{
	const uint64_t small = work_when_full(&self->dict, 256 * KiB, 2);

	EXPECT_LE(work_when_full(&self->dict, 2 * MiB, 2), small + small / 2);
}

static int check_value(struct txm_tx *tx, void *arg)
{
	static char value[sizeof(bytes)];
	const struct op *op = arg;
	size_t len = 0;

	return DICT(get, tx, op->dict, op->keys, 8, value, sizeof(value), &len) ?:
	       len != op->len || memcmp(value, bytes, len);
}

TEST_F(data, a_value_that_fits_once_its_predecessor_is_gone_is_stored)
{
	static const size_t sizes[] = { 350, 351, 352, 700, 1000, 600, 0, 999, 1000 };
	static const uint64_t keys[] = { 1, 2, 3 };
	struct txm_region *region = dict_region(&self->dict, 0);
	struct op others = { &self->dict, keys, 3, 8 }, op = { &self->dict, keys + 1, 1 };

	MUST(region, put_keys, &others);
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		op.len = sizes[i] * KiB;
		ASSERT_EQ(0, run_and_commit(region, put_keys, &op));
		ASSERT_EQ(0, txm_atomically(region, check_value, &op));
	}
	EXPECT_EQ(-ENOMEM, run_and_commit(region, put_keys,
					  &(struct op){ &self->dict, op.keys, 1, 1020 * KiB }));
	EXPECT_EQ(0, txm_atomically(region, check_value, &op));
	EXPECT_EQ(0, txm_atomically(region, delete_keys, &others));
	sound_heap(region);
}

static int compare_and_set(struct txm_tx *tx, void *arg)
{
	const struct op *op = arg;

	return DICT(cas, tx, op->dict, op->keys, 8, bytes, op->len, bytes, op->len);
}

TEST_F(data, a_long_value_is_compared_in_every_byte)
{
	struct txm_region *region = dict_region(&self->dict, 0);
	struct op op = { &self->dict, &(uint64_t){ 1 }, 1, 3 * PAGE + 5 };

	MUST(region, put_keys, &op);
	for (size_t i = op.len - 1; i < op.len; i -= i > op.len - 10 ? 1 : 491) {
		bytes[i] ^= 1;
		ASSERT_EQ(-ESTALE, txm_atomically(region, compare_and_set, &op));
		bytes[i] ^= 1;
	}
	EXPECT_EQ(0, txm_atomically(region, compare_and_set, &op));
}

static const struct txm_queue *queue;

static int open_queue(struct txm_tx *tx, void *unused)
{
	return txm_queue_open(tx, "queue", O_CREAT, 0, &queue);
}

static int push(struct txm_tx *tx, void *len)
{
	return txm_queue_push(tx, queue, memset(bytes, (uintptr_t)len % 251, (uintptr_t)len),
			      (uintptr_t)len);
}

static int pop(struct txm_tx *tx, void *wanted)
{
	size_t len = 0;

	return txm_queue_try_pop(tx, queue, bytes, sizeof(bytes), &len) ?:
	       len != (uintptr_t)wanted || (uint8_t)bytes[len - 1] != len % 251;
}

static int take_heap(struct txm_tx *tx, void *unused)
{
	for (size_t size = MiB; size; size /= 2)
		while (txm_alloc(tx, size))
			;
	return 0;
}

TEST(a_long_item_gives_its_room_back_when_it_is_popped)
{
	struct txm_region *region = patient_region(TXM_CONFIG());

	MUST(region, open_queue, NULL);
	for (size_t len = 900 * KiB; len < 903 * KiB; len += KiB) {
		/* Alone, and with another behind it. */
		ASSERT_EQ(0, txm_atomically(region, push, AT(len)));
		ASSERT_EQ(0, len == 901 * KiB ? txm_atomically(region, push, AT(10)) : 0);
		ASSERT_EQ(0, txm_atomically(region, pop, AT(len)));
		EXPECT_LT(sound_heap(region).used, 8 * KiB);
		ASSERT_EQ(len == 901 * KiB ? 0 : -EAGAIN, txm_atomically(region, pop, AT(10)));
	}
}

TEST(a_drained_queue_reuses_its_segment_in_a_full_heap)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = 64 * KiB));

	MUST(region, open_queue, NULL);
	MUST(region, push, AT(3000));
	MUST(region, take_heap, NULL);
	EXPECT_EQ(-ENOMEM, run_and_commit(region, push, AT(3000)));
	for (int i = 0; i < 4; i++) {
		ASSERT_EQ(0, txm_atomically(region, pop, AT(3000)));
		EXPECT_EQ(-ENOMEM, run_and_commit(region, push, AT(5000)));
		ASSERT_EQ(0, run_and_commit(region, push, AT(3000)));
	}
	sound_heap(region);
}

TEST_HARNESS_MAIN
