// SPDX-License-Identifier: GPL-2.0
/* Processes that create one region together, where there is memory for only one. */
// engines: module embedded
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/user.h>
#include <sys/wait.h>

#include "../../lib/embedded/format.h"
#include "support/bare.h"
#include "support/caged.h"

#define CREATORS	4
#define SIZE		(32 * MiB)
#define ROOM_FOR_ONE	"size=60M"
#define NAME		"site"

struct race {
	bool has_init;
	bool caged;
	mode_t mode;
	volatile uint32_t lease_us;	/* that the region is to have */
	volatile uint64_t ready, go, inits;
};

FIXTURE(creators) { struct race *race; };
FIXTURE_VARIANT(creators) { bool has_init; };
FIXTURE_VARIANT_ADD(creators, plain) { false };
FIXTURE_VARIANT_ADD(creators, with_init) { true };

FIXTURE_SETUP(creators)
{
	self->race = shared_memory(sizeof(*self->race));
	self->race->has_init = variant->has_init;
	self->race->lease_us = 1234;
}

FIXTURE_TEARDOWN(creators) { }

static int initialise(struct txm_region *region, void *arg)
{
	struct race *race = arg;

	__atomic_add_fetch(&race->inits, 1, __ATOMIC_SEQ_CST);
	poke(region, 8, 1);
	return 0;
}

static int count(struct txm_tx *tx, void *unused)
{
	txm_add64(tx, txm_root(txm_region_of(tx)), 1);
	return 0;
}

static int create(void *arg)
{
	struct race *race = arg;
	struct txm_config *config = TXM_CONFIG(.size = SIZE, .layout = 7, .lease_us = 1234);
	struct txm_region *region;
	int err;

	config->mode = race->mode;
	if (race->has_init) {
		config->init = initialise;
		config->init_arg = race;
	}
	if (race->caged)
		cage_enter();
	__atomic_add_fetch(&race->ready, 1, __ATOMIC_SEQ_CST);
	await_count(&race->go, 1);
	err = txm_open(NAME, O_RDWR | O_CREAT, config, &region);
	if (err)
		return -err;
	REQUIRE(!txm_get_config(region, config) && config->lease_us == race->lease_us);
	REQUIRE(peek(region, 8) == race->has_init);
	return -txm_atomically(region, count, NULL);
}

static int create_traced(void *race)
{
	REQUIRE(!ptrace(PTRACE_TRACEME, 0, 0, 0) && !raise(SIGSTOP));
	return create(race);
}

static bool has_allocated(const struct user_regs_struct *regs)
{
	if (is_embedded())
		return regs->orig_rax == SYS_mmap && regs->rsi == sizeof(struct txm_header);
	return regs->orig_rax == SYS_ioctl && (uint32_t)regs->rsi == TXMEM_IOC_CREATE && !regs->rax;
}

static void until_empty(void)
{
	/* The module counts a page for its root. */
	until_mount_pages(is_embedded() ? "/dev/shm" : MOUNT_POINT, !is_embedded());
}

static bool has_changed_mode(const struct user_regs_struct *regs)
{
	return regs->orig_rax == SYS_fchmod && !regs->rax;
}

static pid_t creator_stopped_when(struct race *race,
				  bool (*is_there)(const struct user_regs_struct *regs))
{
	const pid_t pid = spawn(create_traced, race);
	struct user_regs_struct regs = {};

	race->go = 1;
	REQUIRE(waitpid(pid, NULL, 0) == pid);
	while (!is_there(&regs))
		REQUIRE(!ptrace(PTRACE_SYSCALL, pid, 0, 0) && waitpid(pid, NULL, 0) == pid &&
			!ptrace(PTRACE_GETREGS, pid, 0, &regs));
	return pid;
}

/* Where a signal during the allocation takes effect: it has the memory, and nothing else. */
static pid_t stopped_creator(struct race *race)
{
	return creator_stopped_when(race, has_allocated);
}

static void start_all(struct race *race, pid_t *pids)
{
	const uint64_t before = race->ready;
	int i;

	for (i = 0; i < CREATORS; i++)
		pids[i] = spawn(create, race);
	await_count(&race->ready, before + CREATORS);
	race->go = 1;
}

static void expect_all_in_one(struct __test_metadata *_metadata, pid_t *pids)
{
	struct txm_region *region;
	int i;

	for (i = 0; i < CREATORS; i++)
		EXPECT_EQ(0, reap(pids[i]));
	ASSERT_EQ(0, txm_open(NAME, O_RDWR, NULL, &region));
	EXPECT_EQ(CREATORS, peek(region, 0));
	txm_close(region);
}

TEST_F(creators, need_room_for_one)
{
	pid_t pids[CREATORS];

	fresh_mount(ROOM_FOR_ONE);
	start_all(self->race, pids);
	expect_all_in_one(_metadata, pids);
	EXPECT_EQ(variant->has_init, self->race->inits);
	ASSERT_EQ(0, txm_unlink(NAME));
	until_empty();
}

TEST_F(creators, take_over_from_a_dead_one)
{
	pid_t first, pids[CREATORS];

	fresh_mount(ROOM_FOR_ONE);
	first = stopped_creator(self->race);
	start_all(self->race, pids);
	slay(first);
	expect_all_in_one(_metadata, pids);
}

/* With an init, its region is nobody else's to finish. So that takes room for two. */
TEST_F(creators, get_past_a_stopped_one)
{
	pid_t first, pids[CREATORS];
	struct txm_region *region;

	fresh_mount(variant->has_init ? "size=90M" : ROOM_FOR_ONE);
	first = stopped_creator(self->race);
	start_all(self->race, pids);
	expect_all_in_one(_metadata, pids);

	/* It comes to a region that is in use, and leaves its settings alone. */
	ASSERT_EQ(0, txm_open(NAME, O_RDWR, NULL, &region));
	self->race->lease_us = 4321;
	ASSERT_EQ(0, txm_tune(region, TXM_CONFIG(.lease_us = 4321)));
	ASSERT_EQ(0, ptrace(PTRACE_DETACH, first, 0, 0));
	EXPECT_EQ(0, reap(first));
	EXPECT_EQ(CREATORS + 1, peek(region, 0));
}

TEST_F(creators, start_afresh_if_the_region_went_while_they_were_stopped)
{
	pid_t first;

	fresh_mount("size=90M");
	first = stopped_creator(self->race);
	ASSERT_EQ(0, reap(spawn(create, self->race)));
	ASSERT_EQ(0, txm_unlink(NAME));
	ASSERT_EQ(0, ptrace(PTRACE_DETACH, first, 0, 0));
	EXPECT_EQ(0, reap(first));
	EXPECT_EQ(0, txm_unlink(NAME));
}

/* A creator widens such a mode for a moment. */
TEST_F(creators, get_their_mode_whenever_a_rival_dies)
{
	struct txm_region *region;
	struct stat st;
	pid_t first;

	fresh_mount("size=90M");
	self->race->mode = 0400;
	first = stopped_creator(self->race);
	slay(creator_stopped_when(self->race, has_changed_mode));
	ASSERT_EQ(0, ptrace(PTRACE_DETACH, first, 0, 0));
	EXPECT_EQ(0, reap(first));
	ASSERT_EQ(0, txm_open(NAME, O_RDONLY, NULL, &region));
	ASSERT_EQ(0, fstat(txm_fd(region), &st));
	EXPECT_EQ(S_IFREG | 0400, st.st_mode);
}

TEST_F(creators, all_fail_without_room_for_any)
{
	pid_t pids[CREATORS];
	int i;

	fresh_mount("size=20M");
	start_all(self->race, pids);
	for (i = 0; i < CREATORS; i++)
		EXPECT_EQ(ENOSPC, reap(pids[i]));
	until_empty();
}

/* Allocations that overlap would both run out here, or call up the OOM killer. */
MODULE_ONLY(caged, creators_need_a_cgroup_for_one);
TEST_F(caged, creators_need_a_cgroup_for_one)
{
	struct race *race = shared_memory(sizeof(*race));
	pid_t pids[CREATORS];

	fresh_mount(NULL);
	cage_set("memory.max", "60M");
	*race = (struct race){ .caged = true, .lease_us = 1234 };
	start_all(race, pids);
	expect_all_in_one(_metadata, pids);
	EXPECT_EQ(0, cage_get("memory.events", "oom_kill"));
}

TEST_HARNESS_MAIN
