/* SPDX-License-Identifier: MIT */
/* Where the regions of either engine lie, and which of them a name means. */
#ifndef PLACE_H
#define PLACE_H

#include "../../../lib/engine/control.h"
#include "../../../lib/engine/site.h"
#include "../cli.h"

/* $TXMEM_DIR, or NULL. */
const char *given_directory(void);
/* That, or else the directory in which a new region with a bare name would be. */
const char *default_directory(void);
/* Whether it is a path that a hidden mount of the module does not explain. */
bool is_elsewhere(const char *name);
/* Whether the directory is TXM_EMBEDDED_DIR, by whatever path. */
bool is_embedded_home(const struct stat *dir);
/* 0 if regions can be made in it, or else why not. */
int check_directory(const char *dir);

/* The engine of the regions in a directory, or of a region's file. */
uint32_t engine_at(const char *path);
uint32_t engine_of(int fd);
/* Tells the file from others on its device, even from an earlier one with its inode number. */
uint64_t identify_file(int fd, const struct stat *st);
/* The same for a path from @dir. It fills in @st, or returns 0. */
uint64_t identify_path(int dir, const char *path, struct stat *st);

/* The paths that these return are to be freed. */

/* The path that a bare name has with this engine, if there is no $TXMEM_DIR. */
char *home_path(const char *name, uint32_t engine);
/* The bare name in such a path, or NULL. */
const char *name_at_home(const char *path);
/* For such a path, that of the other engine's file with the same name; or NULL. */
char *twin_of(const char *path);
/* The library opens another user's embedded region only by its path. Root gets that, or NULL. */
char *path_for_root(const char *name);
/* The path that a name stands for. */
char *region_path(const char *name);
/* Whether the bare name opens the region at @path, for this user. */
bool leads_to(const char *name, const char *path);

/* The places of bare names that are worth a look, with NULL after the last. */
const char *const *default_places(void);

#endif
