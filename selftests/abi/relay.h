/* SPDX-License-Identifier: GPL-2.0 */
/* The same code for a glibc and a musl client: they take turns to extend a hash chain. */
#ifndef ABI_RELAY_H
#define ABI_RELAY_H

#include <txmem.h>

#define RELAY_TURNS	100	/* for each side */

struct relay {
	uint64_t turn;
	uint64_t hash;
	uint32_t pad;
	uint16_t short_count;
	uint8_t byte_count;
	double half_count;
	uint64_t contended;
};

static inline uint64_t relay_hash(uint64_t hash, uint64_t turn)
{
	return (hash ^ turn) * 0x100000001b3ULL + 1;
}

static inline int relay_take_turn(struct txm_tx *tx, void *side)
{
	const struct relay *relay = txm_root(txm_region_of(tx));
	const uint64_t turn = txm_load64(tx, &relay->turn);

	if (turn % 2 != (uintptr_t)side)
		txm_retry(tx);
	txm_store64(tx, &relay->turn, turn + 1);
	txm_store64(tx, &relay->hash, relay_hash(txm_load64(tx, &relay->hash), turn));
	txm_store16(tx, &relay->short_count, txm_load16(tx, &relay->short_count) + 1);
	txm_store8(tx, &relay->byte_count, txm_load8(tx, &relay->byte_count) + 1);
	txm_store_double(tx, &relay->half_count, txm_load_double(tx, &relay->half_count) + 0.5);
	return 0;
}

static inline int relay_contend(struct txm_tx *tx, void *arg)
{
	const struct relay *relay = arg;

	txm_store64(tx, &relay->contended, txm_load64(tx, &relay->contended) + 1);
	return 0;
}

/* Each turn also adds two to the contended word, by a batch and by a ring. */
static inline int relay_run(struct txm_region *region, uintptr_t side)
{
	struct txm_job job = { .body = relay_contend, .arg = (void *)txm_root(region) }, *reaped;
	struct txm_ring *ring;
	int i, err = txm_ring_open(region, NULL, &ring);

	if (err)
		return err;
	for (i = 0; !err && i < RELAY_TURNS; i++)
		err = txm_atomically(region, relay_take_turn, (void *)side) ?:
		      txm_batch(region, &job, 1) ?: job.result ?: txm_ring_submit(ring, &job) ?:
		      txm_ring_reap(ring, &reaped, 1, 1) - 1 ?: job.result;
	txm_ring_close(ring);
	return err;
}

#endif
