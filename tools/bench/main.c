// SPDX-License-Identifier: MIT
/* txmem-bench: all of the benchmarks. */
#include <stdio.h>
#include <string.h>

#include "commands.h"

#define MIN_COUNT	100
#define MAX_COUNT	100000000

static const char usage[] =
"Usage: txmem-bench [OPTION...]     txmem beside its peers\n"
"       txmem-bench heap [STEPS]    the heap's overhead on mixed sizes; default 200000\n"
"       txmem-bench map [ENTRIES]   the hash map, also at a tenth of that; default 1000000\n"
"       txmem-bench tree [ENTRIES]  the ordered map, likewise\n"
"       txmem-bench linear          time and memory of very long transactions, as root\n"
"       txmem-bench growth          a step of growth in a small and a large region\n"
"       txmem-bench sharing         readers beside writers, adds to one word, idle consumers\n"
"\n"
"  --workloads A,B   only these workloads\n"
"  --peers A,B       only these peers\n"
"  --procs N,M       process counts, from 1, 2, 4, 8 and 16; default all\n"
"  --rounds N        default 5\n"
"  --ms N            the length of one run, times 4 for 16 processes; default 100\n"
"  --instructions    the clock counts instructions, as under tools/vm --icount\n"
"  --json FILE       also write the results there\n"
"  --list            show the workloads and the peers\n";

static bool run_command(const char *name, const char *count)
{
	const bool ordered = !strcmp(name, "tree");

	setlinebuf(stdout);
	if (!strcmp(name, "heap"))
		measure_churn(parse_count(count ?: "200000", MIN_COUNT, MAX_COUNT));
	else if (ordered || !strcmp(name, "map"))
		measure_maps(ordered, parse_count(count ?: "1000000", MIN_COUNT, MAX_COUNT));
	else if (!strcmp(name, "linear") && !count)
		measure_linear();
	else if (!strcmp(name, "growth") && !count)
		measure_growth();
	else if (!strcmp(name, "sharing") && !count)
		measure_sharing();
	else
		return false;
	return true;
}

int main(int argc, char **argv)
{
	bool understood;

	for (int i = 1; i < argc; i++)
		if (!strcmp(argv[i], "-h") || !strcmp(argv[i], "--help"))
			return fputs(usage, stdout) < 0;
	if (argc == 1 || *argv[1] == '-')
		understood = compare_peers(argc, argv);
	else
		understood = argc <= 3 && run_command(argv[1], argv[2]);
	if (!understood)
		(void)fputs(usage, stderr);
	return understood ? 0 : 2;
}
