// SPDX-License-Identifier: GPL-2.0
/* What the library's calls give in a region that is kept, sealed or replaced. */
// kernels: one
// engines: module embedded
#include <signal.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "support/bare.h"
#include "support/shapes.h"

REGION_FIXTURE(region, .size = 8 * PAGE, .max_size = MiB, .growth = TXM_GROWTH_AUTO);

static void seal(struct txm_region *region, uint32_t state)
{
	REQUIRE(!seal_as(region, state, 0));
}

static void require_everywhere(struct txm_region *region, txm_body_fn *body, int result)
{
	struct txm_job job = { body, AT(0) }, *done;
	struct txm_ring *ring;

	REQUIRE(txm_atomically(region, body, AT(0)) == result);
	REQUIRE(txm_run(region, TXM_OPTIONS(.label = "a"), body, AT(0)) == result);
	txm_batch(region, &job, 1);
	REQUIRE(job.result == result && !txm_ring_open(region, NULL, &ring));
	job.result = 1;
	REQUIRE((txm_ring_submit(ring, &job) ?:
		 txm_ring_reap(ring, &done, 1, 1) == 1 ? job.result : 1) == result);
	txm_ring_close(ring);
}

static uint64_t first_word_of_copy(struct txm_region *region)
{
	size_t size;
	void *copy;

	REQUIRE(!txm_copy(region, &copy, &size));
	return *(uint64_t *)copy;
}

static int allocate(struct txm_tx *tx, void *unused)
{
	return txm_alloc(tx, 16 * PAGE) ? 0 : -ENOMEM;
}

TEST_F(region, sealed_takes_reads_and_no_writes)
{
	poke(self->region, 0, 5);
	seal(self->region, TXMEM_STATUS_SEALED);
	require_everywhere(self->region, body_read, 0);
	require_everywhere(self->region, body_increment, -ESHUTDOWN);
	require_everywhere(self->region, allocate, -ESHUTDOWN);
	EXPECT_EQ(8 * PAGE, txm_size(self->region));
	EXPECT_EQ(5, first_word_of_copy(self->region));
	EXPECT_NE(NULL, strstr(txm_strerror(-ESHUTDOWN), "sealed"));
	seal(self->region, 0);
	require_everywhere(self->region, body_increment, 0);
	EXPECT_EQ(9, peek(self->region, 0));
}

TEST_F(region, replaced_takes_nothing)
{
	struct txm_region *reader = reopen_region(self->region, O_RDONLY);

	poke(self->region, 0, 5);
	seal(self->region, TXMEM_STATUS_REPLACED);
	require_everywhere(self->region, body_read, -EIDRM);
	require_everywhere(self->region, body_increment, -EIDRM);
	EXPECT_EQ(-EIDRM, txm_atomically(reader, body_read, AT(0)));
	EXPECT_EQ(5, first_word_of_copy(self->region));
	EXPECT_NE(NULL, strstr(txm_strerror(-EIDRM), "open it again"));
}

static int wait_in_vain(void *region)
{
	return -txm_run(region, TXM_OPTIONS(.deadline_ns = txm_deadline(SOON_MS)),
			body_take, AT(0));
}

TEST_F(region, waiters_learn_that_it_is_replaced)
{
	const pid_t sleeper = spawn(wait_in_vain, self->region);
	struct txm_options *options = TXM_OPTIONS();

	ASSERT_EQ(0, txm_waiter_open(self->region, &options->waiter));
	ASSERT_EQ(-EAGAIN, txm_run(self->region, options, body_take, AT(0)));
	until_watchers(self->region, 2);
	seal(self->region, TXMEM_STATUS_REPLACED);
	EXPECT_EQ(EIDRM, reap(sleeper));
	EXPECT_TRUE(bare_readable(txm_waiter_fd(options->waiter), SOON_MS));
	EXPECT_EQ(-EIDRM, txm_run(self->region, options, body_take, AT(0)));
}

static int replace_and_write(struct txm_tx *tx, void *unused)
{
	seal(txm_region_of(tx), TXMEM_STATUS_REPLACED);
	return body_increment(tx, AT(0));
}

TEST_F(region, so_does_a_transaction_under_way)
{
	EXPECT_EQ(-EIDRM, txm_atomically(self->region, replace_and_write, NULL));
	EXPECT_EQ(0, peek(self->region, 0));
}

static int seal_and_sleep(void *state)
{
	struct txm_region *region;

	REQUIRE(!txm_open("a", O_RDWR, NULL, &region));
	REQUIRE(!seal_as(region, (uintptr_t)state, TXMEM_SEAL_UNTIL_CLOSE));
	return raise(SIGSTOP);
}

static pid_t stopped_sealer(uint32_t state)
{
	const pid_t pid = spawn(seal_and_sleep, AT(state));

	REQUIRE(waitpid(pid, NULL, WUNTRACED) == pid);
	return pid;
}

static int seal_as_nobody(void *region)
{
	become_nobody();
	return -seal_as(region, TXMEM_STATUS_SEALED, 0);
}

TEST(a_passing_seal_goes_with_its_holder)
{
	struct txm_region *region, *reader;
	pid_t pid;

	fresh_mount(NULL);
	ASSERT_EQ(0, txm_open("a", O_RDWR | O_CREAT, NULL, &region));
	ASSERT_EQ(0, txm_open("a", O_RDONLY, NULL, &reader));
	EXPECT_EQ(EPERM, reap(spawn(seal_as_nobody, region)));
	pid = stopped_sealer(TXMEM_STATUS_SEALED);
	require_everywhere(region, body_increment, -ESHUTDOWN);
	EXPECT_EQ(-EBUSY, seal_as(region, 0, 0));
	slay(pid);
	require_everywhere(region, body_increment, 0);

	pid = stopped_sealer(TXMEM_STATUS_REPLACED);
	EXPECT_EQ(-EIDRM, txm_atomically(reader, body_read, AT(0)));
	slay(pid);
	EXPECT_EQ(0, txm_atomically(reader, body_read, AT(0)));
	require_everywhere(region, body_increment, 0);

	/* By now another region may have the name. */
	pid = stopped_sealer(TXMEM_STATUS_REPLACED);
	ASSERT_EQ(0, txm_unlink("a"));
	slay(pid);
	EXPECT_EQ(-EIDRM, txm_atomically(reader, body_read, AT(0)));
	require_everywhere(region, body_increment, -EIDRM);
	EXPECT_EQ(-EIDRM, seal_as(region, 0, 0));
}

TEST(kept_is_the_sticky_bit)
{
	struct txm_config config = *TXM_CONFIG(.flags = TXM_KEEP | TXM_WEAK, .mode = 0600);
	struct txm_config released = { offsetof(struct txm_config, history) };
	struct txm_region *region;
	struct stat st;

	fresh_mount(NULL);
	ASSERT_EQ(0, txm_open("a", O_RDWR | O_CREAT, &config, &region));
	ASSERT_EQ(0, stat(path_of("a"), &st));
	EXPECT_EQ(S_IFREG | S_ISVTX | 0600, st.st_mode);
	ASSERT_EQ(0, txm_get_config(region, &config) ?: txm_get_config(region, &released));
	EXPECT_EQ(TXM_KEEP | TXM_WEAK, config.flags);
	EXPECT_EQ(0600, config.mode);
	EXPECT_EQ(TXM_WEAK, released.flags);
	ASSERT_EQ(0, chmod(path_of("a"), 0600) ?: txm_get_config(region, &config));
	EXPECT_EQ(TXM_WEAK, config.flags);
}

TEST_HARNESS_MAIN
