// SPDX-License-Identifier: GPL-2.0
/*
 * Checks a round's trace against Lemma 2 of "Kilo TM Correctness". For each word
 * and commit IDs X < Y:
 *
 *	O1	X writes it before Y validates it
 *	O2	X writes it before Y writes it
 *	O3	X validates it before Y writes it
 *
 * A speculation counts as the validation if the unit's vote rests on it. The
 * claims behind the lemma are checked too, as far as the events show them.
 */
#include <stdlib.h>
#include <sys/param.h>
#include <sys/stat.h>

#include "events.h"
#include "record.h"

/* The highest IDs that have done so. */
struct word {
	uint64_t written;
	uint64_t validated;
};

struct speculation {
	struct speculation *next;
	uint64_t offset;
	uint64_t written;	/* the word's, at the time */
};

/* The masks have a bit for each unit. */
struct commit {
	struct speculation *speculations[STRIPES];
	uint8_t voted;
	uint8_t hazards;
	bool opposed;
	bool writing;
};

struct checker {
	const struct round *round;
	struct commit *commits;
	struct word words[REGION_SIZE / TXMEM_WORD_SIZE];
	uint64_t stamps[REGION_SIZE / TXMEM_LINE_SIZE];
	uint64_t written_back[STRIPES];
	struct txmem_unit_stats seen[STRIPES];
};

static void demand(const struct checker *checker, const struct event *event, bool holds,
		   const char *rule, uint64_t other)
{
	if (!holds)
		violation(checker->round,
			  "%s: ID %" PRIu64 " against ID %" PRIu64 ", unit %u, offset %" PRIu64,
			  rule, event->id, other, event->unit, event->offset);
}

static struct word *word_of(struct checker *checker, const struct event *event)
{
	return &checker->words[event->offset / TXMEM_WORD_SIZE];
}

static void on_validate(struct checker *checker, const struct event *event)
{
	struct word *word = word_of(checker, event);

	demand(checker, event, word->written < event->id, "O3: validated after a later write",
	       word->written);
	demand(checker, event, !(checker->commits[event->id].voted & 1 << event->unit),
	       "Claim 5: validated after the vote", event->id);
	word->validated = MAX(word->validated, event->id);
}

static void on_speculate(struct checker *checker, const struct event *event)
{
	struct speculation **list = &checker->commits[event->id].speculations[event->unit];
	struct speculation *speculation = malloc(sizeof(*speculation));

	REQUIRE(speculation);
	speculation->next = *list;
	speculation->offset = event->offset;
	speculation->written = word_of(checker, event)->written;
	*list = speculation;
}

static void on_write(struct checker *checker, const struct event *event)
{
	struct commit *commit = &checker->commits[event->id];
	struct word *word = word_of(checker, event);

	demand(checker, event, word->validated <= event->id, "O1: written after a later validation",
	       word->validated);
	demand(checker, event, word->written <= event->id, "O2: written after a later write",
	       word->written);
	demand(checker, event, commit->voted & 1 << event->unit && !commit->opposed,
	       "Claim 3: written without a passing outcome", event->id);
	commit->writing = true;
	word->written = event->id;
	checker->stamps[event->offset / TXMEM_LINE_SIZE] = event->id;
}

static void settle_speculations(struct checker *checker, const struct event *vote)
{
	struct speculation **list = &checker->commits[vote->id].speculations[vote->unit];
	struct event event = *vote;

	while (*list) {
		struct speculation *speculation = *list;

		event.offset = speculation->offset;
		if (vote->speculated) {
			const uint64_t written = word_of(checker, &event)->written;

			on_validate(checker, &event);
			demand(checker, &event, written == speculation->written,
			       "O1: a speculation stood despite an earlier ID's write", written);
		}
		*list = speculation->next;
		free(speculation);
	}
}

static void on_vote(struct checker *checker, const struct event *event)
{
	struct commit *commit = &checker->commits[event->id];

	demand(checker, event, !commit->writing, "Claim 4: voted after a write", event->id);
	demand(checker, event, !event->speculated || !(commit->hazards & 1 << event->unit),
	       "Claim 1: a speculation stood despite a hazard", event->id);
	settle_speculations(checker, event);
	commit->voted |= 1 << event->unit;
	commit->opposed |= !event->pass;
	checker->seen[event->unit].aborts += !event->pass;
}

static void on_write_back(struct checker *checker, const struct event *event)
{
	uint64_t *last = &checker->written_back[event->unit];

	demand(checker, event, *last < event->id, "Claim 2: written back out of order", *last);
	*last = event->id;
	checker->seen[event->unit].commits++;
}

static void on_hazard(struct checker *checker, const struct event *event)
{
	demand(checker, event,
	       event->winner_id == checker->stamps[event->offset / TXMEM_LINE_SIZE],
	       "a hazard does not name the line's last writer", event->winner_id);
	checker->commits[event->id].hazards |= 1 << event->unit;
	checker->seen[event->unit].hazards++;
}

static void (*const handlers[])(struct checker *checker, const struct event *event) = {
	[EVENT_SPECULATE] = on_speculate,
	[EVENT_VALIDATE] = on_validate,
	[EVENT_WRITE] = on_write,
	[EVENT_VOTE] = on_vote,
	[EVENT_WRITE_BACK] = on_write_back,
	[EVENT_HAZARD] = on_hazard,
};

/* The orderings would also hold in a trace that left things out. */
static void check_complete(const struct checker *checker, uint64_t issued)
{
	const struct round *round = checker->round;
	uint64_t i;

	for (i = 1; i <= issued; i++)
		if (!checker->commits[i].voted)
			violation(round, "the trace has no vote on commit %" PRIu64, i);
	for (i = 0; i < REGION_SIZE / TXMEM_LINE_SIZE; i++)
		if (checker->stamps[i] != round->stamps[i])
			violation(round, "the trace lacks the last write to line %" PRIu64, i);
	for (i = 0; i < round->shape.units; i++) {
		const struct txmem_unit_stats stats = unit_stats_of(round->region, i);
		const struct txmem_unit_stats *seen = &checker->seen[i];

		if (stats.commits != seen->commits || stats.aborts != seen->aborts ||
		    stats.hazards != seen->hazards)
			violation(round, "trace and counters differ on unit %" PRIu64, i);
	}
}

void check_orderings(const struct round *round, struct totals *totals)
{
	const uint64_t issued = stats_of(round->region).issued;
	struct checker *checker = calloc(1, sizeof(*checker));
	struct event event;
	struct stat file;
	uint32_t i;

	REQUIRE(checker && !fstat(txm_fd(round->region), &file));
	checker->round = round;
	checker->commits = calloc(issued + 1, sizeof(*checker->commits));
	REQUIRE(checker->commits);

	while (events_next(&event)) {
		if (event.region != file.st_ino)
			continue;
		REQUIRE(event.id <= issued && event.unit < round->shape.units &&
			event.offset + event.words * TXMEM_WORD_SIZE <= REGION_SIZE);
		totals->spans += event.words > 1;
		/* A span is checked as each of its words. */
		for (i = 0; i < (event.words ?: 1); i++, event.offset += TXMEM_WORD_SIZE)
			handlers[event.type](checker, &event);
		totals->events++;
		totals->speculations += event.speculated;
		totals->hazards += event.type == EVENT_HAZARD;
	}
	check_complete(checker, issued);
	free(checker->commits);
	free(checker);
}
