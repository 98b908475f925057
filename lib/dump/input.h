/* SPDX-License-Identifier: MIT */
/* What the readers of a dump and of its frames share. */
#ifndef TXM_DUMP_INPUT_H
#define TXM_DUMP_INPUT_H

#include "layout.h"

/* input.c. Notes why reading has failed, and returns @err. */
__attribute__((__format__(__printf__, 3, 4)))
int txm_dump_refuse(struct txm_dump *dump, int err, const char *format, ...);
/* Reads from @bytes on, and moves that. It gives less at the end, or after an error. */
size_t txm_dump_get(struct txm_dump *dump, void *to, size_t size);
/* From here on, @bytes may be set back. That takes a copy of what is left of a pipe. */
int txm_dump_make_seekable(struct txm_dump *dump);

/* frames.c. As txm_dump_read_extent(), after a journal's base. */
int txm_dump_read_record(struct txm_dump *dump);

static inline bool is_outside(uint64_t value, uint64_t min, uint64_t max)
{
	return value < min || value > max;
}

static inline bool is_extent(const struct txm_dump *dump, uint64_t offset, uint64_t length)
{
	return offset <= dump->config.size &&
	       !is_outside(length, 1, MIN(DUMP_MAX_EXTENT, dump->config.size - offset));
}

static inline bool is_larger_size(const struct txm_dump *dump, uint64_t size)
{
	return size % DUMP_BLOCK == 0 &&
	       !is_outside(size, dump->config.size + 1, dump->config.max_size);
}

#endif
