/* SPDX-License-Identifier: MIT */
/* Going through the regions that operands stand for. */
#ifndef VISIT_H
#define VISIT_H

#include "walk.h"

/* A region that was only found, and cannot be opened, has no @region and the cause in @err. */
struct visit {
	const char *name, *path;
	struct txm_region *region;
	int err;
};

typedef void visit_fn(const struct visit *visit, void *arg);

/*
 * Calls @visit for each operand that is not a directory, and for the regions below each that
 * is; without operands, for those in the default places. Returns a status.
 */
int visit_regions(char **operands, visit_fn *visit, void *arg);
/* What to call a region that was found below @dir: its bare name, if commands take that. */
char *name_of_found(const char *dir, const struct found *found);
/* The name, to be freed, of the module's region with this inode number on any mount; or NULL. */
char *name_of_region(uint64_t inode);

#endif
