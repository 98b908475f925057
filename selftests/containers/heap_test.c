// SPDX-License-Identifier: GPL-2.0
/* The allocator. */
// kernels: one
// engines: module embedded
#include <signal.h>

#include "support/containers.h"
#include "support/shapes.h"

#define SLOTS		256	/* in the root, for churn_step() */

struct object {
	size_t size;
	const void *at;
};

static int allocate(struct txm_tx *tx, void *arg)
{
	struct object *object = arg;

	object->at = txm_alloc(tx, object->size);
	return object->at ? 0 : -ENOMEM;
}

static int release(struct txm_tx *tx, void *at)
{
	return txm_free(tx, at);
}

static const char *new_object(struct txm_region *region, size_t size)
{
	struct object object = { size, NULL };

	run_and_commit(region, allocate, &object);
	return object.at;
}

static int free_object(struct txm_region *region, const void *at)
{
	return run_and_commit(region, release, (void *)at);
}

static size_t fill(struct txm_region *region, size_t size, const void **objects)
{
	size_t count = 0;

	while ((objects[count] = new_object(region, size)))
		count++;
	return count;
}

static void require_empty(struct txm_region *region)
{
	const struct txm_heap_report report = sound_heap(region);

	REQUIRE(!report.objects && !report.used && report.largest_free == report.free);
}

/* Empties or fills a slot. Each object has its size at one end and its slot at the other. */
static int toggle_slot(struct txm_tx *tx, uint64_t slot, uint64_t size)
{
	const uint64_t *link = word_at(txm_region_of(tx), 8 * slot);
	const uint64_t *words = txm_load_pointer(tx, link);

	if (words) {
		REQUIRE(txm_load64(tx, &words[txm_load64(tx, words) / 8 - 1]) == slot);
		txm_store64(tx, link, 0);
		return txm_free(tx, words);
	}
	words = size ? txm_alloc(tx, size) : NULL;
	if (!words)
		return 0;
	REQUIRE((uintptr_t)words % 8 == 0 && txm_usable_size(tx, words) >= size);
	txm_store64(tx, words, size);
	txm_store64(tx, &words[size / 8 - 1], slot);
	txm_store_pointer(tx, link, words);
	return 0;
}

static int churn_step(struct txm_tx *tx, void *seed)
{
	uint64_t state = *(uint64_t *)seed;
	const uint64_t slot = next_random(&state) % SLOTS, order = next_random(&state) % 14;

	return toggle_slot(tx, slot, 16 + next_random(&state) % (8 << order));
}

static int empty_slots(struct txm_tx *tx, void *freed)
{
	unsigned int slot;

	*(uint64_t *)freed = 0;
	for (slot = 0; slot < SLOTS; slot++) {
		*(uint64_t *)freed += get(tx, 8 * slot) != 0;
		REQUIRE(!toggle_slot(tx, slot, 0));
	}
	return 0;
}

/* The heap has just the objects that the slots know. */
static void require_no_leak(struct txm_region *region)
{
	const uint64_t objects = sound_heap(region).objects;
	uint64_t freed;

	MUST(region, empty_slots, &freed);
	REQUIRE(objects && freed == objects);
	require_empty(region);
}

TEST(seeded_churn_in_a_tight_heap)
{
	/* With a root that does not end at a word. */
	struct txm_region *region = patient_region(TXM_CONFIG(.size = 512 * KiB,
							      .root_size = 8 * SLOTS + 3));
	uint64_t state = 1, seed, step;

	require_empty(region);
	for (step = 0; step < scaled(12000); step++) {
		if (step % 400 == 0) {
			pin_to_cpu(step / 400 % 2);
			sound_heap(region);
		}
		seed = next_random(&state);
		MUST(region, churn_step, &seed);
	}
	require_no_leak(region);
}

static int churn_forever(void *region)
{
	uint64_t state = getpid(), seed;

	for (;;) {
		seed = next_random(&state);
		MUST(region, churn_step, &seed);
	}
	return 1;
}

TEST(deaths_leak_nothing)
{
	/* The default lease, as the dead leave their tags behind. */
	struct txm_region *region = anonymous_region(TXM_CONFIG(.size = 512 * KiB));
	pid_t pids[3];
	unsigned int i;

	for (i = 0; i < 3; i++)
		pids[i] = spawn(churn_forever, region);
	for (i = 0; i < scaled(30); i++) {
		until_commits(region, stats_of(region).commits + 100);
		slay(pids[i % 3]);
		pids[i % 3] = spawn(churn_forever, region);
	}
	for (i = 0; i < 3; i++)
		slay(pids[i]);
	finish_commit(region);
	require_no_leak(region);
}

static int allocate_and_fail(struct txm_tx *tx, void *unused)
{
	REQUIRE(txm_alloc(tx, 100) && txm_zalloc(tx, 5000));
	return -EDOM;
}

static int fail_nested(struct txm_tx *tx, void *unused)
{
	REQUIRE(txm_alloc(tx, 24) && txm_nested(tx, allocate_and_fail, NULL) == -EDOM);
	return 0;
}

TEST(aborts_leak_nothing)
{
	struct txm_region *region = patient_region(TXM_CONFIG());

	ASSERT_EQ(txm_atomically(region, allocate_and_fail, NULL), -EDOM);
	require_empty(region);
	MUST(region, fail_nested, NULL);
	EXPECT_EQ(sound_heap(region).used, 24);
}

struct filling {
	struct txm_region *region;
	size_t count;
	const void *objects[1024];
};

static int free_all_elsewhere(void *arg)
{
	const struct filling *filling = arg;
	size_t i;

	pin_to_cpu(1);
	/* Every other one first, so that the rest merge on both sides. */
	for (i = 0; i < filling->count; i += 2)
		REQUIRE(!free_object(filling->region, filling->objects[i]));
	for (i = 1; i < filling->count; i += 2)
		REQUIRE(!free_object(filling->region, filling->objects[i]));
	return 0;
}

TEST(space_is_reused_across_processes_and_sizes)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = 128 * KiB));
	const uint64_t room = sound_heap(region).free;
	struct filling filling = { .region = region };
	const size_t sizes[] = { 120, room - 8, 1000, 40000, 120 };
	unsigned int i;

	pin_to_cpu(0);
	for (i = 0; i < ARRAY_SIZE(sizes); i++) {
		filling.count = fill(region, sizes[i], filling.objects);
		ASSERT_EQ(filling.count, room / (sizes[i] + 8));
		ASSERT_EQ(reap(spawn(free_all_elsewhere, &filling)), 0);
		require_empty(region);
	}
}

TEST(another_arena_gives_up_its_spare)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = 64 * KiB));
	uint64_t room;

	pin_to_cpu(1);
	ASSERT_NE(new_object(region, 24), NULL);
	pin_to_cpu(0);
	room = sound_heap(region).free;
	EXPECT_EQ(new_object(region, room - 7), NULL);
	EXPECT_NE(new_object(region, room - 8), NULL);
	EXPECT_EQ(sound_heap(region).free, 0);
}

TEST(the_one_block_that_fits_is_found)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = 128 * KiB));
	const void *objects[128], *small[64], *wanted;
	size_t count, i;

	/* These sizes share a bin, where the larger block ends up last. */
	wanted = new_object(region, 1200);
	count = fill(region, 1024, objects);
	fill(region, 24, small);
	ASSERT_EQ(free_object(region, wanted), 0);
	for (i = 1; i < count; i += 2)
		ASSERT_EQ(free_object(region, objects[i]), 0);
	EXPECT_EQ(new_object(region, 1200), wanted);
}

TEST(impossible_sizes_and_tiny_heaps)
{
	struct txm_region *region = patient_region(TXM_CONFIG());
	struct txm_region *tiny = patient_region(TXM_CONFIG(.size = 2 * PAGE));
	const void *nothing = new_object(region, 0);

	EXPECT_EQ(new_object(region, SIZE_MAX), NULL);
	EXPECT_EQ(new_object(region, SIZE_MAX - 8), NULL);
	EXPECT_EQ(new_object(region, txm_size(region)), NULL);
	EXPECT_NE(nothing, NULL);
	EXPECT_NE(new_object(region, 0), nothing);
	EXPECT_EQ(new_object(tiny, 1), NULL);
	EXPECT_EQ(free_object(tiny, word_at(tiny, PAGE + 8)), -EINVAL);
	EXPECT_EQ(sound_heap(tiny).free, 0);
}

TEST(it_follows_growth)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = PAGE, .max_size = MiB));
	struct txm_region *other = reopen_region(region, O_RDWR);

	EXPECT_EQ(new_object(region, 100), NULL);
	ASSERT_EQ(txm_grow(other, 64 * KiB), 0);
	EXPECT_NE(new_object(region, 100), NULL);
	EXPECT_EQ(new_object(region, 100000), NULL);
	ASSERT_EQ(txm_grow(other, 128 * KiB), 0);
	/* This needs the old space and the new as one. */
	EXPECT_NE(new_object(region, sound_heap(region).free - 8), NULL);
	ASSERT_EQ(txm_grow(other, 132 * KiB), 0);
	EXPECT_NE(new_object(region, 4088), NULL);
	EXPECT_EQ(sound_heap(region).free, 0);
}

TEST(bad_frees_are_refused)
{
	struct txm_region *region = patient_region(TXM_CONFIG());
	const char *base = txm_root(region), *objects[5];
	uint64_t offset, tag;
	unsigned int i;

	pin_to_cpu(0);
	for (i = 0; i < 5; i++)
		objects[i] = new_object(region, 64);
	/* A copy of a real tag, in the wrong place. */
	tag = peek(region, objects[0] - base - 8);
	poke(region, objects[0] - base, tag);
	for (offset = 1; offset < 72; offset++)
		ASSERT_EQ(free_object(region, objects[0] + offset), -EINVAL);
	for (offset = 0; offset < 16 * KiB; offset += 512)
		ASSERT_EQ(free_object(region, base + offset), -EINVAL);
	EXPECT_EQ(free_object(region, objects[4] + 72), -EINVAL);
	EXPECT_EQ(free_object(region, base + txm_size(region) + 8), -EINVAL);
	EXPECT_EQ(free_object(region, &tag), -EINVAL);
	EXPECT_EQ(free_object(region, NULL), 0);

	/* Twice: alone, merged with the one after, and merged with the one before. */
	for (i = 0; i < 3; i++) {
		static const int order[] = { 2, 1, 3 };
		const char *object = objects[order[i]];

		ASSERT_EQ(free_object(region, object), 0);
		ASSERT_EQ(free_object(region, object), -EINVAL);
	}
	/* And once their space belongs to a larger object. */
	ASSERT_EQ(new_object(region, 208), objects[1]);
	EXPECT_EQ(free_object(region, objects[2]), -EINVAL);
	EXPECT_EQ(free_object(region, objects[3]), -EINVAL);
	EXPECT_EQ(sound_heap(region).objects, 3);
}

static int reuse_zeroed(struct txm_tx *tx, void *unused)
{
	const void *dirty = txm_alloc(tx, 301);
	char bytes[301], zeros[301] = {};

	memset(bytes, 0xa5, sizeof(bytes));
	txm_write(tx, dirty, bytes, sizeof(bytes));
	REQUIRE(!txm_free(tx, dirty) && !txm_usable_size(tx, dirty));
	REQUIRE(txm_zalloc(tx, sizeof(bytes)) == dirty);
	txm_read(tx, dirty, bytes, sizeof(bytes));
	return memcmp(bytes, zeros, sizeof(bytes));
}

TEST(zalloc_clears_what_was_used)
{
	pin_to_cpu(0);
	EXPECT_EQ(txm_atomically(patient_region(TXM_CONFIG()), reuse_zeroed, NULL), 0);
}

/* Allocates in each round, and frees an older object in every other one. */
struct allocator {
	unsigned int round;
	const void *objects[60];
};

static int take_turn(struct txm_tx *tx, void *arg)
{
	struct allocator *self = arg;

	self->objects[self->round] = txm_alloc(tx, 24 + self->round % 5 * 40);
	REQUIRE(self->objects[self->round]);
	return self->round % 2 ? txm_free(tx, self->objects[self->round / 2]) : 0;
}

TEST(allocators_rarely_conflict)
{
	struct txm_region *region = patient_region(TXM_CONFIG());
	struct allocator one = {}, two = {};
	uint64_t aborts = 0;

	for (; one.round < ARRAY_SIZE(one.objects); one.round++, two.round++)
		aborts += overlap(region, take_turn, &one, take_turn, &two);
	EXPECT_LE(aborts, 4);
	EXPECT_EQ(sound_heap(region).objects, ARRAY_SIZE(one.objects));
}

static int allocate_one(struct txm_tx *tx, void *arg)
{
	return txm_alloc(tx, 24) ? 0 : -ENOMEM;
}

/* On CPU 1, as if it were preempted there between its body and its commit. */
static int allocate_and_yield(struct txm_tx *tx, void *arg)
{
	const int err = allocate_one(tx, arg);

	interpose(tx, allocate_one, arg);
	return err;
}

TEST(allocators_on_one_cpu_move_apart)
{
	struct txm_region *region = patient_region(TXM_CONFIG());
	unsigned int round;

	pin_to_cpu(1);
	for (round = 0; round < 60; round++)
		MUST(region, allocate_and_yield, NULL);
	EXPECT_LE(stats_of(region).aborts, 12);
	EXPECT_EQ(sound_heap(region).objects, 2 * round);
}

TEST(jobs_of_a_batch_allocate_apart)
{
	struct txm_region *region = patient_region(TXM_CONFIG());
	struct txm_job jobs[16];
	unsigned int round, i;

	pin_to_cpu(0);
	for (round = 0; round < 20; round++) {
		for (i = 0; i < ARRAY_SIZE(jobs); i++)
			jobs[i] = (struct txm_job){ allocate_one };
		ASSERT_EQ(txm_batch(region, jobs, ARRAY_SIZE(jobs)), 0);
	}
	/* The first batches conflict over the end of the heap, until all arenas have a spare. */
	for (i = 0; i < ARRAY_SIZE(jobs); i++) {
		EXPECT_EQ(jobs[i].result, 0);
		EXPECT_EQ(jobs[i].attempts, 1);
	}
	EXPECT_EQ(sound_heap(region).objects, round * ARRAY_SIZE(jobs));
}

TEST_HARNESS_MAIN
