// SPDX-License-Identifier: MIT
/* txmem as a peer: accounts in the root, and the library's own containers. */
#include <endian.h>
#include <errno.h>
#include <stdlib.h>

#include <txmem.h>

#include "peer.h"

#define BATCH_JOBS	32
#define RING_JOBS	512
#define BYTES_PER_KEY	128

/* The arguments and the result of any operation. */
struct op {
	const struct store *store;
	uint64_t a, b, c;
	uint64_t result;
};

struct transfer {
	const uint64_t *from, *to;
	uint64_t amount;
};

struct store {
	struct txm_region *region;
	const uint64_t *accounts;
	const struct txm_map *map;
	const struct txm_tree *tree;
	const struct txm_queue *queue;
	txm_body_fn *get_bytes, *put_bytes;	/* for the map that has the strings */
	enum path path;
	bool lends;
	int (*transact)(struct txm_region *region, txm_body_fn *body, void *arg);

	/* Transfers that are put off: the first @pending, or in a ring those before @next. */
	struct txm_ring *ring;
	unsigned int pending, next;
	struct txm_job jobs[RING_JOBS];
	struct transfer transfers[RING_JOBS];
};

static void check(int err)
{
	if (err)
		die("%s", txm_strerror(err));
}

/* No body here acts on a load, so none needs txm_status(). */
static __attribute__((__noinline__)) int explicitly(struct txm_region *region, txm_body_fn *body,
						    void *arg)
{
	struct txm_tx *tx;
	int err = txm_begin(region, NULL, &tx);

	if (err)
		return err;
	do {
		err = txm_finish(tx, body(tx, arg));
	} while (err == -ERESTART);
	return err;
}

static inline uint64_t run(const struct store *s, txm_body_fn *body, uint64_t a, uint64_t b,
			   uint64_t c)
{
	struct op op = { s, a, b, c, 0 };

	check(s->transact(s->region, body, &op));
	return op.result;
}

static txm_body_fn get_bytes_body, put_bytes_body, get_ordered_body, put_ordered_body;

static int create_containers(struct txm_tx *tx, void *arg)
{
	struct store *s = arg;

	return txm_map_create(tx, &s->map) ?: txm_tree_create(tx, &s->tree) ?:
	       txm_queue_create(tx, 0, &s->queue);
}

static void *txmem_open(const struct peer *peer, const struct shape *shape)
{
	const uint64_t root_size = shape->accounts * sizeof(uint64_t);
	const uint64_t heap_size = (uint64_t)(shape->keys + shape->ordered_keys) * BYTES_PER_KEY +
				   shape->bytes + shape->bytes / 4;
	struct store *s = private_memory(sizeof(*s));

	check(txm_open(NULL, O_RDWR,
		       TXM_CONFIG(.size = root_size + heap_size + (4 << 20), .root_size = root_size,
				  .units = shape->two_units ? 2 : 0, .policy = peer->policy,
				  .dispatch = peer->dispatch),
		       &s->region));
	check(txm_atomically(s->region, create_containers, s));
	s->accounts = txm_root(s->region);
	s->get_bytes = shape->ordered_keys ? get_ordered_body : get_bytes_body;
	s->put_bytes = shape->ordered_keys ? put_ordered_body : put_bytes_body;
	s->path = peer->path;
	s->lends = peer->lends && !shape->ordered_keys;
	s->transact = peer->explicitly ? explicitly : txm_atomically;
	return s;
}

static void txmem_close(void *store)
{
	txm_close(((struct store *)store)->region);
	free(store);
}

static int transfer_body(struct txm_tx *tx, void *arg)
{
	const struct transfer *t = arg;

	txm_store(tx, t->from, txm_load(tx, t->from) - t->amount);
	txm_store(tx, t->to, txm_load(tx, t->to) + t->amount);
	return 0;
}

static void *txmem_attach(void *store, unsigned int proc)
{
	struct store *s = private_memory(sizeof(*s));

	(void)proc;
	*s = *(struct store *)store;
	for (unsigned int i = 0; i < RING_JOBS; i++)
		s->jobs[i] = (struct txm_job){ .body = transfer_body, .arg = &s->transfers[i] };
	if (s->path == PATH_RING)
		check(txm_ring_open(s->region, NULL, &s->ring));
	return s;
}

static void txmem_detach(void *store)
{
	txm_ring_close(((struct store *)store)->ring);
	free(store);
}

static uint64_t txmem_aborts(void *store)
{
	const struct txmem_stats stats = counters_of(((struct store *)store)->region);

	return stats.aborts + stats.read_aborts;
}

static void reap(struct store *s, unsigned int min)
{
	struct txm_job *done[RING_JOBS];
	int count = txm_ring_reap(s->ring, done, min, RING_JOBS);

	check(count < 0 ? count : 0);
	for (int i = 0; i < count; i++)
		check(done[i]->result);
	s->pending -= count;
}

static void txmem_settle(void *store)
{
	struct store *s = store;

	if (s->ring) {
		reap(s, s->pending);
	} else if (s->pending) {
		check(txm_batch(s->region, s->jobs, s->pending));
		for (; s->pending; s->pending--)
			check(s->jobs[s->pending - 1].result);
	}
}

static __attribute__((__noinline__)) void put_off(struct store *s, const struct transfer *t)
{
	if (s->path == PATH_BATCH) {
		s->transfers[s->pending] = *t;
		if (++s->pending == BATCH_JOBS)
			txmem_settle(s);
		return;
	}
	if (s->pending == RING_JOBS)
		reap(s, RING_JOBS / 2);
	s->transfers[s->next] = *t;
	check(txm_ring_submit(s->ring, &s->jobs[s->next]));
	s->next = (s->next + 1) % RING_JOBS;
	s->pending++;
}

static void txmem_transfer(void *store, uint32_t from, uint32_t to, uint64_t amount)
{
	struct store *s = store;
	struct transfer t = { &s->accounts[from], &s->accounts[to], amount };

	if (s->path == PATH_PLAIN)
		check(s->transact(s->region, transfer_body, &t));
	else
		put_off(s, &t);
}

static int read_two_body(struct txm_tx *tx, void *arg)
{
	struct op *op = arg;
	const uint64_t *accounts = op->store->accounts;

	op->result = txm_load(tx, &accounts[op->a]) + txm_load(tx, &accounts[op->b]);
	return 0;
}

static uint64_t txmem_read_two(void *store, uint32_t a, uint32_t b)
{
	return run(store, read_two_body, a, b, 0);
}

static int sum_body(struct txm_tx *tx, void *arg)
{
	struct op *op = arg;
	uint64_t sum = 0;

	for (uint32_t i = (uint32_t)op->a; i < op->a + op->b; i++)
		sum += txm_load(tx, &op->store->accounts[i]) * (op->c ? account_weight(i) : 1);
	op->result = sum;
	return 0;
}

static uint64_t txmem_sum(void *store, uint32_t first, uint32_t count, bool weighted)
{
	return run(store, sum_body, first, count, weighted);
}

static int get_body(struct txm_tx *tx, void *arg)
{
	struct op *op = arg;
	int err;

	op->result = 0;
	err = txm_map_get(tx, op->store->map, &op->a, sizeof(op->a), &op->result,
			  sizeof(op->result), NULL);
	return err == -ENOENT ? 0 : err;
}

static uint64_t txmem_get(void *store, uint64_t key)
{
	return run(store, get_body, key, 0, 0);
}

/* Stores b, on top of the old value if c is set. */
static int put_body(struct txm_tx *tx, void *arg)
{
	struct op *op = arg;
	int err = op->c ? get_body(tx, op) : 0;
	const uint64_t value = op->result + op->b;

	return err ?: txm_map_put(tx, op->store->map, &op->a, sizeof(op->a), &value, sizeof(value));
}

static void txmem_put(void *store, uint64_t key, uint64_t value)
{
	run(store, put_body, key, value, false);
}

static void txmem_add(void *store, uint64_t key, uint64_t amount)
{
	run(store, put_body, key, amount, true);
}

struct strings {
	const struct store *store;
	const struct key *keys;
	size_t count;
	void *value;
	size_t size, len;
};

static int get_bytes_body(struct txm_tx *tx, void *arg)
{
	struct strings *s = arg;

	s->len = 0;
	return txm_map_get(tx, s->store->map, s->keys, sizeof(*s->keys), s->value, s->size,
			   &s->len);
}

static int get_ordered_body(struct txm_tx *tx, void *arg)
{
	struct strings *s = arg;

	s->len = 0;
	return txm_tree_get(tx, s->store->tree, s->keys, sizeof(*s->keys), s->value, s->size,
			    &s->len);
}

static size_t txmem_get_bytes(void *store, const struct key *key, void *buf, size_t size)
{
	const struct store *s = store;
	struct strings strings = { s, key, 1, buf, size, 0 };
	const int err = s->transact(s->region, s->get_bytes, &strings);

	check(err == -ENOENT ? 0 : err);
	return strings.len;
}

static int put_bytes_body(struct txm_tx *tx, void *arg)
{
	const struct strings *s = arg;
	int err = 0;

	for (size_t i = 0; !err && i < s->count; i++)
		err = txm_map_put(tx, s->store->map, &s->keys[i], sizeof(*s->keys), s->value,
				  s->len);
	return err;
}

static int put_ordered_body(struct txm_tx *tx, void *arg)
{
	const struct strings *s = arg;
	int err = 0;

	for (size_t i = 0; !err && i < s->count; i++)
		err = txm_tree_put(tx, s->store->tree, &s->keys[i], sizeof(*s->keys), s->value,
				   s->len);
	return err;
}

static void txmem_put_bytes(void *store, const struct key *keys, size_t count, const void *value,
			    size_t len)
{
	const struct store *s = store;
	struct strings strings = { s, keys, count, (void *)value, 0, len };

	if (s->lends && count == 1)
		check(txm_map_put_now(s->region, s->map, keys, sizeof(*keys), value, len));
	else
		check(s->transact(s->region, s->put_bytes, &strings));
}

static int ordered_put_body(struct txm_tx *tx, void *arg)
{
	const struct op *op = arg;

	return txm_tree_put(tx, op->store->tree, &op->a, sizeof(op->a), &op->b, sizeof(op->b));
}

static void txmem_ordered_put(void *store, uint64_t key, uint64_t value)
{
	run(store, ordered_put_body, htobe64(key), value, 0);
}

static int add_entry(struct txm_tx *tx, const struct txm_entry *entry, void *arg)
{
	((struct op *)arg)->result += txm_load64(tx, entry->value);
	return 0;
}

static int ordered_sum_body(struct txm_tx *tx, void *arg)
{
	struct op *op = arg;
	const struct txm_range range = {
		.from = &op->a, .from_len = sizeof(op->a), .limit = op->b,
	};

	op->result = 0;
	return txm_tree_scan(tx, op->store->tree, &range, add_entry, op);
}

static uint64_t txmem_ordered_sum(void *store, uint64_t key, uint32_t count)
{
	return run(store, ordered_sum_body, htobe64(key), count, 0);
}

static int push_body(struct txm_tx *tx, void *arg)
{
	const struct op *op = arg;

	return txm_queue_push(tx, op->store->queue, &op->a, sizeof(op->a));
}

static void txmem_push(void *store, uint64_t value)
{
	run(store, push_body, value, 0, 0);
}

static int pop_body(struct txm_tx *tx, void *arg)
{
	struct op *op = arg;

	return txm_queue_pop(tx, op->store->queue, &op->result, sizeof(op->result), NULL);
}

static uint64_t txmem_pop(void *store)
{
	return run(store, pop_body, 0, 0, 0);
}

const struct peer_ops txmem_ops = {
	.open = txmem_open,
	.close = txmem_close,
	.attach = txmem_attach,
	.detach = txmem_detach,
	.aborts = txmem_aborts,
	.settle = txmem_settle,
	.transfer = txmem_transfer,
	.read_two = txmem_read_two,
	.sum = txmem_sum,
	.get = txmem_get,
	.put = txmem_put,
	.add = txmem_add,
	.get_bytes = txmem_get_bytes,
	.put_bytes = txmem_put_bytes,
	.ordered_put = txmem_ordered_put,
	.ordered_sum = txmem_ordered_sum,
	.push = txmem_push,
	.pop = txmem_pop,
};
