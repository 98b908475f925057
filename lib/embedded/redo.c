// SPDX-License-Identifier: MIT
/*
 * A commit happens at one store, that of txm_header.published. Before it nothing has changed.
 * After it the log has every new value, so writing them back can be repeated from the start.
 * A repeat records some new values as old ones, but readers take a word's earliest record.
 *
 * This is the unit's half of the barrier contract in <linux/txmem.h>.
 */
#include "../base/race.h"
#include "../base/spans.h"
#include "../base/stamps.h"
#include "memory.h"
#include "redo.h"
#include "seats.h"
#include "words.h"

/* It is in locals, so that no store to the region makes the compiler load it again. */
struct writer {
	char *data;
	txm_shared64 *stamps;
	txm_shared64 *shared_head;
	char *ring;
	uint64_t mask;		/* without a ring, a word's record falls in txmem_history.before */
	uint64_t head;
	uint64_t id;
};

/* Returns the place for the old words. */
static __always_inline txm_shared64 *begin_record(struct writer *writer, size_t offset,
						  uint32_t words)
{
	txm_shared64 *end;

	writer->head += TXMEM_RECORD_SIZE(words);
	end = (txm_shared64 *)(writer->ring + (writer->head & writer->mask));
	store_relaxed(&end[-2], offset | (uint64_t)(words - 1) << TXMEM_SPAN_SHIFT);
	store_relaxed(&end[-1], writer->id);
	return end - 2 - words;
}

static __always_inline void write_word(struct writer *writer, size_t offset, uint64_t value,
				       uint8_t skip)
{
	txm_shared64 *word = (txm_shared64 *)(writer->data + offset);
	size_t i;

	store_relaxed(begin_record(writer, offset, 1), load_relaxed(word));
	store_release(writer->shared_head, writer->head);
	store_relaxed(&writer->stamps[offset / TXMEM_LINE_SIZE], writer->id);
	write_barrier();
	if (!skip) {
		store_relaxed(word, value);
		return;
	}
	/* In a weak region, the other bytes may be stored to directly. */
	for (i = 0; i < TXMEM_WORD_SIZE; i++)
		if (!(skip >> i & 1))
			store_relaxed((uint8_t *)word + i, ((const uint8_t *)&value)[i]);
}

/* The @next entry is on its way to the cache meanwhile, if it is a span too. */
static __always_inline void write_span(struct writer *writer, const struct txmem_word *span,
				       const struct txmem_word *next)
{
	const size_t offset = txm_word_offset(span), first = offset / TXMEM_LINE_SIZE;
	const size_t last = (offset + txm_span_size(span) - 1) / TXMEM_LINE_SIZE;
	const size_t ahead = next ? txm_word_offset(next) : 0, len = next ? txm_span_size(next) : 0;
	txm_shared64 *to = (txm_shared64 *)(writer->data + offset);
	const uint32_t words = txm_span_words(span);
	uint32_t done, part;

	txm_prefetch_stamps(writer->stamps, ahead, len);
	for (done = 0; writer->mask && done < words; done += part) {
		part = MIN(words - done, TXMEM_MAX_RECORD_WORDS);
		txm_copy_words(begin_record(writer, offset + (size_t)done * TXMEM_WORD_SIZE, part),
			       to + done, part, NULL, 0);
		store_release(writer->shared_head, writer->head);
		write_barrier();
	}
	txm_fill_words(&writer->stamps[first], writer->id, last + 1 - first);
	write_barrier();
	txm_copy_words(to, (const txm_shared64 *)(span + 1), words, writer->data + ahead, len);
}

static void write_back(const struct txm_embedded *self, uint64_t id, size_t count)
{
	const struct txmem_word *entry = self->log, *end = entry + count;
	struct writer writer = {
		.data = self->data,
		.stamps = self->stamps,
		.shared_head = (txm_shared64 *)&self->history->head,
		.ring = (char *)(self->history + 1),
		.mask = self->parts.ring_size ? self->parts.ring_size - 1 : 0,
		.head = self->history->head,
		.id = id,
	};

	for (; entry < end; entry++) {
		const uint32_t words = txm_span_words(entry);

		if (likely(entry->offset < TXMEM_MAX_SIZE)) {
			write_word(&writer, (size_t)entry->offset, entry->value, 0);
		} else if (words) {
			const struct txmem_word *span = entry;

			entry += TXMEM_SPAN_DATA(words);
			write_span(&writer, span, entry + 1 < end ? entry + 1 : NULL);
		} else {
			write_word(&writer, txm_word_offset(entry), entry->value,
				   txm_word_skip(entry));
		}
	}
	store_release((txm_shared64 *)&self->header->status.retired, id);
}

/* ThreadSanitizer sees this copy, but not the lock. */
static __always_inline void copy_under_lock(void *to, const void *from, size_t len)
{
	txm_race_acquire(&txm_commits);
	txm_copy_bytes(to, from, len);
	txm_race_release(&txm_commits);
}

/*
 * An add would count again in a repeat, so the log gets the sum. This is also the last look at
 * borrowed data, so nothing that becomes of them can touch a published commit.
 */
static void fill_log(const struct txm_embedded *self, const struct txmem_word *entry,
		     uint32_t count)
{
	const struct txmem_word *end = entry + count;
	struct txmem_word *to = self->log;

	for (; entry < end; entry++, to++) {
		const size_t data = TXMEM_SPAN_DATA(txm_span_words(entry));

		*to = *entry;
		if (likely(entry->offset < TXMEM_MAX_SIZE))
			continue;
		if (entry->offset & TXMEM_ADD) {
			to->offset = txm_word_offset(entry);
			to->value += load_shared(self->data + to->offset);
			store_relaxed(&self->header->adds, self->header->adds + 1);
		} else if (data) {
			to->value = 0;
			copy_under_lock(to + 1, txm_span_source(entry), txm_span_size(entry));
			entry += data;
			to += data;
		}
	}
}

uint64_t txm_write_commit(const struct txm_embedded *self, const struct txmem_word *writes,
			  uint32_t count)
{
	struct txm_header *header = self->header;
	const uint64_t id = header->published + 1;

	fill_log(self, writes, count);
	header->nr_published = count;
	store_release(&header->published, id);
	write_barrier();
	write_back(self, id, count);
	return id;
}

/* The log is another process's work, and a wild store there must not become one here. */
static int check_log(const struct txm_embedded *self, uint64_t count)
{
	const uint64_t size = txm_data_size(self->header);
	const struct txmem_word *entry, *end;

	if (count > load_relaxed(&self->header->log_room) / sizeof(*entry))
		return -EUCLEAN;
	if (count > txm_log_for(self->mapped) / sizeof(*entry))
		return -EOVERFLOW;
	for (entry = self->log, end = entry + count; entry < end; entry++) {
		const uint64_t offset = entry->offset % TXMEM_MAX_SIZE;
		const uint32_t words = txm_span_words(entry);

		if (offset % TXMEM_WORD_SIZE || offset >= size ||
		    offset % TXMEM_SPAN_BLOCK / TXMEM_WORD_SIZE + words > TXMEM_MAX_SPAN_WORDS ||
		    TXMEM_SPAN_DATA(words) >= (size_t)(end - entry))
			return -EUCLEAN;
		if (offset >= self->mapped)
			return -EOVERFLOW;
		entry += TXMEM_SPAN_DATA(words);
	}
	return 0;
}

int txm_recover(const struct txm_embedded *self)
{
	struct txm_header *header = self->header;
	const uint64_t count = header->nr_published;
	const int err = check_log(self, count);

	if (err == -EUCLEAN)
		return txm_fail(err, "the log of an unfinished commit is damaged: 'txmem dump' may "
				"still save what was committed before it");
	if (err)
		return err;
	write_back(self, header->published, (size_t)count);
	txm_count(&header->recoveries, 1);
	full_barrier();
	txm_seats_notify(self, self->log, (uint32_t)count);
	return 0;
}
