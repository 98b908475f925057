// SPDX-License-Identifier: MIT
/*
 * The cache. Its common calls are whole here, since a frame of Python's would double their
 * cost. A subclass converts what is neither bytes, text nor a number, in _dumps() and _loads().
 */
#include "module.h"

#include <math.h>

/* For an entry that is to be gone at once. */
#define NO_TIME		(TXM_KEEP_TTL - 1)
#define MAX_PARAMETERS	3

enum when { ALWAYS, IF_ABSENT, IF_PRESENT };

struct call {
	const struct txm_cache *cache;
	const char *key, *value;
	Py_ssize_t key_len, value_len;
	PyObject *key_bytes, *value_bytes;	/* references that the call owns, or NULL */
	int64_t number;
	uint64_t ttl_ms, cursor;
	enum when when;
	struct txm_item item;
};

struct signature {
	const char *name;
	Py_ssize_t required;
	const char *parameters[MAX_PARAMETERS + 1];
};

static bool parse_keyword(const struct signature *signature, PyObject *keyword, PyObject *value,
			  PyObject **to)
{
	size_t i;

	for (i = 0; signature->parameters[i]; i++) {
		if (!to[i] &&
		    !PyUnicode_CompareWithASCIIString(keyword, signature->parameters[i])) {
			to[i] = value;
			return true;
		}
	}
	PyErr_Format(PyExc_TypeError, "%s() got an unexpected or repeated argument '%U'",
		     signature->name, keyword);
	return false;
}

/* The interpreter has no public call for vectors with keywords. What is left out stays NULL. */
static bool parse(const struct signature *signature, PyObject *const *args, Py_ssize_t count,
		  PyObject *keywords, PyObject *to[MAX_PARAMETERS])
{
	Py_ssize_t i;

	for (i = 0; i < count; i++) {
		if (!signature->parameters[i]) {
			PyErr_Format(PyExc_TypeError, "%s() takes at most %zd arguments",
				     signature->name, i);
			return false;
		}
		to[i] = args[i];
	}
	for (i = 0; keywords && i < PyTuple_GET_SIZE(keywords); i++)
		if (!parse_keyword(signature, PyTuple_GET_ITEM(keywords, i), args[count + i], to))
			return false;
	/* Each has a key. */
	for (i = 0; !i || i < signature->required; i++) {
		if (!to[i]) {
			PyErr_Format(PyExc_TypeError, "%s() lacks the argument '%s'",
				     signature->name, signature->parameters[i]);
			return false;
		}
	}
	return true;
}

static bool set_key(struct call *call, PyObject *key)
{
	if (PyUnicode_Check(key)) {
		call->key = PyUnicode_AsUTF8AndSize(key, &call->key_len);
		if (call->key)
			return true;
		PyErr_Clear();
		call->key_bytes = PyUnicode_AsEncodedString(key, "utf-8", "surrogateescape");
		key = call->key_bytes;
	} else if (!PyBytes_Check(key)) {
		key = PyErr_Format(PyExc_TypeError, "a cache's key is str or bytes, not %s",
				   Py_TYPE(key)->tp_name);
	}
	return key && !PyBytes_AsStringAndSize(key, (char **)&call->key, &call->key_len);
}

static bool set_ttl(struct call *call, PyObject *ttl)
{
	double ms;

	if (!ttl || ttl == Py_None || ttl == Py_Ellipsis) {
		call->ttl_ms = ttl == Py_Ellipsis ? TXM_KEEP_TTL : TXM_FOREVER;
		return true;
	}
	ms = PyFloat_AsDouble(ttl) * 1000;
	if (isnan(ms))
		PyErr_SetString(PyExc_ValueError, "the ttl is not a number");
	if (ms < 1)
		call->ttl_ms = ms > 0 ? 1 : NO_TIME;
	else
		call->ttl_ms = ms < (double)INT64_MAX ? (uint64_t)ms : TXM_FOREVER;
	return !PyErr_Occurred();
}

/* Subclasses such as bool go to the serializer, so that they come back as they were. */
static bool set_plain_value(struct call *call, PyObject *value)
{
	int overflow = 1;

	if (PyBytes_CheckExact(value)) {
		call->value = PyBytes_AS_STRING(value);
		call->value_len = PyBytes_GET_SIZE(value);
		return true;
	}
	if (PyUnicode_CheckExact(value)) {
		call->item.kind = TXM_KIND_TEXT;
		call->value = PyUnicode_AsUTF8AndSize(value, &call->value_len);
		PyErr_Clear();
		return call->value;
	}
	if (PyLong_CheckExact(value))
		call->number = PyLong_AsLongLongAndOverflow(value, &overflow);
	call->item.kind = TXM_KIND_NUMBER;
	call->value = (const char *)&call->number;
	call->value_len = sizeof(call->number);
	return !overflow;
}

static bool set_value(struct call *call, struct container *self, PyObject *value)
{
	if (set_plain_value(call, value))
		return true;
	call->item.kind = TXM_KIND_SERIALIZED;
	call->value_bytes = PyObject_CallMethod(&self->ob_base, "_dumps", "(O)", value);
	return call->value_bytes &&
	       !PyBytes_AsStringAndSize(call->value_bytes, (char **)&call->value, &call->value_len);
}

static PyObject *value_of(struct container *self, struct call *call)
{
	const char *bytes = PyBytes_AS_STRING(call->value_bytes);

	if (call->item.kind == TXM_KIND_TEXT)
		return PyUnicode_DecodeUTF8(bytes, (Py_ssize_t)call->item.value_len, NULL);
	if (call->item.kind == TXM_KIND_SERIALIZED)
		return PyObject_CallMethod(&self->ob_base, "_loads", "(O)", call->value_bytes);
	if (call->item.kind == TXM_KIND_BYTES || call->item.value_len != sizeof(call->number))
		return Py_NewRef(call->value_bytes);
	memcpy(&call->number, bytes, sizeof(call->number));
	return PyLong_FromLongLong(call->number);
}

static void end_call(struct call *call)
{
	Py_XDECREF(call->key_bytes);
	Py_XDECREF(call->value_bytes);
}

#define __ended	__attribute__((__cleanup__(end_call)))

/* Whether the call's condition held. */
static PyObject *verdict(int err)
{
	if (err && err != -ENOENT && err != -EEXIST)
		return container_error(err);
	return PyBool_FromLong(!err);
}

static int get_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;
	const int err = txm_cache_find(tx, call->cache, call->key, call->key_len, &call->item);
	char *to = err ? NULL : renew_bytes(&call->value_bytes, call->item.value_len);

	return err ?: to ? txm_cache_read(tx, call->cache, &call->item, NULL, to) : RAISED;
}

static PyObject *cache_get(struct container *self, PyObject *const *args, Py_ssize_t count,
			   PyObject *keywords)
{
	static const struct signature signature = { "get", 1, { "key", "default" } };
	PyObject *given[MAX_PARAMETERS] = {};
	struct call call __ended = { .cache = self->object };
	int err;

	if (!parse(&signature, args, count, keywords, given) || !set_key(&call, given[0]))
		return NULL;
	err = transact(self, get_body, &call, false);
	if (err == -ENOENT)
		return Py_NewRef(given[1] ?: Py_None);
	return err ? container_error(err) : value_of(self, &call);
}

static int peek_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;
	struct txm_item item = {};
	const int err = txm_cache_peek(tx, call->cache, call->key, call->key_len, &item);

	call->item.ttl_ms = item.ttl_ms;
	return err;
}

static int delete_body(struct txm_tx *tx, void *arg)
{
	const struct call *call = arg;

	return txm_cache_delete(tx, call->cache, call->key, call->key_len);
}

static int store_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;
	int err = call->when == ALWAYS ? 0 : peek_body(tx, call);

	if (call->when == IF_ABSENT)
		err = err == -ENOENT ? 0 : err ?: -EEXIST;
	if (err)
		return err;
	if (call->ttl_ms != NO_TIME)
		return txm_cache_set_as(tx, call->cache, call->key, call->key_len, call->value,
					call->value_len, call->ttl_ms, call->item.kind);
	err = delete_body(tx, call);
	return err == -ENOENT ? 0 : err;
}

static PyObject *store(struct container *self, PyObject *const *args, Py_ssize_t count,
		       PyObject *keywords, enum when when)
{
	static const struct signature signatures[] = {
		[ALWAYS] = { "set", 2, { "key", "value", "ttl" } },
		[IF_ABSENT] = { "add", 2, { "key", "value", "ttl" } },
		[IF_PRESENT] = { "replace", 2, { "key", "value", "ttl" } },
	};
	PyObject *given[MAX_PARAMETERS] = {};
	struct call call __ended = { .cache = self->object };
	int err;

	if (!parse(&signatures[when], args, count, keywords, given) || !set_key(&call, given[0]) ||
	    !set_ttl(&call, given[2]) || !set_value(&call, self, given[1]))
		return NULL;
	call.when = when;
	err = transact(self, store_body, &call, true);
	return when == ALWAYS && !err ? Py_NewRef(Py_None) : verdict(err);
}

static PyObject *cache_set(struct container *self, PyObject *const *args, Py_ssize_t count,
			   PyObject *keywords)
{
	return store(self, args, count, keywords, ALWAYS);
}

static PyObject *cache_add(struct container *self, PyObject *const *args, Py_ssize_t count,
			   PyObject *keywords)
{
	return store(self, args, count, keywords, IF_ABSENT);
}

static PyObject *cache_replace(struct container *self, PyObject *const *args, Py_ssize_t count,
			       PyObject *keywords)
{
	return store(self, args, count, keywords, IF_PRESENT);
}

struct increment {
	struct call *call;
	int64_t sum;
};

static int incr_body(struct txm_tx *tx, void *arg)
{
	struct increment *increment = arg;
	const struct call *call = increment->call;

	return txm_cache_incr(tx, call->cache, call->key, call->key_len, call->number, call->ttl_ms,
			      &increment->sum);
}

static PyObject *cache_incr(struct container *self, PyObject *const *args, Py_ssize_t count,
			    PyObject *keywords)
{
	static const struct signature signature = { "incr", 1, { "key", "delta", "ttl" } };
	PyObject *given[MAX_PARAMETERS] = {};
	struct call call __ended = { .cache = self->object };
	struct increment increment = { &call, 0 };
	int err;

	if (!parse(&signature, args, count, keywords, given) || !set_key(&call, given[0]) ||
	    !set_ttl(&call, given[2]))
		return NULL;
	if (call.ttl_ms == NO_TIME)
		return PyErr_Format(PyExc_ValueError, "the ttl of a counter must be above zero");
	call.number = given[1] ? PyLong_AsLongLong(given[1]) : 1;
	if (PyErr_Occurred())
		return NULL;
	err = transact(self, incr_body, &increment, true);
	return err ? container_error(err) : PyLong_FromLongLong(increment.sum);
}

static int touch_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;

	if (call->ttl_ms == NO_TIME)
		return delete_body(tx, call);
	return txm_cache_touch(tx, call->cache, call->key, call->key_len, call->ttl_ms);
}

static PyObject *cache_touch(struct container *self, PyObject *const *args, Py_ssize_t count,
			     PyObject *keywords)
{
	static const struct signature signature = { "touch", 1, { "key", "ttl" } };
	PyObject *given[MAX_PARAMETERS] = {};
	struct call call __ended = { .cache = self->object };

	if (!parse(&signature, args, count, keywords, given) || !set_key(&call, given[0]) ||
	    !set_ttl(&call, given[1]))
		return NULL;
	return verdict(transact(self, touch_body, &call, true));
}

static PyObject *cache_delete(struct container *self, PyObject *key)
{
	struct call call __ended = { .cache = self->object };

	if (!set_key(&call, key))
		return NULL;
	return verdict(transact(self, delete_body, &call, true));
}

/* In ms, with 0 for none; None if the key is absent. */
static PyObject *cache_ttl(struct container *self, PyObject *key)
{
	struct call call __ended = { .cache = self->object };
	const int err = set_key(&call, key) ? transact(self, peek_body, &call, false) : RAISED;

	if (err == -ENOENT)
		Py_RETURN_NONE;
	return err ? container_error(err) : PyLong_FromUnsignedLongLong(call.item.ttl_ms);
}

static int next_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;
	char *to;
	int err;

	call->cursor = (uint64_t)call->number;
	err = txm_cache_next(tx, call->cache, &call->cursor, &call->item);
	to = err ? NULL : renew_bytes(&call->key_bytes, call->item.key_len);
	return err ?: to ? txm_cache_read(tx, call->cache, &call->item, to, NULL) : RAISED;
}

/* Gives (cursor, key or None), or None at the end. */
static PyObject *cache_next_key(struct container *self, PyObject *cursor)
{
	struct call call __ended = { .cache = self->object };
	const int err = to_uint64(cursor, &call.number) ?
			transact(self, next_body, &call, false) : RAISED;

	if (err == -ENOENT)
		Py_RETURN_NONE;
	if (err && err != -EAGAIN)
		return container_error(err);
	return Py_BuildValue("KO", (unsigned long long)call.cursor, err ? Py_None : call.key_bytes);
}

static int clear_body(struct txm_tx *tx, void *self)
{
	return txm_cache_clear(tx, ((struct container *)self)->object);
}

static PyObject *cache_clear(struct container *self, PyObject *unused)
{
	const int err = transact(self, clear_body, self, true);

	(void)unused;
	return err ? container_error(err) : Py_NewRef(Py_None);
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

static PyObject *cache_counts(struct container *self, PyObject *unused)
{
	struct counting counting = { .cache = self->object };
	const int err = transact(self, counts_body, &counting, false);
	const struct txm_cache_counts *c = &counting.counts;

	(void)unused;
	if (err)
		return container_error(err);
	return Py_BuildValue("KKKKKKK", c->budget, c->entries, c->bytes, c->hits, c->misses,
			     c->evictions, c->expirations);
}

#define FAST	(METH_FASTCALL | METH_KEYWORDS)
#define DOCUMENTED(name, flags, parameters, text) {					\
	#name, (PyCFunction)(void (*)(void))cache_##name, flags,			\
	#name "($self" parameters ")\n--\n\n" text					\
}

static PyMethodDef methods[] = {
	DOCUMENTED(get, FAST, ", key, default=None", "Return the key's value, or the default."),
	DOCUMENTED(set, FAST, ", key, value, ttl=None", "Store a value, for ttl seconds."),
	DOCUMENTED(add, FAST, ", key, value, ttl=None", "Store if the key is absent; say if so."),
	DOCUMENTED(replace, FAST, ", key, value, ttl=None", "Store if it is there; say if so."),
	DOCUMENTED(incr, FAST, ", key, delta=1, ttl=None",
		   "Add to a number and return it. Only a new one, from 0, gets the ttl."),
	DOCUMENTED(touch, FAST, ", key, ttl=None", "Give a key a new ttl; say if it was there."),
	DOCUMENTED(delete, METH_O, ", key, /", "Delete a key; say if it was there."),
	DOCUMENTED(clear, METH_NOARGS, "", "Delete all entries."),
	METHOD("_ttl", cache_ttl, METH_O),
	METHOD("_next_key", cache_next_key, METH_O),
	METHOD("_counts", cache_counts, METH_NOARGS),
	{}
};

PyTypeObject cache_type = {
	TYPE_HEAD,
	.tp_name = "txmem._txmem.Cache",
	.tp_basicsize = sizeof(struct container),
	.tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
	.tp_base = &container_type,
	.tp_methods = methods,
};
