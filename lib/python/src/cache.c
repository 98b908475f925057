// SPDX-License-Identifier: MIT
/* The cache: the calls on one key. bulk.c has those on many. */
#include "cache.h"

enum when { ALWAYS, IF_ABSENT, IF_PRESENT };

struct call {
	const struct container *self;
	struct pair pair;
	uint64_t ttl_ms;
	enum when when;
	int64_t delta, sum;
	PyObject *other;	/* an argument */
	PyObject *result;
};

/* Zeroing all of it would take a slow string instruction. */
static __always_inline bool start(struct call *call, const struct container *self, PyObject *key)
{
	call->self = self;
	call->pair.key.owner = NULL;
	call->pair.value.owner = NULL;
	call->result = NULL;
	return key && encode_cache_key(key, &call->pair.key);
}

/* parse() and start(), for a method whose first argument is the key. */
static __always_inline bool start_with(struct call *call, const struct container *self,
				       const struct signature *signature, FAST_PARAMETERS,
				       PyObject *given[MAX_PARAMETERS])
{
	return start(call, self, parse(signature, args, count, keywords, given) ? given[0] : NULL);
}

static __always_inline PyObject *end(struct call *call, PyObject *result)
{
	release_pair(&call->pair);
	Py_XDECREF(call->result);
	return result;
}

/* Whether the call's condition held. */
static PyObject *verdict(struct call *call, int err)
{
	if (err && err != -ENOENT && err != -EEXIST && err != -ESTALE)
		return end(call, container_error(call->self, err));
	return end(call, PyBool_FromLong(!err));
}

/* For a call that has failed: gives the @fallback if there is one and the key is absent. */
static PyObject *otherwise(struct call *call, int err, PyObject *key, PyObject *fallback)
{
	if (err != -ENOENT)
		return end(call, container_error(call->self, err));
	return end(call, fallback ? Py_NewRef(fallback) : raise_key_error(key));
}

static int get_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;

	return fetch_cached(tx, call->self, &call->pair);
}

static __always_inline PyObject *get_or(struct container *self, PyObject *key, PyObject *fallback)
{
	struct call call;
	const int err = start(&call, self, key) ? transact(self, &call, get_body) : RAISED;

	return err ? otherwise(&call, err, key, fallback) :
		     end(&call, decode_cached(self, &call.pair));
}

static PyObject *cache_get(struct container *self, FAST_PARAMETERS)
{
	static const struct signature signature = { "get", 1, 2, { "key", "default" } };
	PyObject *given[MAX_PARAMETERS] = {};

	if (!parse(&signature, args, count, keywords, given))
		return NULL;
	return get_or(self, given[0], given[1] ?: Py_None);
}

static PyObject *cache_subscript(struct container *self, PyObject *key)
{
	return get_or(self, key, NULL);
}

struct reading {
	struct call call;
	struct part part;
};

static int read_body(struct txm_tx *tx, void *arg)
{
	struct reading *reading = arg;
	const struct txm_cache *cache = reading->call.self->object;
	struct pair *pair = &reading->call.pair;
	struct txm_item item;
	const int err = txm_cache_find(tx, cache, pair->key.data, pair->key.len, &item);
	struct part part;
	char *to;

	if (err || item.kind != TXM_KIND_BYTES)
		return err ?: -EDOM;
	part = part_within(reading->part, item.value_len);
	to = renew(&pair->value, part.size);
	return to ? txm_cache_read_part(tx, cache, &item, part.offset, to, part.size) : RAISED;
}

static PyObject *cache_read(struct container *self, FAST_PARAMETERS)
{
	struct reading reading;
	struct call *call = &reading.call;
	PyObject *key = parse_read(args, count, keywords, &reading.part);
	const int err = start(call, self, key) ? transact(self, &reading, read_body) : RAISED;

	if (err == -EDOM)
		return end(call, PyErr_Format(PyExc_TypeError, "%R has a value that is not bytes",
					      key));
	return err ? otherwise(call, err, key, NULL) : end(call, Py_NewRef(call->pair.value.owner));
}

static int peek(struct txm_tx *tx, const struct call *call, struct txm_item *item)
{
	return txm_cache_peek(tx, call->self->object, call->pair.key.data, call->pair.key.len,
			      item);
}

static int ttl_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;
	struct txm_item item = {};
	const int err = peek(tx, call, &item);

	call->ttl_ms = item.ttl_ms;
	return err;
}

static PyObject *cache_ttl(struct container *self, FAST_PARAMETERS)
{
	static const struct signature signature = { "ttl", 1, 1, { "key" } };
	PyObject *given[MAX_PARAMETERS] = {};
	struct call call;
	const int err = start_with(&call, self, &signature, args, count, keywords, given) ?
			transact(self, &call, ttl_body) : RAISED;

	if (err)
		return otherwise(&call, err, given[0], NULL);
	return end(&call, call.ttl_ms == TXM_FOREVER ? Py_NewRef(Py_None) :
			  PyFloat_FromDouble((double)call.ttl_ms / 1000));
}

static int cache_contains(struct container *self, PyObject *key)
{
	struct call call;
	const int err = start(&call, self, key) ? transact(self, &call, ttl_body) : RAISED;

	end(&call, err && err != -ENOENT ? container_error(self, err) : NULL);
	return !err ? 1 : err == -ENOENT ? 0 : -1;
}

static int store_body(struct txm_tx *tx, void *arg)
{
	const struct call *call = arg;
	struct txm_item item;
	int err = call->when == ALWAYS ? 0 : peek(tx, call, &item);

	if (call->when == IF_ABSENT)
		err = err == -ENOENT ? 0 : err ?: -EEXIST;
	return err ?: store_cached(tx, call->self, &call->pair, call->ttl_ms);
}

static int store(struct call *call, PyObject *value, PyObject *ttl, enum when when)
{
	call->when = when;
	if (!encode_ttl(ttl, &call->ttl_ms) || !encode_cached(call->self, value, &call->pair))
		return RAISED;
	return transact(call->self, call, store_body, .kind = WRITES);
}

static PyObject *store_if(struct container *self, FAST_PARAMETERS, enum when when)
{
	static const struct signature signatures[] = {
		[ALWAYS] = { "set", 2, 3, { "key", "value", "ttl" } },
		[IF_ABSENT] = { "add", 2, 3, { "key", "value", "ttl" } },
		[IF_PRESENT] = { "replace", 2, 3, { "key", "value", "ttl" } },
	};
	PyObject *given[MAX_PARAMETERS] = {};
	struct call call;
	const int err = start_with(&call, self, &signatures[when], args, count, keywords, given) ?
			store(&call, given[1], given[2], when) : RAISED;

	return when == ALWAYS ? end(&call, none_unless(self, err)) : verdict(&call, err);
}

static PyObject *cache_set(struct container *self, FAST_PARAMETERS)
{
	return store_if(self, args, count, keywords, ALWAYS);
}

static PyObject *cache_add(struct container *self, FAST_PARAMETERS)
{
	return store_if(self, args, count, keywords, IF_ABSENT);
}

static PyObject *cache_replace(struct container *self, FAST_PARAMETERS)
{
	return store_if(self, args, count, keywords, IF_PRESENT);
}

static int delete_body(struct txm_tx *tx, void *arg)
{
	const struct call *call = arg;

	return txm_cache_delete(tx, call->self->object, call->pair.key.data, call->pair.key.len);
}

static PyObject *cache_delete(struct container *self, PyObject *key)
{
	struct call call;

	return verdict(&call, start(&call, self, key) ?
			      transact(self, &call, delete_body, .kind = WRITES) : RAISED);
}

/* Without a value it deletes. */
static int cache_assign(struct container *self, PyObject *key, PyObject *value)
{
	struct call call;
	const int err = !start(&call, self, key) ? RAISED :
			value ? store(&call, value, NULL, ALWAYS) :
				transact(self, &call, delete_body, .kind = WRITES);

	if (err)
		otherwise(&call, err, key, NULL);
	else
		end(&call, NULL);
	return err ? -1 : 0;
}

static int incr_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;

	return txm_cache_incr(tx, call->self->object, call->pair.key.data, call->pair.key.len,
			      call->delta, call->ttl_ms, &call->sum);
}

static PyObject *cache_incr(struct container *self, FAST_PARAMETERS)
{
	static const struct signature signature = { "incr", 1, 3, { "key", "delta", "ttl" } };
	PyObject *given[MAX_PARAMETERS] = {};
	struct call call = { .delta = 1 };
	int err;

	if (!start_with(&call, self, &signature, args, count, keywords, given) ||
	    !encode_ttl(given[2], &call.ttl_ms) || (given[1] && !to_int64(given[1], &call.delta)))
		return end(&call, NULL);
	if (call.ttl_ms == NO_TIME)
		return end(&call, PyErr_Format(PyExc_ValueError,
					       "the ttl of a counter must be above zero"));
	err = transact(self, &call, incr_body, .kind = WRITES);
	return end(&call, err ? container_error(self, err) : PyLong_FromLongLong(call.sum));
}

static int touch_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;

	if (call->ttl_ms == NO_TIME)
		return delete_body(tx, call);
	return txm_cache_touch(tx, call->self->object, call->pair.key.data, call->pair.key.len,
			       call->ttl_ms);
}

static PyObject *cache_touch(struct container *self, FAST_PARAMETERS)
{
	static const struct signature signature = { "touch", 1, 2, { "key", "ttl" } };
	PyObject *given[MAX_PARAMETERS] = {};
	struct call call;

	if (!start_with(&call, self, &signature, args, count, keywords, given) ||
	    !encode_ttl(given[1], &call.ttl_ms))
		return end(&call, NULL);
	return verdict(&call, transact(self, &call, touch_body, .kind = WRITES));
}

/* Makes the key's value the result. */
static int load(struct txm_tx *tx, struct call *call)
{
	const int err = get_body(tx, call);

	if (!err)
		Py_XSETREF(call->result, decode_cached(call->self, &call->pair));
	return err ?: call->result ? 0 : RAISED;
}

static int pop_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;
	const int err = load(tx, call);

	return err == RAISED ? advise_on_entry(call->self) : err ?: delete_body(tx, call);
}

static PyObject *cache_pop(struct container *self, FAST_PARAMETERS)
{
	static const struct signature signature = { "pop", 1, 2, { "key", "default" } };
	PyObject *given[MAX_PARAMETERS] = {};
	struct call call;
	const int err = start_with(&call, self, &signature, args, count, keywords, given) ?
			transact(self, &call, pop_body, .kind = WRITES, .label = "pop") : RAISED;

	if (err)
		return otherwise(&call, err, given[0], given[1] ?: Py_None);
	return end(&call, Py_NewRef(call.result));
}

struct swap {
	struct call call;
	PyObject *old;
};

static int store_other(struct txm_tx *tx, struct call *call, PyObject *value)
{
	if (!encode_cached(call->self, value, &call->pair))
		return RAISED;
	return store_cached(tx, call->self, &call->pair, call->ttl_ms);
}

static int cas_body(struct txm_tx *tx, void *arg)
{
	struct swap *swap = arg;
	const int err = load(tx, &swap->call);
	const int equal = err ? 0 : PyObject_RichCompareBool(swap->call.result, swap->old, Py_EQ);

	if (equal <= 0)
		return err ?: equal ? RAISED : -ESTALE;
	return store_other(tx, &swap->call, swap->call.other);
}

static PyObject *cache_cas(struct container *self, FAST_PARAMETERS)
{
	static const struct signature signature = { "cas", 3, 4, { "key", "old", "value", "ttl" } };
	PyObject *given[MAX_PARAMETERS] = {};
	struct swap swap;

	if (!start_with(&swap.call, self, &signature, args, count, keywords, given) ||
	    !encode_ttl(given[3], &swap.call.ttl_ms))
		return end(&swap.call, NULL);
	swap.old = given[1];
	swap.call.other = given[2];
	return verdict(&swap.call, transact(self, &swap, cas_body, .kind = WRITES, .label = "cas"));
}

static int sum_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;
	const int err = load(tx, call);

	if (err)
		return err;
	Py_SETREF(call->result, PyNumber_InPlaceAdd(call->result, call->other));
	return call->result ? store_other(tx, call, call->result) : RAISED;
}

/* _sum(key, delta, default) is "+=" for a value of any type, which keeps its ttl. */
static PyObject *cache_sum(struct container *self, PyObject *args)
{
	struct call call = { .ttl_ms = TXM_KEEP_TTL };
	PyObject *key, *fallback;
	int err;

	if (!PyArg_ParseTuple(args, "OOO", &key, &call.other, &fallback))
		return NULL;
	err = start(&call, self, key) ?
	      transact(self, &call, sum_body, .kind = WRITES, .label = "incr") : RAISED;
	return err ? otherwise(&call, err, key, fallback) : end(&call, Py_NewRef(call.result));
}

struct move {
	struct call from;
	struct pair to;
};

static int move_body(struct txm_tx *tx, void *arg)
{
	struct move *move = arg;
	const int err = get_body(tx, &move->from) ?: delete_body(tx, &move->from);

	if (err)
		return err;
	borrow(&move->to.value, move->from.pair.value.owner);
	move->to.kind = move->from.pair.kind;
	return store_cached(tx, move->from.self, &move->to, move->from.ttl_ms);
}

/* _move(key, new key as bytes, ttl) says if the key was there. */
static PyObject *cache_move(struct container *self, PyObject *args)
{
	struct move move = {};
	PyObject *key, *ttl;

	if (!PyArg_ParseTuple(args, "Oy#O", &key, &move.to.key.data, &move.to.key.len, &ttl))
		return NULL;
	if (!start(&move.from, self, key) || !encode_ttl(ttl, &move.from.ttl_ms))
		return end(&move.from, NULL);
	return verdict(&move.from, transact(self, &move, move_body, .kind = WRITES_IN_STEPS));
}

static PyMethodDef methods[] = {
	DOCUMENTED("get", cache_get, FAST, ", key, default=None",
		   "Return the key's value, or the default."),
	DOCUMENTED("read", cache_read, FAST, READ_PARAMETERS, READ_TEXT),
	DOCUMENTED("set", cache_set, FAST, ", key, value, ttl=None",
		   "Store a value, for ttl seconds."),
	DOCUMENTED("add", cache_add, FAST, ", key, value, ttl=None",
		   "Store if the key is absent; say if so."),
	DOCUMENTED("replace", cache_replace, FAST, ", key, value, ttl=None",
		   "Store if the key is there; say if so."),
	DOCUMENTED("cas", cache_cas, FAST, ", key, old, value, ttl=None",
		   "Store if the key has a value that equals the old one; say if so."),
	DOCUMENTED("incr", cache_incr, FAST, ", key, delta=1, ttl=None",
		   "Add to a number and return it. Only a new one, from 0, gets the ttl."),
	DOCUMENTED("touch", cache_touch, FAST, ", key, ttl=None",
		   "Give a key a new ttl; say if it was there."),
	DOCUMENTED("ttl", cache_ttl, FAST, ", key",
		   "Return the seconds that a key has left, or None if it never expires."),
	DOCUMENTED("pop", cache_pop, FAST, ", key, default=None",
		   "Delete a key and return its value, or the default."),
	DOCUMENTED("delete", cache_delete, METH_O, ", key, /",
		   "Delete a key; say if it was there."),
	DOCUMENTED("get_many", cache_get_many, METH_O, ", keys, /",
		   "Return a dict of those keys that are there, as of one instant."),
	DOCUMENTED("set_many", cache_set_many, FAST, ", entries, ttl=None",
		   "Store all of these entries, or none."),
	DOCUMENTED("delete_prefix", cache_delete_prefix, METH_O, ", prefix, /",
		   "Delete the keys that start so, some at a time; return how many."),
	DOCUMENTED("clear", cache_clear, METH_NOARGS, "", "Delete all entries."),
	METHOD("_sum", cache_sum, METH_VARARGS),
	METHOD("_move", cache_move, METH_VARARGS),
	METHOD("_trim", cache_trim, METH_O),
	METHOD("_next_key", cache_next_key, METH_O),
	METHOD("_counts", cache_counts, METH_NOARGS),
	{}
};

static PyType_Slot slots[] = {
	{ Py_mp_subscript, cache_subscript },
	{ Py_mp_ass_subscript, cache_assign },
	{ Py_mp_length, cache_length },
	{ Py_sq_contains, cache_contains },
	{ Py_tp_methods, methods },
	{}
};

PyType_Spec cache_spec = {
	.name = "txmem._txmem.Cache",
	.flags = TYPE_FLAGS | Py_TPFLAGS_BASETYPE,
	.slots = slots,
};
