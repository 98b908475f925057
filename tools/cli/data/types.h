/* SPDX-License-Identifier: MIT */
/*
 * Keys and values of a recorded type, as text and as JSON.
 *
 * A form says how stored bytes are to be read. It is a TXM_AS_ type, or one of the two below.
 * Bytes that do not fit their form, or whose form is unknown here, are shown as bytes.
 */
#ifndef TYPES_H
#define TYPES_H

#include "../../../lib/objects/forms.h"
#include "../output.h"

/* A recorded type has eight bits. */
#define FORM_ORDERED	256	/* a number as a tree's key */
#define FORM_PLAIN	257	/* null, a boolean or a float in a cache */

#define REAL_SIZE	32

/* A zero byte follows the data. */
struct bytes {
	char *data;
	size_t length;
};

/* types.c */
extern const char *const container_names[TXM_TYPE_BLOBS + 1];
extern const char *const job_states[TXM_JOBS_ASIDE + 1];
/* The choices of --keys and --values. */
extern const char *const key_types[], *const value_types[];

void resize(struct bytes *bytes, size_t length);
void assign(struct bytes *bytes, const void *data, size_t length);
bool is_text(const struct bytes *bytes);

/* "unknown" for a type that only a later release has. */
const char *type_name(uint32_t type);
uint32_t form_of_keys(uint32_t container_type, uint32_t keys);
uint32_t type_named(const char *name);

void set_typed(json_t *object, const char *key, uint32_t form, const struct bytes *stored);
void print_typed(uint32_t form, const struct bytes *stored);
/*
 * Gives the bytes to store for @text. Returns NULL, or else what is wrong with the text, in
 * words that follow its name: "is not UTF-8". They last until the next call.
 */
const char *parse_typed(uint32_t form, const struct bytes *text, struct bytes *stored);

/* tuples.c. NULL if the bytes are no tuple. */
json_t *tuple_to_json(const struct bytes *stored);
/* Returns as parse_typed() does. */
const char *tuple_from_json(const json_t *array, struct bytes *stored);

/* reals.c. The shortest decimal that reads back the same, or nan, inf or -inf. */
const char *format_real(char text[REAL_SIZE], double real);
/* The length of the string, the unsigned number or the other character in sound JSON at @at. */
size_t token_length(const char *at);
/* json_dumpf() in ASCII, and with each float as format_real() gives it. */
void print_exact_json(FILE *to, const json_t *value, size_t flags);

/* syntax.c. NULL if the text is one JSON value, or else where it goes wrong. */
const char *find_json_error(const struct bytes *text);

#endif
