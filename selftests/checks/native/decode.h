/* SPDX-License-Identifier: GPL-2.0 */
#ifndef NATIVE_DECODE_H
#define NATIVE_DECODE_H

#include "core/log.h"

/* As check_log() in kmod/ioctl/commit.c: a long log is split, @range entries at a time. */
static inline int decode_log(const struct txmem_core *core, struct txmem_commit *commit, u32 range)
{
	const u32 entries = commit->nr_reads + commit->nr_writes;
	u32 cursor = 0;
	int err = 0;

	if (entries <= TXMEM_STEP_WORDS)
		return txmem_log_check(core, commit);
	txmem_log_start(commit);
	while (!err && cursor < entries)
		err = txmem_log_split(core, commit, &cursor, range);
	return err;
}

#endif
