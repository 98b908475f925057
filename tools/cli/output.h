/* SPDX-License-Identifier: MIT */
/*
 * A subcommand builds its result as JSON, and text is made from that. So both
 * forms say the same, and bytes that others chose are escaped in one place.
 */
#ifndef OUTPUT_H
#define OUTPUT_H

#include <jansson.h>

#include "cli.h"

#define NUMBER_SIZE	32

enum format {
	AS_TEXT,
	AS_COUNT,
	AS_SIZE,
	AS_NS,
	AS_US,
	AS_HEX,
	AS_PERCENT,
};

/* Lists of columns end with an empty one. */
struct column {
	const char *title;
	const char *key;
	enum format format;
};

const char *format_number(char text[NUMBER_SIZE], uint64_t value, enum format format);
/* Shows what the locale cannot print as \xNN. Returns the width. */
size_t print_escaped(FILE *to, const void *bytes, size_t length);

void set_number(json_t *object, const char *key, uint64_t value);
/* Bytes that are not UTF-8 are stored escaped, and in full under KEY_hex. */
void set_bytes(json_t *object, const char *key, const void *bytes, size_t length);
/* The same for a string; NULL gives null. */
void set_text(json_t *object, const char *key, const char *text);
/* Seconds since 1970, as a date in UTC. */
void set_time(json_t *object, const char *key, uint64_t seconds);
/* What was set, or else 0 and "". The text is to be freed. */
uint64_t get_number(const json_t *object, const char *key);
char *get_text(const json_t *object, const char *key);
/* The byte that two hexadecimal digits stand for. */
char hex_byte(const char *digits);

/* Indented on a terminal, and otherwise on one line. */
size_t json_layout(FILE *to);
void print_json(FILE *to, const json_t *value);
/* Prints @result if JSON was asked for, and releases it. Returns a success status. */
int finish(json_t *result);
void flush_output(void);

/* One row for each object of the array. */
void print_table(const struct column *columns, const json_t *rows);
/* One line for each column. */
void print_fields(const struct column *columns, const json_t *object);

#endif
