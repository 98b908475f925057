// SPDX-License-Identifier: MIT
/*
 * The LMDB peer, at its fastest: on tmpfs, with NOSYNC and WRITEMAP, integer
 * keys where they are numbers, and one read transaction a process that is renewed
 * for each use. A workload uses one structure, so each is the environment's main
 * database. With a file on a disk it has neither flag, so that its commits last.
 */
#include <lmdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "peer.h"

#define MAP_SIZE	(1ULL << 30)

struct store {
	char path[64];
	unsigned int flags;	/* of the database */
	unsigned int env_flags;
	MDB_env *env;
	MDB_dbi db;
	MDB_txn *reader;
	MDB_cursor *cursor;
};

static void check(int err)
{
	if (err)
		die("LMDB: %s", mdb_strerror(err));
}

static MDB_txn *begin_write(const struct store *s)
{
	MDB_txn *txn;

	check(mdb_txn_begin(s->env, NULL, 0, &txn));
	return txn;
}

static MDB_val bytes_of(uint64_t *number)
{
	return (MDB_val){ sizeof(*number), number };
}

static uint64_t number_of(const MDB_val *bytes)
{
	uint64_t number;

	memcpy(&number, bytes->mv_data, sizeof(number));
	return number;
}

static uint64_t get(const struct store *s, MDB_txn *txn, uint64_t key)
{
	MDB_val k = bytes_of(&key), v;
	int err = mdb_get(txn, s->db, &k, &v);

	if (err == MDB_NOTFOUND)
		return 0;
	check(err);
	return number_of(&v);
}

static void put(const struct store *s, MDB_txn *txn, uint64_t key, uint64_t value, unsigned int how)
{
	MDB_val k = bytes_of(&key), v = bytes_of(&value);

	check(mdb_put(txn, s->db, &k, &v, how));
}

static void open_environment(struct store *s)
{
	MDB_txn *txn;

	check(mdb_env_create(&s->env));
	check(mdb_env_set_mapsize(s->env, MAP_SIZE));
	check(mdb_env_open(s->env, s->path, MDB_NOSUBDIR | MDB_NOTLS | s->env_flags, 0600));
	txn = begin_write(s);
	check(mdb_dbi_open(txn, NULL, s->flags, &s->db));
	check(mdb_txn_commit(txn));
}

/* An environment must not cross fork(), nor be open twice in a process. */
static void *lmdb_attach(void *store, unsigned int proc)
{
	struct store *s = private_memory(sizeof(*s));

	(void)proc;
	*s = *(struct store *)store;
	open_environment(s);
	check(mdb_txn_begin(s->env, NULL, MDB_RDONLY, &s->reader));
	check(mdb_cursor_open(s->reader, s->db, &s->cursor));
	mdb_txn_reset(s->reader);
	return s;
}

static void lmdb_detach(void *store)
{
	struct store *s = store;

	mdb_cursor_close(s->cursor);
	mdb_txn_abort(s->reader);
	mdb_env_close(s->env);
	free(s);
}

static void *lmdb_open(const struct peer *peer, const struct shape *shape)
{
	struct store *store = private_memory(sizeof(*store)), *s;
	MDB_txn *txn;

	if (peer->file) {
		(void)snprintf(store->path, sizeof(store->path), "%s", peer->file);
	} else {
		(void)snprintf(store->path, sizeof(store->path), "/dev/shm/txmem-bench-%d",
			       getpid());
		store->env_flags = MDB_NOSYNC | MDB_WRITEMAP;
	}
	store->flags = shape->bytes ? 0 : MDB_INTEGERKEY;
	s = lmdb_attach(store, 0);
	txn = begin_write(s);
	for (uint32_t i = 0; i < shape->accounts; i++)
		put(s, txn, i, 0, MDB_APPEND);
	check(mdb_txn_commit(txn));
	lmdb_detach(s);
	return store;
}

static void lmdb_close(void *store)
{
	struct store *s = store;
	char lock[sizeof(s->path) + 8];

	(void)snprintf(lock, sizeof(lock), "%s-lock", s->path);
	unlink(lock);
	unlink(s->path);
	free(s);
}

static void lmdb_transfer(void *store, uint32_t from, uint32_t to, uint64_t amount)
{
	MDB_txn *txn = begin_write(store);

	put(store, txn, from, get(store, txn, from) - amount, 0);
	put(store, txn, to, get(store, txn, to) + amount, 0);
	check(mdb_txn_commit(txn));
}

static uint64_t lmdb_read_two(void *store, uint32_t a, uint32_t b)
{
	const struct store *s = store;
	uint64_t sum;

	check(mdb_txn_renew(s->reader));
	sum = get(s, s->reader, a) + get(s, s->reader, b);
	mdb_txn_reset(s->reader);
	return sum;
}

static uint64_t scan(const struct store *s, uint64_t key, uint32_t count, bool weighted)
{
	MDB_cursor_op op = MDB_SET_RANGE;
	MDB_val k = bytes_of(&key), v;
	uint64_t sum = 0;

	check(mdb_txn_renew(s->reader));
	check(mdb_cursor_renew(s->reader, s->cursor));
	for (; count-- && !mdb_cursor_get(s->cursor, &k, &v, op); op = MDB_NEXT)
		sum += number_of(&v) * (weighted ? account_weight((uint32_t)number_of(&k)) : 1);
	mdb_txn_reset(s->reader);
	return sum;
}

static uint64_t lmdb_sum(void *store, uint32_t first, uint32_t count, bool weighted)
{
	return scan(store, first, count, weighted);
}

static uint64_t lmdb_ordered_sum(void *store, uint64_t key, uint32_t count)
{
	return scan(store, key, count, false);
}

static uint64_t lmdb_get(void *store, uint64_t key)
{
	const struct store *s = store;
	uint64_t value;

	check(mdb_txn_renew(s->reader));
	value = get(s, s->reader, key);
	mdb_txn_reset(s->reader);
	return value;
}

static void lmdb_put(void *store, uint64_t key, uint64_t value)
{
	MDB_txn *txn = begin_write(store);

	put(store, txn, key, value, 0);
	check(mdb_txn_commit(txn));
}

static void lmdb_add(void *store, uint64_t key, uint64_t amount)
{
	MDB_txn *txn = begin_write(store);

	put(store, txn, key, get(store, txn, key) + amount, 0);
	check(mdb_txn_commit(txn));
}

/* The value is copied out, since it is good only until the transaction ends. */
static size_t lmdb_get_bytes(void *store, const struct key *key, void *buf, size_t size)
{
	MDB_val k = { sizeof(*key), (void *)key }, v = {};
	const struct store *s = store;
	int err;

	check(mdb_txn_renew(s->reader));
	err = mdb_get(s->reader, s->db, &k, &v);
	check(err == MDB_NOTFOUND ? 0 : err);
	if (!err && v.mv_size <= size)
		memcpy(buf, v.mv_data, v.mv_size);
	mdb_txn_reset(s->reader);
	return v.mv_size;
}

static void lmdb_put_bytes(void *store, const struct key *keys, size_t count, const void *value,
			   size_t len)
{
	const struct store *s = store;
	MDB_txn *txn = begin_write(s);

	for (size_t i = 0; i < count; i++) {
		MDB_val k = { sizeof(*keys), (void *)&keys[i] }, v = { len, (void *)value };

		check(mdb_put(txn, s->db, &k, &v, 0));
	}
	check(mdb_txn_commit(txn));
}

/* Transaction IDs rise, so they serve as the queue's keys. */
static void lmdb_push(void *store, uint64_t value)
{
	MDB_txn *txn = begin_write(store);

	put(store, txn, mdb_txn_id(txn), value, MDB_APPEND);
	check(mdb_txn_commit(txn));
}

static uint64_t lmdb_pop(void *store)
{
	const struct store *s = store;
	MDB_txn *txn = begin_write(s);
	MDB_cursor *cursor;
	uint64_t value;
	MDB_val k, v;

	check(mdb_cursor_open(txn, s->db, &cursor));
	check(mdb_cursor_get(cursor, &k, &v, MDB_FIRST));
	value = number_of(&v);
	check(mdb_cursor_del(cursor, 0));
	check(mdb_txn_commit(txn));
	return value;
}

const struct peer_ops lmdb_ops = {
	.open = lmdb_open,
	.close = lmdb_close,
	.attach = lmdb_attach,
	.detach = lmdb_detach,
	.transfer = lmdb_transfer,
	.read_two = lmdb_read_two,
	.sum = lmdb_sum,
	.get = lmdb_get,
	.put = lmdb_put,
	.add = lmdb_add,
	.get_bytes = lmdb_get_bytes,
	.put_bytes = lmdb_put_bytes,
	.ordered_put = lmdb_put,
	.ordered_sum = lmdb_ordered_sum,
	.push = lmdb_push,
	.pop = lmdb_pop,
};
