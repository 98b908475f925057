// SPDX-License-Identifier: GPL-2.0
/* Follows read.c, contend.c and run.c of lib/, and tells the history all that a body is shown. */
#include <stdlib.h>

#include "client.h"
#include "past.h"
#include "report.h"

/* Lower than the library's, so that the kernel's validation is often needed. */
#define RECHECK_RACES	2

static struct client clients[MAX_TASKS];
static u32 nr_clients;

static void enter(void *arg)
{
	struct client *client = arg;

	client->caller.rescues = one_in(4);
	client->party = malloc(sizeof(*client->party));
	txmem_party_init(client->party, &client->footprint);
	client->run(client);
	client_end(client);
	free(client->party);
	host_count_clients(-1);
}

struct client *client_start(void (*run)(struct client *client), u32 visible_after)
{
	struct client *client = &clients[nr_clients];

	*client = (struct client){
		.caller.client.pid = nr_clients++,
		.run = run,
		.visible_after = visible_after,
		.footprint = { &client->hints, client->bitmap },
	};
	host_count_clients(1);
	client->task = task_start(enter, client);
	return client;
}

void clients_join(void)
{
	while (nr_clients)
		task_join(clients[--nr_clients].task);
}

void client_work(struct client *client, u64 ns)
{
	while (ns) {
		const u64 slice = min(ns, region.lease / 4);

		task_sleep(slice);
		ns -= slice;
		WRITE_ONCE(client->hints.progress, client->hints.progress + 1);
	}
}

static void earn_karma(struct client *client)
{
	WRITE_ONCE(client->hints.karma, ++client->karma);
}

static void publish(struct client *client, const struct txmem_word *entry)
{
	u32 n;

	for (n = 0; n < entry_words(entry); n++) {
		const u64 line = (entry_offset(entry) + n * TXMEM_WORD_SIZE) / TXMEM_LINE_SIZE;
		u8 *byte = &client->bitmap[line / BITS_PER_BYTE];

		if (!(*byte & BIT(line % BITS_PER_BYTE)))
			WRITE_ONCE(*byte, *byte | BIT(line % BITS_PER_BYTE));
	}
	/* The gate should see the lines before the read that follows. */
	smp_mb();
}

/* Copies the entry's words, and returns the latest of their stamps. */
static u64 read_stamped(const struct txmem_word *entry, u64 *values)
{
	const u64 offset = entry_offset(entry), end = offset + entry_words(entry) * TXMEM_WORD_SIZE;
	u64 stamp = 0, line;
	u32 n;

	for (n = 0; n < entry_words(entry); n++)
		values[n] = READ_ONCE(flat_words(&region.core)[offset / TXMEM_WORD_SIZE + n]);
	/* Pairs with the unit's barrier in the contract in <linux/txmem.h>. */
	smp_rmb();
	for (line = offset / TXMEM_LINE_SIZE; line * TXMEM_LINE_SIZE < end; line++)
		stamp = max(stamp, READ_ONCE(flat_stamps(&region.core)[line]));
	return stamp;
}

/* Reads the last entry of the log, at the snapshot if the stamp that it returns allows. */
static u64 read_last(struct client *client)
{
	struct txmem_word *entry = &client->reads[client->nr_reads - 1];
	u64 *values = client->seen[client->nr_reads - 1];
	const u64 stamp = read_stamped(entry, values);

	entry->value = entry_is_span(entry) ? client->snapshot : *values;
	return stamp;
}

/* Turns the loaded @values of an entry into the snapshot's. Returns false after a lap. */
static bool walk_ring(const struct txmem_word *entry, u64 snapshot, u64 *values)
{
	const struct txmem_core *core = &region.core;
	const u64 reach = core->status->ring_size - TXMEM_MAX_RECORD_SIZE;
	const u32 unit = past_unit(core, entry_offset(entry));
	const struct txmem_history *history = past_history(core, unit);
	/* Pairs with the unit's release in the contract in <linux/txmem.h>. */
	const u64 head = smp_load_acquire(&history->head);
	u64 oldest = head, n;

	while (oldest && head - oldest <= reach) {
		const struct past_record record = past_record(core, unit, oldest);

		if (record.id <= snapshot || record.words > TXMEM_MAX_RECORD_WORDS ||
		    TXMEM_RECORD_SIZE(record.words) > oldest) {
			oldest -= sizeof(struct txmem_record);
			break;
		}
		for (n = 0; n < record.words; n++) {
			const u64 at = record.offset + n * TXMEM_WORD_SIZE - entry_offset(entry);

			if (at / TXMEM_WORD_SIZE < entry_words(entry))
				values[at / TXMEM_WORD_SIZE] = past_word(&record, n);
		}
		oldest -= TXMEM_RECORD_SIZE(record.words);
	}
	/* Pairs with the unit's barrier between one record and the next. */
	smp_rmb();
	return READ_ONCE(history->head) - oldest <= reach;
}

/* Takes the last entry of the log, which has met a later stamp, back to the snapshot. */
static bool recall(struct client *client)
{
	struct txmem_word *entry = &client->reads[client->nr_reads - 1];
	u64 *values = client->seen[client->nr_reads - 1];
	bool whole;

	if (!client->stays || !region.core.status->ring_size)
		return false;
	whole = walk_ring(entry, client->snapshot, values);
	narrate("client %d %s snapshot %llu at offset %llu", client->caller.client.pid,
		whole ? "stays in" : "is lapped in", client->snapshot, entry_offset(entry));
	__atomic_fetch_add(whole ? &region.recalls : &region.laps, 1, __ATOMIC_RELAXED);
	if (!entry_is_span(entry))
		entry->value = *values;
	return whole;
}

static struct record *make_record(const struct client *client, u32 nr_writes, u32 copies)
{
	const u32 nr_words = (client->nr_reads + nr_writes) * copies;
	struct record *record = calloc(1, sizeof(*record) + nr_words * sizeof(*record->words));
	struct txmem_word *to = record->words;
	u32 i, copy, length;

	/* The copies of an entry stay together, so the last one differs from all before it. */
	record->nr_reads = client->nr_reads * copies;
	record->nr_writes = nr_writes * copies;
	for (i = 0; i < record->nr_reads; i++)
		*to++ = client->reads[i / copies];
	for (i = 0; i < nr_writes; i += length) {
		length = entry_length(&client->writes[i]);
		for (copy = 0; copy < copies; copy++, to += length)
			memcpy(to, &client->writes[i], length * sizeof(*to));
	}
	return record;
}

struct record *client_record(const struct client *client)
{
	return make_record(client, client->nr_writes, client->copies);
}

/* Returns the record, which is the history's. */
static const struct record *commit(struct client *client, struct record *record)
{
	while (!host_commit(&client->caller, record))
		client_work(client, below(region.lease / 8));
	return record;
}

/* Moves the snapshot to @stamp or later. The last entry of the log is read again. */
static bool extend(struct client *client, u64 stamp)
{
	const struct record *verdict;
	u64 values[PAGE_WORDS];
	u32 races, i;

	for (races = 0;; races++) {
		host_await(&client->caller, stamp);
		client->snapshot = txmem_retired(&region.core);
		stamp = read_last(client);
		if (races == RECHECK_RACES)
			break;
		for (i = 0; i < client->nr_reads && stamp <= client->snapshot; i++) {
			const struct txmem_word *entry = &client->reads[i];

			stamp = read_stamped(entry, values);
			if (stamp <= client->snapshot &&
			    (entry_is_span(entry) ? stamp > entry->value :
						    !entry_holds(entry, *values)))
				return false;
		}
		if (stamp <= client->snapshot)
			return true;
	}
	verdict = commit(client, make_record(client, 0, 1));
	client->snapshot = verdict->id;
	return verdict->passed;
}

static void show(const struct client *client, u32 read)
{
	const struct txmem_word *entry = &client->reads[read];
	u32 n;

	if (!entry_is_span(entry))
		history_saw(client->snapshot, entry);
	for (n = 0; entry_is_span(entry) && n < entry_words(entry); n++)
		history_saw(client->snapshot, &(struct txmem_word){
			entry_offset(entry) + n * TXMEM_WORD_SIZE, client->seen[read][n] });
}

static bool read_entry(struct client *client, u64 offset)
{
	u32 i = client->nr_reads++;
	u64 stamp;

	client->reads[i].offset = offset;
	if (client->caller.party)
		publish(client, &client->reads[i]);
	earn_karma(client);
	stamp = read_last(client);
	if (stamp > client->snapshot && !recall(client)) {
		if (!extend(client, stamp))
			return false;
		i = 0;
	}
	while (i < client->nr_reads)
		show(client, i++);
	return true;
}

bool client_read(struct client *client, u32 slot, u8 skip)
{
	return read_entry(client, slot_offset(slot) | TXMEM_SKIP(skip));
}

bool client_bound(struct client *client, u32 slot, u64 kind, u64 slack)
{
	struct txmem_word *entry = &client->reads[client->nr_reads];
	u64 value;

	if (!client_read(client, slot, 0))
		return false;
	value = entry->value;
	entry->offset |= kind;
	entry->value += kind == TXMEM_AT_LEAST ? -slack : slack;
	/* The limit has wrapped. */
	if (!entry_holds(entry, value))
		entry->value = value;
	return true;
}

static u64 span_around(u32 slot)
{
	const u32 word = slot_offset(slot) % PAGE_SIZE / TXMEM_WORD_SIZE;
	const u32 before = below(word + 1), after = below(PAGE_WORDS - word);

	return (slot_offset(slot) - before * TXMEM_WORD_SIZE) | TXMEM_SPAN(before + 1 + after);
}

bool client_read_span(struct client *client, u32 slot)
{
	return read_entry(client, span_around(slot));
}

void client_write_span(struct client *client, u32 slot, u64 value)
{
	struct txmem_word *span = &client->writes[client->nr_writes];
	u32 n;

	earn_karma(client);
	*span = (struct txmem_word){ span_around(slot), 0 };
	for (n = 1; n < entry_length(span); n++)
		span[n] = (struct txmem_word){ value, n % 4 ? value : n };
	client->nr_writes += entry_length(span);
}

void client_write(struct client *client, u32 slot, u8 skip, u64 value)
{
	bool first = true;
	u32 i;

	for (i = 0; i < client->nr_reads; i++)
		first &= entry_offset(&client->reads[i]) != slot_offset(slot);
	if (first)
		earn_karma(client);
	client->writes[client->nr_writes++] =
		(struct txmem_word){ slot_offset(slot) | TXMEM_SKIP(skip), value };
}

void client_add(struct client *client, u32 slot, s64 amount)
{
	client_write(client, slot, 0, amount);
	client->writes[client->nr_writes - 1].offset |= TXMEM_ADD;
}

void client_open_attempt(struct client *client)
{
	const u64 known = history_known();

	client->snapshot = txmem_retired(&region.core);
	check(client->snapshot >= known, "real-time order: snapshot %llu after %llu was known",
	      client->snapshot, known);
	history_tell(client->snapshot);
	client->attempts++;
	client->nr_reads = 0;
	client->nr_writes = 0;
	client->copies = 1;
	client->stays = false;
}

void client_contend(struct client *client)
{
	u32 i;

	for (i = 0; i < client->nr_reads; i++)
		publish(client, &client->reads[i]);
	client->caller.party = client->party;
	/* A signal handler takes its time. */
	while (!host_begin(&client->caller, client->claims))
		client_work(client, below(region.lease / (client->caller.lies ? 4096 : 8)));
}

void client_end(struct client *client)
{
	u32 i;

	if (client->caller.party) {
		host_end(&client->caller);
		for (i = 0; i < sizeof(client->bitmap); i++)
			if (client->bitmap[i])
				WRITE_ONCE(client->bitmap[i], 0);
	}
	client->caller.party = NULL;
}

void client_transact(struct client *client, bool (*body)(struct client *client))
{
	client->attempts = 0;
	client->nr_reads = 0;
	client->karma = 0;
	WRITE_ONCE(client->hints.karma, 0);
	for (;;) {
		if (client->attempts >= client->visible_after)
			client_contend(client);
		client_open_attempt(client);
		narrate("client %d: attempt %u", client->caller.client.pid, client->attempts);
		if (body(client) &&
		    (!client->nr_writes || commit(client, client_record(client))->passed))
			break;
		earn_karma(client);
	}
	client_end(client);
}
