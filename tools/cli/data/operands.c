// SPDX-License-Identifier: MIT
/* How the options and a container's types decide what keys and values mean. */
#include <ctype.h>

#include "operands.h"

#define NO_FORM		UINT32_MAX

struct operand {
	const char *what;
	size_t limit;
	struct bytes given, *stored;
	bool is_input;
	uint32_t form;		/* of @stored, which a further attempt need not make again */
};

static struct operand key = { "key", TXM_MAX_KEY, .stored = &request.key, .form = NO_FORM };
static struct operand value = { "value", TXM_MAX_VALUE, .stored = &request.value, .form = NO_FORM };
static bool escaped;
bool as_number, as_bytes;

const struct cli_option escape_options[] = {
	{ "escaped", 'e', NULL, "operands are bytes, with \\xNN and \\\\ as escapes", parse_switch,
	  .to = &escaped },
	{}
};

const struct cli_option number_options[] = {
	{ "number", 'n', NULL, "values of 8 bytes are signed numbers, in decimal", parse_switch,
	  .to = &as_number },
	{}
};

const struct cli_option bytes_options[] = {
	{ "bytes", 'b', NULL, "ignore recorded types, and take all as bytes", parse_switch,
	  .to = &as_bytes, .since = 2 },
	{}
};

static void take_operand(struct operand *operand, const char *text, bool has_escapes)
{
	const char *next = text;
	size_t length = 0;

	resize(&operand->given, strlen(text));
	while (*next) {
		char byte = *next++;

		if (has_escapes && byte == '\\' && *next == '\\') {
			next++;
		} else if (has_escapes && byte == '\\') {
			if (*next != 'x' || !isxdigit((unsigned char)next[1]) ||
			    !isxdigit((unsigned char)next[2]))
				fail_usage("the %s has a bad escape at byte %td", operand->what,
					   next - text);
			byte = hex_byte(next + 1);
			next += 3;
		}
		operand->given.data[length++] = byte;
	}
	resize(&operand->given, length);
}

void take_key(const char *text)
{
	take_operand(&key, text, escaped);
}

void take_value(const char *text)
{
	size_t length;

	if (text) {
		take_operand(&value, text, escaped && !as_number);
		return;
	}
	if (as_number)
		fail_usage("--number needs the value as an operand");
	value.is_input = true;
	resize(&value.given, TXM_MAX_VALUE);
	length = fread(value.given.data, 1, TXM_MAX_VALUE + 1, stdin);
	if (ferror(stdin))
		fail("cannot read the value: %m");
	if (length > TXM_MAX_VALUE)
		fail("the value is longer than %d bytes", TXM_MAX_VALUE);
	resize(&value.given, length);
}

void find_types(struct txm_tx *tx)
{
	/* A cache has none. What has been freed fails in the call that follows. */
	if (txm_get_types(tx, request.root.object, &request.types))
		request.types = (struct txm_types){};
}

uint32_t key_form(void)
{
	return as_bytes ? TXM_AS_BYTES : form_of_keys(request.root.type, request.types.keys);
}

uint32_t item_form(void)
{
	return as_bytes ? TXM_AS_BYTES : request.types.values;
}

uint32_t value_form(const struct bytes *stored, const struct txm_item *item)
{
	if (as_number && stored->length == sizeof(int64_t) && item_form() != TXM_AS_FLOAT)
		return TXM_AS_NUMBER;
	if (as_bytes || request.root.type != TXM_TYPE_CACHE)
		return item_form();
	if (item->kind == TXM_KIND_NUMBER)
		return TXM_AS_NUMBER;
	return item->kind == TXM_KIND_TEXT ? FORM_PLAIN : TXM_AS_BYTES;
}

/* As `echo 5 |` leaves one. Text and bytes keep theirs. */
static bool has_spare_newline(const struct operand *operand, uint32_t form)
{
	const struct bytes *given = &operand->given;

	return operand->is_input && given->length && given->data[given->length - 1] == '\n' &&
	       (form == TXM_AS_NUMBER || form == TXM_AS_FLOAT || form == TXM_AS_JSON);
}

static const char *parse(struct operand *operand, uint32_t form)
{
	struct bytes line = {};
	const char *wrong;

	if (!has_spare_newline(operand, form))
		return parse_typed(form, &operand->given, operand->stored);
	assign(&line, operand->given.data, operand->given.length - 1);
	wrong = parse_typed(form, &line, operand->stored);
	free(line.data);
	return wrong;
}

static int encode(struct operand *operand, uint32_t form)
{
	const char *wrong = form == operand->form ? NULL : parse(operand, form);

	operand->form = wrong ? NO_FORM : form;
	request.is_misuse = wrong && as_number && operand == &value;
	if (request.is_misuse)
		return refuse("'%s' %s", operand->given.data, wrong);
	if (wrong)
		return refuse("%s: %s has %ss of type %s, and this one %s", request.region_name,
			      request.name, operand->what,
			      type_name(form == FORM_ORDERED ? TXM_AS_NUMBER : form), wrong);
	if (operand->stored->length > operand->limit)
		return refuse("the %s is longer than %zu bytes", operand->what, operand->limit);
	return 0;
}

int encode_key(void)
{
	return encode(&key, escaped ? TXM_AS_BYTES : key_form());
}

/* Python can store a text key that is not UTF-8, so one may be looked for. */
int encode_sought_key(void)
{
	return key_form() == TXM_AS_TEXT ? encode(&key, TXM_AS_BYTES) : encode_key();
}

/* What `txmem get --raw` prints of a number, which nobody could have meant as its digits. */
static bool is_raw_number(const struct bytes *given, uint32_t form)
{
	const unsigned char *bytes = (const unsigned char *)given->data;
	size_t i;

	if ((form != TXM_AS_NUMBER && form != TXM_AS_FLOAT) || given->length != sizeof(int64_t))
		return false;
	for (i = 0; i < given->length; i++)
		if (iscntrl(bytes[i]) && !isspace(bytes[i]))
			return true;
	return !is_text(given);
}

int encode_value(void)
{
	const uint32_t form = item_form();

	if (as_number && form != TXM_AS_BYTES && form != TXM_AS_NUMBER && form != TXM_AS_FLOAT)
		return refuse("%s: %s has values of type %s, so it takes no --number",
			      request.region_name, request.name, type_name(form));
	if (as_number)
		return encode(&value, form ?: TXM_AS_NUMBER);
	if (value.is_input)
		return encode(&value, is_raw_number(&value.given, form) ? TXM_AS_BYTES : form);
	if (form == TXM_AS_PICKLE && !escaped)
		return refuse("%s: %s has values of type pickle; give one on the standard input",
			      request.region_name, request.name);
	return encode(&value, escaped ? TXM_AS_BYTES : form);
}
