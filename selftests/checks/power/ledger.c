// SPDX-License-Identifier: GPL-2.0
/*
 * A step moves money between accounts that all share, and puts or deletes one of its writer's
 * values in a map. It enters itself in a tree, from which most are taken again, so the region
 * grows slowly. Some steps also go through a queue that all share.
 */
#include <string.h>

#include "ledger.h"

#define ACCOUNTS	64
#define SLOTS		8	/* a writer's keys in the map */
#define MAX_WORDS	4096	/* of a value */
#define WINDOW		16	/* the tree has a writer's last steps... */
#define KEPT_EVERY	16	/* ...and these for good */
#define QUEUED_EVERY	4
#define QUEUE_LENGTH	32
#define BULK_WORDS	32000

struct root {
	struct {
		uint64_t steps;
		uint64_t dequeued;	/* the last of them that has left the queue */
	} writers[WRITERS];
	uint64_t accounts[ACCOUNTS];
	uint64_t bulk[BULK_WORDS];
};

_Static_assert(sizeof(struct root) <= ROOT_SIZE, "the root has room");

struct step {
	uint64_t writer, number;
};

struct books {
	struct txm_tx *tx;
	const struct root *root;
	const struct txm_map *map;
	const struct txm_tree *tree;
	const struct txm_queue *queue;
};

struct audit {
	struct counts *counts;
	const char *fault;
};

static int open_books(struct books *b, struct txm_tx *tx, int oflag)
{
	b->tx = tx;
	b->root = txm_root(txm_region_of(tx));
	return txm_map_open(tx, "values", oflag, &b->map) ?:
	       txm_tree_open(tx, "steps", oflag, &b->tree) ?:
	       txm_queue_open(tx, "recent", oflag, 0, &b->queue);
}

static int create(struct txm_tx *tx, void *books)
{
	return open_books(books, tx, O_CREAT | O_EXCL);
}

int ledger_create(struct txm_region *region, void *unused)
{
	(void)unused;
	return txm_atomically(region, create, &(struct books){});
}

static uint64_t digest(struct step step)
{
	uint64_t bits = step.number * WRITERS + step.writer;

	for (int i = 0; i < 3; i++)
		bits = (bits ^ bits >> 31) * 0x9fb21c651e98df25ULL;
	return bits >> 8;
}

/* Returns its length, which is zero for a step that deletes. */
static size_t value_of(struct step step, uint64_t words[MAX_WORDS])
{
	const uint64_t bits = digest(step), kind = bits % 16;
	const size_t count = !kind ? 0 : 1 + bits / 16 % (kind < 4 ? MAX_WORDS : MAX_WORDS / 16);

	for (size_t i = 0; i < count; i++)
		words[i] = bits * (i + 1);
	return count * sizeof(*words);
}

static const uint64_t *bulk_of(uint64_t number)
{
	static uint64_t words[BULK_WORDS];

	for (size_t i = 0; i < BULK_WORDS; i++)
		words[i] = number * (i + 1);
	return words;
}

static struct step slot_of(struct step step)
{
	return (struct step){ step.writer, step.number % SLOTS };
}

struct transfer {
	unsigned int from, to;
	uint64_t amount;
};

static struct transfer transfer_of(struct step step)
{
	const uint64_t bits = digest(step);

	return (struct transfer){ (bits >> 20) % ACCOUNTS, (bits >> 30) % ACCOUNTS, bits };
}

static void add(const struct books *b, const uint64_t *word, uint64_t amount)
{
	txm_store64(b->tx, word, txm_load64(b->tx, word) + amount);
}

static int change_value(const struct books *b, struct step step)
{
	const struct step key = slot_of(step);
	uint64_t words[MAX_WORDS];
	const size_t length = value_of(step, words);
	const int err = length ? txm_map_put(b->tx, b->map, &key, sizeof(key), words, length) :
				 txm_map_delete(b->tx, b->map, &key, sizeof(key));

	return err == -ENOENT ? 0 : err;
}

static int enter_in_tree(const struct books *b, struct step step)
{
	const struct step old = { step.writer, step.number - WINDOW };
	const uint64_t bits = digest(step);
	const int err = txm_tree_insert(b->tx, b->tree, &step, sizeof(step), &bits, sizeof(bits));

	if (err || step.number <= WINDOW || old.number % KEPT_EVERY == 0)
		return err;
	return txm_tree_delete(b->tx, b->tree, &old, sizeof(old));
}

static int enqueue(const struct books *b, struct step step)
{
	uint64_t length;
	int err = txm_queue_push(b->tx, b->queue, &step, sizeof(step)) ?:
		  txm_queue_count(b->tx, b->queue, &length);

	if (err || length <= QUEUE_LENGTH)
		return err;
	err = txm_queue_pop(b->tx, b->queue, &step, sizeof(step), NULL);
	if (!err)
		txm_store64(b->tx, &b->root->writers[step.writer].dequeued, step.number);
	return err;
}

static int take_step(struct txm_tx *tx, void *arg)
{
	struct step *step = arg;
	struct transfer transfer;
	struct books b;
	const int err = open_books(&b, tx, 0);

	if (err)
		return err;
	step->number = txm_load64(tx, &b.root->writers[step->writer].steps) + 1;
	txm_store64(tx, &b.root->writers[step->writer].steps, step->number);
	transfer = transfer_of(*step);
	add(&b, &b.root->accounts[transfer.from], -transfer.amount);
	add(&b, &b.root->accounts[transfer.to], transfer.amount);
	if (step->writer == BULKY_WRITER)
		txm_write(tx, b.root->bulk, bulk_of(step->number), sizeof(b.root->bulk));
	return change_value(&b, *step) ?: enter_in_tree(&b, *step) ?:
	       step->number % QUEUED_EVERY ? 0 : enqueue(&b, *step);
}

int ledger_step(struct txm_region *region, unsigned int writer, uint64_t *number)
{
	struct step step = { .writer = writer };
	const int err = txm_atomically(region, take_step, &step);

	*number = step.number;
	return err;
}

static bool accounts_agree(const struct books *b, const struct counts *counts)
{
	uint64_t due[ACCOUNTS] = {}, found[ACCOUNTS];

	for (struct step step = {}; step.writer < WRITERS; step.writer++) {
		for (step.number = counts->of[step.writer]; step.number; step.number--) {
			const struct transfer transfer = transfer_of(step);

			due[transfer.from] -= transfer.amount;
			due[transfer.to] += transfer.amount;
		}
	}
	txm_read(b->tx, b->root->accounts, found, sizeof(found));
	return !memcmp(found, due, sizeof(due));
}

static bool bulk_agrees(const struct books *b, const struct counts *counts)
{
	static uint64_t found[BULK_WORDS];

	txm_read(b->tx, b->root->bulk, found, sizeof(found));
	return !memcmp(found, bulk_of(counts->of[BULKY_WRITER]), sizeof(found));
}

static bool map_agrees(const struct books *b, const struct counts *counts)
{
	uint64_t due[MAX_WORDS], found[MAX_WORDS], entries = 0, count;

	for (uint64_t writer = 0; writer < WRITERS; writer++) {
		for (uint64_t age = 0; age < SLOTS && age < counts->of[writer]; age++) {
			const struct step step = { writer, counts->of[writer] - age };
			const struct step key = slot_of(step);
			const size_t length = value_of(step, due);
			size_t got = 0;
			const int err = txm_map_get(b->tx, b->map, &key, sizeof(key), found,
						    sizeof(found), &got);

			if (err != (length ? 0 : -ENOENT) || got != length ||
			    memcmp(found, due, got))
				return false;
			entries += !err;
		}
	}
	return !txm_map_count(b->tx, b->map, &count) && count == entries;
}

static bool tree_agrees(const struct books *b, const struct counts *counts)
{
	uint64_t entries = 0, count, bits;

	for (struct step step = {}; step.writer < WRITERS; step.writer++) {
		const uint64_t last = counts->of[step.writer];

		for (step.number = last; step.number; step.number--) {
			if (step.number % KEPT_EVERY && step.number + WINDOW <= last)
				continue;
			if (txm_tree_get(b->tx, b->tree, &step, sizeof(step), &bits, sizeof(bits),
					 NULL) || bits != digest(step))
				return false;
			entries++;
		}
	}
	return !txm_tree_count(b->tx, b->tree, &count) && count == entries;
}

/* This empties it, so the transaction must not commit. */
static bool queue_agrees(const struct books *b, const struct counts *counts)
{
	struct counts last;
	struct step step;

	for (int i = 0; i < WRITERS; i++)
		last.of[i] = txm_load64(b->tx, &b->root->writers[i].dequeued);
	while (!txm_queue_try_pop(b->tx, b->queue, &step, sizeof(step), NULL)) {
		if (step.writer >= WRITERS || step.number != last.of[step.writer] + QUEUED_EVERY)
			return false;
		last.of[step.writer] = step.number;
	}
	for (int i = 0; i < WRITERS; i++)
		if (last.of[i] != counts->of[i] - counts->of[i] % QUEUED_EVERY)
			return false;
	return true;
}

static int audit_books(struct txm_tx *tx, void *arg)
{
	struct audit *audit = arg;
	struct counts *counts = audit->counts;
	struct books b;
	const int err = open_books(&b, tx, 0);

	if (err)
		return err;
	for (int i = 0; i < WRITERS; i++)
		counts->of[i] = txm_load64(tx, &b.root->writers[i].steps);
	audit->fault = !accounts_agree(&b, counts) ? "the accounts are wrong" :
		       !bulk_agrees(&b, counts) ? "the bulk is wrong" :
		       !map_agrees(&b, counts) ? "the map is wrong" :
		       !tree_agrees(&b, counts) ? "the tree is wrong" :
		       !queue_agrees(&b, counts) ? "the queue is wrong" : NULL;
	return -ECANCELED;
}

const char *ledger_audit(struct txm_region *region, struct counts *counts)
{
	static struct txm_heap_report heap;
	struct audit audit = { .counts = counts };
	int err = txm_heap_check(region, &heap);

	if (*heap.damage)
		return heap.damage;
	err = err ?: txm_atomically(region, audit_books, &audit);
	return err == -ECANCELED ? audit.fault : txm_strerror(err);
}
