// SPDX-License-Identifier: MIT
/*
 * A region's incarnation and its note, neither of which the module keeps.
 *
 * The module counts inode numbers through the boot, and leaves a file's time at that of its
 * creation. The note is a symbolic link in /dev/shm, which the same boot ends. A container with a
 * /dev/shm of its own does not see it.
 */
#include "../engine/site.h"
#include "module.h"

#include <dirent.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#define PREFIX	"txmem-note."

static uint64_t incarnation_of(const struct stat *st)
{
	const uint64_t born = (uint64_t)st->st_mtim.tv_sec * NS_PER_SEC + st->st_mtim.tv_nsec;

	return (born * 0x9e3779b97f4a7c15ULL + st->st_ino) ?: 1;
}

static void read_link(int dir, const char *name, char note[TXM_NOTE_SIZE])
{
	const ssize_t length = readlinkat(dir, name, note, TXM_NOTE_SIZE - 1);

	note[MAX(length, 0)] = '\0';
}

/* It takes the word of those who may write the region anyway, as far as a file's owner tells. */
static void get_note(const char *path, const struct stat *region, char note[TXM_NOTE_SIZE])
{
	const int fd = open(path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
	struct stat st;

	*note = '\0';
	if (fd < 0)
		return;
	if (!fstat(fd, &st) &&
	    (!st.st_uid || st.st_uid == region->st_uid || st.st_uid == geteuid() ||
	     (region->st_mode & S_IWGRP && st.st_gid == region->st_gid)))
		read_link(fd, "", note);
	txm_close_fd(fd);
}

/* Nothing else removes the link of a region that has gone. Its successor has the same note. */
static void remove_equal_notes(const char *note)
{
	DIR *dir = opendir(TXM_EMBEDDED_DIR);
	const struct dirent *entry;
	char other[TXM_NOTE_SIZE];

	if (!dir)
		return;
	while ((entry = readdir(dir))) {
		if (strncmp(entry->d_name, PREFIX, strlen(PREFIX)) != 0)
			continue;
		read_link(dirfd(dir), entry->d_name, other);
		if (!strcmp(other, note))
			unlinkat(dirfd(dir), entry->d_name, 0);
	}
	closedir(dir);
}

static int set_note(const char *path, const struct stat *region, const char *note)
{
	remove_equal_notes(note);
	unlink(path);
	if (symlink(note, path))
		return -errno;
	if (geteuid() == region->st_uid || getegid() == region->st_gid)
		return 0;
	return lchown(path, (uid_t)-1, region->st_gid) ? -errno : 0;
}

int txm_module_note(const struct txm_region *region, enum txm_control request, void *arg)
{
	char path[sizeof(TXM_EMBEDDED_DIR "/" PREFIX) + 16];
	struct stat st;

	if (fstat(txm_file_fd(region->file), &st))
		return -errno;
	(void)snprintf(path, sizeof(path), TXM_EMBEDDED_DIR "/" PREFIX "%016" PRIx64,
		       incarnation_of(&st));
	if (request == TXM_CONTROL_SET_NOTE)
		return set_note(path, &st, arg);
	if (request == TXM_CONTROL_GET_NOTE)
		get_note(path, &st, arg);
	else
		*(uint64_t *)arg = incarnation_of(&st);
	return 0;
}
