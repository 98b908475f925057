/* SPDX-License-Identifier: MIT */
/* What dump, restore and check share. */
#ifndef DUMP_H
#define DUMP_H

#include "../cli.h"

/* For a load: if not zero, restore leaves out the frames from this byte on. */
extern uint64_t restore_limit;

struct txm_region *open_to_copy(const char *name);
/* As region_error(), for reading a whole region and for sealing one. */
int copy_error(const char *name, int err);
int seal_error(const char *name, int err);

#endif
