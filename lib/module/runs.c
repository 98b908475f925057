// SPDX-License-Identifier: MIT
#include "../base/log.h"
#include "../base/stamps.h"
#include "runs.h"

/* The new log is at most this part of the old. */
#define GAIN		4

#define LINE_WORDS	(TXMEM_LINE_SIZE / TXMEM_WORD_SIZE)

static const struct txmem_word *reads_of(const struct txmem_commit_args *args)
{
	return (const void *)(uintptr_t)args->reads; /* NOLINT(performance-no-int-to-ptr) */
}

/* Whether the entries at @read are the plain words of the line at @offset, and hold. */
static bool holds_line(const struct txmem_word *read, const char *base, uint64_t offset)
{
#pragma GCC unroll 8
	for (size_t i = 0; i < LINE_WORDS; i++, offset += TXMEM_WORD_SIZE)
		if (read[i].offset != offset || read[i].value != load_shared(base + offset))
			return false;
	return true;
}

/* How many of @count entries are such lines, in a row and in one block. */
static uint32_t run_at(const struct txm_region *region, const struct txmem_word *read, size_t count)
{
	const uint64_t offset = read->offset;
	const char *base = region->base;
	size_t size, words = 0;

	txm_mapped_size(region, &size);
	if (offset >= size || offset % TXMEM_LINE_SIZE)
		return 0;
	count = MIN(count, (TXMEM_SPAN_BLOCK - offset % TXMEM_SPAN_BLOCK) / TXMEM_WORD_SIZE);
	while (words + LINE_WORDS <= count &&
	       holds_line(read + words, base, offset + words * TXMEM_WORD_SIZE))
		words += LINE_WORDS;
	return (uint32_t)words;
}

struct txmem_word *txm_runs_as_spans(const struct txm_region *region,
				     const struct txmem_commit_args *args,
				     struct txmem_commit_args *shorter)
{
	const struct txmem_word *read = reads_of(args), *end = read + args->nr_reads;
	const uint32_t most = args->nr_reads / GAIN;
	struct txmem_word *log;
	uint32_t count;

	/* One with a time-out could not be submitted twice. */
	if (args->nr_reads < TXM_MANY_READS || !region->reads_spans || args->flags)
		return NULL;
	log = reallocarray(NULL, most, sizeof(*log));
	for (count = 0; log && read < end && count < most; count++) {
		/* If no later commit has written the lines, they have the values compared. */
		const uint64_t retired = txm_retired(region);
		const uint32_t words = run_at(region, read, (size_t)(end - read));
		const struct txmem_word span = { read->offset | TXMEM_SPAN(words), retired };

		log[count] = words ? span : *read;
		read += words ?: 1;
	}
	if (read < end) {
		free(log);
		return NULL;
	}
	/* Pairs with the barrier between a commit's stamps and its data. */
	read_barrier();
	*shorter = *args;
	shorter->reads = (uintptr_t)log;
	shorter->nr_reads = count;
	return log;
}

bool txm_reads_seem_to_hold(const struct txm_region *region, const struct txmem_commit_args *args)
{
	const struct txmem_word *read = reads_of(args), *end = read + args->nr_reads;
	uint64_t stamp;

	for (; read < end; read++) {
		const size_t offset = txm_word_offset(read);
		const size_t last = offset + (size_t)txm_span_words(read) * TXMEM_WORD_SIZE;

		if (last > offset ?
		    txm_stamped_after(region->stamps, offset, last, read->value, &stamp) < last :
		    !txm_value_holds(read, load_shared(region->base + offset)))
			return false;
	}
	return true;
}
