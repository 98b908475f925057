/* SPDX-License-Identifier: MIT */
/*
 * JSON as text. Values are never parsed into a tree, so that a number of any length, any depth
 * of nesting and the order of members come through as they are, in both builds of the command.
 *
 * A function that returns a string gives NULL, or else what is wrong, as parse_typed() does.
 */
#ifndef TEXT_H
#define TEXT_H

#include "../data/types.h"

#define BYTE_ORDER_MARK		0xfeff
#define MAX_LETTER		4	/* bytes of UTF-8 */

/* Bytes that are built piece by piece. */
struct buffer {
	struct bytes bytes;
	size_t room;
};

/* A value within text that find_json_error() has passed. @at is NULL for none. */
struct span {
	const char *at;
	size_t length;
};

static inline bool is_space(int letter)
{
	return letter == ' ' || letter == '\t' || letter == '\r' || letter == '\n';
}

static inline bool is_string(struct span value)
{
	return *value.at == '"';
}

static inline bool is_number(struct span value)
{
	return *value.at == '-' || (*value.at >= '0' && *value.at <= '9');
}

static inline bool is_null(struct span value)
{
	return *value.at == 'n';
}

static inline bool is_surrogate(uint32_t unit)
{
	return unit >= 0xd800 && unit <= 0xdfff;
}

/* text.c */
void append(struct buffer *to, const void *bytes, size_t length);
void append_text(struct buffer *to, const char *text);
/* Each adds a string, with its quotes. The first takes UTF-8. */
void append_string(struct buffer *to, const struct bytes *text);
void append_hex(struct buffer *to, const struct bytes *bytes);
/* Adds JSON with all that is not printable ASCII as an escape, which is safe on a terminal. */
void append_ascii(struct buffer *to, const struct bytes *json);

/* Returns the length. */
size_t write_letter(char to[MAX_LETTER], uint32_t letter);
/* The letter that two units of UTF-16 stand for, or 0 if they are no pair. */
uint32_t join_surrogates(uint32_t high, uint32_t low);

/* The value at @at, or after the white space there. */
struct span span_at(const char *at);
/* Copies it without the white space around it, its line breaks and their indentation. */
void copy_as_one_line(struct span value, struct bytes *to);
const char *read_text(struct span value, struct bytes *to);
const char *read_hex(struct span value, struct bytes *to);

/* numbers.c. The first also takes 5.0 and 5e3. The second refuses what a double would change. */
const char *read_whole(struct span value, int64_t *to);
const char *read_real(struct span value, double *to);
/* Whether the number has neither a point nor an exponent. */
bool looks_whole(struct span value);

#endif
