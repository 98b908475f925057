/* SPDX-License-Identifier: MIT */
/*
 * Objects that nothing in the region leads to, but that a process may still need. They are in
 * one list of the heap's, and are free to whoever finds that no such process is left.
 *
 *   DRAFT ----> PUBLISHED ----> RETIRED       It never goes back, and only the two ends are loose.
 *
 * A draft is kept by its writer's presence, and a retired object by any pin on its version.
 * A viewer takes its pin and then looks whether memory says PUBLISHED. A freer sees that memory
 * says RETIRED and then looks for a pin. So one of the two notices the other.
 */
#ifndef TXM_HEAP_LOOSE_H
#define TXM_HEAP_LOOSE_H

#include "format.h"

enum loose_phase { LOOSE_DRAFT = 1, LOOSE_PUBLISHED, LOOSE_RETIRED };

#define PHASE_BITS	2
#define VERSION_BITS	60

/* The start of such an object. */
struct loose {
	uint64_t state;		/* a random version, and below that the phase; 0 once it is freed */
	uint64_t next;
	uint64_t back;		/* the word that links to it */
	uint64_t presence;	/* of a draft's writer */
};

static inline uint64_t loose_state(uint64_t version, enum loose_phase phase)
{
	return version << PHASE_BITS | phase;
}

static inline uint64_t version_of(uint64_t state)
{
	return state >> PHASE_BITS;
}

static inline enum loose_phase phase_of(uint64_t state)
{
	return (enum loose_phase)(state % (1U << PHASE_BITS));
}

txm_hidden void txm_loose_add(struct txm_tx *tx, const struct loose *object);
txm_hidden void txm_loose_remove(struct txm_tx *tx, const struct loose *object);
/* Takes it out of the list too. */
txm_hidden void txm_loose_free(struct txm_tx *tx, const struct loose *object);
/* For one in the list. False if there is no telling. */
txm_hidden bool txm_loose_is_abandoned(struct txm_tx *tx, const struct loose *object);
/* Frees up to @most that are abandoned, and returns how many. */
txm_hidden unsigned int txm_loose_sweep(struct txm_tx *tx, unsigned int most);

#endif
