// SPDX-License-Identifier: GPL-2.0
/* What can be mapped, and the errno of what cannot. */
#include <sys/personality.h>

#include "support/bare.h"
#include "support/shapes.h"

#define SIZE		(8 * PAGE)
#define MAX_SIZE	(32 * PAGE)
#define RW		(PROT_READ | PROT_WRITE)

REGION_FIXTURE(mapping, .size = SIZE, .max_size = MAX_SIZE);

static int map_error(int fd, uint64_t offset, size_t size, int prot, int flags)
{
	void *addr = mmap(NULL, size, prot, flags, fd, offset);

	return addr == MAP_FAILED ? errno : munmap(addr, size);
}

static void *map(int fd, uint64_t offset, size_t size)
{
	void *addr = mmap(NULL, size, PROT_READ, MAP_SHARED, fd, offset);

	REQUIRE(addr != MAP_FAILED);
	return addr;
}

/* What holds for an area of @size bytes, whether it is @writable or not. */
static void check_area(struct __test_metadata *_metadata, int fd, uint64_t start, size_t size,
		       bool writable)
{
	void *addr = map(fd, start, size);

	EXPECT_EQ(ENXIO, map_error(fd, start, size + 1, PROT_READ, MAP_SHARED));
	EXPECT_EQ(ENXIO, map_error(fd, start + size, PAGE, PROT_READ, MAP_SHARED));
	EXPECT_EQ(EINVAL, map_error(fd, start + 8, PAGE, PROT_READ, MAP_SHARED));
	EXPECT_EQ(EINVAL, map_error(fd, start, PAGE, PROT_READ, MAP_PRIVATE));
	EXPECT_NE(0, map_error(fd, start, PAGE, RW, MAP_PRIVATE));
	EXPECT_NE(0, map_error(fd, start, PAGE, PROT_READ | PROT_EXEC, MAP_SHARED));
	EXPECT_EQ(writable ? 0 : EACCES, map_error(fd, start, PAGE, RW, MAP_SHARED));
	EXPECT_EQ(writable ? 0 : EACCES, mprotect(addr, size, RW) ? errno : 0);
	EXPECT_EQ(EACCES, mprotect(addr, size, PROT_READ | PROT_EXEC) ? errno : 0);
	EXPECT_EQ(MAP_FAILED, mremap(addr, size, size + PAGE, MREMAP_MAYMOVE));
	ASSERT_EQ(KSFT_PASS, _metadata->exit_code)
		TH_LOG("the area at %#llx", (unsigned long long)start);
}

static void check_region(struct __test_metadata *_metadata, struct txm_region *region, bool weak)
{
	struct txm_config *config = TXM_CONFIG();
	uint64_t history;

	ASSERT_EQ(0, txm_get_config(region, config));
	history = config->units * sizeof(struct txmem_history) + stats_of(region).history;
	check_area(_metadata, txm_fd(region), TXMEM_MMAP_HISTORY, history, false);
	check_area(_metadata, txm_fd(region), TXMEM_MMAP_DATA, MAX_SIZE, weak);
	check_area(_metadata, txm_fd(region), TXMEM_MMAP_STAMPS, MAX_SIZE / 8, false);
	check_area(_metadata, txm_fd(region), TXMEM_MMAP_STATUS, PAGE, false);
}

TEST_F(mapping, of_a_region)
{
	check_region(_metadata, self->region, false);
	check_region(_metadata, reopen_region(self->region, O_RDONLY), false);
	EXPECT_EQ(ENODATA, map_error(bare_file(), 0, PAGE, PROT_READ, MAP_SHARED));
}

TEST(of_a_weak_region)
{
	struct txm_region *region = anonymous_region(TXM_CONFIG(.size = MAX_SIZE,
								.flags = TXM_WEAK));

	check_region(_metadata, region, true);
	check_region(_metadata, reopen_region(region, O_RDONLY), false);
}

TEST_F(mapping, of_a_context_and_a_ring)
{
	const int context = bare_context(txm_fd(self->region));

	check_area(_metadata, context, TXMEM_MMAP_HINTS, PAGE, true);
	check_area(_metadata, context, TXMEM_MMAP_FOOTPRINT, PAGE, true);
	check_area(_metadata, bare_ring_open(txm_fd(self->region), 4, 4).fd, 0, PAGE, true);
}

static int run_hints(void *context)
{
	return ((int (*)(void))map(*(int *)context, TXMEM_MMAP_HINTS, PAGE))();
}

TEST_F(mapping, where_reading_implies_executing)
{
	const int context = bare_context(txm_fd(self->region));
	void *hints;

	ASSERT_LE(0, personality(READ_IMPLIES_EXEC));
	hints = map(context, TXMEM_MMAP_HINTS, PAGE);
	EXPECT_EQ(0, mprotect(hints, PAGE, RW));
	EXPECT_EQ(-1, mprotect(hints, PAGE, PROT_READ | PROT_EXEC));
	EXPECT_EQ(0, map_error(context, TXMEM_MMAP_FOOTPRINT, PAGE, RW, MAP_SHARED));
	EXPECT_EQ(0, bare_ring_open(txm_fd(self->region), 4, 4).head->completed);
	EXPECT_EQ(0, peek(reopen_region(self->region, O_RDWR), 0));
	/* This is x86's return instruction. */
	*(uint8_t *)hints = 0xc3;
	EXPECT_EQ(128 + SIGSEGV, reap(spawn(run_hints, (void *)&context)));
}

TEST(syncing_succeeds_with_nothing_to_do)
{
	struct txm_region *region = anonymous_region(TXM_CONFIG(.flags = TXM_WEAK));

	*(uint64_t *)txm_root(region) = 1;
	EXPECT_EQ(0, fsync(txm_fd(region)));
	EXPECT_EQ(0, fdatasync(txm_fd(region)));
	EXPECT_EQ(0, msync((void *)txm_root(region), PAGE, MS_SYNC));
	EXPECT_EQ(1, peek(region, 0));
}

static int load(void *addr)
{
	return *(volatile char *)addr;
}

TEST_F(mapping, past_the_size_faults_until_the_region_grows)
{
	void *data = (void *)word_at(self->region, SIZE);
	void *stamps = map(txm_fd(self->region), TXMEM_MMAP_STAMPS + SIZE / 8, PAGE);

	EXPECT_EQ(128 + SIGBUS, reap(spawn(load, data)));
	EXPECT_EQ(128 + SIGBUS, reap(spawn(load, stamps)));
	ASSERT_EQ(0, txm_grow(self->region, SIZE + 1));
	EXPECT_EQ(0, load(data));
	EXPECT_EQ(0, load(stamps));
}

TEST_F(mapping, shows_stamps_and_status_after_the_file_is_closed)
{
	const int fd = txm_fd(self->region);
	const struct txmem_status *status = map(fd, TXMEM_MMAP_STATUS, PAGE);
	const uint64_t *stamps = map(fd, TXMEM_MMAP_STAMPS, PAGE), *data = map(fd, 0, SIZE);

	poke(self->region, 0, 5);
	poke(self->region, 2 * TXMEM_LINE_SIZE + 8, 6);
	txm_close(self->region);
	self->region = NULL;
	EXPECT_EQ(2, status->retired);
	EXPECT_EQ(SIZE, status->size);
	EXPECT_EQ(TXMEM_POLICY_TAGS, status->tuning.policy);
	EXPECT_EQ(0, memcmp(stamps, (uint64_t[]){ 1, 0, 2, 0 }, 32));
	EXPECT_EQ(6, data[17]);
}

TEST_HARNESS_MAIN
