// SPDX-License-Identifier: GPL-2.0
/* Blobs: that a view never changes, and that nothing is left once nobody needs it. */
// kernels: one
// engines: module embedded
#include <sys/resource.h>
#include <sys/syscall.h>

#include "../../lib/blobs/layout.h"
#include "holds.h"
#include "support/harness.h"

/* Several steps long. The region has room for three, and not for four. */
#define LARGE		(300 * KiB + 3)
#define KEY		"key", 3

static struct txm_region *region;
static const struct txm_blobs *blobs;
static uint64_t *seen, used_when_empty;
static unsigned char data[LARGE];

static void open_blobs(struct txm_config *config)
{
	txm_close(region);
	region = anonymous_region(config);
	REQUIRE(!RUN(region, txm_blob_open(tx, "blobs", O_CREAT, &blobs)));
	used_when_empty = sound_heap(region).used;
}

FIXTURE(blobs) {};

FIXTURE_SETUP(blobs)
{
	open_blobs(TXM_CONFIG(.size = MiB));
	seen = shared_memory(2 * sizeof(*seen));
}

FIXTURE_TEARDOWN(blobs)
{
	sound_heap(region);
	txm_close(region);
}

/* Each byte follows from the first, and from its place. */
static const unsigned char *pattern(unsigned int first, size_t len)
{
	size_t i;

	for (i = 0; i < MIN(len, 251); i++)
		data[i] = (unsigned char)(first + i);
	for (; i < len; i *= 2)
		memcpy(data + i, data, MIN(i, len - i));
	return data;
}

static bool shows(const struct txm_blob *view, unsigned int first, size_t len)
{
	return view->len == len && !memcmp(view->data, pattern(first, len), len);
}

static int store(unsigned int first, size_t len)
{
	return txm_blob_put(region, blobs, KEY, pattern(first, len), len);
}

static struct txm_blob view_now(void)
{
	struct txm_blob view;

	REQUIRE(!txm_blob_view(region, blobs, KEY, &view));
	return view;
}

#define delete()	RUN(region, txm_blob_delete(tx, blobs, KEY))
#define larges_kept()	((sound_heap(region).used - used_when_empty) / LARGE)

/* They take turns in whatever room is free. */
static void overwrite_free_space(void)
{
	REQUIRE(!store(101, LARGE) && !store(102, LARGE) && !store(103, LARGE));
}

TEST_F(blobs, any_length_comes_back_in_place_and_leaves_nothing)
{
	static const size_t lengths[] = {
		0, 1, 7, 8, 9, 4096, TXM_BLOB_STEP - 1, TXM_BLOB_STEP, TXM_BLOB_STEP + 1, LARGE, 0
	};
	uint64_t version = 0;
	struct txm_blob view;
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(lengths); i++) {
		ASSERT_EQ(store(i, lengths[i]), 0);
		view = view_now();
		EXPECT_TRUE(shows(&view, i, lengths[i]) && !view.is_copy);
		EXPECT_LT((size_t)((const char *)view.data - (const char *)txm_root(region)), MiB);
		EXPECT_EQ((uintptr_t)view.data % TXM_BLOB_ALIGNMENT, 0);
		EXPECT_NE(view.version, version);
		version = view.version;
		txm_blob_release(region, &view);
		txm_blob_release(region, &view);
		sound_heap(region);
	}
	EXPECT_EQ(delete(), 0);
	EXPECT_EQ(delete(), -ENOENT);
	EXPECT_EQ(txm_blob_view(region, blobs, KEY, &view), -ENOENT);
	EXPECT_EQ(sound_heap(region).used, used_when_empty);
}

TEST_F(blobs, a_draft_takes_pieces_of_any_length)
{
	struct txm_blob draft, view;
	size_t done, part = 0;

	pattern(5, 5000);
	ASSERT_EQ(RUN(region, txm_blob_draft(tx, 5000, &draft)), 0);
	for (done = 0; done < 5000; done += part) {
		EXPECT_EQ(RUN(region, txm_blob_publish(tx, blobs, KEY, &draft)), -EINPROGRESS);
		EXPECT_EQ(RUN(region, txm_blob_append(tx, &draft, data, 5001 - done)), -EFBIG);
		part = MIN(part + part / 4 + 1, 5000 - done);
		ASSERT_EQ(RUN(region, txm_blob_append(tx, &draft, data + done, part)), 0);
	}
	EXPECT_EQ(reap(CHILD(_exit(-RUN(region, txm_blob_discard(tx, &draft))))), EKEYREVOKED);
	EXPECT_EQ(txm_blob_pin(region, &draft), -ESTALE);
	ASSERT_EQ(RUN(region, txm_blob_publish(tx, blobs, KEY, &draft)), 0);
	EXPECT_EQ(RUN(region, txm_blob_publish(tx, blobs, "b", 1, &draft)), -EKEYREVOKED);
	EXPECT_EQ(RUN(region, txm_blob_discard(tx, &draft)), -EKEYREVOKED);
	view = view_now();
	EXPECT_TRUE(shows(&view, 5, 5000) && view.version == draft.version);
}

TEST_F(blobs, what_is_refused_changes_nothing)
{
	struct txm_region *reader = reopen_region(region, O_RDONLY);
	const struct txm_blobs *read_only;
	const struct txm_map *map;
	struct txm_blob view = {};
	uint64_t used;

	ASSERT_EQ(store(1, LARGE), 0);
	used = sound_heap(region).used;
	EXPECT_EQ(txm_blob_put(region, blobs, KEY, data, 2 * MiB), -ENOMEM);
	EXPECT_EQ(txm_blob_put(region, blobs, KEY, data, SIZE_MAX), -ENOMEM);
	EXPECT_EQ(txm_blob_put(region, blobs, KEY, NULL, 1), -EINVAL);
	EXPECT_EQ(txm_blob_put(region, blobs, data, TXM_MAX_KEY + 1, data, LARGE), -EMSGSIZE);
	EXPECT_EQ(txm_blob_put(region, txm_root(region), KEY, data, LARGE), -EINVAL);
	EXPECT_EQ(txm_blob_pin(region, &view), -EINVAL);
	EXPECT_EQ(RUN(region, txm_blob_discard(tx, &view)), -EKEYREVOKED);
	EXPECT_EQ(txm_map_open_now(region, "blobs", O_CREAT, &map), -EPROTOTYPE);
	EXPECT_EQ(txm_map_put_now(region, (const void *)blobs, KEY, "", 0), -EINVAL);
	ASSERT_EQ(RUN(reader, txm_blob_open(tx, "blobs", 0, &read_only)), 0);
	EXPECT_EQ(txm_blob_put(reader, read_only, KEY, data, LARGE), -EBADF);
	EXPECT_EQ(sound_heap(region).used, used);
	view = view_now();
	EXPECT_TRUE(shows(&view, 1, LARGE));
	txm_close(reader);
}

TEST_F(blobs, a_put_without_room_for_its_key_gives_its_draft_up)
{
	static char key[TXM_MAX_KEY];
	const void *room;
	uint64_t used;

	ASSERT_EQ(RUN(region, !(room = txm_alloc(tx, LARGE + KiB))), 0);
	fill_heap(region);
	ASSERT_EQ(RUN(region, txm_free(tx, room)), 0);
	used = sound_heap(region).used;
	EXPECT_EQ(txm_blob_put(region, blobs, key, sizeof(key), data, LARGE), -ENOMEM);
	EXPECT_EQ(sound_heap(region).used, used);
	EXPECT_EQ(store(1, LARGE), 0);
}

static int put_and_give(struct txm_tx *tx, void *result)
{
	const int err = store(2, LARGE);

	pattern(3, LARGE);
	return err ?: *(int *)result;
}

TEST_F(blobs, a_put_in_a_body_is_part_of_it)
{
	struct txm_blob view;

	ASSERT_EQ(store(1, LARGE), 0);
	EXPECT_EQ(txm_atomically(region, put_and_give, &(int){ 7 }), 7);
	view = view_now();
	EXPECT_TRUE(shows(&view, 1, LARGE) && larges_kept() == 1);
	txm_blob_release(region, &view);
	EXPECT_EQ(txm_atomically(region, put_and_give, &(int){ 0 }), 0);
	view = view_now();
	EXPECT_TRUE(shows(&view, 2, LARGE) && larges_kept() == 1);
}

TEST_F(blobs, the_last_view_frees_what_was_replaced)
{
	struct txm_blob first, second;

	ASSERT_EQ(store(1, LARGE), 0);
	first = view_now();
	second = view_now();
	overwrite_free_space();
	txm_blob_release(region, &first);
	overwrite_free_space();
	EXPECT_TRUE(shows(&second, 1, LARGE) && larges_kept() == 2);
	txm_blob_release(region, &second);
	EXPECT_EQ(larges_kept(), 1);
}

TEST_F(blobs, a_view_outlasts_its_container)
{
	struct txm_blob view;
	struct txm_entry entry;
	uint64_t i, count, cursor = 0, total = 0;
	bool done = false;

	for (i = 0; i < DESTROY_STEP + 2; i++)
		ASSERT_EQ(txm_blob_put(region, blobs, &i, sizeof(i), data, i), 0);
	for (i = 0; !RUN(region, txm_blob_next(tx, blobs, &cursor, &entry)); i++)
		total += entry.value_len;
	ASSERT_EQ(RUN(region, txm_blob_count(tx, blobs, &count)), 0);
	EXPECT_TRUE(i == DESTROY_STEP + 2 && count == i && total == i * (i - 1) / 2);
	ASSERT_EQ(store(1, LARGE), 0);
	view = view_now();
	while (!done)
		ASSERT_EQ(RUN(region, txm_blob_destroy(tx, blobs, &done) ?:
				      done ? txm_root_remove(tx, "blobs") : 0), 0);
	EXPECT_EQ(sound_heap(region).objects, 1);
	ASSERT_EQ(RUN(region, txm_blob_create(tx, &blobs)), 0);
	overwrite_free_space();
	EXPECT_TRUE(shows(&view, 1, LARGE));
	txm_blob_release(region, &view);
	EXPECT_EQ(larges_kept(), 1);
}

TEST_F(blobs, a_child_keeps_the_view_that_its_parent_ends)
{
	struct txm_blob view;
	pid_t child;

	ASSERT_EQ(store(1, LARGE), 0);
	view = view_now();
	/* No handler of fork() runs, and it does nothing before its parent is through. */
	child = (pid_t)syscall(SYS_fork);
	if (!child) {
		closefrom(3);
		await_count(seen, 1);
		_exit(!shows(&view, 1, LARGE));
	}
	txm_blob_release(region, &view);
	overwrite_free_space();
	*seen = 1;
	EXPECT_EQ(reap(child), 0);
	EXPECT_EQ(delete(), 0);
	EXPECT_EQ(larges_kept(), 0);
}

TEST_F(blobs, a_child_ends_only_its_own_view)
{
	struct txm_blob view;

	ASSERT_EQ(store(1, LARGE), 0);
	view = view_now();
	overwrite_free_space();
	EXPECT_EQ(reap(CHILD(txm_blob_release(region, &view))), 0);
	overwrite_free_space();
	EXPECT_TRUE(shows(&view, 1, LARGE));
}

TEST_F(blobs, a_view_needs_no_commit)
{
	struct txm_region *reader = reopen_region(region, O_RDONLY);
	const struct txm_blobs *read_only;
	struct txm_blob view, sealed;
	uint64_t commits;

	ASSERT_EQ(store(1, LARGE), 0);
	commits = stats_of(region).commits;
	ASSERT_EQ(RUN(reader, txm_blob_open(tx, "blobs", 0, &read_only)), 0);
	ASSERT_EQ(txm_blob_view(reader, read_only, KEY, &view), 0);
	ASSERT_EQ(seal_as(region, TXMEM_STATUS_SEALED, 0), 0);
	sealed = view_now();
	EXPECT_TRUE(!view.is_copy && !sealed.is_copy && stats_of(region).commits == commits);
	txm_blob_release(region, &sealed);
	ASSERT_EQ(seal_as(region, 0, 0), 0);
	overwrite_free_space();
	EXPECT_TRUE(shows(&view, 1, LARGE));
	txm_close(reader);
	txm_blob_release(NULL, &view);
	EXPECT_EQ(delete(), 0);
	EXPECT_EQ(larges_kept(), 0);
}

TEST_F(blobs, without_a_pin_a_view_is_a_copy)
{
	struct rlimit limit;
	struct txm_blob view;

	ASSERT_EQ(store(1, LARGE), 0);
	ASSERT_EQ(getrlimit(RLIMIT_NOFILE, &limit), 0);
	ASSERT_EQ(setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 3, limit.rlim_max }), 0);
	view = view_now();
	ASSERT_EQ(setrlimit(RLIMIT_NOFILE, &limit), 0);
	overwrite_free_space();
	EXPECT_TRUE(view.is_copy && shows(&view, 1, LARGE) && larges_kept() == 1);
	EXPECT_EQ((uintptr_t)view.data % TXM_BLOB_ALIGNMENT, 0);
	txm_blob_release(region, &view);
}

/* Leaves a replaced blob to one child, and half a draft to another. */
static void start_holders(pid_t pids[2])
{
	struct txm_blob draft;

	*seen = 0;
	REQUIRE(!store(1, LARGE));
	pids[0] = CHILD(view_now(); ++*seen; hang());
	await_count(seen, 1);
	REQUIRE(!delete());
	pids[1] = CHILD(REQUIRE(!RUN(region, txm_blob_draft(tx, LARGE, &draft) ?:
					     txm_blob_append(tx, &draft, data, LARGE / 2)));
			++*seen; hang());
	await_count(seen, 2);
}

TEST_F(blobs, the_stopped_keep_theirs_and_the_dead_do_not)
{
	pid_t pids[2];

	start_holders(pids);
	stop(pids[0]);
	stop(pids[1]);
	EXPECT_TRUE(!store(2, 10) && larges_kept() == 2);
	slay(pids[0]);
	EXPECT_TRUE(!store(2, 10) && larges_kept() == 1);
	slay(pids[1]);
	EXPECT_EQ(delete(), 0);
	EXPECT_EQ(sound_heap(region).used, used_when_empty);
}

TEST_F(blobs, any_allocation_takes_from_the_dead_before_it_grows)
{
	pid_t pids[2];

	open_blobs(TXM_CONFIG(.size = MiB, .max_size = 8 * MiB, .growth = TXM_GROWTH_AUTO));
	start_holders(pids);
	slay(pids[0]);
	slay(pids[1]);
	EXPECT_EQ(RUN(region, !txm_alloc(tx, 3 * LARGE)), 0);
	EXPECT_EQ(txm_size(region), MiB);
}

TEST_F(blobs, a_pin_that_comes_too_late_is_refused)
{
	struct txm_blob found;

	ASSERT_EQ(store(1, LARGE), 0);
	ASSERT_EQ(RUN(region, txm_blob_find(tx, blobs, KEY, &found)), 0);
	/* The second new one may lie just where that did. */
	ASSERT_EQ(store(2, LARGE), 0);
	EXPECT_EQ(txm_blob_pin(region, &found), -ESTALE);
	ASSERT_EQ(store(3, LARGE), 0);
	EXPECT_EQ(txm_blob_pin(region, &found), -ESTALE);
}

TEST_F(blobs, the_commit_that_retires_one_never_frees_it)
{
	struct txm_blob view;
	struct txm_tx *tx;
	const void *object;

	ASSERT_EQ(store(1, LARGE), 0);
	fill_heap(region);
	ASSERT_EQ(txm_begin(region, NULL, &tx), 0);
	ASSERT_EQ(txm_blob_delete(tx, blobs, KEY), 0);
	object = txm_zalloc(tx, LARGE);
	view = view_now();
	ASSERT_EQ(txm_commit(tx), 0);
	EXPECT_TRUE(!object && shows(&view, 1, LARGE));
}

static void expect_damage(const uint64_t *word, uint64_t value, const char *text)
{
	const uint64_t offset = (const char *)word - (const char *)txm_root(region), old = *word;
	struct txm_heap_report report;

	poke(region, offset, value);
	REQUIRE(txm_heap_check(region, &report) == -EUCLEAN);
	if (!strstr(report.damage, text))
		fprintf(stderr, "# %s\n", report.damage);
	REQUIRE(strstr(report.damage, text));
	poke(region, offset, old);
}

TEST_F(blobs, damage_is_found_and_not_followed)
{
	const struct blob *retired, *published;
	struct txm_blob old, view;

	ASSERT_EQ(store(1, 100), 0);
	old = view_now();
	ASSERT_EQ(store(2, 100), 0);
	view = view_now();
	retired = (const void *)word_at(region, old.own[0]);
	published = (const void *)word_at(region, view.own[0]);

	expect_damage(&published->len, 5000, "does not fit");
	expect_damage(&published->filled, 99, "is not whole");
	expect_damage(&published->loose.state, retired->loose.state, "in the wrong phase");
	expect_damage(&retired->loose.state, published->loose.state, "in the wrong phase");
	expect_damage(&retired->loose.next, old.own[0], "not to a blob of its own");
	expect_damage(&retired->loose.back, 0, "does not link back");
	expect_damage(&blobs->map, 8, "not to a hash map of its own");

	poke(region, view.own[0] + offsetof(struct blob, len), 1ULL << 32);
	EXPECT_EQ(txm_blob_view(region, blobs, KEY, &(struct txm_blob){}), -EUCLEAN);
	poke(region, view.own[0] + offsetof(struct blob, len), 100);
	poke(region, old.own[0] + offsetof(struct blob, loose.next), old.own[0]);
	EXPECT_EQ(store(3, 100), -EUCLEAN);
	poke(region, old.own[0] + offsetof(struct blob, loose.next), 0);
}

static void write_for_ever(uint64_t random)
{
	for (;;) {
		REQUIRE(!store(next_random(&random) % 256, 1 + next_random(&random) % (LARGE / 2)));
		__atomic_add_fetch(&seen[0], 1, __ATOMIC_RELAXED);
	}
}

static void view_for_ever(void)
{
	for (;;) {
		struct txm_blob view = view_now();
		const unsigned char first = *(const unsigned char *)view.data;

		sched_yield();
		REQUIRE(shows(&view, first, view.len));
		txm_blob_release(region, &view);
		__atomic_add_fetch(&seen[1], 1, __ATOMIC_RELAXED);
	}
}

static pid_t start_user(unsigned int role, uint64_t random)
{
	return role % 2 ? CHILD(view_for_ever()) : CHILD(write_for_ever(random));
}

TEST_F(blobs, views_stay_whole_among_kills)
{
	uint64_t random = 1, round;
	unsigned int i;
	pid_t pids[4];

	open_blobs(TXM_CONFIG(.size = 4 * MiB));
	ASSERT_EQ(store(1, 1), 0);
	for (i = 0; i < ARRAY_SIZE(pids); i++)
		pids[i] = start_user(i, next_random(&random));
	for (round = 0; round < scaled(is_embedded() ? 200 : 40); round++) {
		await_count(&seen[round % 2], seen[round % 2] + 1);
		sleep_us(next_random(&random) % 2000);
		i = next_random(&random) % ARRAY_SIZE(pids);
		slay(pids[i]);
		pids[i] = start_user(i, next_random(&random));
	}
	sound_heap(region);
	for (i = 0; i < ARRAY_SIZE(pids); i++)
		slay(pids[i]);
	EXPECT_EQ(delete(), 0);
	EXPECT_EQ(sound_heap(region).used, used_when_empty);
}

TEST_HARNESS_MAIN
