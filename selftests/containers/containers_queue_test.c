// SPDX-License-Identifier: GPL-2.0
/* The queue: against a reference, when it waits, and under kills together with a map. */
// kernels: one
// engines: module embedded
#include "support/containers.h"
#include "support/shapes.h"

#define ITEM_SIZE	6000
#define PRODUCED	0	/* in the root */

/* The reference is two counts, as item number n is a function of n. */
struct line {
	struct txm_region *region;
	const struct txm_queue *queue;
	uint64_t capacity;
	uint64_t pushed, popped;
	uint64_t random;
	struct dict dict;
	bool done;
};

static int open_queue(struct txm_tx *tx, void *arg)
{
	struct line *line = arg;

	return txm_queue_open(tx, "queue", O_CREAT, line->capacity, &line->queue);
}

static struct line new_line(struct txm_region *region, uint64_t capacity)
{
	struct line line = { .region = region, .capacity = capacity };

	MUST(region, open_queue, &line);
	return line;
}

static size_t make_item(uint64_t number, unsigned char *item)
{
	const size_t len = next_random(&number) % (number % 64 ? 50 : ITEM_SIZE);
	size_t i;

	for (i = 0; i < len; i++)
		item[i] = number + i;
	return len;
}

static int push_next(struct txm_tx *tx, void *arg)
{
	const struct line *line = arg;
	unsigned char item[ITEM_SIZE];

	return txm_queue_try_push(tx, line->queue, item, make_item(line->pushed, item));
}

static int pop_next(struct txm_tx *tx, void *arg)
{
	const struct line *line = arg;
	unsigned char item[ITEM_SIZE], got[ITEM_SIZE];
	const size_t len = make_item(line->popped, item);
	size_t got_len;
	int err = txm_queue_peek(tx, line->queue, NULL, 0, &got_len);

	REQUIRE(err || got_len == len);
	REQUIRE(err || !len || txm_queue_pop(tx, line->queue, got, len - 1, NULL) == -ERANGE);
	err = txm_queue_try_pop(tx, line->queue, got, len, &got_len);
	REQUIRE(err || (got_len == len && !memcmp(got, item, len)));
	return err;
}

static int check_count(struct txm_tx *tx, void *arg)
{
	const struct line *line = arg;
	uint64_t count;

	return txm_queue_count(tx, line->queue, &count) || count != line->pushed - line->popped;
}

static int destroy(struct txm_tx *tx, void *arg)
{
	struct line *line = arg;

	return txm_queue_destroy(tx, line->queue, &line->done) ?:
	       line->done ? txm_root_remove(tx, "queue") : 0;
}

static void destroy_all(struct line *line)
{
	while (!line->done)
		MUST(line->region, destroy, line);
	REQUIRE(!sound_heap(line->region).objects);
	REQUIRE(run_and_commit(line->region, push_next, line) == -EINVAL);
}

static void random_operation(struct line *line, unsigned int push_percent)
{
	const uint64_t count = line->pushed - line->popped;
	int err;

	if (next_random(&line->random) % 100 < push_percent) {
		err = txm_atomically(line->region, push_next, line);
		REQUIRE(err == (line->capacity && count == line->capacity ? -EAGAIN : 0));
		line->pushed += !err;
	} else {
		err = txm_atomically(line->region, pop_next, line);
		REQUIRE(err == (count ? 0 : -EAGAIN));
		line->popped += !err;
	}
	MUST(line->region, check_count, line);
}

TEST(agrees_with_a_reference)
{
	const uint64_t capacities[] = { 0, 1, 37 };
	unsigned int i, step;

	for (i = 0; i < ARRAY_SIZE(capacities); i++) {
		struct line line = new_line(patient_region(TXM_CONFIG()), capacities[i]);

		for (step = 0; step < scaled(3000); step++)
			random_operation(&line, step / 600 % 2 ? 20 : 75);
		destroy_all(&line);
	}
}

TEST(a_full_heap_loses_nothing)
{
	struct line line = new_line(patient_region(TXM_CONFIG(.size = 48 * KiB)), 0);
	unsigned int round;
	uint64_t before;
	int err;

	for (round = 0; round < 3; round++) {
		before = line.pushed;
		while (!(err = run_and_commit(line.region, push_next, &line)))
			line.pushed++;
		ASSERT_EQ(err, -ENOMEM);
		EXPECT_GT(line.pushed, before + 50);
		for (; line.popped < line.pushed; line.popped++)
			MUST(line.region, pop_next, &line);
	}
	destroy_all(&line);
}

/* Pushes 1, 2, 3 and so on, whoever runs it. */
static int produce(struct txm_tx *tx, void *arg)
{
	const uint64_t job = get(tx, PRODUCED) + 1;

	put(tx, PRODUCED, job);
	return txm_queue_push(tx, ((struct line *)arg)->queue, &job, sizeof(job));
}

static int consume(struct txm_tx *tx, void *arg)
{
	struct line *line = arg;

	return txm_queue_pop(tx, line->queue, &line->popped, sizeof(line->popped), NULL);
}

static int produce_once(void *line)
{
	return txm_atomically(((struct line *)line)->region, produce, line);
}

static int consume_once(void *arg)
{
	struct line *line = arg;

	return txm_atomically(line->region, consume, line) ?: (int)line->popped;
}

TEST(waits_while_empty_and_while_full)
{
	struct line line = new_line(patient_region(TXM_CONFIG()), 1);
	pid_t pid;

	EXPECT_EQ(txm_run(line.region, TXM_OPTIONS(.deadline_ns = txm_deadline(1)), consume, &line),
		  -ETIMEDOUT);
	pid = spawn(consume_once, &line);
	until_watchers(line.region, 1);
	ASSERT_EQ(produce_once(&line), 0);
	ASSERT_EQ(reap(pid), 1);

	ASSERT_EQ(produce_once(&line), 0);
	EXPECT_EQ(txm_run(line.region, TXM_OPTIONS(.flags = TXM_NONBLOCK), produce, &line),
		  -EAGAIN);
	pid = spawn(produce_once, &line);
	until_watchers(line.region, 1);
	EXPECT_EQ(consume_once(&line), 2);
	ASSERT_EQ(reap(pid), 0);
	EXPECT_EQ(consume_once(&line), 3);
}

TEST(a_producer_and_a_consumer_do_not_conflict)
{
	struct line line = new_line(patient_region(TXM_CONFIG()), 1000);
	uint64_t aborts = 0;
	unsigned int i;

	MUST(line.region, produce, &line);
	for (i = 0; i < 15; i++)
		aborts += overlap(line.region, produce, &line, consume, &line) +
			  overlap(line.region, consume, &line, produce, &line);
	EXPECT_EQ(aborts, 0);
	EXPECT_EQ(line.popped, 30);
}

TEST(two_consumers_do_not_share_an_item)
{
	struct line one = new_line(patient_region(TXM_CONFIG()), 0), two = one;

	MUST(one.region, produce, &one);
	MUST(one.region, produce, &one);
	overlap(one.region, consume, &one, consume, &two);
	EXPECT_EQ(two.popped, 1);
	EXPECT_EQ(one.popped, 2);
}

static int record_job(struct txm_tx *tx, void *arg)
{
	struct line *line = arg;

	return consume(tx, line) ?: DICT(insert, tx, &line->dict, &line->popped, 8, "done", 4);
}

static int run_forever(struct line *line, txm_body_fn *body)
{
	for (;;)
		MUST(line->region, body, line);
	return 1;
}

static int producer(void *line)
{
	return run_forever(line, produce);
}

static int worker(void *line)
{
	return run_forever(line, record_job);
}

/* Jobs 1 to n are in the map, and the rest wait in order. */
static int audit(struct txm_tx *tx, void *arg)
{
	struct line *line = arg;
	uint64_t recorded, waiting, job;

	REQUIRE(!DICT(count, tx, &line->dict, &recorded));
	REQUIRE(!txm_queue_count(tx, line->queue, &waiting));
	REQUIRE(recorded && recorded + waiting == get(tx, PRODUCED));
	for (job = 1; job <= recorded; job++)
		REQUIRE(!DICT(get, tx, &line->dict, &job, 8, NULL, 0, NULL));
	for (; waiting; waiting--)
		REQUIRE(!consume(tx, line) && line->popped == job++);
	return 0;
}

TEST(take_a_job_and_record_it_under_sigkill)
{
	struct line line = new_line(anonymous_region(TXM_CONFIG(.size = 32 * MiB)), 50);
	pid_t pids[4];
	unsigned int i;

	MUST(line.region, dict_open, &line.dict);
	for (i = 0; i < 4; i++)
		pids[i] = spawn(i ? worker : producer, &line);
	for (i = 0; i < scaled(60); i++) {
		until_commits(line.region, stats_of(line.region).commits + 20 + i % 7 * 10);
		slay(pids[i % 4]);
		pids[i % 4] = spawn(i % 4 ? worker : producer, &line);
	}
	for (i = 0; i < 4; i++)
		slay(pids[i]);
	finish_commit(line.region);
	MUST(line.region, audit, &line);
	sound_heap(line.region);
}

TEST_HARNESS_MAIN
