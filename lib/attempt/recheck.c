// SPDX-License-Identifier: MIT
/* Whether what an attempt has read holds at a later @snapshot. A race gives its *@stamp. */
#include "tx.h"

enum txm_verdict txm_recheck_entry(struct txm_tx *tx, const struct txmem_word *entry,
				   uint64_t snapshot, uint64_t *stamp)
{
	const size_t offset = txm_word_offset(entry);
	const size_t end = offset + (size_t)txm_span_words(entry) * TXMEM_WORD_SIZE;
	uint64_t value;
	bool same;

	if (end > offset) {
		tx->end.conflict = txm_stamped_after(tx->stamps, offset, end, entry->value, stamp);
		same = tx->end.conflict == end;
	} else {
		tx->end.conflict = offset;
		value = txm_read_stamped(tx, offset, stamp);
		same = value == entry->value || txm_value_holds(entry, value);
	}
	return *stamp > snapshot ? TXM_RACED : same ? TXM_HOLDS : TXM_CHANGED;
}

__attribute__((__flatten__))
enum txm_verdict txm_recheck(struct txm_tx *tx, uint64_t snapshot, bool backwards, uint64_t *stamp)
{
	const uint32_t count = tx->reads.count;
	enum txm_verdict verdict = TXM_HOLDS;
	uint32_t i;

	for (i = 0; i < count && verdict == TXM_HOLDS; i++) {
		verdict = txm_recheck_entry(tx, &tx->reads.words[backwards ? count - 1 - i : i],
					    snapshot, stamp);
		if (i % 1024 == 1023)
			txm_run_beat(tx->run);
	}
	tx->state.rechecked += verdict == TXM_HOLDS ? txm_log_work(&tx->reads) : i;
	return verdict;
}
