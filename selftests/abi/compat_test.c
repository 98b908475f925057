// SPDX-License-Identifier: GPL-2.0
/* A 32-bit process shares a region with this one. */
// engines: module embedded
#include "abi/compat.h"
#include "support/shapes.h"

SHAPED_FIXTURE(compat, .size = COMPAT_SIZE, .max_size = 2 * COMPAT_SIZE);
BOTH_DISPATCH_MODES(compat);

static int execute(void *argv)
{
	execv("./compat_32", argv);
	return 127;
}

static pid_t start_32(char *role, struct txm_region *region, uint32_t number)
{
	char fd[16], text[16];

	snprintf(fd, sizeof(fd), "%d", dup(txm_fd(region)));
	snprintf(text, sizeof(text), "%u", number);
	return spawn(execute, (char *[]){ "compat_32", role, fd, text, NULL });
}

MODULE_ONLY(compat, without_the_library);
TEST_F(compat, without_the_library)
{
	ASSERT_EQ(0, txm_atomically(self->region, compat_step, NULL));
	ASSERT_EQ(0, reap(start_32("raw", self->region, compat_layout())));
	ASSERT_EQ(0, txm_atomically(self->region, compat_step, NULL));
	EXPECT_EQ(3 * COMPAT_STEP, peek(self->region, COMPAT_UP));
}

MODULE_ONLY(compat, adds_turns_and_history);
TEST_F(compat, adds_turns_and_history)
{
	ASSERT_EQ(0, reap(start_32("add", self->region, 0)));
	ASSERT_EQ(0, txm_atomically(self->region, compat_step, NULL));
	EXPECT_EQ(2 * COMPAT_STEP, peek(self->region, COMPAT_UP));
	EXPECT_EQ(1, stats_of(self->region).turns);
}

TEST_F(compat, through_the_library_against_a_64_bit_writer)
{
	const uint32_t rounds = scaled(60);
	const pid_t pid = start_32("library", self->region, rounds);
	uint64_t steps;
	int status;

	until_watchers(self->region, 1);
	for (steps = 0; !waitpid(pid, &status, WNOHANG); steps++)
		ASSERT_EQ(0, txm_atomically(self->region, compat_step, NULL));
	ASSERT_EQ(0, status);
	EXPECT_EQ((steps + 3 * rounds) * COMPAT_STEP, peek(self->region, COMPAT_UP));
	EXPECT_EQ(2 * COMPAT_SIZE, txm_size(self->region));
}

TEST(a_max_size_beyond_its_address_space_does_no_harm)
{
	struct txm_region *region =
		anonymous_region(TXM_CONFIG(.size = COMPAT_SIZE, .max_size = (1ULL << 36) + MiB));

	ASSERT_EQ(0, txm_atomically(region, compat_step, NULL));
	EXPECT_EQ(0, reap(start_32("library", region, 1)));
	EXPECT_EQ(4 * COMPAT_STEP, peek(region, COMPAT_UP));
}

TEST(a_region_beyond_its_address_space_is_refused)
{
	struct txm_region *high = anonymous_region(TXM_CONFIG(.base = 1ULL << 45));

	EXPECT_EQ(EOVERFLOW, reap(start_32("open", high, 0)));
}

TEST_HARNESS_MAIN
