// SPDX-License-Identifier: GPL-2.0
/* Seals: what they refuse, who may set them, and how long they last. */
#include <signal.h>
#include <sys/mman.h>

#include "support/actor.h"
#include "support/bare.h"
#include "support/shapes.h"

#define SEALED		TXMEM_STATUS_SEALED
#define REPLACED	TXMEM_STATUS_REPLACED
#define UNTIL_CLOSE	TXMEM_SEAL_UNTIL_CLOSE
#define LONG_LOG	20000

SHAPED_FIXTURE(seal, .size = 64 * PAGE);
BOTH_DISPATCH_MODES(seal);

static int seal(struct txm_region *region, uint32_t state, uint32_t flags)
{
	return raw_ioctl(txm_fd(region), TXMEM_IOC_SEAL, &(struct txmem_seal_args){ state, flags });
}

static int write_word(int fd)
{
	return raw_commit(fd, NULL, 0, &(struct txmem_word){ 0, 1 }, 1, NULL);
}

static void expect_state(struct __test_metadata *_metadata, struct txm_region *region,
			 uint32_t state, int error)
{
	static const struct txmem_word words[LONG_LOG] = {}, read = { 8 };
	const int fd = txm_fd(region), context = bare_context(fd);
	const struct txmem_status *status = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd,
						 TXMEM_MMAP_STATUS);
	const struct txmem_job job = { .nr_writes = 1 };
	struct txmem_completion completion;
	struct bare_ring ring = bare_ring_open(fd, 4, 4);
	const uint64_t commits = stats_of(region).commits;

	EXPECT_EQ(state, status->flags);
	EXPECT_EQ(error, write_word(fd));
	EXPECT_EQ(error, write_word(context));
	EXPECT_EQ(error, raw_commit(fd, NULL, 0, words, LONG_LOG, NULL));
	EXPECT_EQ(error, raw_ioctl(fd, TXMEM_IOC_COMMIT, &(struct txmem_commit_args){
		.writes = (uintptr_t)words, .nr_writes = 1, .flags = TXMEM_COMMIT_NOWAIT }));
	EXPECT_EQ(1, raw_ioctl(context, TXMEM_IOC_BATCH, &(struct txmem_batch_args){
		(uintptr_t)&job, (uintptr_t)words, (uintptr_t)&completion, 1, 1 }));
	EXPECT_EQ(error, completion.status);
	bare_ring_push(&ring, job, words);
	bare_ring_drain(&ring);
	EXPECT_EQ(error, bare_ring_slot(&ring, 0)->completion.status);
	EXPECT_EQ(commits + (error ? 0 : 6), stats_of(region).commits);
	EXPECT_EQ(0, raw_commit(fd, &read, 1, NULL, 0, NULL));
}

TEST_F(seal, refuses_every_way_to_write)
{
	ASSERT_EQ(0, seal(self->region, SEALED, 0));
	expect_state(_metadata, self->region, SEALED, -ESHUTDOWN);
	ASSERT_EQ(0, seal(self->region, 0, 0));
	expect_state(_metadata, self->region, 0, 0);

	ASSERT_EQ(0, seal(self->region, REPLACED, 0));
	EXPECT_EQ(-EIDRM, seal(self->region, 0, 0));
	EXPECT_EQ(-EIDRM, seal(self->region, SEALED, 0));
	EXPECT_EQ(0, seal(self->region, REPLACED, UNTIL_CLOSE));
	expect_state(_metadata, self->region, REPLACED, -EIDRM);
}

/* Counts in all of a long log's words, which take many steps to write. */
static int long_writer(void *region)
{
	static struct txmem_word words[LONG_LOG];
	uint64_t count = 0, i;

	for (;;) {
		for (count++, i = 0; i < LONG_LOG; i++)
			words[i] = (struct txmem_word){ i * 8, count };
		while (raw_commit(txm_fd(region), NULL, 0, words, LONG_LOG, NULL))
			sleep_us(100);
	}
	return 0;
}

TEST_F(seal, returns_after_the_last_commit)
{
	const pid_t writers[] = { spawn(long_writer, self->region),
				  spawn(long_writer, self->region) };
	struct txmem_stats stats = {};
	int round;

	for (round = 0; round < 10; round++) {
		until_commits(self->region, stats.commits + 2);
		ASSERT_EQ(0, seal(self->region, SEALED, 0));
		stats = stats_of(self->region);
		ASSERT_EQ(stats.issued, stats.retired);
		sleep_us(10000);
		ASSERT_EQ(stats.issued, stats_of(self->region).issued);
		ASSERT_EQ(0, seal(self->region, 0, 0));
	}
	slay(writers[0]);
	slay(writers[1]);
}

static int refused_writer(void *region)
{
	return write_word(txm_fd(region)) != -ESHUTDOWN;
}

TEST_F(seal, stops_a_commit_that_waits_at_the_gate)
{
	const int context = bare_context(txm_fd(self->region));
	pid_t writer;

	bare_contend(context, 0);
	writer = spawn(refused_writer, self->region);
	until_waits(self->region, 1);
	ASSERT_EQ(0, seal(self->region, SEALED, 0));
	ASSERT_EQ(0, raw_ioctl(context, TXMEM_IOC_END, &(struct txmem_attempt_args){}));
	EXPECT_EQ(0, reap(writer));
	EXPECT_EQ(0, peek(self->region, 0));
}

TEST_F(seal, a_replacement_wakes_all_watchers)
{
	const struct txmem_turn turn = {};
	const struct txmem_watch_args watches[] = {
		{ .reads = (uintptr_t)&turn.read, .nr_reads = 1 },
		{ .turns = (uintptr_t)&turn, .nr_turns = 1 },
	};
	int contexts[6];
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(contexts); i++) {
		contexts[i] = bare_context(txm_fd(self->region));
		ASSERT_EQ(0, raw_ioctl(contexts[i], TXMEM_IOC_WATCH, &watches[i % 2]));
	}
	ASSERT_EQ(0, seal(self->region, SEALED, 0));
	EXPECT_FALSE(bare_readable(contexts[0], 20));
	ASSERT_EQ(0, seal(self->region, REPLACED, 0));
	for (i = 0; i < ARRAY_SIZE(contexts); i++)
		ASSERT_TRUE(bare_readable(contexts[i], SOON_MS));
	EXPECT_EQ(-EIDRM, raw_ioctl(contexts[0], TXMEM_IOC_WATCH, &watches[0]));
}

static int seal_as_nobody(void *region)
{
	become_nobody();
	return -seal(region, SEALED, 0);
}

TEST(only_the_owner_seals_and_only_with_good_arguments)
{
	struct txm_region *region = anonymous_region(NULL);

	EXPECT_EQ(EPERM, reap(spawn(seal_as_nobody, region)));
	EXPECT_EQ(-EBADF, seal(reopen_region(region, O_RDONLY), SEALED, 0));
	EXPECT_EQ(-EINVAL, seal(region, SEALED | REPLACED, 0));
	EXPECT_EQ(-EINVAL, seal(region, TXMEM_STATUS_VISIBLE, 0));
	EXPECT_EQ(-EINVAL, seal(region, SEALED, 2 * UNTIL_CLOSE));
	EXPECT_EQ(-EINVAL, seal(region, 0, UNTIL_CLOSE));
	EXPECT_EQ(0, write_word(txm_fd(region)));
	ASSERT_EQ(0, fchown(txm_fd(region), 65534, -1));
	EXPECT_EQ(0, reap(spawn(seal_as_nobody, region)));
}

/* Returns a commit's result once a holder of @state has gone, perhaps after taking the name. */
static int after_a_holder(struct txm_region *region, uint32_t state, bool unlinks)
{
	struct txm_region *holder = reopen_region(region, O_RDWR);

	REQUIRE(!seal(holder, state, UNTIL_CLOSE));
	REQUIRE(write_word(txm_fd(region)) == (state == SEALED ? -ESHUTDOWN : -EIDRM));
	REQUIRE(seal(region, 0, 0) == -EBUSY);
	REQUIRE(!unlinks || !txm_unlink("sealed"));
	txm_close(holder);
	return write_word(txm_fd(region));
}

TEST(a_seal_goes_with_its_holder_unless_the_name_was_taken)
{
	struct txm_region *region;

	bare_mount("");
	ASSERT_EQ(0, txm_open("sealed", O_RDWR | O_CREAT, NULL, &region));
	EXPECT_EQ(0, after_a_holder(region, REPLACED, false));
	EXPECT_EQ(0, after_a_holder(region, SEALED, true));

	ASSERT_EQ(0, txm_open("sealed", O_RDWR | O_CREAT, NULL, &region));
	ASSERT_EQ(0, seal(region, SEALED, 0));
	EXPECT_EQ(-ESHUTDOWN, after_a_holder(region, REPLACED, false));
	EXPECT_EQ(-EIDRM, after_a_holder(region, REPLACED, true));
	EXPECT_EQ(-EIDRM, seal(region, 0, 0));
}

TEST_HARNESS_MAIN
