/* SPDX-License-Identifier: MIT */
/*
 * The kernel copies a read log, and compares it while it holds up the units. Where a long one
 * has runs of words, the library compares those instead and leaves the kernel their stamps.
 */
#ifndef TXM_RUNS_H
#define TXM_RUNS_H

#include "../base/handle.h"

#define TXM_MANY_READS	4096

/*
 * Makes @shorter a commit that passes only if @args would. Returns its read log, for the caller
 * to free, or NULL if that would gain little.
 */
struct txmem_word *txm_runs_as_spans(const struct txm_region *region,
				     const struct txmem_commit_args *args,
				     struct txmem_commit_args *shorter);
/* False only if an entry of the read log has failed to hold at some moment of the call. */
bool txm_reads_seem_to_hold(const struct txm_region *region, const struct txmem_commit_args *args);

#endif
