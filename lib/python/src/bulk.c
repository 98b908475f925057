// SPDX-License-Identifier: MIT
/* The calls on many entries of a cache. */
#include "cache.h"

/* Entries that one transaction of a sweep looks at. */
#define SWEEP_STEP	128

struct batch {
	const struct container *self;
	struct pairs pairs;
	uint64_t ttl_ms;
};

/* A key that is absent is left without a value. */
static int get_many_body(struct txm_tx *tx, void *arg)
{
	const struct batch *batch = arg;
	Py_ssize_t i;
	int err;

	for (i = 0; i < batch->pairs.count; i++) {
		release(&batch->pairs.each[i].value);
		err = fetch_cached(tx, batch->self, &batch->pairs.each[i]);
		if (err && err != -ENOENT)
			return err;
	}
	return 0;
}

static PyObject *decode_many(const struct batch *batch, PyObject *keys)
{
	PyObject *dict = PyDict_New(), *value;
	Py_ssize_t i;

	for (i = 0; dict && i < batch->pairs.count; i++) {
		if (!batch->pairs.each[i].value.owner)
			continue;
		value = decode_cached(batch->self, &batch->pairs.each[i]);
		if (!value || PyDict_SetItem(dict, PyTuple_GET_ITEM(keys, i), value))
			Py_CLEAR(dict);
		Py_XDECREF(value);
	}
	return dict;
}

static PyObject *tuple_of_keys(PyObject *keys)
{
	if (PyUnicode_Check(keys) || PyBytes_Check(keys))
		return PyErr_Format(PyExc_TypeError, "get_many() takes a list of keys, not one");
	return PySequence_Tuple(keys);
}

PyObject *cache_get_many(struct container *self, PyObject *given)
{
	static const struct operation get_many = { get_many_body, READS, false, "get_many" };
	PyObject *keys = tuple_of_keys(given), *result;
	struct batch batch = { .self = self };
	bool fine = keys && make_pairs(&batch.pairs, PyTuple_GET_SIZE(keys));
	Py_ssize_t i;
	int err;

	for (i = 0; fine && i < batch.pairs.count; i++)
		fine = encode_cache_key(PyTuple_GET_ITEM(keys, i), &batch.pairs.each[i].key);
	err = fine ? transact_with(self, &get_many, TXM_OPTIONS(.flags = TXM_READ_ONLY), &batch) :
		     RAISED;
	result = err ? container_error(self, err) : decode_many(&batch, keys);
	release_pairs(&batch.pairs);
	Py_XDECREF(keys);
	return result;
}

static int set_many_body(struct txm_tx *tx, void *arg)
{
	const struct batch *batch = arg;
	Py_ssize_t i;
	int err = 0;

	for (i = 0; !err && i < batch->pairs.count; i++)
		err = store_cached(tx, batch->self, &batch->pairs.each[i], batch->ttl_ms);
	return err;
}

static int set_many(struct batch *batch, PyObject *entries)
{
	PyObject *key, *value;
	struct pair *pair;
	Py_ssize_t at = 0;

	if (!make_pairs(&batch->pairs, PyDict_GET_SIZE(entries)))
		return RAISED;
	for (pair = batch->pairs.each; PyDict_Next(entries, &at, &key, &value); pair++)
		if (!encode_cache_key(key, &pair->key) || !encode_cached(batch->self, value, pair))
			return RAISED;
	return transact(batch->self, batch, set_many_body, .kind = WRITES_IN_STEPS,
			.label = "set_many");
}

PyObject *cache_set_many(struct container *self, FAST_PARAMETERS)
{
	static const struct signature signature = { "set_many", 1, 2, { "entries", "ttl" } };
	PyObject *given[MAX_PARAMETERS] = {}, *entries, *result;
	struct batch batch = { .self = self };

	if (!parse(&signature, args, count, keywords, given) ||
	    !encode_ttl(given[1], &batch.ttl_ms))
		return NULL;
	entries = gather(self, given[0], NULL);
	result = none_unless(self, entries ? set_many(&batch, entries) : RAISED);
	release_pairs(&batch.pairs);
	Py_XDECREF(entries);
	return result;
}

/* A walk through all entries, in many transactions. */
struct sweep {
	const struct container *self;
	const struct bytes *prefix;	/* of the keys to delete; NULL to count them all */
	uint64_t cursor, next_cursor;
	struct bytes key;
	uint64_t found;			/* in this transaction */
	bool done;
};

static int step(struct txm_tx *tx, struct sweep *sweep, bool with_key)
{
	const struct txm_cache *cache = sweep->self->object;
	struct txm_item item;
	const int err = txm_cache_next(tx, cache, &sweep->next_cursor, &item);
	char *to;

	if (err || !with_key)
		return err;
	to = renew(&sweep->key, item.key_len);
	return to ? txm_cache_read(tx, cache, &item, to, NULL) : RAISED;
}

static int delete_if_prefixed(struct txm_tx *tx, const struct sweep *sweep)
{
	const struct bytes *key = &sweep->key, *prefix = sweep->prefix;

	if (key->len < prefix->len || memcmp(key->data, prefix->data, prefix->len) != 0)
		return -EAGAIN;
	return txm_cache_delete(tx, sweep->self->object, key->data, key->len);
}

static int sweep_body(struct txm_tx *tx, void *arg)
{
	struct sweep *sweep = arg;
	unsigned int left;
	int err = 0;

	sweep->next_cursor = sweep->cursor;
	sweep->found = 0;
	for (left = SWEEP_STEP; left && (!err || err == -EAGAIN); left--) {
		err = step(tx, sweep, sweep->prefix) ?:
		      sweep->prefix ? delete_if_prefixed(tx, sweep) : 0;
		sweep->found += !err;
	}
	sweep->done = err == -ENOENT;
	return sweep->done || err == -EAGAIN ? 0 : err;
}

/* Returns how many it has found, or -1. */
static Py_ssize_t sweep_all(const struct container *self, const struct bytes *prefix)
{
	struct sweep sweep = { .self = self, .prefix = prefix };
	Py_ssize_t count = 0;
	int err = 0;

	for (; !err && !sweep.done; sweep.cursor = sweep.next_cursor) {
		if (PyErr_CheckSignals())
			err = RAISED;
		else if (prefix)
			err = transact(self, &sweep, sweep_body, .kind = WRITES_IN_STEPS);
		else
			err = transact(self, &sweep, sweep_body);
		count += (Py_ssize_t)sweep.found;
	}
	if (err)
		container_error(self, err);
	release(&sweep.key);
	return err ? -1 : count;
}

/* The cache's own count has the expired entries in it. */
Py_ssize_t cache_length(struct container *self)
{
	return sweep_all(self, NULL);
}

PyObject *cache_delete_prefix(struct container *self, PyObject *prefix)
{
	struct bytes bytes = {};
	const Py_ssize_t count = encode_cache_key(prefix, &bytes) ? sweep_all(self, &bytes) : -1;

	release(&bytes);
	return count < 0 ? NULL : PyLong_FromSsize_t(count);
}

static int next_body(struct txm_tx *tx, void *arg)
{
	struct sweep *sweep = arg;

	sweep->next_cursor = sweep->cursor;
	return step(tx, sweep, true);
}

/* Gives (cursor, key or None), or None at the end. */
PyObject *cache_next_key(struct container *self, PyObject *cursor)
{
	struct sweep sweep = { .self = self };
	const int err = to_uint64(cursor, &sweep.cursor) ?
			transact(self, &sweep, next_body) : RAISED;
	PyObject *result;

	if (err && err != -EAGAIN)
		result = none_unless(self, err == -ENOENT ? 0 : err);
	else
		result = Py_BuildValue("KN", (unsigned long long)sweep.next_cursor,
				       err ? Py_NewRef(Py_None) :
					     decode_text(sweep.key.data, sweep.key.len));
	release(&sweep.key);
	return result;
}

static int clear_body(struct txm_tx *tx, void *self)
{
	return txm_cache_clear(tx, ((struct container *)self)->object);
}

PyObject *cache_clear(struct container *self, PyObject *unused)
{
	(void)unused;
	return none_unless(self, transact(self, self, clear_body, .kind = WRITES));
}

struct trimming {
	const struct txm_cache *cache;
	uint64_t most;
	bool done;
};

static int trim_body(struct txm_tx *tx, void *arg)
{
	struct trimming *trimming = arg;

	return txm_cache_trim(tx, trimming->cache, trimming->most, &trimming->done);
}

PyObject *cache_trim(struct container *self, PyObject *most)
{
	struct trimming trimming = { .cache = self->object };
	int err = to_uint64(most, &trimming.most) ? 0 : RAISED;

	while (!err && !trimming.done)
		err = PyErr_CheckSignals() ? RAISED :
		      transact(self, &trimming, trim_body, .kind = WRITES, .label = "trim");
	return none_unless(self, err);
}

struct counting {
	const struct txm_cache *cache;
	struct txm_cache_counts counts;
};

static int counts_body(struct txm_tx *tx, void *arg)
{
	struct counting *counting = arg;

	return txm_cache_stats(tx, counting->cache, &counting->counts);
}

PyObject *cache_counts(struct container *self, PyObject *unused)
{
	struct counting counting = { .cache = self->object };
	const int err = transact(self, &counting, counts_body);
	const struct txm_cache_counts *c = &counting.counts;

	(void)unused;
	if (err)
		return container_error(self, err);
	return Py_BuildValue("KKKKKKK", c->budget, c->entries, c->bytes, c->hits, c->misses,
			     c->evictions, c->expirations);
}
