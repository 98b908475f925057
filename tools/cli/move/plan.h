/* SPDX-License-Identifier: MIT */
/*
 * The containers that an import fills: what the region has of them, and what the options, the
 * file's settings and its entries say that the others are to be, in that order.
 *
 * A function that returns a string gives NULL, or else what is wrong, as those of line.h do.
 */
#ifndef PLAN_H
#define PLAN_H

#include "line.h"

struct target {
	struct container container;
	char alias[TXM_MAX_NAME + 1];	/* the other name, of one that the file has twice */
	bool exists, is_declared;
	struct guess guess;
	uint64_t entries;	/* that the file has for it */
	uint64_t length;	/* of a queue, before the import */
	uint64_t evictions;	/* of a cache, before the import */
	struct target *next;
};

extern const struct cli_option plan_options[];
/* In the order of the file. */
extern struct target *targets;

void check_plan_options(void);
const char *find_target(const char *name, struct target **target);
const char *declare(struct target *target, const struct declaration *declaration);
/* Whether later lines can no longer change how its entries are stored. */
bool is_settled(const struct target *target);
/* Follows the last line. */
void settle_targets(void);
/* Follows the counting of the entries. */
const char *check_target(const struct target *target);

/* Each commits. The first makes the container or its second name, unless that exists. */
int make_target(struct target *target);
/* What a cache has evicted since it was found or made, and 0 for any other container. */
uint64_t count_evictions(struct target *target);

#endif
