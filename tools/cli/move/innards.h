/* SPDX-License-Identifier: MIT */
/*
 * What the library has no calls for, and so takes the layouts of docs/internals/formats.md.
 * An "old" object lies in a region that is sealed and has been checked, and is read directly.
 */
#ifndef INNARDS_H
#define INNARDS_H

#include "entry.h"

/* innards.c */

/* The time that the transaction counts a time to live from, in ms since 1970. */
uint64_t clock_of(struct txm_tx *tx);
/* Has the attempt start again, rather than keep more of history than a dump would. */
void limit_history(struct txm_tx *tx);
/* Adds a job with a new ID, and with the due time, attempts and cause that it has. */
int add_job(struct txm_tx *tx, const struct any_entry *entry);

/* Gives a container that is still empty what its settings do not say. Not for a cache. */
void inherit(struct txm_tx *tx, const struct container *new, const void *old);
/* Each adds what a scan of the old container has given, with its holds. */
int copy_job(struct txm_tx *tx, const struct any_entry *entry);
int copy_lock(struct txm_tx *tx, const struct any_entry *entry, struct txm_region *old_region);

/* relocate.c: fills a @new cache of the same budget with all of the @old one. */
int relocate_cache(struct txm_region *new_region, const void *new, struct txm_region *old_region,
		   const void *old);

/* movable.c */

struct extent {
	uint64_t needed;	/* about the size of a region with the same data */
	uint64_t start;		/* of the heap */
	uint64_t end;		/* all from here on should be zeros */
};

/*
 * Ends the program, with the cause, if the region has anything that would be lost or led astray
 * by a move of its containers. Returns another failure, such as -EBUSY if writers outran it.
 */
int check_movable(struct txm_region *region, const char *name, bool trust_root,
		  struct extent *extent);

#endif
