// SPDX-License-Identifier: GPL-2.0
/* txmem compact. */
// kernels: one
// engines: module embedded
#include "moving.h"
#include "saving.h"
#include "support/harness.h"

#define LOCK	TXM_LOCK(.name = "lock")

static const char filler[40000] = "filler";
static struct txm_region *region;
static const struct txm_map *map;

FIXTURE(compact) {};

FIXTURE_SETUP(compact)
{
	isolate();
	region = named_region("r", TXM_CONFIG(.size = 4 * MiB, .max_size = 32 * MiB, .layout = 7,
					      .lease_us = 30000, .policy = OTHER_POLICY));
	REQUIRE(!txm_map_open_now(region, "map", O_CREAT, &map));
}

FIXTURE_TEARDOWN(compact)
{
	txm_close(region);
}

static void reopen(void)
{
	REQUIRE(txm_atomically(region, body_increment, AT(0)) == -EIDRM);
	txm_close(region);
	region = named_region("r", NULL);
}

static uint64_t offset_of(const void *object)
{
	return (const char *)object - (const char *)txm_root(region);
}

TEST_F(compact, it_keeps_all_but_the_free_space)
{
	struct txm_config config = { .struct_size = sizeof(config) };
	const struct txm_queue *queue, *alias;
	struct txm_jobs_entry held, again;
	struct txm_queue_info info;
	const struct txm_jobs *jobs;
	json_t *result;
	uint32_t lapse;
	struct stat st;
	char *before;
	uint64_t i;

	ASSERT_EQ(RUN(region, txm_root_remove(tx, "map") ?: txm_root_add(tx, "big", 1, map)), 0);
	for (i = 0; i < 400; i++)
		ASSERT_EQ(txm_map_put_now(region, map, &i, 8, filler, 8000), 0);
	write_lines("all.jsonl", EVERY_KIND);
	ASSERT_EQ(txmem("import", "r", "all.jsonl"), 0);
	for (i = 0; i < 400; i++)
		ASSERT_EQ(i % 2 ? txm_map_delete_now(region, map, &i, 8) :
				  txm_map_put_now(region, map, &i, 8, "", 0), 0);
	ASSERT_EQ(RUN(region, txm_queue_open(tx, "queue", 0, 0, &queue) ?:
			      txm_queue_stat(tx, queue, &info)), 0);
	poke(region, offset_of(info.note), 42);
	poke(region, 4088, 99);
	ASSERT_EQ(txm_jobs_open_now(region, "jobs", 0, 0, &jobs) ?:
		  txm_jobs_take_now(region, jobs, 0, NULL, 0, &held) ?:
		  txm_jobs_done_now(region, jobs, &held) ?:
		  txm_jobs_take_now(region, jobs, 0, NULL, 0, &held), 0);
	ASSERT_EQ(txm_lock_acquire(region, LOCK, NULL, NULL), 0);
	ASSERT_EQ(fchown(txm_fd(region), 0, 77) ?: fchmod(txm_fd(region), 01660), 0);
	ASSERT_EQ(txmem("export", "r"), 0);
	before = ran.out;

	result = txmem_json("compact", "r");
	reopen();
	EXPECT_EQ(number(result, "size_before"), 4 * MiB);
	EXPECT_EQ(number(result, "size"), txm_size(region));
	EXPECT_LT(txm_size(region), MiB + 128 * KiB);
	EXPECT_GE(sound_heap(region).free, MiB);
	ASSERT_EQ(txmem("export", "r"), 0);
	EXPECT_STREQ(ran.out, before);

	ASSERT_EQ(txm_get_config(region, &config) ?: fstat(txm_fd(region), &st), 0);
	EXPECT_TRUE(config.max_size == 32 * MiB && config.layout == 7 && config.lease_us == 30000);
	EXPECT_TRUE(config.policy == OTHER_POLICY && config.growth != TXM_GROWTH_AUTO);
	EXPECT_TRUE(st.st_gid == 77 && (st.st_mode & 07777) == 01660 && peek(region, 4088) == 99);
	ASSERT_EQ(RUN(region, txm_queue_open(tx, "queue", 0, 0, &queue) ?:
			      txm_queue_open(tx, "\xff", 0, 0, &alias) ?:
			      txm_queue_stat(tx, queue, &info)), 0);
	EXPECT_TRUE(queue == alias && *info.note == 42);
	EXPECT_TRUE(!txm_lock_acquire(region, LOCK, AT_ONCE, &lapse) && lapse == TXM_HOLD_DIED);
	ASSERT_EQ(txm_jobs_open_now(region, "jobs", 0, 0, &jobs) ?:
		  txm_jobs_take_now(region, jobs, 0, NULL, 0, &again) ?:
		  txm_jobs_put_now(region, jobs, "", 0, 0, &i), 0);
	EXPECT_TRUE(again.id == held.id && again.attempts == 2 && i == 5);
}

static void churn(struct txm_region *in, uint64_t first, uint64_t count)
{
	const struct txm_cache *cache;
	uint64_t i, seed = first;

	REQUIRE(!txm_cache_open_now(in, "c", O_CREAT, 256 * KiB, &cache));
	for (i = first; i < first + count; i++)
		REQUIRE(!txm_cache_set_now(in, cache, &i, sizeof(i), filler,
					   next_random(&seed) % (i % 50 ? 2000 : 40000), 0));
}

TEST_F(compact, a_full_cache_loses_nothing_and_goes_on)
{
	const void *gap = NULL;
	char *before;

	ASSERT_EQ(RUN(region, !(gap = txm_alloc(tx, 100000))), 0);
	churn(region, 1, 800);
	ASSERT_EQ(RUN(region, txm_free(tx, gap)), 0);
	ASSERT_EQ(txm_tune(region, TXM_CONFIG(.growth = TXM_GROWTH_AUTO)), 0);
	ASSERT_EQ(shell("txmem cache r c && txmem export r c | md5sum"), 0);
	before = ran.out;
	EXPECT_TRUE(refuses(1, "its data does not fit 65536 bytes", "compact", "-s", "64K", "r"));
	EXPECT_STREQ(text(txmem_json("compact", "r"), "growth"), "auto");
	reopen();
	EXPECT_LT(txm_size(region), 384 * KiB);
	ASSERT_EQ(shell("txmem cache r c && txmem export r c | md5sum"), 0);
	EXPECT_STREQ(ran.out, before);
	churn(region, 1000, 500);
	sound_heap(region);
}

static bool is_refused(const char *cause)
{
	return refuses(1, cause, "compact", "r") && !txm_atomically(region, body_increment, AT(8));
}

TEST_F(compact, it_refuses_what_it_cannot_move)
{
	const struct txm_tree *tree;
	const void *object = NULL;
	uint64_t tag;
	bool done;

	ASSERT_EQ(RUN(region, txm_root_open(tx, "mine", O_CREAT, 300, 64, &object)), 0);
	EXPECT_TRUE(is_refused("'mine' is a program's own object, of type 300"));
	ASSERT_EQ(RUN(region, txm_root_remove(tx, "mine")), 0);
	EXPECT_TRUE(is_refused("it has 1 of a program's own objects"));
	ASSERT_EQ(RUN(region, txm_free(tx, object) ?: txm_tree_create(tx, &tree)), 0);
	EXPECT_TRUE(is_refused("has no name"));
	ASSERT_EQ(RUN(region, txm_tree_destroy(tx, tree, &done)), 0);
	poke(region, 3 * MiB, 1);
	EXPECT_TRUE(is_refused("data beyond the heap, at offset 0x300000"));
	poke(region, 3 * MiB, 0);
	tag = peek(region, offset_of(map) - 8);
	poke(region, offset_of(map) - 8, 0);
	EXPECT_TRUE(is_refused("the heap is damaged"));
	poke(region, offset_of(map) - 8, tag);
	poke(region, 16, offset_of(map));
	EXPECT_TRUE(is_refused("byte 16 of its root area has the offset of a container"));

	/* One that was sealed stays so. */
	ASSERT_EQ(seal_as(region, TXMEM_STATUS_SEALED, 0), 0);
	EXPECT_EQ(txmem("compact", "--trust-root", "--size", "64K", "r"), 0);
	EXPECT_TRUE(printed_lines("r: 4M before, 64K now\n"));
	reopen();
	EXPECT_EQ(txm_atomically(region, body_increment, AT(8)), -ESHUTDOWN);

	txm_close(named_region("weak", TXM_CONFIG(.flags = TXM_WEAK)));
	EXPECT_TRUE(refuses(1, "it is weak", "compact", "weak"));
	txm_close(named_region("fixed", TXM_CONFIG(.base = 0x200000000000)));
	EXPECT_TRUE(refuses(1, "a fixed base", "compact", "fixed"));
}

static int count_commits(void *count)
{
	int err;

	while ((err = txm_atomically(region, body_increment, AT(0))) != -EIDRM) {
		REQUIRE(!err || err == -ESHUTDOWN);
		*(volatile uint64_t *)count += !err;
	}
	return 0;
}

TEST_F(compact, no_commit_is_lost)
{
	uint64_t *count = shared_memory(sizeof(*count));
	pid_t writer;
	int round;

	for (round = 0; round < (is_embedded() ? 10 : 2); round++) {
		writer = spawn(count_commits, count);
		await_count(count, *count + 1);
		ASSERT_EQ(txmem("compact", "--trust-root", "r"), 0);
		ASSERT_EQ(reap(writer), 0);
		reopen();
		ASSERT_EQ(peek(region, 0), *count);
	}
}

/* Both come after the seal: one as the new region is begun, and one when it is full. */
static bool is_chown_or_fork(uint64_t call)
{
	return call == SYS_fchown || call == SYS_clone;
}

TEST_F(compact, a_kill_leaves_the_old_region_working)
{
	int call;

	for (call = 2; call <= 3; call++) {
		ASSERT_TRUE(kill_at_call(ARGV(TXMEM, "compact", "r"), call, is_chown_or_fork,
					 false));
		EXPECT_EQ(txm_atomically(region, body_increment, AT(0)), 0);
		EXPECT_EQ(value_of("r"), call - 1);
		EXPECT_EQ(entries_in(REGIONS_DIR), 1);
	}
}

TEST_HARNESS_MAIN
