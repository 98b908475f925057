// SPDX-License-Identifier: GPL-2.0
/* Syncing, coming back, rewriting, and doing so in the background. */
// kernels: one
// engines: module embedded
#include <pthread.h>
#include <signal.h>
#include <sys/prctl.h>

#include "journal.h"
#include "support/containers.h"
#include "support/harness.h"

#define CROWD	8

static volatile struct {
	uint64_t ready, go;
	uint64_t inodes[CROWD];
	int64_t synced[CROWD];
} *shared;

static void prepare_crowd(void)
{
	prepare();
	shared = shared_memory(sizeof(*shared));
}

static struct txm_config settings_of(struct txm_region *region)
{
	struct txm_config config = { .struct_size = sizeof(config) };

	REQUIRE(!txm_get_config(region, &config));
	return config;
}

TEST(a_missing_region_comes_back_as_it_was_synced)
{
	struct txm_config before, after;
	struct txm_region *region;

	prepare();
	region = open_as(O_RDWR | O_CREAT, WITH_JOURNAL(.policy = OTHER_POLICY, .units = UNITS(3),
							.history = MiB, .flags = TXM_KEEP));
	EXPECT_EQ(0, count_after_cut());
	count_and_sync(region);
	ASSERT_EQ(0, txm_grow(region, MiB) || fchmod(txm_fd(region), 01604));
	ASSERT_EQ(0, txm_tune(region, TXM_CONFIG(.lease_us = 777, .growth = TXM_GROWTH_AUTO)));
	poke(region, MiB - 8, 5);
	EXPECT_EQ(2, count_and_sync(region));
	ASSERT_EQ(0, txm_grow(region, 2 * MiB) || txm_sync(region));
	before = settings_of(region);
	count_up(region);
	EXPECT_EQ(2, count_after_cut());
	lose(region);

	umask(077);
	region = open_as(O_RDWR, TXM_CONFIG(.journal = JOURNAL));
	after = settings_of(region);
	EXPECT_EQ(0, memcmp(&before, &after, sizeof(before)));
	EXPECT_EQ(2, count_of(region));
	EXPECT_EQ(5, peek(region, MiB - 8));
	/* Its commit IDs are lower than those that the old file had come to. */
	EXPECT_EQ(3, count_and_sync(region));
	EXPECT_EQ(3, count_after_cut());
	EXPECT_EQ(2, entries_in(DISK_DIR));
	lose(region);

	region = open_as(O_RDONLY, TXM_CONFIG(.journal = JOURNAL));
	EXPECT_EQ(3, count_of(region));
	EXPECT_EQ(-EBADF, txm_sync(region));
	EXPECT_STREQ(WORK_DIR "/" JOURNAL, info_of(region).path);
	lose(region);
	EXPECT_EQ(-EPROTONOSUPPORT, txm_open(NAME, O_RDWR, WITH_JOURNAL(.layout = 7), &region));
}

static int start_with_the_others(void *number)
{
	struct txm_region *region;

	__atomic_add_fetch(&shared->ready, 1, __ATOMIC_SEQ_CST);
	await_count(&shared->go, 1);
	region = open_or_create();
	shared->inodes[(uintptr_t)number] = stat_of(path_of(NAME)).st_ino;
	count_and_sync(region);
	return 0;
}

TEST(all_who_start_together_get_one_region)
{
	pid_t pids[CROWD];
	int round, i;

	prepare_crowd();
	/* The first time there is no journal either. */
	for (round = 1; round <= 4; round++) {
		shared->ready = 0;
		shared->go = 0;
		for (i = 0; i < CROWD; i++)
			pids[i] = spawn(start_with_the_others, AT(i));
		await_count(&shared->ready, CROWD);
		shared->go = 1;
		for (i = 0; i < CROWD; i++) {
			ASSERT_EQ(0, reap(pids[i]));
			EXPECT_EQ(shared->inodes[0], shared->inodes[i]);
		}
		EXPECT_EQ(round * CROWD, count_after_cut());
		EXPECT_EQ(2, entries_in(DISK_DIR));
		ASSERT_EQ(0, txm_unlink(NAME));
	}
}

TEST(a_sync_writes_what_has_changed_and_nothing_if_nothing_has)
{
	struct txm_region *region;
	uint64_t bytes, offset;
	struct stat before;

	prepare();
	region = open_or_create();
	ASSERT_EQ(0, txm_grow(region, 4 * MiB));
	for (offset = SIZE; offset < 4 * MiB; offset += PAGE)
		poke(region, offset, offset);
	ASSERT_EQ(0, txm_journal_rewrite(region));
	bytes = disk->bytes;
	disk->flushes = 0;
	count_and_sync(region);
	EXPECT_EQ(512, disk->bytes - bytes);
	EXPECT_EQ(1, disk->flushes);

	before = stat_of(JOURNAL);
	ASSERT_EQ(0, txm_sync(region) || txm_atomically(region, body_read, AT(0)));
	ASSERT_EQ(0, txm_sync(region));
	txm_close(open_or_create());
	EXPECT_EQ(512, disk->bytes - bytes);
	EXPECT_EQ(1, disk->flushes);
	EXPECT_EQ(before.st_ino, stat_of(JOURNAL).st_ino);
}

TEST(changes_that_history_has_lost_are_found_too)
{
	static const uint64_t histories[] = { 8 * KiB, TXM_HISTORY_NONE };
	struct txm_region *region;
	size_t i;
	int j;

	prepare();
	for (i = 0; i < ARRAY_SIZE(histories); i++) {
		region = open_as(O_RDWR | O_CREAT,
				 WITH_JOURNAL(.history = histories[i], .units = 1));
		ASSERT_EQ(0, txm_grow(region, 4 * MiB) || txm_sync(region));
		count_up(region);
		for (j = 1; j <= 400; j++)
			poke(region, PAGE, j);
		ASSERT_EQ(0, txm_sync(region));
		lose(region);
		region = open_or_create();
		EXPECT_EQ(1, count_of(region));
		EXPECT_EQ(400, peek(region, PAGE));
		lose(region);
		ASSERT_EQ(0, unlink(JOURNAL));
	}
}

static int sync_once(void *region)
{
	const int64_t count = count_up(region);

	__atomic_add_fetch(&shared->ready, 1, __ATOMIC_SEQ_CST);
	REQUIRE(succeeds(txm_sync(region)));
	return count_after_cut() < count;
}

static void *sync_in_thread(void *region)
{
	count_up(region);
	__atomic_add_fetch(&shared->ready, 1, __ATOMIC_SEQ_CST);
	REQUIRE(succeeds(txm_sync(region)));
	return NULL;
}

TEST(callers_that_overlap_share_a_flush)
{
	pthread_t threads[CROWD];
	struct txm_region *region;
	pid_t pids[CROWD];
	int i;

	prepare_crowd();
	region = open_or_create();
	disk->flushes = 0;
	disk->frame_flushes = 0;
	disk->stalls = true;
	pids[0] = spawn(sync_once, region);
	await_count(&disk->flushes, 1);
	for (i = 1; i < CROWD; i++)
		pids[i] = spawn(sync_once, region);
	for (i = 0; i < CROWD; i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, sync_in_thread, region));
	await_count(&shared->ready, 2 * CROWD);
	disk->stalls = false;
	for (i = 0; i < CROWD; i++)
		ASSERT_EQ(0, reap(pids[i]) || pthread_join(threads[i], NULL));
	/* The second flush has all who came during the first. */
	EXPECT_EQ(2, disk->frame_flushes);
	EXPECT_EQ(2 * CROWD, count_after_cut());
}

static void until_on_disk(int64_t count)
{
	const uint64_t end = txm_deadline(60000);

	while (count_after_cut() < count) {
		REQUIRE(now_ns() < end);
		sleep_us(2000);
	}
}

/* Under ASan, a fork() must not meet a thread that is starting. */
static int become_a_daemon(void *unused)
{
	pid_t child;

	until_on_disk(count_up(open_as(O_RDWR | O_CREAT, WITH_JOURNAL(.sync_ms = 200))));
	sleep_us(50000);
	child = fork();
	/* It outlives a failure of the test, but not for good. */
	if (!child)
		_exit(sleep(90));
	shared->inodes[0] = child;
	return 0;
}

TEST(syncs_go_on_in_whichever_process_is_alive)
{
	struct txm_region *plain, *region;
	uint64_t flushes;

	prepare_crowd();
	ASSERT_EQ(0, prctl(PR_SET_CHILD_SUBREAPER, 1));
	ASSERT_EQ(0, reap(spawn(become_a_daemon, NULL)));
	plain = open_as(O_RDWR, NULL);
	until_on_disk(count_up(plain));
	region = open_as(O_RDWR, WITH_JOURNAL(.sync_ms = 5));
	slay(shared->inodes[0]);
	until_on_disk(count_up(plain));

	ASSERT_EQ(0, txm_sync(plain));
	flushes = disk->flushes;
	sleep_us(50000);
	EXPECT_EQ(flushes, disk->flushes);
	txm_close(region);

	region = open_as(O_RDWR, WITH_JOURNAL(.sync_ms = 3600000));
	count_up(plain);
	txm_close(region);
	EXPECT_EQ(4, count_after_cut());
}

TEST(background_syncs_go_on_during_a_rewrite)
{
	struct txm_region *region;
	ino_t old;

	prepare();
	region = open_as(O_RDWR | O_CREAT, WITH_JOURNAL(.sync_ms = 2));
	old = stat_of(JOURNAL).st_ino;
	disk->stalls_drafts = true;
	ASSERT_EQ(0, txm_tune(region, TXM_CONFIG(.lease_us = 777)));
	await_count(&disk->stalled, 1);
	until_on_disk(count_up(region));
	EXPECT_EQ(old, stat_of(JOURNAL).st_ino);
	disk->stalls_drafts = false;
	txm_close(region);
	EXPECT_NE(old, stat_of(JOURNAL).st_ino);
	EXPECT_EQ(1, count_after_cut());
}

TEST(a_handle_without_the_path_finds_the_journal)
{
	struct txm_journal_info info;
	struct txm_region *region, *other;

	prepare();
	region = named_region(NAME, TXM_CONFIG(.size = SIZE, .root_size = SIZE));
	count_up(region);
	EXPECT_EQ(-ENODATA, txm_sync(region));
	EXPECT_EQ(-ENODATA, txm_journal_stat(region, &info));
	txm_close(open_as(O_RDWR, TXM_CONFIG(.journal = JOURNAL)));
	EXPECT_EQ(1, count_after_cut());

	ASSERT_EQ(0, txm_open_fd(txm_fd(region), &other) || chdir("/"));
	count_up(other);
	ASSERT_EQ(0, seal_as(other, TXMEM_STATUS_SEALED, 0));
	EXPECT_TRUE(succeeds(txm_sync(other)));
	EXPECT_EQ(2, count_after_cut());
	EXPECT_EQ(0, info_of(region).error);
	EXPECT_LT(labs((time_t)(info_of(region).synced_ms / 1000) - time(NULL)), 60);
}

static int sync_in_body(struct txm_tx *tx, void *unused)
{
	return txm_sync(txm_region_of(tx));
}

TEST(a_sync_is_no_part_of_a_transaction)
{
	prepare();
	EXPECT_TRUE(fails_with(txm_atomically(open_or_create(), sync_in_body, NULL), -EDEADLK,
			       "part of a transaction"));
}

static void put_bulk(struct txm_region *region, uint64_t key, size_t length)
{
	static char value[64 * KiB];
	const struct txm_map *map;

	memset(value, 'a' + key % 26, length);
	REQUIRE(succeeds(txm_map_open_now(region, "m", O_CREAT, &map)));
	REQUIRE(succeeds(txm_map_put_now(region, map, &key, sizeof(key), value, length)));
}

TEST(the_file_follows_the_size_of_the_data)
{
	struct txm_region *region;
	const struct txm_map *map;
	uint64_t i;

	prepare();
	region = open_as(O_RDWR | O_CREAT, WITH_JOURNAL(.growth = TXM_GROWTH_AUTO));
	for (i = 0; i < 150; i++) {
		put_bulk(region, i % 4, 32 * KiB);
		count_and_sync(region);
		ASSERT_LT(stat_of(JOURNAL).st_size, 2 * 160 * KiB + MiB + 256 * KiB);
	}
	for (i = 0; i < 64; i++)
		put_bulk(region, i, 64 * KiB);
	ASSERT_EQ(0, txm_sync(region) || txm_map_open_now(region, "m", 0, &map));
	EXPECT_GT(stat_of(JOURNAL).st_size, 4 * MiB);
	for (i = 0; i < 64; i++)
		ASSERT_EQ(0, txm_map_delete_now(region, map, &i, sizeof(i)));
	ASSERT_EQ(0, txm_sync(region));
	EXPECT_LT(stat_of(JOURNAL).st_size, 300 * KiB);
	EXPECT_EQ(150, count_after_cut());
	lose(region);
	sound_heap(open_or_create());
}

static int churn(void *number)
{
	struct txm_region *region = open_or_create();
	uint64_t seed = now_ns();
	int64_t count;

	for (;;) {
		put_bulk(region, next_random(&seed) % 32, next_random(&seed) % (8 * KiB));
		count = count_up(region);
		/* One only writes, so that the others' snapshots are always overtaken. */
		if (!number)
			continue;
		REQUIRE(succeeds(next_random(&seed) % 16 ? txm_sync(region) :
							   txm_journal_rewrite(region)));
		shared->synced[(uintptr_t)number] = count;
	}
	return 1;
}

static int rewrite_once(void *region)
{
	return !succeeds(txm_journal_rewrite(region));
}

/* Or enough rewriters could keep a sync from ever getting through. */
TEST(a_rewriter_spares_the_file_that_all_are_waiting_for)
{
	struct txm_region *region;
	pid_t syncer, rewriter;

	prepare_crowd();
	region = open_or_create();
	ASSERT_EQ(0, unlink(JOURNAL));
	disk->flushes = 0;
	disk->stalls = true;
	syncer = spawn(sync_once, region);
	await_count(&disk->flushes, 1);
	rewriter = spawn(rewrite_once, region);
	await_count(&disk->flushes, 2);
	EXPECT_EQ(3, entries_in(DISK_DIR));
	disk->stalls = false;
	EXPECT_EQ(0, reap(syncer) | reap(rewriter));
	EXPECT_EQ(1, count_in_file());
}

TEST(kills_under_writers_and_rewrites_lose_no_synced_commit)
{
	const int rounds = is_embedded() ? 12 : 4;
	struct txm_region *region;
	uint64_t seed = 1;
	int round, i;
	pid_t pids[4];

	prepare_crowd();
	txm_close(open_as(O_RDWR | O_CREAT, WITH_JOURNAL(.growth = TXM_GROWTH_AUTO,
							 .units = UNITS(2), .history = 64 * KiB)));
	disk_off();
	for (round = 0; round < rounds; round++) {
		for (i = 0; i < 4; i++)
			pids[i] = spawn(churn, AT(i));
		for (i = 0; i < 6; i++) {
			const uintptr_t victim = 1 + next_random(&seed) % 3;

			await_count((volatile uint64_t *)&shared->synced[victim],
				    shared->synced[victim] + 1);
			sleep_us(next_random(&seed) % 3000);
			slay(pids[victim]);
			pids[victim] = spawn(churn, AT(victim));
		}
		for (i = 0; i < 4; i++)
			slay(pids[i]);
		ASSERT_EQ(0, txm_unlink(NAME));
		region = open_or_create();
		for (i = 1; i < 4; i++)
			ASSERT_GE(count_of(region), shared->synced[i]);
		sound_heap(region);
		txm_close(region);
		ASSERT_EQ(2, entries_in(DISK_DIR));
	}
}

TEST_HARNESS_MAIN
