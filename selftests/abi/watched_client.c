// SPDX-License-Identifier: GPL-2.0
/*
 * Usage: txmem-watched-client [spoiled]
 *
 * A correct program, for Valgrind and ThreadSanitizer to watch. A thread passes pointers to
 * another, through every kind of commit. If spoiled, it has one fault for each of them.
 */
#undef NDEBUG
#include <assert.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include <txmem.h>

#include "frames.h"

#define MESSAGES	24

static struct txm_region *region;
static const struct txm_queue *queue;
static bool spoiled;
static volatile int unguarded;

static int open_queue(struct txm_tx *tx, void *unused)
{
	(void)unused;
	return txm_queue_open(tx, "messages", O_CREAT, 0, &queue);
}

static int push(struct txm_tx *tx, void *message)
{
	return txm_queue_push(tx, queue, &message, sizeof(message));
}

static int pop(struct txm_tx *tx, void *expected)
{
	int *message;
	const int err = txm_queue_pop(tx, queue, &message, sizeof(message), NULL);

	assert(!err && *message == *(int *)expected);
	txm_on_commit(tx, free, message);
	return 0;
}

static int count(struct txm_tx *tx, void *unused)
{
	(void)unused;
	txm_add64(tx, txm_root(region), 1);
	return 0;
}

static int give_up(struct txm_tx *tx, void *unused)
{
	(void)unused;
	txm_cancel(tx, 1);
}

/* It reads nothing, so it runs once. Only the engine orders the two threads' commits. */
static int write_long(struct txm_tx *tx, void *arrived)
{
	static const char value[2048];

	txm_write(tx, txm_root(region), value, sizeof(value));
	pthread_barrier_wait(arrived);
	return 0;
}

static void *write_beside(void *arrived)
{
	assert(!txm_atomically(region, write_long, arrived));
	return NULL;
}

static void write_in_two_threads(void)
{
	pthread_barrier_t arrived;
	pthread_t other;

	assert(!pthread_barrier_init(&arrived, NULL, 2));
	assert(!pthread_create(&other, NULL, write_beside, &arrived));
	write_beside(&arrived);
	assert(!pthread_join(other, NULL));
}

static void send_by(int way, struct txm_ring *ring, int *message)
{
	struct txm_job job = { .body = push, .arg = message }, *done;
	uint64_t id;

	if (way == 0) {
		assert(!txm_atomically(region, push, message));
	} else if (way == 1) {
		assert(!txm_run(region, TXM_OPTIONS(.commit_id = &id), push, message) && id);
	} else if (way == 2) {
		assert(!txm_batch(region, &job, 1) && !job.result && job.commit_id);
	} else {
		assert(!txm_ring_submit(ring, &job) && txm_ring_reap(ring, &done, 1, 1) == 1);
		assert(!job.result && job.commit_id);
	}
}

static void *send_all(void *unused)
{
	struct txm_ring *ring;
	int i;

	assert(!txm_ring_open(region, NULL, &ring));
	for (i = 0; i < MESSAGES; i++) {
		int *message = malloc(sizeof(*message));

		*message = i;
		send_by(i % 4, ring, message);
		/* The next must not vouch for this one. */
		usleep(10000);
	}
	txm_ring_close(ring);
	if (spoiled)
		unguarded = *(volatile int *)malloc(sizeof(int)) ? getpid() : 0;
	return unused;
}

int main(int argc, char **argv)
{
	struct txm_job job = { .body = count };
	struct txm_config config = *TXM_CONFIG();
	struct txm_heap_report report;
	struct txm_heap_space space;
	struct txm_waiter *waiter;
	pthread_t sender;
	size_t frames;
	int i = 0;

	spoiled = argc > 1 && argv[1];
	assert(!txm_open(NULL, O_RDWR, TXM_CONFIG(.size = 8192, .max_size = TXMEM_MAX_SIZE,
						  .growth = TXM_GROWTH_AUTO), &region));
	assert(!txm_atomically(region, open_queue, NULL) && !txm_waiter_open(region, &waiter));
	assert(txm_run(region, TXM_OPTIONS(.waiter = waiter), pop, &i) == -EAGAIN);
	txm_waiter_close(waiter);

	assert(!pthread_create(&sender, NULL, send_all, NULL));
	for (i = 0; i < MESSAGES; i++)
		assert(!txm_atomically(region, pop, &i) && !txm_batch(region, &job, 1));
	if (spoiled)
		unguarded = 1;
	assert(!pthread_join(sender, NULL));

	frames = frames_seen();
	assert(txm_atomically(region, give_up, NULL) == 1 && frames_seen() == frames);
	assert(!txm_tune(region, TXM_CONFIG(.visible_after = TXM_VISIBLE_AT_ONCE)));
	assert(!txm_atomically(region, count, NULL));
	assert(!txm_get_config(region, &config) && config.size > 8192);
	assert(!txm_heap_usage(region, &space) && !txm_heap_check(region, &report));
	assert(space.free == report.free);
	txm_close(region);

	assert(!txm_open(NULL, O_RDWR, TXM_CONFIG(.root_size = 4096), &region));
	write_in_two_threads();
	txm_close(region);
	return 0;
}
