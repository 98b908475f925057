// SPDX-License-Identifier: MIT
/* A cache's entries. Each records the kind of its value. */
#include "cache.h"

#include <math.h>

bool encode_cache_key(PyObject *key, struct bytes *to)
{
	if (PyUnicode_Check(key))
		return encode_text(key, to);
	if (!PyBytes_Check(key))
		return PyErr_Format(PyExc_TypeError, "a cache's key is str or bytes, not %s",
				    Py_TYPE(key)->tp_name);
	return borrow(to, key);
}

bool encode_ttl(PyObject *ttl, uint64_t *ms)
{
	double real;

	if (!is_given(ttl) || ttl == Py_Ellipsis) {
		*ms = ttl == Py_Ellipsis ? TXM_KEEP_TTL : TXM_FOREVER;
		return true;
	}
	real = PyFloat_AsDouble(ttl) * 1000;
	if (isnan(real))
		PyErr_SetString(PyExc_ValueError, "the ttl is not a number");
	if (real < 1)
		*ms = real > 0 ? 1 : NO_TIME;
	else
		*ms = real < (double)INT64_MAX ? (uint64_t)real : TXM_FOREVER;
	return !PyErr_Occurred();
}

/* Subclasses go to the serializer, so that they come back as they were. */
static bool encode_basic(PyObject *value, struct pair *to)
{
	struct bytes *bytes = &to->value;
	int overflow = 1;

	if (PyBytes_CheckExact(value)) {
		to->kind = TXM_KIND_BYTES;
		return borrow(bytes, value);
	}
	if (PyUnicode_CheckExact(value)) {
		to->kind = TXM_KIND_TEXT;
		bytes->data = PyUnicode_AsUTF8AndSize(value, &bytes->len);
		if (!bytes->data)
			PyErr_Clear();
		return bytes->data;
	}
	if (PyLong_CheckExact(value))
		bytes->word = PyLong_AsLongLongAndOverflow(value, &overflow);
	to->kind = TXM_KIND_NUMBER;
	bytes->data = (const char *)&bytes->word;
	bytes->len = sizeof(bytes->word);
	return !overflow;
}

/* Release 1.1 reads none of these. So with a serializer, they still go through that. */
static bool encode_plain(PyObject *value, struct pair *to)
{
	const bool is_float = PyFloat_CheckExact(value);
	const int which = is_float ? PLAIN_FLOAT : value == Py_None ? PLAIN_NONE :
			  value == Py_True ? PLAIN_TRUE : PLAIN_FALSE;

	if (!is_float && value != Py_None && !PyBool_Check(value))
		return PyErr_Format(PyExc_TypeError,
				    "without a serializer, a value is None, a bool, a float, bytes, str "
				    "that UTF-8 can encode, or an int of 64 bits; this %s is none of "
				    "them, so open the cache with serializer=json or pickle",
				    Py_TYPE(value)->tp_name);
	to->kind = TXM_KIND_TEXT;
	to->value.data = (const char *)to->value.plain;
	to->value.len = (Py_ssize_t)write_plain(to->value.plain, which,
						is_float ? PyFloat_AS_DOUBLE(value) : 0);
	return true;
}

bool encode_cached(const struct container *self, PyObject *value, struct pair *to)
{
	if (encode_basic(value, to))
		return true;
	if (self->dumps == Py_None)
		return encode_plain(value, to);
	to->kind = TXM_KIND_SERIALIZED;
	return serialize(self, value, &to->value);
}

static PyObject *decode_text_or_plain(const struct bytes *value)
{
	double real = 0;
	const int which = read_plain(value->data, value->len, &real);

	if (!which)
		return PyUnicode_DecodeUTF8(value->data, value->len, NULL);
	if (which == PLAIN_FLOAT)
		return PyFloat_FromDouble(real);
	return which == PLAIN_NONE ? Py_NewRef(Py_None) : PyBool_FromLong(which == PLAIN_TRUE);
}

PyObject *decode_cached(const struct container *self, const struct pair *from)
{
	const struct bytes *value = &from->value;
	int64_t number;

	if (from->kind == TXM_KIND_TEXT)
		return decode_text_or_plain(value);
	if (from->kind == TXM_KIND_SERIALIZED && self->loads == Py_None)
		return PyErr_Format(PyExc_TypeError,
				    "the value is serialized, and this Cache has no serializer");
	if (from->kind == TXM_KIND_SERIALIZED)
		return PyObject_CallOneArg(self->loads, value->owner);
	if (from->kind == TXM_KIND_BYTES || value->len != sizeof(number))
		return Py_NewRef(value->owner);
	memcpy(&number, value->data, sizeof(number));
	return PyLong_FromLongLong(number);
}

int fetch_cached(struct txm_tx *tx, const struct container *self, struct pair *pair)
{
	struct txm_item item;
	const int err = txm_cache_find(tx, self->object, pair->key.data, pair->key.len, &item);
	char *to = err ? NULL : renew(&pair->value, item.value_len);

	if (!to)
		return err ?: RAISED;
	pair->kind = item.kind;
	return txm_cache_read(tx, self->object, &item, NULL, to);
}

int store_cached(struct txm_tx *tx, const struct container *self, const struct pair *pair,
		 uint64_t ttl_ms)
{
	int err;

	txm_lend(tx, pair->value.data, pair->value.len);
	if (ttl_ms != NO_TIME)
		return txm_cache_set_as(tx, self->object, pair->key.data, pair->key.len,
					pair->value.data, pair->value.len, ttl_ms, pair->kind);
	err = txm_cache_delete(tx, self->object, pair->key.data, pair->key.len);
	return err == -ENOENT ? 0 : err;
}
