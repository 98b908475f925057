// SPDX-License-Identifier: GPL-2.0
/* A region that grows by itself when its heap is full. */
// kernels: one
// engines: module embedded
#include "support/bare.h"
#include "support/caged.h"
#include "support/containers.h"
#include "support/seam.h"

#define GROWING(...)	anonymous_region(TXM_CONFIG(.growth = TXM_GROWTH_AUTO, __VA_ARGS__))
#define HERD		8

static unsigned int steps;
static void (*before_step)(void);

static void count_step(void)
{
	__atomic_add_fetch(&steps, 1, __ATOMIC_RELAXED);
	if (before_step)
		before_step();
}

static void __attribute__((__constructor__)) count_steps(void)
{
	spy_on_growth(count_step);
}

static int allocate(struct txm_tx *tx, void *size)
{
	return txm_alloc(tx, (uintptr_t)size) ? 0 : -ENOMEM;
}

/* Returns whether the error at the end has @cause in its text. */
static bool fills_up(struct txm_region *region, const char *cause)
{
	int err;

	while (!(err = txm_atomically(region, allocate, AT(16 * KiB))))
		;
	return err == -ENOMEM && strstr(txm_strerror(err), cause);
}

static int store_in_all(struct txm_tx *tx, void *key)
{
	static const char value[1000];
	const struct txm_queue *queue;
	const struct txm_tree *tree;
	const struct txm_map *map;

	return txm_map_open(tx, "map", O_CREAT, &map) ?:
	       txm_tree_open(tx, "tree", O_CREAT, &tree) ?:
	       txm_queue_open(tx, "queue", O_CREAT, 0, &queue) ?:
	       txm_map_insert(tx, map, &key, sizeof(key), value, sizeof(value)) ?:
	       txm_tree_insert(tx, tree, &key, sizeof(key), value, sizeof(value)) ?:
	       txm_queue_push(tx, queue, value, sizeof(value));
}

TEST(containers_batches_and_rings_grow_it_in_few_steps)
{
	struct txm_region *region = GROWING(.size = PAGE, .max_size = 1ULL << 36);
	struct txm_job job = { store_in_all }, *done;
	struct txm_ring *ring;
	int i;

	ASSERT_EQ(0, txm_ring_open(region, TXM_RING_CONFIG(.slot_words = 256), &ring));
	for (i = 0; i < 300; i++) {
		job.arg = AT(i);
		if (i < 20)
			job.result = txm_atomically(region, job.body, job.arg);
		else if (i < 100)
			REQUIRE(!txm_batch(region, &job, 1));
		else
			REQUIRE(!txm_ring_submit(ring, &job) &&
				txm_ring_reap(ring, &done, 1, 1) == 1);
		ASSERT_EQ(0, job.result);
	}
	EXPECT_GT(sound_heap(region).used, 300 * 3000);
	EXPECT_LT(txm_size(region), 2 * MiB);
	EXPECT_GT(steps, 0);
	EXPECT_LT(steps, 14);
}

static int name_a_word(struct txm_tx *tx, void *unused)
{
	return txm_root_add(tx, "word", TXM_TYPE_USER, word_at(txm_region_of(tx), 8));
}

TEST(so_do_a_first_name_and_an_object_larger_than_it)
{
	struct txm_region *region = GROWING(.size = PAGE, .max_size = 8 * MiB);

	EXPECT_EQ(0, txm_atomically(region, name_a_word, NULL));
	EXPECT_EQ(0, txm_atomically(region, allocate, AT(3 * MiB)));
	EXPECT_EQ(-ENOMEM, txm_atomically(region, allocate, AT(6 * MiB)));
	EXPECT_EQ(-ENOMEM, txm_atomically(region, allocate, AT(SIZE_MAX)));
	EXPECT_EQ(-EROFS,
		  txm_run(region, TXM_OPTIONS(.flags = TXM_READ_ONLY), allocate, AT(4 * MiB)));
	EXPECT_LT(txm_size(region), 5 * MiB);
	EXPECT_EQ(1, sound_heap(region).roots);
}

static int open_map(struct txm_tx *tx, void *name)
{
	const struct txm_map *map;

	return txm_map_open(tx, name, O_CREAT, &map);
}

static int look_and_open(struct txm_tx *tx, void *unused)
{
	struct txm_root_info root;
	const int before = txm_root_stat(tx, "m", &root);

	interpose(tx, open_map, "m");
	REQUIRE(txm_root_stat(tx, "m", &root) == before);
	return open_map(tx, "m");
}

TEST(a_heap_that_appears_during_an_attempt_is_a_conflict)
{
	struct txm_region *region = anonymous_region(TXM_CONFIG(.size = PAGE, .max_size = MiB,
								.growth = TXM_GROWTH_AUTO));

	EXPECT_EQ(0, txm_atomically(region, look_and_open, NULL));
	EXPECT_EQ(1, sound_heap(region).roots);
}

TEST(the_error_names_the_setting_or_max_size)
{
	struct txm_region *region = anonymous_region(TXM_CONFIG(.size = 64 * KiB, .max_size = MiB));

	EXPECT_TRUE(fills_up(region, "--growth auto"));
	EXPECT_EQ(64 * KiB, txm_size(region));
	ASSERT_EQ(0, txm_tune(region, TXM_CONFIG(.growth = TXM_GROWTH_AUTO)));
	EXPECT_TRUE(fills_up(region, "max_size"));
	EXPECT_EQ(MiB, txm_size(region));
	EXPECT_LT(sound_heap(region).free, 32 * KiB);
}

TEST(it_takes_what_is_left_of_the_mount)
{
	struct txm_region *region;

	fresh_mount("size=2M");
	region = GROWING(.size = MiB, .max_size = 64 * MiB);
	EXPECT_TRUE(fills_up(region, "filesystem"));
	EXPECT_GT(mount_pages(REGIONS_DIR) * PAGE, 2 * MiB - 32 * KiB);
	sound_heap(region);
}

static int fill_cage(void *region)
{
	cage_enter();
	/* The error's text is the last thing to need memory. */
	return txm_atomically(region, allocate, AT(64 * MiB)) != -ENOMEM ||
	       !strstr(txm_strerror(-ENOMEM), "cgroup") ||
	       txm_atomically(region, allocate, AT(40 * MiB)) ||
	       txm_atomically(region, allocate, AT(MiB));
}

MODULE_ONLY(caged, and_a_smaller_step_where_the_cgroup_has_no_more);
TEST_F(caged, and_a_smaller_step_where_the_cgroup_has_no_more)
{
	struct txm_region *region = GROWING(.size = 40 * MiB + 64 * KiB, .max_size = 256 * MiB);

	cage_set("memory.max", "16M");
	EXPECT_EQ(0, reap(spawn(fill_cage, region)));
	EXPECT_GT(txm_size(region), 41 * MiB);
	EXPECT_LT(txm_size(region), 56 * MiB);
}

static struct txm_region *rival;

/* Steps of all sizes have been refused by then. */
static void end_rival(void)
{
	if (steps == 12)
		txm_close(rival);
}

TEST(it_outwaits_a_rival_that_has_the_room_for_a_moment)
{
	struct txm_region *region;

	fresh_mount("size=2M");
	region = GROWING(.size = 64 * KiB, .max_size = MiB);
	rival = GROWING(.size = MiB, .max_size = 4 * MiB);
	ASSERT_TRUE(fills_up(rival, "filesystem"));
	steps = 0;
	before_step = end_rival;
	EXPECT_EQ(0, txm_atomically(region, allocate, AT(128 * KiB)));
}

static pthread_barrier_t all_are_short;

static void await_herd(void)
{
	if (__atomic_load_n(&steps, __ATOMIC_RELAXED) <= HERD)
		pthread_barrier_wait(&all_are_short);
}

static void *allocate_one(void *region)
{
	MUST(region, allocate, AT(16 * KiB));
	return NULL;
}

TEST(a_herd_takes_one_step)
{
	struct txm_region *region = anonymous_region(TXM_CONFIG(.size = MiB, .max_size = 64 * MiB));
	pthread_t threads[HERD];
	int i;

	ASSERT_TRUE(fills_up(region, "--growth auto"));
	ASSERT_EQ(0, txm_tune(region, TXM_CONFIG(.growth = TXM_GROWTH_AUTO)));
	ASSERT_EQ(0, pthread_barrier_init(&all_are_short, NULL, HERD));
	before_step = await_herd;
	for (i = 0; i < HERD; i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, allocate_one, region));
	for (i = 0; i < HERD; i++)
		ASSERT_EQ(0, pthread_join(threads[i], NULL));
	EXPECT_EQ(3 * MiB / 2, txm_size(region));
	sound_heap(region);
}

TEST_HARNESS_MAIN
