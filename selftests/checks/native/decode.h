/* SPDX-License-Identifier: GPL-2.0 */
#ifndef NATIVE_DECODE_H
#define NATIVE_DECODE_H

#include "core/log.h"

/* As check_log() in kmod/commit.c: a long log is split, @range words at a time. */
static inline int decode_log(const struct txmem_core *core, struct txmem_commit *commit, u32 range)
{
	u32 to = commit->nr_reads + commit->nr_writes, from;
	int err;

	if (to <= TXMEM_STEP_WORDS)
		return txmem_log_check(core, commit);
	commit->units = 0;
	do {
		from = to - min(to, range);
		err = txmem_log_split(core, commit, from, to);
		to = from;
	} while (!err && to);
	return err;
}

#endif
