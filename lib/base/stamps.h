/* SPDX-License-Identifier: MIT */
/* The reader's half of the barrier contract in <linux/txmem.h>. Every reader goes through it. */
#ifndef TXM_STAMPS_H
#define TXM_STAMPS_H

#include "base.h"

/* The stamp of the line at @offset, for data of that line that was loaded before. */
static __always_inline uint64_t txm_stamp_of(const uint64_t *stamps, size_t offset)
{
	/* Pairs with the unit's barrier between a stamp and the data. */
	read_barrier();
	return load_shared(&stamps[offset / TXMEM_LINE_SIZE]);
}

/* The same for a range: its first line with a *@stamp above @id, or else @end. */
static __always_inline size_t txm_stamped_after(const uint64_t *stamps, size_t offset, size_t end,
						uint64_t id, uint64_t *stamp)
{
	const uint64_t *line = &stamps[offset / TXMEM_LINE_SIZE];
	const uint64_t *last = &stamps[(end - 1) / TXMEM_LINE_SIZE];

	read_barrier();
	while (line + 3 <= last && load_shared(line) <= id && load_shared(line + 1) <= id &&
	       load_shared(line + 2) <= id && load_shared(line + 3) <= id)
		line += 4;
	for (; line <= last; line++) {
		*stamp = load_shared(line);
		if (*stamp > id)
			return (size_t)(line - stamps) * TXMEM_LINE_SIZE;
	}
	return end;
}

static __always_inline void txm_prefetch_stamps(const uint64_t *stamps, size_t offset, size_t len)
{
	size_t at;

	for (at = 0; at < len; at += 8 * (size_t)TXMEM_LINE_SIZE)
		__builtin_prefetch(&stamps[(offset + at) / TXMEM_LINE_SIZE]);
}

/* Asks for a range early, which may be invalid. The hardware does not look beyond a page. */
static inline void txm_prefetch(const char *data, const uint64_t *stamps, size_t offset, size_t len)
{
	size_t at;

	txm_prefetch_stamps(stamps, offset, len);
	for (at = 0; at < len; at += TXMEM_LINE_SIZE)
		__builtin_prefetch(data + offset + at);
}

#endif
