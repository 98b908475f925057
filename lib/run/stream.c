// SPDX-License-Identifier: MIT
/*
 * A copy for a sink that may be slow. Passes go straight to it while they get shorter.
 * The last ones must be quick, to stay within history or to keep a claim brief. They go
 * to a spool, which the sink gets once the copy is consistent.
 */
#include "../base/scratch.h"
#include "copy.h"

#include <unistd.h>

/* Passes that do not get shorter are given up at this many times the region's size. */
#define MAX_SPOOLED	4

/* After so few commits, finding out what memory there is to spare would take the most time. */
#define FEW_COMMITS	1024

struct piece {
	uint64_t offset;
	uint64_t length;	/* of the data that follows */
};

/* Pieces in a buffer, and before those in a file of whole buffers. */
struct spool {
	struct txm_copier *copier;
	struct shelf {
		uint64_t used;
		char bytes[];
	} *shelf;
	size_t size;		/* of the shelf, with its head */
	struct txm_scratch file;
	uint64_t filed;
	bool hopeless;
};

static int file_shelf(struct spool *spool)
{
	int err = spool->file.fd < 0 ? txm_scratch_open(&spool->file) : 0;

	spool->hopeless = spool->filed > (uint64_t)MAX_SPOOLED * spool->copier->view.size +
					 TXM_MAX_BUDGET;
	if (err || spool->hopeless)
		return -ENOSPC;
	err = txm_scratch_write(&spool->file, spool->filed, spool->shelf, spool->size);
	spool->filed += spool->size;
	spool->shelf->used = 0;
	return err;
}

static int into_spool(void *arg, uint64_t offset, const void *data, size_t length)
{
	const struct piece piece = { offset, length };
	struct spool *spool = arg;
	struct shelf *shelf = spool->shelf;

	if (sizeof(*shelf) + shelf->used + sizeof(piece) + length > spool->size &&
	    file_shelf(spool))
		return -ENOSPC;
	memcpy(shelf->bytes + shelf->used, &piece, sizeof(piece));
	if (length)
		memcpy(shelf->bytes + shelf->used + sizeof(piece), data, length);
	shelf->used += sizeof(piece) + length;
	return 0;
}

static int drain_shelf(const struct shelf *shelf, txm_sink_fn *sink, void *arg)
{
	const char *next = shelf->bytes;
	struct piece piece;
	int err = 0;

	for (; !err && next < shelf->bytes + shelf->used; next += sizeof(piece) + piece.length) {
		memcpy(&piece, next, sizeof(piece));
		err = sink(arg, piece.offset, next + sizeof(piece), (size_t)piece.length);
	}
	return err;
}

static int drain(struct spool *spool, txm_sink_fn *sink, void *arg)
{
	uint64_t at;
	int err;

	if (!spool->filed)
		return drain_shelf(spool->shelf, sink, arg);
	err = file_shelf(spool);
	for (at = 0; !err && at < spool->filed; at += spool->size) {
		if (pread(spool->file.fd, spool->shelf, spool->size, (off_t)at) !=
		    (ssize_t)spool->size)
			return -EIO;
		err = drain_shelf(spool->shelf, sink, arg);
	}
	return err;
}

static int finish_in_spool(struct txm_copier *copier, size_t budget, txm_sink_fn *sink, void *arg)
{
	struct spool spool = { copier, calloc(1, budget), budget, .file.fd = -1 };
	int err;

	if (!spool.shelf)
		return -ENOMEM;
	copier->sink = into_spool;
	copier->arg = &spool;
	err = txm_copier_finish(copier) ?: drain(&spool, sink, arg);
	if (spool.file.fd >= 0)
		close(spool.file.fd);
	free(spool.shelf);
	return spool.hopeless ? -EBUSY : err;
}

int txm_stream(struct txm_region *region, struct txm_instant *instant, txm_sink_fn *sink, void *arg)
{
	const bool is_brief = instant->size &&
			      txm_retired(region) - instant->snapshot < FEW_COMMITS;
	size_t budget = is_brief ? TXM_MIN_BUDGET : txm_memory_budget();
	struct txm_copier *copier = txm_copier_new(region, budget, sink, arg);
	size_t backlog = SIZE_MAX, last;
	int err;

	if (!copier)
		return -ENOMEM;
	copier->unmaps = true;
	copier->view.past.snapshot = instant->snapshot;
	copier->view.size = (size_t)instant->size;
	while ((err = txm_copier_pass(copier)) == -EBUSY) {
		budget = txm_memory_budget();
		copier->view.past.budget = budget;
		last = MIN(backlog, copier->view.size);
		backlog = txm_copier_backlog(copier);
		if (backlog < TXM_MIN_BUDGET / 2 || backlog > last - last / 4) {
			err = finish_in_spool(copier, budget, sink, arg);
			break;
		}
	}
	if (!err)
		*instant = (struct txm_instant){ copier->view.past.snapshot, copier->view.size };
	txm_copier_free(copier);
	return err;
}
