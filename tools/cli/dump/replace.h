/* SPDX-License-Identifier: MIT */
/* Putting a region in the place of another, whose users must not go on unawares. */
#ifndef REPLACE_H
#define REPLACE_H

#include <sys/stat.h>

#include "../cli.h"

struct replacement {
	const char *name;
	char path[PATH_MAX];
	char draft[PATH_MAX];	/* the new region's path for an instant */
	int fd;			/* of the old region */
	struct stat st;
	bool has_seals;
};

bool name_is_taken(struct replacement *old, const char *name);
/* Opens the region that has it, or ends the program if that cannot be replaced. */
void replace_prepare(struct replacement *old);
/* Gives its name to @region, or ends the program and leaves it working. */
void replace_with(struct replacement *old, struct txm_region *region);

#endif
