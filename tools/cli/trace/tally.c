// SPDX-License-Identifier: MIT
/* Summing events up as they come, so that memory does not grow with a recording's length. */
#include <search.h>

#include "../regions/region.h"
#include "../regions/visit.h"
#include "tally.h"

/* The kernel names an abort's winner if it is among the last thousand commits; we go further. */
#define RECENT_COMMITS	(1U << 18)

static struct {
	void *tree;
	struct row **rows;
	size_t count;
} tables[NR_TABLES];

static struct recent_commit {
	uint64_t region;
	uint64_t id;
	struct who who;
} recent[RECENT_COMMITS];

/* Aborts without a winner. Its commit may still be in another CPU's buffer. */
static struct orphans {
	struct event *events;
	size_t count;
} fresh, aged;

/* Makes room for one more in an array that has @count elements. */
static void *extend(void *array, size_t count, size_t size)
{
	return powerof2(count) ? allocated(reallocarray(array, 2 * count ?: 1, size)) : array;
}

static int compare_keys(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct key));
}

static struct row *row_of(enum table table, const struct key *key)
{
	struct row **found = tfind(key, &tables[table].tree, compare_keys), *row;

	if (found)
		return *found;
	row = allocated(calloc(1, sizeof(*row)));
	row->key = *key;
	allocated(tsearch(row, &tables[table].tree, compare_keys));
	tables[table].rows = extend(tables[table].rows, tables[table].count, sizeof(void *));
	tables[table].rows[tables[table].count++] = row;

	/* Ask at once, while they are most likely to exist. */
	if (table == BY_REGION)
		row->name = name_of_region(key->region);
	if (table == BY_PROCESS && key->who.pid)
		row->name = name_of_process(key->who.pid);
	if (table == BY_LABEL) {
		row->attempts = allocated(calloc(1, sizeof(*row->attempts)));
		row->latency = allocated(calloc(1, sizeof(*row->latency)));
	}
	return row;
}

struct row *tally_region(uint64_t region)
{
	return row_of(BY_REGION, &(struct key){ .region = region });
}

struct row *tally_process(uint32_t pid)
{
	return row_of(BY_PROCESS, &(struct key){ .who.pid = pid });
}

struct row **tally_rows(enum table table, size_t *count)
{
	*count = tables[table].count;
	return tables[table].rows;
}

static struct row *label_row(const struct event *event)
{
	struct key key = { .region = event->region, .who = event->who };

	key.who.pid = 0;
	return row_of(BY_LABEL, &key);
}

static struct row *offset_row(const struct event *event)
{
	const struct key key = { .region = event->region, .offset = event->offset };
	struct row *row = row_of(BY_OFFSET, &key);

	row->unit = event->unit;
	return row;
}

static struct row *pair_row(enum table table, const struct event *event)
{
	tally_process(event->other.pid);
	return row_of(table, &(struct key){ event->region, 0, event->who, event->other });
}

static void count(struct row *row, const struct event *event)
{
	switch (event->kind) {
	case EVENT_COMMIT:
		row->commits++;
		break;
	case EVENT_ABORT:
		row->aborts++;
		row->read_aborts += !event->id;
		break;
	case EVENT_LAP:
		row->laps++;
		break;
	case EVENT_WAIT:
		row->waits++;
		break;
	case EVENT_VERDICT:
		row->wait_ns += event->span_ns;
		row->max_wait_ns = MAX(row->max_wait_ns, event->span_ns);
		break;
	case EVENT_TAG:
		row->preemptions += !strcmp(event->word, "preempted");
		row->claims += !strcmp(event->word, "claimed");
		break;
	default:
		row->lapses++;
	}
}

static struct recent_commit *recent_slot(uint64_t region, uint64_t id)
{
	return &recent[((region * 0x9e3779b97f4a7c15ULL >> 32) + id) % RECENT_COMMITS];
}

static void add_commit(struct row *label, const struct event *event)
{
	/* Zero means that the client did not say, or that it began before the recording. */
	if (event->attempt)
		histogram_add(label->attempts, event->attempt);
	if (event->span_ns)
		histogram_add(label->latency, event->span_ns);
	if (event->id)
		*recent_slot(event->region, event->id) =
			(struct recent_commit){ event->region, event->id, event->who };
}

static void add_abort(const struct event *event)
{
	count(offset_row(event), event);
	if (event->other.pid) {
		count(pair_row(BY_CONFLICT, event), event);
		return;
	}
	fresh.events = extend(fresh.events, fresh.count, sizeof(*event));
	fresh.events[fresh.count++] = *event;
}

void tally_event(const struct event *event)
{
	struct row *label = label_row(event);

	count(tally_region(event->region), event);
	count(tally_process(event->who.pid), event);
	count(label, event);
	if (event->kind == EVENT_COMMIT)
		add_commit(label, event);
	if (event->kind == EVENT_ABORT)
		add_abort(event);
	if (event->kind == EVENT_WAIT)
		count(offset_row(event), event);
	if (event->kind == EVENT_WAIT || event->kind == EVENT_VERDICT)
		count(pair_row(BY_WAIT, event), event);
}

void tally_settle(void)
{
	size_t i;

	for (i = 0; i < aged.count; i++) {
		struct event *event = &aged.events[i];
		const struct recent_commit *winner = recent_slot(event->region, event->winner_id);

		if (winner->region == event->region && winner->id == event->winner_id)
			event->other = winner->who;
		count(pair_row(BY_CONFLICT, event), event);
	}
	free(aged.events);
	aged = fresh;
	fresh = (struct orphans){};
}

void tally_finish(void)
{
	size_t i;

	tally_settle();
	tally_settle();
	/* A region has no name yet while its creator fills it. */
	for (i = 0; i < tables[BY_REGION].count; i++) {
		struct row *row = tables[BY_REGION].rows[i];

		row->name = row->name ?: name_of_region(row->key.region);
	}
}
