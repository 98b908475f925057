// SPDX-License-Identifier: MIT
/* Building a JSON value from a format and arguments. */
#include "adapter.h"

struct packer {
	const char *format;	/* what is left of it */
	va_list args;
	bool failed;		/* the rest is still read, to release what "o" hands over */
};

static json_t *pack(struct packer *packer);

static bool take(struct packer *packer, char letter)
{
	packer->format += strspn(packer->format, " \t\n,:");
	if (*packer->format != letter)
		return false;
	packer->format++;
	return true;
}

static json_t *pack_string(struct packer *packer)
{
	const char *text = va_arg(packer->args, const char *);

	return take(packer, '?') && !text ? json_null() : json_string(text);
}

static json_t *pack_array(struct packer *packer)
{
	json_t *array = json_array();

	while (!take(packer, ']'))
		if (json_array_append_new(array, pack(packer)))
			packer->failed = true;
	return array;
}

static json_t *pack_object(struct packer *packer)
{
	json_t *object = json_object();

	while (!take(packer, '}')) {
		json_t *key = pack(packer);

		if (json_object_set_new(object, json_string_value(key), pack(packer)))
			packer->failed = true;
		json_decref(key);
	}
	return object;
}

static json_t *pack(struct packer *packer)
{
	if (take(packer, '{'))
		return pack_object(packer);
	if (take(packer, '['))
		return pack_array(packer);
	if (take(packer, 's'))
		return pack_string(packer);
	if (take(packer, 'n'))
		return json_null();
	if (take(packer, 'b'))
		return json_boolean(va_arg(packer->args, int));
	if (take(packer, 'i'))
		return json_integer(va_arg(packer->args, int));
	if (take(packer, 'I'))
		return json_integer(va_arg(packer->args, json_int_t));
	if (take(packer, 'f'))
		return json_real(va_arg(packer->args, double));
	if (take(packer, 'o'))
		return va_arg(packer->args, json_t *);
	if (take(packer, 'O'))
		return json_incref(va_arg(packer->args, json_t *));
	fail("the Python package's json_pack() lacks the format at '%s'", packer->format);
}

json_t *json_pack(const char *format, ...)
{
	struct packer packer = { .format = format };
	json_t *value;

	va_start(packer.args, format);
	value = pack(&packer);
	va_end(packer.args);
	if (!packer.failed)
		return value;
	json_decref(value);
	return NULL;
}
