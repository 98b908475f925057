// SPDX-License-Identifier: GPL-2.0
/* Validating and writing entries of all kinds. */
#include "entry.h"

#define LINE_WORDS	(TXMEM_LINE_SIZE / TXMEM_WORD_SIZE)

/* The first stamp above @id on the entry's lines, with its place in *@offset; or zero. */
u64 txmem_stamped_after(const struct txmem_core *core, const struct txmem_word *entry, u64 id,
			u64 *offset)
{
	const u64 *stamps = READ_ONCE(core->stamps);
	const u64 end = txmem_first_line(entry) + txmem_entry_lines(entry);
	u64 line;

	for (line = txmem_first_line(entry); line < end; line++) {
		const u64 stamp = READ_ONCE(stamps[line]);

		if (stamp > id) {
			*offset = max(line * TXMEM_LINE_SIZE, txmem_entry_offset(entry));
			return stamp;
		}
	}
	return 0;
}

static bool bytes_hold(const u64 *word, u64 value, u8 skip)
{
	const u64 difference = READ_ONCE(*word) ^ value;
	const u8 *bytes = (const u8 *)&difference;
	int i;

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
	return bytes_hold(READ_ONCE(core->data) + offset, entry->value, txmem_word_skip(entry));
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

/* Not memcpy(): a client that loads one word and no stamp must still get it whole. */
static void write_words(u64 *to, const u64 *from, u32 count)
{
	for (; count >= LINE_WORDS; count -= LINE_WORDS, to += LINE_WORDS, from += LINE_WORDS) {
		WRITE_ONCE(to[0], from[0]);
		WRITE_ONCE(to[1], from[1]);
		WRITE_ONCE(to[2], from[2]);
		WRITE_ONCE(to[3], from[3]);
		WRITE_ONCE(to[4], from[4]);
		WRITE_ONCE(to[5], from[5]);
		WRITE_ONCE(to[6], from[6]);
		WRITE_ONCE(to[7], from[7]);
	}
	while (count--)
		WRITE_ONCE(*to++, *from++);
}

void txmem_entry_write(const struct txmem_core *core, const struct txmem_word *entry, u64 id)
{
	u64 *stamp = READ_ONCE(core->stamps) + txmem_first_line(entry);
	void *to = READ_ONCE(core->data) + txmem_entry_offset(entry);
	const u64 *end = stamp + txmem_entry_lines(entry);

	for (; stamp < end; stamp++)
		WRITE_ONCE(*stamp, id);
	/* Pairs with the reader's barrier in the contract in <linux/txmem.h>. */
	smp_wmb();
	if (txmem_is_plain(entry))
		write_words(to, &entry->value, 1);
	else if (txmem_is_span(entry))
		write_words(to, (const u64 *)(entry + 1), txmem_entry_words(entry));
	else
		write_bytes(to, entry->value, txmem_word_skip(entry));
}
