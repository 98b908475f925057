/* SPDX-License-Identifier: MIT */
/* Walking a directory that others write: by fd, through no link, and into no other mount. */
#ifndef WALK_H
#define WALK_H

#include "place.h"

#define WALK_MAX_DEPTH	64

struct found {
	const struct found *parent;	/* its directory, or NULL at the top */
	int dir;			/* that directory, open */
	const char *name;
	const char *path;		/* from the top */
	struct stat st;
	int error;			/* why it cannot be entered; ELOOP if it lies too deep */
	bool is_region;			/* though perhaps a damaged one */
	uint64_t id;			/* a region's, from identify_file() */
};

typedef void found_fn(const struct found *found, void *arg);

/*
 * Visits all below @top in order, and a directory after what is in it. The subdirectories of
 * TXM_EMBEDDED_DIR are other programs', and are left out. Returns 0 or -errno.
 */
int walk(int top, found_fn visit, void *arg);
int walk_path(const char *top, found_fn visit, void *arg);
const char *walk_error(const struct found *found);
/* Returns an fd of the very file that was found, or -errno; -ENOENT if it has gone. */
int open_found(const struct found *found, int oflag);

#endif
