// SPDX-License-Identifier: GPL-2.0
/* A commit unit's work on queued parts: speculation, hazard detection, revalidation. */
#include "unit.h"

/* Records the vote against a commit by the unit of an entry that no longer holds. */
void txmem_unit_oppose(struct txmem_core *core, struct txmem_commit *commit,
		       const struct txmem_word *entry)
{
	const u32 unit = txmem_unit_of(core, txmem_entry_offset(entry));
	const u64 since = txmem_is_span(entry) ? entry->value : 0;

	if (!commit->against) {
		commit->conflict = txmem_entry_offset(entry);
		commit->winner = txmem_stamped_after(core, entry, since, &commit->conflict);
	}
	if (!(commit->against & BIT_ULL(unit)))
		txmem_count(&core->units[unit].aborts);
	commit->against |= BIT_ULL(unit);
}

/* Validates from the part's cursor on: words by value, and spans by their stamps. */
static enum txmem_vote compare(struct txmem_core *core, struct txmem_commit *commit, u32 unit,
			       enum txmem_access kind, int *budget)
{
	const struct txmem_word *entries = commit->words;
	struct txmem_part *part = &commit->parts[unit];
	const struct txmem_map *map = READ_ONCE(core->map);
	enum txmem_vote vote = TXMEM_VOTE_LATER;
	const u32 *next = commit->next;
	int left = *budget;
	u32 i;

	for (i = part->cursor; i != TXMEM_END && left > 0; i = next[i]) {
		trace_txmem_access(core, commit, &entries[i], kind);
		left -= txmem_is_plain(&entries[i]) ? 1 : txmem_entry_lines(&entries[i]);
		if (!txmem_entry_holds(core, map, &entries[i])) {
			vote = TXMEM_VOTE_FAIL;
			break;
		}
	}
	part->cursor = i;
	*budget = left;
	return i == TXMEM_END ? TXMEM_VOTE_PASS : vote;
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
		const struct txmem_word *entry = &commit->words[part->cursor];
		u64 stamp, offset;

		if (*budget <= 0)
			return TXMEM_VOTE_LATER;
		*budget -= txmem_entry_lines(entry);
		stamp = txmem_stamped_after(core, entry, part->noted, &offset);
		if (stamp) {
			txmem_count(&core->units[unit].hazards);
			trace_txmem_hazard(core, commit, unit, offset, stamp);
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

/* Writes any entry and tells its watchers. Returns its work. */
u32 txmem_unit_write(struct txmem_core *core, const struct txmem_commit *commit,
		     const struct txmem_word *entry)
{
	txmem_entry_write(core, entry, commit->id);
	if (txmem_entry_kind(entry) == TXMEM_ADD)
		txmem_count(&core->units[txmem_unit_of(core, txmem_entry_offset(entry))].adds);
	if (READ_ONCE(core->watchers))
		txmem_env_changed(core, entry);
	return txmem_entry_lines(entry);
}

/* Claim 3: called only after a passing outcome. Returns the entry to go on from. */
u32 txmem_unit_write_back(struct txmem_core *core, struct txmem_commit *commit, u32 unit,
			  u32 from, int *budget)
{
	const struct txmem_word *entries = commit->words;
	const u64 plain = READ_ONCE(core->plain_limit), id = commit->id;
	const struct txmem_map *map = READ_ONCE(core->map);
	const u32 *next = commit->next;
	int left = *budget;
	u32 i;

	for (i = from; i != TXMEM_END && left > 0; i = next[i]) {
		const struct txmem_word *entry = &entries[i];

		if (likely(entry->offset < plain)) {
			txmem_word_write(core, map, entry, id);
			left--;
		} else {
			left -= txmem_unit_write(core, commit, entry);
		}
		trace_txmem_access(core, commit, entry, TXMEM_ACCESS_WRITE);
	}
	*budget = left;
	if (i == TXMEM_END)
		txmem_unit_written(core, commit, unit);
	return i;
}
