/* SPDX-License-Identifier: MIT */
/* A container and an entry of any kind, on their way out of a region or into one. */
#ifndef ENTRY_H
#define ENTRY_H

#include "../data/types.h"

/* What a new container is made with. A number that its type does not have is zero. */
struct settings {
	uint32_t type;		/* TXM_TYPE_* */
	struct txm_types types;
	uint64_t capacity, budget, max_attempts;
};

struct container {
	char name[TXM_MAX_NAME + 1];
	struct settings settings;
	const void *object;	/* NULL until it is found or made */
	struct txm_identity identity;
};

struct any_entry {
	const struct container *container;
	struct bytes key, value;	/* an item is a value without a key */

	/* In a cache. */
	uint32_t kind;
	bool expires;
	uint64_t expires_ms;	/* since 1970 */

	/* Among blobs, the value is the piece at this offset of one of this size. */
	uint64_t offset, size;

	/* In a list of jobs. A due time of zero is now. */
	struct txm_jobs_entry job;
};

static inline bool ends_entry(const struct any_entry *entry)
{
	return entry->offset + entry->value.length >= entry->size;
}

static inline bool has_keys(uint32_t type)
{
	return type != TXM_TYPE_QUEUE && type != TXM_TYPE_JOBS;
}

#endif
