/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_CORE_SEQUENCER_H
#define TXMEM_CORE_SEQUENCER_H

#include "core.h"

/* What txmem_order() did, and what it leaves to txmem_drive(). */
enum txmem_ticket {
	TXMEM_GATED,	/* nothing: the commits must pass the gate first */
	TXMEM_HOLDING,	/* the submitter holds all their units */
	TXMEM_ATTENDING,	/* they are queued, and the submitter will drive */
	TXMEM_HANDED,	/* they are queued for the workers */
};

void txmem_core_init(struct txmem_core *core);

/*
 * The calls that follow, and those of submit.h, need preemption off. It stays off
 * from txmem_order() to the txmem_drive() that must follow it.
 */
void txmem_drive(struct txmem_core *core, struct txmem_commit *commit, enum txmem_ticket ticket);
bool txmem_submit_many(struct txmem_core *core, struct txmem_commit *commits, u32 count);
void txmem_serve(struct txmem_core *core, u32 unit);
bool txmem_rescue(struct txmem_core *core);

u64 txmem_issued(struct txmem_core *core);
bool txmem_sleeper_add(struct txmem_core *core, struct txmem_sleeper *sleeper);
void txmem_sleeper_remove(struct txmem_core *core, struct txmem_sleeper *sleeper);

#endif
