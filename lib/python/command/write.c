// SPDX-License-Identifier: MIT
/*
 * JSON as text, in the very bytes that Jansson writes. A save's checksum is taken over them, and
 * either command must load the other's saves. Python's json module escapes in other ways.
 */
#include "adapter.h"

#define INDENT_OF(flags)	((int)JSON_INDENT(flags))
#define PRECISION_OF(flags)	((int)((flags) >> 8 & 0x1f) ?: 17)

static void write_value(FILE *to, const json_t *value, size_t flags, int depth);

static void write_ascii(FILE *to, char letter)
{
	static const char special[] = "\"\\\b\f\n\r\t", names[] = "\"\\bfnrt";
	const char *found = letter ? strchr(special, letter) : NULL;

	if (found)
		fprintf(to, "\\%c", names[found - special]);
	else if (letter < ' ')
		fprintf(to, "\\u%04X", letter);
	else
		fputc(letter, to);
}

static void write_wide(FILE *to, Py_UCS4 letter)
{
	if (letter > 0xffff)
		fprintf(to, "\\u%04X\\u%04X", Py_UNICODE_HIGH_SURROGATE(letter),
			Py_UNICODE_LOW_SURROGATE(letter));
	else
		fprintf(to, "\\u%04X", letter);
}

static void write_string(FILE *to, const json_t *string, size_t flags)
{
	const char *byte = json_string_value(string), *end = byte + json_string_length(string);
	Py_ssize_t index = 0;

	fputc('"', to);
	for (; byte < end; byte++) {
		const bool starts_letter = (*byte & 0xc0) != 0x80;

		if (!(*byte & 0x80))
			write_ascii(to, *byte);
		else if (!(flags & JSON_ENSURE_ASCII))
			fputc(*byte, to);
		else if (starts_letter)
			write_wide(to, PyUnicode_ReadChar(python(string), index));
		index += starts_letter;
	}
	fputc('"', to);
}

/* It never looks like an integer, and its exponent has no plus and no leading zero. */
static void write_real(FILE *to, double number, size_t flags)
{
	char text[64], *exponent;

	snprintf(text, sizeof(text), "%.*g", PRECISION_OF(flags), number);
	exponent = strchr(text, 'e');
	if (exponent)
		fprintf(to, "%.*se%ld", (int)(exponent - text), text,
			strtol(exponent + 1, NULL, 10));
	else
		fprintf(to, "%s%s", text, strchr(text, '.') ? "" : ".0");
}

static void break_line(FILE *to, size_t flags, int depth)
{
	if (INDENT_OF(flags))
		fprintf(to, "\n%*s", depth * INDENT_OF(flags), "");
}

/* Writes the elements of @list, or if there is an @object, the members that they name. */
static void write_elements(FILE *to, const json_t *list, const json_t *object, size_t flags,
			   int depth)
{
	json_t *value;
	size_t i;

	fputc(object ? '{' : '[', to);
	json_array_foreach(list, i, value) {
		if (i)
			fputs(flags & JSON_COMPACT || INDENT_OF(flags) ? "," : ", ", to);
		break_line(to, flags, depth + 1);
		if (object) {
			write_string(to, value, flags);
			fputs(flags & JSON_COMPACT ? ":" : ": ", to);
			value = PyDict_GetItem(python(object), value);
		}
		write_value(to, value, flags, depth + 1);
	}
	if (i)
		break_line(to, flags, depth);
	fputc(object ? '}' : ']', to);
}

static void write_object(FILE *to, const json_t *object, size_t flags, int depth)
{
	PyObject *keys = allocated(PyDict_Keys(python(object)));

	if (flags & JSON_SORT_KEYS)
		succeeded(PyList_Sort(keys));
	write_elements(to, keys, object, flags, depth);
	Py_DECREF(keys);
}

static void write_value(FILE *to, const json_t *value, size_t flags, int depth)
{
	if (json_is_object(value))
		write_object(to, value, flags, depth);
	else if (json_is_array(value))
		write_elements(to, value, NULL, flags, depth);
	else if (json_is_string(value))
		write_string(to, value, flags);
	else if (json_is_integer(value))
		fprintf(to, "%lld", json_integer_value(value));
	else if (json_is_real(value))
		write_real(to, json_real_value(value), flags);
	else if (json_is_boolean(value))
		fputs(json_is_true(value) ? "true" : "false", to);
	else
		fputs("null", to);
}

int json_dumpf(const json_t *value, FILE *to, size_t flags)
{
	if (!json_is_object(value) && !json_is_array(value))
		return -1;
	write_value(to, value, flags, 0);
	return ferror(to) ? -1 : 0;
}

static int write_and_close(FILE *to, const json_t *value, size_t flags)
{
	const int result = json_dumpf(value, to, flags);

	return fclose(to) ? -1 : result;
}

int json_dump_file(const json_t *value, const char *path, size_t flags)
{
	FILE *to = fopen(path, "we");

	return to ? write_and_close(to, value, flags) : -1;
}

char *json_dumps(const json_t *value, size_t flags)
{
	char *text = NULL;
	size_t size;

	if (!write_and_close(allocated(open_memstream(&text, &size)), value, flags))
		return text;
	free(text);
	return NULL;
}
