/* SPDX-License-Identifier: MIT */
/* Walking a directory that others write: by fd, through no link, and into no other mount. */
#ifndef WALK_H
#define WALK_H

#include <sys/stat.h>

#define WALK_MAX_DEPTH	64

struct found {
	const struct found *parent;	/* its directory, or NULL at the top */
	int dir;			/* that directory, open */
	const char *name;
	const char *path;		/* from the top */
	struct stat st;
	int error;			/* why it cannot be entered; ELOOP if it lies too deep */
};

typedef void found_fn(const struct found *found, void *arg);

/* Visits, in order, each file below @top, and each directory that fails. 0 or -errno. */
int walk(int top, found_fn *visit, void *arg);
/* Returns an fd of the very file that was found, or -errno; -ENOENT if it has gone. */
int open_found(const struct found *found, int oflag);

#endif
