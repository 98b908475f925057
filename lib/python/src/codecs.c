// SPDX-License-Identifier: MIT
/* How keys and values become the bytes that C programs and the txmem command see. */
#include "container.h"

bool make_pairs(struct pairs *pairs, Py_ssize_t count)
{
	pairs->each = PyMem_Calloc(count, sizeof(*pairs->each));
	pairs->count = pairs->each ? count : 0;
	return pairs->each || PyErr_NoMemory();
}

void release_pairs(struct pairs *pairs)
{
	Py_ssize_t i;

	for (i = 0; i < pairs->count; i++)
		release_pair(&pairs->each[i]);
	PyMem_Free(pairs->each);
}

PyObject *bytes_object(bool are_encoded, struct bytes *bytes)
{
	PyObject *object = are_encoded ? PyBytes_FromStringAndSize(bytes->data, bytes->len) : NULL;

	release(bytes);
	return object;
}

bool adopt(struct bytes *bytes, PyObject *object)
{
	Py_XSETREF(bytes->owner, object);
	return object && borrow(bytes, object);
}

char *renew(struct bytes *bytes, size_t len)
{
	if (!adopt(bytes, PyBytes_FromStringAndSize(NULL, (Py_ssize_t)len)))
		return NULL;
	return PyBytes_AS_STRING(bytes->owner);
}

int fetch(struct txm_tx *tx, struct bytes *bytes, const void *from, size_t len)
{
	char *to = renew(bytes, len);

	return to ? txm_fetch(tx, from, to, len) : RAISED;
}

static bool refuse(PyObject *object, const char *wanted)
{
	return PyErr_Format(PyExc_TypeError,
			    "%s is wanted here, not %s; choose the types with keys=, values= or "
			    "items= when you open the container", wanted, Py_TYPE(object)->tp_name);
}

static bool encode_bytes(PyObject *object, struct bytes *to)
{
	if (PyBytes_Check(object))
		return borrow(to, object);
	/* Another thread could change these during the commit. */
	if (PyByteArray_Check(object) || PyMemoryView_Check(object))
		return adopt(to, PyBytes_FromObject(object));
	return refuse(object, "bytes");
}

bool encode_text(PyObject *text, struct bytes *to)
{
	if (!PyUnicode_Check(text))
		return refuse(text, "str");
	to->data = PyUnicode_AsUTF8AndSize(text, &to->len);
	if (to->data)
		return true;
	PyErr_Clear();
	return adopt(to, PyUnicode_AsEncodedString(text, "utf-8", "surrogateescape"));
}

PyObject *decode_text(const char *data, Py_ssize_t len)
{
	return PyUnicode_DecodeUTF8(data, len, "surrogateescape");
}

bool to_int64(PyObject *number, int64_t *to)
{
	int overflow;

	*to = PyLong_AsLongLongAndOverflow(number, &overflow);
	if (overflow)
		PyErr_SetString(PyExc_OverflowError, "the number does not fit 64 bits");
	return *to != -1 || !PyErr_Occurred();
}

static bool use_word(struct bytes *bytes)
{
	bytes->data = (const char *)&bytes->word;
	bytes->len = sizeof(bytes->word);
	return true;
}

static bool encode_number(PyObject *object, bool is_ordered, struct bytes *to)
{
	int64_t number;

	if (!PyLong_Check(object))
		return refuse(object, "int");
	if (!to_int64(object, &number))
		return false;
	to->word = is_ordered ? ordered_number(number) : (uint64_t)number;
	return use_word(to);
}

static bool encode_float(PyObject *object, struct bytes *to)
{
	if (!PyFloat_Check(object) && !PyLong_Check(object))
		return refuse(object, "float");
	to->real = PyFloat_AsDouble(object);
	return !PyErr_Occurred() && use_word(to);
}

static PyObject *decode_number(const struct bytes *from, uint32_t type, bool is_ordered)
{
	struct bytes copy = {};

	if (from->len != sizeof(copy.word))
		return PyErr_Format(PyExc_ValueError,
				    "what is stored has %zd bytes, so it is no number", from->len);
	memcpy(&copy.word, from->data, sizeof(copy.word));
	if (type == TXM_AS_FLOAT)
		return PyFloat_FromDouble(copy.real);
	return PyLong_FromLongLong(is_ordered ? number_of_ordered(copy.word) : (int64_t)copy.word);
}

bool serialize(const struct container *self, PyObject *value, struct bytes *to)
{
	PyObject *data = PyObject_CallOneArg(self->dumps, value);

	if (data && !PyBytes_CheckExact(data))
		Py_SETREF(data, PyUnicode_Check(data) ? PyUnicode_AsUTF8String(data) :
							PyObject_Bytes(data));
	return adopt(to, data);
}

static bool encode_any_key(const struct container *self, PyObject *key, struct bytes *to)
{
	switch (self->types.keys) {
	case TXM_AS_TEXT:
		return PyBytes_Check(key) ? borrow(to, key) : encode_text(key, to);
	case TXM_AS_NUMBER:
		return encode_number(key, is_tree(self->identity.type), to);
	case TXM_AS_TUPLE:
		return PyTuple_Check(key) ? encode_tuple(key, to) : refuse(key, "a tuple");
	default:
		return encode_bytes(key, to);
	}
}

bool encode_key(const struct container *self, PyObject *key, struct bytes *to)
{
	return encode_any_key(self, key, to) &&
	       (to->len <= TXM_MAX_KEY || container_error(self, -EMSGSIZE));
}

bool encode_value(const struct container *self, PyObject *value, struct bytes *to)
{
	switch (self->types.values) {
	case TXM_AS_BYTES:
		return encode_bytes(value, to);
	case TXM_AS_TEXT:
		return encode_text(value, to);
	case TXM_AS_NUMBER:
		return encode_number(value, false, to);
	case TXM_AS_FLOAT:
		return encode_float(value, to);
	default:
		return serialize(self, value, to);
	}
}

static PyObject *decode(const struct container *self, uint32_t type, bool is_ordered,
			const struct bytes *from)
{
	switch (type) {
	case TXM_AS_BYTES:
		return Py_NewRef(from->owner);
	case TXM_AS_TEXT:
		return decode_text(from->data, from->len);
	case TXM_AS_NUMBER:
	case TXM_AS_FLOAT:
		return decode_number(from, type, is_ordered);
	case TXM_AS_TUPLE:
		return decode_tuple(from);
	default:
		return PyObject_CallOneArg(self->loads, from->owner);
	}
}

PyObject *decode_key(const struct container *self, const struct bytes *key)
{
	return decode(self, self->types.keys, is_tree(self->identity.type), key);
}

PyObject *decode_value(const struct container *self, const struct bytes *value)
{
	return decode(self, self->types.values, false, value);
}
