// SPDX-License-Identifier: MIT
/* Walking a directory that others write. */
#include <dirent.h>
#include <unistd.h>

#include "walk.h"

struct walker {
	found_fn *visit;
	void *arg;
	dev_t device;
	bool only_regions;	/* it is the module's filesystem */
	bool is_home;		/* it is TXM_EMBEDDED_DIR */
};

int open_found(const struct found *found, int oflag)
{
	const int fd = openat(found->dir, found->name, oflag | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
	struct stat st;

	if (fd < 0)
		return errno == EISDIR || errno == ENOTDIR ? -ENOENT : -errno;
	if (!fstat(fd, &st) && st.st_dev == found->st.st_dev && st.st_ino == found->st.st_ino)
		return fd;
	close(fd);
	return -ENOENT;
}

const char *walk_error(const struct found *found)
{
	return found->error == ELOOP ? "it lies too deep" : strerror(found->error);
}

/* Where the contents tell nothing, the name or the mark of a kept region may. */
static bool is_region(const struct walker *walker, const struct found *found)
{
	bool is;
	int fd;

	if (walker->only_regions || (walker->is_home && !strncmp(found->name, TXM_EMBEDDED_PREFIX,
								 strlen(TXM_EMBEDDED_PREFIX))))
		return true;
	fd = found->st.st_size ? open_found(found, O_RDONLY) : -ENODATA;
	if (fd < 0)
		return found->st.st_mode & S_ISVTX;
	is = txm_is_region(fd);
	close(fd);
	return is;
}

static void examine(const struct walker *walker, struct found *found)
{
	int fd;

	found->is_region = is_region(walker, found);
	found->id = found->st.st_ino;
	if (!found->is_region || walker->only_regions)
		return;
	fd = open_found(found, O_PATH);
	if (fd < 0) {
		found->is_region = false;
		found->error = -fd;
		return;
	}
	found->id = identify_file(fd, &found->st);
	close(fd);
}

static int is_child(const struct dirent *entry)
{
	return strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0;
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static int walk_below(const struct walker *walker, int dir, const struct found *parent, int depth)
{
	struct dirent **entries;
	const int count = scandirat(dir, ".", &entries, is_child, versionsort);
	int i, fd;

	if (count < 0)
		return -errno;
	for (i = 0; i < count; i++) {
		struct found found = { parent, dir, .name = entries[i]->d_name };
		char *path = printed("%s%s%s", parent ? parent->path : "", parent ? "/" : "",
				     found.name);

		found.path = path;
		if (fstatat(dir, found.name, &found.st, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT)) {
			found.error = errno;
		} else if (found.st.st_dev != walker->device ||
			   (walker->is_home && S_ISDIR(found.st.st_mode))) {
			found.error = ENOENT;
		} else if (S_ISREG(found.st.st_mode)) {
			examine(walker, &found);
		} else if (S_ISDIR(found.st.st_mode)) {
			fd = depth < WALK_MAX_DEPTH ? open_found(&found, O_RDONLY) : -ELOOP;
			found.error = fd < 0 ? -fd : -walk_below(walker, fd, &found, depth + 1);
			if (fd >= 0)
				close(fd);
		}
		if (found.error != ENOENT)
			walker->visit(&found, walker->arg);
		free(path);
		free(entries[i]);
	}
	free(entries);
	return 0;
}

int walk(int top, found_fn *visit, void *arg)
{
	struct walker walker = { visit, arg, .only_regions = txm_holds_regions(top) };
	struct stat st;

	if (fstat(top, &st))
		return -errno;
	walker.device = st.st_dev;
	walker.is_home = !walker.only_regions && is_embedded_home(&st);
	return walk_below(&walker, top, NULL, 0);
}

int walk_path(const char *top, found_fn *visit, void *arg)
{
	const int fd = open(top, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	const int err = fd < 0 ? -errno : walk(fd, visit, arg);

	if (fd >= 0)
		close(fd);
	return err;
}
