/* SPDX-License-Identifier: MIT */
/*
 * The calls of Jansson that the command uses, over Python's own objects, so that pip needs no
 * library. They keep Jansson's contract: who owns a reference, and that NULL or a value of the
 * wrong type gives NULL, 0 or -1. A lack of memory ends the program.
 */
#ifndef JANSSON_H
#define JANSSON_H

#include <stdbool.h>
#include <stdio.h>
#include <sys/types.h>

/* A call that is missing here would otherwise show only when the module is loaded. */
#pragma GCC diagnostic error "-Wimplicit-function-declaration"

typedef struct _object json_t;		/* PyObject */
typedef long long json_int_t;
typedef struct json_error json_error_t;	/* incomplete, as no cause is ever told */

#define JSON_INDENT(spaces)		((spaces) & 0x1f)
#define JSON_COMPACT			0x20
#define JSON_ENSURE_ASCII		0x40
#define JSON_SORT_KEYS			0x80
#define JSON_REAL_PRECISION(digits)	(((digits) & 0x1f) << 8)

#define JSON_ALLOW_NUL			0x10	/* in a string that is read, but not in a key */

/* values.c */
void json_set_alloc_funcs(void *(*allocate)(size_t size), void (*release)(void *memory));
json_t *json_incref(json_t *value);
void json_decref(json_t *value);

json_t *json_null(void);
json_t *json_boolean(bool truth);
json_t *json_integer(json_int_t number);
json_t *json_real(double number);
json_t *json_string(const char *text);
json_t *json_stringn(const char *text, size_t length);
__attribute__((format(printf, 1, 2))) json_t *json_sprintf(const char *format, ...);

#define json_true()	json_boolean(true)
#define json_false()	json_boolean(false)

bool json_is_null(const json_t *value);
bool json_is_true(const json_t *value);
bool json_is_false(const json_t *value);
bool json_is_boolean(const json_t *value);
bool json_is_integer(const json_t *value);
bool json_is_real(const json_t *value);
bool json_is_number(const json_t *value);
bool json_is_string(const json_t *value);
bool json_is_array(const json_t *value);
bool json_is_object(const json_t *value);

json_int_t json_integer_value(const json_t *value);
double json_real_value(const json_t *value);
double json_number_value(const json_t *value);
const char *json_string_value(const json_t *value);
size_t json_string_length(const json_t *value);

/* containers.c */
json_t *json_array(void);
size_t json_array_size(const json_t *array);
json_t *json_array_get(const json_t *array, size_t index);
int json_array_insert(json_t *array, size_t index, json_t *value);
int json_array_insert_new(json_t *array, size_t index, json_t *value);
int json_array_append(json_t *array, json_t *value);
int json_array_append_new(json_t *array, json_t *value);
int json_array_extend(json_t *array, json_t *other);
int json_array_remove(json_t *array, size_t index);
int json_array_clear(json_t *array);

json_t *json_object(void);
size_t json_object_size(const json_t *object);
json_t *json_object_get(const json_t *object, const char *key);
int json_object_set(json_t *object, const char *key, json_t *value);
int json_object_set_new(json_t *object, const char *key, json_t *value);
int json_object_update(json_t *object, json_t *other);
int json_object_update_new(json_t *object, json_t *other);
int json_object_del(json_t *object, const char *key);
int json_object_clear(json_t *object);
/* Not Jansson's; it serves the loop below. */
bool next_member(const json_t *object, ssize_t *position, const char **key, json_t **value);

#define json_array_foreach(array, index, value) \
	for ((index) = 0; ((value) = json_array_get(array, index)); (index)++)
#define json_object_foreach(object, key, value) \
	for (ssize_t position_ = 0; next_member(object, &position_, &(key), &(value));)

int json_equal(const json_t *a, const json_t *b);
json_t *json_deep_copy(const json_t *value);

/* pack.c: with the formats s, s?, n, b, i, I, f, o, O, [] and {}. */
json_t *json_pack(const char *format, ...);

/* write.c */
int json_dumpf(const json_t *value, FILE *to, size_t flags);
int json_dump_file(const json_t *value, const char *path, size_t flags);
char *json_dumps(const json_t *value, size_t flags);

/* read.c */
json_t *json_loadb(const char *text, size_t length, size_t flags, json_error_t *error);
json_t *json_loads(const char *text, size_t flags, json_error_t *error);
json_t *json_load_file(const char *path, size_t flags, json_error_t *error);

#endif
