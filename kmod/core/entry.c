// SPDX-License-Identifier: GPL-2.0
/* Validating and writing entries of all kinds. */
#include "entry.h"

/* The first stamp above @id on the entry's lines, with its place in *@offset; or zero. */
u64 txmem_stamped_after(const struct txmem_core *core, const struct txmem_word *entry, u64 id,
			u64 *offset)
{
	const u64 start = txmem_entry_offset(entry);
	const u64 *stamps = txmem_stamp_in(txmem_page_at(READ_ONCE(core->map), start), start);
	const u32 lines = txmem_entry_lines(entry);
	u32 i;

	for (i = 0; i < lines; i++) {
		const u64 stamp = READ_ONCE(stamps[i]);

		if (stamp > id) {
			*offset = max((txmem_first_line(entry) + i) * TXMEM_LINE_SIZE, start);
			return stamp;
		}
	}
	return 0;
}

/* Whether a read that is no span holds for a word of this @value. */
bool txmem_value_holds(const struct txmem_word *entry, u64 value)
{
	const u64 difference = value ^ entry->value;
	const u8 *bytes = (const u8 *)&difference;
	const u8 skip = txmem_word_skip(entry);
	int i;

	if (txmem_entry_kind(entry) == TXMEM_AT_LEAST)
		return (s64)value >= (s64)entry->value;
	if (txmem_entry_kind(entry) == TXMEM_AT_MOST)
		return (s64)value <= (s64)entry->value;
	for (i = 0; i < TXMEM_WORD_SIZE; i++)
		if (bytes[i] && !(skip & BIT(i)))
			return false;
	return true;
}

bool txmem_other_holds(const struct txmem_core *core, const struct txmem_word *entry)
{
	u64 offset = txmem_entry_offset(entry);

	if (txmem_is_span(entry))
		return !txmem_stamped_after(core, entry, entry->value, &offset);
	return txmem_value_holds(entry, txmem_load(READ_ONCE(core->map), offset));
}

/* Byte by byte, since in a weak region the other bytes may be written directly. */
static void write_bytes(u8 *to, u64 value, u8 skip)
{
	const u8 *bytes = (const u8 *)&value;
	int i;

	for (i = 0; i < TXMEM_WORD_SIZE; i++)
		if (!(skip & BIT(i)))
			WRITE_ONCE(to[i], bytes[i]);
}

static void record_span(const struct txmem_core *core, const u64 *old, u64 offset, u32 words,
			u64 id)
{
	while (words && core->history_mask) {
		const u32 part = min_t(u32, words, TXMEM_MAX_RECORD_WORDS);

		txmem_record(core, old, offset, part, id);
		/* Pairs with the reader's barrier before it looks for a lap. */
		smp_wmb();
		offset += part * TXMEM_WORD_SIZE;
		old += part;
		words -= part;
	}
}

void txmem_entry_write(const struct txmem_core *core, const struct txmem_word *entry, u64 id)
{
	const u64 offset = txmem_entry_offset(entry);
	const struct txmem_page *page = txmem_page_at(READ_ONCE(core->map), offset);
	u64 *to = txmem_word_in(page, offset), *stamp = txmem_stamp_in(page, offset);
	const u64 *end = stamp + txmem_entry_lines(entry);

	if (txmem_is_span(entry))
		record_span(core, to, offset, txmem_entry_words(entry), id);
	else
		txmem_record(core, to, offset, 1, id);
	for (; stamp < end; stamp++)
		WRITE_ONCE(*stamp, id);
	/* Pairs with the reader's barriers in the contract in <linux/txmem.h>. */
	smp_wmb();
	if (txmem_is_plain(entry))
		WRITE_ONCE(*to, entry->value);
	else if (txmem_is_span(entry))
		txmem_copy_words(to, (const u64 *)(entry + 1), txmem_entry_words(entry));
	else if (txmem_entry_kind(entry) == TXMEM_ADD)
		WRITE_ONCE(*to, READ_ONCE(*to) + entry->value);
	else
		write_bytes((u8 *)to, entry->value, txmem_word_skip(entry));
}
