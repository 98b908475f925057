// SPDX-License-Identifier: GPL-2.0
/* Regions as files, each case on a mount of its own. */
#include <dirent.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include "support/bare.h"
#include "support/cage.h"
#include "support/shapes.h"

#define SMALL(...)	TXM_CONFIG(.size = 8 * PAGE, __VA_ARGS__)
#define CREATE		(O_RDWR | O_CREAT)
#define ERRNO(call)	((call) < 0 ? errno : 0)

FIXTURE(fs) { struct txm_region *region, *other; };

FIXTURE_SETUP(fs)
{
	bare_mount("size=4m");
	ASSERT_EQ(0, chdir(MOUNT_POINT));
	umask(022);
}

FIXTURE_TEARDOWN(fs) {}

static uint64_t pages_in_use(void)
{
	struct statfs fs;

	REQUIRE(!statfs(MOUNT_POINT, &fs) && fs.f_type == TXMEM_SUPER_MAGIC);
	return fs.f_blocks - fs.f_bfree;
}

static struct stat stat_of(const char *path)
{
	struct stat st;

	REQUIRE(!stat(path, &st));
	return st;
}

TEST_F(fs, open_flags_and_names)
{
	char long_name[2 * PATH_MAX] = {};

	EXPECT_EQ(-ENOENT, txm_open("a", O_RDWR, NULL, &self->region));
	EXPECT_EQ(NULL, self->region);
	EXPECT_EQ(-ENOENT, txm_open("./missing/a", CREATE, NULL, &self->region));
	EXPECT_EQ(-EINVAL, txm_open("", CREATE, NULL, &self->region));
	EXPECT_EQ(-EINVAL, txm_open("a", O_WRONLY | O_CREAT, NULL, &self->region));
	EXPECT_EQ(-EINVAL, txm_open("a", CREATE | O_TRUNC, NULL, &self->region));
	EXPECT_EQ(-EINVAL, txm_open("a", O_RDWR | O_EXCL, NULL, &self->region));
	EXPECT_EQ(-EINVAL, txm_open("a", CREATE, SMALL(.policy = 9), &self->region));
	EXPECT_EQ(-EINVAL, txm_open("a", CREATE, SMALL(.mode = 04755), &self->region));
	memset(long_name, 'x', NAME_MAX + 1);
	EXPECT_EQ(-ENAMETOOLONG, txm_open(long_name, CREATE, SMALL(), &self->region));
	memset(long_name, 'x', PATH_MAX);
	EXPECT_EQ(-ENAMETOOLONG, txm_open(long_name, CREATE, SMALL(), &self->region));
	EXPECT_EQ(-EMEDIUMTYPE, txm_open("/dev/null", O_RDWR, NULL, &self->region));
	EXPECT_EQ(1, pages_in_use());

	ASSERT_EQ(0, txm_open("a", CREATE | O_EXCL, SMALL(.root_size = 100), &self->region));
	EXPECT_EQ(-EEXIST, txm_open("a", CREATE | O_EXCL, SMALL(), &self->other));
	poke(self->region, 0, 7);
	/* A later opener's configuration is not used. */
	ASSERT_EQ(0, txm_open(MOUNT_POINT "/a", CREATE, NULL, &self->other));
	EXPECT_EQ(7, peek(self->other, 0));
	EXPECT_EQ(100, txm_root_size(self->other));
	EXPECT_EQ(8 * PAGE, stat_of("a").st_size);

	ASSERT_EQ(0, mkdir("dir", 0755));
	ASSERT_EQ(0, rename("a", "dir/b"));
	ASSERT_EQ(0, setenv("TXMEM_DIR", MOUNT_POINT "/dir", 1));
	ASSERT_EQ(0, txm_open("b", O_RDONLY, NULL, &self->other));
	EXPECT_EQ(7, peek(self->other, 0));
	EXPECT_EQ(ENOTEMPTY, ERRNO(rmdir("dir")));
	EXPECT_EQ(0, txm_unlink("b"));
	EXPECT_EQ(0, rmdir("dir"));
}

TEST_F(fs, nothing_but_a_whole_region_gets_a_name_or_a_write)
{
	const int fresh = bare_file();
	char byte = 1;

	EXPECT_EQ(EOPNOTSUPP, ERRNO(open("a", CREATE, 0666)));
	EXPECT_EQ(ENODATA, ERRNO(linkat(fresh, "", AT_FDCWD, "a", AT_EMPTY_PATH)));
	EXPECT_EQ(-EMEDIUMTYPE, txm_open_fd(fresh, &self->region));
	EXPECT_EQ(EPERM, ERRNO(mkfifo("a", 0666)));

	ASSERT_EQ(0, txm_open("a", CREATE, SMALL(), &self->region));
	EXPECT_EQ(EINVAL, ERRNO(write(txm_fd(self->region), &byte, 1)));
	EXPECT_EQ(EPERM, ERRNO(ftruncate(txm_fd(self->region), 0)));
	EXPECT_EQ(EPERM, ERRNO(open("a", O_RDWR | O_TRUNC)));
	EXPECT_EQ(EACCES, ERRNO(open("a", O_WRONLY)));
	EXPECT_EQ(EOPNOTSUPP, ERRNO(fallocate(txm_fd(self->region), 0, 0, MiB)));
	EXPECT_EQ(8 * PAGE, stat_of("a").st_size);
	EXPECT_EQ(0, peek(self->region, 0));
}

static int refuse(struct txm_region *region, void *arg)
{
	poke(region, 0, 1);
	return 42;
}

TEST_F(fs, a_failing_initialiser_leaves_nothing)
{
	EXPECT_EQ(42, txm_open("a", CREATE, SMALL(.init = refuse), &self->region));
	EXPECT_EQ(NULL, self->region);
	EXPECT_EQ(ENOENT, ERRNO(access("a", F_OK)));
	EXPECT_EQ(1, pages_in_use());
}

struct creators {
	uint64_t initialising;
	uint64_t go;
};

static int initialise(struct txm_region *region, void *arg)
{
	struct creators *creators = arg;

	poke(region, 0, getpid());
	__atomic_add_fetch(&creators->initialising, 1, __ATOMIC_SEQ_CST);
	await_count(&creators->go, 1);
	poke(region, 8, getpid());
	return 0;
}

static int creator(void *arg)
{
	struct txm_region *region;

	REQUIRE(!txm_open("a", CREATE, SMALL(.init = initialise, .init_arg = arg), &region));
	REQUIRE(peek(region, 0) && peek(region, 0) == peek(region, 8));
	return txm_atomically(region, body_increment, AT(16));
}

TEST_F(fs, creators_race_and_the_first_dies)
{
	struct creators *creators = shared_memory(sizeof(*creators));
	pid_t pids[4];
	int i;

	for (i = 0; i < 4; i++) {
		pids[i] = spawn(creator, creators);
		await_count(&creators->initialising, i + 1);
	}
	EXPECT_EQ(-ENOENT, txm_open("a", O_RDWR, NULL, &self->region));
	slay(pids[0]);
	creators->go = 1;
	for (i = 1; i < 4; i++)
		EXPECT_EQ(0, reap(pids[i]));

	ASSERT_EQ(0, txm_open("a", O_RDONLY, NULL, &self->region));
	EXPECT_EQ(3, peek(self->region, 16));
	txm_close(self->region);
	EXPECT_EQ(0, txm_unlink("a"));
	EXPECT_EQ(1, pages_in_use());
}

TEST_F(fs, permissions)
{
	ASSERT_EQ(0, txm_open("public", CREATE, SMALL(), &self->region));
	ASSERT_EQ(0, txm_open("secret", CREATE, SMALL(.mode = 0600), &self->other));
	ASSERT_EQ(0, txm_open("shared", CREATE, SMALL(.mode = 0600), &self->other));
	EXPECT_EQ(S_IFREG | 0644, stat_of("public").st_mode);
	ASSERT_EQ(0, chmod("shared", 0666));
	ASSERT_EQ(0, mkdir("closed", 0755));

	become_nobody();
	EXPECT_EQ(-EACCES, txm_open("secret", O_RDONLY, NULL, &self->other));
	EXPECT_EQ(-EACCES, txm_open("public", O_RDWR, NULL, &self->other));
	EXPECT_EQ(-EACCES, txm_open("closed/a", CREATE, SMALL(), &self->other));
	EXPECT_EQ(-EPERM, txm_unlink("shared"));
	EXPECT_EQ(0, txm_open("public", O_RDONLY, NULL, &self->other));
	ASSERT_EQ(0, txm_open("shared", O_RDWR, NULL, &self->other));
	EXPECT_EQ(0, txm_atomically(self->other, body_increment, AT(0)));
	ASSERT_EQ(0, txm_open("own", CREATE, SMALL(.mode = 0400), &self->other));
	EXPECT_EQ(getuid(), stat_of("own").st_uid);
	EXPECT_EQ(0, txm_unlink("own"));
}

TEST_F(fs, a_read_only_opener_reads_and_cannot_write)
{
	ASSERT_EQ(0, txm_open("a", O_RDONLY | O_CREAT, SMALL(), &self->region));
	ASSERT_EQ(0, txm_open("a", O_RDWR, NULL, &self->other));
	poke(self->other, 0, 3);
	EXPECT_EQ(0, txm_atomically(self->region, body_read, AT(0)));
	EXPECT_EQ(-EBADF, txm_atomically(self->region, body_increment, AT(0)));
	EXPECT_EQ(-EBADF, txm_grow(self->region, PAGE));
	EXPECT_EQ(-EBADF, txm_tune(self->region, TXM_CONFIG(.policy = TXM_POLICY_POLKA)));
	EXPECT_EQ(3, peek(self->region, 0));
}

TEST_F(fs, an_anonymous_region_can_be_named_later)
{
	ASSERT_EQ(0, txm_open(NULL, O_RDWR | O_EXCL, SMALL(), &self->region));
	EXPECT_EQ(-ENOENT, txm_link(self->region, "a"));
	self->region = anonymous_region(SMALL());
	poke(self->region, 0, 3);
	EXPECT_EQ(2, scandir(".", &(struct dirent **){ NULL }, NULL, NULL));
	ASSERT_EQ(0, txm_link(self->region, "a"));
	EXPECT_EQ(-EEXIST, txm_link(self->region, "a"));
	ASSERT_EQ(0, txm_open("a", O_RDONLY, NULL, &self->other));
	EXPECT_EQ(3, peek(self->other, 0));
}

/* Sends *@fd, or receives it. */
static void pass_fd(int socket, int *fd, bool sending)
{
	union {
		struct cmsghdr header;
		char bytes[CMSG_SPACE(sizeof(int))];
	} control = { .header = { CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS } };
	struct msghdr message = { .msg_control = &control, .msg_controllen = sizeof(control) };

	memcpy(CMSG_DATA(&control.header), fd, sizeof(*fd));
	REQUIRE(!(sending ? sendmsg(socket, &message, 0) : recvmsg(socket, &message, 0)));
	memcpy(fd, CMSG_DATA(&control.header), sizeof(*fd));
}

static int receiver(void *socket)
{
	struct txm_region *region;
	int fd = -1;

	become_nobody();
	pass_fd(*(int *)socket, &fd, false);
	REQUIRE(!txm_open_fd(fd, &region) && !close(fd));
	return txm_atomically(region, body_increment, AT(0));
}

TEST_F(fs, a_passed_fd_carries_its_rights)
{
	int sockets[2];
	pid_t pid;

	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_DGRAM, 0, sockets));
	pid = spawn(receiver, &sockets[1]);
	self->region = anonymous_region(SMALL(.mode = 0600));
	pass_fd(sockets[0], &(int){ txm_fd(self->region) }, true);
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(1, peek(self->region, 0));
	EXPECT_EQ(-EBADF, txm_open_fd(-1, &self->other));
	EXPECT_EQ(-EMEDIUMTYPE, txm_open_fd(sockets[0], &self->other));
}

TEST_F(fs, one_region_can_be_bind_mounted)
{
	ASSERT_EQ(0, txm_open("a", CREATE, SMALL(), &self->region));
	ASSERT_EQ(0, mount("none", "/tmp", "tmpfs", 0, NULL));
	ASSERT_EQ(0, mknod("/tmp/a", S_IFREG | 0600, 0));
	ASSERT_EQ(0, mount("a", "/tmp/a", NULL, MS_BIND, NULL));
	ASSERT_EQ(0, txm_open("/tmp/a", O_RDWR, NULL, &self->other));
	poke(self->other, 0, 3);
	EXPECT_EQ(3, peek(self->region, 0));
}

TEST_F(fs, an_unlinked_region_lives_until_its_last_user_dies)
{
	uint64_t charged;
	pid_t user;

	ASSERT_EQ(0, txm_open("a", CREATE, SMALL(), &self->region));
	charged = pages_in_use();
	user = spawn(ledger_writer, self->region);
	ASSERT_EQ(0, txm_unlink("a"));
	EXPECT_EQ(-ENOENT, txm_unlink("a"));
	until_commits(self->region, stats_of(self->region).commits + 10);
	txm_close(self->region);
	EXPECT_EQ(charged, pages_in_use());
	slay(user);
	EXPECT_EQ(1, pages_in_use());
}

static int remount(unsigned long flags, const char *options)
{
	return ERRNO(mount(NULL, MOUNT_POINT, NULL, MS_REMOUNT | flags, options));
}

TEST_F(fs, size_is_charged_up_front_and_can_be_remounted)
{
	ASSERT_EQ(0, txm_open("a", CREATE, TXM_CONFIG(.size = 2 * MiB, .max_size = 8 * MiB),
			      &self->region));
	/* Data, stamps, the status page and two inodes. */
	EXPECT_EQ((2 * MiB + 2 * MiB / 8) / PAGE + 3, pages_in_use());
	EXPECT_EQ(-ENOSPC, txm_open("b", CREATE, TXM_CONFIG(.size = 2 * MiB), &self->other));
	EXPECT_EQ(-ENOSPC, txm_grow(self->region, 4 * MiB));
	EXPECT_EQ(2 * MiB, txm_size(self->region));
	EXPECT_EQ((2 * MiB + 2 * MiB / 8) / PAGE + 3, pages_in_use());

	EXPECT_EQ(EINVAL, remount(0, "size=1m"));
	ASSERT_EQ(0, remount(0, "size=5m"));
	EXPECT_EQ(0, txm_grow(self->region, 4 * MiB));
}

TEST_F(fs, a_read_only_mount_admits_only_readers)
{
	ASSERT_EQ(0, txm_open("a", CREATE, SMALL(), &self->region));
	txm_close(self->region);
	ASSERT_EQ(0, txm_open("a", O_RDWR, NULL, &self->region));
	EXPECT_EQ(EBUSY, remount(MS_RDONLY, NULL));
	txm_close(self->region);
	ASSERT_EQ(0, remount(MS_RDONLY, NULL));
	EXPECT_EQ(-EROFS, txm_open("a", O_RDWR, NULL, &self->region));
	EXPECT_EQ(-EROFS, txm_open("b", CREATE, SMALL(), &self->region));
	EXPECT_EQ(0, txm_open("a", O_RDONLY, NULL, &self->region));
}

static bool mounted_with(const char *options)
{
	FILE *mounts = fopen("/proc/self/mounts", "r");
	bool found = false;
	char line[512];

	REQUIRE(mounts);
	while (fgets(line, sizeof(line), mounts))
		found |= strstr(line, MOUNT_POINT " txmem ") && strstr(line, options);
	fclose(mounts);
	return found;
}

static uint32_t dispatch_of(struct txm_region *region)
{
	struct txm_config *config = TXM_CONFIG();

	REQUIRE(!txm_get_config(region, config));
	return config->dispatch;
}

TEST(mount_options)
{
	static const char *const bad[] = {
		"size=0", "size=1x", "size=101%", "size=-1", "size", "dispatch=never",
		"poll_us=1000001", "poll_us=x", "mode=9", "uid=4294967295", "colour=red",
	};
	struct txmem_features features;
	struct txm_region *region;
	unsigned int i;

	bare_mount("size=1m,dispatch=workers,poll_us=50,mode=750,uid=12,gid=34");
	for (i = 0; i < ARRAY_SIZE(bad); i++) {
		EXPECT_EQ(EINVAL, ERRNO(mount("none", MOUNT_POINT, "txmem", 0, bad[i])))
			TH_LOG("%s", bad[i]);
		EXPECT_EQ(EINVAL, remount(0, bad[i]));
	}
	EXPECT_TRUE(mounted_with("size=1024k,dispatch=workers,poll_us=50,mode=750,uid=12,gid=34"));
	EXPECT_EQ(S_IFDIR | 0750, stat_of(MOUNT_POINT).st_mode);
	EXPECT_EQ(12, stat_of(MOUNT_POINT).st_uid);
	EXPECT_EQ(34, stat_of(MOUNT_POINT).st_gid);
	region = anonymous_region(SMALL());
	EXPECT_EQ(TXM_DISPATCH_WORKERS, dispatch_of(region));

	ASSERT_EQ(0, remount(0, "dispatch=auto,poll_us=70"));
	EXPECT_TRUE(mounted_with("size=1024k,dispatch=auto,poll_us=70,"));
	EXPECT_EQ(TXM_DISPATCH_WORKERS, dispatch_of(region));
	EXPECT_EQ(TXM_DISPATCH_AUTO, dispatch_of(anonymous_region(SMALL())));
	ASSERT_EQ(0, raw_ioctl(txm_fd(region), TXMEM_IOC_FEATURES, &features));
	EXPECT_EQ(70, features.poll_us);
	EXPECT_EQ(0, remount(0, "size=10%"));
}

/* Whether the directory's times have moved on since the last call. */
static bool touched(void)
{
	const struct stat st = stat_of(".");

	REQUIRE(!utimensat(AT_FDCWD, ".", (struct timespec[]){ {}, {} }, 0));
	return st.st_mtime;
}

TEST_F(fs, a_change_of_names_changes_the_directorys_times)
{
	touched();
	ASSERT_FALSE(touched());
	EXPECT_TRUE(!mkdir("d", 0700) && touched());
	EXPECT_TRUE(!txm_open("a", CREATE, SMALL(), &self->region) && touched());
	EXPECT_TRUE(!rename("a", "b") && touched());
	EXPECT_TRUE(!unlink("b") && touched());
	EXPECT_TRUE(!rmdir("d") && touched());
}

static int own_users(void *unused)
{
	return unshare(CLONE_NEWUSER) ?: pause();
}

/* A user namespace in which the IDs from 0 are those from 100000. */
static int shifted_users(void)
{
	const pid_t pid = spawn(own_users, NULL);
	char path[64];
	int fd;

	until_asleep(pid);
	snprintf(path, sizeof(path), "/proc/%d/uid_map", pid);
	REQUIRE(!knob_set(path, "0 100000 1000"));
	snprintf(path, sizeof(path), "/proc/%d/gid_map", pid);
	REQUIRE(!knob_set(path, "0 100000 1000"));
	snprintf(path, sizeof(path), "/proc/%d/ns/user", pid);
	fd = open(path, O_RDONLY);
	slay(pid);
	return fd;
}

static int work_as_shifted_user(void *unused)
{
	const struct txmem_seal_args seal = { TXMEM_STATUS_SEALED };
	struct txm_region *region;

	REQUIRE(!setgid(100005) && !setuid(100005));
	REQUIRE(!txm_open("shifted/a", CREATE, SMALL(), &region) && !mkdir("shifted/d", 0700));
	poke(region, 0, 1);
	REQUIRE(!fchmod(txm_fd(region), 0600) && stat_of("shifted/a").st_uid == 100005);
	return -raw_ioctl(txm_fd(region), TXMEM_IOC_SEAL, &seal);
}

TEST_F(fs, an_idmapped_bind_mount)
{
	struct mount_attr attr = { .attr_set = MOUNT_ATTR_IDMAP, .userns_fd = shifted_users() };
	const int tree = open_tree(AT_FDCWD, MOUNT_POINT, OPEN_TREE_CLONE);

	ASSERT_EQ(0, mkdir("shifted", 0755));
	ASSERT_EQ(0, mount_setattr(tree, "", AT_EMPTY_PATH, &attr, sizeof(attr)));
	ASSERT_EQ(0, move_mount(tree, "", AT_FDCWD, "shifted", MOVE_MOUNT_F_EMPTY_PATH));
	ASSERT_EQ(0, reap(spawn(work_as_shifted_user, NULL)));
	EXPECT_EQ(5, stat_of("a").st_uid);
	EXPECT_EQ(5, stat_of("d").st_gid);
	EXPECT_EQ(S_IFREG | 0600, stat_of("a").st_mode);
}

TEST(without_a_mount_the_error_says_what_to_do)
{
	struct txm_region *region;

	bare_unshare_mounts();
	ASSERT_EQ(0, mount("none", MOUNT_POINT, "tmpfs", 0, NULL));
	EXPECT_EQ(-ENOMEDIUM, txm_open("a", CREATE, NULL, &region));
	EXPECT_EQ(-ENOMEDIUM, txm_unlink("a"));
	ASSERT_EQ(0, mount("none", "/dev", "tmpfs", 0, NULL));
	EXPECT_EQ(-ENOMEDIUM, txm_open(NULL, O_RDWR, NULL, &region));
	EXPECT_NE(NULL, strstr(txm_strerror(-ENOMEDIUM), "BindPaths=/dev/txmem"));
}

TEST_HARNESS_MAIN
