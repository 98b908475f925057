// SPDX-License-Identifier: MIT
/* JSON from text, by Python's json module. */
#include "adapter.h"

/* Half of a surrogate pair has no UTF-8, and a null would cut a key short. */
static bool is_text(PyObject *string, size_t flags)
{
	Py_ssize_t length;
	const char *text = PyUnicode_AsUTF8AndSize(string, &length);

	return text && (flags & JSON_ALLOW_NUL || strlen(text) == (size_t)length);
}

/* Python reads more than Jansson does, and than the other calls can hand out. */
static bool is_acceptable(PyObject *value, size_t flags)
{
	PyObject *key, *each;
	Py_ssize_t position = 0;
	int overflow = 0;
	size_t i;

	if (json_is_string(value))
		return is_text(value, flags);
	if (json_is_integer(value))
		PyLong_AsLongLongAndOverflow(value, &overflow);
	json_array_foreach(value, i, each)
		if (!is_acceptable(each, flags))
			return false;
	while (json_is_object(value) && PyDict_Next(value, &position, &key, &each))
		if (!is_text(key, 0) || !is_acceptable(each, flags))
			return false;
	return !overflow && isfinite(json_real_value(value));
}

json_t *json_loadb(const char *text, size_t length, size_t flags, json_error_t *error)
{
	PyObject *value = PyObject_CallFunction(imports.loads, "s#", text, (Py_ssize_t)length);

	(void)error;
	if ((json_is_object(value) || json_is_array(value)) && is_acceptable(value, flags))
		return value;
	/* That must not pass for a damaged file. */
	if (PyErr_Occurred() && PyErr_ExceptionMatches(PyExc_MemoryError))
		fail("out of memory");
	PyErr_Clear();
	Py_XDECREF(value);
	return NULL;
}

json_t *json_loads(const char *text, size_t flags, json_error_t *error)
{
	return text ? json_loadb(text, strlen(text), flags, error) : NULL;
}

json_t *json_load_file(const char *path, size_t flags, json_error_t *error)
{
	FILE *from = fopen(path, "re");
	json_t *value = NULL;
	char *text = NULL;
	size_t size = 0;
	ssize_t length;

	if (!from)
		return NULL;
	/* This reads all of it, or up to a null byte, which no JSON has. */
	length = getdelim(&text, &size, '\0', from);
	if (length >= 0)
		value = json_loadb(text, length, flags, error);
	else if (!feof(from) && errno == ENOMEM)
		fail("out of memory");
	free(text);
	fclose(from);
	return value;
}
