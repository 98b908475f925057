// SPDX-License-Identifier: MIT
#include "../base/crc.h"
#include "../engine/site.h"
#include "home.h"

#include <dirent.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define NUMBER_DIGITS	16
#define MAX_LEAF	(NAME_MAX - 2 - NUMBER_DIGITS - (sizeof(BOARD_SUFFIX) - 1))

static int fail_at(const char *path, int err, const char *what)
{
	return txm_failf(err, "the journal %s %s: %s", path, what, strerror(-err));
}

int txm_home_fail(const struct txm_home *home, int err, const char *what)
{
	return fail_at(home->path, err, what);
}

/* A link to a journal stays one when that is rewritten. */
static int resolve(const char *path, char dir[PATH_MAX], char leaf[NAME_MAX + 1])
{
	char whole[PATH_MAX], *slash;

	if (!realpath(path, whole) && snprintf(whole, sizeof(whole), "%s", path) >= PATH_MAX)
		return -ENAMETOOLONG;
	slash = strrchr(whole, '/');
	if (strlen(slash ? slash + 1 : whole) > MAX_LEAF)
		return -ENAMETOOLONG;
	(void)snprintf(leaf, NAME_MAX + 1, "%.*s", NAME_MAX, slash ? slash + 1 : whole);
	if (slash)
		slash[1] = '\0';
	return realpath(slash ? whole : ".", dir) ? 0 : -errno;
}

int txm_home_open(struct txm_home *home, const char *path)
{
	char dir[PATH_MAX], leaf[NAME_MAX + 1];
	int err = *path ? resolve(path, dir, leaf) : -EINVAL, fd;

	home->dir = NULL;
	if (err == -EINVAL)
		return txm_fail(err, "the path of a journal cannot be empty");
	if (!err && snprintf(home->path, sizeof(home->path), "%s/%s", dir[1] ? dir : "", leaf) >=
		    (int)sizeof(home->path))
		err = -ENAMETOOLONG;
	if (err)
		return fail_at(path, err, err == -ENOENT ? "has no directory" : "cannot be opened");
	home->leaf = strrchr(home->path, '/') + 1;
	fd = open(dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	err = fd < 0 ? -errno : txm_file_adopt(fd, txm_by_inode, true, &home->dir);
	if (err)
		return txm_home_fail(home, err, "has a directory that cannot be opened");
	txm_file_set_path(home->dir, dir);
	if (txm_holds_regions(txm_file_fd(home->dir)))
		return txm_failf(-EMEDIUMTYPE, "the journal %s must be on a disk: %s", home->path,
				 "a txmem filesystem holds only regions");
	return 0;
}

void txm_home_close(struct txm_home *home)
{
	txm_file_close(home->dir);
}

int txm_stay_begin(struct txm_stay *stay, const struct txm_home *home)
{
	*stay = (struct txm_stay){ home, txm_file_borrow(home->dir, O_RDONLY) };
	return stay->dir.fd < 0 ? txm_home_fail(home, stay->dir.fd, "has lost its directory") : 0;
}

void txm_stay_end(const struct txm_stay *stay)
{
	txm_file_return(&stay->dir);
}

struct txm_leaf txm_home_leaf(const struct txm_home *home, uint64_t number, const char *suffix)
{
	struct txm_leaf leaf;

	(void)snprintf(leaf.name, sizeof(leaf.name), ".%s.%0*" PRIx64 "%s", home->leaf,
		       NUMBER_DIGITS, number, suffix);
	return leaf;
}

static bool is_swept(const struct txm_home *home, const char *name, const char *suffix,
		     uint64_t spared)
{
	const size_t skip = strlen(home->leaf) + 2;
	const uint64_t number = strlen(name) > skip ? strtoull(name + skip, NULL, 16) : spared;

	return number != spared && !strcmp(name, txm_home_leaf(home, number, suffix).name);
}

int txm_home_sweep(const struct txm_stay *stay, const char *suffix, uint64_t spared)
{
	const int fd = openat(stay->dir.fd, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	DIR *dir = fd < 0 ? NULL : fdopendir(fd);
	const struct dirent *entry;
	int err = dir ? 0 : -errno;

	while (dir && (errno = 0, entry = readdir(dir)))
		if (is_swept(stay->home, entry->d_name, suffix, spared) &&
		    unlinkat(fd, entry->d_name, 0) && errno != ENOENT)
			err = -errno;
	err = err ?: -errno;
	if (dir)
		closedir(dir);
	else if (fd >= 0)
		close(fd);
	return err;
}

int txm_home_open_file(const struct txm_stay *stay, const char *leaf, int oflag)
{
	const int fd = openat(stay->dir.fd, *leaf ? leaf : ".",
			      oflag | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC, 0600);
	struct stat st;
	int err;

	if (fd < 0)
		return -errno;
	err = fstat(fd, &st) ? -errno : S_ISREG(st.st_mode) ? 0 :
	      S_ISDIR(st.st_mode) ? -EISDIR : -EMEDIUMTYPE;
	if (err)
		close(fd);
	return err ?: txm_file_lift(fd);
}

/*
 * Once a file's times have been read, Linux 6.13 and later give the next write an exact one. That
 * changes the inode, which adds a third to the time of a flush. So this asks for no times.
 */
static int identify(int dir, const char *leaf, struct txm_file_id *id)
{
	const int flags = AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH;
	struct stat st;
#ifdef STATX_INO
	struct statx stx;

	if (!statx(dir, leaf, flags, STATX_INO, &stx)) {
		id->number = stx.stx_ino;
		id->device = makedev(stx.stx_dev_major, stx.stx_dev_minor);
		return 0;
	}
	if (errno != ENOSYS && errno != EPERM)
		return -errno;
#endif
	if (fstatat(dir, leaf, &st, flags))
		return -errno;
	*id = (struct txm_file_id){ st.st_ino, st.st_dev };
	return 0;
}

int txm_home_identify(int fd, struct txm_file_id *id)
{
	return fd < 0 ? -EBADF : identify(fd, "", id);
}

bool txm_home_names(const struct txm_stay *stay, const char *leaf, uint64_t inode)
{
	struct txm_file_id id = {};

	return !identify(stay->dir.fd, leaf, &id) && id.number == inode;
}

uint32_t txm_home_place(const struct txm_home *home)
{
	return txm_crc32(0, home->path, strlen(home->path));
}

bool txm_home_is_planted(const struct txm_home *home, const struct stat *st)
{
	char dir[sizeof(home->path)];

	(void)snprintf(dir, sizeof(dir), "%.*s", (int)(home->leaf - home->path), home->path);
	return txm_is_planted(dir, st);
}

/* Apart, since a user may be allowed the group alone. Only root gives a file away. */
int txm_change_owner(int fd, uid_t user, gid_t group)
{
	struct stat st;
	int err;

	if (fstat(fd, &st))
		return -errno;
	err = st.st_gid != group && fchown(fd, (uid_t)-1, group) ? -errno : 0;
	if (st.st_uid != user && !geteuid() && fchown(fd, user, (gid_t)-1))
		return -errno;
	return err;
}

/* What else guards a region is unknown, so its journal is only for a group that may write it. */
void txm_home_share(const struct txm_stay *stay, int fd, int region)
{
	struct stat st, of_region = {};
	const bool has_region = region >= 0 && !fstat(region, &of_region);

	if (fstatat(stay->dir.fd, stay->home->leaf, &st, AT_SYMLINK_NOFOLLOW) || !st.st_size) {
		if (!has_region)
			return;
		st = of_region;
		st.st_mode = 0;
	}
	if (of_region.st_mode & S_IWGRP) {
		st.st_gid = of_region.st_gid;
		st.st_mode |= S_IRGRP | S_IWGRP;
	}
	if (txm_change_owner(fd, st.st_uid, st.st_gid))
		st.st_mode &= ~S_IRWXG;
	fchmod(fd, (st.st_mode & 0666) | S_IRUSR | S_IWUSR);
}

int txm_home_refuse(const struct txm_home *home, const struct txm_dump *dump)
{
	const char *advice = "";

	if (dump->err == -EBADMSG)
		advice = dump->whole_bytes ? "; 'txmem salvage' saves all that comes before" :
					     "; it has no whole state, so restore a backup";
	return txm_failf(dump->err, "the journal %s: %s%s", home->path, dump->error, advice);
}

int txm_home_read(const struct txm_stay *stay, struct txm_dump *dump)
{
	const struct txm_home *home = stay->home;
	int err = 0;

	txm_dump_init(dump, txm_home_open_file(stay, home->leaf, O_RDONLY));
	if (dump->fd < 0)
		return dump->fd == -ENOENT ? -ENOENT :
					     txm_home_fail(home, dump->fd, "cannot be opened");
	if (txm_dump_read_header(dump) == -EMEDIUMTYPE)
		err = !dump->bytes ? -ENOENT :
		      txm_failf(dump->err, "the file %s is not a txmem journal", home->path);
	else if (dump->err)
		err = txm_home_refuse(home, dump);
	else if (dump->version < JOURNAL_VERSION)
		err = txm_failf(-EMEDIUMTYPE, "the file %s is a dump, which 'txmem restore' %s",
				home->path, "reads: a journal needs a path of its own");
	if (err)
		close(dump->fd);
	return err;
}

int txm_home_origin(const struct txm_stay *stay, struct txm_origin *origin)
{
	struct txm_dump *dump = malloc(sizeof(*dump));
	const int err = dump ? txm_home_read(stay, dump) : txm_no_memory(NULL);

	*origin = (struct txm_origin){};
	if (dump && !err) {
		*origin = dump->origin;
		close(dump->fd);
	}
	free(dump);
	return err == -ENOENT ? 0 : err;
}

const char *txm_origin_name(const char *path)
{
	static const char embedded[] = TXM_EMBEDDED_DIR "/" TXM_EMBEDDED_PREFIX;
	const char *slash = strrchr(path, '/');

	if (slash && slash < path + strlen(embedded) && !strncmp(path, embedded, strlen(embedded)))
		return path + strlen(embedded);
	return slash ? slash + 1 : path;
}

bool txm_origin_is_at(const char *path, uint64_t incarnation)
{
	uint64_t found = 0;
	struct stat st;
	int fd;

	/* Opening anything else could have effects. */
	if (stat(path, &st) || !S_ISREG(st.st_mode))
		return false;
	fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	if (fd < 0)
		return false;
	txm_control_fd(fd, TXM_CONTROL_INCARNATION, &found);
	close(fd);
	return found == incarnation;
}
