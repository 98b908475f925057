// SPDX-License-Identifier: MIT
/*
 * The old region is sealed as replaced, but only until its file closes. If that is before
 * the rename it works again, and if after, the engine makes the seal last.
 *
 * No rename leads to the other engine. In a move the name has both regions for an instant, in
 * which opening it fails. So the old one must be sealed already, and its users are told last.
 */
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../regions/journal.h"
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

static void set_path(char to[PATH_MAX], char *path, const char *name)
{
	if (snprintf(to, PATH_MAX, "%s", path) >= PATH_MAX)
		exit(region_error(name, -ENAMETOOLONG));
	free(path);
}

bool name_is_taken(struct replacement *old, const char *name, bool replace)
{
	char *by_root = replace ? path_for_root(name) : NULL;
	struct txm_site site;
	const int err = txm_locate(&site, name, 0);

	*old = (struct replacement){ .name = name, .is_anothers = by_root };
	/* Nobody is to turn the module's region into an embedded one by putting a file there. */
	if (by_root && (err || site.engine) && !requested.engine)
		fail("%s: the module has no such region, but another user has %s: give --engine",
		     name, by_root);
	if (!by_root && (err || site.engine))
		return false;
	set_path(old->path, by_root ?: printed("%s", site.path), name);
	return !lstat(old->path, &old->st);
}

static void check_sealed(const struct replacement *old)
{
	struct txmem_status status;

	if (!old->has_seals)
		exit(seal_error(old->name, -EOPNOTSUPP));
	if (read_status(old->fd, &status) ||
	    !(status.flags & (TXMEM_STATUS_SEALED | TXMEM_STATUS_REPLACED)))
		fail("%s: only a sealed region moves to the other engine: use 'txmem dump --seal'",
		     old->name);
}

static void prepare_move(struct replacement *old)
{
	if (strchr(old->name, '/') || given_directory())
		fail("%s: the engine is that of its directory, so restore it into another; %s",
		     old->name, "only a bare name without $TXMEM_DIR can change its engine");
	check_sealed(old);
	set_path(old->draft, home_path(old->name, old->new_engine), old->name);
}

void replace_prepare(struct replacement *old, uint32_t engine)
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
	find_journal_to_pass_on(old->fd, name, old->journal);
	old->new_engine = engine ?: engine_of(old->fd);
	old->is_move = old->new_engine != engine_of(old->fd);
	if (old->is_move) {
		prepare_move(old);
		return;
	}
	/* To fail before the long work. */
	if (!old->has_seals) {
		keep_others_out(old);
		fcntl(old->fd, F_SETLEASE, F_UNLCK);
	}
	set_path(old->draft, printed("%s" DRAFT_SUFFIX, old->path), name);
	/* One that was killed together with its janitor may have left this. */
	txm_unlink(old->draft);
}

static bool names(const char *path, int fd)
{
	struct stat named, st;

	return !lstat(path, &named) && !fstat(fd, &st) && named.st_dev == st.st_dev &&
	       named.st_ino == st.st_ino;
}

static int rename_over(const struct replacement *old)
{
	if (rename(old->draft, old->path))
		return -errno;
	if (old->has_seals)
		seal_region(old->fd, TXMEM_STATUS_REPLACED, 0);
	return 0;
}

/* Follows the naming of the new region. It goes back on that if the old name has to stay. */
static int finish_move(const struct replacement *old)
{
	const int err = names(old->path, old->fd) && unlink(old->path) ? -errno : 0;

	if (err)
		unlink(old->draft);
	else if (seal_region(old->fd, TXMEM_STATUS_REPLACED, 0))
		complain("%s: moved, but its users could not be told: restart them", old->name);
	return err;
}

/*
 * Only a name can be renamed, so the new region has another for an instant. If we end
 * meanwhile, a child takes that away, or finishes a move. Returns the fd whose closing
 * dismisses it.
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
	if (!old->is_move)
		close(old->fd);
	close(ends[1]);
	if (read(ends[0], &byte, 1) || !names(old->draft, fd))
		_exit(0);
	if (old->is_move)
		finish_move(old);
	else
		unlink(old->draft);
	_exit(0);
}

static void stop_users(const struct replacement *old)
{
	const uint32_t state = old->is_move ? TXMEM_STATUS_SEALED : TXMEM_STATUS_REPLACED;
	int err = 0;

	if (old->is_move)
		check_sealed(old);
	if (old->has_seals)
		err = seal_region(old->fd, state, TXMEM_SEAL_UNTIL_CLOSE);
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
	int dismissal, err;
	pid_t janitor;

	err = *old->journal ? txm_journal_bequeath(old->fd, old->journal, region) : 0;
	if (err)
		exit(region_error(old->name, err));
	dismissal = start_janitor(old, txm_fd(region), &janitor);
	stop_users(old);
	err = txm_link(region, old->draft);
	if (!err)
		err = old->is_move ? finish_move(old) : rename_over(old);
	close(old->fd);
	close(dismissal);
	waitpid(janitor, NULL, 0);
	if (err)
		exit(region_error(old->name, err));
	err = *old->journal ? txm_journal_start(region, old->journal, 0) : 0;
	if (err)
		fail("%s: replaced, but a power cut would undo that until a sync succeeds: %s",
		     old->name, txm_strerror(err));
}
