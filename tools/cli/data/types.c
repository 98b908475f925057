// SPDX-License-Identifier: MIT
/* Keys and values of a recorded type, as text and as JSON. */
#include <math.h>

#include "types.h"

static const char *const names[] = {
	[TXM_AS_BYTES] = "bytes", [TXM_AS_TEXT] = "text", [TXM_AS_NUMBER] = "number",
	[TXM_AS_TUPLE] = "tuple", [TXM_AS_FLOAT] = "float", [TXM_AS_JSON] = "json",
	[TXM_AS_PICKLE] = "pickle", [TXM_AS_SERIALIZED] = "serialized",
};

const char *const container_names[] = {
	[TXM_TYPE_MAP] = "map", [TXM_TYPE_TREE] = "tree", [TXM_TYPE_QUEUE] = "queue",
	[TXM_TYPE_CACHE] = "cache", [TXM_TYPE_JOBS] = "jobs", [TXM_TYPE_LOCKS] = "locks",
	[TXM_TYPE_RANKED] = "ranked", [TXM_TYPE_BLOBS] = "blobs",
};

const char *const key_types[] = { NULL, "bytes", "text", "number", "tuple", NULL };
const char *const value_types[] = {
	NULL, "bytes", "text", "number", "float", "json", "pickle", "serialized", NULL
};

const char *const job_states[] = {
	[TXM_JOBS_READY] = "ready", [TXM_JOBS_DELAYED] = "delayed", [TXM_JOBS_HELD] = "held",
	[TXM_JOBS_ASIDE] = "aside",
};

void resize(struct bytes *bytes, size_t length)
{
	bytes->data = allocated(realloc(bytes->data, length + 1));
	bytes->data[length] = '\0';
	bytes->length = length;
}

void assign(struct bytes *bytes, const void *data, size_t length)
{
	resize(bytes, length);
	memcpy(bytes->data, data, length);
}

bool is_text(const struct bytes *bytes)
{
	json_t *text = json_stringn(bytes->data, bytes->length);

	json_decref(text);
	return text;
}

const char *type_name(uint32_t type)
{
	return type < ARRAY_SIZE(names) ? names[type] : "unknown";
}

uint32_t form_of_keys(uint32_t container_type, uint32_t keys)
{
	return keys == TXM_AS_NUMBER && is_tree(container_type) ? FORM_ORDERED : keys;
}

uint32_t type_named(const char *name)
{
	uint32_t type = ARRAY_SIZE(names) - 1;

	while (type && strcmp(name, names[type]) != 0)
		type--;
	return type;
}

/* JSON has no numbers for NaN and the infinities. */
static json_t *decode_real(double real)
{
	char text[REAL_SIZE];

	return isfinite(real) ? json_real(real) : json_string(format_real(text, real));
}

static json_t *decode_plain(const struct bytes *stored)
{
	double real = 0;
	const int which = read_plain(stored->data, stored->length, &real);

	if (which == PLAIN_FLOAT)
		return decode_real(real);
	if (which == PLAIN_NONE)
		return json_null();
	return which ? json_boolean(which == PLAIN_TRUE) : NULL;
}

/* NULL for what is shown as bytes. */
static json_t *decode(uint32_t form, const struct bytes *stored)
{
	union { int64_t number; double real; } word;

	if (form == TXM_AS_TUPLE)
		return tuple_to_json(stored);
	if (form == FORM_PLAIN)
		return decode_plain(stored);
	if (stored->length != sizeof(word))
		return NULL;
	memcpy(&word, stored->data, sizeof(word));
	if (form == TXM_AS_FLOAT)
		return decode_real(word.real);
	if (form == FORM_ORDERED)
		return json_integer(number_of_ordered(word.number));
	return form == TXM_AS_NUMBER ? json_integer(word.number) : NULL;
}

void set_typed(json_t *object, const char *key, uint32_t form, const struct bytes *stored)
{
	json_t *value = decode(form, stored);

	if (value)
		json_object_set_new(object, key, value);
	else
		set_bytes(object, key, stored->data, stored->length);
}

void print_typed(uint32_t form, const struct bytes *stored)
{
	json_t *value = decode(form, stored);
	char text[REAL_SIZE];

	if (!value)
		print_escaped(stdout, stored->data, stored->length);
	else if (json_is_array(value))
		print_exact_json(stdout, value, JSON_COMPACT);
	else if (json_is_integer(value))
		printf("%lld", json_integer_value(value));
	else if (json_is_real(value))
		fputs(format_real(text, json_real_value(value)), stdout);
	else if (json_is_boolean(value))
		fputs(json_is_true(value) ? "true" : "false", stdout);
	else
		fputs(json_string_value(value) ?: "null", stdout);
	json_decref(value);
}

static const char *parse_number(const struct bytes *text, bool ordered, struct bytes *stored)
{
	uint64_t word;
	char *end;

	errno = 0;
	word = strtoll(text->data, &end, 10);
	if (errno || !text->length || end != text->data + text->length)
		return "is not a whole number of 64 bits";
	if (ordered)
		word = ordered_number((int64_t)word);
	assign(stored, &word, sizeof(word));
	return NULL;
}

static const char *parse_real(const struct bytes *text, struct bytes *stored)
{
	double real;
	char *end;

	errno = 0;
	real = strtod(text->data, &end);
	if (!text->length || end != text->data + text->length)
		return "is not a number such as 2.5, 1e-9, inf or nan";
	if (errno && isinf(real))
		return "is too large for a float";
	assign(stored, &real, sizeof(real));
	return NULL;
}

static const char *parse_tuple(const struct bytes *text, struct bytes *stored)
{
	json_t *array = json_loadb(text->data, text->length, JSON_ALLOW_NUL, NULL);
	const char *wrong = tuple_from_json(array, stored);

	json_decref(array);
	return wrong;
}

static const char *check_json(const struct bytes *text)
{
	const char *error = find_json_error(text);
	static char wrong[64];

	if (!error)
		return NULL;
	if (error == text->data + text->length)
		return "is not JSON: it ends too early";
	snprintf(wrong, sizeof(wrong), "is not JSON: it goes wrong at byte %td",
		 error - text->data + 1);
	return wrong;
}

const char *parse_typed(uint32_t form, const struct bytes *text, struct bytes *stored)
{
	if (form == TXM_AS_NUMBER || form == FORM_ORDERED)
		return parse_number(text, form == FORM_ORDERED, stored);
	if (form == TXM_AS_FLOAT)
		return parse_real(text, stored);
	if (form == TXM_AS_TUPLE)
		return parse_tuple(text, stored);
	if ((form == TXM_AS_TEXT || form == TXM_AS_JSON) && !is_text(text))
		return "is not UTF-8";
	assign(stored, text->data, text->length);
	return form == TXM_AS_JSON ? check_json(text) : NULL;
}
