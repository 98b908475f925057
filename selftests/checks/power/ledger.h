/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the writers keep in a region. Each counts its steps there, and all else follows from those
 * counts. So a state in which a step is partial, or lacks one that it has built on, is noticed.
 */
#ifndef POWER_LEDGER_H
#define POWER_LEDGER_H

#include <txmem.h>

#define WRITERS		4
/* Each step of this writer changes most of the root, which makes a journal grow fast. */
#define BULKY_WRITER	(WRITERS - 1)
#define ROOT_SIZE	(256 << 10)

struct counts {
	uint64_t of[WRITERS];
};

/* A txm_config.init, for a region with a root of that size. */
int ledger_create(struct txm_region *region, void *unused);
/* Commits the writer's next step, and gives its number. */
int ledger_step(struct txm_region *region, unsigned int writer, uint64_t *number);
/* Returns what is wrong with the heap or the data, or NULL. Nobody may write meanwhile. */
const char *ledger_audit(struct txm_region *region, struct counts *counts);

#endif
