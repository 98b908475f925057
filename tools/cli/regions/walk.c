// SPDX-License-Identifier: MIT
/* Walking a directory that others write. */
#include <dirent.h>
#include <unistd.h>

#include "../cli.h"
#include "walk.h"

struct walker {
	found_fn *visit;
	void *arg;
	dev_t device;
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
		} else if (found.st.st_dev != walker->device) {
			found.error = ENOENT;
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
	struct stat st;

	if (fstat(top, &st))
		return -errno;
	return walk_below(&(struct walker){ visit, arg, st.st_dev }, top, NULL, 0);
}
