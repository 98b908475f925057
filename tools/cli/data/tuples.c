// SPDX-License-Identifier: MIT
/*
 * Tuple keys as JSON arrays. What JSON lacks is an object with one member: {"hex":"00ff"} for
 * bytes, and {"float":"inf"} or {"float":"-inf"}.
 */
#include <math.h>

#include "types.h"

#define BAD_OBJECT	"has an object other than {\"hex\":\"00ff\"}, {\"float\":\"inf\"} or " \
			"{\"float\":\"-inf\"}"

static json_t *hex_to_json(const struct tuple_element *element)
{
	char hex[2 * TXM_MAX_KEY + 1] = "";
	size_t i;

	for (i = 0; i < element->len; i++)
		sprintf(hex + 2 * i, "%02x", (unsigned char)element->string[i]);
	return json_pack("{ss}", "hex", hex);
}

/* NULL for NaN, and for text that is not UTF-8. */
static json_t *element_to_json(const struct tuple_element *element)
{
	switch (element->tag) {
	case TUPLE_NUMBER:
		if (isinf(element->real))
			return json_pack("{ss}", "float", element->real < 0 ? "-inf" : "inf");
		return element->is_whole ? json_integer(element->number) : json_real(element->real);
	case TUPLE_BYTES:
		return hex_to_json(element);
	case TUPLE_TEXT:
		return json_stringn(element->string, element->len);
	case TUPLE_NONE:
		return json_null();
	default:
		return json_boolean(element->tag == TUPLE_TRUE);
	}
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static json_t *read_array(struct tuple_reader *from, struct tuple_element *element, int depth)
{
	json_t *array = json_array(), *next;

	while (depth <= TUPLE_MAX_DEPTH && read_element(from, element) &&
	       element->tag != TUPLE_END) {
		next = element->tag == TUPLE_INNER ? read_array(from, element, depth + 1) :
						     element_to_json(element);
		if (json_array_append_new(array, next))
			break;
	}
	return array;
}

/*
 * It reads as far as the bytes make sense. They are a tuple if that gives the same bytes again,
 * so whatever is shown as an array also finds its key as an operand.
 */
json_t *tuple_to_json(const struct bytes *stored)
{
	const unsigned char *start = (const unsigned char *)stored->data;
	struct tuple_reader reader = { start, start + stored->length };
	struct tuple_element element;
	json_t *array = read_array(&reader, &element, 1);
	struct bytes again = {};

	if (tuple_from_json(array, &again) || again.length != stored->length ||
	    memcmp(again.data, stored->data, again.length) != 0) {
		json_decref(array);
		array = NULL;
	}
	free(again.data);
	return array;
}

static const char *write_hex(struct tuple_writer *to, const char *hex, size_t digits)
{
	char *bytes;
	size_t i;

	if (digits % 2 || strspn(hex, "0123456789abcdefABCDEF") != digits)
		return "has a \"hex\" that is not pairs of hexadecimal digits";
	bytes = allocated(malloc(digits / 2 + 1));
	for (i = 0; i < digits / 2; i++)
		bytes[i] = hex_byte(hex + 2 * i);
	write_string(to, TUPLE_BYTES, bytes, digits / 2);
	free(bytes);
	return NULL;
}

static const char *write_object(struct tuple_writer *to, const json_t *object)
{
	const json_t *hex = json_object_get(object, "hex");
	const json_t *member = hex ?: json_object_get(object, "float");
	const char *text = json_string_value(member);

	if (!text || json_object_size(object) != 1 || strlen(text) != json_string_length(member))
		return BAD_OBJECT;
	if (hex)
		return write_hex(to, text, strlen(text));
	if (!strcmp(text, "nan"))
		return "has a NaN, which no key can have";
	if (strcmp(text + (*text == '-'), "inf") != 0)
		return BAD_OBJECT;
	write_real(to, *text == '-' ? -INFINITY : INFINITY, 0);
	return NULL;
}

static void write_scalar(struct tuple_writer *to, const json_t *value)
{
	if (json_is_string(value))
		write_string(to, TUPLE_TEXT, json_string_value(value), json_string_length(value));
	else if (json_is_integer(value))
		write_whole(to, json_integer_value(value));
	else if (json_is_real(value))
		write_real(to, json_real_value(value), 0);
	else if (json_is_boolean(value))
		write_byte(to, json_is_true(value) ? TUPLE_TRUE : TUPLE_FALSE);
	else
		write_byte(to, TUPLE_NONE);
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static const char *write_array(struct tuple_writer *to, const json_t *array, int depth)
{
	const char *wrong = NULL;
	size_t i;

	if (depth > TUPLE_MAX_DEPTH)
		return "nests more than " QUOTED(TUPLE_MAX_DEPTH) " deep";
	for (i = 0; !wrong && i < json_array_size(array); i++) {
		const json_t *value = json_array_get(array, i);

		if (json_is_array(value)) {
			write_byte(to, TUPLE_INNER);
			wrong = write_array(to, value, depth + 1);
			write_byte(to, TUPLE_END);
		} else if (json_is_object(value)) {
			wrong = write_object(to, value);
		} else {
			write_scalar(to, value);
		}
	}
	return wrong;
}

const char *tuple_from_json(const json_t *array, struct bytes *stored)
{
	struct tuple_writer writer;
	const char *wrong;

	if (!json_is_array(array))
		return "is not a JSON array such as [1,\"a\"], or has a number that is too large";
	writer.len = 0;
	wrong = write_array(&writer, array, 1);
	if (wrong)
		return wrong;
	if (writer.len > TXM_MAX_KEY)
		return "is longer than " QUOTED(TXM_MAX_KEY) " bytes as a tuple";
	assign(stored, writer.bytes, writer.len);
	return NULL;
}
