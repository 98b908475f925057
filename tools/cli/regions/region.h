/* SPDX-License-Identifier: MIT */
/* Finding and describing regions, and the options that configure one. */
#ifndef REGION_H
#define REGION_H

#include <sys/stat.h>

#include "../../../lib/engine/control.h"
#include "../../../lib/engine/site.h"
#include "../output.h"

extern const char *const policy_names[], *const dispatch_names[], *const readers_names[];
extern const char *const growth_names[];

/* Whether it is a path outside the default directory, which a hidden mount does not explain. */
bool is_elsewhere(const char *name);
/* Says why a call failed for this region, and returns a failure status. */
int region_error(const char *name, int err);
struct txm_region *open_region(const char *name, int oflag);

/* Each returns 0 or -errno. A module without seals gives -EOPNOTSUPP. */
int read_status(int fd, struct txmem_status *status);
int seal_region(int fd, uint32_t state, uint32_t flags);
int check_seals(int fd);

const char *default_directory(void);
/* The path, to be freed, that a name stands for. */
char *region_path(const char *name);
/* 0 if it is on a txmem filesystem, or else why not. */
int check_directory(const char *dir);
/*
 * Calls @visit for each operand that is not a directory, and for the regions below
 * each that is; without operands, for those below the default directory. A region
 * that was only found and cannot be opened is visited as NULL. Returns a status.
 */
int visit_regions(char **operands,
		  void (*visit)(const char *name, const char *path, struct txm_region *region,
				void *arg),
		  void *arg);
/* The name, to be freed, of the region with this inode number on any mount; or NULL. */
char *name_of_region(uint64_t inode);

/* The key of a region in a JSON object. It lasts until the next call. */
const char *inode_key(uint64_t inode);
void set_owner(json_t *object, const struct stat *st);
json_t *describe_config(const struct txm_config *config);
/* Its file, settings and counters. With no @region, it has what stat() tells of @path. */
json_t *describe_activity(const char *name, const char *path, struct txm_region *region);
/* The same, and how full the heap is. */
json_t *describe_region(const char *name, const char *path, struct txm_region *region);

/* manage.c: the options fill in the nonzero fields of @requested. */
extern struct txm_config requested;
extern bool history_requested;	/* even as zero, which is the default */
extern const struct cli_option layout_options[], tuning_options[];

/* Makes a region that can become @name, which must be free, and that nobody can see yet. */
struct txm_region *draft_region(const char *name, const struct txm_config *config);
/* Gives it the name, and closes it. Returns its description. */
json_t *publish_region(struct txm_region *region, const char *name);

#endif
