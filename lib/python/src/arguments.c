// SPDX-License-Identifier: MIT
/* Arguments. The interpreter has no public call to parse a vector of them with keywords. */
#include "module.h"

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

bool parse_slowly(const struct signature *signature, FAST_PARAMETERS, PyObject **to)
{
	Py_ssize_t i;

	if (count > signature->positional) {
		PyErr_Format(PyExc_TypeError, "%s() takes at most %zd positional arguments",
			     signature->name, signature->positional);
		return false;
	}
	for (i = 0; i < count; i++)
		to[i] = args[i];
	for (i = 0; keywords && i < PyTuple_GET_SIZE(keywords); i++)
		if (!parse_keyword(signature, PyTuple_GET_ITEM(keywords, i), args[count + i], to))
			return false;
	for (i = 0; i < signature->required; i++) {
		if (!to[i]) {
			PyErr_Format(PyExc_TypeError, "%s() lacks the argument '%s'",
				     signature->name, signature->parameters[i]);
			return false;
		}
	}
	return true;
}

int to_uint64(PyObject *number, void *to)
{
	*(uint64_t *)to = PyLong_AsUnsignedLongLong(number);
	return !PyErr_Occurred();
}
