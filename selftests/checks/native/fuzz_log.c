// SPDX-License-Identifier: GPL-2.0
/*
 * libFuzzer's entry to the log decoder. An input is a region's shape and then
 * commits. The decoder must refuse exactly the logs that the UAPI forbids, and
 * the core must do with the others what the reference does. The rings must
 * end with the words that the reference overwrote.
 */
#include <stdlib.h>

#include "core/submit.h"
#include "decode.h"
#include "flat.h"
#include "past.h"

#define MAX_PAGES	64
#define MAX_LOG		64
#define MAX_COMMITS	8	/* ago that a span was read */

struct input {
	const u8 *bytes;
	size_t left;
};

struct overwritten {
	u64 id;
	u64 offset;
	u64 value;
};

struct reference {
	u64 data[MAX_PAGES * PAGE_SIZE / TXMEM_WORD_SIZE];
	u64 stamps[MAX_PAGES * PAGE_SIZE / TXMEM_LINE_SIZE];
	struct overwritten *past;
	size_t nr_past, past_room;
};

static u64 kicked;

bool txmem_env_tracing(void)
{
	return false;
}

void txmem_env_decided(struct txmem_core *core, const struct txmem_commit *commit)
{
	fail("an outcome is traced while tracing is off");
}

void txmem_env_changed(struct txmem_core *core, const struct txmem_word *word)
{
	fail("a change is reported while nobody watches");
}

void txmem_env_kick(struct txmem_core *core, u32 unit)
{
	kicked |= BIT_ULL(unit);
}

/* An input that has run out goes on with zeros. */
static u64 take(struct input *input, size_t size)
{
	u64 value = 0;

	size = min(size, input->left);
	memcpy(&value, input->bytes, size);
	input->bytes += size;
	input->left -= size;
	return value;
}

/* Makes @word an add or a bound, near zero or near the ends of the range. A few are malformed. */
static void take_kind(struct input *input, struct txmem_word *word, bool read)
{
	const u8 form = take(input, 1);

	if (form >= 0xe0) {
		word->offset |= form % 8 * TXMEM_ADD;
		word->offset |= form & 8 ? TXMEM_SKIP(take(input, 1)) : 0;
	} else if (read) {
		word->offset |= form & 1 ? TXMEM_AT_LEAST : TXMEM_AT_MOST;
	} else {
		word->offset |= TXMEM_ADD;
	}
	word->value = (s8)take(input, 1) + (form & 16 ? BIT_ULL(63) : 0);
}

/* Any 16 bytes, or a short form that is likely to be valid, so that long logs get through. */
static struct txmem_word take_word(struct input *input, bool read, u64 issued)
{
	const u64 snapshot = read ? issued : 0;
	const u8 form = take(input, 1);
	struct txmem_word word;

	if (form >= 0xf0) {
		word.offset = take(input, 8);
		word.value = take(input, 8);
		return word;
	}
	word.offset = (form & 64 ? take(input, 1) % MAX_PAGES : form % 4) * PAGE_SIZE;
	word.offset += take(input, 1) * 2 * TXMEM_WORD_SIZE;
	word.offset += form & 4 ? TXMEM_WORD_SIZE : 0;
	if (form & 32) {
		word.offset |= TXMEM_SPAN(form & 8 ? take(input, 1) * 2 + 2 : take(input, 1) % 32);
		word.value = snapshot - min(snapshot, take(input, 1) % MAX_COMMITS);
		return word;
	}
	if (form & 128) {
		take_kind(input, &word, read);
		return word;
	}
	word.offset |= form & 8 ? TXMEM_SKIP(take(input, 1)) : 0;
	word.value = form & 16 ? take(input, 1) * 0x0101010101010101ULL : 0;
	return word;
}

static bool kind_is_allowed(const struct txmem_word *entry, bool read)
{
	const u64 kind = entry_kind(entry);

	if (!kind)
		return true;
	if (entry_bits(entry) != U64_MAX)
		return false;
	return read ? kind == TXMEM_AT_LEAST || kind == TXMEM_AT_MOST : kind == TXMEM_ADD;
}

/* @room is the entries that are left for a write, or zero for a read. */
static int entry_error(const struct txmem_word *entry, u64 size, u32 room)
{
	const u64 offset = entry_offset(entry), bytes = entry_words(entry) * TXMEM_WORD_SIZE;

	if (offset % TXMEM_WORD_SIZE || !bytes || bytes > TXMEM_SPAN_BLOCK)
		return -EINVAL;
	if (offset >= size)
		return -ERANGE;
	if (!kind_is_allowed(entry, !room))
		return -EINVAL;
	if (offset / TXMEM_SPAN_BLOCK != (offset + bytes - 1) / TXMEM_SPAN_BLOCK)
		return -EMSGSIZE;
	if (room && entry_is_span(entry) && entry->value)
		return -EINVAL;
	return room && entry_length(entry) > room ? -EBADMSG : 0;
}

static int first_error(const struct txmem_commit *commit, u64 size)
{
	const u32 end = commit->nr_reads + commit->nr_writes;
	int err = 0;
	u32 i;

	for (i = 0; !err && i < commit->nr_reads; i++)
		err = entry_error(&commit->words[i], size, 0);
	for (; !err && i < end; i += entry_length(&commit->words[i]))
		err = entry_error(&commit->words[i], size, end - i);
	return err;
}

static void remember(struct reference *reference, u64 id, u64 offset)
{
	if (reference->nr_past == reference->past_room) {
		reference->past_room += TXMEM_STEP_WORDS;
		reference->past = realloc(reference->past,
					  reference->past_room * sizeof(*reference->past));
	}
	reference->past[reference->nr_past++] =
		(struct overwritten){ id, offset, reference->data[offset / TXMEM_WORD_SIZE] };
}

/* The unit's latest word before *@cursor, or NULL. */
static const struct overwritten *previous(const struct txmem_core *core,
					  const struct reference *reference, u32 unit,
					  size_t *cursor)
{
	while (*cursor)
		if (past_unit(core, reference->past[--*cursor].offset) == unit)
			return &reference->past[*cursor];
	return NULL;
}

/* No record is being written, so all of the ring is whole. A span may be cut up in any way. */
static void check_ring(const struct txmem_core *core, const struct reference *reference, u32 unit)
{
	const u64 head = past_history(core, unit)->head, size = core->status->ring_size;
	size_t cursor = reference->nr_past;
	u64 position = head, n;

	while (position) {
		struct past_record record;

		if (head - position + sizeof(struct txmem_record) > size)
			return;
		record = past_record(core, unit, position);
		check(record.words <= TXMEM_MAX_RECORD_WORDS &&
		      TXMEM_RECORD_SIZE(record.words) <= position, "a record is too long");
		position -= TXMEM_RECORD_SIZE(record.words);
		if (head - position > size)
			return;
		for (n = record.words; n--;) {
			const struct overwritten *old = previous(core, reference, unit, &cursor);

			check(old && old->id == record.id &&
			      old->offset == record.offset + n * TXMEM_WORD_SIZE,
			      "a record is of the wrong commit or word");
			check(old->value == past_word(&record, n), "a record has a wrong value");
		}
	}
	check(!previous(core, reference, unit, &cursor), "a record is missing");
}

static bool reference_commit(struct reference *reference, const struct txmem_commit *commit)
{
	const struct txmem_word *entry = commit->words, *writes = entry + commit->nr_reads;
	u64 words_read = 0, words_written = 0;
	u32 n;

	for (; entry < writes; words_read += entry_words(entry++)) {
		const u64 value = reference->data[entry_offset(entry) / TXMEM_WORD_SIZE];

		if (entry_is_span(entry) ? span_conflict(entry, reference->stamps) != U64_MAX :
					   !entry_holds(entry, value))
			return false;
	}
	for (; entry < writes + commit->nr_writes; entry += entry_length(entry)) {
		for (n = 0; n < entry_words(entry); n++, words_written++) {
			const struct txmem_word word = entry_word(entry, n);

			remember(reference, commit->id, entry_offset(&word));
			entry_apply(&word, &reference->data[entry_offset(&word) / TXMEM_WORD_SIZE]);
			reference->stamps[entry_offset(&word) / TXMEM_LINE_SIZE] = commit->id;
		}
	}
	check(commit->words_read == words_read && commit->words_written == words_written,
	      "the words are miscounted");
	return true;
}

/* Now and then so long that the log is split at once, and takes several steps. */
static u32 take_length(struct input *input)
{
	const u8 length = take(input, 1);

	return length == 0xff ? TXMEM_STEP_WORDS : length % MAX_LOG;
}

static void run_commit(struct txmem_core *core, struct reference *reference, struct input *input)
{
	struct txmem_commit commit = {};
	u32 range, nr_words, unit, i;
	int err;

	commit.nr_reads = take_length(input);
	commit.nr_writes = take_length(input);
	range = 1 + take(input, 1);
	nr_words = commit.nr_reads + commit.nr_writes;
	commit.words = malloc(nr_words * sizeof(*commit.words));
	commit.next = malloc(nr_words * sizeof(*commit.next));
	commit.parts = malloc(core->nr_units * sizeof(*commit.parts));
	for (i = 0; i < nr_words; i++)
		commit.words[i] = take_word(input, i < commit.nr_reads, core->issued);

	err = decode_log(core, &commit, range);
	check(err == first_error(&commit, core->size), "the decoder wrongly returns %d", err);
	if (!err) {
		check(txmem_submit(core, &commit), "the gate is closed");
		while (kicked) {
			unit = __ffs64(kicked);
			kicked &= ~BIT_ULL(unit);
			txmem_serve(core, unit);
		}
		check(txmem_retired(core) == commit.id, "the commit has not retired");
		check(reference_commit(reference, &commit) == (commit.outcome == TXMEM_PASS),
		      "the outcome is wrong");
	}
	free(commit.words);
	free(commit.next);
	free(commit.parts);
}

int LLVMFuzzerTestOneInput(const u8 *bytes, size_t size)
{
	struct txmem_unit units[TXMEM_MAX_UNITS] = {};
	struct txmem_status status = {};
	struct txmem_core core = { .status = &status, .units = units };
	struct input input = { bytes, size };
	static struct reference reference;
	size_t stamps_size;
	u32 unit;

	/* Mostly small, which is quick. The largest has a page for each unit. */
	core.size = (take(&input, 1) < 0xf0 ? 4 - take(&input, 1) % 4 : MAX_PAGES) * PAGE_SIZE;
	core.nr_units = 1 + take(&input, 1) % TXMEM_MAX_UNITS;
	core.submitter_words = take(&input, 1);
	core.stripe_shift = __ffs64(TXMEM_SPAN_BLOCK) + take(&input, 1) % 3;
	stamps_size = core.size / TXMEM_LINE_SIZE * sizeof(u64);
	flat_alloc(&core);
	core.history = calloc(1, txmem_history_shape(&core, take(&input, 1) % 3 * SMALL_RING));
	txmem_core_init(&core);
	memset(reference.data, 0, core.size);
	memset(reference.stamps, 0, stamps_size);
	reference.nr_past = 0;

	while (input.left)
		run_commit(&core, &reference, &input);
	check(!memcmp(flat_words(&core), reference.data, core.size), "the data is wrong");
	check(!memcmp(flat_stamps(&core), reference.stamps, stamps_size), "a stamp is wrong");
	for (unit = 0; status.ring_size && unit < core.nr_units; unit++)
		check_ring(&core, &reference, unit);
	flat_free(&core);
	free(core.history);
	return 0;
}
