// SPDX-License-Identifier: MIT
/* The read() of maps, caches and blobs, which gives a part of a value. */
#include "container.h"

/* A number that is too large for it becomes the largest. */
static bool to_length(PyObject *given, Py_ssize_t *to)
{
	if (given)
		*to = PyNumber_AsSsize_t(given, NULL);
	return *to != -1 || !PyErr_Occurred();
}

PyObject *parse_read(FAST_PARAMETERS, struct part *part)
{
	static const struct signature signature = { "read", 1, 3, { "key", "offset", "size" } };
	PyObject *given[MAX_PARAMETERS] = {};

	*part = WHOLE;
	if (!parse(&signature, args, count, keywords, given) ||
	    !to_length(given[1], &part->offset) ||
	    (is_given(given[2]) && !to_length(given[2], &part->size)))
		return NULL;
	if (part->offset < 0)
		return PyErr_Format(PyExc_ValueError, "the offset must not be negative");
	return given[0];
}

struct part part_within(struct part part, size_t len)
{
	const Py_ssize_t offset = Py_MIN(part.offset, (Py_ssize_t)len);
	const Py_ssize_t left = (Py_ssize_t)len - offset;

	return (struct part){ offset, part.size < 0 ? left : Py_MIN(part.size, left) };
}

int fetch_part(struct txm_tx *tx, struct bytes *bytes, const void *value, size_t len,
	       struct part part)
{
	part = part_within(part, len);
	return fetch(tx, bytes, (const char *)value + part.offset, part.size);
}
