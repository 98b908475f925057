// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "disk.h"

#define SECTOR		512
#define MAX_FILES	64
#define MAX_SIZE	(16 * MiB)

struct file {
	uint64_t inode;
	uint64_t cached_size, size;
	bool is_dirty[MAX_SIZE / SECTOR];
	char cached[MAX_SIZE], stored[MAX_SIZE];
};

static struct model {
	struct disk_counts counts;
	uint64_t named;		/* the inode that the directory has on the disk */
	struct file files[MAX_FILES];
} *model;

volatile struct disk_counts *disk;
static uint64_t haste_ns;
static bool hasty;

void disk_off(void)
{
	if (model)
		munmap(model, sizeof(*model));
	model = NULL;
}

void disk_reset(void)
{
	disk_off();
	model = mmap(NULL, sizeof(*model), PROT_READ | PROT_WRITE,
		     MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	REQUIRE(model != MAP_FAILED);
	disk = &model->counts;
}

/* A tracer passes over this call, which it knows by STATX_NLINK. */
static struct statx status_of(int fd, const char *path)
{
	const int saved = errno;
	struct statx st = {};

	statx(fd, path, AT_EMPTY_PATH, STATX_INO | STATX_TYPE | STATX_NLINK, &st);
	errno = saved;
	return st;
}

/* A tmpfs counts its inodes up. Each file has a place until many later ones have been made. */
static struct file *file_of(uint64_t inode)
{
	struct file *file = &model->files[inode % MAX_FILES];

	if (file->inode < inode) {
		memset(file->is_dirty, 0, howmany(file->cached_size, SECTOR));
		memset(file->stored, 0, file->size);
		memset(file->cached, 0, file->cached_size);
		file->cached_size = 0;
		file->size = 0;
		file->inode = inode;
	}
	return file->inode == inode ? file : NULL;
}

ssize_t __wrap_pwrite64(int fd, const void *bytes, size_t size, off_t at)
{
	const ssize_t done = __real_pwrite64(fd, bytes, size, at);
	const struct statx st = done > 0 && model ? status_of(fd, "") : (struct statx){};
	struct file *file = st.stx_nlink ? file_of(st.stx_ino) : NULL;
	size_t sector;

	if (!file)
		return done;
	REQUIRE(at + done <= (off_t)MAX_SIZE);
	memcpy(file->cached + at, bytes, done);
	file->cached_size = MAX(file->cached_size, (uint64_t)(at + done));
	for (sector = at / SECTOR; sector < howmany((size_t)(at + done), SECTOR); sector++)
		file->is_dirty[sector] = true;
	__atomic_add_fetch(&disk->bytes, done, __ATOMIC_RELAXED);
	return done;
}

static int flush(int fd, int (*real)(int fd))
{
	const struct statx st = model ? status_of(fd, "") : (struct statx){};
	struct file *file = S_ISREG(st.stx_mode) ? file_of(st.stx_ino) : NULL;
	bool has_data = false;
	size_t sector;
	int err;

	if (!model)
		return real(fd);
	__atomic_add_fetch(&disk->flushes, 1, __ATOMIC_RELAXED);
	for (; disk->stalls || (disk->stalls_drafts && file && file->inode != model->named);
	     disk->stalled++)
		sleep_us(1000);
	err = real(fd);
	if (!err && S_ISDIR(st.stx_mode))
		model->named = status_of(fd, "j").stx_ino;
	for (sector = 0; file && sector < howmany(file->cached_size, SECTOR); sector++) {
		if (!file->is_dirty[sector])
			continue;
		has_data = true;
		if (!err)
			memcpy(file->stored + sector * SECTOR, file->cached + sector * SECTOR,
			       SECTOR);
		file->is_dirty[sector] = false;
	}
	disk->frame_flushes += has_data;
	if (file && !err)
		file->size = file->cached_size;
	return err;
}

int __wrap_fsync(int fd)
{
	return flush(fd, __real_fsync);
}

int __wrap_fdatasync(int fd)
{
	return flush(fd, __real_fdatasync);
}

int disk_after_cut(void)
{
	const struct file *file = model->named ? file_of(model->named) : NULL;
	const int fd = file ? memfd_create("cut", MFD_CLOEXEC) : -1;

	REQUIRE(!file || __real_pwrite64(fd, file->stored, file->size, 0) == (ssize_t)file->size);
	return fd;
}

void be_hasty(bool is_hasty)
{
	hasty = is_hasty;
}

int __wrap_clock_gettime(clockid_t clock, struct timespec *now)
{
	const int err = __real_clock_gettime(clock, now);
	uint64_t ns;

	if (err || clock != CLOCK_MONOTONIC)
		return err;
	ns = now->tv_nsec +
	     __atomic_add_fetch(&haste_ns, hasty ? 10 * NS_PER_MS : 0, __ATOMIC_RELAXED);
	now->tv_sec += ns / (1000 * NS_PER_MS);
	now->tv_nsec = ns % (1000 * NS_PER_MS);
	return 0;
}

long __wrap_syscall(long number, long a, long b, long c, long d, long e, long f)
{
	return hasty && number == SYS_futex && !b && gettid() == getpid() ? 0 :
	       __real_syscall(number, a, b, c, d, e, f);
}
