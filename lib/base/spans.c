// SPDX-License-Identifier: MIT
#include "spans.h"

static uint32_t *bucket_of(const struct txm_spans *spans, size_t offset)
{
	const uint64_t hash = offset / TXMEM_SPAN_BLOCK * 0x9e3779b97f4a7c15ULL;

	return &spans->buckets[(hash >> 32) * spans->capacity >> 32];
}

static int grow_list(struct txm_spans *spans)
{
	uint32_t capacity = spans->capacity, *buckets;
	struct txm_span *list;

	list = txm_reserve(spans->list, &capacity, spans->count + 1, sizeof(*list));
	if (!list)
		return -ENOMEM;
	spans->list = list;
	buckets = calloc(capacity, sizeof(*buckets));
	if (!buckets)
		return txm_no_memory(NULL);

	free(spans->buckets);
	spans->buckets = buckets;
	spans->indexed = 0;
	spans->capacity = capacity;
	return 0;
}

/* Returns the place for @count more entries, or NULL. */
static struct txmem_word *reserve(struct txm_spans *spans, uint32_t count)
{
	struct txmem_word *entries = txm_reserve(spans->entries, &spans->entries_capacity,
						 spans->nr_entries + count, sizeof(*entries));

	if (!entries)
		return NULL;
	spans->entries = entries;
	return entries + spans->nr_entries;
}

struct txmem_word *txm_spans_add(struct txm_spans *spans, size_t offset, size_t len)
{
	const uint32_t words = (uint32_t)(len / TXMEM_WORD_SIZE), data = TXMEM_SPAN_DATA(words);
	struct txmem_word *entry = reserve(spans, 1 + data);

	if (!entry || (spans->count == spans->capacity && grow_list(spans)))
		return NULL;
	*entry = (struct txmem_word){ offset | TXMEM_SPAN(words), 0 };
	/* After an odd number of words, nothing else fills this in. */
	entry[data].value = 0;
	spans->list[spans->count++] =
		(struct txm_span){ offset, offset + len, spans->nr_entries, 0 };
	spans->nr_entries += 1 + data;
	spans->low = spans->high ? MIN(spans->low, offset) : offset;
	spans->high = MAX(spans->high, offset + len);
	return entry;
}

const struct txm_span *txm_spans_search(struct txm_spans *spans, size_t offset, size_t end)
{
	const struct txm_span *first = NULL;
	uint32_t i;

	while (spans->indexed < spans->count) {
		struct txm_span *span = &spans->list[spans->indexed++];
		uint32_t *bucket = bucket_of(spans, span->start);

		span->next = *bucket;
		*bucket = spans->indexed;
	}
	for (i = *bucket_of(spans, offset); i; i = spans->list[i - 1].next) {
		const struct txm_span *span = &spans->list[i - 1];

		if (span->start >= end || span->end <= offset)
			continue;
		if (span->start <= offset)
			return span;
		first = span;
		end = span->start;
	}
	return first;
}

void txm_spans_own(struct txm_spans *spans)
{
	spans->loan_len = 0;
	while (spans->owned < spans->count)
		txm_span_own(&spans->entries[spans->list[spans->owned++].position]);
}

void txm_spans_truncate(struct txm_spans *spans, uint32_t nr_entries)
{
	while (spans->count && spans->list[spans->count - 1].position >= nr_entries)
		spans->count--;
	/* The latest span of a bucket is its first. */
	while (spans->indexed > spans->count) {
		const struct txm_span *span = &spans->list[--spans->indexed];

		*bucket_of(spans, span->start) = span->next;
	}
	spans->nr_entries = nr_entries;
	spans->owned = MIN(spans->owned, spans->count);
	if (!nr_entries) {
		spans->high = 0;
		spans->loan_len = 0;
	}
}

/* How many of the first @count words are plain, in a row and in one block; at least one. */
static uint32_t run_of(const struct txmem_word *words, uint32_t count)
{
	const struct txmem_word *word = words + 1, *end;
	uint64_t offset = words->offset;

	if (offset >= TXMEM_MAX_SIZE)
		return 1;
	end = words + MIN(count, (TXMEM_SPAN_BLOCK - offset % TXMEM_SPAN_BLOCK) / TXMEM_WORD_SIZE);
	for (offset += TXMEM_WORD_SIZE; word < end && word->offset == offset; word++)
		offset += TXMEM_WORD_SIZE;
	return (uint32_t)(word - words);
}

/* Returns the end of what it has written, which is at most @run entries. */
static struct txmem_word *pack(struct txmem_word *to, const struct txmem_word *words, uint32_t run)
{
	if (run < TXM_MIN_WRITE_SPAN / TXMEM_WORD_SIZE) {
		while (run--)
			*to++ = *words++;
		return to;
	}
	*to++ = (struct txmem_word){ words->offset | TXMEM_SPAN(run), 0 };
	for (; run > 1; run -= 2, words += 2)
		*to++ = (struct txmem_word){ words[0].value, words[1].value };
	if (run)
		*to++ = (struct txmem_word){ words->value, 0 };
	return to;
}

static int join_runs(struct txm_spans *spans, const struct txmem_word *words, uint32_t count)
{
	uint32_t end = spans->nr_entries, run;

	for (; count; count -= run, words += run) {
		run = run_of(words, count);
		/* Runs shrink to half, and room that is never used may still be a huge page. */
		if (unlikely(end + run > spans->entries_capacity) &&
		    !reserve(spans, end - spans->nr_entries + run + (count - run) / 2))
			return -ENOMEM;
		end = (uint32_t)(pack(spans->entries + end, words, run) - spans->entries);
	}
	return (int)end;
}

int txm_spans_join(struct txm_spans *spans, const struct txm_log *log)
{
	struct txmem_word *after;

	if (log->count >= TXM_LONG_LOG)
		return join_runs(spans, log->words, log->count);
	after = reserve(spans, log->count);
	if (!after)
		return -ENOMEM;
	txm_copy_bytes(after, log->words, log->count * sizeof(*after));
	return (int)(spans->nr_entries + log->count);
}

void txm_spans_free(struct txm_spans *spans)
{
	free(spans->entries);
	free(spans->list);
	free(spans->buckets);
}
