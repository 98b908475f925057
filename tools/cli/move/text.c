// SPDX-License-Identifier: MIT
/* Writing and reading the strings of JSON, and finding where its values end. */
#include "text.h"

#define ESCAPE_SIZE	6	/* \uXXXX */

static const char digits[] = "0123456789abcdef";
/* Each of the first is written as a backslash and the second's letter at its place. */
static const char escaped[] = "\"\\\b\f\n\r\t/", escapes[] = "\"\\bfnrt/";

/* Makes it @length bytes longer, and returns where those start. */
static char *extend(struct buffer *buffer, size_t length)
{
	struct bytes *bytes = &buffer->bytes;

	if (bytes->length + length >= buffer->room) {
		buffer->room = bytes->length + length + bytes->length / 4 + 256;
		bytes->data = allocated(realloc(bytes->data, buffer->room));
	}
	bytes->length += length;
	bytes->data[bytes->length] = '\0';
	return bytes->data + bytes->length - length;
}

void append(struct buffer *to, const void *bytes, size_t length)
{
	memcpy(extend(to, length), bytes, length);
}

void append_text(struct buffer *to, const char *text)
{
	append(to, text, strlen(text));
}

/* Moves *@at past a letter of sound UTF-8. */
static uint32_t take_letter(const char **at)
{
	uint32_t letter = (unsigned char)*(*at)++;
	int more = (letter >= 0xc0) + (letter >= 0xe0) + (letter >= 0xf0);

	if (more)
		letter &= 0x3fU >> more;
	for (; more; more--)
		letter = letter << 6 | (*(*at)++ & 0x3f);
	return letter;
}

size_t write_letter(char to[MAX_LETTER], uint32_t letter)
{
	const size_t more = (letter >= 0x80) + (letter >= 0x800) + (letter >= 0x10000);
	size_t i;

	for (i = more; i; i--, letter >>= 6)
		to[i] = (char)(0x80 | (letter & 0x3f));
	to[0] = (char)(more ? 0xff80U >> more | letter : letter);
	return more + 1;
}

uint32_t join_surrogates(uint32_t high, uint32_t low)
{
	if (high >> 10 != 0xd800 >> 10 || low >> 10 != 0xdc00 >> 10)
		return 0;
	return 0x10000 + ((high & 0x3ff) << 10 | (low & 0x3ff));
}

static void append_unit(struct buffer *to, uint32_t unit)
{
	const char escape[ESCAPE_SIZE] = {
		'\\', 'u', digits[unit >> 12], digits[unit >> 8 & 15], digits[unit >> 4 & 15],
		digits[unit & 15],
	};

	append(to, escape, sizeof(escape));
}

/* Beside what JSON demands: controls, and what some programs take for the end of a line. */
static bool needs_escape(uint32_t letter)
{
	return letter < ' ' || letter == '"' || letter == '\\' ||
	       (letter >= 0x7f && letter < 0xa0) || letter == 0x2028 || letter == 0x2029;
}

void append_string(struct buffer *to, const struct bytes *text)
{
	const char *at = text->data, *plain = at, *end = at + text->length;

	append_text(to, "\"");
	while (at < end) {
		const char *start = at, *found;
		const uint32_t letter = take_letter(&at);

		if (!needs_escape(letter))
			continue;
		append(to, plain, start - plain);
		plain = at;
		found = letter && letter < 0x7f ? strchr(escaped, (int)letter) : NULL;
		if (found)
			append(to, (char[]){ '\\', escapes[found - escaped] }, 2);
		else
			append_unit(to, letter);
	}
	append(to, plain, end - plain);
	append_text(to, "\"");
}

void append_hex(struct buffer *to, const struct bytes *bytes)
{
	char *at = extend(to, 2 * bytes->length + 2);
	size_t i;

	*at++ = '"';
	for (i = 0; i < bytes->length; i++) {
		*at++ = digits[(unsigned char)bytes->data[i] >> 4];
		*at++ = digits[bytes->data[i] & 15];
	}
	*at = '"';
}

void append_ascii(struct buffer *to, const struct bytes *json)
{
	const char *at = json->data;

	while (at < json->data + json->length) {
		const uint32_t letter = take_letter(&at);

		if (letter < 0x7f) {
			append(to, at - 1, 1);
		} else if (letter < 0x10000) {
			append_unit(to, letter);
		} else {
			append_unit(to, 0xd800 + ((letter - 0x10000) >> 10));
			append_unit(to, 0xdc00 + (letter & 0x3ff));
		}
	}
}

struct span span_at(const char *at)
{
	const char *end;
	size_t depth = 0;

	while (is_space(*at))
		at++;
	if (!strchr("\"[{", *at))
		return (struct span){ at, strcspn(at, ",]} \t\r\n") };
	end = at;
	do {
		depth += *end == '[' || *end == '{';
		depth -= *end == ']' || *end == '}';
		end += token_length(end);
	} while (depth);
	return (struct span){ at, end - at };
}

/* No string has a line break in it, so all white space next to one is between tokens. */
void copy_as_one_line(struct span value, struct bytes *to)
{
	size_t length = 0, i;
	bool is_indentation = false;

	resize(to, value.length);
	for (i = 0; i < value.length; i++) {
		const char byte = value.at[i];

		is_indentation = byte == '\r' || byte == '\n' || (is_indentation && is_space(byte));
		if (!is_indentation)
			to->data[length++] = byte;
	}
	resize(to, length);
}

static int digit_value(char digit)
{
	if (digit >= '0' && digit <= '9')
		return digit - '0';
	digit |= 0x20;
	return digit >= 'a' && digit <= 'f' ? digit - 'a' + 10 : -1;
}

/* That of a \uXXXX at @at, which it moves past; or 0. */
static uint32_t take_unit(const char **at)
{
	uint32_t unit = 0;
	size_t i;

	if (strncmp(*at, "\\u", 2) != 0)
		return 0;
	for (i = 2; i < ESCAPE_SIZE; i++)
		unit = unit << 4 | (uint32_t)digit_value((*at)[i]);
	*at += ESCAPE_SIZE;
	return unit;
}

const char *read_text(struct span value, struct bytes *to)
{
	const char *at = value.at + 1;
	size_t length = 0;
	uint32_t letter;

	if (!is_string(value))
		return "is not a string";
	resize(to, value.length);
	while (*at != '"') {
		if (*at != '\\') {
			to->data[length++] = *at++;
		} else if (at[1] != 'u') {
			to->data[length++] = escaped[strchr(escapes, at[1]) - escapes];
			at += 2;
		} else {
			letter = take_unit(&at);
			if (is_surrogate(letter)) {
				letter = join_surrogates(letter, take_unit(&at));
				if (!letter)
					return "has half of a surrogate pair, which is no text";
			}
			length += write_letter(to->data + length, letter);
		}
	}
	resize(to, length);
	return NULL;
}

const char *read_hex(struct span value, struct bytes *to)
{
	static const char wrong[] = "is not a string of pairs of hexadecimal digits";
	size_t i;

	if (!is_string(value) || value.length % 2)
		return wrong;
	resize(to, value.length / 2 - 1);
	for (i = 0; i < to->length; i++) {
		const int high = digit_value(value.at[2 * i + 1]);
		const int low = digit_value(value.at[2 * i + 2]);

		if (high < 0 || low < 0)
			return wrong;
		to->data[i] = (char)(high << 4 | low);
	}
	return NULL;
}
