/* SPDX-License-Identifier: MIT */
/* Opening and describing regions, and the options that configure one. */
#ifndef REGION_H
#define REGION_H

#include <sys/stat.h>

#include "../output.h"
#include "place.h"

extern const char *const policy_names[], *const dispatch_names[], *const readers_names[];
extern const char *const growth_names[], *const engine_names[];

/* Says why a call failed for this region, and returns a failure status. */
int region_error(const char *name, int err);
/* Each lets root reach another user's embedded region by its bare name. */
int try_region(const char *name, int oflag, struct txm_region **region);
struct txm_region *open_region(const char *name, int oflag);
int unlink_region(const char *name);

/* Each returns 0 or -errno. A module without seals gives -EOPNOTSUPP. */
int read_status(int fd, struct txmem_status *status);
int seal_region(int fd, uint32_t state, uint32_t flags);
int check_seals(int fd);

/* The key of a region in a JSON object. It lasts until the next call. */
const char *inode_key(uint64_t inode);
void set_owner(json_t *object, const struct stat *st);
json_t *describe_config(const struct txm_config *config);
/* Its file, settings and counters. With no @region, it has what stat() tells of @path. */
json_t *describe_activity(const char *name, const char *path, struct txm_region *region);
/* The same, and how full the heap is. */
json_t *describe_region(const char *name, const char *path, struct txm_region *region);
json_t *describe_cache(const char *name, const struct txm_cache_counts *counts);

/* manage.c: the options fill in the nonzero fields of @requested. */
extern struct txm_config requested;
extern bool history_requested;	/* even as zero, which is the default */
extern const struct cli_option layout_options[], tuning_options[];

/* The engine of a new region with this name, which must be free. @wish may be zero. */
uint32_t engine_for(const char *name, uint32_t wish);
/* Makes a region that can become @name, and that nobody can see yet. */
struct txm_region *draft_region(const char *name, const struct txm_config *wanted);
/* Gives it the name, and closes it. Returns its description. */
json_t *publish_region(struct txm_region *region, const char *name);

#endif
