// SPDX-License-Identifier: GPL-2.0
/* Batches. What they share with rings is tested on both. */
// engines: module embedded
#include "support/bare.h"
#include "support/seam.h"
#include "support/shapes.h"
#include "support/syscalls.h"

#define SIZE	(8 * PAGE)

/* Hands the jobs to the engine, or to the library, one way or the other. */
struct path {
	void (*raw)(struct txm_region *region, const struct txmem_job *jobs, uint32_t count,
		    const struct txmem_word *words, struct txmem_completion *completions);
	void (*library)(struct txm_region *region, struct txm_job *jobs, size_t count);
};

static void raw_batch(struct txm_region *region, const struct txmem_job *jobs, uint32_t count,
		      const struct txmem_word *words, struct txmem_completion *completions)
{
	struct txmem_batch_args args = {
		(uintptr_t)jobs, (uintptr_t)words, (uintptr_t)completions, count,
	};
	uint32_t i;

	for (i = 0; i < count; i++)
		args.nr_words += jobs[i].nr_reads + jobs[i].nr_writes;
	REQUIRE(raw_ioctl(bare_context(txm_fd(region)), TXMEM_IOC_BATCH, &args) == (int)count);
}

static void raw_ring(struct txm_region *region, const struct txmem_job *jobs, uint32_t count,
		     const struct txmem_word *words, struct txmem_completion *completions)
{
	struct bare_ring ring = bare_ring_open(txm_fd(region), TXMEM_MAX_JOBS, 2);
	uint32_t i;

	for (i = 0; i < count; words += jobs[i].nr_reads + jobs[i].nr_writes, i++)
		bare_ring_push(&ring, jobs[i], words);
	bare_ring_drain(&ring);
	for (i = 0; i < count; i++)
		completions[i] = bare_ring_slot(&ring, i)->completion;
}

static void library_batch(struct txm_region *region, struct txm_job *jobs, size_t count)
{
	REQUIRE(!txm_batch(region, jobs, count));
}

static void library_ring(struct txm_region *region, struct txm_job *jobs, size_t count)
{
	struct txm_job *done, *next = jobs, *end = jobs + count;
	struct txm_ring *ring;

	REQUIRE(!txm_ring_open(region, TXM_RING_CONFIG(.slots = 64), &ring));
	for (; jobs < end; jobs++) {
		while (next < end && !txm_ring_submit(ring, next))
			next++;
		REQUIRE(txm_ring_reap(ring, &done, 1, 1) == 1 && done == jobs);
	}
	txm_ring_close(ring);
}

FIXTURE_VARIANT(jobs) { struct path path; uint32_t units, dispatch; };
REGION_FIXTURE(jobs, .size = SIZE, .units = variant->units, .dispatch = variant->dispatch);
FIXTURE_VARIANT_ADD(jobs, batch_auto) { { raw_batch, library_batch }, 2, TXM_DISPATCH_AUTO };
FIXTURE_VARIANT_ADD(jobs, batch_workers) { { raw_batch, library_batch }, 8, TXM_DISPATCH_WORKERS };
FIXTURE_VARIANT_ADD(jobs, ring_auto) { { raw_ring, library_ring }, 2, TXM_DISPATCH_AUTO };
FIXTURE_VARIANT_ADD(jobs, ring_workers) { { raw_ring, library_ring }, 8, TXM_DISPATCH_WORKERS };
FIXTURE_VARIANT_ADD(jobs, batch_embedded) { { seam_batch, library_batch }, 1, TXM_DISPATCH_AUTO };
FIXTURE_VARIANT_ADD(jobs, ring_embedded) { { seam_ring, library_ring }, 1, TXM_DISPATCH_AUTO };
MODULE_VARIANT(jobs, batch_auto);
MODULE_VARIANT(jobs, batch_workers);
MODULE_VARIANT(jobs, ring_auto);
MODULE_VARIANT(jobs, ring_workers);
EMBEDDED_VARIANT(jobs, batch_embedded);
EMBEDDED_VARIANT(jobs, ring_embedded);

TEST_F(jobs, each_has_its_own_id_and_outcome)
{
	static struct txmem_completion completions[TXMEM_MAX_JOBS];
	static struct txmem_word words[2 * TXMEM_MAX_JOBS];
	static struct txmem_job jobs[TXMEM_MAX_JOBS];
	const uint32_t count = ROUNDS(TXMEM_MAX_JOBS, 700);
	uint64_t model[8] = {}, seed = 1, id = 0;
	bool passes[TXMEM_MAX_JOBS];
	uint32_t i;

	/* Each reads what earlier ones wrote, on any unit, and a third get it wrong. */
	for (i = 0; i < count; i++) {
		const uint64_t from = next_random(&seed) % 8, to = next_random(&seed) % 8;

		passes[i] = next_random(&seed) % 3;
		jobs[i] = (struct txmem_job){ 1, 1 };
		words[2 * i] = (struct txmem_word){ from * PAGE, model[from] + !passes[i] };
		words[2 * i + 1] = (struct txmem_word){ to * PAGE, i };
		if (passes[i])
			model[to] = i;
	}
	variant->path.raw(self->region, jobs, count, words, completions);
	for (i = 0; i < count; i++) {
		/* The embedded engine has IDs only for those that pass. */
		ASSERT_EQ(passes[i] || !is_embedded() ? ++id : 0, completions[i].id);
		ASSERT_EQ(passes[i] ? 0 : -EAGAIN, completions[i].status);
	}
	for (i = 0; i < 8; i++)
		EXPECT_EQ(model[i], peek(self->region, i * PAGE));
}

MODULE_ONLY(jobs, a_bad_or_gated_one_spoils_no_other);
TEST_F(jobs, a_bad_or_gated_one_spoils_no_other)
{
	const struct txmem_job jobs[] = {
		{ 0, 1 }, { 0, 1, .flags = 1 }, { 0, 1, .pad = 1 }, { 0, 2 }, { 1, 1 }, { 0, 1 },
		{ 0, 1 }, { 1, TXMEM_MAX_JOB_WORDS }, { 0, 1 },
	};
	const int wanted[] = { 0, EINVAL, EINVAL, EINVAL, ERANGE, EBUSY, 0, E2BIG, 0 };
	const struct txmem_word words[11 + TXMEM_MAX_JOB_WORDS] = {
		{ 8, 1 }, { 0, 1 }, { 0, 1 }, { 0, 1 }, { 4, 1 }, { SIZE, 0 }, { 0, 1 },
		{ PAGE, 1 }, { 16, 1 }, { 0, 0 }, { 0, 1 }, [10 + TXMEM_MAX_JOB_WORDS] = { 24, 1 },
	};
	struct txmem_completion completions[ARRAY_SIZE(jobs)];
	unsigned int i, id = 0;

	bare_contend(bare_context(txm_fd(self->region)), PAGE);
	variant->path.raw(self->region, jobs, ARRAY_SIZE(jobs), words, completions);
	for (i = 0; i < ARRAY_SIZE(jobs); i++) {
		EXPECT_EQ(-wanted[i], completions[i].status);
		EXPECT_EQ(wanted[i] ? 0 : ++id, completions[i].id);
	}
	EXPECT_EQ(0, memcmp(txm_root(self->region), (uint64_t[]){ 0, 1, 1, 1 }, 32));
	EXPECT_EQ(0, peek(self->region, PAGE));
}

static int increment_with_a_conflict(struct txm_tx *tx, void *offset)
{
	body_increment(tx, offset);
	if (txm_attempt(tx) == 1)
		poke(txm_region_of(tx), (uintptr_t)offset, 10);
	return 0;
}

TEST_F(jobs, only_the_failed_ones_run_again)
{
	static struct txm_job jobs[600];
	bool taken[2 * ARRAY_SIZE(jobs)] = { true };
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(jobs); i++)
		jobs[i] = (struct txm_job){ i % 50 ? body_increment : increment_with_a_conflict,
					    AT(i * 48) };
	variant->path.library(self->region, jobs, i);
	for (i = 0; i < ARRAY_SIZE(jobs); i++) {
		ASSERT_EQ(0, jobs[i].result);
		ASSERT_EQ(i % 50 ? 1 : 2, jobs[i].attempts);
		ASSERT_EQ(i % 50 ? 1 : 11, peek(self->region, i * 48));
		ASSERT_FALSE(taken[jobs[i].commit_id]);
		taken[jobs[i].commit_id] = true;
	}
}

static int write_too_much(struct txm_tx *tx, void *arg)
{
	uint64_t i;

	for (i = 0; i <= TXMEM_MAX_JOB_WORDS; i++)
		put(tx, PAGE + i * 8, 1);
	return 0;
}

static int give_up(struct txm_tx *tx, void *arg)
{
	put(tx, 8, 1);
	return 7;
}

static void count_action(void *count)
{
	++*(int *)count;
}

static int increment_with_action(struct txm_tx *tx, void *count)
{
	txm_on_commit(tx, count_action, count);
	return body_increment(tx, AT(0));
}

TEST_F(jobs, every_kind_of_body_gets_its_result)
{
	int actions = 0;
	struct txm_job jobs[] = {
		{ body_increment, AT(0) }, { give_up }, { body_increment, AT(0) },
		{ body_read, AT(0) }, { body_take, AT(8) }, { body_increment, AT(SIZE) }, { NULL },
		{ write_too_much }, { increment_with_action, &actions }, { body_increment, AT(0) },
	};
	const int wanted[] = { 0, 7, 0, 0, -EAGAIN, -EFAULT, -EINVAL, 0, 0, 0 };
	unsigned int i;

	variant->path.library(self->region, jobs, ARRAY_SIZE(jobs));
	for (i = 0; i < ARRAY_SIZE(jobs); i++)
		EXPECT_EQ(wanted[i], jobs[i].result);
	EXPECT_EQ(4, peek(self->region, 0));
	EXPECT_EQ(0, peek(self->region, 8));
	EXPECT_EQ(1, peek(self->region, PAGE + TXMEM_MAX_JOB_WORDS * 8));
	EXPECT_EQ(1, actions);
}

/* The module keeps its record of a job for the next one, which must inherit no outcome. */
MODULE_ONLY(jobs, a_gated_one_does_not_pass_for_an_earlier_one);
TEST_F(jobs, a_gated_one_does_not_pass_for_an_earlier_one)
{
	static struct txmem_word words[200];
	struct txmem_completion completions[ARRAY_SIZE(words)];
	struct txmem_job jobs[ARRAY_SIZE(words)];
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(jobs); i++) {
		jobs[i] = (struct txmem_job){ 0, 1 };
		words[i] = (struct txmem_word){ i < 100 ? 0 : PAGE, 1 };
	}
	bare_contend(bare_context(txm_fd(self->region)), PAGE);
	variant->path.raw(self->region, jobs, i, words, completions);
	for (i = 0; i < ARRAY_SIZE(jobs); i++)
		ASSERT_EQ(i < 100 ? 0 : -EBUSY, completions[i].status);
}

struct gated {
	const struct path *path;
	struct txm_region *region;
};

static int run_into_the_gate(void *arg)
{
	struct txm_job jobs[] = { { body_increment, AT(PAGE) }, { body_increment, AT(0) } };
	const struct gated *gated = arg;

	gated->path->library(gated->region, jobs, 2);
	return jobs[0].result || jobs[1].result || jobs[1].attempts != (is_embedded() ? 2 : 1);
}

TEST_F(jobs, a_gated_one_waits_after_the_others_have_committed)
{
	struct txm_party *holder = seam_contend(self->region, PAGE);
	pid_t pid;

	pid = spawn(run_into_the_gate, &(struct gated){ &variant->path, self->region });
	/* A claim holds up the others too. */
	if (is_embedded())
		until_asleep(pid);
	else
		await_count(word_at(self->region, 0), 1);
	sleep_us(5000);
	EXPECT_EQ(0, peek(self->region, PAGE));
	seam_end(self->region, holder);
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(1, peek(self->region, PAGE));
}

REGION_FIXTURE(batch, .size = SIZE);

static int batches_of_32(void *region)
{
	struct txm_job jobs[32];
	int i;

	for (i = 0; i < 32; i++)
		jobs[i] = (struct txm_job){ body_increment, AT(i * 1000 & ~7) };
	library_batch(region, jobs, 32);
	syscalls_start();
	for (i = 0; i < 10; i++)
		library_batch(region, jobs, 32);
	return 0;
}

TEST_F(batch, is_one_ioctl_at_most)
{
	const struct syscall_count count = syscalls_of(batches_of_32, self->region);

	EXPECT_EQ(is_embedded() ? 0 : 10, count.ioctls);
	EXPECT_EQ(0, count.others);
	EXPECT_EQ(11 * 32, stats_of(self->region).commits);
}

MODULE_ONLY(batch, with_too_few_words);
TEST_F(batch, with_too_few_words)
{
	const struct txmem_job jobs[] = { { 0, 1 }, { 0, 2 } };
	const struct txmem_word words[] = { { 0, 1 }, { 8, 1 }, { 16, 1 } };
	struct txmem_completion completions[2];
	const struct txmem_batch_args args = {
		(uintptr_t)jobs, (uintptr_t)words, (uintptr_t)completions, 2, 2,
	};

	ASSERT_EQ(2, raw_ioctl(bare_context(txm_fd(self->region)), TXMEM_IOC_BATCH, &args));
	EXPECT_EQ(0, completions[0].status);
	EXPECT_EQ(-EINVAL, completions[1].status);
	EXPECT_EQ(0, peek(self->region, 8));
}

TEST_F(batch, with_no_right_to_write_or_no_jobs)
{
	struct txm_job mixed[] = { { body_read, AT(0) }, { body_increment, AT(0) } };

	EXPECT_EQ(0, txm_batch(reopen_region(self->region, O_RDONLY), mixed, 2));
	EXPECT_EQ(0, mixed[0].result);
	EXPECT_EQ(-EBADF, mixed[1].result);
	EXPECT_EQ(0, txm_batch(self->region, NULL, 0));
	EXPECT_EQ(-EINVAL, txm_batch(self->region, NULL, 1));
}

TEST_HARNESS_MAIN
