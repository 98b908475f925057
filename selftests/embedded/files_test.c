// SPDX-License-Identifier: GPL-2.0
/* An embedded region's file: its memory, what is refused, and which engine a name gets. */
// engines: embedded
#include "stall.h"

#include <limits.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/utsname.h>

#include "support/bare.h"
#include "support/shapes.h"
#include "support/syscalls.h"

#define CREATE	(O_RDWR | O_CREAT)

FIXTURE(files) { struct txm_region *region; };
FIXTURE_TEARDOWN(files) { }

FIXTURE_SETUP(files)
{
	fresh_mount("size=8M");
	umask(022);
	ASSERT_EQ(0, txm_open("a", CREATE, TXM_CONFIG(.size = 2 * MiB, .max_size = 64 * MiB),
			      &self->region));
}

static bool says(int err, const char *text)
{
	if (!strstr(txm_strerror(err), text))
		printf("# it says: %s\n", txm_strerror(err));
	return strstr(txm_strerror(err), text);
}

static bool refused(const char *name, int oflag, int err, const char *text)
{
	struct txm_region *region;
	const int result = txm_open(name, oflag, NULL, &region);

	if (result != err)
		printf("# it gives %d\n", result);
	return result == err && says(err, text);
}

static int write_file(const char *path, const char *text)
{
	const int fd = open(path, O_RDWR | O_CREAT | O_TRUNC, 0666);

	REQUIRE(fd >= 0 && write(fd, text, strlen(text)) == (ssize_t)strlen(text));
	return fd;
}

static uint64_t free_bytes(void)
{
	struct statvfs fs;

	REQUIRE(!statvfs("/dev/shm", &fs));
	return fs.f_bfree * fs.f_frsize;
}

static int fill_up(void)
{
	const int fd = open("/dev/shm", O_TMPFILE | O_RDWR, 0600);

	REQUIRE(!fallocate(fd, 0, 0, free_bytes()) && !free_bytes());
	return fd;
}

static int write_much(struct txm_tx *tx, void *size)
{
	static char ones[2 * MiB];

	memset(ones, 1, sizeof(ones));
	txm_write(tx, txm_root(txm_region_of(tx)), ones, (uintptr_t)size);
	return 0;
}

static int touch_each_page(struct txm_region *region)
{
	uint64_t offset;

	for (offset = 0; offset < txm_size(region); offset += PAGE)
		REQUIRE(!txm_atomically(region, body_increment, AT(offset)));
	return 0;
}

static int bump_later(void *region)
{
	sleep_us(20000);
	return txm_atomically(region, body_increment, AT(8));
}

TEST_F(files, a_full_filesystem_gives_enospc_and_no_signal)
{
	const uint64_t before = free_bytes();
	struct txm_region *other;
	int ballast;
	pid_t pid;

	EXPECT_EQ(-ENOSPC, txm_open("b", CREATE, TXM_CONFIG(.size = 64 * MiB), &other));
	EXPECT_TRUE(says(-ENOSPC, "/dev/shm") && says(-ENOSPC, "--shm-size"));
	EXPECT_EQ(-ENOSPC, txm_grow(self->region, 16 * MiB));
	EXPECT_EQ(-ENOSPC, txm_grow(self->region, 8 * MiB));
	EXPECT_EQ(before, free_bytes());

	ballast = fill_up();
	EXPECT_TRUE(refused("b", CREATE, -ENOSPC, "is full"));
	EXPECT_EQ(-ENOSPC, txm_grow(self->region, 2 * MiB + PAGE));
	EXPECT_EQ(-ENOSPC, txm_atomically(self->region, write_much, AT(MiB)));
	EXPECT_TRUE(says(-ENOSPC, "/dev/shm"));
	EXPECT_EQ(0, peek(self->region, 0));

	/* All that it has goes on working, for newcomers and waiters too. */
	ASSERT_EQ(0, txm_open("a", O_RDWR, NULL, &other));
	touch_each_page(other);
	pid = spawn(bump_later, other);
	EXPECT_EQ(0, txm_atomically(self->region, body_take, AT(8)));
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(0, txm_copy(other, &(void *){ NULL }, &(size_t){ 0 }));

	close(ballast);
	EXPECT_EQ(0, txm_atomically(self->region, write_much, AT(MiB)));
	EXPECT_EQ(0, txm_grow(self->region, 4 * MiB));
	fill_up();
	touch_each_page(other);
}

TEST_F(files, a_large_commit_needs_no_fd)
{
	ASSERT_EQ(0, txm_unlink("a"));
	closefrom(3);
	EXPECT_EQ(0, txm_atomically(self->region, write_much, AT(MiB)));
	fill_up();
	EXPECT_EQ(-ENOSPC, txm_atomically(self->region, write_much, AT(2 * MiB)));
}

TEST_F(files, the_file_is_compact_and_stats_has_its_memory)
{
	struct stat st;

	ASSERT_EQ(0, txm_atomically(self->region, write_much, AT(MiB)));
	ASSERT_EQ(-ETIMEDOUT, txm_run(self->region, TXM_OPTIONS(.deadline_ns = txm_deadline(50)),
				      body_take, AT(MiB)));
	ASSERT_EQ(0, fstat(txm_fd(self->region), &st));
	EXPECT_EQ(st.st_blocks * 512, stats_of(self->region).memory);
	EXPECT_LT(st.st_size, 64 * MiB);
}

TEST_F(files, rlimit_fsize_gives_an_error_and_no_signal)
{
	ASSERT_EQ(0, setrlimit(RLIMIT_FSIZE, &(struct rlimit){ MiB, MiB }));
	EXPECT_TRUE(refused("b", CREATE, -EFBIG, "RLIMIT_FSIZE"));
	EXPECT_EQ(-EFBIG, txm_grow(self->region, 3 * MiB));
	EXPECT_EQ(0, txm_atomically(self->region, write_much, AT(MiB)));
}

TEST_F(files, a_creator_can_fill_a_region_that_nobody_may_write)
{
	struct txm_region *region;
	struct stat st;

	become_nobody();
	ASSERT_EQ(0, txm_open("b", CREATE, TXM_CONFIG(.mode = 0444, .layout = 1), &region));
	EXPECT_EQ(0, txm_atomically(region, body_increment, AT(0)));
	ASSERT_EQ(0, stat(path_of("b"), &st));
	EXPECT_EQ(S_IFREG | 0444, st.st_mode);
}

TEST_F(files, a_truncated_file_is_refused)
{
	struct stat st;
	off_t size;

	ASSERT_EQ(0, fstat(txm_fd(self->region), &st));
	txm_close(self->region);
	for (size = st.st_size - 1; size >= 8; size /= 2) {
		ASSERT_EQ(0, truncate(path_of("a"), size));
		EXPECT_TRUE(refused("a", CREATE, -EMEDIUMTYPE, "truncated"));
	}
	ASSERT_EQ(0, truncate(path_of("a"), 0));
	EXPECT_TRUE(refused("a", O_RDONLY, -EMEDIUMTYPE, "truncated"));
	EXPECT_EQ(0, txm_unlink("a"));
}

TEST_F(files, a_foreign_file_is_refused_and_left_alone)
{
	struct stat st;

	write_file("/dev/shm/notes", "Not a region, but somebody needs it.");
	EXPECT_TRUE(refused("/dev/shm/notes", CREATE, -EMEDIUMTYPE, "not a txmem region"));
	EXPECT_EQ(-ENOMEDIUM, txm_unlink("/dev/shm/notes"));
	EXPECT_TRUE(says(-ENOMEDIUM, "not a txmem region"));
	ASSERT_EQ(0, stat("/dev/shm/notes", &st));
	EXPECT_EQ(36, st.st_size);

	ASSERT_EQ(0, mkfifo(path_of("fifo"), 0666));
	EXPECT_TRUE(refused("fifo", CREATE, -EMEDIUMTYPE, "not a txmem region"));
	ASSERT_EQ(0, symlink("txmem.a", path_of("link")));
	EXPECT_TRUE(refused("link", CREATE, -ELOOP, "symbolic links"));
	ASSERT_EQ(0, symlink("nothing", "/dev/shm/dangling"));
	EXPECT_TRUE(refused("/dev/shm/dangling", CREATE, -ENOENT, "link to nothing"));
}

TEST_F(files, a_copy_is_refused)
{
	struct txm_region *small;

	ASSERT_EQ(0, txm_open("small", CREATE, TXM_CONFIG(.size = PAGE), &small));
	ASSERT_LT(0, sendfile(write_file(path_of("copy"), ""), txm_fd(small), &(off_t){ 0 },
			      8 * MiB));
	EXPECT_TRUE(refused("copy", O_RDWR, -EMEDIUMTYPE, "a copy of a region"));
}

/* Whatever it has made of the header, what it then accepts is safe to use. */
TEST_F(files, a_damaged_header_is_refused)
{
	struct txm_header *header = self->region->embedded->header;
	uint8_t *bytes = (uint8_t *)&header->label;
	unsigned int i, accepted = 0;

	for (i = 0; i < sizeof(header->label); i++) {
		struct txm_region *region;
		int err;

		bytes[i] ^= 0x40;
		err = txm_open("a", O_RDONLY, NULL, &region);
		ASSERT_TRUE(!err || err == -EMEDIUMTYPE || err == -ENOMEM || err == -EADDRINUSE);
		accepted += !err;
		if (!err)
			ASSERT_EQ(0, txm_atomically(region, body_read, AT(2 * MiB - 8)));
		txm_close(region);
		bytes[i] ^= 0x40;
	}
	EXPECT_LT(accepted, i / 2);
	header->status.size = 128 * MiB;
	EXPECT_TRUE(refused("a", O_RDWR, -EMEDIUMTYPE, "header is damaged"));
	header->label.version++;
	EXPECT_TRUE(refused("a", O_RDWR, -EMEDIUMTYPE, "format"));
}

TEST_F(files, a_damaged_log_is_not_written_back)
{
	struct txmem_word *log = self->region->embedded->log;

	slay(stalled_writer(self->region, NULL)->pid);
	log[1].offset = 2 * MiB;
	EXPECT_EQ(-EUCLEAN, bump_within(self->region, SOON_MS));
	EXPECT_TRUE(says(-EUCLEAN, "unfinished commit"));
	EXPECT_EQ(0, pair_of(self->region));
	log[1].offset = PAGE;
	EXPECT_EQ(0, bump_within(self->region, SOON_MS));
	EXPECT_EQ(2, pair_of(self->region));
}

/* It takes the build's directory to be on no tmpfs. */
TEST_F(files, a_region_of_an_earlier_boot_is_refused)
{
	char dir[PATH_MAX];
	struct txm_region *region;

	snprintf(dir, sizeof(dir), "%s/regions.XXXXXX", getenv("TXMEM_BUILD"));
	ASSERT_NE(NULL, mkdtemp(dir));
	setenv("TXMEM_DIR", dir, true);
	ASSERT_EQ(0, txm_open("a", CREATE, NULL, &region));
	EXPECT_EQ(0, txm_atomically(region, body_increment, AT(0)));
	ASSERT_EQ(0, txm_open("a", O_RDWR, NULL, &region));
	EXPECT_EQ(1, peek(region, 0));

	write_file("/dev/shm/boot_id", "01234567-89ab-cdef-0123-456789abcdef\n");
	ASSERT_EQ(0, mount("/dev/shm/boot_id", "/proc/sys/kernel/random/boot_id", NULL,
			   MS_BIND, NULL));
	EXPECT_TRUE(refused("a", CREATE, -EMEDIUMTYPE, "earlier boot"));
	EXPECT_EQ(0, txm_unlink("a") ?: rmdir(dir));
	/* A container may show a boot_id of its own, and share a tmpfs. */
	unsetenv("TXMEM_DIR");
	EXPECT_EQ(0, txm_open("a", O_RDWR, NULL, &region));
}

/* Its living writers would be taken for dead. Before Linux 6.10 it lacks O_TMPFILE too. */
TEST_F(files, overlayfs_is_refused)
{
	ASSERT_EQ(0, chdir("/dev/shm") ?: system("mkdir lower upper work both"));
	ASSERT_EQ(0, mount("none", "both", "overlay", 0,
			   "lowerdir=lower,upperdir=upper,workdir=work"));
	EXPECT_TRUE(refused("both/a", CREATE, -ENOMEDIUM, "use a tmpfs"));
	EXPECT_EQ(-1, access("both/a", F_OK));
}

static int plant(void *name)
{
	become_nobody();
	umask(0);
	return -txm_open(name, CREATE, NULL, &(struct txm_region *){ NULL });
}

TEST_F(files, a_file_of_another_user_is_refused_by_name)
{
	struct txm_region *region;

	ASSERT_EQ(0, reap(spawn(plant, "b")));
	EXPECT_TRUE(refused("b", CREATE, -EACCES, "another user"));
	EXPECT_TRUE(refused("b", O_RDONLY, -EACCES, "another user"));
	EXPECT_TRUE(refused(path_of("b"), CREATE, -EACCES, "another user"));
	EXPECT_EQ(0, txm_open(path_of("b"), O_RDWR, NULL, &region));
	EXPECT_EQ(0, reap(spawn(plant, "b")));

	/* Root's regions are for all whom their modes admit, as is a group's directory. */
	ASSERT_EQ(0, chmod(path_of("a"), 0666));
	EXPECT_EQ(0, reap(spawn(plant, "a")));
	ASSERT_EQ(0, mkdir("/dev/shm/team", 0) ?: chown("/dev/shm/team", 0, 65534) ?:
		     chmod("/dev/shm/team", 0770));
	setenv("TXMEM_DIR", "/dev/shm/team", true);
	ASSERT_EQ(0, reap(spawn(plant, "b")));
	EXPECT_EQ(0, txm_open("b", CREATE, NULL, &region));
}

static int engine_of_new(uint32_t demand)
{
	struct txm_config config = *TXM_CONFIG(.engine = demand);
	struct txm_region *region;
	const int err = txm_open("new", CREATE, &config, &region) ?:
			txm_get_config(region, &config) ?: txm_unlink("new");

	txm_close(region);
	return err ?: (int)config.engine;
}

/* A root with nothing in it but /dev/shm and a made-up /proc, in which signs can be set. */
static void enter_bare_machine(void)
{
	REQUIRE(!mount("none", "/tmp", "tmpfs", 0, NULL) && !chdir("/tmp"));
	REQUIRE(!system("mkdir -p dev/shm proc var/lib/dkms lib/modules/$(uname -r)"));
	REQUIRE(!mount("/dev/shm", "dev/shm", NULL, MS_BIND, NULL));
	REQUIRE(!mount("/proc", "proc", NULL, MS_BIND | MS_REC, NULL) && !chroot("."));
	write_file("/filesystems", "nodev\ttmpfs\n");
	REQUIRE(!mount("/filesystems", "/proc/filesystems", NULL, MS_BIND, NULL));
	unsetenv("TXMEM_ENGINE");
}

static void require_sign(int err)
{
	struct txm_region *region;

	REQUIRE(engine_of_new(0) == err && txm_open("b", O_RDWR, NULL, &region) == err);
	REQUIRE(txm_open(NULL, O_RDWR, NULL, &region) == err);
	REQUIRE(txm_open("/dev/shm/b", CREATE, NULL, &region) == err);
	/* What exists is opened as what it is, and what is asked for is given. */
	REQUIRE(!txm_open("a", CREATE, NULL, &region));
	REQUIRE(engine_of_new(TXM_ENGINE_EMBEDDED) == TXM_ENGINE_EMBEDDED);
	setenv("TXMEM_ENGINE", "embedded", true);
	REQUIRE(engine_of_new(0) == TXM_ENGINE_EMBEDDED && engine_of_new(TXM_ENGINE_MODULE) == err);
	unsetenv("TXMEM_ENGINE");
}

TEST_F(files, with_any_sign_of_the_module_a_new_region_is_not_embedded)
{
	struct utsname system;
	char modules[PATH_MAX];

	enter_bare_machine();
	ASSERT_EQ(0, uname(&system));
	snprintf(modules, sizeof(modules), "/lib/modules/%s/modules.dep", system.release);
	write_file(modules, "kernel/fs/ext4/ext4.ko:\n");
	EXPECT_EQ(TXM_ENGINE_EMBEDDED, engine_of_new(0));
	EXPECT_TRUE(refused("b", O_RDWR, -ENOENT, "no such region"));
	EXPECT_TRUE(refused("/none/b", CREATE, -ENOENT, "no such directory"));
	EXPECT_EQ(-ENODEV, engine_of_new(TXM_ENGINE_MODULE));

	write_file(modules, "kernel/fs/ext4/ext4.ko:\nupdates/dkms/txmem.ko.xz:\n");
	require_sign(-ENODEV);
	ASSERT_EQ(0, unlink(modules) ?: mkdir("/var/lib/dkms/txmem", 0755));
	require_sign(-ENODEV);
	ASSERT_EQ(0, rmdir("/var/lib/dkms/txmem") ?: mkdir("/dev/txmem", 0755));
	require_sign(-ENODEV);
	ASSERT_EQ(0, rmdir("/dev/txmem"));
	write_file("/filesystems", "nodev\ttmpfs\nnodev\ttxmem\n");
	require_sign(-ENOMEDIUM);
	ASSERT_EQ(0, umount2("/proc", MNT_DETACH));
	EXPECT_EQ(-ENOMEDIUM, engine_of_new(0));
}

TEST_F(files, a_program_can_demand_an_engine)
{
	struct txm_region *region;

	EXPECT_EQ(0, txm_open("a", O_RDWR, TXM_CONFIG(.engine = TXM_ENGINE_EMBEDDED), &region));
	EXPECT_EQ(-EMEDIUMTYPE,
		  txm_open("a", CREATE, TXM_CONFIG(.engine = TXM_ENGINE_MODULE), &region));
	EXPECT_TRUE(says(-EMEDIUMTYPE, "the module is demanded"));
	EXPECT_EQ(-EINVAL, engine_of_new(3));
	setenv("TXMEM_ENGINE", "module", true);
	EXPECT_EQ(0, txm_open("a", CREATE, NULL, &region));
	setenv("TXMEM_ENGINE", "kernel", true);
	EXPECT_TRUE(refused("b", CREATE, -EINVAL, "TXMEM_ENGINE"));
}

TEST_F(files, what_only_the_module_can_do_has_one_errno)
{
	const struct txm_config *configs[] = {
		TXM_CONFIG(.policy = TXM_POLICY_POLKA),
		TXM_CONFIG(.dispatch = TXM_DISPATCH_WORKERS),
		TXM_CONFIG(.readers = TXM_READERS_CONTEND), TXM_CONFIG(.units = 2),
	};
	struct txm_config config = *TXM_CONFIG();
	struct txm_region *region;
	size_t i;

	for (i = 0; i < ARRAY_SIZE(configs); i++) {
		EXPECT_EQ(-EOPNOTSUPP, txm_open("b", CREATE, configs[i], &region));
		EXPECT_TRUE(says(-EOPNOTSUPP, "only the txmem module"));
		EXPECT_EQ(configs[i]->units ? 0 : -EOPNOTSUPP, txm_tune(self->region, configs[i]));
	}
	EXPECT_EQ(-EOPNOTSUPP,
		  txm_run(self->region, TXM_OPTIONS(.priority = -1), body_read, AT(0)));
	EXPECT_TRUE(says(-EOPNOTSUPP, "priorities"));
	/* Its own settings make another like it. */
	ASSERT_EQ(0, txm_get_config(self->region, &config));
	EXPECT_EQ(0, txm_open("b", CREATE | O_EXCL, &config, &region));
}

static int commit_without_calls(void *region)
{
	int i;

	REQUIRE(!txm_atomically(region, write_much, AT(64 * KiB)));
	syscalls_start();
	for (i = 0; i < 1000; i++)
		REQUIRE(!txm_atomically(region, body_increment, AT(64 * KiB + 8)));
	return txm_atomically(region, write_much, AT(64 * KiB));
}

static int wait_elsewhere(void *region)
{
	return txm_atomically(region, body_take, AT(64 * KiB));
}

TEST_F(files, a_commit_that_meets_nobody_makes_no_system_call)
{
	const pid_t waiter = spawn(wait_elsewhere, self->region);

	until_watchers(self->region, 1);
	EXPECT_EQ(0, syscalls_of(commit_without_calls, self->region).others);
	slay(waiter);
}

TEST_HARNESS_MAIN
