// SPDX-License-Identifier: GPL-2.0
/*
 * The errno of every bad ioctl. Each case spoils one field of arguments that are
 * then shown to be good, and runs again under a hail of signals.
 */
#include <sys/resource.h>
#include <sys/stat.h>

#include "module/spoil.h"

TEST_F(uapi, create)
{
	struct txmem_config good = { .size = SIZE - 1, .root_size = 8 };
	struct txmem_config config;
	const int fd = self->fresh;

	SPOIL(EINVAL, fd, CREATE, size, 0);
	SPOIL(EFBIG, fd, CREATE, size, TXMEM_MAX_SIZE + 1);
	SPOIL(EFBIG, fd, CREATE, size, UINT64_MAX);
	SPOIL(ENOSPC, fd, CREATE, size, TXMEM_MAX_SIZE);
	SPOIL(EINVAL, fd, CREATE, max_size, PAGE);
	SPOIL(EFBIG, fd, CREATE, max_size, UINT64_MAX);
	SPOIL(EINVAL, fd, CREATE, root_size, SIZE + 1);
	SPOIL(EINVAL, fd, CREATE, base, PAGE + 8);
	SPOIL(EINVAL, fd, CREATE, units, TXMEM_MAX_UNITS + 1);
	SPOIL(EINVAL, fd, CREATE, stripe, PAGE / 2);
	SPOIL(EINVAL, fd, CREATE, stripe, 3 * PAGE);
	SPOIL(EINVAL, fd, CREATE, flags, 2);
	SPOIL(EINVAL, fd, CREATE, pad, 1);
	SPOIL(EINVAL, fd, CREATE, history, TXMEM_MAX_HISTORY + 1);
	SPOIL(EINVAL, fd, CREATE, history, TXMEM_HISTORY_NONE - 1);
	EXPECT_EQ(-EBADF, CALL(self->read_only, CREATE, &good));
	EXPECT_EQ(-ENODATA, CALL(fd, CONFIG, &config));

	ASSERT_EQ(0, CALL(fd, CREATE, &good));
	EXPECT_EQ(-EEXIST, CALL(fd, CREATE, &good));
	ASSERT_EQ(0, CALL(fd, CONFIG, &config));
	EXPECT_EQ(SIZE, config.size);
	EXPECT_EQ(SIZE, config.max_size);
	EXPECT_EQ(8, config.root_size);
	EXPECT_EQ(8 * PAGE, config.stripe);
}

TEST_F(uapi, tune_and_grow)
{
	struct txmem_tuning good = { .policy = TXMEM_POLICY_POLKA, .visible_after = 3 };
	const int fd = self->fd;

	SPOIL(EINVAL, fd, TUNE, policy, TXMEM_POLICY_BACKOFF + 1);
	SPOIL(EINVAL, fd, TUNE, dispatch, TXMEM_DISPATCH_WORKERS + 1);
	SPOIL(EINVAL, fd, TUNE, lease_us, TXMEM_MIN_LEASE_US - 1);
	SPOIL(EINVAL, fd, TUNE, lease_us, TXMEM_MAX_LEASE_US + 1);
	SPOIL(EINVAL, fd, TUNE, turnaround_us, TXMEM_MIN_LEASE_US - 1);
	SPOIL(EINVAL, fd, TUNE, turnaround_us, TXMEM_MAX_TURNAROUND_US + 1);
	SPOIL(EINVAL, fd, TUNE, readers, TXMEM_READERS_CONTEND + 1);
	SPOIL(EINVAL, fd, TUNE, growth, TXMEM_GROWTH_AUTO + 1);
	SPOIL(EINVAL, fd, TUNE, pad, 1);
	EXPECT_EQ(-EBADF, CALL(self->read_only, TUNE, &good));
	ASSERT_EQ(0, CALL(fd, TUNE, &good));
	EXPECT_EQ(TXMEM_POLICY_POLKA, state_of(self->region).config.policy);
	EXPECT_EQ(TXMEM_MAX_LEASE_US, state_of(self->region).config.lease_us);

	EXPECT_EQ(-EFBIG, CALL(fd, GROW, &(uint64_t){ MAX_SIZE + 1 }));
	EXPECT_EQ(-EFBIG, CALL(fd, GROW, &(uint64_t){ UINT64_MAX }));
	EXPECT_EQ(-EBADF, CALL(self->read_only, GROW, &(uint64_t){ MAX_SIZE }));
	EXPECT_EQ(0, CALL(fd, GROW, &(uint64_t){ MAX_SIZE }));
	EXPECT_EQ(MAX_SIZE, txm_size(self->region));
}

struct bad_word {
	int error;
	uint64_t offset;
};

#define BAD_WORDS {							\
	{ EINVAL, 4 }, { EINVAL, TXMEM_SKIP(0xff) }, { ERANGE, SIZE },	\
	{ ERANGE, SIZE | TXMEM_SKIP(1) }, { ERANGE, TXMEM_OFFSET_MASK - 7 },	\
}

/* Short logs and long ones are copied in by different code. */
TEST_F(uapi, commit)
{
	static struct txmem_word reads[5000], writes[5000];
	const uint32_t lengths[] = { 2, ARRAY_SIZE(reads) };
	const struct bad_word words[] = BAD_WORDS;
	const int fds[] = { self->fd, self->context };
	struct txmem_result result;
	unsigned int n, i;

	for (n = 0; n < 4; n++) {
		const uint32_t last = lengths[n / 2] - 1;
		struct txmem_commit_args good = {
			POINTER(reads), POINTER(writes), last + 1, last + 1,
			.result = POINTER(&result),
		};
		const int fd = fds[n % 2];

		for (i = 0; i <= last; i++)
			writes[i] = (struct txmem_word){ PAGE, n + 1 };
		SPOIL(EFAULT, fd, COMMIT, reads, 0);
		SPOIL(EFAULT, fd, COMMIT, reads, KERNEL_POINTER);
		SPOIL(EFAULT, fd, COMMIT, writes, BAD_POINTER);
		SPOIL(EFAULT, fd, COMMIT, writes, UINT64_MAX - 15);
		SPOIL(EFAULT, fd, COMMIT, result, BAD_POINTER);
		SPOIL(EFAULT, fd, COMMIT, result, POINTER(txm_root(self->region)));
		SPOIL(E2BIG, fd, COMMIT, nr_reads, TXMEM_MAX_WORDS + 1);
		SPOIL(E2BIG, fd, COMMIT, nr_writes, TXMEM_MAX_WORDS + 1);
		SPOIL(E2BIG, fd, COMMIT, nr_writes, UINT32_MAX);
		SPOIL(EINVAL, fd, COMMIT, flags, 2 * TXMEM_COMMIT_TIMED);
		SPOIL(EINVAL, fd, COMMIT, pad, 1);
		SPOIL(EINVAL, fd, COMMIT, who.priority, TXMEM_MAX_PRIORITY + 1);
		SPOIL(EINVAL, fd, COMMIT, who.priority, TXMEM_MIN_PRIORITY - 1);
		for (i = 0; i < 2 * ARRAY_SIZE(words); i++) {
			struct txmem_word *word = i % 2 ? &reads[0] : &writes[last], old = *word;

			word->offset = words[i / 2].offset;
			EXPECT_EQ(-words[i / 2].error, CALL(fd, COMMIT, &good));
			*word = old;
		}
		EXPECT_EQ(-EBADF, CALL(self->read_only, COMMIT, &good));
		EXPECT_EQ(-EBADF, CALL(self->reader_context, COMMIT, &good));

		ASSERT_EQ(0, CALL(fd, COMMIT, &good));
		EXPECT_EQ(n + 1, result.id);
		EXPECT_EQ(n + 1, peek(self->region, PAGE));
	}
}

TEST_F(uapi, a_call_that_names_another_region)
{
	const struct txmem_word write = { 0, 1 };
	struct txmem_commit_args commit = { .writes = POINTER(&write), .nr_writes = 1 };
	struct stat mine, other;

	ASSERT_EQ(0, fstat(self->fd, &mine));
	ASSERT_EQ(0, fstat(self->fresh, &other));
	commit.region = other.st_ino;
	EXPECT_EQ(-EBADFD, CALL(self->fd, COMMIT, &commit));
	EXPECT_EQ(-EBADFD, CALL(self->context, COMMIT, &commit));
	EXPECT_EQ(-EBADFD, CALL(self->read_only, COMMIT, &commit));
	EXPECT_EQ(-EBADFD,
		  CALL(self->fd, VALIDATE, &(struct txmem_commit_args){ .region = other.st_ino }));
	EXPECT_EQ(-EBADFD,
		  CALL(self->context, BATCH, &(struct txmem_batch_args){ .region = other.st_ino }));
	commit.region = mine.st_ino;
	EXPECT_EQ(0, CALL(self->fd, COMMIT, &commit));
	EXPECT_EQ(0, CALL(self->context, COMMIT, &commit));
	EXPECT_EQ(0,
		  CALL(self->context, BATCH, &(struct txmem_batch_args){ .region = mine.st_ino }));
}

TEST_F(uapi, cookies_differ_between_files)
{
	const int fds[] = { self->context, self->reader_context, self->ring.fd };
	uint64_t cookies[ARRAY_SIZE(fds)], again;
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(fds); i++) {
		ASSERT_EQ(0, CALL(fds[i], COOKIE, &cookies[i]));
		ASSERT_EQ(0, CALL(dup(fds[i]), COOKIE, &again));
		EXPECT_EQ(cookies[i], again);
		EXPECT_GT(cookies[i], i ? cookies[i - 1] : 0);
	}
}

TEST_F(uapi, validate_and_await)
{
	static struct txmem_word reads[TXMEM_MAX_READER_WORDS + 1];
	struct txmem_commit_args good = { POINTER(reads), POINTER(reads), .nr_reads = 1 };
	const int fd = self->read_only;

	SPOIL(EINVAL, fd, VALIDATE, nr_writes, 1);
	SPOIL(EINVAL, self->fd, VALIDATE, nr_writes, 1);
	SPOIL(EINVAL, fd, VALIDATE, flags, 2 * TXMEM_COMMIT_TIMED);
	SPOIL(EINVAL, fd, VALIDATE, pad, 1);
	SPOIL(EFAULT, fd, VALIDATE, reads, BAD_POINTER);
	SPOIL(E2BIG, fd, VALIDATE, nr_reads, TXMEM_MAX_WORDS + 1);
	SPOIL(EPERM, fd, VALIDATE, nr_reads, ARRAY_SIZE(reads));
	SPOIL(0, self->fd, VALIDATE, nr_reads, ARRAY_SIZE(reads));
	EXPECT_EQ(0, CALL(fd, VALIDATE, &good));
	poke(self->region, 0, 1);
	EXPECT_EQ(-EAGAIN, raw_ioctl(fd, TXMEM_IOC_VALIDATE, &good));
	EXPECT_EQ(3, stats_of(self->region).validations);

	EXPECT_EQ(-ERANGE, CALL(fd, AWAIT, &(uint64_t){ 5 }));
	EXPECT_EQ(0, CALL(fd, AWAIT, &(uint64_t){ 4 }));
}

TEST_F(uapi, abort)
{
	struct txmem_abort_args good = { SIZE - 8, .flags = TXMEM_ABORT_LAPPED };
	const int fd = self->read_only;

	SPOIL(ERANGE, fd, ABORT, conflict, SIZE);
	SPOIL(EINVAL, fd, ABORT, who.priority, TXMEM_MAX_PRIORITY + 1);
	SPOIL(EINVAL, fd, ABORT, flags, 2 * TXMEM_ABORT_LAPPED);
	SPOIL(EINVAL, fd, ABORT, pad, 1);
	SPOIL(0, fd, ABORT, flags, 0);
	EXPECT_EQ(0, stats_of(self->region).laps);
	EXPECT_EQ(0, CALL(fd, ABORT, &good));
	EXPECT_EQ(2, stats_of(self->region).read_aborts);
	EXPECT_EQ(1, stats_of(self->region).laps);
}

TEST_F(uapi, begin_and_end)
{
	struct txmem_attempt_args good = {};
	const struct txmem_commit_args urgent = { .who.priority = 1 };
	const int fd = self->context;

	SPOIL(EINVAL, fd, BEGIN, flags, 2 * TXMEM_BEGIN_TIMED);
	SPOIL(EINVAL, fd, BEGIN, pad, 1);
	SPOIL(EINVAL, fd, BEGIN, who.priority, TXMEM_MAX_PRIORITY + 1);
	EXPECT_EQ(-EPERM, CALL(self->reader_context, BEGIN, &good));
	ASSERT_EQ(0, CALL(fd, BEGIN, &good));
	SPOIL(EINVAL, fd, END, flags, TXMEM_BEGIN_TIMED);
	SPOIL(EINVAL, fd, END, pad, 1);
	EXPECT_EQ(1, stats_of(self->region).contenders);
	ASSERT_EQ(0, CALL(fd, END, &good));
	EXPECT_EQ(0, stats_of(self->region).contenders);

	ASSERT_EQ(0, setrlimit(RLIMIT_NICE, &(struct rlimit){}));
	become_nobody();
	SPOIL(EPERM, fd, BEGIN, who.priority, 1);
	EXPECT_EQ(-EPERM, CALL(fd, COMMIT, &urgent));
}

static int poke_through(void *fd)
{
	hail_signals(0);
	return -raw_commit(*(int *)fd, NULL, 0, &(struct txmem_word){ 0, 1 }, 1, NULL);
}

TEST_F(uapi, at_a_closed_gate)
{
	const struct txmem_word write = { 0, 2 };
	struct txmem_commit_args args = { .writes = POINTER(&write), .nr_writes = 1 };
	int waiting = bare_context(self->fd);
	uint64_t waits;
	pid_t pid;

	bare_contend(self->context, 0);
	args.flags = TXMEM_COMMIT_NOWAIT;
	EXPECT_EQ(-EBUSY, raw_ioctl(self->fd, TXMEM_IOC_COMMIT, &args));
	args.flags = 0;
	hail_signals(5000);
	EXPECT_EQ(-EINTR, raw_ioctl(self->fd, TXMEM_IOC_COMMIT, &args));
	EXPECT_EQ(0, stats_of(self->region).issued);

	waits = stats_of(self->region).waits;
	pid = spawn(poke_through, &waiting);
	while (stats_of(self->region).waits == waits)
		sleep_us(200);
	EXPECT_EQ(-EALREADY, raw_ioctl(waiting, TXMEM_IOC_AWAIT, &(uint64_t){ 0 }));
	ASSERT_EQ(0, CALL(self->context, END, &(struct txmem_attempt_args){}));
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(1, peek(self->region, 0));
}

TEST_F(uapi, watch)
{
	struct txmem_word reads[2] = {};
	struct txmem_watch_args good = { POINTER(reads), 2 };
	const struct bad_word words[] = BAD_WORDS;
	const int fd = self->reader_context;
	unsigned int i;

	/* A refused watch leaves this one in place. */
	ASSERT_EQ(0, CALL(fd, WATCH, &good));
	SPOIL(EFAULT, fd, WATCH, reads, BAD_POINTER);
	SPOIL(E2BIG, fd, WATCH, nr_reads, TXMEM_MAX_WORDS + 1);
	SPOIL(EINVAL, fd, WATCH, flags, 1);
	for (i = 0; i < ARRAY_SIZE(words); i++) {
		reads[1].offset = words[i].offset;
		EXPECT_EQ(-words[i].error, CALL(fd, WATCH, &good));
	}
	EXPECT_EQ(1, stats_of(self->region).watchers);
	SPOIL(0, fd, WATCH, nr_reads, 0);
	EXPECT_EQ(0, stats_of(self->region).watchers);
}

TEST_F(uapi, watch_with_turns)
{
	struct txmem_turn turns[TXMEM_MAX_TURNS + 1] = {}, *last = &turns[TXMEM_MAX_TURNS - 1];
	struct txmem_watch_args good = { .turns = POINTER(turns), .nr_turns = TXMEM_MAX_TURNS };
	const struct { int error; struct txmem_turn turn; } bad_turns[] = {
		{ EINVAL, { .read.offset = 4 } },
		{ ERANGE, { .read.offset = SIZE } },
		{ EINVAL, { .read.offset = TXMEM_SPAN(1) } },
		{ EINVAL, { .minus = 8 } },
		{ EINVAL, { .minus = 4, .flags = TXMEM_TURN_MINUS } },
		{ ERANGE, { .minus = SIZE, .flags = TXMEM_TURN_MINUS } },
		{ ERANGE, { .minus = TXMEM_AT_MOST, .flags = TXMEM_TURN_MINUS } },
		{ EINVAL, { .flags = 2 * TXMEM_TURN_MINUS } },
		{ EINVAL, { .pad = 1 } },
	};
	const int fd = self->context;
	unsigned int i;

	/* A refused watch leaves this one in place, which alone has the last word. */
	*last = (struct txmem_turn){ .minus = SIZE - 8, .flags = TXMEM_TURN_MINUS };
	ASSERT_EQ(0, CALL(fd, WATCH, &good));
	*last = (struct txmem_turn){};
	SPOIL(EFAULT, fd, WATCH, turns, BAD_POINTER);
	SPOIL(EFAULT, fd, WATCH, turns, KERNEL_POINTER);
	SPOIL(E2BIG, fd, WATCH, nr_turns, TXMEM_MAX_TURNS + 1);
	SPOIL(E2BIG, fd, WATCH, nr_turns, UINT32_MAX);
	SPOIL(EINVAL, fd, WATCH, pad, 1);
	for (i = 0; i < ARRAY_SIZE(bad_turns); i++) {
		*last = bad_turns[i].turn;
		EXPECT_EQ(-bad_turns[i].error, CALL(fd, WATCH, &good)) TH_LOG("turn %u", i);
	}
	hail_signals(0);
	EXPECT_FALSE(bare_readable(fd, 0));
	poke(self->region, SIZE - 8, 1);
	EXPECT_TRUE(bare_readable(fd, SOON_MS));
	EXPECT_EQ(1, stats_of(self->region).turns);
	SPOIL(0, fd, WATCH, nr_turns, 0);
	EXPECT_FALSE(bare_readable(fd, 0));
}

TEST_F(uapi, batch)
{
	const struct txmem_job job = { .nr_writes = 1 };
	const struct txmem_word word = { 0, 9 };
	struct txmem_completion completion;
	struct txmem_batch_args good = {
		POINTER(&job), POINTER(&word), POINTER(&completion), 1, 1,
	};
	const int fd = self->context;

	SPOIL(EFAULT, fd, BATCH, jobs, BAD_POINTER);
	SPOIL(EFAULT, fd, BATCH, words, BAD_POINTER);
	SPOIL(EFAULT, fd, BATCH, completions, KERNEL_POINTER);
	SPOIL(EFAULT, fd, BATCH, completions, POINTER(txm_root(self->region)));
	SPOIL(E2BIG, fd, BATCH, nr_jobs, TXMEM_MAX_JOBS + 1);
	SPOIL(E2BIG, fd, BATCH, nr_words, TXMEM_MAX_JOBS * TXMEM_MAX_JOB_WORDS + 1);
	SPOIL(EINVAL, fd, BATCH, flags, 1);
	SPOIL(EINVAL, fd, BATCH, pad, 1);
	SPOIL(0, fd, BATCH, nr_jobs, 0);
	EXPECT_EQ(-EBADF, CALL(self->reader_context, BATCH, &good));
	EXPECT_EQ(1, CALL(fd, BATCH, &good));
	EXPECT_EQ(9, peek(self->region, 0));
}

TEST_F(uapi, context_ring_and_kick)
{
	struct txmem_ring_args good = { .slots = 1, .slot_words = 1, .node = -1 };
	const int fd = self->fd, ring = self->ring.fd;

	EXPECT_EQ(-EINVAL, CALL(fd, CONTEXT, &(struct txmem_context_args){ .flags = 1 }));
	EXPECT_EQ(-EINVAL, CALL(fd, CONTEXT, &(struct txmem_context_args){ .pad = 1 }));
	SPOIL(EINVAL, fd, RING, slots, 0);
	SPOIL(EINVAL, fd, RING, slots, 3);
	SPOIL(E2BIG, fd, RING, slots, 2 * TXMEM_MAX_JOBS);
	SPOIL(EINVAL, fd, RING, slot_words, 0);
	SPOIL(E2BIG, fd, RING, slot_words, TXMEM_MAX_JOB_WORDS + 1);
	SPOIL(ENODEV, fd, RING, node, -2);
	SPOIL(ENODEV, fd, RING, node, INT32_MAX);
	SPOIL(EINVAL, fd, RING, flags, 1);
	EXPECT_EQ(-EBADF, CALL(self->read_only, RING, &good));
	EXPECT_EQ(FD_CLOEXEC, fcntl(CALL(fd, RING, &good), F_GETFD));
	EXPECT_EQ(FD_CLOEXEC, fcntl(self->context, F_GETFD));

	EXPECT_EQ(-EINVAL, CALL(ring, KICK, &(struct txmem_kick_args){ .flags = 2 }));
	EXPECT_EQ(-ERANGE, CALL(ring, KICK, (&(struct txmem_kick_args){ TXMEM_KICK_WAIT, 1 })));
	self->ring.head->submitted = self->ring.slots + 1;
	EXPECT_EQ(-ERANGE, CALL(ring, KICK, &(struct txmem_kick_args){}));

	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 3, 3 }));
	EXPECT_EQ(-EMFILE, CALL(fd, CONTEXT, &(struct txmem_context_args){}));
	EXPECT_EQ(-EMFILE, CALL(fd, RING, &good));
}

TEST_F(uapi, features_and_unit_stats)
{
	struct txmem_features features;

	ASSERT_EQ(0, CALL(self->fresh, FEATURES, &features));
	EXPECT_EQ(2 * TXMEM_FEATURE_IDENTITY - 1, features.features);
	EXPECT_EQ(TXMEM_MAX_WORDS, features.max_words);
	EXPECT_EQ(0, CALL(self->read_only, UNIT_STATS, &(struct txmem_unit_stats){ 1 }));
	EXPECT_EQ(-ENOENT, CALL(self->fd, UNIT_STATS, &(struct txmem_unit_stats){ 2 }));
	EXPECT_EQ(-ENOENT, CALL(self->fd, UNIT_STATS, &(struct txmem_unit_stats){ UINT32_MAX }));
}

TEST_HARNESS_MAIN
