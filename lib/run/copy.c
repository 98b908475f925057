// SPDX-License-Identifier: MIT
/*
 * A consistent copy of a whole region, which may be far larger than a read log.
 *
 * A pass copies lines, and takes those that writers have got to back to its snapshot
 * from history. If that fails, the next copies the lines that were stamped since. If
 * writers keep getting in the way, they are stopped for one pass.
 */
#include "copy.h"

#include <sys/mman.h>

#define FREE_PASSES	3
#define MAX_PASSES	64

#define BLOCK		TXMEM_SPAN_BLOCK
/* Bytes between two signs of life, and two looks at history. */
#define STEP		(4 * (size_t)BLOCK)
#define UNMAP_STEP	((size_t)4 << 20)

struct txm_copier *txm_copier_new(struct txm_region *region, size_t budget, txm_sink_fn *sink,
				  void *arg)
{
	struct txm_copier *copier = calloc(1, sizeof(*copier));

	if (!copier)
		return NULL;
	copier->sink = sink;
	copier->arg = arg;
	copier->run = (struct txm_run){ .region = region, .args.who.label = "txm_copy" };
	copier->past.budget = budget;
	return copier;
}

void txm_copier_free(struct txm_copier *copier)
{
	txm_past_free(&copier->past);
	free(copier);
}

static bool stamped_since(const struct txm_region *region, size_t offset, size_t length,
			  uint64_t snapshot)
{
	const uint64_t *stamp = &region->stamps[offset / TXMEM_LINE_SIZE];
	const uint64_t *end = stamp + length / TXMEM_LINE_SIZE;

	for (; stamp < end; stamp++)
		if (load_shared(stamp) > snapshot)
			return true;
	return false;
}

static int flush(struct txm_copier *copier)
{
	const size_t length = copier->length;

	copier->length = 0;
	return length ? copier->sink(copier->arg, copier->offset, copier->words, length) : 0;
}

/* Copies some lines of one block. Zeros are left out where the sink has had nothing yet. */
static int take(struct txm_copier *copier, size_t offset, size_t length, bool fresh)
{
	const struct txm_region *region = copier->run.region;
	uint64_t *to;
	size_t i;
	int err;

	if (offset != copier->offset + copier->length || copier->length + length > TXM_MAX_PIECE) {
		err = flush(copier);
		if (err)
			return err;
		copier->offset = offset;
	}
	to = copier->words + copier->length / TXMEM_WORD_SIZE;
	for (i = 0; i < length / TXMEM_WORD_SIZE; i++)
		to[i] = load_shared(region->base + offset + i * TXMEM_WORD_SIZE);
	/* Pairs with the unit's barrier in the contract in <linux/txmem.h>. */
	read_barrier();
	if (!copier->torn && stamped_since(region, offset, length, copier->snapshot))
		copier->torn = !region->ring_size ||
			       !txm_past_restore(&copier->past, offset, offset + length, to);
	if (!fresh || *to || memcmp(to, to + 1, length - sizeof(*to)) != 0)
		copier->length += length;
	return 0;
}

static int take_fresh(struct txm_copier *copier, size_t block)
{
	const struct txm_region *region = copier->run.region;

	/* Only a direct store leaves no stamp. */
	if (!region->weak && !stamped_since(region, block, BLOCK, 0))
		return 0;
	return take(copier, block, BLOCK, true);
}

static int take_changed(struct txm_copier *copier, size_t block, uint64_t since)
{
	size_t offset;
	int err = 0;

	for (offset = block; !err && offset < block + BLOCK; offset += TXMEM_LINE_SIZE)
		if (stamped_since(copier->run.region, offset, TXMEM_LINE_SIZE, since))
			err = take(copier, offset, TXMEM_LINE_SIZE, false);
	return err;
}

int txm_copier_pass(struct txm_copier *copier)
{
	const struct txm_region *region = copier->run.region;
	const uint64_t since = copier->snapshot;
	const size_t old_size = copier->size;
	size_t block;
	int err;

	copier->snapshot = txm_retired(region);
	err = txm_mapped_size(region, &copier->size);
	if (err)
		return err;
	copier->torn = false;
	if (region->ring_size)
		txm_past_start(&copier->past, region, copier->snapshot);
	if (copier->size > old_size)
		err = copier->sink(copier->arg, copier->size, NULL, 0);
	for (block = 0; !err && block < copier->size; block += BLOCK) {
		if (block % STEP == 0)
			txm_run_beat(&copier->run);
		if (block % STEP == 0 && region->ring_size && !copier->torn)
			txm_past_keep_up(&copier->past);
		if (block % UNMAP_STEP == 0 && block > old_size && copier->unmaps)
			madvise((char *)region->base + block - UNMAP_STEP, UNMAP_STEP,
				MADV_DONTNEED);
		err = block < old_size ? take_changed(copier, block, since) :
					 take_fresh(copier, block);
	}
	return err ?: flush(copier) ?: copier->torn ? -EBUSY : 0;
}

size_t txm_copier_backlog(const struct txm_copier *copier)
{
	size_t offset, bytes = 0;

	for (offset = 0; offset < copier->size; offset += TXMEM_LINE_SIZE)
		if (stamped_since(copier->run.region, offset, TXMEM_LINE_SIZE, copier->snapshot))
			bytes += TXMEM_LINE_SIZE;
	return bytes;
}

int txm_copier_finish(struct txm_copier *copier)
{
	int err = -EBUSY, passes;

	copier->run.claiming = true;
	for (passes = 0; err == -EBUSY && passes < MAX_PASSES; passes++) {
		if (passes >= FREE_PASSES)
			txm_contend_begin(&copier->run);
		err = txm_copier_pass(copier);
	}
	txm_contend_end(&copier->run, !err);
	return err;
}

struct image {
	char *bytes;
	size_t size;
};

static int into_memory(void *arg, uint64_t offset, const void *data, size_t length)
{
	struct image *image = arg;
	char *bytes;

	if (length) {
		memcpy(image->bytes + offset, data, length);
		return 0;
	}
	/* The first time, calloc() leaves pages that stay zero untouched. */
	bytes = image->size ? realloc(image->bytes, (size_t)offset) : calloc(1, (size_t)offset);
	if (!bytes)
		return -ENOMEM;
	if (image->size)
		memset(bytes + image->size, 0, (size_t)offset - image->size);
	*image = (struct image){ bytes, (size_t)offset };
	return 0;
}

int txm_copy(struct txm_region *region, void **data, size_t *size)
{
	struct txm_copier *copier;
	struct image image = {};
	int err;

	if (!region || !data || !size)
		return -EINVAL;
	copier = txm_copier_new(region, 0, into_memory, &image);
	if (!copier)
		return -ENOMEM;
	err = txm_copier_finish(copier);
	txm_copier_free(copier);
	if (err) {
		free(image.bytes);
		return err;
	}
	*data = image.bytes;
	*size = image.size;
	return 0;
}
