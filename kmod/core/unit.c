// SPDX-License-Identifier: GPL-2.0
/* A commit unit's work on queued parts: speculation, hazard detection, revalidation. */
#include "unit.h"

bool txmem_bytes_equal(u64 a, u64 b, u8 skip)
{
	const u64 difference = a ^ b;
	const u8 *bytes = (const u8 *)&difference;
	int i;

	for (i = 0; i < TXMEM_WORD_SIZE; i++)
		if (bytes[i] && !(skip & BIT(i)))
			return false;
	return true;
}

/* Byte by byte, since in a weak region the other bytes may be written directly. */
void txmem_bytes_write(u8 *to, u64 value, u8 skip)
{
	const u8 *bytes = (const u8 *)&value;
	int i;

	for (i = 0; i < TXMEM_WORD_SIZE; i++)
		if (!(skip & BIT(i)))
			WRITE_ONCE(to[i], bytes[i]);
}

static u64 stamp_of(struct txmem_core *core, const struct txmem_word *word)
{
	const u64 *stamps = READ_ONCE(core->stamps);

	return READ_ONCE(stamps[txmem_word_offset(word) / TXMEM_LINE_SIZE]);
}

/* Records the vote against a commit by the unit of a word that has changed. */
void txmem_unit_oppose(struct txmem_core *core, struct txmem_commit *commit,
		       const struct txmem_word *word)
{
	const u32 unit = txmem_unit_of(core, txmem_word_offset(word));

	if (!commit->against) {
		commit->conflict = txmem_word_offset(word);
		commit->winner = stamp_of(core, word);
	}
	if (!(commit->against & BIT_ULL(unit)))
		txmem_count(&core->units[unit].aborts);
	commit->against |= BIT_ULL(unit);
}

/* Validates by value, from the part's cursor on. */
static enum txmem_vote compare(struct txmem_core *core, struct txmem_commit *commit, u32 unit,
			       enum txmem_access kind, int *budget)
{
	struct txmem_part *part = &commit->parts[unit];
	const void *data = READ_ONCE(core->data);

	for (; part->cursor != TXMEM_END; part->cursor = commit->next[part->cursor]) {
		const struct txmem_word *word = &commit->words[part->cursor];

		if (--*budget < 0)
			return TXMEM_VOTE_LATER;
		trace_txmem_access(core, commit, word, kind);
		if (!txmem_word_holds(data, word))
			return TXMEM_VOTE_FAIL;
	}
	return TXMEM_VOTE_PASS;
}

/*
 * Compares a part that is still behind the head, while the head waits for its
 * outcome. Returns whether there is no more to do for it before the head.
 */
bool txmem_unit_speculate(struct txmem_core *core, struct txmem_commit *commit, u32 unit,
			  int *budget)
{
	struct txmem_part *part = &commit->parts[unit];
	enum txmem_vote vote;

	if (part->reads == TXMEM_END)
		return true;
	if (part->stage == TXMEM_QUEUED) {
		part->stage = TXMEM_SPECULATING;
		part->cursor = part->reads;
		part->noted = core->units[unit].written;
	}
	vote = compare(core, commit, unit, TXMEM_ACCESS_SPECULATE, budget);
	if (vote == TXMEM_VOTE_LATER)
		return false;

	/* A mismatch proves nothing yet: an earlier commit may put the value back. */
	part->stage = vote == TXMEM_VOTE_PASS ? TXMEM_SPECULATED : TXMEM_QUEUED;
	part->cursor = part->reads;
	txmem_count(&core->units[unit].speculations);
	return true;
}

/* Fails if a line that the part read has been written since it was speculated on. */
static enum txmem_vote detect_hazard(struct txmem_core *core, struct txmem_commit *commit,
				     u32 unit, int *budget)
{
	struct txmem_part *part = &commit->parts[unit];

	if (core->units[unit].written == part->noted)
		return TXMEM_VOTE_PASS;

	for (; part->cursor != TXMEM_END; part->cursor = commit->next[part->cursor]) {
		const struct txmem_word *word = &commit->words[part->cursor];
		u64 stamp;

		if (--*budget < 0)
			return TXMEM_VOTE_LATER;
		stamp = stamp_of(core, word);
		if (stamp > part->noted) {
			txmem_count(&core->units[unit].hazards);
			trace_txmem_hazard(core, commit, unit, txmem_word_offset(word), stamp);
			return TXMEM_VOTE_FAIL;
		}
	}
	return TXMEM_VOTE_PASS;
}

/*
 * Finds the vote of the part at the head. Claim 1: every earlier commit has
 * finished here, and a speculation stands only if none of them wrote its lines.
 */
enum txmem_vote txmem_unit_examine(struct txmem_core *core, struct txmem_commit *commit,
				   u32 unit, int *budget)
{
	struct txmem_part *part = &commit->parts[unit];

	if (part->stage == TXMEM_SPECULATED) {
		enum txmem_vote vote = detect_hazard(core, commit, unit, budget);

		if (vote != TXMEM_VOTE_FAIL)
			return vote;
	}
	if (part->stage != TXMEM_VALIDATING) {
		part->stage = TXMEM_VALIDATING;
		part->cursor = part->reads;
	}
	return compare(core, commit, unit, TXMEM_ACCESS_VALIDATE, budget);
}

/* Claim 3: called only after a passing outcome. Returns the word to go on from. */
u32 txmem_unit_write_back(struct txmem_core *core, struct txmem_commit *commit, u32 unit,
			  u32 from, int *budget)
{
	u64 *stamps = READ_ONCE(core->stamps);
	void *data = READ_ONCE(core->data);
	u32 i;

	for (i = from; i != TXMEM_END && --*budget >= 0; i = commit->next[i]) {
		txmem_word_write(core, data, stamps, &commit->words[i], commit->id);
		trace_txmem_access(core, commit, &commit->words[i], TXMEM_ACCESS_WRITE);
	}
	if (i == TXMEM_END)
		txmem_unit_written(core, commit, unit);
	return i;
}
