/* SPDX-License-Identifier: GPL-2.0 */
/* Small transactions that many tests run, and a ledger whose accounts sum to zero. */
#ifndef SUPPORT_BODIES_H
#define SUPPORT_BODIES_H

#include <unistd.h>

#include "common.h"

#define PAGE		((uint64_t)getpagesize())
/* An offset as a body's argument. */
#define AT(offset)	((void *)(uintptr_t)(offset))

/* The ledger lies in the second half of each of the first eight pages. */
#define LEDGER_ACCOUNTS	16
#define LEDGER_SIZE	(8 * PAGE)

/* An anonymous region with one page to a stripe, where no lease runs out. */
struct txm_region *patient_region(struct txm_config *config);

static inline uint64_t get(struct txm_tx *tx, uint64_t offset)
{
	return txm_load64(tx, word_at(txm_region_of(tx), offset));
}

static inline void put(struct txm_tx *tx, uint64_t offset, uint64_t value)
{
	txm_store64(tx, word_at(txm_region_of(tx), offset), value);
}

/* Bodies that take AT(offset). The last retries while its word is zero. */
int body_increment(struct txm_tx *tx, void *offset);
int body_read(struct txm_tx *tx, void *offset);
int body_take(struct txm_tx *tx, void *offset);

uint64_t ledger_offset(unsigned int account);
/* Moves an amount between two accounts, all chosen by AT(seed). */
int ledger_transfer(struct txm_tx *tx, void *seed);
/* Ends the process if any attempt, even a doomed one, sees a sum other than zero. */
int ledger_audit(struct txm_tx *tx, void *unused);
/* For spawn(): transfers in the region until it is killed. */
int ledger_writer(void *region);

/* Waits for the region to have that many watchers, or that many commits. */
void until_watchers(struct txm_region *region, unsigned int count);
void until_commits(struct txm_region *region, uint64_t count);

#endif
