// SPDX-License-Identifier: GPL-2.0
/* Waking one: txm_retry_one() and the queue, with waiters that decline, stop and die. */
// engines: module embedded
#include <signal.h>
#include <string.h>
#include <sys/wait.h>

#include "support/bare.h"
#include "support/shapes.h"

#define TOKENS	0
#define CLOSED	64
#define UNWATCHED	128

#define CONSUMERS	64
#define DECLINED	1

struct shop;

struct consumer {
	struct shop *shop;
	txm_body_fn *body;
	uint64_t bodies, taken;
	bool declines;
	pid_t pid;
};

struct shop {
	struct txm_region *region;
	const struct txm_queue *queue, *other;
	struct consumer consumers[CONSUMERS];
	unsigned int count;
	uint64_t taken;
};

static int take_token(struct txm_tx *tx, void *arg)
{
	const uint64_t *tokens = word_at(txm_region_of(tx), TOKENS);

	if (!txm_at_least64(tx, tokens, 1))
		txm_retry_one(tx, tokens);
	txm_add64(tx, tokens, -1);
	return 0;
}

static int give_token(struct txm_tx *tx, void *arg)
{
	return body_increment(tx, AT(TOKENS));
}

static int pop(struct txm_tx *tx, void *shop)
{
	return txm_queue_pop(tx, ((struct shop *)shop)->queue, NULL, 0, NULL);
}

static int push(struct txm_tx *tx, void *shop)
{
	return txm_queue_push(tx, ((struct shop *)shop)->queue, "job", 3);
}

static int make_queues(struct txm_tx *tx, void *arg)
{
	struct shop *shop = arg;

	return txm_queue_create(tx, 4, &shop->queue) ?: txm_queue_create(tx, 0, &shop->other);
}

static int consume(struct txm_tx *tx, void *arg)
{
	struct consumer *consumer = arg;

	consumer->bodies++;
	if (get(tx, CLOSED))
		return -EPIPE;
	return consumer->body(tx, consumer->shop) ?: consumer->declines;
}

static int consumer_main(void *arg)
{
	struct consumer *consumer = arg;
	int result;

	while (!(result = txm_atomically(consumer->shop->region, consume, consumer))) {
		consumer->taken++;
		__atomic_add_fetch(&consumer->shop->taken, 1, __ATOMIC_RELEASE);
	}
	return result == -EPIPE ? 0 : result;
}

/* Returns once it waits, behind all before it. */
static struct consumer *hire(struct shop *shop, txm_body_fn *body)
{
	struct consumer *consumer = &shop->consumers[shop->count++];
	const unsigned int watchers = stats_of(shop->region).watchers;

	consumer->shop = shop;
	consumer->body = body;
	consumer->pid = spawn(consumer_main, consumer);
	until_watchers(shop->region, watchers + 1);
	return consumer;
}

static void stop(const struct consumer *consumer)
{
	REQUIRE(!kill(consumer->pid, SIGSTOP));
	REQUIRE(waitpid(consumer->pid, NULL, WUNTRACED) == consumer->pid);
}

static uint64_t bodies_of(const struct shop *shop)
{
	uint64_t bodies = 0;
	unsigned int i;

	for (i = 0; i < shop->count; i++)
		bodies += shop->consumers[i].bodies;
	return bodies;
}

static void until_turns(struct txm_region *region, uint64_t count)
{
	const uint64_t end = txm_deadline(SOON_MS);

	while (stats_of(region).turns < count) {
		REQUIRE(now_ns() < end);
		sleep_us(500);
	}
}

static struct shop *open_shop(void)
{
	struct shop *shop = shared_memory(sizeof(*shop));

	shop->region = patient_region(TXM_CONFIG());
	REQUIRE(!txm_atomically(shop->region, make_queues, shop));
	return shop;
}

/* A turn's lease is ten seconds, unless a case sets another. */
FIXTURE(line) { struct shop *shop; struct txm_region *region; };
FIXTURE_VARIANT(line) { txm_body_fn *take, *give; };
FIXTURE_VARIANT_ADD(line, tokens) { take_token, give_token };
FIXTURE_VARIANT_ADD(line, queue) { pop, push };
FIXTURE_TEARDOWN(line) {}

FIXTURE_SETUP(line)
{
	self->shop = open_shop();
	self->region = self->shop->region;
}

#define GIVE()	REQUIRE(!txm_atomically(self->region, variant->give, self->shop))

TEST_F(line, a_job_wakes_the_longest_waiting_alone)
{
	const unsigned int count = scaled(10) < 10 ? 8 : CONSUMERS;
	struct shop *shop = self->shop;
	unsigned int i;

	for (i = 0; i < count; i++)
		hire(shop, variant->take);
	for (i = 0; i < 2 * count; i++) {
		GIVE();
		await_count(&shop->taken, i + 1);
		until_watchers(self->region, count);
		ASSERT_EQ(i / count + 1, shop->consumers[i % count].taken);
	}
	/* One takes the job, and one finds no more. One that came too early counts as an abort. */
	EXPECT_EQ(count + 2 * shop->taken + stats_of(self->region).read_aborts, bodies_of(shop));
	/* An embedded committer gives turns after unlocking, at times for a job that is gone. */
	EXPECT_LE(shop->taken, stats_of(self->region).turns);
	EXPECT_TRUE(is_embedded() || shop->taken == stats_of(self->region).turns);
	EXPECT_EQ(shop->taken, stats_of(self->region).wakeups);
}

TEST_F(line, another_word_wakes_all_at_once)
{
	struct consumer *first = hire(self->shop, variant->take);
	const pid_t second = hire(self->shop, variant->take)->pid;

	stop(first);
	poke(self->region, CLOSED, 1);
	EXPECT_EQ(0, reap(second));
	EXPECT_EQ(0, stats_of(self->region).turns);
}

TEST_F(line, the_turn_passes_from_one_that_declines)
{
	struct consumer *first = hire(self->shop, variant->take);
	struct consumer *second = hire(self->shop, variant->take);

	first->declines = true;
	GIVE();
	await_count(&second->taken, 1);
	EXPECT_EQ(DECLINED, reap(first->pid));
	EXPECT_EQ(0, stats_of(self->region).turn_lapses);
}

TEST_F(line, the_turn_passes_from_one_that_goes_on_living)
{
	struct txm_options *options = TXM_OPTIONS();
	struct consumer *second;

	ASSERT_EQ(0, txm_waiter_open(self->region, &options->waiter));
	ASSERT_EQ(-EAGAIN, txm_run(self->region, options, variant->take, self->shop));
	second = hire(self->shop, variant->take);
	GIVE();
	GIVE();
	ASSERT_TRUE(bare_readable(txm_waiter_fd(options->waiter), SOON_MS));
	EXPECT_EQ(1, second->bodies);
	ASSERT_EQ(0, txm_run(self->region, options, variant->take, self->shop));
	await_count(&second->taken, 1);
	EXPECT_EQ(0, stats_of(self->region).turn_lapses);
}

TEST_F(line, a_read_only_opener_is_woken_but_not_waited_for)
{
	struct txm_region *reader = reopen_region(self->region, O_RDONLY);
	const struct shop view = { .queue = (void *)word_at(reader, (uintptr_t)self->shop->queue -
							    (uintptr_t)txm_root(self->region)) };
	struct txm_options *options = TXM_OPTIONS();
	struct consumer *second;

	ASSERT_EQ(0, txm_waiter_open(reader, &options->waiter));
	ASSERT_EQ(-EAGAIN, txm_run(reader, options, variant->take, (void *)&view));
	second = hire(self->shop, variant->take);
	GIVE();
	await_count(&second->taken, 1);
	EXPECT_EQ(1, stats_of(self->region).turns);
	/* On the embedded engine it looks for itself, and may miss what is taken at once. */
	if (is_embedded()) {
		slay(second->pid);
		GIVE();
	}
	EXPECT_TRUE(bare_readable(txm_waiter_fd(options->waiter), is_embedded() ? SOON_MS : 0));
	EXPECT_EQ(0, stats_of(self->region).turn_lapses);
}

static int take_one_and_linger(void *arg)
{
	struct consumer *consumer = arg;

	REQUIRE(!txm_atomically(consumer->shop->region, consumer->body, consumer->shop));
	return pause();
}

TEST_F(line, the_turn_passes_at_the_commit)
{
	struct consumer first = { self->shop, variant->take }, *second;

	first.pid = spawn(take_one_and_linger, &first);
	until_watchers(self->region, 1);
	second = hire(self->shop, variant->take);
	stop(&first);
	GIVE();
	GIVE();
	until_turns(self->region, 1);
	ASSERT_EQ(0, kill(first.pid, SIGCONT));
	await_count(&second->taken, 1);
	EXPECT_EQ(0, stats_of(self->region).turn_lapses);
}

TEST_F(line, the_turn_passes_from_one_that_is_killed)
{
	struct consumer *first = hire(self->shop, variant->take);
	struct consumer *second = hire(self->shop, variant->take);

	stop(first);
	GIVE();
	until_turns(self->region, 1);
	EXPECT_EQ(1, second->bodies);
	slay(first->pid);
	await_count(&second->taken, 1);
	EXPECT_EQ(0, stats_of(self->region).turn_lapses);
}

TEST_F(line, any_number_of_stopped_waiters_cost_one_lease)
{
	struct consumer *live;
	int i;

	ASSERT_EQ(0, txm_tune(self->region, TXM_CONFIG(.lease_us = 20000)));
	for (i = 0; i < 5; i++)
		stop(hire(self->shop, variant->take));
	live = hire(self->shop, variant->take);
	GIVE();
	await_count(&live->taken, 1);
	EXPECT_EQ(1, stats_of(self->region).turn_lapses);

	/* They find nothing, and wait again. */
	for (i = 0; i < 5; i++)
		ASSERT_EQ(0, kill(self->shop->consumers[i].pid, SIGCONT));
	until_watchers(self->region, 6);
	GIVE();
	await_count(&self->shop->taken, 2);
}

TEST_F(line, one_that_times_out_leaves_the_line)
{
	struct consumer *second;

	EXPECT_EQ(-ETIMEDOUT, txm_run(self->region, TXM_OPTIONS(.deadline_ns = txm_deadline(30)),
				      variant->take, self->shop));
	second = hire(self->shop, variant->take);
	GIVE();
	await_count(&second->taken, 1);
	EXPECT_EQ(0, stats_of(self->region).turn_lapses);
}

static int is_drained(struct txm_tx *tx, void *arg)
{
	uint64_t count;

	REQUIRE(!txm_queue_count(tx, ((struct shop *)arg)->queue, &count));
	if (count || get(tx, TOKENS))
		txm_retry(tx);
	return 0;
}

/* One that is stopped with the embedded engine's lock would hold up all who write. */
static void stop_outside_commit(struct txm_region *region, const struct consumer *consumer)
{
	stop(consumer);
	while (is_embedded() && txm_run(region, TXM_OPTIONS(.deadline_ns = txm_deadline(100)),
					body_increment, AT(UNWATCHED)) == -ETIMEDOUT) {
		REQUIRE(!kill(consumer->pid, SIGCONT));
		sleep_us(100);
		stop(consumer);
	}
}

/* Consumers are killed and stopped at random instants. Whoever is left must drain each burst. */
TEST_F(line, no_item_is_left_lying)
{
	const unsigned int count = 6;
	struct shop *shop = self->shop;
	uint64_t random = 1, round, i;

	ASSERT_EQ(0, txm_tune(self->region, TXM_CONFIG(.lease_us = 5000)));
	for (i = 0; i < count; i++)
		hire(shop, variant->take);
	for (round = 0; round < scaled(120); round++) {
		struct consumer *victim = &shop->consumers[next_random(&random) % count];
		const int signal = next_random(&random) % 2 ? SIGKILL : SIGSTOP;

		for (i = next_random(&random) % 4; i < 4; i++)
			GIVE();
		if (signal == SIGSTOP)
			stop_outside_commit(self->region, victim);
		else
			ASSERT_EQ(0, kill(victim->pid, signal));
		ASSERT_EQ(0, txm_run(self->region,
				     TXM_OPTIONS(.deadline_ns = txm_deadline(SOON_MS)),
				     is_drained, shop));
		if (signal == SIGSTOP && round % 2) {
			ASSERT_EQ(0, kill(victim->pid, SIGCONT));
			continue;
		}
		slay(victim->pid);
		victim->pid = spawn(consumer_main, victim);
	}
}

#define BALLAST	300000

/* A commit that keeps the unit of the second page busy, and so keeps later ones from retiring. */
static int delay_retirement(void *region)
{
	static struct txmem_word reads[BALLAST];
	const struct txmem_word write = { PAGE, 0 };
	const unsigned int count = scaled(BALLAST);
	unsigned int i;

	pin_to_cpu(1);
	for (i = 0; i < count; i++)
		reads[i].offset = PAGE;
	return -raw_commit(txm_fd(region), reads, count, &write, 1, NULL);
}

MODULE_ONLY(global, one_that_is_woken_before_the_commit_retires_keeps_its_turn);
TEST(one_that_is_woken_before_the_commit_retires_keeps_its_turn)
{
	struct shop *shop = shared_memory(sizeof(*shop));
	unsigned int i;

	/* On the CPU of the long commit, a consumer would run only after it. */
	pin_to_cpu(0);
	shop->region = patient_region(TXM_CONFIG(.size = 2 * PAGE, .units = 2));
	for (i = 0; i < 3; i++)
		hire(shop, take_token);
	for (i = 0; i < 6; i++) {
		const struct consumer *first = &shop->consumers[i % 3];
		const uint64_t others = bodies_of(shop) - first->bodies;
		const uint64_t issued = stats_of(shop->region).issued;
		const pid_t pid = spawn(delay_retirement, shop->region);

		while (stats_of(shop->region).issued == issued)
			sleep_us(200);
		poke(shop->region, TOKENS, 1);
		await_count(&shop->taken, i + 1);
		until_watchers(shop->region, 3);
		ASSERT_EQ(0, reap(pid));
		ASSERT_EQ(i / 3 + 1, first->taken);
		/* The order would also be the same if each of the three had lost its place. */
		ASSERT_EQ(others, bodies_of(shop) - first->bodies);
	}
}

static int pop_other(struct txm_tx *tx, void *shop)
{
	return txm_queue_pop(tx, ((struct shop *)shop)->other, NULL, 0, NULL);
}

static int push_other(struct txm_tx *tx, void *shop)
{
	return txm_queue_push(tx, ((struct shop *)shop)->other, "job", 3);
}

static int pop_either(struct txm_tx *tx, void *shop)
{
	return txm_or_else(tx, pop, shop, pop_other, shop);
}

TEST(one_that_has_a_turn_holds_up_no_other_line)
{
	struct shop *shop = open_shop();
	struct consumer *both = hire(shop, pop_either), *one = hire(shop, pop_other);

	stop(both);
	ASSERT_EQ(0, txm_atomically(shop->region, push, shop));
	until_turns(shop->region, 1);
	ASSERT_EQ(0, txm_atomically(shop->region, push_other, shop));
	await_count(&one->taken, 1);
	ASSERT_EQ(0, kill(both->pid, SIGCONT));
	await_count(&both->taken, 1);
	EXPECT_EQ(0, stats_of(shop->region).turn_lapses);
}

static int pop_two(struct txm_tx *tx, void *shop)
{
	return pop(tx, shop) ?: pop(tx, shop);
}

TEST(one_that_needs_more_lets_the_next_have_the_item)
{
	struct shop *shop = open_shop();
	struct consumer *greedy = hire(shop, pop_two), *modest = hire(shop, pop);

	ASSERT_EQ(0, txm_atomically(shop->region, push, shop));
	await_count(&modest->taken, 1);
	slay(modest->pid);
	ASSERT_EQ(0, txm_atomically(shop->region, push, shop));
	ASSERT_EQ(0, txm_atomically(shop->region, push, shop));
	await_count(&greedy->taken, 1);
	/* It slept while one item was not enough. */
	EXPECT_LT(greedy->bodies, 10);
	EXPECT_EQ(0, stats_of(shop->region).turn_lapses);
}

TEST(producers_are_woken_in_turn_too)
{
	struct shop *shop = open_shop();
	unsigned int i;

	for (i = 0; i < 4; i++)
		ASSERT_EQ(0, txm_atomically(shop->region, push, shop));
	for (i = 0; i < 5; i++)
		hire(shop, push);
	for (i = 0; i < 10; i++) {
		ASSERT_EQ(0, txm_atomically(shop->region, pop, shop));
		await_count(&shop->taken, i + 1);
		until_watchers(shop->region, 5);
		ASSERT_EQ(i / 5 + 1, shop->consumers[i % 5].taken);
	}
	EXPECT_EQ(5 + 2 * 10 + stats_of(shop->region).read_aborts, bodies_of(shop));
}

static int take_plainly(struct txm_tx *tx, void *arg)
{
	const uint8_t *lock = txm_root(txm_region_of(tx));

	if (!txm_load8(tx, lock + 1))
		txm_retry_one(tx, lock + 1);
	txm_store8(tx, lock + 1, 0);
	return 0;
}

TEST(waiters_on_a_byte_are_in_one_line_whatever_its_neighbours)
{
	struct shop *shop = open_shop();
	struct consumer *first = hire(shop, take_plainly), *second;
	uint8_t bytes[8] = { 7, 0 };
	uint64_t word;

	memcpy(&word, bytes, sizeof(word));
	poke(shop->region, TOKENS, word);
	second = hire(shop, take_plainly);
	bytes[1] = 1;
	memcpy(&word, bytes, sizeof(word));
	poke(shop->region, TOKENS, word);
	await_count(&first->taken, 1);
	until_watchers(shop->region, 2);
	EXPECT_EQ(1, second->bodies);
}

TEST_HARNESS_MAIN
