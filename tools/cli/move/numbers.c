// SPDX-License-Identifier: MIT
/* The numbers of JSON as integers and doubles, where that loses nothing. */
#include <ctype.h>
#include <float.h>
#include <math.h>

#include "text.h"

/* No double has more significant digits. */
#define MAX_DIGITS	767
/* Far beyond any double, even with a line's worth of zeros against it. */
#define MAX_EXPONENT	1000000000L

/* 0.DIGITS times a power of ten. Neither the first digit nor the last is zero. */
struct decimal {
	char digits[MAX_DIGITS];
	long count;		/* it goes on past the room */
	long exponent;
};

static void read_decimal(const char *at, struct decimal *to)
{
	bool is_fraction = false;
	long seen = 0, power;

	to->count = 0;
	to->exponent = 0;
	for (at += *at == '-'; isdigit((unsigned char)*at) || *at == '.'; at++) {
		if (*at == '.') {
			is_fraction = true;
		} else if (*at == '0' && !seen) {
			to->exponent -= is_fraction;
		} else {
			if (seen < MAX_DIGITS)
				to->digits[seen] = *at;
			seen++;
			to->count = *at == '0' ? to->count : seen;
			to->exponent += !is_fraction;
		}
	}
	power = *at == 'e' || *at == 'E' ? strtol(at + 1, NULL, 10) : 0;
	to->exponent += MAX(MIN(power, MAX_EXPONENT), -MAX_EXPONENT);
}

bool looks_whole(struct span value)
{
	return strspn(value.at, "-0123456789") == value.length;
}

const char *read_whole(struct span value, int64_t *to)
{
	static const char too_large[] = "does not fit 64 bits";
	const int sign = *value.at == '-' ? -1 : 1;
	struct decimal decimal;
	long i;

	if (!is_number(value))
		return "is not a number";
	read_decimal(value.at, &decimal);
	if (decimal.count && decimal.count > decimal.exponent)
		return "is not a whole number";
	*to = 0;
	for (i = 0; decimal.count && i < decimal.exponent; i++) {
		const int digit = i < decimal.count ? decimal.digits[i] - '0' : 0;

		if (__builtin_mul_overflow(*to, 10, to) ||
		    __builtin_add_overflow(*to, sign * digit, to))
			return too_large;
	}
	return NULL;
}

/* Whether printing @real to as many digits gives these. */
static bool prints_as(double real, const struct decimal *given)
{
	char text[MAX_DIGITS + REAL_SIZE];
	struct decimal again;

	if (given->count > MAX_DIGITS)
		return false;
	snprintf(text, sizeof(text), "%.*e", (int)given->count - 1, real);
	read_decimal(text, &again);
	return again.count == given->count && again.exponent == given->exponent &&
	       !memcmp(again.digits, given->digits, given->count);
}

/* Programs differ in the last of 17 digits that they print. An integer means each of its own. */
const char *read_real(struct span value, double *to)
{
	struct decimal decimal;

	if (!is_number(value))
		return "is not a number";
	read_decimal(value.at, &decimal);
	*to = strtod(value.at, NULL);
	if (isinf(*to) || (*to == 0 && decimal.count))
		return "is beyond the range of a float";
	if (decimal.count <= (looks_whole(value) ? DBL_DIG : DBL_DECIMAL_DIG) ||
	    prints_as(*to, &decimal))
		return NULL;
	return "has more digits than a float can hold";
}
