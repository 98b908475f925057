// SPDX-License-Identifier: MIT
/* The values of options: counts, sizes, times and words. */
#include <ctype.h>
#include <strings.h>

#include "output.h"

/* Lists of units end with one that is worth nothing. */
struct unit {
	const char *suffix;
	uint64_t worth;
};

static const struct unit size_units[] = {
	{ "", 1 }, { "B", 1 },
	{ "K", 1ULL << 10 }, { "KB", 1ULL << 10 }, { "KiB", 1ULL << 10 },
	{ "M", 1ULL << 20 }, { "MB", 1ULL << 20 }, { "MiB", 1ULL << 20 },
	{ "G", 1ULL << 30 }, { "GB", 1ULL << 30 }, { "GiB", 1ULL << 30 },
	{ "T", 1ULL << 40 }, { "TB", 1ULL << 40 }, { "TiB", 1ULL << 40 },
	{}
};

static const struct unit time_units[] = {
	{ "", NS_PER_S }, { "us", NS_PER_US }, { "ms", NS_PER_MS }, { "s", NS_PER_S },
	{ "m", 60 * NS_PER_S }, { "min", 60 * NS_PER_S }, { "h", 3600 * NS_PER_S }, {}
};

static noreturn void refuse(const struct cli_option *option, const char *text, const char *wanted)
{
	fail_usage("invalid %s '%s': expected %s", option->name, text, wanted);
}

static uint64_t in_range(const struct cli_option *option, const char *text, long double value,
			 enum format format)
{
	char min[NUMBER_SIZE], max[NUMBER_SIZE];

	if (value < option->min || value > option->max)
		fail_usage("invalid %s '%s': it must be from %s to %s", option->name, text,
			   format_number(min, option->min, format),
			   format_number(max, option->max, format));
	return (uint64_t)(value + 0.5L);
}

/* A decimal number, perhaps with a fraction, and one of @units. */
static long double quantity(const struct cli_option *option, const char *text,
			    const struct unit *units, const char *wanted)
{
	long double value = 0, divisor = 1;
	const char *next = text;

	for (; isdigit((unsigned char)*next); next++)
		value = value * 10 + (*next - '0');
	if (*next == '.' && isdigit((unsigned char)next[1])) {
		for (next++; isdigit((unsigned char)*next); next++) {
			divisor *= 10;
			value += (*next - '0') / divisor;
		}
	}
	for (; next != text && units->worth; units++)
		if (!strcasecmp(next, units->suffix) && (units->worth > 1 || divisor == 1))
			return value * units->worth;
	refuse(option, text, wanted);
}

static uint64_t integer(const struct cli_option *option, const char *text, int base,
			const char *wanted)
{
	uint64_t value;
	char *end;

	errno = 0;
	value = strtoull(text, &end, base);
	if (!isxdigit((unsigned char)*text) || *end || errno)
		refuse(option, text, wanted);
	return value;
}

static uint64_t size_of(const struct cli_option *option, const char *text)
{
	return in_range(option, text, quantity(option, text, size_units,
					       "a size such as 4096, 64M or 1.5G"), AS_SIZE);
}

static uint64_t ns_of(const struct cli_option *option, const char *text, const struct unit *units)
{
	/* Rounded first, since a decimal fraction may fall just short of a limit. */
	long double ns = quantity(option, text, units, "a time such as 500us, 20ms or 2s");

	return in_range(option, text, ns < 1e19L ? (uint64_t)(ns + 0.5L) : ns, AS_NS);
}

void parse_switch(const struct cli_option *option, const char *text)
{
	(void)text;
	*(bool *)option->to = true;
}

void parse_string(const struct cli_option *option, const char *text)
{
	if (!*text)
		refuse(option, text, "a name");
	*(const char **)option->to = text;
}

/* Stores the word's index in the choices, which start at 1 and end with NULL. */
void parse_choice(const struct cli_option *option, const char *text)
{
	const char *const *words = option->choices;
	char wanted[80] = "", *end = wanted;
	uint32_t i;

	for (i = 1; words[i]; i++) {
		if (!strcmp(text, words[i])) {
			*(uint32_t *)option->to = i;
			return;
		}
		end += sprintf(end, "%s%s", i == 1 ? "" : words[i + 1] ? ", " : " or ", words[i]);
	}
	refuse(option, text, wanted);
}

void parse_count(const struct cli_option *option, const char *text)
{
	*(uint32_t *)option->to = in_range(option, text,
					   integer(option, text, 10, "a whole number"), AS_COUNT);
}

void parse_job_id(const struct cli_option *option, const char *text)
{
	static const char wanted[] = "a whole number from 1";

	*(uint64_t *)option->to = integer(option, text, 10, wanted);
	if (!*(uint64_t *)option->to)
		refuse(option, text, wanted);
}

void parse_mode(const struct cli_option *option, const char *text)
{
	static const char wanted[] = "octal permissions from 001 to 777";
	uint64_t mode = integer(option, text, 8, wanted);

	if (!mode || mode > 0777)
		refuse(option, text, wanted);
	*(uint32_t *)option->to = mode;
}

void parse_address(const struct cli_option *option, const char *text)
{
	*(uint64_t *)option->to = integer(option, text, 16, "an address such as 0x200000000000");
}

void parse_size(const struct cli_option *option, const char *text)
{
	*(uint64_t *)option->to = size_of(option, text);
}

void parse_size32(const struct cli_option *option, const char *text)
{
	*(uint32_t *)option->to = size_of(option, text);
}

void parse_history(const struct cli_option *option, const char *text)
{
	static const char wanted[] = "none, or a size such as 4096, 64M or 0.5G";
	uint64_t *history = option->to;

	if (!strcmp(text, "none"))
		*history = TXM_HISTORY_NONE;
	else
		*history = in_range(option, text, quantity(option, text, size_units, wanted),
				    AS_SIZE);
}

void parse_seconds(const struct cli_option *option, const char *text)
{
	*(uint64_t *)option->to = ns_of(option, text, time_units);
}

void parse_us(const struct cli_option *option, const char *text)
{
	/* No bare number: a lease of 20 is meant as neither 20 s nor 20 us. */
	*(uint32_t *)option->to = ns_of(option, text, time_units + 1) / NS_PER_US;
}
