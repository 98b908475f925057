// SPDX-License-Identifier: GPL-2.0
/* A daemon closes, renumbers and redirects fds. The library then touches no file of another's. */
// engines: module embedded
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>

#include "support/bare.h"
#include "support/shapes.h"

static bool hide_identity;

/* The library's calls come here. It can make the module pass for one that has no identities. */
int ioctl(int fd, unsigned long cmd, ...)
{
	va_list list;
	void *arg;
	int ret;

	va_start(list, cmd);
	arg = va_arg(list, void *);
	va_end(list);
	REQUIRE(!hide_identity || cmd != TXMEM_IOC_COOKIE);
	ret = syscall(SYS_ioctl, fd, cmd, arg);
	if (!ret && hide_identity && cmd == TXMEM_IOC_FEATURES)
		((struct txmem_features *)arg)->features &= ~TXMEM_FEATURE_IDENTITY;
	return ret;
}

static struct txm_region *new_region(void)
{
	return patient_region(TXM_CONFIG(.size = PAGE, .max_size = MiB));
}

FIXTURE(fds) { struct txm_region *region; int fd; };
FIXTURE_VARIANT(fds) { bool hide_identity; };
FIXTURE_VARIANT_ADD(fds, with_identity) { false };
MODULE_VARIANT(fds, without_identity);
FIXTURE_VARIANT_ADD(fds, without_identity) { true };

FIXTURE_SETUP(fds)
{
	hide_identity = variant->hide_identity;
	fresh_mount(NULL);
	closefrom(3);
	self->region = new_region();
	self->fd = txm_fd(self->region);
}

FIXTURE_TEARDOWN(fds) { }

static bool is_open(int fd)
{
	return fcntl(fd, F_GETFD) >= 0;
}

/* Puts a file that is never readable at @fd. */
static void overwrite(int fd)
{
	const int other = eventfd(0, 0);

	REQUIRE(dup2(other, fd) == fd && !close(other));
}

static int run_batch(struct txm_region *region)
{
	struct txm_job job = { body_increment, AT(0) };

	return txm_batch(region, &job, 1) ?: job.result;
}

/* Leaves an idle context of the module's, and returns its fd. */
static int pool_a_context(struct txm_region *region)
{
	const int fd = dup(0);

	REQUIRE(!close(fd) && !run_batch(region) && is_open(fd));
	return fd;
}

static int write_blindly(struct txm_tx *tx, void *unused)
{
	put(tx, 0, 1);
	return 0;
}

/* A commit needs no fd there, so the region goes on working. */
static void require_lost_embedded(struct txm_region *region)
{
	const uint64_t before = peek(region, 0);

	REQUIRE(!txm_atomically(region, body_increment, AT(0)) && !run_batch(region));
	REQUIRE(peek(region, 0) == before + 2);
	REQUIRE(txm_run(region, TXM_OPTIONS(.deadline_ns = txm_deadline(5)), body_take, AT(8)) ==
		-ETIMEDOUT);
	REQUIRE(txm_grow(region, MiB) == -EBADFD);
	REQUIRE(seal_as(region, TXMEM_STATUS_SEALED, 0) == -EBADFD);
	REQUIRE(txm_get_config(region, TXM_CONFIG()) == -EBADFD);
	REQUIRE(txm_link(region, "name") == -EBADFD);
	txm_close(region);
}

static void require_lost(struct txm_region *region)
{
	struct txm_waiter *waiter;
	struct txm_ring *ring;
	uint64_t id;

	if (is_embedded()) {
		require_lost_embedded(region);
		return;
	}
	/* First, since one that reads would conflict for ever in the wrong region. */
	REQUIRE(txm_atomically(region, write_blindly, NULL) == -EBADFD);
	REQUIRE(txm_atomically(region, body_increment, AT(0)) == -EBADFD);
	REQUIRE(txm_run(region, TXM_OPTIONS(.commit_id = &id), body_increment, AT(0)) == -EBADFD);
	REQUIRE(txm_atomically(region, body_take, AT(8)) == -EBADFD);
	REQUIRE(run_batch(region) == -EBADFD);
	REQUIRE(txm_grow(region, MiB) == -EBADFD);
	REQUIRE(txm_tune(region, TXM_CONFIG(.policy = TXM_POLICY_POLKA)) == -EBADFD);
	REQUIRE(txm_get_config(region, TXM_CONFIG()) == -EBADFD);
	REQUIRE(txm_link(region, "name") == -EBADFD);
	REQUIRE(txm_waiter_open(region, &waiter) == -EBADFD);
	REQUIRE(txm_ring_open(region, NULL, &ring) == -EBADFD);
	/* The mappings are all that a reader needs. */
	REQUIRE(!txm_atomically(region, body_read, AT(0)));
	txm_close(region);
}

static void require_untouched(struct txm_region *region, uint64_t commits)
{
	struct txm_config config = *TXM_CONFIG();

	REQUIRE(!txm_get_config(region, &config) && config.policy == TXM_POLICY_TAGS);
	REQUIRE(config.size == PAGE && access(path_of("name"), F_OK));
	REQUIRE(stats_of(region).issued == commits && peek(region, 0) == commits);
	REQUIRE(!txm_atomically(region, body_increment, AT(0)) && !run_batch(region));
}

MODULE_ONLY(fds, a_second_region_at_the_same_numbers_is_safe);
TEST_F(fds, a_second_region_at_the_same_numbers_is_safe)
{
	const int context = pool_a_context(self->region);
	struct txm_region *second;

	closefrom(3);
	second = new_region();
	ASSERT_EQ(self->fd, txm_fd(second));
	ASSERT_EQ(context, pool_a_context(second));
	require_lost(self->region);
	EXPECT_TRUE(is_open(context));
	require_untouched(second, 1);
}

TEST_F(fds, so_is_one_that_the_program_opened_there)
{
	struct txm_region *second;

	ASSERT_EQ(0, txm_link(new_region(), "second"));
	closefrom(3);
	ASSERT_EQ(self->fd, open(path_of("second"), O_RDWR));
	ASSERT_EQ(0, txm_open_fd(self->fd, &second));
	require_lost(self->region);
	EXPECT_TRUE(is_open(self->fd));
	require_untouched(second, 0);
}

MODULE_ONLY(global, and_one_that_dup2_put_there);
TEST(and_one_that_dup2_put_there)
{
	struct txm_region *first, *second;
	int fd, context;

	fresh_mount(NULL);
	first = new_region();
	second = new_region();
	fd = txm_fd(first);
	context = pool_a_context(first);
	ASSERT_EQ(fd, dup2(txm_fd(second), fd));
	ASSERT_EQ(context, dup2(bare_context(fd), context));
	require_lost(first);
	EXPECT_TRUE(is_open(fd) && is_open(context));
	require_untouched(second, 0);
}

TEST_F(fds, a_closed_fd_or_any_other_file_is_ebadfd)
{
	struct txm_region *second = new_region();

	close(txm_fd(second));
	require_lost(second);
	overwrite(self->fd);
	require_lost(self->region);
	EXPECT_TRUE(is_open(self->fd));
}

TEST_F(fds, the_programs_own_fd_of_the_region_stays_open)
{
	ASSERT_EQ(0, txm_link(self->region, "same"));
	closefrom(3);
	ASSERT_EQ(self->fd, open(path_of("same"), O_RDWR));
	txm_close(self->region);
	EXPECT_TRUE(is_open(self->fd));
}

TEST_F(fds, none_lands_on_a_standard_stream)
{
	const int out = dup(1), err = dup(2);
	struct txm_region *region, *copy = NULL;
	struct txm_waiter *waiter;
	struct txm_ring *ring;
	bool failed;

	close_range(0, 2, 0);
	region = new_region();
	failed = txm_open_fd(txm_fd(region), &copy) || txm_waiter_open(region, &waiter) ||
		 txm_ring_open(region, NULL, &ring) || run_batch(region) ||
		 is_open(0) || is_open(1) || is_open(2);
	dup2(out, 1);
	dup2(err, 2);
	ASSERT_FALSE(failed);
	EXPECT_EQ(0, txm_atomically(copy, body_increment, AT(0)));
	EXPECT_EQ(2, peek(region, 0));
}

static int overwrite_in_body(struct txm_tx *tx, void *fd)
{
	if (txm_attempt(tx) == 1)
		overwrite(*(int *)fd);
	return body_increment(tx, AT(0));
}

MODULE_ONLY(fds, a_lost_context_is_replaced);
TEST_F(fds, a_lost_context_is_replaced)
{
	int fds[4], i;

	fds[0] = pool_a_context(self->region);
	overwrite(fds[0]);
	fds[1] = pool_a_context(self->region);
	overwrite(fds[1]);

	/* By one that is about to contend, and by a contender that is about to commit. */
	ASSERT_EQ(0, txm_tune(self->region, TXM_CONFIG(.visible_after = TXM_VISIBLE_AT_ONCE)));
	fds[2] = fds[1] + 1;
	EXPECT_EQ(0, txm_atomically(self->region, overwrite_in_body, &fds[2]));
	EXPECT_EQ(1, stats_of(self->region).attempts);
	EXPECT_EQ(0, stats_of(self->region).contexts);

	fds[3] = pool_a_context(self->region);
	overwrite(fds[3]);
	EXPECT_EQ(-ETIMEDOUT, txm_run(self->region, TXM_OPTIONS(.deadline_ns = txm_deadline(200)),
				      body_take, AT(8)));
	EXPECT_EQ(4, peek(self->region, 0));
	txm_close(self->region);
	for (i = 0; i < 4; i++)
		EXPECT_TRUE(is_open(fds[i]));
}

static void *take(void *region)
{
	REQUIRE(!txm_atomically(region, body_take, AT(8)));
	return NULL;
}

static void do_nothing(int signal)
{
}

MODULE_ONLY(fds, a_sleeper_gets_over_the_loss_of_its_context);
TEST_F(fds, a_sleeper_gets_over_the_loss_of_its_context)
{
	const int context = pool_a_context(self->region);
	pthread_t sleeper;
	int tries;

	signal(SIGUSR1, do_nothing);
	ASSERT_EQ(0, pthread_create(&sleeper, NULL, take, self->region));
	until_watchers(self->region, 1);
	overwrite(context);
	poke(self->region, 8, 1);
	/* A signal spares the test the wait for its next look, if it finds it asleep already. */
	for (tries = 0; pthread_tryjoin_np(sleeper, NULL); tries++) {
		ASSERT_GT(1000, tries)
			TH_LOG("it sleeps on");
		pthread_kill(sleeper, SIGUSR1);
		usleep(10000);
	}
	EXPECT_EQ(0, peek(self->region, 8));
	EXPECT_TRUE(is_open(context));
}

TEST_F(fds, a_lost_waiter_or_ring_says_so)
{
	struct txm_job job = { body_increment, AT(0) }, *done;
	struct txm_waiter *waiter;
	struct txm_ring *ring;
	int waiter_fd, ring_fd;

	ASSERT_EQ(0, txm_waiter_open(self->region, &waiter));
	ASSERT_EQ(0, txm_ring_open(self->region, NULL, &ring));
	waiter_fd = txm_waiter_fd(waiter);
	ring_fd = txm_ring_fd(ring);
	if (is_embedded()) {
		overwrite(waiter_fd);
		overwrite(ring_fd);
	} else {
		ASSERT_EQ(waiter_fd, dup2(bare_context(self->fd), waiter_fd));
		ASSERT_EQ(ring_fd, dup2(bare_ring_open(self->fd, 2, 2).fd, ring_fd));
	}

	EXPECT_EQ(-EBADFD, txm_run(self->region, TXM_OPTIONS(.waiter = waiter), body_take, AT(8)));
	EXPECT_EQ(0, stats_of(self->region).watchers);
	ASSERT_EQ(0, txm_ring_submit(ring, &job));
	EXPECT_EQ(-EBADFD, txm_ring_reap(ring, &done, 1, 1));
	txm_waiter_close(waiter);
	txm_ring_close(ring);
	EXPECT_TRUE(is_open(waiter_fd) && is_open(ring_fd));
}

static int has_open(void *fd)
{
	return is_open(*(int *)fd);
}

MODULE_ONLY(fds, a_child_closes_only_contexts);
TEST_F(fds, a_child_closes_only_contexts)
{
	int context = pool_a_context(self->region);

	EXPECT_EQ(false, reap(spawn(has_open, &context)));
	overwrite(context);
	EXPECT_EQ(true, reap(spawn(has_open, &context)));
}

TEST_HARNESS_MAIN
