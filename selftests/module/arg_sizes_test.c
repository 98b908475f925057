// SPDX-License-Identifier: GPL-2.0
/* Each ioctl with arguments of an earlier release and of a later one, and on the wrong file. */
#include <sys/ioctl.h>

#include "module/spoil.h"

/* As released. These must never follow the header. */
#define FIRST_CONFIG		48
#define FIRST_STATS		128
#define FIRST_UNIT_STATS	64
#define FIRST_ABORT		40
#define FIRST_WATCH		16
#define FIRST_TUNING		24
#define FIRST_COMMIT		72
#define FIRST_BATCH		40

enum { REGION, CONTEXT, RING, FRESH };
#define ON(kind)	(1 << (kind))

/* Where each command belongs, and the first eight bytes of arguments that it takes. */
static const struct command {
	unsigned long cmd;
	unsigned int files;
	uint64_t start;
	size_t first_size;	/* if the structure has grown */
} commands[] = {
	{ TXMEM_IOC_FEATURES, ON(REGION) | ON(FRESH) },
	{ TXMEM_IOC_CONFIG, ON(REGION), 0, FIRST_CONFIG },
	{ TXMEM_IOC_TUNE, ON(REGION), 0, FIRST_TUNING },
	{ TXMEM_IOC_GROW, ON(REGION) },
	{ TXMEM_IOC_STATS, ON(REGION), 0, FIRST_STATS },
	{ TXMEM_IOC_UNIT_STATS, ON(REGION), 0, FIRST_UNIT_STATS },
	{ TXMEM_IOC_CONTEXT, ON(REGION) },
	{ TXMEM_IOC_RING, ON(REGION), 1ULL << 32 | 1 },
	{ TXMEM_IOC_ABORT, ON(REGION), 0, FIRST_ABORT },
	{ TXMEM_IOC_COMMIT, ON(REGION) | ON(CONTEXT), 0, FIRST_COMMIT },
	{ TXMEM_IOC_VALIDATE, ON(REGION) | ON(CONTEXT), 0, FIRST_COMMIT },
	{ TXMEM_IOC_AWAIT, ON(REGION) | ON(CONTEXT) },
	{ TXMEM_IOC_BEGIN, ON(CONTEXT) },
	{ TXMEM_IOC_END, ON(CONTEXT) },
	{ TXMEM_IOC_WATCH, ON(CONTEXT), 0, FIRST_WATCH },
	{ TXMEM_IOC_BATCH, ON(CONTEXT), 0, FIRST_BATCH },
	{ TXMEM_IOC_KICK, ON(RING) },
	{ TXMEM_IOC_SEAL, ON(REGION) },
	{ TXMEM_IOC_COOKIE, ON(CONTEXT) | ON(RING) },
	{ TXMEM_IOC_CREATE, ON(FRESH), 1, FIRST_CONFIG },
};

static unsigned long resized(unsigned long cmd, size_t size)
{
	return _IOC(_IOC_DIR(cmd), _IOC_TYPE(cmd), _IOC_NR(cmd), size);
}

static void check_sizes(struct __test_metadata *_metadata, struct txm_region *region, int fd,
			const struct command *command)
{
	const unsigned long cmd = command->cmd, larger = resized(cmd, _IOC_SIZE(cmd) + 16);
	const size_t least = command->first_size ?: _IOC_SIZE(cmd);
	uint64_t args[64] = { command->start }, *beyond = &args[_IOC_SIZE(cmd) / 8 + 1];

	EXPECT_EQ(-EFAULT, unchanging_ioctl(region, fd, cmd, NULL));
	EXPECT_EQ(-EINVAL, unchanging_ioctl(region, fd, resized(cmd, least - 1), args));
	EXPECT_EQ(-EINVAL, unchanging_ioctl(region, fd, resized(cmd, 0), args));
	*beyond = 1;
	if (_IOC_DIR(cmd) == _IOC_WRITE) {
		EXPECT_EQ(-E2BIG, unchanging_ioctl(region, fd, larger, args));
		*beyond = 0;
	}
	beyond[1] = 7;
	EXPECT_LE(0, raw_ioctl(fd, larger, args));
	EXPECT_EQ(0, *beyond);
	EXPECT_EQ(7, beyond[1]);
}

TEST_F(uapi, argument_sizes_and_wrong_files)
{
	const int fds[] = { self->fd, self->context, self->ring.fd, self->fresh };
	const struct command *command;
	uint64_t zeroes[64] = {};
	int kind;

	for (kind = REGION; kind <= FRESH; kind++)
		EXPECT_EQ(-ENOTTY, raw_ioctl(fds[kind], TCGETS, zeroes));
	for (kind = REGION; kind < FRESH; kind++)
		EXPECT_EQ(-ENOTTY, raw_ioctl(fds[kind], _IO(TXMEM_IOC_TYPE, 0x7f), zeroes));

	for (command = commands; command < commands + ARRAY_SIZE(commands); command++) {
		for (kind = REGION; kind <= FRESH; kind++) {
			if (command->files & ON(kind))
				check_sizes(_metadata, self->region, fds[kind], command);
			else if (command->cmd != TXMEM_IOC_CREATE || kind != REGION)
				EXPECT_EQ(kind == FRESH ? -ENODATA : -ENOTTY,
					  raw_ioctl(fds[kind], command->cmd, zeroes));
		}
		ASSERT_EQ(KSFT_PASS, _metadata->exit_code)
			TH_LOG("command %#lx", command->cmd);
	}
}

/* What follows the first size would be refused, if the module read it. */
TEST_F(uapi, first_sizes_are_read_no_further)
{
	const struct txmem_word read = {};
	const struct txmem_config config = { SIZE, .history = TXMEM_MAX_HISTORY + 1 };
	const struct txmem_abort_args abort = { .flags = UINT32_MAX, .pad = 1 };
	const struct txmem_watch_args watch = { POINTER(&read), 1, 0, BAD_POINTER, 1, 1 };
	const struct txmem_commit_args commit = { .region = UINT64_MAX };
	const struct txmem_batch_args batch = { .region = UINT64_MAX };
	const struct txmem_tuning tuning = { .growth = UINT32_MAX };
	struct txmem_stats stats;

	EXPECT_EQ(0, raw_ioctl(self->fd, resized(TXMEM_IOC_COMMIT, FIRST_COMMIT), &commit));
	EXPECT_EQ(0, raw_ioctl(self->context, resized(TXMEM_IOC_BATCH, FIRST_BATCH), &batch));
	EXPECT_EQ(0, raw_ioctl(self->fd, resized(TXMEM_IOC_TUNE, FIRST_TUNING), &tuning));

	ASSERT_EQ(0, raw_ioctl(self->fresh, resized(TXMEM_IOC_CREATE, FIRST_CONFIG), &config));
	ASSERT_EQ(0, CALL(self->fresh, STATS, &stats));
	EXPECT_GT(stats.history, 0);

	EXPECT_EQ(0, raw_ioctl(self->fd, resized(TXMEM_IOC_ABORT, FIRST_ABORT), &abort));
	EXPECT_EQ(1, stats_of(self->region).read_aborts);
	EXPECT_EQ(0, stats_of(self->region).laps);

	ASSERT_EQ(0, raw_ioctl(self->context, resized(TXMEM_IOC_WATCH, FIRST_WATCH), &watch));
	/* A signal would end the polls. */
	hail_signals(0);
	EXPECT_FALSE(bare_readable(self->context, 0));
	poke(self->region, 0, 1);
	EXPECT_TRUE(bare_readable(self->context, SOON_MS));
	EXPECT_EQ(0, stats_of(self->region).turns);
}

TEST_F(uapi, first_sizes_are_written_no_further)
{
	const struct command *command;

	ASSERT_EQ(0, CALL(self->fd, ABORT, &(struct txmem_abort_args){}));
	for (command = commands; command < commands + ARRAY_SIZE(commands); command++) {
		const size_t size = command->first_size;
		uint8_t wanted[256] = {}, got[256];

		if (!size || !(_IOC_DIR(command->cmd) & _IOC_READ))
			continue;
		ASSERT_EQ(0, raw_ioctl(self->fd, command->cmd, wanted));
		memset(wanted + size, 0xa5, sizeof(wanted) - size);
		memset(got, 0xa5, sizeof(got));
		/* The number of a unit. */
		memset(got, 0, sizeof(uint32_t));
		EXPECT_EQ(0, raw_ioctl(self->fd, resized(command->cmd, size), got));
		EXPECT_EQ(0, memcmp(wanted, got, sizeof(got)))
			TH_LOG("command %#lx", command->cmd);
	}
}

TEST_HARNESS_MAIN
