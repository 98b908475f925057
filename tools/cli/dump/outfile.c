// SPDX-License-Identifier: MIT
/* Output files that appear whole or not at all. */
#include <libgen.h>
#include <signal.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include "../regions/place.h"
#include "outfile.h"

static struct {
	FILE *stream;
	const char *name;
	int dir;		/* -1 for a pipe or a device, which is written directly */
	char path[PATH_MAX];
	char temporary[32];
	bool has_name;		/* the temporary one */
} out;

static noreturn void cannot_write(void)
{
	fail("cannot write %s: %m", out.name);
}

static void remove_temporary(void)
{
	if (out.has_name)
		unlinkat(out.dir, out.temporary, 0);
}

/* An embedded region is an ordinary file, which a slip of the operands would replace. */
static void spare_regions(void)
{
	const int fd = open(out.path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	const char *slash = strrchr(out.path, '/'), *leaf = slash ? slash + 1 : out.path;
	struct stat dir;

	if (txm_holds_regions(out.dir))
		fail("cannot write %s: a txmem filesystem holds only regions", out.name);
	if (fd >= 0 && txm_is_region(fd))
		fail("cannot write %s: it is a region", out.name);
	if (!fstat(out.dir, &dir) && is_embedded_home(&dir) &&
	    !strncmp(leaf, TXM_EMBEDDED_PREFIX, strlen(TXM_EMBEDDED_PREFIX)))
		fail("cannot write %s: such a name is a region's", out.name);
	if (fd >= 0)
		close(fd);
}

static int open_temporary(mode_t mode)
{
	char copy[PATH_MAX];
	uint64_t random;
	int fd;

	/* Replace what a symbolic link points to, and not the link. */
	if (!realpath(out.name, out.path))
		snprintf(out.path, sizeof(out.path), "%s", out.name);
	memcpy(copy, out.path, sizeof(copy));
	out.dir = open(dirname(copy), O_PATH | O_DIRECTORY | O_CLOEXEC);
	if (out.dir < 0 || getrandom(&random, sizeof(random), 0) < 0)
		return -1;
	spare_regions();
	snprintf(out.temporary, sizeof(out.temporary), ".txmem-%016" PRIx64, random);
	atexit(remove_temporary);

	/* A file without a name leaves nothing behind even after SIGKILL. */
	fd = openat(out.dir, ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, mode);
	if (fd >= 0 && !access("/proc/self/fd", F_OK))
		return fd;
	if (fd >= 0)
		close(fd);
	fd = openat(out.dir, out.temporary, O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, mode);
	out.has_name = fd >= 0;
	return fd;
}

/* Unlike SIG_IGN, a handler does not pass on to a program that we run. */
static void let_the_write_fail(int signal)
{
	(void)signal;
}

FILE *outfile_open(const char *name, mode_t mode)
{
	struct stat st;
	int fd;

	signal(SIGXFSZ, let_the_write_fail);
	out.name = name;
	out.dir = -1;
	if (!strcmp(name, "-")) {
		out.name = "the output";
		fd = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
	} else if (stat(name, &st)) {
		fd = errno == ENOENT && *name ? open_temporary(mode) : -1;
	} else if (S_ISREG(st.st_mode)) {
		/* The new file is no more open than the one that it replaces. */
		fd = access(name, W_OK) ? -1 : open_temporary(mode & st.st_mode);
	} else {
		fd = open(name, O_WRONLY | O_CLOEXEC | O_NOCTTY);
	}
	out.stream = fd < 0 ? NULL : fdopen(fd, "w");
	if (!out.stream && errno == EINVAL)
		errno = EBADF;	/* it is not open for writing */
	if (!out.stream)
		cannot_write();
	return out.stream;
}

/* Pipes, terminals and some filesystems have nothing to sync. */
static int sync_file(int fd)
{
	return fsync(fd) && errno != EINVAL ? -1 : 0;
}

static int sync_directory(int file)
{
	const int fd = openat(out.dir, ".", O_RDONLY | O_CLOEXEC);
	int err;

	/* A directory that may not be read is synced with its filesystem. */
	if (fd < 0)
		return syncfs(file);
	err = sync_file(fd);
	close(fd);
	return err;
}

static int give_name(int fd)
{
	char proc[32];

	/* A directory that cannot be synced should fail while it still has the old file. */
	if (sync_directory(fd))
		return -1;
	snprintf(proc, sizeof(proc), "/proc/self/fd/%d", fd);
	if (!out.has_name && linkat(AT_FDCWD, proc, out.dir, out.temporary, AT_SYMLINK_FOLLOW))
		return -1;
	out.has_name = true;
	if (renameat(out.dir, out.temporary, AT_FDCWD, out.path))
		return -1;
	out.has_name = false;
	if (sync_directory(fd))
		fail("%s is written, but may not outlast a power cut: %m", out.name);
	return 0;
}

void outfile_commit(void)
{
	const int fd = fileno(out.stream);

	if (fflush(out.stream) || ferror(out.stream) || sync_file(fd) ||
	    (out.dir >= 0 && give_name(fd)) || fclose(out.stream))
		cannot_write();
}
