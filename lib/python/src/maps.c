// SPDX-License-Identifier: MIT
/* The hash map and the ordered map: the calls on one key. walks.c has those on many. */
#include "maps.h"

struct call {
	const struct container *self;
	struct pair pair;
	PyObject *result;
	int64_t delta;
	double real_delta;
};

/* Zeroing all of it would take a slow string instruction. */
static __always_inline void start(struct call *call, const struct container *self)
{
	call->self = self;
	call->pair.key.owner = NULL;
	call->pair.value.owner = NULL;
	call->result = NULL;
}

static int find(struct txm_tx *tx, const struct call *call, struct txm_entry *entry)
{
	return MAP_CALL(find, tx, call->self, call->pair.key.data, call->pair.key.len, entry);
}

static int has_body(struct txm_tx *tx, void *call)
{
	struct txm_entry entry;

	return find(tx, call, &entry);
}

static int get_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;
	struct txm_entry entry;

	return find(tx, call, &entry) ?: fetch(tx, &call->pair.value, entry.value, entry.value_len);
}

static int put_body(struct txm_tx *tx, void *arg)
{
	const struct call *call = arg;

	return put_pair(tx, call->self, &call->pair);
}

static int delete_body(struct txm_tx *tx, void *arg)
{
	const struct call *call = arg;

	return MAP_CALL(delete, tx, call->self, call->pair.key.data, call->pair.key.len);
}

/* A key that no entry can have. */
#define UNFIT	2

/*
 * Runs an operation that needs the key to be there. As in a dict, a float finds the number that it
 * equals, and only what cannot be hashed is no key at all. UNFIT comes with the reason raised.
 */
static int look_up(struct call *call, PyObject *key, const struct operation *operation)
{
	PyObject *reason, *whole = NULL;
	bool fits;

	if (call->self->types.keys == TXM_AS_NUMBER && PyFloat_Check(key) &&
	    is_whole(PyFloat_AS_DOUBLE(key))) {
		whole = PyLong_FromDouble(PyFloat_AS_DOUBLE(key));
		if (!whole)
			return RAISED;
	}
	fits = encode_key(call->self, whole ?: key, &call->pair.key);
	Py_XDECREF(whole);
	if (fits)
		return transact_with(call->self, operation, NULL, call);
	if (PyErr_ExceptionMatches(PyExc_MemoryError))
		return RAISED;
	reason = take_exception();
	if (PyObject_Hash(key) == -1) {
		Py_DECREF(reason);
		return RAISED;
	}
	restore_exception(reason);
	return UNFIT;
}

static bool is_absent(int err)
{
	if (err == UNFIT)
		PyErr_Clear();
	return err == UNFIT || err == -ENOENT;
}

/* For a lookup that has failed: gives the @fallback if there is one and the key is absent. */
static PyObject *otherwise(const struct container *self, int err, PyObject *key, PyObject *fallback)
{
	if (fallback && is_absent(err))
		return Py_NewRef(fallback);
	if (err == UNFIT)
		return raise_unfit_key(self->handle->state, key);
	return err == -ENOENT ? raise_key_error(key) : container_error(self, err);
}

static PyObject *get_or(struct container *self, PyObject *key, PyObject *fallback)
{
	static const struct operation get = { .body = get_body };
	struct call call;
	PyObject *result;
	int err;

	start(&call, self);
	err = look_up(&call, key, &get);
	result = err ? otherwise(self, err, key, fallback) : decode_value(self, &call.pair.value);
	release_pair(&call.pair);
	return result;
}

static PyObject *map_subscript(struct container *self, PyObject *key)
{
	return get_or(self, key, NULL);
}

static PyObject *map_get(struct container *self, FAST_PARAMETERS)
{
	static const struct signature signature = { "get", 1, 2, { "key", "default" } };
	PyObject *given[MAX_PARAMETERS] = {};

	if (!parse(&signature, args, count, keywords, given))
		return NULL;
	return get_or(self, given[0], given[1] ?: Py_None);
}

struct reading {
	struct call call;
	struct part part;
};

static int read_body(struct txm_tx *tx, void *arg)
{
	struct reading *reading = arg;
	struct txm_entry entry;

	return find(tx, &reading->call, &entry) ?:
	       fetch_part(tx, &reading->call.pair.value, entry.value, entry.value_len,
			  reading->part);
}

static PyObject *map_read(struct container *self, FAST_PARAMETERS)
{
	static const struct operation read = { .body = read_body };
	struct reading reading = { .call.self = self };
	PyObject *result, *key = parse_read(args, count, keywords, &reading.part);
	int err;

	if (!key)
		return NULL;
	if (self->types.values != TXM_AS_BYTES)
		return PyErr_Format(PyExc_TypeError,
				    "read() needs a map that was opened with values=bytes");
	err = look_up(&reading.call, key, &read);
	result = err ? otherwise(self, err, key, NULL) : Py_NewRef(reading.call.pair.value.owner);
	release_pair(&reading.call.pair);
	return result;
}

struct ranking {
	struct call call;
	int reverse;
	uint64_t rank;
};

static int rank_body(struct txm_tx *tx, void *arg)
{
	struct ranking *ranking = arg;
	const struct bytes *key = &ranking->call.pair.key;
	const struct txm_tree *tree = ranking->call.self->object;
	int err = txm_tree_rank(tx, tree, key->data, key->len, &ranking->rank);
	uint64_t count = 0;

	if (err || !ranking->reverse)
		return err;
	err = txm_tree_count(tx, tree, &count);
	ranking->rank = count - 1 - ranking->rank;
	return err;
}

/* _rank(key, reverse) */
static PyObject *tree_rank(struct container *self, PyObject *args)
{
	static const struct operation rank = { .body = rank_body };
	struct ranking ranking;
	PyObject *key, *result;
	int err;

	if (!PyArg_ParseTuple(args, "Op", &key, &ranking.reverse) || !has_ranks(self))
		return NULL;
	start(&ranking.call, self);
	err = look_up(&ranking.call, key, &rank);
	result = err ? otherwise(self, err, key, NULL) : PyLong_FromUnsignedLongLong(ranking.rank);
	release_pair(&ranking.call.pair);
	return result;
}

static int map_contains(struct container *self, PyObject *key)
{
	static const struct operation has = { .body = has_body };
	struct call call;
	int err;

	start(&call, self);
	err = look_up(&call, key, &has);
	release_pair(&call.pair);
	if (!err || is_absent(err))
		return !err;
	container_error(self, err);
	return -1;
}

/* Without a value it deletes. */
static int map_assign(struct container *self, PyObject *key, PyObject *value)
{
	static const struct operation delete = { .body = delete_body, .kind = WRITES };
	struct call call;
	int err = RAISED;

	start(&call, self);
	if (!value)
		err = look_up(&call, key, &delete);
	else if (encode_key(self, key, &call.pair.key) &&
		 encode_value(self, value, &call.pair.value))
		err = transact(self, &call, put_body, .kind = WRITES);
	if (err)
		otherwise(self, err, key, NULL);
	release_pair(&call.pair);
	return err ? -1 : 0;
}

/* It decodes in the transaction, so that a value which cannot be decoded stays. */
static int pop_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;
	const int err = get_body(tx, call) ?: delete_body(tx, call);

	if (err)
		return err;
	Py_XSETREF(call->result, decode_value(call->self, &call->pair.value));
	return call->result ? 0 : advise_on_entry(call->self);
}

static PyObject *map_pop(struct container *self, FAST_PARAMETERS)
{
	static const struct signature signature = { "pop", 1, 2, { "key", "default" } };
	static const struct operation pop = { pop_body, WRITES_IN_STEPS, false, "pop" };
	PyObject *given[MAX_PARAMETERS] = {};
	struct call call;
	int err;

	if (!parse(&signature, args, count, keywords, given))
		return NULL;
	start(&call, self);
	err = look_up(&call, given[0], &pop);
	if (err)
		Py_XSETREF(call.result, otherwise(self, err, given[0], given[1]));
	release_pair(&call.pair);
	return call.result;
}

struct defaulting {
	struct call found;
	struct bytes fallback;
};

static int setdefault_body(struct txm_tx *tx, void *arg)
{
	struct defaulting *both = arg;
	const struct bytes *key = &both->found.pair.key;
	const int err = get_body(tx, &both->found);

	if (err != -ENOENT)
		return err ?: -EEXIST;
	return MAP_CALL(put, tx, both->found.self, key->data, key->len, both->fallback.data,
			both->fallback.len);
}

/* The default has to be a value only if the key is absent. */
static PyObject *map_setdefault(struct container *self, FAST_PARAMETERS)
{
	static const struct signature signature = { "setdefault", 1, 2, { "key", "default" } };
	PyObject *given[MAX_PARAMETERS] = {}, *fallback, *result;
	struct defaulting both = { .found.self = self };
	int err = RAISED;

	if (!parse(&signature, args, count, keywords, given))
		return NULL;
	fallback = given[1] ?: Py_None;
	if (encode_key(self, given[0], &both.found.pair.key))
		err = transact(self, &both.found, get_body) ?: -EEXIST;
	if (err == -ENOENT)
		err = !encode_value(self, fallback, &both.fallback) ? RAISED :
		      transact(self, &both, setdefault_body, .kind = WRITES, .label = "setdefault");
	if (err == -EEXIST)
		result = decode_value(self, &both.found.pair.value);
	else
		result = err ? container_error(self, err) : Py_NewRef(fallback);
	release_pair(&both.found.pair);
	release(&both.fallback);
	return result;
}

static int add_body(struct txm_tx *tx, void *arg)
{
	const struct call *call = arg;

	return MAP_CALL(add, tx, call->self, call->pair.key.data, call->pair.key.len, call->delta);
}

static int add_real_body(struct txm_tx *tx, void *arg)
{
	const struct call *call = arg;
	struct txm_entry entry;
	int err = find(tx, call, &entry);
	double sum = 0;

	if (!err)
		err = entry.value_len != sizeof(sum) ? -EDOM :
		      txm_fetch(tx, entry.value, &sum, sizeof(sum));
	if (err && err != -ENOENT)
		return err;
	sum += call->real_delta;
	return MAP_CALL(put, tx, call->self, call->pair.key.data, call->pair.key.len, &sum,
			sizeof(sum));
}

static int add(struct call *call, PyObject *delta)
{
	if (call->self->types.values == TXM_AS_FLOAT) {
		call->real_delta = delta ? PyFloat_AsDouble(delta) : 1;
		return PyErr_Occurred() ? RAISED :
		       transact(call->self, call, add_real_body, .kind = WRITES);
	}
	call->delta = 1;
	if (call->self->types.values != TXM_AS_NUMBER)
		PyErr_SetString(PyExc_TypeError,
				"add() needs a map that was opened with values=int or values=float");
	else if (delta && PyFloat_Check(delta))
		PyErr_SetString(PyExc_TypeError, "adding a float needs a map with values=float");
	else if (!delta || to_int64(delta, &call->delta))
		return transact(call->self, call, add_body, .kind = WRITES);
	return RAISED;
}

static PyObject *map_add(struct container *self, FAST_PARAMETERS)
{
	static const struct signature signature = { "add", 1, 2, { "key", "delta" } };
	PyObject *given[MAX_PARAMETERS] = {};
	struct call call;
	int err;

	if (!parse(&signature, args, count, keywords, given))
		return NULL;
	start(&call, self);
	err = encode_key(self, given[0], &call.pair.key) ? add(&call, given[1]) : RAISED;
	release_pair(&call.pair);
	return none_unless(self, err);
}

static PyMethodDef methods[] = {
	DOCUMENTED("get", map_get, FAST, ", key, default=None",
		   "Return the key's value, or the default."),
	DOCUMENTED("read", map_read, FAST, READ_PARAMETERS, READ_TEXT),
	DOCUMENTED("pop", map_pop, FAST, ", key, default=<unrepresentable>",
		   "Delete a key and return its value; or else the default, if there is one."),
	DOCUMENTED("setdefault", map_setdefault, FAST, ", key, default=None",
		   "Return the key's value, which becomes the default if it has none."),
	DOCUMENTED("add", map_add, FAST, ", key, delta=1",
		   "Add to a number, which starts at 0. Ints wrap, and do not conflict."),
	DOCUMENTED("update", map_update, METH_VARARGS | METH_KEYWORDS, ", other=(), /, **more",
		   "Store all of these entries, or none."),
	DOCUMENTED("popitem", map_popitem, METH_NOARGS, "", "Delete and return the first item."),
	DOCUMENTED("copy", map_copy, METH_NOARGS, "",
		   "Return the entries of one instant as a dict."),
	DOCUMENTED("clear", map_clear, METH_NOARGS, "", "Delete all entries, some at a time."),
	METHOD("_key_bytes", map_key_bytes, METH_O),
	METHOD("_next", map_next, METH_VARARGS),
	METHOD("_rank", tree_rank, METH_VARARGS),
	METHOD("_at", tree_at, METH_VARARGS),
	METHOD("_count", tree_count, METH_VARARGS),
	{}
};

static PyType_Slot slots[] = {
	{ Py_mp_subscript, map_subscript },
	{ Py_mp_ass_subscript, map_assign },
	{ Py_mp_length, container_length },
	{ Py_sq_contains, map_contains },
	{ Py_tp_methods, methods },
	{}
};

PyType_Spec mapping_spec = {
	.name = "txmem._txmem.Mapping",
	.flags = TYPE_FLAGS | Py_TPFLAGS_BASETYPE,
	.slots = slots,
};
