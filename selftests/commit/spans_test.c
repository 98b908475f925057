// SPDX-License-Identifier: GPL-2.0
/* Spans as an engine takes them: in plain commits, batches, rings and watches, and at the gate. */
// engines: module embedded
#include <stdlib.h>
#include <sys/param.h>

#include "support/seam.h"
#include "support/shapes.h"
#include "support/stage.h"

#define BLOCK		TXMEM_SPAN_BLOCK
#define LINE		TXMEM_LINE_SIZE
#define BLOCKS		12
#define SIZE		(BLOCKS * BLOCK)
#define MAX_ENTRIES	(40 * (1 + TXMEM_SPAN_DATA(TXMEM_MAX_SPAN_WORDS)))

#define SPAN(offset, words, value)	((struct txmem_word){ (offset) | TXMEM_SPAN(words), value })

enum way { PLAIN, BATCH, RING, WAYS };

struct logs {
	uint32_t nr_reads, nr_writes;
	struct txmem_word entries[MAX_ENTRIES];
};

SHAPED_FIXTURE(spans, .size = SIZE);
SHAPE(spans, auto1, 1, AUTO);
SHAPE(spans, auto3, 3, AUTO);
BOTH_DISPATCH_MODES(spans);

static int run_job(struct txm_region *region, enum way way, const struct logs *logs)
{
	const struct txmem_job job = { logs->nr_reads, logs->nr_writes };
	struct txmem_completion done;
	int fd = txm_fd(region);
	struct bare_ring ring;

	if (is_embedded()) {
		(way == BATCH ? seam_batch : seam_ring)(region, &job, 1, logs->entries, &done);
		return done.status;
	}
	if (way == BATCH) {
		const struct txmem_batch_args args = {
			(uintptr_t)&job, (uintptr_t)logs->entries, (uintptr_t)&done, 1,
			job.nr_reads + job.nr_writes,
		};

		fd = bare_context(fd);
		REQUIRE(raw_ioctl(fd, TXMEM_IOC_BATCH, &args) == 1 && !close(fd));
		return done.status;
	}
	ring = bare_ring_open(fd, 1, TXMEM_MAX_JOB_WORDS);
	bare_ring_push(&ring, job, logs->entries);
	bare_ring_drain(&ring);
	done = bare_ring_slot(&ring, 0)->completion;
	REQUIRE(!munmap((void *)ring.head, 2 * PAGE) && !close(ring.fd));
	return done.status;
}

static int submit(struct txm_region *region, enum way way, const struct logs *logs)
{
	if (way != PLAIN)
		return run_job(region, way, logs);
	return seam_commit(region, logs->entries, logs->nr_reads, logs->entries + logs->nr_reads,
			   logs->nr_writes, NULL);
}

static void add_span(struct logs *logs, uint64_t offset, uint32_t words, const void *data)
{
	struct txmem_word *entry = &logs->entries[logs->nr_reads + logs->nr_writes];

	*entry = SPAN(offset, words, 0);
	/* What follows an odd number of words must not be written. */
	entry[TXMEM_SPAN_DATA(words)].value = 0xbad;
	memcpy(entry + 1, data, words * 8);
	logs->nr_writes += 1 + TXMEM_SPAN_DATA(words);
}

static void fill_words(struct txm_region *region, uint64_t offset, uint32_t words, int byte)
{
	static struct logs logs;
	char data[BLOCK];

	logs.nr_writes = 0;
	add_span(&logs, offset, words, memset(data, byte, sizeof(data)));
	REQUIRE(!submit(region, PLAIN, &logs));
}

static int watch(int context, struct txmem_word entry)
{
	const struct txmem_watch_args args = { (uintptr_t)&entry, .nr_reads = 1 };

	return raw_ioctl(context, TXMEM_IOC_WATCH, &args);
}

struct image {
	uint64_t words[SIZE / 8];
	uint64_t stamps[SIZE / LINE];
};

/* Adds a word, some of its bytes or a span to @logs, if it has room, and writes it in @image. */
static bool add_any(struct logs *logs, uint32_t room, struct image *image, uint64_t id,
		    uint64_t *seed)
{
	const uint64_t dice = next_random(seed);
	const uint32_t reach = dice & 1 ? 24 : TXMEM_MAX_SPAN_WORDS, first = (dice >> 8) % reach;
	const uint32_t at = (dice >> 24) % (dice & 2 ? 2 : BLOCKS) * TXMEM_MAX_SPAN_WORDS + first;
	const uint32_t words = dice & 4 ? 1 + (dice >> 32) % (reach - first) : 1;
	const uint8_t skip = dice & 12 ? 0 : (dice >> 48) % 255;
	uint32_t i;

	if (logs->nr_writes + 1 + TXMEM_SPAN_DATA(words) > room)
		return false;
	for (i = at; i < at + words; i++) {
		const uint64_t value = next_random(seed);

		for (int byte = 0; byte < 8; byte++)
			if (!(skip >> byte & 1))
				((char *)&image->words[i])[byte] = ((const char *)&value)[byte];
		image->stamps[i * 8 / LINE] = id;
		logs->entries[logs->nr_writes] =
			(struct txmem_word){ 8 * i | TXMEM_SKIP(skip), value };
	}
	if (dice & 4)
		add_span(logs, 8 * at, words, &image->words[at]);
	else
		logs->nr_writes++;
	return true;
}

/* The library's logs have no word twice, and only the module takes any others. */
MODULE_ONLY(spans, overlap_each_other_and_words_and_the_later_wins);
TEST_F(spans, overlap_each_other_and_words_and_the_later_wins)
{
	const uint64_t *stamps = mmap(NULL, SIZE / 8, PROT_READ, MAP_SHARED, txm_fd(self->region),
				      TXMEM_MMAP_STAMPS);
	static struct image image;
	static struct logs logs;
	uint64_t seed = 1, id;

	for (id = 1; id <= ROUNDS(300, 150); id++) {
		const enum way way = id % WAYS;
		/* On the stack, in one pass, in several steps, and for the workers. */
		const uint32_t most = way == PLAIN ? MAX_ENTRIES : TXMEM_MAX_JOB_WORDS;
		const uint32_t room = MAX(most >> next_random(&seed) % 10, 8);

		logs.nr_writes = 0;
		for (int misses = 0; misses < 4;)
			misses += !add_any(&logs, room, &image, id, &seed);
		ASSERT_EQ(0, submit(self->region, way, &logs));
		ASSERT_EQ(0, memcmp(txm_root(self->region), image.words, SIZE));
		ASSERT_EQ(0, memcmp(stamps, image.stamps, sizeof(image.stamps)));
	}
}

TEST_F(spans, a_read_holds_until_one_of_its_lines_is_written)
{
	const uint64_t start = BLOCK + 2 * LINE + 8, end = BLOCK + 40 * LINE - 8;
	static struct logs logs = { 1, 1, { {}, { 0, 1 } } };
	struct txmem_result result;

	for (int way = 0; way < WAYS; way++) {
		logs.entries[0] = SPAN(start, (end - start) / 8, stats_of(self->region).issued);
		poke(self->region, start - 16, 1);
		fill_words(self->region, end + 8, 20, 1);
		EXPECT_EQ(0, submit(self->region, way, &logs));

		/* The value stays as it was. */
		poke(self->region, BLOCK + 30 * LINE + 8, 0);
		poke(self->region, 0, 0);
		EXPECT_EQ(-EAGAIN, submit(self->region, way, &logs));
		EXPECT_EQ(0, peek(self->region, 0));
	}
	ASSERT_EQ(-EAGAIN, seam_commit(self->region, logs.entries, 1, NULL, 0, &result));
	EXPECT_EQ(BLOCK + 30 * LINE, result.conflict);
	/* With the module, the last job and the validation have taken IDs too. */
	EXPECT_EQ(is_embedded() ? stats_of(self->region).issued - 1 : result.id - 3, result.winner);

	fill_words(self->region, start - 8, 1, 0);
	ASSERT_EQ(-EAGAIN, seam_commit(self->region, logs.entries, 1, NULL, 0, &result));
	EXPECT_EQ(start, result.conflict);
}

TEST_F(spans, a_word_under_a_written_span_is_validated_by_value)
{
	const struct txmem_word read = { BLOCK + 80, 0 };

	fill_words(self->region, BLOCK, 100, 0);
	EXPECT_EQ(0, seam_commit(self->region, &read, 1, NULL, 0, NULL));
	fill_words(self->region, BLOCK, 100, 1);
	EXPECT_EQ(-EAGAIN, seam_commit(self->region, &read, 1, NULL, 0, NULL));
}

static const struct {
	struct txmem_word entry;
	int error;
} bad_spans[] = {
	{ { TXMEM_SPAN(0) }, EINVAL },
	{ { TXMEM_SPAN(TXMEM_MAX_SPAN_WORDS + 1) }, EINVAL },
	{ { TXMEM_SPAN(0x8001) }, EINVAL },
	{ { TXMEM_SPAN(2) | 4 }, EINVAL },
	{ { TXMEM_SPAN(2) | SIZE }, ERANGE },
	{ { TXMEM_SPAN(1) | (TXMEM_MAX_SIZE - 8) }, ERANGE },
	{ { 2ULL << TXMEM_SPAN_SHIFT }, ERANGE },
	{ { TXMEM_SPAN(2) | (BLOCK - 8) }, EMSGSIZE },
	{ { TXMEM_SPAN(2) | (SIZE - 8) }, EMSGSIZE },
	{ { TXMEM_SPAN(TXMEM_MAX_SPAN_WORDS) | 8 }, EMSGSIZE },
};

/* Has the entry and @after more end a log, which has good writes first. */
static int spoil(struct txm_region *region, enum way way, uint32_t good, bool read,
		 struct txmem_word entry, uint32_t after)
{
	static struct logs logs;

	for (uint32_t i = 0; i <= good + after; i++)
		logs.entries[i] = (struct txmem_word){ 8, 1 };
	logs.entries[read ? 0 : good] = entry;
	logs.nr_reads = read;
	logs.nr_writes = good + !read + after;
	return submit(region, way, &logs);
}

MODULE_ONLY(spans, a_bad_one_has_its_errno_and_changes_nothing);
TEST_F(spans, a_bad_one_has_its_errno_and_changes_nothing)
{
	static const uint32_t lengths[] = { 1, 100, 5000 };
	const int context = bare_context(txm_fd(self->region));
	struct txm_region *region = self->region;

	for (size_t n = 0; n < WAYS + ARRAY_SIZE(lengths) - 1; n++) {
		const enum way way = n < WAYS ? n : PLAIN;
		const uint32_t good = lengths[n < WAYS ? 0 : n - WAYS + 1];

		for (size_t i = 0; i < 2 * ARRAY_SIZE(bad_spans); i++)
			EXPECT_EQ(-bad_spans[i / 2].error,
				  spoil(region, way, good, i % 2, bad_spans[i / 2].entry, 1));
		EXPECT_EQ(-EINVAL, spoil(region, way, good, false, SPAN(0, 2, 1), 1));
		EXPECT_EQ(-EBADMSG, spoil(region, way, good, false, SPAN(0, 1, 0), 0));
		EXPECT_EQ(-EBADMSG, spoil(region, way, good, false, SPAN(0, 5, 0), 2));
	}
	for (size_t i = 0; i < ARRAY_SIZE(bad_spans); i++)
		EXPECT_EQ(-bad_spans[i].error, watch(context, bad_spans[i].entry));
	EXPECT_EQ(0, stats_of(region).issued + stats_of(region).watchers + peek(region, 8));
	EXPECT_EQ(0, spoil(region, PLAIN, 1, false, SPAN(0, 5, 0), 3));
}

MODULE_ONLY(spans, the_gate_holds_one_that_touches_a_footprint);
TEST_F(spans, the_gate_holds_one_that_touches_a_footprint)
{
	const int context = bare_context(txm_fd(self->region));
	static const uint64_t data[TXMEM_MAX_SPAN_WORDS] = { [0 ... 511] = BLOCK + 20 * LINE };
	static struct logs logs;
	struct txmem_commit_args args = {
		.writes = (uintptr_t)logs.entries, .flags = TXMEM_COMMIT_NOWAIT,
	};

	bare_contend(context, BLOCK + 20 * LINE);
	/* Right up to the line on both sides, with data that looks like a word on it. */
	add_span(&logs, BLOCK, 20 * LINE / 8, data);
	add_span(&logs, BLOCK + 21 * LINE, 40, data);
	for (int way = 0; way < WAYS; way++)
		EXPECT_EQ(0, submit(self->region, way, &logs));

	add_span(&logs, BLOCK + 18 * LINE, 2 * LINE / 8 + 1, data);
	args.nr_writes = logs.nr_writes;
	EXPECT_EQ(-EBUSY, raw_ioctl(txm_fd(self->region), TXMEM_IOC_COMMIT, &args));
	EXPECT_EQ(-EBUSY, submit(self->region, BATCH, &logs));
	EXPECT_EQ(-EBUSY, submit(self->region, RING, &logs));
	EXPECT_EQ(0, peek(self->region, BLOCK + 20 * LINE));
	end_contender(context);
	EXPECT_EQ(0, raw_ioctl(txm_fd(self->region), TXMEM_IOC_COMMIT, &args));
}

/* Once this has woken, the notifier has also been through all that was written before. */
static void until_notified(struct txm_region *region)
{
	int fd;
	struct txm_party *party = seam_listen(region, &fd);

	for (int i = 0; i < 2; i++) {
		REQUIRE(!seam_watch(region, party, (struct txmem_word){ 0, peek(region, 0) }));
		poke(region, 0, peek(region, 0) + 1);
		REQUIRE(bare_readable(fd, SOON_MS));
	}
	seam_end(region, party);
}

TEST_F(spans, they_wake_and_are_watched_like_words)
{
	struct txm_region *region = self->region;
	int fd;
	struct txm_party *party = seam_listen(region, &fd);

	ASSERT_EQ(0, seam_watch(region, party, (struct txmem_word){ BLOCK + 50 * LINE + 8, 0 }));
	fill_words(region, BLOCK, TXMEM_MAX_SPAN_WORDS, 0);
	until_notified(region);
	EXPECT_FALSE(bare_readable(fd, 0));
	fill_words(region, BLOCK + 8, 500, 1);
	EXPECT_TRUE(bare_readable(fd, SOON_MS));

	for (int by_span = 0; by_span < 2; by_span++) {
		const struct txmem_word span = SPAN(BLOCK + LINE, 80, stats_of(region).issued);

		ASSERT_EQ(0, seam_watch(region, party, span));
		poke(region, BLOCK + LINE - 8, 2);
		fill_words(region, BLOCK + 11 * LINE, 30, 2);
		until_notified(region);
		EXPECT_FALSE(bare_readable(fd, 0));
		if (by_span)
			fill_words(region, BLOCK, 9, 3);
		else
			poke(region, BLOCK + 10 * LINE + 56, 3);
		EXPECT_TRUE(bare_readable(fd, SOON_MS));

		/* A watch that comes after the write fires at once. */
		ASSERT_EQ(0, seam_watch(region, party, span));
		EXPECT_TRUE(bare_readable(fd, 0));
	}
}

static int validate_blocks(int fd, unsigned long cmd, uint32_t count)
{
	struct txmem_word *log = calloc(count, sizeof(*log));
	const struct txmem_commit_args commit = { (uintptr_t)log, .nr_reads = count };
	const struct txmem_watch_args args = { (uintptr_t)log, .nr_reads = count };
	int err;

	while (count--)
		log[count] = SPAN(0, TXMEM_MAX_SPAN_WORDS, 0);
	err = raw_ioctl(fd, cmd, cmd == TXMEM_IOC_WATCH ? (const void *)&args : &commit);
	free(log);
	return err;
}

MODULE_ONLY(global, the_limits_count_what_spans_cover);
TEST(the_limits_count_what_spans_cover)
{
	const uint32_t most = TXMEM_MAX_READ_WORDS / TXMEM_MAX_SPAN_WORDS;
	const uint32_t few = TXMEM_MAX_READER_WORDS / (BLOCK / LINE);
	struct txm_region *region = patient_region(TXM_CONFIG());
	const int fd = txm_fd(region), reader = txm_fd(reopen_region(region, O_RDONLY));

	EXPECT_EQ(0, validate_blocks(reader, TXMEM_IOC_VALIDATE, few));
	EXPECT_EQ(-EPERM, validate_blocks(reader, TXMEM_IOC_VALIDATE, few + 1));
	EXPECT_EQ(-EPERM, validate_blocks(reader, TXMEM_IOC_VALIDATE, 200));
	EXPECT_EQ(0, validate_blocks(fd, TXMEM_IOC_VALIDATE, scaled(most)));
	EXPECT_EQ(-E2BIG, validate_blocks(fd, TXMEM_IOC_COMMIT, most + 1));
	EXPECT_EQ(-E2BIG, validate_blocks(bare_context(fd), TXMEM_IOC_WATCH, most + 1));
	EXPECT_EQ(2, stats_of(region).issued);
}

MODULE_ONLY(global, a_submitter_drives_a_middling_commit_and_hands_over_a_long_one);
TEST(a_submitter_drives_a_middling_commit_and_hands_over_a_long_one)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.units = 1));
	const int fd = txm_fd(region);
	uint64_t steps;
	int tries;

	/* It gives way if its CPU is wanted, so one try proves nothing. */
	for (tries = 0; tries < 20; tries++) {
		steps = unit_stats_of(region, 0).worker_steps;
		ASSERT_EQ(0, validate_blocks(fd, TXMEM_IOC_COMMIT, 40));
		if (unit_stats_of(region, 0).worker_steps == steps)
			break;
	}
	EXPECT_LT(tries, 20);

	/* No step takes more than its share of lines. */
	steps = unit_stats_of(region, 0).worker_steps + unit_stats_of(region, 0).rescue_steps;
	ASSERT_EQ(0, validate_blocks(fd, TXMEM_IOC_COMMIT, 800));
	EXPECT_GE(unit_stats_of(region, 0).worker_steps + unit_stats_of(region, 0).rescue_steps,
		  steps + 90);
}

TEST_HARNESS_MAIN
