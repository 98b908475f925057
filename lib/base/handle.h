/* SPDX-License-Identifier: MIT */
#ifndef TXM_HANDLE_H
#define TXM_HANDLE_H

#include "file.h"
#include "race.h"

/* What a higher layer keeps with a handle. txm_close() calls @close, which frees it. */
struct txm_annex {
	struct txm_annex *next;		/* fixed */
	void (*close)(struct txm_annex *annex);
};

/* Only hints in it change while it is open, which is why threads and children can share it. */
struct txm_region {
	const struct txm_engine *engine;
	struct txm_file *file;
	bool writable;

	/* The engine fills these in. */
	const char *base;
	const uint64_t *stamps;
	const struct txmem_status *status;
	const char *history;
	size_t ring_size;	/* zero without history */
	size_t mapped;		/* max_size, unless the process had no room for that */
	uint64_t features;
	struct txm_presence *presence;	/* NULL if it only reads, or can never have one */
	bool reads_ahead;	/* lookups are to spend instructions on saving cache misses */
	union {			/* for its own use */
		uint64_t identity;
		struct txm_embedded *embedded;
	};
	struct txmem_config config;

	bool weak;
	bool has_past;		/* its history has every change */
	bool restricted;	/* its attempts need txm_attempt_prepare() */
	bool writes_spans;	/* the engine has them */
	bool reads_spans;	/* and every change leaves a stamp */
	struct txm_annex *annexes;	/* a list that only grows */
	struct txm_journal *journal;	/* one of them; set once */
	struct txm_notes *notes;	/* those of the caches among them, as a tree */
	size_t stuck_size;	/* a size from which it has lately failed to grow */
	size_t locks_root;	/* where the named root of the locks was last seen */
};

static inline void txm_add_annex(struct txm_region *region, struct txm_annex *annex)
{
	annex->next = load_relaxed(&region->annexes);
	txm_race_release(&region->annexes);
	while (!__atomic_compare_exchange_n(&region->annexes, &annex->next, annex, false,
					    __ATOMIC_RELEASE, __ATOMIC_ACQUIRE))
		;
}

static __always_inline uint64_t txm_retired(const struct txm_region *region)
{
	return load_acquire((const txm_shared64 *)&region->status->retired);
}

static inline size_t txm_history_stride(const struct txm_region *region)
{
	return sizeof(struct txmem_history) + region->ring_size;
}

static __always_inline size_t txm_current_size(const struct txm_region *region)
{
	return (size_t)load_acquire((const txm_shared64 *)&region->status->size);
}

/* Gives the present size, or -EOVERFLOW if not all of that can be read through this handle. */
static inline int txm_mapped_size(const struct txm_region *region, size_t *size)
{
	const uint64_t whole = load_acquire((const txm_shared64 *)&region->status->size);

	*size = (size_t)MIN(whole, region->mapped);
	return whole > region->mapped ? -EOVERFLOW : 0;
}

#endif
