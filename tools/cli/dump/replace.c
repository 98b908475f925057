// SPDX-License-Identifier: MIT
/*
 * The old region is sealed as replaced, but only until its file closes. If that is before
 * the rename it works again, and if after, the module makes the seal last.
 */
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../regions/region.h"
#include "dump.h"
#include "replace.h"

#define DRAFT_SUFFIX	".txmem-new"

/* Without seals, nobody else may have the region open. A lease tells, and keeps it so. */
static void keep_others_out(const struct replacement *old)
{
	signal(SIGIO, SIG_IGN);
	if (fcntl(old->fd, F_SETLEASE, F_WRLCK))
		fail("%s: %s, and the loaded txmem module cannot tell its users: %s",
		     old->name, errno == EAGAIN ? "it is in use" : "it may be in use",
		     errno == EAGAIN ? "stop them, or load the new module" : "load the new module");
}

bool name_is_taken(struct replacement *old, const char *name)
{
	char *path = region_path(name);
	const int length = snprintf(old->path, PATH_MAX, "%s", path);

	free(path);
	old->name = name;
	if (length >= PATH_MAX ||
	    snprintf(old->draft, PATH_MAX, "%s" DRAFT_SUFFIX, old->path) >= PATH_MAX)
		exit(region_error(name, -ENAMETOOLONG));
	return *name && !lstat(old->path, &old->st);
}

void replace_prepare(struct replacement *old)
{
	const char *name = old->name;
	int err;

	/* Not txm_open(): it would take the address that the new region may need. */
	old->fd = open(old->path, O_RDWR | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	if (old->fd < 0 && errno == ELOOP)
		fail("%s: it is a symbolic link; give the region's own name", name);
	if (old->fd < 0 || fstat(old->fd, &old->st))
		exit(region_error(name, -errno));
	err = check_seals(old->fd);
	if (err && err != -EOPNOTSUPP)
		exit(region_error(name, -EMEDIUMTYPE));
	old->has_seals = !err;
	/* To fail before the long work. */
	if (!old->has_seals) {
		keep_others_out(old);
		fcntl(old->fd, F_SETLEASE, F_UNLCK);
	}
	/* One that was killed together with its janitor may have left this. */
	unlink(old->draft);
}

static bool names(const char *path, int fd)
{
	struct stat named, st;

	return !lstat(path, &named) && !fstat(fd, &st) && named.st_dev == st.st_dev &&
	       named.st_ino == st.st_ino;
}

/*
 * Only a name can be renamed, so the new region has another for an instant. A child takes
 * that away if we end meanwhile. Returns the fd whose closing dismisses it.
 */
static int start_janitor(const struct replacement *old, int fd, pid_t *pid)
{
	sigset_t all;
	int ends[2];
	char byte;

	*pid = pipe2(ends, O_CLOEXEC) ? -1 : fork();
	if (*pid < 0)
		fail("%s: cannot start a process: %m", old->name);
	if (*pid) {
		/* Out of the reach of what kills our group. */
		setpgid(*pid, *pid);
		close(ends[0]);
		return ends[1];
	}
	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, NULL);
	close(old->fd);
	close(ends[1]);
	if (!read(ends[0], &byte, 1) && names(old->draft, fd))
		unlink(old->draft);
	_exit(0);
}

static void stop_users(const struct replacement *old)
{
	int err = 0;

	if (old->has_seals)
		err = seal_region(old->fd, TXMEM_STATUS_REPLACED, TXMEM_SEAL_UNTIL_CLOSE);
	else
		keep_others_out(old);
	if (!names(old->path, old->fd))
		fail("%s: it was removed or replaced meanwhile; try again", old->name);
	/* By another of its names, it may have been replaced long ago. */
	if (err && err != -EIDRM)
		exit(seal_error(old->name, err));
}

void replace_with(struct replacement *old, struct txm_region *region)
{
	pid_t janitor;
	const int dismissal = start_janitor(old, txm_fd(region), &janitor);
	int err;

	stop_users(old);
	err = txm_link(region, old->draft);
	if (!err && rename(old->draft, old->path))
		err = -errno;
	if (!err && old->has_seals)
		seal_region(old->fd, TXMEM_STATUS_REPLACED, 0);
	close(old->fd);
	close(dismissal);
	waitpid(janitor, NULL, 0);
	if (err)
		exit(region_error(old->name, err));
}
