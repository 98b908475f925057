// SPDX-License-Identifier: GPL-2.0
/* Telling the dead from the living, wherever they are and whatever they have done before. */
// engines: embedded
#include "stall.h"

#include <pthread.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "support/bare.h"
#include "support/shapes.h"

#define SOON	10000
/* A waiter has asked for the holder many times by then. */
#define A_WHILE	30

static bool says(int err, const char *text)
{
	return strstr(txm_strerror(err), text);
}

static struct txm_region *named(const char *name, struct txm_config *config)
{
	struct txm_region *region;

	errno = -txm_open(name, O_RDWR | O_CREAT, config, &region);
	REQUIRE(region);
	return region;
}

static void close_all(struct stall *stall)
{
	closefrom(3);
}

static void drop_privileges(struct stall *stall)
{
	REQUIRE(!chroot("/proc/self/fdinfo") && !chdir("/"));
	become_nobody();
}

static void leave_a_child(struct stall *stall)
{
	const pid_t pid = fork();

	/* If the case fails, the runner must not wait for this one's output. */
	if (!pid)
		_exit(close(1) || close(2) || sleep(150));
	stall->other = pid;
}

/* The process goes on as a child, and its parent ends when that does. */
static void go_on_in(pid_t child)
{
	REQUIRE(child >= 0);
	if (child)
		_exit(reap(child));
	prctl(PR_SET_PDEATHSIG, SIGKILL);
}

static void fork_without_handlers(struct stall *stall)
{
	const pid_t child = syscall(SYS_fork);

	if (child)
		stall->other = -child;
	go_on_in(child);
}

static void enter_namespaces(struct stall *stall)
{
	pid_t child;

	REQUIRE(!unshare(CLONE_NEWUSER | CLONE_NEWPID | CLONE_NEWIPC | CLONE_NEWNS));
	child = fork();
	if (child)
		stall->other = -child;
	go_on_in(child);
	REQUIRE(getpid() == 1);
}

static void open_in_namespaces(struct stall *stall)
{
	enter_namespaces(stall);
	*stall->region = *named("a", NULL);
}

static void *close_its_twin(void *unused)
{
	txm_close(named("a", NULL));
	return NULL;
}

static void close_another_handle(struct stall *stall)
{
	pthread_t thread;

	REQUIRE(!pthread_create(&thread, NULL, close_its_twin, NULL));
	REQUIRE(!pthread_join(thread, NULL));
}

FIXTURE(holder) { struct txm_region *region; };
FIXTURE_VARIANT(holder) { void (*prepare)(struct stall *stall); };
FIXTURE_VARIANT_ADD(holder, forked) { NULL };
FIXTURE_VARIANT_ADD(holder, after_closefrom) { close_all };
FIXTURE_VARIANT_ADD(holder, without_privileges) { drop_privileges };
FIXTURE_VARIANT_ADD(holder, with_a_child) { leave_a_child };
FIXTURE_VARIANT_ADD(holder, cloned) { fork_without_handlers };
FIXTURE_VARIANT_ADD(holder, in_namespaces) { enter_namespaces };
FIXTURE_VARIANT_ADD(holder, opened_in_namespaces) { open_in_namespaces };
FIXTURE_VARIANT_ADD(holder, after_closing_another) { close_another_handle };
FIXTURE_TEARDOWN(holder) { }

FIXTURE_SETUP(holder)
{
	fresh_mount(NULL);
	self->region = named("a", TXM_CONFIG(.mode = 0600));
}

/* A negative one is the writer itself. */
static pid_t writer_of(const struct stall *stall)
{
	return stall->other < 0 ? -stall->other : stall->pid;
}

TEST_F(holder, keeps_the_lock_while_it_lives)
{
	struct stall *stall = stalled_writer(self->region, variant->prepare);

	EXPECT_EQ(-ETIMEDOUT, bump_within(self->region, A_WHILE));
	ASSERT_EQ(0, kill(writer_of(stall), SIGSTOP));
	EXPECT_EQ(-ETIMEDOUT, bump_within(self->region, A_WHILE));
	EXPECT_EQ(0, pair_of(self->region));
	ASSERT_EQ(0, kill(writer_of(stall), SIGCONT));
	stall->go = 1;
	EXPECT_EQ(0, bump_within(self->region, SOON));
	EXPECT_EQ(0, reap(stall->pid));
	EXPECT_EQ(2, pair_of(self->region));
	EXPECT_EQ(0, recoveries_of(self->region));
	if (stall->other > 0)
		kill(stall->other, SIGKILL);
}

TEST_F(holder, loses_it_by_dying)
{
	struct stall *stall = stalled_writer(self->region, variant->prepare);

	EXPECT_EQ(-ETIMEDOUT, bump_within(self->region, 1));
	ASSERT_EQ(0, kill(writer_of(stall), SIGKILL));
	EXPECT_EQ(0, bump_within(self->region, SOON));
	EXPECT_EQ(2, pair_of(self->region));
	EXPECT_EQ(1, recoveries_of(self->region));
	if (stall->other > 0)
		EXPECT_EQ(0, kill(stall->other, SIGKILL));
}

FIXTURE(shm) { struct txm_region *region; };
FIXTURE_TEARDOWN(shm) { }

FIXTURE_SETUP(shm)
{
	fresh_mount(NULL);
	umask(022);
	self->region = named("a", TXM_CONFIG(.max_size = 4 * MiB));
}

static void *run_another_program(void *unused)
{
	await_count(&own_stall->halted, 1);
	execlp("sleep", "sleep", "100", NULL);
	abort();
}

static void exec_in_a_thread(struct stall *stall)
{
	REQUIRE(!pthread_create(&(pthread_t){ 0 }, NULL, run_another_program, NULL));
}

TEST_F(shm, exec_counts_as_a_death)
{
	struct stall *stall = stalled_writer(self->region, exec_in_a_thread);

	EXPECT_EQ(0, bump_within(self->region, SOON));
	EXPECT_EQ(2, pair_of(self->region));
	slay(stall->pid);
}

static struct stall *forks_at_open;

/* The library's calls come here. So a fork can come, as if from another thread, in mid-open. */
int madvise(void *addr, size_t length, int advice)
{
	struct stall *stall = advice == MADV_DONTFORK ? forks_at_open : NULL;

	if (stall) {
		forks_at_open = NULL;
		leave_a_child(stall);
	}
	return syscall(SYS_madvise, addr, length, advice);
}

static void open_during_a_fork(struct stall *stall)
{
	forks_at_open = stall;
	*stall->region = *named("a", NULL);
	REQUIRE(stall->other);
}

TEST_F(shm, a_child_that_is_forked_during_the_open_keeps_no_presence_alive)
{
	struct stall *stall = stalled_writer(self->region, open_during_a_fork);

	slay(stall->pid);
	EXPECT_EQ(0, bump_within(self->region, SOON));
	EXPECT_EQ(0, kill(stall->other, SIGKILL));
}

TEST_F(shm, a_reader_cannot_pose_as_the_dead)
{
	struct stall *stall = stalled_writer(self->region, NULL);
	struct flock lock = {
		.l_type = F_RDLCK, .l_start = self->region->embedded->header->lock >> 2, .l_len = 1,
	};

	ASSERT_EQ(1, txm_is_present(self->region->file, lock.l_start));
	slay(stall->pid);
	ASSERT_EQ(0, fcntl(open(path_of("a"), O_RDONLY), F_OFD_SETLK, &lock));
	EXPECT_EQ(0, bump_within(self->region, SOON));
}

static int bump(void *region)
{
	return -txm_atomically(region, bump_pair, NULL);
}

TEST_F(shm, after_closefrom_the_name_stands_in_for_the_fd)
{
	slay(stalled_writer(self->region, NULL)->pid);
	closefrom(3);
	EXPECT_EQ(0, bump(self->region));
	EXPECT_EQ(0, reap(spawn(bump, self->region)));
	EXPECT_EQ(0, txm_grow(self->region, 4 * MiB));
	EXPECT_EQ(3, pair_of(self->region));
}

TEST_F(shm, with_neither_it_takes_nobody_for_dead)
{
	struct stall *stall = stalled_writer(self->region, NULL);
	const int fd = txm_fd(self->region);

	/* Another region, in which nobody is present, has both the name and the fd. */
	ASSERT_EQ(0, txm_unlink("a"));
	txm_close(named("a", NULL));
	ASSERT_EQ(fd, dup2(open(path_of("a"), O_RDWR), fd));
	EXPECT_EQ(EBADFD, bump(self->region));
	EXPECT_EQ(EBADFD, reap(spawn(bump, self->region)));
	stall->go = 1;
	EXPECT_EQ(0, reap(stall->pid));
	EXPECT_EQ(0, bump(self->region));
	EXPECT_EQ(2, pair_of(self->region));
}

static int fail_to_bump(void *region)
{
	REQUIRE(pair_of(region) == 1);
	return bump(region) != ENOLCK || !says(-ENOLCK, "open the file for writing");
}

TEST_F(shm, a_child_that_may_not_open_the_file_is_told_so)
{
	become_nobody();
	EXPECT_EQ(0, bump(self->region));
	EXPECT_EQ(0, reap(spawn(fail_to_bump, self->region)));
}

static int receive_and_bump(void *socket)
{
	char control[CMSG_SPACE(sizeof(int))], byte;
	struct msghdr message = {
		.msg_iov = &(struct iovec){ &byte, 1 }, .msg_iovlen = 1,
		.msg_control = control, .msg_controllen = sizeof(control),
	};
	struct txm_region *region;
	int fd;

	become_nobody();
	REQUIRE(recvmsg(*(int *)socket, &message, 0) == 1);
	memcpy(&fd, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof(fd));
	REQUIRE(!txm_open_fd(fd, &region) && !close(fd));
	return bump(region);
}

TEST(a_nameless_region_travels_as_an_fd)
{
	char control[CMSG_SPACE(sizeof(int))] = {};
	struct msghdr message = {
		.msg_iov = &(struct iovec){ "", 1 }, .msg_iovlen = 1,
		.msg_control = control, .msg_controllen = sizeof(control),
	};
	struct txm_region *region;
	int ends[2], fd;
	pid_t pid;

	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_DGRAM, 0, ends));
	pid = spawn(receive_and_bump, &ends[1]);
	umask(0);
	region = anonymous_region(NULL);
	slay(stalled_writer(region, NULL)->pid);
	fd = txm_fd(region);
	*CMSG_FIRSTHDR(&message) = (struct cmsghdr){ CMSG_LEN(sizeof(fd)), SOL_SOCKET, SCM_RIGHTS };
	memcpy(CMSG_DATA(CMSG_FIRSTHDR(&message)), &fd, sizeof(fd));
	ASSERT_EQ(1, sendmsg(ends[0], &message, 0));
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(2, pair_of(region));
}

static int read_as_nobody(void *region)
{
	uint64_t value;

	become_nobody();
	return -txm_atomically(region, read_pair, &value) ?: 100 + (int)value;
}

TEST_F(shm, a_reader_has_history_while_a_commit_is_unfinished)
{
	struct txm_region *reader = reopen_region(self->region, O_RDONLY);

	slay(stalled_writer(self->region, NULL)->pid);
	EXPECT_EQ(100, reap(spawn(read_as_nobody, reader)));
	EXPECT_EQ(0, recoveries_of(self->region));
}

TEST_F(shm, without_history_it_never_hangs_on_the_dead)
{
	struct txm_region *region = named("b", TXM_CONFIG(.history = TXM_HISTORY_NONE));
	struct txm_region *reader = reopen_region(region, O_RDONLY);

	slay(stalled_writer(region, NULL)->pid);
	EXPECT_EQ(EOWNERDEAD, reap(spawn(read_as_nobody, reader)));
	EXPECT_TRUE(says(-EOWNERDEAD, "a writer died"));
	/* This process may write the file, though not through this handle. */
	EXPECT_EQ(1, pair_of(reader));
	EXPECT_EQ(101, reap(spawn(read_as_nobody, reader)));
}

TEST_F(shm, opening_finishes_the_commit)
{
	slay(stalled_writer(self->region, NULL)->pid);
	named("a", NULL);
	EXPECT_EQ(1, peek(self->region, PAGE));
}

static int wait_for_first(void *region)
{
	return -txm_run(region, TXM_OPTIONS(.deadline_ns = txm_deadline(SOON)), body_take, AT(0));
}

TEST_F(shm, a_waiter_finishes_the_commit_that_it_waits_for)
{
	const pid_t waiter = spawn(wait_for_first, self->region);

	until_watchers(self->region, 1);
	slay(stalled_writer(self->region, NULL)->pid);
	EXPECT_EQ(0, reap(waiter));
	EXPECT_EQ(1, recoveries_of(self->region));
}

TEST_F(shm, any_deadline_ends_the_wait_for_a_stopped_writer)
{
	struct txm_region *plain = named("b", TXM_CONFIG(.history = TXM_HISTORY_NONE));
	struct stall *stall = stalled_writer(self->region, NULL);
	const pid_t patient = spawn(bump, self->region);
	uint64_t value;

	stalled_writer(plain, NULL);
	EXPECT_EQ(-ETIMEDOUT, txm_run(self->region, TXM_OPTIONS(.deadline_ns = txm_deadline(150)),
				      bump_pair, NULL));
	EXPECT_EQ(-ETIMEDOUT, txm_run(plain, TXM_OPTIONS(.deadline_ns = txm_deadline(1)), read_pair,
				      &value));
	/* One without a deadline has seen the same standstill by now, and waits on. */
	stall->go = 1;
	EXPECT_EQ(0, reap(patient));
	EXPECT_EQ(2, pair_of(self->region));
}

static int make_cache(struct txm_tx *tx, void *cache)
{
	return txm_cache_open(tx, "c", O_CREAT, MiB, cache);
}

/* Its lookups are counted by a commit now and then, for which it waits 20 ms at most. */
TEST(a_cache_is_read_past_a_stopped_writer)
{
	const struct txm_config *config = TXM_CONFIG(.size = 4 * MiB, .root_size = 2 * PAGE);
	struct txm_region *region = anonymous_region(config);
	const struct txm_cache *cache;
	unsigned int key, waits = 0;
	uint64_t began;
	char value;

	ASSERT_EQ(0, txm_atomically(region, make_cache, &cache));
	for (key = 0; key < 2000; key++)
		ASSERT_EQ(0, txm_cache_set_now(region, cache, &key, sizeof(key), "v", 1, 0));
	stalled_writer(region, NULL);
	began = now_ns();
	for (key = 0; key < 2000; key++) {
		const uint64_t before = now_ns();

		ASSERT_EQ(0, txm_cache_get_now(region, cache, &key, sizeof(key), &value, 1, NULL));
		waits += now_ns() - before >= 20 * NS_PER_MS;
	}
	/* Without a rest, one in 64 would wait. */
	EXPECT_LT(waits, 10 + (now_ns() - began) / (1000 * NS_PER_MS));
}

TEST_HARNESS_MAIN
