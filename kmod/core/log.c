// SPDX-License-Identifier: GPL-2.0
/* Checking entries one by one, and splitting a commit by unit. */
#include "log.h"

static int span_check(const struct txmem_word *span, u64 size)
{
	const u32 words = txmem_span_words(span);
	const u64 offset = txmem_entry_offset(span);

	if (!words || words > TXMEM_MAX_SPAN_WORDS)
		return -EINVAL;
	if (offset >= size)
		return -ERANGE;
	/* So it lies inside the region and one stripe, and is a small part of a step. */
	if (offset % TXMEM_SPAN_BLOCK + words * TXMEM_WORD_SIZE > TXMEM_SPAN_BLOCK)
		return -EMSGSIZE;
	return 0;
}

/* Checks an entry of a read log or a write log by itself, in a region of @size bytes. */
int txmem_entry_check(const struct txmem_word *entry, u64 size, bool read)
{
	const u64 kind = txmem_entry_kind(entry);

	if (entry->offset % TXMEM_WORD_SIZE)
		return -EINVAL;
	if (txmem_is_span(entry))
		return span_check(entry, size);
	if ((entry->offset & TXMEM_OFFSET_MASK) - kind >= size)
		return -ERANGE;
	if (!kind)
		return 0;
	if (txmem_word_skip(entry))
		return -EINVAL;
	if (read)
		return kind == TXMEM_AT_LEAST || kind == TXMEM_AT_MOST ? 0 : -EINVAL;
	return kind == TXMEM_ADD ? 0 : -EINVAL;
}

/* Checks and counts an entry of a commit. Returns how many after it are its data, or an errno. */
static int admit_other(struct txmem_commit *commit, const struct txmem_word *entry, u64 size)
{
	const u32 position = entry - commit->words;
	int err = txmem_entry_check(entry, size, position < commit->nr_reads);
	u32 data;

	if (err || !txmem_is_span(entry))
		return err;
	commit->work += txmem_entry_lines(entry) - 1;
	if (position < commit->nr_reads) {
		commit->words_read += txmem_entry_words(entry) - 1;
		return commit->words_read > TXMEM_MAX_READ_WORDS ? -E2BIG : 0;
	}

	data = txmem_entry_data(entry);
	if (entry->value)
		return -EINVAL;
	if (position + data >= commit->nr_reads + commit->nr_writes)
		return -EBADMSG;
	commit->work -= data;
	commit->words_written += txmem_entry_words(entry) - 1 - data;
	return data;
}

static __always_inline int admit(struct txmem_commit *commit, const struct txmem_word *entry,
				 u64 size)
{
	if (likely(txmem_word_number(entry->offset) < size / TXMEM_WORD_SIZE))
		return 0;
	return admit_other(commit, entry, size);
}

/* Checks a short commit that its survey has not cleared, and finds its units. */
int txmem_log_inspect(const struct txmem_core *core, struct txmem_commit *commit)
{
	const struct txmem_word *entry = commit->words;
	const struct txmem_word *end = entry + commit->nr_reads + commit->nr_writes;
	const u64 size = txmem_size(core);
	u64 units = 0;
	int data;

	for (; entry < end; entry += 1 + data) {
		data = admit(commit, entry, size);
		if (data < 0)
			return data;
		units |= BIT_ULL(txmem_unit_of(core, txmem_entry_offset(entry)));
	}
	commit->units = units ?: 1;
	return 0;
}

static struct txmem_part *part_of(struct txmem_commit *commit, u32 unit)
{
	struct txmem_part *part = &commit->parts[unit];

	if (!(commit->units & BIT_ULL(unit))) {
		commit->units |= BIT_ULL(unit);
		part->reads = TXMEM_END;
		part->writes = TXMEM_END;
	}
	return part;
}

/* Chains the plain words after @last and before @end that are in its stripe. Returns the last. */
static u32 chain_stripe(const struct txmem_core *core, struct txmem_commit *commit, u32 last,
			u32 end, u64 size)
{
	const struct txmem_word *entry = &commit->words[last];
	const u64 stripe = BIT_ULL(core->stripe_shift);
	const u64 start = txmem_entry_offset(entry) & -stripe;
	const u64 words = min(stripe, size - start) / TXMEM_WORD_SIZE;
	u32 *next = commit->next;
	size_t i;

	for (i = last + 1; i < end && txmem_word_number((++entry)->offset - start) < words; i++)
		next[i - 1] = i;
	return i - 1;
}

/**
 * txmem_log_split() - check some of a commit's entries and chain them by unit
 * @core: the region
 * @commit: has its entries and its counts, and has been through txmem_log_start()
 * @cursor: the entry to go on from, which starts at zero
 * @count: how far to move it, give or take a span's data
 *
 * Each chain is in log order, so the later of two writes wins.
 *
 * Return: 0, or the errno that <linux/txmem.h> gives for a bad entry.
 */
int txmem_log_split(const struct txmem_core *core, struct txmem_commit *commit, u32 *cursor,
		    u32 count)
{
	const u32 end = min(*cursor + count, commit->nr_reads + commit->nr_writes);
	const u32 end_of_reads = min(end, commit->nr_reads);
	const u64 size = txmem_size(core);
	u32 i;

	for (i = *cursor; i < end; i++) {
		const struct txmem_word *entry = &commit->words[i];
		const bool read = i < end_of_reads;
		const int data = admit(commit, entry, size);
		struct txmem_part *part;
		u32 *chain;

		if (data < 0)
			return data;

		part = part_of(commit, txmem_unit_of(core, txmem_entry_offset(entry)));
		chain = read ? &part->reads : &part->writes;
		if (*chain != TXMEM_END)
			chain = &commit->next[part->cursor];
		*chain = i;
		if (!data)
			i = chain_stripe(core, commit, i, read ? end_of_reads : end, size);
		commit->next[i] = TXMEM_END;
		part->cursor = i;
		i += data;
	}
	*cursor = i;
	/* An empty commit still needs a unit to carry it to retirement. */
	if (unlikely(!commit->units))
		part_of(commit, 0);
	return 0;
}
