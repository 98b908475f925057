// SPDX-License-Identifier: GPL-2.0
/*
 * The history checker. Recording takes no lock and orders nothing, so it hides
 * no race from TSan.
 */
#include <stdlib.h>

#include "flat.h"
#include "history.h"

#define MAX_IDS		(1 << 16)
#define MAX_SIGHTS	(1 << 20)

struct sight {
	u64 snapshot;
	struct txmem_word word;
};

static struct record *records[MAX_IDS];
static struct sight sights[MAX_SIGHTS];
static u64 nr_sights, known;

/* The replay: the words after each commit, and the present stamps. */
static u64 states[MAX_IDS][REGION_PAGES * PAGE_WORDS];
static u64 stamps[REGION_SIZE / TXMEM_LINE_SIZE];
static u64 nr_adds;

u64 history_known(void)
{
	const u64 id = __atomic_load_n(&known, __ATOMIC_RELAXED);

	__atomic_thread_fence(__ATOMIC_ACQUIRE);
	return id;
}

void history_tell(u64 id)
{
	u64 old = history_known();

	__atomic_thread_fence(__ATOMIC_RELEASE);
	while (old < id && !__atomic_compare_exchange_n(&known, &old, id, true, __ATOMIC_RELAXED,
							__ATOMIC_RELAXED))
		;
}

void history_add(struct record *record)
{
	check(record->id < MAX_IDS, "no progress: too many commits");
	check(record->id && !records[record->id], "ID %llu was given twice", record->id);
	records[record->id] = record;
	history_tell(record->id);
}

void history_saw(u64 snapshot, const struct txmem_word *word)
{
	const u64 index = __atomic_fetch_add(&nr_sights, 1, __ATOMIC_RELAXED);

	check(index < MAX_SIGHTS, "no progress: too many reads");
	sights[index] = (struct sight){ snapshot, *word };
}

static u32 place_of(const struct txmem_word *word)
{
	const u64 offset = entry_offset(word);

	return offset / PAGE_SIZE * PAGE_WORDS + offset % PAGE_SIZE / TXMEM_WORD_SIZE;
}

/* The offset at which a read no longer holds, or U64_MAX. */
static u64 conflict_of(const struct txmem_word *entry, const u64 *state)
{
	if (entry_is_span(entry))
		return span_conflict(entry, stamps);
	return entry_holds(entry, state[place_of(entry)]) ? U64_MAX : entry_offset(entry);
}

/* A commit passes exactly if its reads hold, so a needless abort is an error too. */
static u32 replay(const struct record *record, u64 *state)
{
	const struct txmem_word *entry = record->words, *writes = entry + record->nr_reads;
	bool holds = true, blamed = false;
	u32 nr_writes = 0, n;

	for (; entry < writes; entry++) {
		holds &= conflict_of(entry, state) == U64_MAX;
		blamed |= conflict_of(entry, state) == record->conflict;
	}
	check(holds == record->passed, "serializability: commit %llu should have %s", record->id,
	      holds ? "passed" : "failed");
	if (!holds) {
		check(blamed && record->winner == stamps[record->conflict / TXMEM_LINE_SIZE],
		      "serializability: commit %llu blames the wrong word or winner", record->id);
		return 0;
	}
	for (; entry < writes + record->nr_writes; entry += entry_length(entry), nr_writes++) {
		nr_adds += entry_kind(entry) == TXMEM_ADD;
		for (n = 0; n < entry_words(entry); n++) {
			const struct txmem_word word = entry_word(entry, n);

			entry_apply(&word, &state[place_of(&word)]);
			stamps[entry_offset(&word) / TXMEM_LINE_SIZE] = record->id;
		}
	}
	return nr_writes;
}

u64 history_check(const struct txmem_core *core)
{
	u64 commits = 0, aborts = 0, written = 0, adds = 0, i;

	memset(stamps, 0, sizeof(stamps));
	nr_adds = 0;
	for (i = 1; i <= core->issued; i++) {
		struct record *record = records[i];

		check(record, "ID %llu was given to nobody", i);
		memcpy(states[i], states[i - 1], sizeof(*states));
		written += replay(record, states[i]);
		commits += record->nr_writes && record->passed;
		aborts += record->nr_writes && !record->passed;
		free(record);
		records[i] = NULL;
	}
	for (i = 0; i < REGION_PAGES; i++)
		check(!memcmp(core->map->pages[i].words, &states[core->issued][i * PAGE_WORDS],
			      PAGE_WORDS * TXMEM_WORD_SIZE),
		      "serializability: page %llu ends with a wrong value", i);
	check(!memcmp(stamps, flat_stamps(core), sizeof(stamps)),
	      "serializability: a stamp is wrong");

	for (i = 0; i < nr_sights; i++) {
		const struct sight *sight = &sights[i];

		check(entry_holds(&sight->word, states[sight->snapshot][place_of(&sight->word)]),
		      "opacity: offset %llu was not %#llx after commit %llu",
		      entry_offset(&sight->word), sight->word.value, sight->snapshot);
	}
	for (i = 0; i < core->nr_units; i++)
		adds += core->units[i].adds;
	check(core->commits == commits && core->aborts == aborts && adds == nr_adds &&
	      core->validations == core->issued - commits - aborts, "the counters are wrong");
	nr_sights = 0;
	known = 0;
	return written;
}
