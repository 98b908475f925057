// SPDX-License-Identifier: GPL-2.0
/* An identity tells a container from a later one at its address, whichever release made them. */
// kernels: one
// engines: module embedded
#include "support/bare.h"
#include "support/containers.h"
#include "support/harness.h"

struct handle {
	uint32_t type;
	const char *name;
	bool released;		/* it is made as releases 1.0 and 1.1 do, without a token */
	const void *object;
	struct txm_identity identity;
};

static struct txm_region *writer, *reader;

static int make_body(struct txm_tx *tx, void *arg)
{
	struct handle *h = arg;
	const size_t token = h->type == TXM_TYPE_TREE ? 2 : 3;
	void *to = &h->object;
	const int err = h->type == TXM_TYPE_MAP ? txm_map_open(tx, h->name, O_CREAT, to) :
			h->type == TXM_TYPE_TREE ? txm_tree_open(tx, h->name, O_CREAT, to) :
			h->type == TXM_TYPE_QUEUE ? txm_queue_open(tx, h->name, O_CREAT, 0, to) :
						    txm_cache_open(tx, h->name, O_CREAT, 4096, to);

	if (!err && h->released && (h->type == TXM_TYPE_TREE || h->type == TXM_TYPE_QUEUE))
		txm_store64(tx, (const uint64_t *)h->object + token, 0);
	return err;
}

static int drop_body(struct txm_tx *tx, void *arg)
{
	const struct handle *h = arg;
	bool done;

	return (h->type == TXM_TYPE_MAP ? txm_map_destroy(tx, h->object, &done) :
		h->type == TXM_TYPE_TREE ? txm_tree_destroy(tx, h->object, &done) :
		h->type == TXM_TYPE_QUEUE ? txm_queue_destroy(tx, h->object, &done) :
					    txm_cache_destroy(tx, h->object)) ?:
	       txm_root_remove(tx, h->name);
}

static int open_body(struct txm_tx *tx, void *arg)
{
	struct handle *h = arg;

	return txm_root_get(tx, h->name, h->type, &h->object) ?:
	       txm_identify(tx, h->object, h->name, &h->identity);
}

static int check_body(struct txm_tx *tx, void *arg)
{
	const struct handle *h = arg;

	return txm_check_identity(tx, h->object, &h->identity);
}

static struct handle make(uint32_t type, const char *name, bool released)
{
	struct handle made = { type, name, released };

	MUST(writer, make_body, &made);
	return made;
}

static struct handle open_in(struct txm_region *region, struct handle h)
{
	MUST(region, open_body, &h);
	return h;
}

static int check(struct txm_region *region, struct handle h)
{
	return txm_atomically(region, check_body, &h);
}

static struct handle replace(struct handle old, const char *name, bool released)
{
	struct handle made;

	MUST(writer, drop_body, &old);
	made = make(old.type, name, released);
	REQUIRE(made.object == old.object);
	return made;
}

/* It leaves a hole in the heap, which each later container of the type falls into. */
static void prepare(uint32_t type)
{
	struct handle first;

	pin_to_cpu(0);
	fresh_mount(NULL);
	REQUIRE(!txm_open("r", O_RDWR | O_CREAT, NULL, &writer) &&
		!txm_open("r", O_RDONLY, NULL, &reader));
	first = make(type, "a", false);
	MUST(writer, drop_body, &first);
}

FIXTURE(kind) {};
FIXTURE_VARIANT(kind) { uint32_t type; };
FIXTURE_VARIANT_ADD(kind, map) { TXM_TYPE_MAP };
FIXTURE_VARIANT_ADD(kind, tree) { TXM_TYPE_TREE };
FIXTURE_VARIANT_ADD(kind, queue) { TXM_TYPE_QUEUE };
FIXTURE_VARIANT_ADD(kind, cache) { TXM_TYPE_CACHE };

FIXTURE_SETUP(kind)
{
	prepare(variant->type);
}

FIXTURE_TEARDOWN(kind)
{
}

TEST_F(kind, a_successor_is_refused_whoever_made_either)
{
	unsigned int i;

	for (i = 0; i < 8; i++) {
		struct handle h = open_in(writer, make(variant->type, "a", i & 1)), next;
		const struct handle seen = open_in(reader, h);

		EXPECT_EQ(0, check(writer, h) ?: check(reader, seen));
		next = replace(h, i & 2 ? "a" : "b", i & 4);
		EXPECT_EQ(-EINVAL, check(writer, h));
		EXPECT_EQ(0, check(writer, open_in(writer, next)));
		EXPECT_EQ(-EINVAL, check(writer, h));
		EXPECT_EQ(-EINVAL, check(reader, seen));
		EXPECT_EQ(1, sound_heap(writer).roots);
		MUST(writer, drop_body, &next);
		EXPECT_EQ(-EINVAL, check(writer, h));
	}
}

static int make_and_undo(struct txm_tx *tx, void *h)
{
	return make_body(tx, h) ?: open_body(tx, h) ?: check_body(tx, h) ?: -ECANCELED;
}

TEST_F(kind, so_is_one_after_a_creation_that_was_undone)
{
	struct handle undone = { variant->type, "a" };

	ASSERT_EQ(-ECANCELED, txm_atomically(writer, make_and_undo, &undone));
	EXPECT_EQ(-EINVAL, check(writer, undone));
	ASSERT_EQ(undone.object, make(variant->type, "a", false).object);
	EXPECT_EQ(-EINVAL, check(writer, undone));
}

TEST_F(kind, a_reader_follows_one_of_a_release_until_it_is_dropped)
{
	struct handle h = make(variant->type, "a", true);
	const struct handle seen = open_in(reader, h);

	EXPECT_EQ(0, check(reader, seen));
	open_in(writer, h);
	EXPECT_EQ(0, check(reader, seen));
	h = replace(h, "b", true);
	EXPECT_EQ(-EINVAL, check(reader, seen));
	replace(h, "a", false);
	EXPECT_EQ(-EINVAL, check(reader, seen));
}

static int open_and_undo(struct txm_tx *tx, void *h)
{
	return open_body(tx, h) ?: check_body(tx, h) ?: -ECANCELED;
}

TEST_F(kind, one_of_a_release_may_be_identified_in_any_transaction)
{
	struct handle h = make(variant->type, "a", true), next;

	ASSERT_EQ(-ECANCELED, txm_atomically(writer, open_and_undo, &h));
	EXPECT_EQ(0, check(writer, h));
	next = replace(h, "a", true);
	EXPECT_EQ(-EINVAL, check(writer, h));
	ASSERT_EQ(0, txm_run(writer, TXM_OPTIONS(.flags = TXM_READ_ONLY), open_body, &next));
	EXPECT_EQ(0, check(writer, next));
	replace(next, "a", true);
	EXPECT_EQ(-EINVAL, check(writer, next));
}

TEST_F(kind, a_drop_after_the_check_fails_the_commit)
{
	struct handle h = open_in(writer, make(variant->type, "a", false));
	struct txm_tx *tx;

	ASSERT_EQ(0, txm_begin(writer, NULL, &tx) ?: check_body(tx, &h));
	txm_store64(tx, txm_root(writer), 1);
	replace(h, "a", false);
	ASSERT_EQ(-ERESTART, txm_commit(tx));
	EXPECT_EQ(-EINVAL, txm_finish(tx, check_body(tx, &h)));
}

TEST(what_is_no_container_has_no_identity)
{
	struct txm_identity none = {};
	struct txm_tx *tx;
	struct handle h;

	prepare(TXM_TYPE_MAP);
	h = make(TXM_TYPE_MAP, "a", false);
	ASSERT_EQ(0, txm_begin(writer, NULL, &tx));
	EXPECT_EQ(-EINVAL, txm_identify(tx, NULL, NULL, &none));
	EXPECT_EQ(-EINVAL, txm_identify(tx, txm_zalloc(tx, 64), NULL, &none));
	EXPECT_EQ(-EINVAL, txm_identify(tx, h.object, NULL, NULL));
	EXPECT_EQ(-EINVAL, txm_check_identity(tx, h.object, &none));
	EXPECT_EQ(-EINVAL, txm_check_identity(tx, h.object, NULL));
	EXPECT_EQ(0, txm_identify(tx, h.object, NULL, &h.identity) ?: check_body(tx, &h));
	EXPECT_EQ(-EINVAL, txm_check_identity(tx, NULL, &h.identity));
	EXPECT_EQ(0, txm_commit(tx));
}

static int try_types(struct txm_tx *tx, void *arg)
{
	const struct txm_types wanted = { TXM_AS_TUPLE, TXM_AS_SERIALIZED };
	const struct handle *h = arg;
	struct txm_types types;

	if (h->type == TXM_TYPE_CACHE)
		return txm_get_types(tx, h->object, &types) != -EINVAL ||
		       txm_set_types(tx, h->object, &wanted) != -EINVAL;
	REQUIRE(!txm_get_types(tx, h->object, &types) && !types.keys && !types.values);
	REQUIRE(!txm_set_types(tx, h->object, &wanted));
	REQUIRE(txm_set_types(tx, h->object, &(struct txm_types){ TXM_AS_FLOAT, 0 }) == -EINVAL);
	REQUIRE(txm_set_types(tx, h->object, &(struct txm_types){ 0, TXM_AS_TUPLE }) == -EINVAL);
	return txm_get_types(tx, h->object, &types) || memcmp(&types, &wanted, sizeof(types));
}

TEST(a_successor_has_none_of_the_recorded_types)
{
	struct txm_region *region = anonymous_region(TXM_CONFIG());
	struct handle h = { .name = "a" };
	int round;

	for (round = 0; round < 2 * TXM_TYPE_CACHE; round++) {
		h.type = TXM_TYPE_MAP + round / 2;
		ASSERT_EQ(txm_atomically(region, make_body, &h), 0);
		EXPECT_EQ(txm_atomically(region, try_types, &h), 0);
		ASSERT_EQ(txm_atomically(region, drop_body, &h), 0);
	}
}

TEST_HARNESS_MAIN
