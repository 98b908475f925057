// SPDX-License-Identifier: MIT
#include "log.h"

#include <sys/mman.h>

/*
 * A log of this capacity is a mapping of its own. Once malloc() has seen a large block freed,
 * it takes the next from its heap, where growing is copying and freeing may return nothing.
 */
#define MAPPED_WORDS	8192
#define LEAST_WORDS	64U
#define MOST_WORDS	(MIN(SIZE_MAX / sizeof(struct txmem_word), UINT32_MAX) / 2)

uint64_t txm_byte_mask(uint8_t skip)
{
	uint8_t bytes[TXMEM_WORD_SIZE];
	uint64_t mask;
	int i;

	if (!skip)
		return UINT64_MAX;
	for (i = 0; i < TXMEM_WORD_SIZE; i++)
		bytes[i] = skip >> i & 1 ? 0 : 0xff;
	memcpy(&mask, bytes, sizeof(mask));
	return mask;
}

void txm_word_merge(struct txmem_word *word, uint64_t value, uint8_t skip)
{
	uint64_t mask = txm_byte_mask(skip);

	word->value = (word->value & ~mask) | (value & mask);
	word->offset &= TXMEM_OFFSET_MASK | TXMEM_SKIP(skip);
}

bool txm_value_holds(const struct txmem_word *read, uint64_t value)
{
	if (read->offset & TXMEM_AT_LEAST)
		return (int64_t)value >= (int64_t)read->value;
	if (read->offset & TXMEM_AT_MOST)
		return (int64_t)value <= (int64_t)read->value;
	return !((value ^ read->value) & txm_byte_mask(txm_word_skip(read)));
}

void txm_fill_read(struct txmem_word *read, uint64_t value)
{
	if (!(read->offset & TXM_BOUND)) {
		read->value = value;
	} else if (!txm_value_holds(read, value)) {
		read->value += read->offset & TXMEM_AT_MOST ? 1 : UINT64_MAX;
		read->offset ^= TXM_BOUND;
	}
}

static size_t size_of(uint32_t capacity)
{
	return capacity * sizeof(struct txmem_word);
}

static struct txmem_word *grown(const struct txm_log *log, uint32_t capacity)
{
	const size_t size = size_of(log->capacity);
	void *words;

	if (capacity < MAPPED_WORDS)
		return realloc(log->words, size_of(capacity));
	if (log->capacity >= MAPPED_WORDS)
		words = mremap(log->words, size, size_of(capacity), MREMAP_MAYMOVE);
	else
		words = mmap(NULL, size_of(capacity), PROT_READ | PROT_WRITE,
			     MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (words == MAP_FAILED)
		return NULL;
	if (log->capacity < MAPPED_WORDS) {
		memcpy(words, log->words, size);
		free(log->words);
	}
	return words;
}

/* Makes room for one more word. */
int txm_log_reserve(struct txm_log *log)
{
	const uint32_t capacity = MAX(2 * log->capacity, LEAST_WORDS);
	struct txmem_word *words;

	if (log->count < log->capacity)
		return 0;
	words = capacity <= MOST_WORDS ? grown(log, capacity) : NULL;
	if (!words)
		return txm_no_memory(NULL);
	free(log->slots);
	log->words = words;
	log->slots = NULL;
	log->slot_bits = __builtin_ctz(capacity) + 1;
	log->indexed = 0;
	log->capacity = capacity;
	return 0;
}

/* The slot that has @key, or the empty one where it belongs. */
static uint32_t *slot_of(const struct txm_log *log, uint64_t key)
{
	const uint32_t mask = (1U << log->slot_bits) - 1;
	uint64_t line = key / TXMEM_LINE_SIZE;
	/* The words of a line stay together, which spares long logs most cache misses. */
	uint32_t i = (uint32_t)(line * 0x9e3779b97f4a7c15ULL >> (64 - log->slot_bits)) +
		     key % TXMEM_LINE_SIZE / TXMEM_WORD_SIZE;

	for (;; i++) {
		uint32_t *slot = &log->slots[i & mask];

		if (!*slot || txm_word_key(&log->words[*slot - 1]) == key)
			return slot;
	}
}

struct txmem_word *txm_log_look_up(struct txm_log *log, uint64_t key)
{
	uint32_t i;

	/* The index is at most half full. Without memory for it, a search is only slower. */
	if (unlikely(!log->slots)) {
		log->slots = calloc(2 * (size_t)log->capacity, sizeof(*log->slots));
		if (!log->slots)
			return txm_log_scan(log, key);
	}
	for (; log->indexed < log->count; log->indexed++)
		*slot_of(log, txm_word_key(&log->words[log->indexed])) = log->indexed + 1;
	i = *slot_of(log, key);
	return i ? &log->words[i - 1] : NULL;
}

/* Entries leave the index in the reverse of the order they came, so no probe is cut short. */
void txm_log_truncate(struct txm_log *log, uint32_t count)
{
	if (!count && log->indexed > log->capacity / 8) {
		memset(log->slots, 0, sizeof(*log->slots) << log->slot_bits);
		log->indexed = 0;
	}
	for (; log->indexed > count; log->indexed--)
		*slot_of(log, txm_word_key(&log->words[log->indexed - 1])) = 0;
	log->count = count;
}

/*
 * Both entries hold at the snapshot. So a span can stand for a word or a shorter
 * span, and a bound for a looser one.
 */
void txm_log_add_read(struct txm_log *log, struct txmem_word *known, struct txmem_word read)
{
	const uint32_t before = known ? txm_span_words(known) : 0, words = txm_span_words(&read);

	if (!known)
		log->words[log->count++] = read;
	else if (words > before)
		*known = read;
	else if (read.offset & TXM_BOUND)
		known->value = txm_value_holds(known, read.value) ? read.value : known->value;
	else if (!before)
		txm_word_merge(known, read.value, txm_word_skip(&read));
	log->span_words += MAX(words, before) - before;
}

void txm_log_deduplicate(struct txm_log *log)
{
	const uint32_t count = log->count;
	uint32_t i;

	txm_log_truncate(log, 0);
	log->span_words = 0;
	for (i = 0; i < count; i++) {
		const struct txmem_word read = log->words[i];

		txm_log_add_read(log, txm_log_find(log, txm_word_key(&read)), read);
	}
}

void txm_log_free(struct txm_log *log)
{
	if (log->capacity >= MAPPED_WORDS)
		munmap(log->words, size_of(log->capacity));
	else
		free(log->words);
	free(log->slots);
}
