/* SPDX-License-Identifier: MIT */
/*
 * The embedded engine: a region is an ordinary file, and the committing thread does the commit
 * unit's work under one lock. docs/internals/embedded.md has the design.
 *
 * Nothing here is a cancellation point, unless it says so.
 */
#ifndef TXM_EMBEDDED_H
#define TXM_EMBEDDED_H

#include "../base/presence.h"
#include "../engine/engine.h"
#include "format.h"

/* A waiter asks whether a holder is alive after the first, and then at each of the second. */
#define TXM_FIRST_NAP_NS	NS_PER_MS
#define TXM_NAP_NS		(3 * NS_PER_MS)
/* It gives -ETIMEDOUT when a commit has stood still for this long. */
#define TXM_STALL_NS		(100 * NS_PER_MS)

/* The file, as the engine has mapped it for itself. It is writable if the handle is. */
struct txm_embedded {
	struct txm_header *header;	/* one mapping, up to the log */
	struct txmem_history *history;
	struct txm_seat *seats;
	size_t mapped;			/* the bytes of data that the next three are mapped for */
	struct txmem_word *log;
	uint64_t *stamps;
	char *data;
	struct txm_parts parts;

	const struct txm_file *file;
	struct txm_presence *presence;	/* NULL for a handle that only reads */
	struct txm_listener *listener;	/* or NULL */
	struct txm_member *spare;	/* or NULL */
	/* claim.c's: what the threads of this process have seen of a claim, by their clock. */
	struct txm_sighting {
		txm_shared64 ticket;
		txm_shared64 began;
		txm_shared64 heard;
		uint32_t beats;
	} sighting;
};

static inline void txm_count(txm_shared64 *counter, uint64_t amount)
{
	__atomic_add_fetch(counter, amount, __ATOMIC_RELAXED);
}

static inline uint64_t txm_lease_ns(const struct txm_header *header)
{
	return load_relaxed(&header->status.tuning.lease_us) * NS_PER_US;
}

static inline uint64_t txm_last_retired(const struct txm_header *header)
{
	return load_acquire((const txm_shared64 *)&header->status.retired);
}

static inline uint64_t txm_data_size(const struct txm_header *header)
{
	return load_acquire((const txm_shared64 *)&header->status.size);
}

/* For the pointers in the UAPI's structures. */
static inline void *txm_address(uint64_t field)
{
	return (void *)(uintptr_t)field; /* NOLINT(performance-no-int-to-ptr) */
}

/* The deadline for a time-out of the UAPI. */
static inline uint64_t txm_deadline_of(bool timed, uint32_t timeout_us)
{
	return timed ? txm_now() + timeout_us * NS_PER_US : UINT64_MAX;
}

#endif
