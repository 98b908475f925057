// SPDX-License-Identifier: GPL-2.0
/* Both maps with several clients: conflicts, kills, other addresses and other ABIs. */
// kernels: one
// engines: module embedded
#include "support/containers.h"
#include "support/shapes.h"

#define STEADY		200	/* even keys below twice this are always there */
#define WRITERS		2
#define WINDOW		300	/* keys that a writer has at a time */

/* A key's value is its complement, once or twice. */
struct client {
	struct txm_region *region;
	struct dict dict;
	uint64_t key;
	uint64_t count;
};

static int insert(struct txm_tx *tx, void *arg)
{
	const struct client *c = arg;
	const uint64_t value[] = { ~c->key, ~c->key };

	return DICT(insert, tx, &c->dict, &c->key, 8, value, c->key % 3 ? 8 : 16);
}

static int delete(struct txm_tx *tx, void *arg)
{
	const struct client *c = arg;

	return DICT(delete, tx, &c->dict, &c->key, 8);
}

static void check_rank(struct txm_tx *tx, const struct client *c)
{
	struct txm_entry entry;
	uint64_t rank;

	REQUIRE(!txm_tree_rank(tx, c->dict.tree, &c->key, 8, &rank));
	REQUIRE(!txm_tree_at(tx, c->dict.tree, rank, &entry));
	REQUIRE(txm_load64(tx, entry.key) == c->key);
}

static int look_up(struct txm_tx *tx, void *arg)
{
	const struct client *c = arg;
	uint64_t value[2];
	const int err = DICT(get, tx, &c->dict, &c->key, 8, value, sizeof(value), NULL);

	REQUIRE(err ? err == -ENOENT : value[0] == ~c->key);
	if (!err && c->dict.ranked)
		check_rank(tx, c);
	return err;
}

FIXTURE(shared) {
	struct client client;
};

FIXTURE_VARIANT(shared) {
	bool ordered, ranked;
};

FIXTURE_VARIANT_ADD(shared, hash) { false };
FIXTURE_VARIANT_ADD(shared, tree) { true };
FIXTURE_VARIANT_ADD(shared, ranked) { true, true };

FIXTURE_SETUP(shared)
{
	struct client *c = &self->client;

	/* The default lease, as the dead leave their tags behind. */
	*c = (struct client){ .region = anonymous_region(NULL), .dict.ordered = variant->ordered };
	c->dict.ranked = variant->ranked;
	MUST(c->region, dict_open, &c->dict);
	for (c->key = 0; c->key < 2 * STEADY; c->key += 2)
		MUST(c->region, insert, c);
}

FIXTURE_TEARDOWN(shared)
{
	txm_close(self->client.region);
}

TEST_F(shared, different_keys_rarely_conflict)
{
	struct client one = self->client, two = one;
	uint64_t aborts = 0, random;
	unsigned int pass, i;

	for (pass = 0; pass < 2; pass++) {
		txm_body_fn *body = pass ? delete : insert;

		for (random = 1, i = 0; i < 30; i++) {
			one.key = next_random(&random);
			two.key = next_random(&random);
			aborts += overlap(one.region, body, &one, body, &two);
		}
	}
	/* About one is usual; a shared word would make it 60. */
	EXPECT_LE(aborts, 12);
}

static int insert_if_absent(struct txm_tx *tx, void *arg)
{
	((struct client *)arg)->count = !insert(tx, arg);
	return 0;
}

TEST_F(shared, one_of_two_inserts_wins)
{
	struct client one = self->client, two = one;

	overlap(one.region, insert_if_absent, &one, insert_if_absent, &two);
	EXPECT_EQ(one.count, 0);
	EXPECT_EQ(two.count, 1);
	sound_heap(one.region);
}

/* Moves every steady key, so that the nodes and entries that were there are reused. */
static int rebuild(struct txm_tx *tx, void *arg)
{
	struct client c = *(struct client *)arg;
	uint64_t i;

	for (c.key = 0; c.key < 2 * STEADY; c.key += 2)
		REQUIRE(!delete(tx, &c));
	for (i = 2 * STEADY; i--;) {
		c.key = i;
		REQUIRE(!insert(tx, &c));
	}
	return 0;
}

static int count_entry(struct txm_tx *tx, const struct txm_entry *entry, void *arg)
{
	struct client *c = arg;

	REQUIRE(entry->key_len == 8 && txm_load64(tx, entry->value) == ~txm_load64(tx, entry->key));
	if (++c->count == c->key)
		interpose(tx, rebuild, c);
	return 0;
}

/* It meets as many entries as it counted, though they have all gone meanwhile. */
static int count_both_ways(struct txm_tx *tx, void *arg)
{
	struct client *c = arg;
	uint64_t count, cursor = 0;
	struct txm_entry entry;

	c->count = 0;
	REQUIRE(!DICT(count, tx, &c->dict, &count));
	if (c->dict.ordered)
		REQUIRE(!txm_tree_scan(tx, c->dict.tree, NULL, count_entry, c));
	while (!c->dict.ordered && !txm_map_next(tx, c->dict.map, &cursor, &entry))
		count_entry(tx, &entry, c);
	REQUIRE(c->count == count);
	return 0;
}

TEST_F(shared, a_scan_meets_a_rebuild)
{
	self->client.key = STEADY / 2;
	MUST(self->client.region, count_both_ways, &self->client);
	EXPECT_EQ(self->client.count, STEADY);
	self->client.key = 0;
	MUST(self->client.region, count_both_ways, &self->client);
	EXPECT_EQ(self->client.count, 2 * STEADY);
}

/* Writers use the odd keys, which lie between the steady ones in the tree. */
static uint64_t key_at(uint64_t writer, uint64_t step)
{
	return (step * WRITERS + writer) * 2 + 1;
}

/* Slides the writer's window by one key, and notes in the root how far it has come. */
static int slide(struct txm_tx *tx, void *arg)
{
	struct client c = *(struct client *)arg;
	const uint64_t writer = c.key, step = get(tx, 64 * writer);

	put(tx, 64 * writer, step + 1);
	c.key = key_at(writer, step);
	REQUIRE(!insert(tx, &c));
	c.key = key_at(writer, step - WINDOW);
	return step < WINDOW ? 0 : delete(tx, &c);
}

static int write_forever(void *arg)
{
	struct client *c = arg;

	for (;;)
		MUST(c->region, slide, c);
	return 1;
}

static pid_t start_writer(struct client c, uint64_t writer)
{
	c.key = writer;
	return spawn(write_forever, &c);
}

TEST_F(shared, lookups_hold_while_writers_restructure_and_die)
{
	struct client *c = &self->client;
	uint64_t i, step, until, expected = STEADY;
	pid_t pids[WRITERS];

	for (i = 0; i < WRITERS; i++)
		pids[i] = start_writer(*c, i);
	for (i = 0; i < scaled(30); i++) {
		until = stats_of(c->region).commits + 100;
		do {
			for (c->key = 0; c->key < 2 * STEADY; c->key += 2)
				MUST(c->region, look_up, c);
		} while (stats_of(c->region).commits < until);
		slay(pids[i % WRITERS]);
		pids[i % WRITERS] = start_writer(*c, i % WRITERS);
	}
	for (i = 0; i < WRITERS; i++)
		slay(pids[i]);
	finish_commit(c->region);

	for (i = 0; i < WRITERS; i++) {
		until = peek(c->region, 64 * i);
		for (step = until < WINDOW ? 0 : until - WINDOW; step < until; step++, expected++) {
			c->key = key_at(i, step);
			MUST(c->region, look_up, c);
		}
	}
	c->key = 0;
	MUST(c->region, count_both_ways, c);
	EXPECT_EQ(c->count, expected);
	sound_heap(c->region);
}

TEST_F(shared, another_address_and_read_only)
{
	struct client *c = &self->client, other = { .dict.ordered = variant->ordered };
	struct txm_region *reader = reopen_region(c->region, O_RDONLY);

	other.region = reopen_region(c->region, O_RDWR);
	ASSERT_NE(txm_root(other.region), txm_root(c->region));
	/* Any pointer into the first mapping would now fault. */
	txm_close(c->region);
	c->region = other.region;
	MUST(other.region, dict_open, &other.dict);
	MUST(other.region, rebuild, &other);

	MUST(reader, dict_open, &other.dict);
	MUST(reader, count_both_ways, &other);
	EXPECT_EQ(other.count, 2 * STEADY);
	other.key = 1;
	EXPECT_EQ(txm_atomically(reader, delete, &other), -EBADF);
	sound_heap(reader);
}

static int run_32_bit_client(void *region)
{
	REQUIRE(dup2(txm_fd(region), STDIN_FILENO) == STDIN_FILENO);
	execl("./containers_32", "containers_32", NULL);
	return 127;
}

static int check_moved(struct txm_tx *tx, void *arg)
{
	struct client *c = arg;
	const struct txm_queue *queue;
	unsigned int moved = 0;

	REQUIRE(!txm_queue_open(tx, "moved", 0, 0, &queue));
	for (; !txm_queue_try_pop(tx, queue, &c->key, 8, NULL); moved++)
		REQUIRE(c->key == 2 * moved + 1 && !look_up(tx, c));
	return moved != STEADY;
}

TEST_F(shared, a_32_bit_client)
{
	struct client *c = &self->client;

	ASSERT_EQ(reap(spawn(run_32_bit_client, c->region)), 0);
	MUST(c->region, check_moved, c);
	c->key = 0;
	MUST(c->region, count_both_ways, c);
	EXPECT_EQ(c->count, STEADY);
	EXPECT_EQ(sound_heap(c->region).roots, 2);
}

TEST_HARNESS_MAIN
