// SPDX-License-Identifier: MIT
/*
 * A consistent copy of a whole region, which may be far larger than a read log.
 *
 * Each pass copies the lines that were stamped since the pass before. A pass
 * that meets no stamp above its own snapshot leaves the copy equal to that
 * snapshot. If writers keep getting in the way, they are stopped for one pass.
 */
#include "../attempt/tx.h"
#include "../base/context.h"

#define FREE_PASSES	3
#define MAX_PASSES	64

struct copy {
	struct txm_run run;
	uint64_t *words;
	size_t size;
	uint64_t snapshot;
};

static int resize(struct copy *copy, size_t size)
{
	uint64_t *words = size > copy->size ? realloc(copy->words, size) : copy->words;

	if (!words)
		return -ENOMEM;
	copy->words = words;
	copy->size = size;
	return 0;
}

/* Returns 0 if the copy is now consistent, and -EBUSY if not. */
static int pass(struct copy *copy)
{
	const size_t line_words = TXMEM_LINE_SIZE / TXMEM_WORD_SIZE;
	const struct txm_region *region = copy->run.region;
	const uint64_t snapshot = txm_retired(region);
	const size_t old_lines = copy->size / TXMEM_LINE_SIZE;
	int err = resize(copy, txm_current_size(region));
	size_t line, i;

	if (err)
		return err;
	for (line = 0; line < copy->size / TXMEM_LINE_SIZE; line++) {
		if (line % 1024 == 0 && copy->run.contending)
			txm_context_beat(copy->run.context);
		if (line < old_lines && load_shared(&region->stamps[line]) <= copy->snapshot)
			continue;
		for (i = line * line_words; i < (line + 1) * line_words; i++)
			copy->words[i] = load_shared(region->base + i * TXMEM_WORD_SIZE);
		/* Pairs with the unit's barrier in the contract in <linux/txmem.h>. */
		read_barrier();
		if (load_shared(&region->stamps[line]) > snapshot)
			err = -EBUSY;
	}
	copy->snapshot = snapshot;
	return err;
}

int txm_copy(struct txm_region *region, void **data, size_t *size)
{
	struct copy copy = { .run = { .region = region, .args.who.label = "txm_copy" } };
	int err = -EBUSY, passes;

	if (!region || !data || !size)
		return -EINVAL;
	copy.run.claiming = true;
	for (passes = 0; err == -EBUSY && passes < MAX_PASSES; passes++) {
		if (passes >= FREE_PASSES)
			txm_contend_begin(&copy.run);
		err = pass(&copy);
	}
	txm_contend_end(&copy.run, !err);
	if (err) {
		free(copy.words);
		return err;
	}
	*data = copy.words;
	*size = copy.size;
	return 0;
}
