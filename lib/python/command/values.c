// SPDX-License-Identifier: MIT
/* JSON's plain values, as None, bool, int, float and str. */
#include "adapter.h"

void json_set_alloc_funcs(void *(*allocate)(size_t size), void (*release)(void *memory))
{
	/* The command only wants a lack of memory to be fatal, and here it always is. */
	(void)allocate;
	(void)release;
}

/* Jansson counts no references to null, true and false, so its callers need not balance them. */
static bool is_counted(const json_t *value)
{
	return value && !json_is_null(value) && !json_is_boolean(value);
}

json_t *json_incref(json_t *value)
{
	if (is_counted(value))
		Py_INCREF(value);
	return value;
}

void json_decref(json_t *value)
{
	if (is_counted(value))
		Py_DECREF(value);
}

json_t *json_null(void)
{
	return Py_None;
}

json_t *json_boolean(bool truth)
{
	return truth ? Py_True : Py_False;
}

json_t *json_integer(json_int_t number)
{
	return allocated(PyLong_FromLongLong(number));
}

json_t *json_real(double number)
{
	return isfinite(number) ? allocated(PyFloat_FromDouble(number)) : NULL;
}

json_t *json_stringn(const char *text, size_t length)
{
	PyObject *string;

	if (!text)
		return NULL;
	string = PyUnicode_DecodeUTF8(text, (Py_ssize_t)length, NULL);
	if (string || !PyErr_ExceptionMatches(PyExc_UnicodeDecodeError))
		return allocated(string);
	PyErr_Clear();
	return NULL;
}

json_t *json_string(const char *text)
{
	return text ? json_stringn(text, strlen(text)) : NULL;
}

json_t *json_sprintf(const char *format, ...)
{
	json_t *string;
	va_list args;
	char *text;
	int length;

	va_start(args, format);
	length = vasprintf(&text, format, args);
	va_end(args);
	succeeded(length);
	string = json_stringn(text, length);
	free(text);
	return string;
}

bool json_is_null(const json_t *value)
{
	return value == Py_None;
}

bool json_is_true(const json_t *value)
{
	return value == Py_True;
}

bool json_is_false(const json_t *value)
{
	return value == Py_False;
}

bool json_is_boolean(const json_t *value)
{
	return json_is_true(value) || json_is_false(value);
}

bool json_is_integer(const json_t *value)
{
	return value && PyLong_CheckExact(python(value));
}

bool json_is_real(const json_t *value)
{
	return value && PyFloat_CheckExact(python(value));
}

bool json_is_number(const json_t *value)
{
	return json_is_integer(value) || json_is_real(value);
}

bool json_is_string(const json_t *value)
{
	return value && PyUnicode_CheckExact(python(value));
}

bool json_is_array(const json_t *value)
{
	return value && PyList_CheckExact(python(value));
}

bool json_is_object(const json_t *value)
{
	return value && PyDict_CheckExact(python(value));
}

json_int_t json_integer_value(const json_t *value)
{
	return json_is_integer(value) ? PyLong_AsLongLong(python(value)) : 0;
}

double json_real_value(const json_t *value)
{
	return json_is_real(value) ? PyFloat_AsDouble(python(value)) : 0;
}

double json_number_value(const json_t *value)
{
	return json_is_integer(value) ? (double)json_integer_value(value) : json_real_value(value);
}

const char *json_string_value(const json_t *value)
{
	if (!json_is_string(value))
		return NULL;
	return allocated((char *)PyUnicode_AsUTF8AndSize(python(value), NULL));
}

size_t json_string_length(const json_t *value)
{
	Py_ssize_t length = 0;

	if (json_is_string(value))
		allocated((char *)PyUnicode_AsUTF8AndSize(python(value), &length));
	return length;
}
