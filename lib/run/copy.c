// SPDX-License-Identifier: MIT
/*
 * A consistent copy of a whole region, which may be far larger than a read log.
 *
 * A pass copies lines, and takes those that writers have got to back to its snapshot
 * from history. If that fails, the next copies the lines that were stamped since. If
 * writers keep getting in the way, they are stopped for one pass.
 */
#include "changes.h"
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
	struct txm_copier *copier = malloc(sizeof(*copier));

	if (!copier)
		return NULL;
	memset(copier, 0, offsetof(struct txm_copier, words));
	copier->sink = sink;
	copier->arg = arg;
	txm_view_open(&copier->view, region, "txm_copy", budget);
	return copier;
}

void txm_copier_free(struct txm_copier *copier)
{
	txm_view_close(&copier->view, false);
	free(copier);
}

static bool stamped_since(const struct txm_view *view, size_t offset, size_t length, uint64_t id)
{
	return txm_stamped_after(view->stamps, offset, offset + length, id, &id) < offset + length;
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
	struct txm_view *view = &copier->view;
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
		to[i] = load_shared(view->base + offset + i * TXMEM_WORD_SIZE);
	view->lost = view->lost || !txm_past_restore(&view->past, offset, offset + length, to);
	if (!fresh || *to || memcmp(to, to + 1, length - sizeof(*to)) != 0)
		copier->length += length;
	return 0;
}

static int take_fresh(struct txm_copier *copier, size_t block)
{
	/* Only a direct store leaves no stamp. */
	if (!copier->view.run.region->weak && !stamped_since(&copier->view, block, BLOCK, 0))
		return 0;
	return take(copier, block, BLOCK, true);
}

static int take_changed(struct txm_copier *copier, size_t block, uint64_t since)
{
	size_t offset;
	int err = 0;

	if (!stamped_since(&copier->view, block, BLOCK, since))
		return 0;
	for (offset = block; !err && offset < block + BLOCK; offset += TXMEM_LINE_SIZE)
		if (stamped_since(&copier->view, offset, TXMEM_LINE_SIZE, since))
			err = take(copier, offset, TXMEM_LINE_SIZE, false);
	return err;
}

/* If history says where the first @size bytes have changed, takes that and moves *@from there. */
static int take_listed(struct txm_copier *copier, uint64_t since, size_t size, size_t *from)
{
	struct txm_log blocks = {};
	uint32_t i;
	int err = 0;

	if (size && txm_list_changes(copier->view.run.region, since, size, &blocks))
		*from = size;
	for (i = 0; *from && !err && i < blocks.count; i++) {
		if (i % (STEP / BLOCK) == 0)
			txm_view_step(&copier->view);
		err = take_changed(copier, (size_t)blocks.words[i].offset, since);
	}
	txm_log_free(&blocks);
	return err;
}

int txm_copier_pass(struct txm_copier *copier)
{
	struct txm_view *view = &copier->view;
	const uint64_t since = view->past.snapshot;
	const size_t old_size = view->size;
	int err = txm_view_start(view);
	size_t block = 0;

	if (!err && view->size > old_size)
		err = copier->sink(copier->arg, view->size, NULL, 0);
	err = err ?: take_listed(copier, since, old_size, &block);
	for (; !err && block < view->size; block += BLOCK) {
		if (block % STEP == 0)
			txm_view_step(view);
		if (block % UNMAP_STEP == 0 && block > old_size && copier->unmaps)
			madvise((char *)view->base + block - UNMAP_STEP, UNMAP_STEP, MADV_DONTNEED);
		err = block < old_size ? take_changed(copier, block, since) :
					 take_fresh(copier, block);
	}
	return err ?: flush(copier) ?: view->lost ? -EBUSY : 0;
}

size_t txm_copier_backlog(const struct txm_copier *copier)
{
	const struct txm_view *view = &copier->view;
	size_t offset, bytes = 0;

	for (offset = 0; offset < view->size; offset += TXMEM_LINE_SIZE)
		if (stamped_since(view, offset, TXMEM_LINE_SIZE, view->past.snapshot))
			bytes += TXMEM_LINE_SIZE;
	return bytes;
}

int txm_copier_finish(struct txm_copier *copier)
{
	int err = -EBUSY, passes;

	for (passes = 0; err == -EBUSY && passes < MAX_PASSES; passes++) {
		if (passes >= FREE_PASSES)
			txm_contend_begin(&copier->view.run);
		err = txm_copier_pass(copier);
	}
	txm_contend_end(&copier->view.run, !err);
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
