/* SPDX-License-Identifier: MIT */
/* Commits, and waiting for one to retire. */
#ifndef TXM_EMBEDDED_COMMIT_H
#define TXM_EMBEDDED_COMMIT_H

#include "embedded.h"

/* Commits, or without writes only validates. @ticket is of its claim, or zero. */
int txm_commit_logs(const struct txm_region *region, uint64_t ticket,
		    const struct txmem_commit_args *args);
int txm_await_retired(const struct txm_embedded *self, uint64_t id);
/* Follows a claim: returns when no commit that has missed it is left. */
int txm_await_quiet(const struct txm_embedded *self, uint64_t deadline);
/* Sees to it that an unfinished commit has a living writer. */
int txm_rescue(const struct txm_embedded *self);

#endif
