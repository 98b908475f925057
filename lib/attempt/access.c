// SPDX-License-Identifier: MIT
/* Loads and stores. Each has a short path for a word that the attempt has not written. */
#include "tx.h"

static noinline void check_range_slowly(struct txm_tx *tx, size_t offset, size_t len)
{
	/* The region may have grown since the attempt began. */
	tx->size = txm_current_size(tx->run->region);
	if (offset > tx->size || len > tx->size - offset)
		txm_cancel(tx, -EFAULT);
}

static __always_inline size_t offset_of(const struct txm_tx *tx, const void *addr)
{
	return (uintptr_t)addr - (uintptr_t)tx->base;
}

static __always_inline void check_range(struct txm_tx *tx, size_t offset, size_t len)
{
	if (unlikely(offset > tx->size || len > tx->size - offset))
		check_range_slowly(tx, offset, len);
}

/* @count is the log's, which the caller has at hand. */
static __always_inline void append(struct txm_log *log, size_t count, size_t offset, uint8_t skip,
				   uint64_t value)
{
	log->words[count] = (struct txmem_word){ offset | TXMEM_SKIP(skip), value };
	log->count = (uint32_t)count + 1;
}

static __always_inline bool maybe_written(const struct txm_tx *tx, size_t offset)
{
	return tx->filter >> offset / TXMEM_WORD_SIZE % 64 & 1;
}

static __always_inline void mark_written(struct txm_tx *tx, size_t offset)
{
	tx->filter |= 1ULL << offset / TXMEM_WORD_SIZE % 64;
}

static struct txmem_word *find_write(struct txm_tx *tx, size_t offset)
{
	return maybe_written(tx, offset) ? txm_log_find(&tx->writes, offset) : NULL;
}

static noinline uint64_t read_word_slowly(struct txm_tx *tx, size_t offset, uint8_t skip)
{
	const struct txmem_word *own;
	struct txmem_word word;

	txm_tick(tx, &tx->reads);
	own = find_write(tx, offset);
	if (!own)
		return txm_read_memory(tx, offset, skip);

	/* Only the bytes that it has not written itself are read from the region. */
	skip |= (uint8_t)~txm_word_skip(own);
	if (skip == 0xff)
		return own->value;
	word = (struct txmem_word){ .value = txm_read_memory(tx, offset, skip) };
	txm_word_merge(&word, own->value, txm_word_skip(own));
	return word.value;
}

static __always_inline uint64_t read_word(struct txm_tx *tx, size_t offset, uint8_t skip)
{
	const uint32_t count = tx->reads.count;
	uint64_t value;

	if (unlikely(maybe_written(tx, offset) || count >= tx->reads.limit))
		return read_word_slowly(tx, offset, skip);

	value = load_shared(tx->base + offset);
	/* Pairs with the unit's barrier in the contract in <linux/txmem.h>. */
	read_barrier();
	if (unlikely(load_shared(&tx->stamps[offset / TXMEM_LINE_SIZE]) > tx->snapshot))
		return txm_read_memory(tx, offset, skip);
	append(&tx->reads, count, offset, skip, value);
	return value;
}

static noinline void write_word_slowly(struct txm_tx *tx, size_t offset, uint8_t skip,
				       uint64_t value)
{
	struct txmem_word *own;

	if (!tx->run->region->writable)
		txm_cancel(tx, -EBADF);
	txm_tick(tx, &tx->writes);
	own = find_write(tx, offset);
	if (own) {
		txm_remember(tx, own);
		txm_word_merge(own, value, skip);
		return;
	}

	if (tx->writes.count == TXMEM_MAX_WORDS)
		txm_cancel(tx, -E2BIG);
	if (txm_log_reserve(&tx->writes))
		txm_cancel(tx, -ENOMEM);
	if (tx->run->contending && !txm_log_find(&tx->reads, offset))
		txm_count_access(tx->run);
	mark_written(tx, offset);
	append(&tx->writes, tx->writes.count, offset, skip, value);
}

static __always_inline void write_word(struct txm_tx *tx, size_t offset, uint8_t skip,
				       uint64_t value)
{
	if (unlikely(maybe_written(tx, offset) || tx->writes.count >= tx->writes.limit)) {
		write_word_slowly(tx, offset, skip, value);
		return;
	}
	mark_written(tx, offset);
	append(&tx->writes, tx->writes.count, offset, skip, value);
}

/* The bytes of a word that are not among the @len from @first. */
static __always_inline uint8_t skip_outside(size_t first, size_t len)
{
	return (uint8_t)~(((1U << len) - 1) << first);
}

void txm_read(struct txm_tx *tx, const void *addr, void *buf, size_t len)
{
	size_t offset = offset_of(tx, addr), part;
	char *to = buf;

	if (len)
		check_range(tx, offset, len);
	for (; len; offset += part, to += part, len -= part) {
		const size_t first = offset % TXMEM_WORD_SIZE;
		uint64_t value;

		part = MIN(len, TXMEM_WORD_SIZE - first);
		value = read_word(tx, offset - first, skip_outside(first, part));
		if (part == TXMEM_WORD_SIZE)
			memcpy(to, &value, TXMEM_WORD_SIZE);
		else
			memcpy(to, (char *)&value + first, part);
	}
}

void txm_write(struct txm_tx *tx, const void *addr, const void *buf, size_t len)
{
	size_t offset = offset_of(tx, addr), part;
	const char *from = buf;

	if (len)
		check_range(tx, offset, len);
	for (; len; offset += part, from += part, len -= part) {
		const size_t first = offset % TXMEM_WORD_SIZE;
		uint64_t value = 0;

		part = MIN(len, TXMEM_WORD_SIZE - first);
		if (part == TXMEM_WORD_SIZE)
			memcpy(&value, from, TXMEM_WORD_SIZE);
		else
			memcpy((char *)&value + first, from, part);
		write_word(tx, offset - first, skip_outside(first, part), value);
	}
}

static noinline uint64_t load64_slowly(struct txm_tx *tx, const void *addr)
{
	uint64_t value;

	txm_read(tx, addr, &value, sizeof(value));
	return value;
}

uint64_t txm_load64(struct txm_tx *tx, const uint64_t *addr)
{
	const size_t offset = offset_of(tx, addr);

	if (unlikely(offset >= tx->size || offset % TXMEM_WORD_SIZE))
		return load64_slowly(tx, addr);
	return read_word(tx, offset, 0);
}

static noinline void store64_slowly(struct txm_tx *tx, const void *addr, uint64_t value)
{
	txm_write(tx, addr, &value, sizeof(value));
}

void txm_store64(struct txm_tx *tx, const uint64_t *addr, uint64_t value)
{
	const size_t offset = offset_of(tx, addr);

	if (unlikely(offset >= tx->size || offset % TXMEM_WORD_SIZE))
		store64_slowly(tx, addr, value);
	else
		write_word(tx, offset, 0, value);
}

#define DEFINE_ACCESSORS(suffix, type)						\
type txm_load##suffix(struct txm_tx *tx, const type *addr)			\
{										\
	type value;								\
										\
	txm_load_sized_(tx, addr, &value, sizeof(value));			\
	return value;								\
}										\
										\
void txm_store##suffix(struct txm_tx *tx, const type *addr, type value)		\
{										\
	txm_store_sized_(tx, addr, &value, sizeof(value));			\
}

DEFINE_ACCESSORS(8, uint8_t)
DEFINE_ACCESSORS(16, uint16_t)
DEFINE_ACCESSORS(32, uint32_t)
DEFINE_ACCESSORS(_double, double)

uint64_t txm_offset(struct txm_tx *tx, const void *addr)
{
	if (!addr)
		return 0;
	check_range(tx, offset_of(tx, addr), 0);
	return offset_of(tx, addr);
}

const void *txm_pointer(struct txm_tx *tx, uint64_t offset)
{
	if (!offset)
		return NULL;
	check_range(tx, (size_t)MIN(offset, SIZE_MAX), 0);
	return tx->base + offset;
}

const void *txm_load_pointer(struct txm_tx *tx, const uint64_t *link)
{
	return txm_pointer(tx, txm_load64(tx, link));
}

void txm_store_pointer(struct txm_tx *tx, const uint64_t *link, const void *addr)
{
	txm_store64(tx, link, txm_offset(tx, addr));
}
