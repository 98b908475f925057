// SPDX-License-Identifier: MIT
/* Tuples as keys. */
#include "container.h"

#include <math.h>

static bool write_text(struct tuple_writer *to, PyObject *text)
{
	struct bytes bytes = {};
	const bool done = encode_text(text, &bytes);

	if (done)
		write_string(to, TUPLE_TEXT, bytes.data, bytes.len);
	release(&bytes);
	return done;
}

static bool write_plain_element(struct tuple_writer *to, PyObject *element)
{
	int64_t number;

	if (element == Py_None || PyBool_Check(element)) {
		write_byte(to, element == Py_None ? TUPLE_NONE :
			       element == Py_True ? TUPLE_TRUE : TUPLE_FALSE);
	} else if (PyLong_Check(element)) {
		if (!to_int64(element, &number))
			return false;
		write_whole(to, number);
	} else if (PyFloat_Check(element)) {
		if (isnan(PyFloat_AS_DOUBLE(element)))
			return PyErr_Format(PyExc_ValueError, "NaN has no place in a key");
		write_real(to, PyFloat_AS_DOUBLE(element), 0);
	} else if (PyBytes_Check(element)) {
		write_string(to, TUPLE_BYTES, PyBytes_AS_STRING(element),
			     PyBytes_GET_SIZE(element));
	} else if (PyUnicode_Check(element)) {
		return write_text(to, element);
	} else {
		return PyErr_Format(PyExc_TypeError,
				    "a key's tuple has None, bool, int, float, str, bytes or tuples, "
				    "not %s", Py_TYPE(element)->tp_name);
	}
	return true;
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static bool write_elements(struct tuple_writer *to, PyObject *tuple, unsigned int depth)
{
	Py_ssize_t i;

	if (depth > TUPLE_MAX_DEPTH)
		return PyErr_Format(PyExc_ValueError, "a key's tuples nest at most %d deep",
				    TUPLE_MAX_DEPTH);
	for (i = 0; i < PyTuple_GET_SIZE(tuple) && to->len <= TXM_MAX_KEY; i++) {
		PyObject *element = PyTuple_GET_ITEM(tuple, i);

		if (!PyTuple_Check(element)) {
			if (!write_plain_element(to, element))
				return false;
			continue;
		}
		write_byte(to, TUPLE_INNER);
		if (!write_elements(to, element, depth + 1))
			return false;
		write_byte(to, TUPLE_END);
	}
	return true;
}

/* One that is too long gets only its length, for the caller to refuse. */
bool encode_tuple(PyObject *tuple, struct bytes *to)
{
	struct tuple_writer writer;

	writer.len = 0;
	if (!write_elements(&writer, tuple, 1))
		return false;
	to->len = (Py_ssize_t)writer.len;
	return writer.len > TXM_MAX_KEY ||
	       adopt(to, PyBytes_FromStringAndSize((const char *)writer.bytes, to->len));
}

static PyObject *refuse(void)
{
	return PyErr_Format(PyExc_ValueError, "a key that is stored is no tuple");
}

static PyObject *plain_element(const struct tuple_element *element)
{
	switch (element->tag) {
	case TUPLE_NUMBER:
		return element->is_whole ? PyLong_FromLongLong(element->number) :
					   PyFloat_FromDouble(element->real);
	case TUPLE_BYTES:
		return PyBytes_FromStringAndSize(element->string, (Py_ssize_t)element->len);
	case TUPLE_TEXT:
		return decode_text(element->string, (Py_ssize_t)element->len);
	case TUPLE_NONE:
		Py_RETURN_NONE;
	default:
		return PyBool_FromLong(element->tag == TUPLE_TRUE);
	}
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static PyObject *read_elements(struct tuple_reader *from, struct tuple_element *element,
			       unsigned int depth)
{
	PyObject *list = depth > TUPLE_MAX_DEPTH ? refuse() : PyList_New(0), *next;

	while (list && (depth > 1 || from->at < from->end)) {
		if (!read_element(from, element) || (element->tag == TUPLE_END && depth == 1))
			next = refuse();
		else if (element->tag == TUPLE_END)
			break;
		else if (element->tag == TUPLE_INNER)
			next = read_elements(from, element, depth + 1);
		else
			next = plain_element(element);
		if (!next || PyList_Append(list, next))
			Py_CLEAR(list);
		Py_XDECREF(next);
	}
	if (list)
		Py_SETREF(list, PyList_AsTuple(list));
	return list;
}

PyObject *decode_tuple(const struct bytes *from)
{
	const unsigned char *start = (const unsigned char *)from->data;
	struct tuple_reader reader = { start, start + from->len };
	struct tuple_element element;

	return read_elements(&reader, &element, 1);
}
