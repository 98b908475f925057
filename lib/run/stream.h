/* SPDX-License-Identifier: MIT */
/* A consistent copy of a region as a stream of pieces. */
#ifndef TXM_STREAM_H
#define TXM_STREAM_H

#include <txmem.h>

#define TXM_MAX_PIECE	65536U

/*
 * Takes whole lines of the copy, in place of any that it had there. What it never gets
 * is zero. With a @length of zero, which comes first, the region has grown to @offset.
 * Returns 0, or a negative errno other than -EBUSY.
 */
typedef int txm_sink_fn(void *arg, uint64_t offset, const void *data, size_t length);

/* What a sink has of a region. Zeros stand for nothing yet. */
struct txm_instant {
	uint64_t snapshot;
	uint64_t size;
};

/*
 * Takes the sink from @instant to a new one. It gets what has changed between the two, at a cost
 * that follows those changes for as long as history reaches back.
 *
 * @sink may take as long as it likes, and no writer waits for it. -EBUSY is as for
 * txm_copy(), and -ENOSPC says that there was no room for what writers changed meanwhile.
 */
int txm_stream(struct txm_region *region, struct txm_instant *instant, txm_sink_fn sink, void *arg);

#endif
