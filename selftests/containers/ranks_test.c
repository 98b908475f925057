// SPDX-License-Identifier: GPL-2.0
/* What only ranked trees have. The tests of both maps run on them too. */
// kernels: one
// engines: module embedded
#include "support/containers.h"
#include "support/harness.h"

#define FILLED		300
#define PAIRS		400

struct change {
	struct dict dict;
	uint64_t key;
};

static int insert(struct txm_tx *tx, void *arg)
{
	const struct change *change = arg;

	return txm_tree_insert(tx, change->dict.tree, &change->key, 8, "", 0);
}

static int delete(struct txm_tx *tx, void *arg)
{
	const struct change *change = arg;

	return txm_tree_delete(tx, change->dict.tree, &change->key, 8);
}

/* Of so many pairs of insertions, and then deletions, that overlap. */
static uint64_t count_aborts(bool ranked)
{
	struct txm_region *region = patient_region(TXM_CONFIG());
	struct change one = { .dict = { .ordered = true, .ranked = ranked } }, two;
	uint64_t aborts = 0, random = 1, first;
	unsigned int pass, i;

	MUST(region, dict_open, &one.dict);
	for (i = 0; i < FILLED; i++) {
		one.key = next_random(&random);
		MUST(region, insert, &one);
	}
	for (two = one, first = random, pass = 0; pass < 2; pass++) {
		txm_body_fn *body = pass ? delete : insert;

		for (random = first, i = 0; i < PAIRS; i++) {
			one.key = next_random(&random);
			two.key = next_random(&random);
			aborts += overlap(region, body, &one, body, &two);
		}
	}
	sound_heap(region);
	txm_close(region);
	return aborts;
}

TEST(random_keys_conflict_hardly_more_than_without_ranks)
{
	const uint64_t plain = count_aborts(false), ranked = count_aborts(true);

	TH_LOG("aborts in %u pairs: %ju without ranks, %ju with", 2 * PAIRS, (uintmax_t)plain,
	       (uintmax_t)ranked);
	/* If counts were loaded and stored, a third of all pairs would meet in one. */
	EXPECT_LE(ranked, plain + PAIRS / 40);
}

static int rank_to_root(struct txm_tx *tx, void *arg)
{
	const struct change *change = arg;
	uint64_t rank;
	const int err = txm_tree_rank(tx, change->dict.tree, &change->key, 8, &rank);

	put(tx, 0, rank);
	return err;
}

TEST(a_rank_conflicts_only_with_changes_below_it)
{
	struct txm_region *region = patient_region(TXM_CONFIG());
	struct change own = { .dict = { .ordered = true, .ranked = true } }, other;

	MUST(region, dict_open, &own.dict);
	for (own.key = 0; own.key < 200; own.key += 2)
		MUST(region, insert, &own);
	own.key = 100;
	other = own;
	other.key = 151;
	EXPECT_EQ(overlap(region, rank_to_root, &own, insert, &other), 0);
	EXPECT_EQ(peek(region, 0), 50);
	other.key = 1;
	EXPECT_EQ(overlap(region, rank_to_root, &own, insert, &other), 1);
	EXPECT_EQ(peek(region, 0), 51);
	txm_close(region);
}

static int insert_and_fail(struct txm_tx *tx, void *arg)
{
	return insert(tx, arg) ?: -ECANCELED;
}

/* One attempt adds to counts, reads them, frees their nodes and undoes some of it. */
static int change_and_count(struct txm_tx *tx, void *arg)
{
	struct change change = *(struct change *)arg;
	uint64_t rank;

	for (change.key = 100; change.key--;)
		REQUIRE(!insert(tx, &change));
	for (change.key = 0; change.key < 100; change.key += 2) {
		REQUIRE(!delete(tx, &change));
		REQUIRE(txm_nested(tx, insert_and_fail, &change) == -ECANCELED);
		REQUIRE(txm_tree_rank(tx, change.dict.tree, &change.key, 8, &rank) == -ENOENT);
		REQUIRE(rank == change.key / 2);
	}
	return 0;
}

TEST(ranks_follow_the_transactions_own_changes)
{
	struct txm_region *region = patient_region(TXM_CONFIG());
	struct change change = { .dict = { .ordered = true, .ranked = true } };

	MUST(region, dict_open, &change.dict);
	for (change.key = 100; change.key < 130; change.key++)
		MUST(region, insert, &change);
	MUST(region, change_and_count, &change);
	sound_heap(region);
	txm_close(region);
}

static int try_refusals(struct txm_tx *tx, void *unused)
{
	const struct txm_tree *plain, *ranked, *again;
	struct txm_identity identity;
	struct txm_entry entry;
	uint64_t count;
	bool done;

	REQUIRE(txm_tree_open_ranked(tx, "ranked", 0, &ranked) == -ENOENT);
	REQUIRE(!txm_tree_open_ranked(tx, "ranked", O_CREAT, &ranked));
	REQUIRE(!txm_tree_open(tx, "ranked", O_CREAT, &again) && again == ranked);
	REQUIRE(txm_tree_open(tx, "ranked", O_CREAT | O_EXCL, &again) == -EEXIST);
	REQUIRE(!txm_tree_open(tx, "plain", O_CREAT, &plain));
	REQUIRE(txm_tree_open_ranked(tx, "plain", O_CREAT, &again) == -EPROTOTYPE);

	REQUIRE(txm_tree_rank(tx, plain, "", 0, &count) == -EOPNOTSUPP);
	REQUIRE(txm_tree_at(tx, plain, 0, &entry) == -EOPNOTSUPP);
	REQUIRE(txm_tree_count_range(tx, plain, NULL, &count) == -EOPNOTSUPP);
	REQUIRE(txm_tree_rank(tx, ranked, "", 0, NULL) == -EINVAL);
	REQUIRE(txm_tree_rank(tx, ranked, "", TXM_MAX_KEY + 1, &count) == -EMSGSIZE);
	REQUIRE(txm_tree_at(tx, ranked, 0, NULL) == -EINVAL);
	REQUIRE(txm_tree_count_range(tx, ranked, &(struct txm_range){ .flags = 16 }, &count) ==
		-EINVAL);

	REQUIRE(txm_tree_rank(tx, ranked, "", 0, &count) == -ENOENT && !count);
	REQUIRE(txm_tree_at(tx, ranked, 0, &entry) == -ENOENT);
	REQUIRE(!txm_tree_put(tx, ranked, NULL, 0, NULL, 0));
	REQUIRE(!txm_tree_rank(tx, ranked, NULL, 0, &count) && !count);
	REQUIRE(txm_tree_at(tx, ranked, UINT64_MAX, &entry) == -ENOENT);

	REQUIRE(!txm_tree_create_ranked(tx, &again) && !txm_identify(tx, again, NULL, &identity));
	REQUIRE(identity.type == TXM_TYPE_RANKED && !txm_tree_destroy(tx, again, &done) && done);
	REQUIRE(txm_tree_at(tx, again, 0, &entry) == -EINVAL);
	REQUIRE(!txm_tree_create_ranked(tx, &again));
	return txm_check_identity(tx, again, &identity) != -EINVAL;
}

TEST(what_is_refused)
{
	struct txm_region *region = patient_region(TXM_CONFIG());

	EXPECT_EQ(txm_atomically(region, try_refusals, NULL), 0);
	sound_heap(region);
	txm_close(region);
}

TEST_HARNESS_MAIN
