// SPDX-License-Identifier: MIT
/* Floats as the shortest decimals that read back the same. */
#include <ctype.h>
#include <float.h>
#include <math.h>

#include "types.h"

/* Between these powers of ten a float has no exponent, as in Python. */
#define LEAST_PLAIN	(-4)
#define MOST_PLAIN	15

/* Writes it with an exponent and this many decimals, and tells if that is exact enough. */
static bool reads_back(char text[REAL_SIZE], double real, int decimals)
{
	char *last;

	snprintf(text, REAL_SIZE, "%.*e", decimals, real);
	if (strtod(text, NULL) == real)
		return true;
	/* Floats lie further apart above a power of two, so the next decimal up may still do. */
	last = strchr(text, 'e') - 1;
	if (*last == '9')
		return false;
	++*last;
	return strtod(text, NULL) == real;
}

const char *format_real(char text[REAL_SIZE], double real)
{
	int decimals = 0, exponent;

	if (!isfinite(real))
		return isnan(real) ? "nan" : real < 0 ? "-inf" : "inf";
	while (!reads_back(text, real, decimals) && decimals < DBL_DECIMAL_DIG)
		decimals++;
	exponent = (int)strtol(strchr(text, 'e') + 1, NULL, 10);
	if (exponent >= LEAST_PLAIN && exponent <= MOST_PLAIN)
		snprintf(text, REAL_SIZE, "%.*f", MAX(decimals - exponent, 1), real);
	return text;
}

size_t token_length(const char *at)
{
	size_t length = 1;

	if (*at != '"')
		return isdigit((unsigned char)*at) ? strspn(at, "0123456789.eE+-") : 1;
	while (at[length] != '"')
		length += at[length] == '\\' ? 2 : 1;
	return length + 1;
}

/* Jansson gives all floats the same number of digits, so they are shortened in its text. */
void print_exact_json(FILE *to, const json_t *value, size_t flags)
{
	char *json = allocated(json_dumps(value, flags | JSON_ENSURE_ASCII |
						 JSON_REAL_PRECISION(DBL_DECIMAL_DIG)));
	const char *at, *printed_to = json;
	char text[REAL_SIZE];
	size_t length;

	for (at = json; *at; at += length) {
		length = token_length(at);
		if (!isdigit((unsigned char)*at) || strspn(at, "0123456789") == length)
			continue;
		fwrite(printed_to, 1, at - printed_to, to);
		fputs(format_real(text, strtod(at, NULL)), to);
		printed_to = at + length;
	}
	fputs(printed_to, to);
	free(json);
}
