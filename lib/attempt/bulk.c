// SPDX-License-Identifier: MIT
/*
 * txm_read() and txm_write(). They go through a range one block at a time, and
 * through a block in pieces that the attempt has either written or not.
 */
#include "../base/history.h"
#include "access.h"

/* Fewer bytes of whole lines are read as words, which the promise about ABA covers. */
#define MIN_READ_SPAN	256

/* The most bytes that are copied at once. */
#define LONG_READ	((size_t)256 << 10)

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

/* A range in one block. The lines from @low to @high are a span, if there are any. */
struct piece {
	size_t offset, low, high, end;
};

/* The ragged ends stay words, so that a write to a neighbour on their lines is no conflict. */
static __always_inline struct piece piece_of(const struct txm_tx *tx, size_t offset, size_t end)
{
	const size_t low = offset + -offset % TXMEM_LINE_SIZE, high = end - end % TXMEM_LINE_SIZE;

	if (high < low + MIN_READ_SPAN || !tx->run->region->reads_spans)
		return (struct piece){ offset, end, end, end };
	return (struct piece){ offset, low, high, end };
}

static __always_inline bool log_takes(const struct txm_tx *tx, struct piece piece)
{
	const size_t words = (piece.high - piece.low) / TXMEM_WORD_SIZE;

	return tx->reads.count + (piece.end - piece.offset) / TXMEM_WORD_SIZE - words <
	       tx->reads.limit && tx->reads.span_words + words <= TXM_MAX_SPAN_READS;
}

/* For a piece whose @copy is of the snapshot. */
static __always_inline void log_piece(struct txm_tx *tx, struct piece piece, const char *copy)
{
	const uint32_t words = (uint32_t)((piece.high - piece.low) / TXMEM_WORD_SIZE);
	struct txmem_word *entry = &tx->reads.words[tx->reads.count];

	entry = log_each(entry, piece.offset, piece.low, copy);
	if (words)
		*entry++ = (struct txmem_word){ piece.low | TXMEM_SPAN(words), tx->snapshot };
	entry = log_each(entry, piece.high, piece.end, copy + (piece.high - piece.offset));
	tx->reads.count = (uint32_t)(entry - tx->reads.words);
	tx->reads.span_words += words;
}

static void read_unwritten(struct txm_tx *tx, size_t offset, size_t end, char *to)
{
	const struct piece piece = piece_of(tx, offset, end);
	size_t low = piece.low;

	if (log_takes(tx, piece) && !txm_copy_stamped(tx, offset, end, to)) {
		log_piece(tx, piece, to);
		return;
	}
	read_each(tx, offset, low, to);
	if (low < piece.high && txm_read_span(tx, low, piece.high, to + (low - offset)))
		low = piece.high;
	read_each(tx, low, end, to + (low - offset));
}

/*
 * Whether history shows that the units of a range, which has just been copied, have written
 * nothing since the snapshot. Its stamps, which are an eighth of its size, then need no look.
 */
static bool units_are_still(const struct txm_tx *tx, size_t offset, size_t end)
{
	const struct txm_region *region = tx->run->region;
	const size_t stripe = region->config.stripe;
	uint32_t left = region->config.units;

	/* Pairs with the barrier between a commit's records and its data. */
	read_barrier();
	for (offset -= offset % stripe; left && offset < end; left--, offset += stripe) {
		struct txm_rewind rewind = txm_rewind_start(region, txm_unit_of(region, offset));

		if (txm_rewind_step(&rewind, 0, tx->snapshot) || !txm_rewind_was_whole(&rewind))
			return false;
	}
	return true;
}

/*
 * Reads several blocks with one copy, which the CPU streams faster than one for each. Returns
 * how much of that it could log. That is nothing if a writer has been there.
 */
static noinline size_t read_blocks(struct txm_tx *tx, size_t offset, char *to, size_t len)
{
	const size_t end = offset + (len <= LONG_READ ? len - len % TXMEM_WORD_SIZE :
				     LONG_READ - offset % TXMEM_SPAN_BLOCK);
	struct piece piece;
	uint64_t stamp;
	size_t at;

	memcpy(to, tx->base + offset, end - offset);
	if (!(tx->run->region->has_past && units_are_still(tx, offset, end)) &&
	    txm_stamped_after(tx->stamps, offset, end, tx->snapshot, &stamp) < end)
		return 0;
	for (at = offset; at < end; at = piece.end) {
		piece = piece_of(tx, at, at + in_block(at, end - at));
		if (!log_takes(tx, piece))
			break;
		log_piece(tx, piece, to + (at - offset));
	}
	return at - offset;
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
	bool streams = true;
	char *to = buf;

	if (len && !txm_check_range(tx, offset, len)) {
		memset(buf, 0, len);
		return;
	}
	for (; len; offset += part, to += part, len -= part) {
		const size_t first = offset % TXMEM_WORD_SIZE;
		uint64_t value;

		if (!first && len >= TXMEM_WORD_SIZE) {
			part = 0;
			if (unlikely(len > 2 * (size_t)TXMEM_SPAN_BLOCK) && streams &&
			    tx->run->region->reads_spans && tx->reads.count < tx->reads.limit &&
			    !txm_has_written(tx)) {
				part = read_blocks(tx, offset, to, len);
				streams = part;
			}
			part = part ?: read_piece(tx, offset, to, in_block(offset, len));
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
