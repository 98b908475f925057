/* SPDX-License-Identifier: GPL-2.0 */
/* What compat_test and compat_32 both compile, each for its own word size. */
#ifndef SUPPORT_COMPAT_H
#define SUPPORT_COMPAT_H

#include <txmem.h>

/* The region is at least this large, whatever the page size. */
#define COMPAT_SIZE	(1 << 17)
/* Two words that always sum to zero. A step changes both halves of each. */
#define COMPAT_UP	0
#define COMPAT_DOWN	(1 << 16)
#define COMPAT_STEP	0x100000001ULL

static inline int compat_step(struct txm_tx *tx, void *unused)
{
	const uint64_t *words = txm_root(txm_region_of(tx));
	const uint64_t up = txm_load64(tx, &words[COMPAT_UP / 8]);

	(void)unused;
	if (up + txm_load64(tx, &words[COMPAT_DOWN / 8]) || up % COMPAT_STEP)
		return 1;
	txm_store64(tx, &words[COMPAT_UP / 8], up + COMPAT_STEP);
	txm_store64(tx, &words[COMPAT_DOWN / 8], -(up + COMPAT_STEP));
	return 0;
}

#define COMPAT_STRUCTS(X)								\
	X(tuning) X(config) X(features) X(status) X(word) X(who) X(result)		\
	X(commit_args) X(abort_args) X(job) X(completion) X(batch_args)			\
	X(context_args) X(hints) X(attempt_args) X(watch_args) X(ring_args)		\
	X(ring_head) X(slot) X(kick_args) X(stats) X(unit_stats)

/* Padding that only one word size has would change a structure's size, and so this. */
static inline uint32_t compat_layout(void)
{
	uint32_t hash = 0;

#define COMPAT_HASH(name) hash = hash * 31 + sizeof(struct txmem_##name);
	COMPAT_STRUCTS(COMPAT_HASH)
	return hash;
}

#endif
