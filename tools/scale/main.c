// SPDX-License-Identifier: MIT
/* What the heap and the maps cost at scale. Every result is checked. */
#include <string.h>

#include "scale.h"

#define MIN_COUNT	100
#define MAX_COUNT	100000000

static const char usage[] =
	"usage: txmem-scale heap [STEPS]     overhead on churns of mixed sizes (200000)\n"
	"       txmem-scale map [ENTRIES]    the hash map, also at a tenth of that (1000000)\n"
	"       txmem-scale tree [ENTRIES]   the ordered map, likewise\n"
	"A number is from 100 to 100000000.\n";

void fail(int err, const char *what)
{
	fprintf(stderr, "txmem-scale: cannot %s: %s\n", what, txm_strerror(err));
	exit(1);
}

void must(int err, const char *what)
{
	if (err)
		fail(err, what);
}

void verify(bool right, const char *what)
{
	if (right)
		return;
	fprintf(stderr, "txmem-scale: wrong result: %s\n", what);
	exit(1);
}

uint64_t scramble(uint64_t number)
{
	number = (number + 1) * 0x9e3779b97f4a7c15ULL;
	number = (number ^ number >> 29) * 0xd6e8feb86659fd93ULL;
	return number ^ number >> 32;
}

struct txm_heap_report checked_heap(struct txm_region *region)
{
	struct txm_heap_report report;
	const int err = txm_heap_check(region, &report);

	verify(!report.damage[0], report.damage);
	must(err, "check the heap");
	return report;
}

int main(int argc, char **argv)
{
	const char *what = argc == 2 || argc == 3 ? argv[1] : "";
	uint64_t count = strcmp(what, "heap") ? 1000000 : 200000;
	char *end = "";

	if (argc == 3)
		count = strtoull(argv[2], &end, 10);
	if (*end || count < MIN_COUNT || count > MAX_COUNT)
		what = "";
	setlinebuf(stdout);

	if (!strcmp(what, "heap")) {
		verify(measure_churn(count), "an overhead is 25% or more");
	} else if (!strcmp(what, "map")) {
		measure_map(count);
	} else if (!strcmp(what, "tree")) {
		measure_tree(count);
	} else {
		fputs(usage, stderr);
		return 2;
	}
	return 0;
}
