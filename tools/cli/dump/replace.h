/* SPDX-License-Identifier: MIT */
/* Putting a region in the place of another, whose users must not go on unawares. */
#ifndef REPLACE_H
#define REPLACE_H

#include <sys/stat.h>

#include "../cli.h"

struct replacement {
	const char *name;
	char path[PATH_MAX];
	char draft[PATH_MAX];	/* the new region's path for an instant, or after a move */
	int fd;			/* of the old region */
	struct stat st;
	char journal[PATH_MAX];	/* that the new region takes over or starts; or empty */
	uint32_t new_engine;
	bool has_seals;
	bool is_move;		/* to the other engine, whose regions lie elsewhere */
	bool is_anothers;	/* only root reaches it by this name */
};

bool name_is_taken(struct replacement *old, const char *name, bool replace);
/*
 * Opens the region that has it, or ends the program if that cannot be replaced by one of
 * @engine. Zero stands for the same engine.
 */
void replace_prepare(struct replacement *old, uint32_t engine);
/* Gives its name and its journal to @region, or ends the program and leaves it working. */
void replace_with(struct replacement *old, struct txm_region *region);

#endif
