// SPDX-License-Identifier: MIT
/*
 * Whether text is JSON. Jansson cannot tell: it refuses some that is, such as a number of more
 * than 64 bits, and Python's module accepts some that is not, such as NaN.
 *
 * Each function moves *@at over what it names, or else to the error, and then returns false.
 */
#include <ctype.h>

#include "types.h"

static bool take_one_of(const char **at, const char *letters)
{
	if (!**at || !strchr(letters, **at))
		return false;
	++*at;
	return true;
}

static void skip_space(const char **at)
{
	*at += strspn(*at, " \t\r\n");
}

static bool take_mark(const char **at, char mark)
{
	skip_space(at);
	return take_one_of(at, (char[]){ mark, 0 });
}

static bool take_word(const char **at, const char *word)
{
	for (; *word && **at == *word; word++)
		++*at;
	return !*word;
}

static bool take_digits(const char **at)
{
	const size_t count = strspn(*at, "0123456789");

	*at += count;
	return count;
}

static bool take_number(const char **at)
{
	take_one_of(at, "-");
	if (!take_one_of(at, "0") && !take_digits(at))
		return false;
	if (take_one_of(at, ".") && !take_digits(at))
		return false;
	if (!take_one_of(at, "eE"))
		return true;
	take_one_of(at, "+-");
	return take_digits(at);
}

/* What follows a backslash. */
static bool take_escape(const char **at)
{
	int digits = 0;

	if (!take_one_of(at, "u"))
		return take_one_of(at, "\"\\/bfnrt");
	for (; digits < 4 && isxdigit((unsigned char)**at); digits++)
		++*at;
	return digits == 4;
}

static bool take_string(const char **at)
{
	if (!take_mark(at, '"'))
		return false;
	while ((unsigned char)**at >= ' ' && **at != '"')
		if (*(*at)++ == '\\' && !take_escape(at))
			return false;
	return take_one_of(at, "\"");
}

static bool take_scalar(const char **at)
{
	switch (**at) {
	case '"':
		return take_string(at);
	case 'n':
		return take_word(at, "null");
	case 't':
		return take_word(at, "true");
	case 'f':
		return take_word(at, "false");
	default:
		return take_number(at);
	}
}

/* @closers has room for the bracket that ends each open array and object, however deep. */
static bool take_value(const char **at, char *closers)
{
	size_t depth = 0;

	do {
		if (depth && closers[depth - 1] == '}' && !(take_string(at) && take_mark(at, ':')))
			return false;
		skip_space(at);
		if (take_one_of(at, "[{")) {
			closers[depth++] = (*at)[-1] == '[' ? ']' : '}';
			skip_space(at);
			if (**at != closers[depth - 1])
				continue;
		} else if (!take_scalar(at)) {
			return false;
		}
		while (depth && take_mark(at, closers[depth - 1]))
			depth--;
		if (depth && !take_mark(at, ','))
			return false;
	} while (depth);
	skip_space(at);
	return true;
}

const char *find_json_error(const struct bytes *text)
{
	char *closers = allocated(malloc(text->length + 1));
	const char *at = text->data;
	const bool is_whole = take_value(&at, closers) && at == text->data + text->length;

	free(closers);
	return is_whole ? NULL : at;
}
