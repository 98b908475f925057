/* SPDX-License-Identifier: MIT */
/*
 * The library's fds. A program may close them, or put other files at their numbers, so a
 * number is used only after a check, or in a call that says which region it means.
 */
#ifndef TXM_FILE_H
#define TXM_FILE_H

#include "base.h"

/* The ways to know a file again. */
#define TXM_BY_INODE	(1U << 0)
#define TXM_BY_COOKIE	(1U << 1)
#define TXM_BY_TAG	(1U << 2)	/* a mark on an open file that no program has made */

struct txm_file {
	int fd;			/* negative once it is known to be lost */
	unsigned int known_by;
	uint64_t id;		/* the inode number or the cookie */
	uint64_t device;

	bool used;
	struct txm_file *next;	/* fixed */
};

/* Takes over a new @fd, and on an error closes it. */
int txm_file_adopt(int fd, unsigned int known_by, struct txm_file **out);
/* Returns a copy of the program's @fd, to be adopted. */
int txm_file_duplicate(int fd);
/* Closes the fd if it is still the file's. NULL is ignored. */
void txm_file_close(struct txm_file *file);
void txm_file_forget(struct txm_file *file);

/* Gives -EBADFD if the fd has been closed, or has become another file's. */
int txm_file_check(const struct txm_file *file);
/* txm_ioctl(), after that check. */
int txm_file_ioctl(const struct txm_file *file, unsigned long cmd, const void *arg);

static __always_inline int txm_file_fd(const struct txm_file *file)
{
	return load_relaxed(&file->fd);
}

static inline bool txm_file_is_lost(const struct txm_file *file)
{
	return txm_file_check(file) == -EBADFD;
}

#endif
