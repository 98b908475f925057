/* SPDX-License-Identifier: MIT */
/* Walking a directory that others write: by fd, through no link, and into no other mount. */
#ifndef WALK_H
#define WALK_H

#include <stdbool.h>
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

static inline bool is_region(const struct found *found)
{
	return !found->error && S_ISREG(found->st.st_mode);
}

/* Visits all below @top in order, and a directory after what is in it. Returns 0 or -errno. */
int walk(int top, found_fn visit, void *arg);
const char *walk_error(const struct found *found);
/* Returns an fd of the very file that was found, or -errno; -ENOENT if it has gone. */
int open_found(const struct found *found, int oflag);

#endif
