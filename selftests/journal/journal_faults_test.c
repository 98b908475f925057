// SPDX-License-Identifier: GPL-2.0
/* A process is killed or stopped at each system call on a journal, or that call fails. */
// kernels: one
// engines: module embedded
#include <glob.h>
#include <sched.h>
#include <signal.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/user.h>
#include <sys/wait.h>

#include "journal.h"
#include "support/harness.h"

enum work { APPEND, REWRITE, RECOVER, CREATE };

FIXTURE(faults) {};
FIXTURE_VARIANT(faults) { enum work work; };
FIXTURE_VARIANT_ADD(faults, append) { APPEND };
FIXTURE_VARIANT_ADD(faults, rewrite) { REWRITE };
FIXTURE_VARIANT_ADD(faults, recover) { RECOVER };
FIXTURE_VARIANT_ADD(faults, create) { CREATE };

/* A tracer and its victim take turns far more quickly on one CPU. */
FIXTURE_SETUP(faults)
{
	prepare();
	pin_to_cpu(sched_getcpu());
}

FIXTURE_TEARDOWN(faults) {}

/* Emulation and ASan are too slow for all of them. */
#define STRIDE	(!is_embedded() ? 13 : has_asan() ? 5 : 1)

static volatile struct {
	int err;
	int64_t count;		/* that the victim has been told is on disk */
	char cause[400];
} *told;

static struct txm_region *region;
static int64_t synced;

static int do_work(void *arg)
{
	const enum work work = (uintptr_t)arg;
	int64_t count = region ? count_up(region) : synced;
	int err;

	REQUIRE(!ptrace(PTRACE_TRACEME, 0, NULL, NULL) && !raise(SIGSTOP));
	if (region)
		err = work == APPEND ? txm_sync(region) : txm_journal_rewrite(region);
	else
		err = txm_open(NAME, O_RDWR | O_CREAT, WITH_JOURNAL(), &region);
	snprintf((char *)told->cause, sizeof(told->cause), "%s", txm_strerror(err));
	told->err = err;
	told->count = err ? MISSING : count;
	_exit(0);
}

/* The C library gives up if these fail. */
static bool can_fail(uint64_t call)
{
	return call != SYS_futex && call != SYS_mmap && call != SYS_munmap && call != SYS_brk &&
	       call != SYS_mprotect && call != SYS_rt_sigprocmask && call != SYS_rt_sigaction &&
	       call != SYS_sigaltstack && call != SYS_gettid && call != SYS_getpid;
}

static void resume(pid_t pid, struct __ptrace_syscall_info *info)
{
	int status;

	REQUIRE(!ptrace(PTRACE_SYSCALL, pid, NULL, NULL) && waitpid(pid, &status, 0) == pid);
	REQUIRE(WIFSTOPPED(status));
	REQUIRE(ptrace(PTRACE_GET_SYSCALL_INFO, pid, sizeof(*info), info) > 0);
}

static bool changes_files(const struct __ptrace_syscall_info *info)
{
	const uint64_t call = info->entry.nr;

	return call == SYS_pwrite64 || call == SYS_fsync || call == SYS_fdatasync ||
	       call == SYS_renameat || call == SYS_linkat || call == SYS_unlinkat ||
	       call == SYS_symlink || call == SYS_fallocate || call == SYS_fchmod ||
	       call == SYS_fchown || call == SYS_futex || call == SYS_exit_group ||
	       (call == SYS_openat && info->entry.args[2] & O_RDWR);
}

/* Leaves the victim before its @nth call, and gives its number. That is SYS_exit_group at last. */
static uint64_t run_until_call(pid_t pid, int nth)
{
	struct __ptrace_syscall_info info;
	int zeros = 0;

	REQUIRE(waitpid(pid, NULL, 0) == pid &&
		!ptrace(PTRACE_SETOPTIONS, pid, NULL, PTRACE_O_TRACESYSGOOD));
	for (;;) {
		resume(pid, &info);
		if (info.op != PTRACE_SYSCALL_INFO_ENTRY ||
		    (info.entry.nr == SYS_statx && info.entry.args[3] & STATX_NLINK))
			continue;
		/* Opening a region takes hundreds of calls that only look. */
		if (!region && !changes_files(&info))
			continue;
		/* Of the pages that are written ahead, two are enough. */
		zeros = info.entry.nr == SYS_pwrite64 && info.entry.args[2] == 4096 ? zeros + 1 : 0;
		if (info.entry.nr == SYS_exit_group || (zeros <= 2 && !--nth))
			return info.entry.nr;
	}
}

static void fail_call(pid_t pid, int error)
{
	struct __ptrace_syscall_info info;

	REQUIRE(!ptrace(PTRACE_POKEUSER, pid, offsetof(struct user, regs.orig_rax), -1L));
	resume(pid, &info);
	REQUIRE(!ptrace(PTRACE_POKEUSER, pid, offsetof(struct user, regs.rax), (long)-error));
}

static void let_go(pid_t pid)
{
	REQUIRE(!ptrace(PTRACE_DETACH, pid, NULL, NULL) && !reap(pid));
}

static void empty_the_disk(void)
{
	struct dirent **entries;
	int count = scandir(DISK_DIR, &entries, NULL, NULL);
	const int dir = open(DISK_DIR, O_RDONLY);

	while (count--)
		unlinkat(dir, entries[count]->d_name, 0);
	close(dir);
	disk_reset();
}

static pid_t start_victim(enum work work)
{
	told = told ?: shared_memory(sizeof(*told));
	told->count = MISSING;
	txm_close(region);
	region = NULL;
	txm_unlink(NAME);
	empty_the_disk();
	synced = 0;
	if (work != CREATE) {
		region = open_or_create();
		count_and_sync(region);
		synced = count_and_sync(region);
	}
	if (work == RECOVER) {
		lose(region);
		region = NULL;
	}
	return spawn(do_work, AT(work));
}

/* Whether the power goes now or only the region does, all that was acknowledged is there. */
static void check_files(enum work work)
{
	const int64_t least = work == CREATE && !synced ? told->count : MAX(synced, told->count);

	REQUIRE(count_after_cut() != DAMAGED && count_after_cut() >= least);
	REQUIRE(count_in_file() != DAMAGED && count_in_file() >= least);
}

static void carry_on(void)
{
	be_hasty(true);
	region = region ?: open_or_create();
	REQUIRE(count_of(region) >= synced);
	synced = count_and_sync(region);
	be_hasty(false);
	REQUIRE(count_after_cut() == synced && count_in_file() == synced);
}

TEST_F(faults, a_kill_loses_nothing)
{
	uint64_t call = 0;
	pid_t victim;
	int nth;

	for (nth = 1; call != SYS_exit_group; nth += STRIDE) {
		victim = start_victim(variant->work);
		call = run_until_call(victim, nth);
		slay(victim);
		check_files(variant->work);
		carry_on();
		ASSERT_EQ(0, txm_journal_rewrite(region));
		ASSERT_EQ(2, entries_in(DISK_DIR));
	}
	EXPECT_GT(nth, 10);
}

TEST_F(faults, a_stop_holds_nobody_up_for_long_and_undoes_nothing)
{
	uint64_t call = 0;
	pid_t victim;
	int nth;

	for (nth = 1; call != SYS_exit_group; nth += STRIDE) {
		victim = start_victim(variant->work);
		call = run_until_call(victim, nth);
		carry_on();
		carry_on();
		/* It must not do harm even for a moment. */
		if (call != SYS_exit_group)
			resume(victim, &(struct __ptrace_syscall_info){});
		check_files(variant->work);
		let_go(victim);
		ASSERT_EQ(0, told->err)
			TH_LOG("call %d: %s", nth, told->cause);
		check_files(variant->work);
		carry_on();
	}
}

/* In struct txm_board. */
#define AT_LOCK	8

static bool is_locked(int board)
{
	uint64_t lock;

	REQUIRE(pread(board, &lock, sizeof(lock), AT_LOCK) == sizeof(lock));
	return lock;
}

/* No system call lies between taking the lock and reading the position. */
TEST(one_that_is_passed_over_before_it_has_begun_starts_again)
{
	struct __ptrace_syscall_info info = {};
	glob_t boards;
	pid_t victim;
	int board;

	prepare();
	victim = start_victim(APPEND);
	ASSERT_EQ(0, glob(DISK_DIR "/.j.*", 0, NULL, &boards));
	board = open(*boards.gl_pathv, O_RDONLY);
	run_until_call(victim, 1);
	while (!is_locked(board))
		ASSERT_TRUE(!ptrace(PTRACE_SINGLESTEP, victim, NULL, NULL) &&
			    waitpid(victim, NULL, 0) == victim);
	carry_on();
	count_up(region);
	while (info.op != PTRACE_SYSCALL_INFO_ENTRY ||
	       (info.entry.nr != SYS_pwrite64 && info.entry.nr != SYS_exit_group))
		resume(victim, &info);
	carry_on();
	carry_on();
	let_go(victim);
	EXPECT_EQ(0, told->err);
	check_files(APPEND);
}

static bool is_vital(uint64_t call)
{
	return call == SYS_fsync || call == SYS_fdatasync || call == SYS_renameat;
}

TEST_F(faults, a_failed_call_is_followed_by_no_false_success)
{
	static const int errors[] = { ENOSPC, EIO };
	int nth, failures = 0;
	uint64_t call;
	pid_t victim;
	size_t i;

	for (i = 0; i < ARRAY_SIZE(errors); i++) {
		nth = 1 + 2 * i * (STRIDE > 1);
		for (call = 0; call != SYS_exit_group; nth += STRIDE) {
			victim = start_victim(variant->work);
			call = run_until_call(victim, nth);
			if (call != SYS_exit_group && can_fail(call))
				fail_call(victim, errors[i]);
			let_go(victim);
			if (is_vital(call)) {
				ASSERT_EQ(-errors[i], told->err);
				ASSERT_NE(NULL, strstr((char *)told->cause, JOURNAL));
				ASSERT_NE(NULL, strstr((char *)told->cause, strerror(errors[i])));
			}
			failures += !!told->err;
			check_files(variant->work);
			/* With no new commit, a second flush would have nothing to write. */
			if (region) {
				ASSERT_TRUE(succeeds(txm_sync(region)));
				ASSERT_EQ(count_of(region), count_after_cut());
			}
			carry_on();
		}
	}
	EXPECT_GE(failures, STRIDE > 1 ? 0 : 4);
}

TEST_HARNESS_MAIN
