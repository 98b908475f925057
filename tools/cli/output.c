// SPDX-License-Identifier: MIT
/* Results as JSON and as tables. */
#include <time.h>
#include <unistd.h>
#include <wchar.h>

#include "output.h"
#include "progress.h"

#define MAX_COLUMNS	16
#define KEY_SIZE	48

/* Three digits in the largest unit that fits, without trailing zeros. */
static void format_scaled(char *text, uint64_t value, unsigned int step, const char *const *units)
{
	double scaled = (double)value;

	for (; scaled >= step - 0.5 && units[1]; units++)
		scaled /= step;
	snprintf(text, NUMBER_SIZE, scaled < 999 ? "%.3g%s" : "%.0f%s", scaled, *units);
}

const char *format_number(char text[NUMBER_SIZE], uint64_t value, enum format format)
{
	static const char *const sizes[] = { "", "K", "M", "G", "T", NULL };
	static const char *const times[] = { "ns", "us", "ms", "s", NULL };

	if (format == AS_SIZE)
		format_scaled(text, value, 1024, sizes);
	else if ((format == AS_NS || format == AS_US) && value)
		format_scaled(text, value, 1000, times + (format == AS_US));
	else
		snprintf(text, NUMBER_SIZE, format == AS_HEX ? "0x%" PRIx64 : "%" PRIu64, value);
	return text;
}

static size_t escape(FILE *to, const char *bytes, size_t length, bool ascii)
{
	size_t width = 0, size;

	for (; length; bytes += size, length -= size) {
		const unsigned char byte = *bytes;
		int columns = byte >= ' ' && byte < 0x7f;
		mbstate_t state = {};
		wchar_t wide;

		size = 1;
		/* What has no width could hide text or turn it round. */
		if (byte >= 0x80 && !ascii) {
			size = mbrtowc(&wide, bytes, length, &state);
			columns = size <= length ? wcwidth(wide) : 0;
		}
		if (columns <= 0) {
			size = 1;
			width += fprintf(to, "\\x%02x", byte);
		} else if (byte == '\\') {
			width += fprintf(to, "\\\\");
		} else {
			fwrite(bytes, 1, size, to);
			width += columns;
		}
	}
	return width;
}

size_t print_escaped(FILE *to, const void *bytes, size_t length)
{
	return escape(to, bytes, length, false);
}

void set_number(json_t *object, const char *key, uint64_t value)
{
	json_object_set_new(object, key, json_integer((json_int_t)MIN(value, INT64_MAX)));
}

static const char *hex_key(char name[KEY_SIZE], const char *key)
{
	snprintf(name, KEY_SIZE, "%s_hex", key);
	return name;
}

void set_bytes(json_t *object, const char *key, const void *bytes, size_t length)
{
	json_t *string = json_stringn(length ? bytes : "", length);
	char name[KEY_SIZE], *text;
	size_t size, split, i;
	FILE *stream;

	if (string) {
		json_object_set_new(object, key, string);
		return;
	}
	stream = allocated(open_memstream(&text, &size));
	split = escape(stream, bytes, length, true);
	for (i = 0; i < length; i++)
		fprintf(stream, "%02x", ((const unsigned char *)bytes)[i]);
	if (fclose(stream) || size != split + 2 * length)
		fail("out of memory");
	json_object_set_new(object, key, json_stringn(text, split));
	json_object_set_new(object, hex_key(name, key), json_string(text + split));
	free(text);
}

void set_text(json_t *object, const char *key, const char *text)
{
	if (text)
		set_bytes(object, key, text, strlen(text));
	else
		json_object_set_new(object, key, json_null());
}

void set_time(json_t *object, const char *key, uint64_t seconds)
{
	const time_t time = (time_t)seconds;
	char text[64];
	struct tm tm;

	set_text(object, key,
		 gmtime_r(&time, &tm) && strftime(text, sizeof(text), "%FT%TZ", &tm) ? text : NULL);
}

uint64_t get_number(const json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

char hex_byte(const char *digits)
{
	return (char)strtol((char[]){ digits[0], digits[1], 0 }, NULL, 16);
}

char *get_text(const json_t *object, const char *key)
{
	char name[KEY_SIZE], *text;
	const char *hex = json_string_value(json_object_get(object, hex_key(name, key)));
	size_t i;

	if (!hex)
		return allocated(strdup(json_string_value(json_object_get(object, key)) ?: ""));
	text = allocated(calloc(1, strlen(hex) / 2 + 1));
	for (i = 0; hex[0] && hex[1]; hex += 2)
		text[i++] = hex_byte(hex);
	return text;
}

size_t json_layout(FILE *to)
{
	return isatty(fileno(to)) ? JSON_INDENT(2) : JSON_COMPACT;
}

void print_json(FILE *to, const json_t *value)
{
	/* As ASCII, JSON is safe on a terminal too. */
	json_dumpf(value, to, JSON_ENSURE_ASCII | JSON_REAL_PRECISION(6) | json_layout(to));
	fputc('\n', to);
}

int finish(json_t *result)
{
	end_progress();
	if (want_json)
		print_json(stdout, result);
	json_decref(result);
	return EXIT_SUCCESS;
}

void flush_output(void)
{
	if (fflush(stdout) || ferror(stdout))
		fail("cannot write the output: %m");
}

/* Returns the width. */
static size_t print_cell(FILE *to, const struct column *column, const json_t *row)
{
	const json_t *value = json_object_get(row, column->key);
	char text[NUMBER_SIZE], name[KEY_SIZE];

	if (json_string_length(value) && json_object_get(row, hex_key(name, column->key)))
		return fprintf(to, "%s", json_string_value(value));
	if (json_string_length(value))
		return print_escaped(to, json_string_value(value), json_string_length(value));
	if (json_is_boolean(value))
		return fprintf(to, "%s", json_is_true(value) ? "yes" : "no");
	if (json_is_real(value))
		return fprintf(to, column->format == AS_PERCENT ? "%.1f%%" : "%.0f",
			       json_real_value(value));
	if (json_is_integer(value))
		return fprintf(to, "%s",
			       format_number(text, json_integer_value(value), column->format));
	return fprintf(to, "-");
}

/* Prints a cell, or without a row the title. With @to NULL it only measures. */
static size_t print_entry(FILE *to, const struct column *column, const json_t *row)
{
	static FILE *nowhere;

	if (!nowhere)
		nowhere = allocated(fopencookie(NULL, "w", (cookie_io_functions_t){}));
	if (row)
		return print_cell(to ?: nowhere, column, row);
	return print_escaped(to ?: nowhere, column->title, strlen(column->title));
}

static void print_row(const struct column *columns, const size_t *widths, const json_t *row)
{
	size_t i;

	for (i = 0; columns[i].key; i++) {
		const int pad = (int)(widths[i] - print_entry(NULL, &columns[i], row));
		const bool left = columns[i].format == AS_TEXT;

		printf("%*s", left ? 0 : pad, "");
		print_entry(stdout, &columns[i], row);
		if (columns[i + 1].key)
			printf("%*s", (left ? pad : 0) + 2, "");
	}
	putchar('\n');
}

void print_table(const struct column *columns, const json_t *rows)
{
	size_t widths[MAX_COLUMNS] = {}, index, i;

	/* The row past the last is NULL, which stands for the titles. */
	for (index = 0; index <= json_array_size(rows); index++) {
		for (i = 0; columns[i].key; i++) {
			size_t width = print_entry(NULL, &columns[i], json_array_get(rows, index));

			widths[i] = MAX(widths[i], width);
		}
	}
	print_row(columns, widths, NULL);
	for (index = 0; index < json_array_size(rows); index++)
		print_row(columns, widths, json_array_get(rows, index));
}

void print_fields(const struct column *columns, const json_t *object)
{
	for (; columns->key; columns++) {
		printf("%-16s", columns->title);
		print_cell(stdout, columns, object);
		putchar('\n');
	}
}
