// SPDX-License-Identifier: GPL-2.0
/* The kernel memory that a client causes is charged to its cgroup, and all of it comes back. */
#include "support/bare.h"
#include "support/caged.h"

/* A log that is only ever read, and so takes no memory of its own. */
static const struct txmem_word *zeros(size_t count)
{
	return calloc(count, sizeof(struct txmem_word));
}

/* Each of these makes the kernel hold some memory, and returns the least that it can be. */
static uint64_t hold_region(int fd)
{
	(void)fd;
	anonymous_region(TXM_CONFIG(.size = 8 * MiB));
	return 9 * MiB;
}

static uint64_t hold_history(int fd)
{
	const struct txmem_config config = { PAGE, .units = 2, .history = 8 * MiB };

	(void)fd;
	REQUIRE(!raw_ioctl(bare_file(), TXMEM_IOC_CREATE, &config));
	return 8 * MiB;
}

static uint64_t hold_growth(int fd)
{
	REQUIRE(!raw_ioctl(fd, TXMEM_IOC_GROW, &(uint64_t){ 8 * MiB + PAGE }));
	return 9 * MiB;
}

static uint64_t hold_units(int fd)
{
	const struct txmem_config config = { PAGE, .units = TXMEM_MAX_UNITS };
	int i;

	for (i = 0; i < 128; i++) {
		fd = bare_file();
		REQUIRE(!raw_ioctl(fd, TXMEM_IOC_CREATE, &config));
	}
	return 128 * (3 * PAGE + TXMEM_MAX_UNITS * (128 + 48));
}

/* The hints. */
#define CONTEXT_BYTES	PAGE

static uint64_t hold_contexts(int fd)
{
	int i;

	for (i = 0; i < 256; i++)
		bare_context(fd);
	return 256 * CONTEXT_BYTES;
}

static uint64_t hold_footprint(int fd)
{
	char *bits = mmap(NULL, 1024 * PAGE, PROT_WRITE, MAP_SHARED, bare_context(fd),
			  TXMEM_MMAP_FOOTPRINT);

	REQUIRE(bits != MAP_FAILED);
	memset(bits, 0, 1024 * PAGE);
	REQUIRE(!munmap(bits, 1024 * PAGE));
	return 1024 * PAGE;
}

static uint64_t hold_watch(int fd)
{
	const struct txmem_watch_args args = { (uintptr_t)zeros(100000), .nr_reads = 100000 };

	REQUIRE(!raw_ioctl(bare_context(fd), TXMEM_IOC_WATCH, &args));
	return 100000 * (sizeof(struct txmem_word) + 3 * sizeof(void *));
}

/* A place in a line has the turn, two watched words and their links. */
static uint64_t hold_turns(int fd)
{
	static const struct txmem_turn turns[TXMEM_MAX_TURNS];
	const struct txmem_watch_args args = { .turns = (uintptr_t)turns,
					       .nr_turns = TXMEM_MAX_TURNS };
	int i;

	for (i = 0; i < 256; i++)
		REQUIRE(!raw_ioctl(bare_context(fd), TXMEM_IOC_WATCH, &args));
	return 256 * (CONTEXT_BYTES + TXMEM_MAX_TURNS * (sizeof(*turns) + 16 * sizeof(void *)));
}

/* A group has room for 512 words. */
static uint64_t hold_batches(int fd)
{
	const struct txmem_batch_args empty = {};
	int i;

	for (i = 0; i < 256; i++)
		REQUIRE(!raw_ioctl(bare_context(fd), TXMEM_IOC_BATCH, &empty));
	return 256 * (CONTEXT_BYTES + 512 * sizeof(struct txmem_word));
}

static uint64_t hold_ring(int fd)
{
	bare_ring_open(fd, 1024, TXMEM_MAX_JOB_WORDS);
	return 1024 * TXMEM_SLOT_SIZE(TXMEM_MAX_JOB_WORDS);
}

static uint64_t hold_logs(int fd)
{
	REQUIRE(!raw_commit(fd, NULL, 0, zeros(250000), 250000, NULL));
	return 250000 * (sizeof(struct txmem_word) + sizeof(uint32_t));
}

FIXTURE_VARIANT(caged) {
	uint64_t (*hold)(int fd);
};

FIXTURE_VARIANT_ADD(caged, region) { hold_region };
FIXTURE_VARIANT_ADD(caged, history) { hold_history };
FIXTURE_VARIANT_ADD(caged, growth) { hold_growth };
FIXTURE_VARIANT_ADD(caged, units) { hold_units };
FIXTURE_VARIANT_ADD(caged, contexts) { hold_contexts };
FIXTURE_VARIANT_ADD(caged, footprint) { hold_footprint };
FIXTURE_VARIANT_ADD(caged, watch) { hold_watch };
FIXTURE_VARIANT_ADD(caged, turns) { hold_turns };
FIXTURE_VARIANT_ADD(caged, batches) { hold_batches };
FIXTURE_VARIANT_ADD(caged, ring) { hold_ring };
FIXTURE_VARIANT_ADD(caged, logs) { hold_logs };

struct holding {
	uint64_t (*hold)(int fd);
	uint64_t least;
	int fd;
};

static int hold_in_cage(void *arg)
{
	struct holding *holding = arg;

	cage_enter();
	become_nobody();
	holding->least = holding->hold(holding->fd);
	return 0;
}

/* The region is another user's, made outside the cgroup. Its footprints have 1024 pages. */
TEST_F(caged, is_charged_to_whoever_caused_it)
{
	struct txm_region *region = anonymous_region(TXM_CONFIG(.size = PAGE,
								.max_size = 1024 * PAGE * 512));
	struct holding *holding = shared_memory(sizeof(*holding));

	*holding = (struct holding){ variant->hold, .fd = txm_fd(region) };
	ASSERT_EQ(reap(spawn(hold_in_cage, holding)), 0);
	EXPECT_GE(cage_get("memory.peak", NULL), holding->least);
	txm_close(region);
	cage_until_empty();
}

TEST_HARNESS_MAIN
