/* SPDX-License-Identifier: GPL-2.0 */
/* What the checker asks of either engine, below the library's calls. */
#ifndef HISTORY_ENGINE_H
#define HISTORY_ENGINE_H

#include "support/common.h"

const uint64_t *stamps_of(struct txm_region *region);
/*
 * Waits for the commits that have an ID by now. As any reader would, it finishes one whose
 * writer has died, if nobody else does. Gives -ETIMEDOUT at the deadline.
 */
int await_issued(struct txm_region *region, uint64_t deadline);

/* The rest is for the embedded engine, whose lock names its holder by a number. */
uint64_t own_presence(struct txm_region *region);
uint64_t lock_holder(struct txm_region *region);
/*
 * From now on a timer interrupts this process again and again, and kills it when it is found
 * with the lock: at any instruction of a commit, or of the recovery of another's. A kill from
 * outside mostly finds a process where it has given up its CPU.
 */
void die_with_lock(struct txm_region *region, uint64_t seed);

#endif
