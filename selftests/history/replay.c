// SPDX-License-Identifier: GPL-2.0
/*
 * Replays a round on a private copy of the region.
 *
 * Serializability: the reads of a commit match the state just before its ID.
 * Opacity: the reads of every attempt, whatever became of it, match the state at
 * its snapshot. Strictness: a snapshot covers all that ended before its
 * transaction began, and a commit ID lies above the snapshot.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "record.h"

struct moment {
	struct attempt *writer;		/* that has this commit ID */
	struct attempt *readers;	/* that have it as their snapshot */
};

struct replay {
	struct round *round;
	uint64_t issued;
	struct moment *moments;
	uint64_t *ended;		/* for each time, the last ID known by then */
	uint64_t writers;
	/* With room to treat a narrow access at the end as a word. */
	uint8_t data[REGION_SIZE + TXMEM_WORD_SIZE];
	uint64_t stamps[REGION_SIZE / TXMEM_LINE_SIZE];
	uint64_t undo[ATTEMPT_ACCESSES];
};

static const char *describe(const struct attempt *attempt)
{
	static char text[128];

	snprintf(text, sizeof(text),
		 "client %u's attempt (snapshot %" PRIu64 ", ID %" PRIu64 ", times %u to %u)",
		 attempt->client, attempt->snapshot, attempt->id, attempt->start, attempt->end);
	return text;
}

static uint64_t word_of(const struct replay *replay, uint32_t offset)
{
	uint64_t word;

	memcpy(&word, replay->data + offset, sizeof(word));
	return word;
}

static void set_word(struct replay *replay, uint32_t offset, uint64_t word)
{
	memcpy(replay->data + offset, &word, sizeof(word));
}

static void file_attempt(struct replay *replay, struct attempt *attempt, struct totals *totals)
{
	if (MAX(attempt->id, attempt->snapshot) > replay->issued)
		violation(replay->round, "%s lies past the last ID", describe(attempt));
	attempt->next = replay->moments[attempt->snapshot].readers;
	replay->moments[attempt->snapshot].readers = attempt;
	if (attempt->id) {
		if (attempt->id <= attempt->snapshot || replay->moments[attempt->id].writer)
			violation(replay->round, "%s has an ID that was taken", describe(attempt));
		replay->moments[attempt->id].writer = attempt;
		replay->writers++;
	}
	if (attempt->end)
		replay->ended[attempt->end] = attempt->id ?: attempt->snapshot;
	totals->transactions += !!attempt->end;
	totals->aborted += !attempt->end;
}

static const char *const relations[] = { "", "at least ", "below " };

static bool agrees(const struct access *access, uint64_t value)
{
	if (access->op == OP_READ)
		return value == access->value;
	return ((int64_t)value >= (int64_t)access->value) == (access->op == OP_AT_LEAST);
}

/* Runs the attempt on the state at ID @at. Its writes stay only if @commit. */
static void perform(struct replay *replay, const struct attempt *attempt, uint64_t at, bool commit)
{
	const struct journal *journal = &replay->round->journals[attempt->client];
	const struct access *accesses = &journal->accesses[attempt->first];
	uint32_t i;

	for (i = 0; i < attempt->count; i++) {
		const struct access *access = &accesses[i];
		const uint64_t mask = ~0ULL >> (64 - 8 * access->size);
		const uint64_t word = word_of(replay, access->offset);

		if (access->op >= OP_WRITE) {
			const uint64_t value = access->value + (access->op == OP_ADD ? word : 0);

			replay->undo[i] = word;
			set_word(replay, access->offset, (word & ~mask) | (value & mask));
		} else if (!agrees(access, word & mask)) {
			violation(replay->round,
				  "not %s: %s read %s%#" PRIx64 " from the %u bytes at %u, not %#"
				  PRIx64 " as at ID %" PRIu64,
				  commit ? "serializable" : "opaque", describe(attempt),
				  relations[access->op], access->value, access->size,
				  access->offset, word & mask, at);
		}
	}
	while (i--) {
		const uint32_t offset = accesses[i].offset, last = offset + accesses[i].size - 1;

		if (accesses[i].op >= OP_WRITE && commit) {
			replay->stamps[offset / TXMEM_LINE_SIZE] = attempt->id;
			replay->stamps[last / TXMEM_LINE_SIZE] = attempt->id;
		} else if (accesses[i].op >= OP_WRITE) {
			set_word(replay, offset, replay->undo[i]);
		}
	}
}

static void replay_moment(struct replay *replay, uint64_t id)
{
	const struct attempt *attempt = replay->moments[id].writer;

	if (attempt)
		perform(replay, attempt, id - 1, true);
	for (attempt = replay->moments[id].readers; attempt; attempt = attempt->next) {
		if (id < replay->ended[attempt->start])
			violation(replay->round, "not strict: %s began after ID %" PRIu64,
				  describe(attempt), replay->ended[attempt->start]);
		perform(replay, attempt, id, false);
	}
}

/* Finds the writes that nobody read: half commits, and those of commits said to have failed. */
static void compare_region(const struct replay *replay)
{
	const struct round *round = replay->round;
	const uint64_t *words = txm_root(round->region);
	uint32_t offset;

	for (offset = 0; offset < REGION_SIZE; offset += TXMEM_WORD_SIZE) {
		const uint32_t line = offset / TXMEM_LINE_SIZE;
		const uint64_t word = words[offset / TXMEM_WORD_SIZE];

		if (word != word_of(replay, offset) || round->stamps[line] != replay->stamps[line])
			violation(round,
				  "not whole: offset %u ends as %#" PRIx64 " with stamp %" PRIu64
				  ", and in the replay as %#" PRIx64 " with stamp %" PRIu64,
				  offset, word, round->stamps[line], word_of(replay, offset),
				  replay->stamps[line]);
	}
}

static void check_remains(const struct round *round)
{
	struct txmem_stats stats;

	/* The embedded engine leaves a dead client's lock and claim to the next writer. */
	if (is_embedded())
		poke(round->region, 0, 0);
	stats = stats_of(round->region);
	if (stats.retired != stats.issued || stats.contenders || stats.contexts || stats.rings)
		violation(round, "the dead left %llu commits, %u contenders, %u contexts, %u rings",
			  stats.issued - stats.retired, stats.contenders, stats.contexts,
			  stats.rings);
}

/* All clients are dead, and their receipts have been read. */
void replay(struct round *round, struct totals *totals)
{
	const struct txmem_stats stats = stats_of(round->region);
	struct replay *replay = calloc(1, sizeof(*replay));
	struct journal *journal;
	uint64_t i;

	REQUIRE(replay);
	replay->round = round;
	replay->issued = stats.issued;
	replay->moments = calloc(stats.issued + 1, sizeof(*replay->moments));
	replay->ended = calloc(round->clock + 1, sizeof(*replay->ended));
	REQUIRE(replay->moments && replay->ended);

	for (journal = round->journals; journal < round->journals + CLIENTS; journal++)
		for (i = 0; i < journal->nr_attempts; i++)
			file_attempt(replay, &journal->attempts[i], totals);
	for (i = 1; i <= round->clock; i++)
		replay->ended[i] = MAX(replay->ended[i], replay->ended[i - 1]);
	for (i = 0; i <= stats.issued; i++)
		replay_moment(replay, i);
	compare_region(replay);
	if (stats.commits != replay->writers)
		violation(round, "the region counts %llu commits, and its clients %" PRIu64,
			  stats.commits, replay->writers);
	check_remains(round);

	free(replay->ended);
	free(replay->moments);
	free(replay);
}
