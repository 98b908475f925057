// SPDX-License-Identifier: GPL-2.0
/* Explicit transactions: no call jumps, and none belongs to a thread. */
#undef _FORTIFY_SOURCE
#define _FORTIFY_SOURCE 2

// kernels: one
// engines: module embedded
#include <poll.h>
#include <signal.h>
#include <ucontext.h>

#include "support/containers.h"
#include "support/harness.h"
#include "support/syscalls.h"

#define X	0
#define Y	64
#define Z	128

FIXTURE(tx) {
	struct txm_region *region;
	struct txm_tx *tx;
};

static struct txm_tx *begin(struct txm_region *region)
{
	struct txm_tx *tx;

	REQUIRE(!txm_begin(region, NULL, &tx));
	return tx;
}

FIXTURE_SETUP(tx)
{
	self->region = anonymous_region(TXM_CONFIG(.root_size = LEDGER_SIZE));
	self->tx = begin(self->region);
}

FIXTURE_TEARDOWN(tx)
{
	txm_close(self->region);
}

/* Leaves an attempt that cannot go on, and does not know yet. */
static void doom(struct txm_tx *tx)
{
	put(tx, Z, get(tx, X) + 1);
	poke(txm_region_of(tx), X, peek(txm_region_of(tx), X) + 1);
	poke(txm_region_of(tx), Y, peek(txm_region_of(tx), X));
}

static void stop(struct txm_tx *tx)
{
	doom(tx);
	get(tx, Y);
	REQUIRE(txm_status(tx) == -ERESTART);
}

TEST_F(tx, a_commit_shows_and_an_abort_does_not)
{
	put(self->tx, X, 5);
	EXPECT_EQ(peek(self->region, X), 0);
	EXPECT_EQ(txm_commit(self->tx), 0);
	EXPECT_EQ(peek(self->region, X), 5);

	self->tx = begin(self->region);
	put(self->tx, X, 6);
	txm_abort(self->tx);
	self->tx = begin(self->region);
	put(self->tx, X, 7);
	EXPECT_EQ(txm_finish(self->tx, 42), 42);
	EXPECT_EQ(peek(self->region, X), 5);
}

TEST_F(tx, one_thread_has_several_and_they_are_isolated)
{
	struct txm_tx *all[40];
	unsigned int i;

	for (i = 0; i < 40; i++) {
		all[i] = begin(self->region);
		put(all[i], X, get(all[i], X) + 1);
	}
	EXPECT_EQ(txm_commit(all[0]), 0);
	for (i = 1; i < 40; i++) {
		ASSERT_EQ(txm_commit(all[i]), -ERESTART);
		EXPECT_EQ(txm_attempt(all[i]), 2);
		put(all[i], X, get(all[i], X) + 1);
		ASSERT_EQ(txm_commit(all[i]), 0);
	}
	EXPECT_EQ(peek(self->region, X), 40);
}

TEST_F(tx, a_read_says_when_it_has_no_true_value)
{
	char bytes[600] = { 1 };
	uint64_t y = 1;

	doom(self->tx);
	EXPECT_EQ(txm_status(self->tx), 0);
	EXPECT_EQ(txm_fetch64(self->tx, word_at(self->region, Y), &y), -ERESTART);
	EXPECT_EQ(y, 0);
	EXPECT_EQ(txm_fetch(self->tx, word_at(self->region, X), bytes, sizeof(bytes)), -ERESTART);
	EXPECT_EQ(bytes[0], 0);
	/* A result that came from such a value counts for nothing. */
	EXPECT_EQ(txm_finish(self->tx, -ENOENT), -ERESTART);
	EXPECT_EQ(txm_fetch64(self->tx, word_at(self->region, Y), &y), 0);
	EXPECT_EQ(y, 1);
	EXPECT_EQ(txm_commit(self->tx), 0);
	EXPECT_EQ(peek(self->region, Z), 0);
}

TEST(so_does_one_in_a_weak_region)
{
	struct txm_region *region = anonymous_region(TXM_CONFIG(.flags = TXM_WEAK));
	struct txm_tx *tx = begin(region);

	poke(region, 1024, 7);
	stop(tx);
	EXPECT_EQ(get(tx, 1024), 0);
	EXPECT_EQ(txm_commit(tx), -ERESTART);
	EXPECT_EQ(get(tx, 1024), 7);
	EXPECT_EQ(txm_commit(tx), 0);
}

TEST_F(tx, a_reader_stays_in_its_snapshot)
{
	EXPECT_EQ(get(self->tx, X), 0);
	poke(self->region, X, 1);
	poke(self->region, Y, 1);
	EXPECT_EQ(get(self->tx, Y), 0);
	EXPECT_EQ(txm_commit(self->tx), 0);
}

TEST_F(tx, an_error_is_kept_for_the_commit)
{
	uint64_t outside = 7, word = 1;

	put(self->tx, X, 1);
	EXPECT_EQ(txm_load64(self->tx, &outside), 0);
	txm_store64(self->tx, &outside, 1);
	txm_write(self->tx, &outside, &word, sizeof(word));
	txm_add64(self->tx, &outside, 1);
	EXPECT_EQ(txm_fetch(self->tx, &outside, &word, sizeof(word)), -EFAULT);
	EXPECT_EQ(txm_commit(self->tx), -EFAULT);
	EXPECT_EQ(outside + word + peek(self->region, X), 7);

	ASSERT_EQ(txm_begin(self->region, TXM_OPTIONS(.flags = TXM_READ_ONLY), &self->tx), 0);
	put(self->tx, X, 1);
	EXPECT_EQ(txm_commit(self->tx), -EROFS);
	put(self->tx = begin(reopen_region(self->region, O_RDONLY)), X, 1);
	EXPECT_EQ(txm_commit(self->tx), -EBADF);
}

static int end_own(struct txm_tx *tx, void *unused)
{
	txm_abort(tx);
	REQUIRE(txm_commit(tx) == -EINVAL && txm_finish(tx, 1) == -EINVAL);
	return body_increment(tx, AT(X));
}

static int retry_in(void *tx)
{
	close(STDERR_FILENO);
	txm_retry(tx);
}

TEST_F(tx, misuse_is_refused)
{
	struct txm_tx *tx = self->tx;

	EXPECT_EQ(txm_begin(NULL, NULL, &tx), -EINVAL);
	EXPECT_EQ(tx, NULL);
	EXPECT_EQ(txm_begin(self->region, NULL, NULL), -EINVAL);
	EXPECT_EQ(txm_begin(self->region, TXM_OPTIONS(.flags = 1 << 30), &tx), -EINVAL);
	EXPECT_EQ(txm_commit(NULL), -EINVAL);
	txm_abort(NULL);
	EXPECT_EQ(reap(spawn(retry_in, self->tx)), 128 + SIGABRT);
	EXPECT_EQ(txm_nested(self->tx, end_own, NULL), 0);
	EXPECT_EQ(txm_commit(self->tx), 0);
	EXPECT_EQ(txm_atomically(self->region, end_own, NULL), 0);
	EXPECT_EQ(peek(self->region, X), 2);
}

static struct {
	const struct txm_map *map;
	const struct txm_tree *tree;
	const struct txm_queue *queue;
	const struct txm_cache *cache;
	const struct txm_jobs *jobs;
	const struct txm_blobs *blobs;
	struct txm_blob draft;
	const void *object;
	struct txm_identity identity;
} made;

static int make_all(struct txm_tx *tx, void *unused)
{
	made.object = txm_alloc(tx, 8);
	return txm_map_open(tx, "map", O_CREAT, &made.map) ?:
	       txm_tree_open(tx, "tree", O_CREAT, &made.tree) ?:
	       txm_queue_open(tx, "queue", O_CREAT, 0, &made.queue) ?:
	       txm_cache_open(tx, "cache", O_CREAT, 4096, &made.cache) ?:
	       txm_jobs_open(tx, "jobs", O_CREAT, 0, &made.jobs) ?:
	       txm_blob_open(tx, "blobs", O_CREAT, &made.blobs) ?:
	       txm_blob_draft(tx, 8, &made.draft) ?:
	       txm_identify(tx, made.tree, "tree", &made.identity) ?:
	       txm_tree_put(tx, made.tree, "a", 1, "", 0) ?:
	       txm_tree_put(tx, made.tree, "b", 1, "", 0);
}

static int no_visit(struct txm_tx *tx, const struct txm_entry *entry, void *arg)
{
	return 1;
}

#define MAP_CALLS(first, kind)								\
	CALL(first, txm_##kind##_create(tx, (const struct txm_##kind **)&out));		\
	CALL(first + 1, txm_##kind##_open(tx, #kind, 0, (const struct txm_##kind **)&out)); \
	CALL(first + 2, txm_##kind##_destroy(tx, made.kind, &done));			\
	CALL(first + 3, txm_##kind##_get(tx, made.kind, "k", 1, buf, 8, NULL));		\
	CALL(first + 4, txm_##kind##_find(tx, made.kind, "k", 1, &entry));		\
	CALL(first + 5, txm_##kind##_put(tx, made.kind, "k", 1, buf, 8));		\
	CALL(first + 6, txm_##kind##_add(tx, made.kind, "k", 1, 1));			\
	CALL(first + 7, txm_##kind##_delete(tx, made.kind, "k", 1));			\
	CALL(first + 8, txm_##kind##_count(tx, made.kind, &word))
#define CALL(number, result)	case number: return (result)
/* For one that gives zero in place of an error. */
#define ZERO(number, result)	CALL(number, (result) ? 1 : txm_status(tx))
#define VOID(number, call)	ZERO(number, ((call), 0))

#define NR_CALLS	115

/* Each reads the word at @at first, or the heap. */
static int call(struct txm_tx *tx, unsigned int number, const uint64_t *at)
{
	struct txm_item item = { .places = { 1, 1 } };
	const struct txm_lock *lock = TXM_LOCK(.name = "lock");
	struct txm_jobs_counts job_counts;
	struct txm_lock_place place = {};
	struct txm_jobs_entry job = {};
	struct txm_cache_counts counts;
	struct txm_lock_info lock_info;
	struct txm_queue_info queue;
	struct txm_root_info root;
	struct txm_entry entry;
	struct txm_blob blob;
	char buf[1024] = "";
	uint64_t word = 0;
	const void *out;
	bool done;

	switch (number) {
	MAP_CALLS(0, map);
	MAP_CALLS(9, tree);
	CALL(18, txm_map_next(tx, made.map, &word, &entry));
	CALL(19, txm_tree_scan(tx, made.tree, NULL, no_visit, NULL));
	CALL(20, txm_tree_seek(tx, made.tree, NULL, 0, 0, &entry));
	CALL(21, txm_queue_create(tx, 0, (const struct txm_queue **)&out));
	CALL(22, txm_queue_open(tx, "queue", 0, 0, (const struct txm_queue **)&out));
	CALL(23, txm_queue_destroy(tx, made.queue, &done));
	CALL(24, txm_queue_push(tx, made.queue, buf, 8));
	CALL(25, txm_queue_try_push(tx, made.queue, buf, 8));
	CALL(26, txm_queue_pop(tx, made.queue, NULL, 0, NULL));
	CALL(27, txm_queue_try_pop(tx, made.queue, NULL, 0, NULL));
	CALL(28, txm_queue_peek(tx, made.queue, NULL, 0, NULL));
	CALL(29, txm_queue_count(tx, made.queue, &word));
	CALL(30, txm_queue_stat(tx, made.queue, &queue));
	CALL(31, txm_cache_create(tx, 1024, (const struct txm_cache **)&out));
	CALL(32, txm_cache_open(tx, "cache", 0, 0, (const struct txm_cache **)&out));
	CALL(33, txm_cache_destroy(tx, made.cache));
	CALL(34, txm_cache_get(tx, made.cache, "k", 1, buf, 8, NULL));
	CALL(35, txm_cache_find(tx, made.cache, "k", 1, &item));
	CALL(36, txm_cache_next(tx, made.cache, &word, &item));
	CALL(37, txm_cache_read(tx, made.cache, &item, NULL, NULL));
	CALL(38, txm_cache_set(tx, made.cache, "k", 1, buf, 8, 0));
	CALL(39, txm_cache_incr(tx, made.cache, "k", 1, 1, 0, NULL));
	CALL(40, txm_cache_touch(tx, made.cache, "k", 1, 0));
	CALL(41, txm_cache_delete(tx, made.cache, "k", 1));
	CALL(42, txm_cache_clear(tx, made.cache));
	CALL(43, txm_cache_stats(tx, made.cache, &counts));
	CALL(44, txm_root_add(tx, "name", TXM_TYPE_USER, made.object));
	CALL(45, txm_root_get(tx, "map", 0, &out));
	CALL(46, txm_root_open(tx, "name", O_CREAT, TXM_TYPE_USER, 8, &out));
	CALL(47, txm_root_remove(tx, "map"));
	CALL(48, txm_root_next(tx, NULL, &root));
	CALL(49, txm_free(tx, made.object));
	CALL(50, txm_set_layout(tx, 1));
	CALL(51, txm_fetch(tx, at, buf, sizeof(buf)));
	ZERO(52, txm_alloc(tx, 8));
	ZERO(53, txm_zalloc(tx, 8));
	ZERO(54, txm_usable_size(tx, made.object));
	ZERO(55, txm_layout(tx));
	ZERO(56, txm_load64(tx, at));
	ZERO(57, txm_load8(tx, (const uint8_t *)at));
	ZERO(58, txm_load64(tx, (const uint64_t *)((const char *)at + 1)));
	ZERO(59, txm_load_pointer(tx, at));
	ZERO(60, txm_at_least64(tx, at, 1));
	VOID(61, txm_validate(tx));
	VOID(62, (txm_add64(tx, at, 1), txm_store8(tx, (const uint8_t *)at, 1)));
	VOID(63, (get(tx, Y), txm_write(tx, at, buf, sizeof(buf))));
	CALL(64, txm_wait(tx));
	CALL(65, txm_wait_one(tx, at));
	CALL(66, txm_identify(tx, made.tree, "tree", &made.identity));
	CALL(67, txm_check_identity(tx, made.tree, &made.identity));
	CALL(68, txm_lock_take(tx, lock, NULL));
	CALL(69, txm_lock_try_take(tx, lock, NULL));
	CALL(70, txm_lock_release(tx, lock));
	CALL(71, txm_lock_check(tx, lock, NULL));
	CALL(72, txm_lock_renew(tx, lock));
	CALL(73, txm_lock_advance(tx, lock, &place));
	CALL(74, txm_lock_leave(tx, lock, &place));
	CALL(75, txm_lock_stat(tx, lock, &lock_info, NULL, 0));
	CALL(76, txm_lock_next(tx, &word, &entry));
	CALL(77, txm_lock_break(tx, lock));
	CALL(78, txm_lock_forget(tx, lock));
	CALL(79, txm_jobs_create(tx, 0, (const struct txm_jobs **)&out));
	CALL(80, txm_jobs_open(tx, "jobs", 0, 0, (const struct txm_jobs **)&out));
	CALL(81, txm_jobs_destroy(tx, made.jobs, &done));
	CALL(82, txm_jobs_put(tx, made.jobs, buf, 8, 0, NULL));
	CALL(83, txm_jobs_take(tx, made.jobs, 0, NULL, 0, &job));
	CALL(84, txm_jobs_try_take(tx, made.jobs, 0, NULL, 0, &job));
	CALL(85, txm_jobs_done(tx, made.jobs, &job));
	CALL(86, txm_jobs_fail(tx, made.jobs, &job, 0));
	CALL(87, txm_jobs_set_aside(tx, made.jobs, &job));
	CALL(88, txm_jobs_check(tx, made.jobs, &job));
	CALL(89, txm_jobs_renew(tx, made.jobs, &job, 0));
	CALL(90, txm_jobs_recover(tx, made.jobs, &done));
	CALL(91, txm_jobs_stats(tx, made.jobs, &job_counts));
	CALL(92, txm_jobs_next(tx, made.jobs, 0, &job));
	CALL(93, txm_jobs_put_back(tx, made.jobs, 1));
	CALL(94, txm_jobs_discard(tx, made.jobs, 1));
	CALL(95, txm_jobs_break(tx, made.jobs, 1));
	CALL(96, txm_map_read(tx, made.map, "k", 1, 0, buf, 8, NULL));
	CALL(97, txm_tree_read(tx, made.tree, "k", 1, 0, buf, 8, NULL));
	CALL(98, txm_tree_create_ranked(tx, (const struct txm_tree **)&out));
	CALL(99, txm_tree_open_ranked(tx, "tree", 0, (const struct txm_tree **)&out));
	CALL(100, txm_tree_rank(tx, made.tree, "k", 1, &word));
	CALL(101, txm_tree_at(tx, made.tree, 0, &entry));
	CALL(102, txm_tree_count_range(tx, made.tree, NULL, &word));
	CALL(103, txm_cache_read_part(tx, made.cache, &item, 0, buf, 8));
	CALL(104, txm_blob_create(tx, (const struct txm_blobs **)&out));
	CALL(105, txm_blob_open(tx, "blobs", 0, (const struct txm_blobs **)&out));
	CALL(106, txm_blob_destroy(tx, made.blobs, &done));
	CALL(107, txm_blob_count(tx, made.blobs, &word));
	CALL(108, txm_blob_next(tx, made.blobs, &word, &entry));
	CALL(109, txm_blob_find(tx, made.blobs, "k", 1, &blob));
	CALL(110, txm_blob_delete(tx, made.blobs, "k", 1));
	CALL(111, txm_blob_draft(tx, 8, &blob));
	CALL(112, txm_blob_append(tx, &made.draft, buf, 8));
	CALL(113, txm_blob_publish(tx, made.blobs, "k", 1, &made.draft));
	CALL(114, txm_blob_discard(tx, &made.draft));
	}
	return 1;
}

/* Writes each line as it is, so that any read of it has to move the snapshot. */
static int stamp_all(struct txm_tx *tx, void *unused)
{
	uint64_t offset;

	for (offset = Y; offset < LEDGER_SIZE + 64 * KiB; offset += TXMEM_LINE_SIZE)
		put(tx, offset, get(tx, offset));
	return 0;
}

TEST_F(tx, every_call_returns_from_a_conflict_and_after_it)
{
	const uint64_t *y = word_at(self->region, Y);
	struct txm_heap_report before;
	unsigned int i;

	txm_abort(self->tx);
	MUST(self->region, make_all, NULL);
	before = sound_heap(self->region);
	for (i = 0; i < NR_CALLS; i++) {
		struct txm_tx *tx = begin(self->region);

		doom(tx);
		MUST(self->region, stamp_all, NULL);
		EXPECT_EQ(call(tx, i, y), -ERESTART)
			TH_LOG("call %u", i);
		EXPECT_EQ(call(tx, i, y), -ERESTART)
			TH_LOG("call %u, again", i);
		ASSERT_EQ(txm_commit(tx), -ERESTART);
		ASSERT_EQ(txm_commit(tx), 0);
	}
	EXPECT_EQ(sound_heap(self->region).used, before.used);
}

static int visit_and_stop(struct txm_tx *tx, const struct txm_entry *entry, void *returns)
{
	stop(tx);
	++*(int *)returns;
	return 0;
}

static int nest_and_stop(struct txm_tx *tx, void *returns)
{
	REQUIRE(txm_tree_scan(tx, made.tree, NULL, visit_and_stop, returns) == -ERESTART);
	++*(int *)returns;
	return 0;
}

TEST_F(tx, nor_does_one_jump_over_a_visitor_or_a_nested_body)
{
	int returns = 0;

	ASSERT_EQ(make_all(self->tx, NULL), 0);
	EXPECT_EQ(txm_or_else(self->tx, nest_and_stop, &returns, nest_and_stop, &returns),
		  -ERESTART);
	EXPECT_EQ(txm_nested(self->tx, nest_and_stop, &returns), -ERESTART);
	EXPECT_EQ(returns, 2);
	txm_abort(self->tx);
}

static int write_after_a_fault(struct txm_tx *tx, void *unused)
{
	const char bytes[512] = { 9 };

	put(tx, Y, 9);
	txm_store64(tx, NULL, 9);
	put(tx, X, 9);
	txm_add64(tx, word_at(txm_region_of(tx), Z), 9);
	txm_write(tx, word_at(txm_region_of(tx), 1024), bytes, sizeof(bytes));
	return 0;
}

static int write_and_wait(struct txm_tx *tx, void *unused)
{
	put(tx, X, 9);
	return txm_wait(tx);
}

TEST_F(tx, a_nested_body_is_undone_alone)
{
	const char bytes[512] = { 1 };

	put(self->tx, X, 1);
	txm_add64(self->tx, word_at(self->region, Z), 1);
	txm_write(self->tx, word_at(self->region, 1024), bytes, sizeof(bytes));
	EXPECT_EQ(txm_nested(self->tx, write_after_a_fault, NULL), -EFAULT);
	EXPECT_EQ(txm_or_else(self->tx, write_and_wait, NULL, body_increment, AT(X)), 0);
	EXPECT_EQ(txm_commit(self->tx), 0);
	EXPECT_EQ(peek(self->region, X), 2);
	EXPECT_EQ(peek(self->region, Y), 0);
	EXPECT_EQ(peek(self->region, Z), 1);
	EXPECT_EQ(*(const char *)word_at(self->region, 1024), 1);
}

static void count(void *counter)
{
	++*(int *)counter;
}

TEST_F(tx, actions_run_once_even_if_they_come_after_the_stop)
{
	int commits = 0, aborts = 0, err;

	stop(self->tx);
	do {
		txm_on_commit(self->tx, count, &commits);
		txm_on_abort(self->tx, count, &aborts);
		err = txm_commit(self->tx);
	} while (err == -ERESTART);
	EXPECT_EQ(commits, 1);
	EXPECT_EQ(aborts, 1);
	txm_on_abort(self->tx = begin(self->region), count, &aborts);
	EXPECT_EQ(txm_finish(self->tx, -ERESTART), -ERESTART);
	txm_on_abort(self->tx, count, &aborts);
	txm_abort(self->tx);
	EXPECT_EQ(aborts, 3);
}

static int pop_one(void *region)
{
	char item = 0;

	return txm_queue_pop_now(region, made.queue, &item, 1, NULL) ?: item;
}

TEST_F(tx, the_commit_sleeps_for_a_wait)
{
	struct txm_waiter *waiter;
	pid_t consumer;

	ASSERT_EQ(txm_finish(self->tx, make_all(self->tx, NULL)), 0);
	consumer = spawn(pop_one, self->region);
	until_watchers(self->region, 1);
	EXPECT_EQ(txm_queue_push_now(self->region, made.queue, "*", 1), 0);
	EXPECT_EQ(reap(consumer), '*');

	ASSERT_EQ(txm_begin(self->region, TXM_OPTIONS(.deadline_ns = txm_deadline(20)), &self->tx),
		  0);
	EXPECT_EQ(txm_queue_pop(self->tx, made.queue, NULL, 0, NULL), -ERESTART);
	EXPECT_EQ(txm_commit(self->tx), -ETIMEDOUT);

	ASSERT_EQ(txm_waiter_open(self->region, &waiter), 0);
	ASSERT_EQ(txm_begin(self->region, TXM_OPTIONS(.waiter = waiter), &self->tx), 0);
	EXPECT_EQ(txm_finish(self->tx, get(self->tx, X) ? 0 : txm_wait(self->tx)), -EAGAIN);
	EXPECT_EQ(poll(&(struct pollfd){ txm_waiter_fd(waiter), POLLIN }, 1, 0), 0);
	poke(self->region, X, 1);
	EXPECT_EQ(poll(&(struct pollfd){ txm_waiter_fd(waiter), POLLIN }, 1, 60000), 1);
	txm_waiter_close(waiter);
}

static void *add_and_commit(void *tx)
{
	body_increment(tx, AT(X));
	REQUIRE(!txm_commit(tx));
	return NULL;
}

static void *begin_and_add(void *region)
{
	struct txm_tx *tx = begin(region);

	stop(tx);
	REQUIRE(txm_commit(tx) == -ERESTART);
	body_increment(tx, AT(X));
	return tx;
}

TEST_F(tx, one_outlives_its_thread_and_ends_in_another)
{
	pthread_t thread;
	void *tx;

	ASSERT_EQ(pthread_create(&thread, NULL, begin_and_add, self->region), 0);
	ASSERT_EQ(pthread_join(thread, &tx), 0);
	ASSERT_EQ(pthread_create(&thread, NULL, add_and_commit, tx), 0);
	ASSERT_EQ(pthread_join(thread, NULL), 0);
	EXPECT_EQ(peek(self->region, X), 3);
}

#define FIBERS		4
#define FIBER_ROUNDS	25

static ucontext_t fibers[FIBERS], scheduler;
static unsigned int running, finished, restarts;
static struct txm_region *fiber_region;

/* AddressSanitizer must know the stack, to clear what the library jumps out of. */
void __attribute__((__weak__)) __sanitizer_start_switch_fiber(void **fake, const void *bottom,
							      size_t size);
void __attribute__((__weak__)) __sanitizer_finish_switch_fiber(void *fake, void **old_bottom,
							       size_t *old_size);

static void arrive(void *fake_stack, stack_t *from)
{
	if (__sanitizer_finish_switch_fiber)
		__sanitizer_finish_switch_fiber(fake_stack, &from->ss_sp, &from->ss_size);
}

static void switch_to(ucontext_t *from, ucontext_t *to)
{
	void *fake_stack = NULL;

	if (__sanitizer_start_switch_fiber)
		__sanitizer_start_switch_fiber(&fake_stack, to->uc_stack.ss_sp,
					       to->uc_stack.ss_size);
	swapcontext(from, to);
	arrive(fake_stack, &to->uc_stack);
}

static void give_way(void)
{
	switch_to(&fibers[running], &scheduler);
}

/* The map's count follows X, and each fiber yields between the two. */
static int fiber_step(struct txm_tx *tx)
{
	uint64_t x, entries;
	int err = txm_fetch64(tx, word_at(fiber_region, X), &x);

	put(tx, X, x + 1);
	give_way();
	err = err ?: txm_map_count(tx, made.map, &entries);
	REQUIRE(err || entries == x);
	return err ?: txm_map_insert(tx, made.map, &x, sizeof(x), "", 0);
}

static void fiber(void)
{
	unsigned int i;
	int err;

	arrive(NULL, &scheduler.uc_stack);
	for (i = 0; i < FIBER_ROUNDS; i++) {
		struct txm_tx *tx = begin(fiber_region);

		while ((err = txm_finish(tx, fiber_step(tx))) == -ERESTART)
			restarts++;
		REQUIRE(!err);
	}
	for (finished++;;)
		give_way();
}

TEST(fibers_yield_inside_them)
{
	static char stacks[FIBERS][128 * KiB];

	/* One thread has them all, so a protected one could only hold up the rest. */
	fiber_region = anonymous_region(TXM_CONFIG(.policy = TXM_POLICY_BACKOFF));
	MUST(fiber_region, make_all, NULL);
	for (running = 0; running < FIBERS; running++) {
		getcontext(&fibers[running]);
		fibers[running].uc_stack = (stack_t){ stacks[running], 0, sizeof(*stacks) };
		makecontext(&fibers[running], fiber, 0);
	}
	for (running = 0; finished < FIBERS; running = (running + 1) % FIBERS)
		switch_to(&scheduler, &fibers[running]);
	EXPECT_EQ(peek(fiber_region, X), FIBERS * FIBER_ROUNDS);
	EXPECT_GT(restarts, 0);
	sound_heap(fiber_region);
}

/* Gives up at the ninth attempt. */
static int audit(struct txm_tx *tx)
{
	uint64_t sum = 0, word, offset;
	int err = txm_attempt(tx) > 8 ? -EBUSY : 0;

	put(tx, X, 1);
	for (offset = Y; !err && offset < LEDGER_SIZE; offset += sizeof(word)) {
		err = txm_fetch64(tx, word_at(txm_region_of(tx), offset), &word);
		sum += word;
	}
	REQUIRE(err || !sum);
	return err;
}

TEST(a_long_one_sees_true_states_and_gets_through_writers)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.root_size = LEDGER_SIZE));
	const pid_t writer = spawn(ledger_writer, region);
	unsigned int i, attempts, most = 0;
	int err;

	for (i = 0; i < 20 || most == 1; i++) {
		struct txm_tx *tx;

		until_commits(region, stats_of(region).commits + 10);
		tx = begin(region);
		do {
			attempts = txm_attempt(tx);
			err = txm_finish(tx, audit(tx));
		} while (err == -ERESTART);
		ASSERT_EQ(err, 0);
		most = attempts > most ? attempts : most;
	}
	slay(writer);
	EXPECT_LE(most, 4);
}

static int read_quietly(void *region)
{
	struct txm_tx *tx;

	syscalls_forbid();
	tx = begin(region);
	get(tx, X);
	_exit(txm_commit(tx) ||
	      txm_map_get_now(region, made.map, "k", 1, NULL, 0, NULL) != -ENOENT);
}

TEST_F(tx, a_read_makes_no_system_call)
{
	ASSERT_EQ(txm_finish(self->tx, make_all(self->tx, NULL)), 0);
	EXPECT_EQ(reap(spawn(read_quietly, self->region)), 0);
}

static int put_now_and_fail(struct txm_tx *tx, void *other)
{
	REQUIRE(!txm_map_put_now(txm_region_of(tx), made.map, "k", 1, "w", 1));
	REQUIRE(txm_map_delete_now(other, made.map, "k", 1) == -EXDEV);
	return 1;
}

TEST_F(tx, a_one_call_form_is_a_transaction_or_part_of_the_body)
{
	struct txm_region *region = self->region;
	char value = 0;

	ASSERT_EQ(txm_map_open_now(region, "map", O_CREAT, &made.map), 0);
	EXPECT_EQ(txm_map_put_now(region, made.map, "k", 1, "v", 1), 0);
	EXPECT_EQ(txm_atomically(region, put_now_and_fail, anonymous_region(NULL)), 1);
	EXPECT_EQ(txm_map_get_now(region, made.map, "k", 1, &value, 1, NULL), 0);
	EXPECT_EQ(value, 'v');
	EXPECT_EQ(txm_map_delete_now(region, made.map, "k", 1), 0);
	EXPECT_EQ(txm_map_delete_now(region, made.map, "k", 1), -ENOENT);
	EXPECT_EQ(txm_map_delete_now(NULL, made.map, "k", 1), -EINVAL);

	ASSERT_EQ(txm_tree_open_now(region, "tree", O_CREAT, &made.tree), 0);
	EXPECT_EQ(txm_tree_put_now(region, made.tree, "k", 1, "t", 1), 0);
	EXPECT_EQ(txm_tree_get_now(region, made.tree, "k", 1, &value, 1, NULL), 0);
	EXPECT_EQ(value, 't');
	EXPECT_EQ(txm_tree_delete_now(region, made.tree, "k", 1), 0);
	EXPECT_EQ(txm_queue_open_now(region, "tree", 0, 0, &made.queue), -EPROTOTYPE);
}

TEST_HARNESS_MAIN
