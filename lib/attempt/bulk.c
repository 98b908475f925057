// SPDX-License-Identifier: MIT
/*
 * txm_read() and txm_write(). They go through a range one block at a time, and
 * through a block in pieces that the attempt has either written or not.
 */
#include "access.h"

/* Fewer bytes of whole lines are read as words, which the promise about ABA covers. */
#define MIN_READ_SPAN	256

/* The bytes of a word that are not among the @len from @first. */
static __always_inline uint8_t skip_outside(size_t first, size_t len)
{
	return (uint8_t)~(((1U << len) - 1) << first);
}

/* The whole words of a range that lie in its first block, in bytes. */
static __always_inline size_t in_block(size_t offset, size_t len)
{
	return MIN(len - len % TXMEM_WORD_SIZE, TXMEM_SPAN_BLOCK - offset % TXMEM_SPAN_BLOCK);
}

/*
 * Cuts *@len down to the first piece. Returns the attempt's own span if that
 * holds the piece. Otherwise the piece is unwritten, or empty if a word of the
 * write log comes first.
 */
static __always_inline const struct txm_span *first_piece(struct txm_tx *tx, size_t offset,
							  size_t *len)
{
	const struct txm_span *span = txm_spans_first(&tx->spans, offset, offset + *len);

	if (span && span->start <= offset) {
		*len = MIN(*len, span->end - offset);
		return span;
	}
	if (span)
		*len = span->start - offset;
	if (tx->writes.count)
		*len = txm_filter_first(&tx->filter, &tx->writes, offset, offset + *len) - offset;
	return NULL;
}

static void read_each(struct txm_tx *tx, size_t offset, size_t end, char *to)
{
	for (; offset < end; offset += TXMEM_WORD_SIZE, to += TXMEM_WORD_SIZE) {
		const uint64_t value = txm_load_word(tx, offset, 0);

		memcpy(to, &value, sizeof(value));
	}
}

static __always_inline void log_word(struct txmem_word *entry, size_t offset, const char *from)
{
	entry->offset = offset;
	memcpy(&entry->value, from, sizeof(entry->value));
}

/* Two at a time, which halves the cost of the loop. */
static __always_inline struct txmem_word *log_each(struct txmem_word *entry, size_t offset,
						   size_t end, const char *from)
{
	const size_t word = TXMEM_WORD_SIZE;

	for (; offset + word < end; offset += 2 * word, from += 2 * word) {
		log_word(entry++, offset, from);
		log_word(entry++, offset + word, from + word);
	}
	if (offset < end)
		log_word(entry++, offset, from);
	return entry;
}

/*
 * Reads from @offset to @end, with the lines from @low to @high as a span if
 * there are any. Returns false, having logged nothing, if that is not plain sailing.
 */
static __always_inline bool read_quickly(struct txm_tx *tx, size_t offset, size_t low, size_t high,
					 size_t end, char *to)
{
	const uint32_t words = (uint32_t)((high - low) / TXMEM_WORD_SIZE);
	struct txmem_word *entry = &tx->reads.words[tx->reads.count];

	if (tx->reads.count + (end - offset) / TXMEM_WORD_SIZE - words >= tx->reads.limit ||
	    tx->reads.span_words + words > TXM_MAX_SPAN_READS)
		return false;
	if (txm_copy_stamped(tx, offset, end, to))
		return false;

	entry = log_each(entry, offset, low, to);
	if (words)
		*entry++ = (struct txmem_word){ low | TXMEM_SPAN(words), tx->snapshot };
	entry = log_each(entry, high, end, to + (high - offset));
	tx->reads.count = (uint32_t)(entry - tx->reads.words);
	tx->reads.span_words += words;
	return true;
}

/* The ragged ends stay words, so that a write to a neighbour on their lines is no conflict. */
static void read_unwritten(struct txm_tx *tx, size_t offset, size_t end, char *to)
{
	size_t low = offset + -offset % TXMEM_LINE_SIZE, high = end - end % TXMEM_LINE_SIZE;

	if (high < low + MIN_READ_SPAN || !tx->run->region->reads_spans) {
		low = end;
		high = end;
	}
	if (read_quickly(tx, offset, low, high, end, to))
		return;
	read_each(tx, offset, low, to);
	if (low < high && txm_read_span(tx, low, high, to + (low - offset)))
		low = high;
	read_each(tx, low, end, to + (low - offset));
}

/* Returns how much of the whole words it has read. */
static __always_inline size_t read_piece(struct txm_tx *tx, size_t offset, char *to, size_t len)
{
	const struct txm_span *span = first_piece(tx, offset, &len);

	if (span) {
		txm_tick(tx, &tx->reads);
		txm_copy_bytes(to, txm_span_data(&tx->spans, span, offset), len);
	} else if (len) {
		read_unwritten(tx, offset, offset + len, to);
	} else {
		len = TXMEM_WORD_SIZE;
		read_each(tx, offset, offset + len, to);
	}
	return len;
}

void txm_read(struct txm_tx *tx, const void *addr, void *buf, size_t len)
{
	size_t offset = txm_offset_of(tx, addr), part;
	char *to = buf;

	if (len && !txm_check_range(tx, offset, len)) {
		memset(buf, 0, len);
		return;
	}
	for (; len; offset += part, to += part, len -= part) {
		const size_t first = offset % TXMEM_WORD_SIZE;
		uint64_t value;

		if (!first && len >= TXMEM_WORD_SIZE) {
			part = in_block(offset, len);
			if (unlikely(len > 2 * (size_t)TXMEM_SPAN_BLOCK))
				txm_prefetch(tx->base, tx->stamps, offset + part, TXMEM_SPAN_BLOCK);
			part = read_piece(tx, offset, to, part);
			continue;
		}
		part = MIN(len, TXMEM_WORD_SIZE - first);
		value = txm_load_word(tx, offset - first, skip_outside(first, part));
		memcpy(to, (char *)&value + first, part);
	}
}

int txm_fetch(struct txm_tx *tx, const void *addr, void *buf, size_t len)
{
	txm_read(tx, addr, buf, len);
	return txm_is_stopped(tx) ? txm_status(tx) : 0;
}

static GUARDED_AS(struct txmem_word *, add_span, size_t, offset, size_t, len)
{
	struct txmem_word *entry;

	txm_admit_write(tx);
	if (tx->writes.count + 1 + TXMEM_SPAN_DATA(len / TXMEM_WORD_SIZE) > txm_write_room(tx))
		txm_cancel(tx, -E2BIG);
	entry = txm_spans_add(&tx->spans, offset, len);
	if (!entry)
		txm_cancel(tx, -ENOMEM);
	tx->plain_words = MIN(tx->plain_words, offset / TXMEM_WORD_SIZE);
	if (unlikely(tx->writes.limit > txm_write_room(tx)))
		txm_set_limits(tx);
	if (tx->run->party.contending)
		txm_count_accesses(tx->run, (uint32_t)(len / TXMEM_LINE_SIZE));
	return entry;
}

static __always_inline void fill_span(const struct txm_spans *spans, struct txmem_word *entry,
				      const char *from, size_t len)
{
	const volatile char *bytes = from;

	if (!txm_spans_may_borrow(spans, from, len)) {
		txm_copy_bytes(entry + 1, from, len);
		return;
	}
	/* Its pages are to fault here, where that holds up nobody, and not in the commit. */
	(void)bytes[0];
	(void)bytes[len - 1];
	entry->value = (uintptr_t)from;
}

/* Returns how much of the whole words it has written. */
static __always_inline size_t write_piece(struct txm_tx *tx, size_t offset, const char *from,
					  size_t len)
{
	const struct txm_span *span = first_piece(tx, offset, &len);
	uint64_t value;
	size_t done = 0;

	if (span) {
		void *data = txm_rewrite_span(tx, span, offset, len);

		if (data)
			txm_copy_bytes(data, from, len);
		return len;
	}
	if (len >= TXM_MIN_WRITE_SPAN && tx->run->region->writes_spans) {
		struct txmem_word *entry = add_span(tx, offset, len);

		if (entry)
			fill_span(&tx->spans, entry, from, len);
		return len;
	}
	do {
		memcpy(&value, from + done, sizeof(value));
		txm_store_word(tx, offset + done, 0, value);
		done += sizeof(value);
	} while (done < len);
	return done;
}

void txm_write(struct txm_tx *tx, const void *addr, const void *buf, size_t len)
{
	size_t offset = txm_offset_of(tx, addr), part;
	const char *from = buf;

	if (len && !txm_check_range(tx, offset, len))
		return;
	for (; len; offset += part, from += part, len -= part) {
		const size_t first = offset % TXMEM_WORD_SIZE;
		uint64_t value = 0;

		if (!first && len >= TXMEM_WORD_SIZE) {
			part = write_piece(tx, offset, from, in_block(offset, len));
			continue;
		}
		part = MIN(len, TXMEM_WORD_SIZE - first);
		memcpy((char *)&value + first, from, part);
		txm_store_word(tx, offset - first, skip_outside(first, part), value);
	}
}

void txm_lend(struct txm_tx *tx, const void *buf, size_t len)
{
	if (!buf) {
		txm_spans_own(&tx->spans);
	} else if (len >= TXM_MIN_LOAN && tx->run->region->engine->borrows) {
		tx->spans.loan = buf;
		tx->spans.loan_len = len;
	}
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
