// SPDX-License-Identifier: MIT
/* txmem-bench: all of the benchmarks. */
#include <stdio.h>
#include <string.h>

#include "commands.h"
#include "setting.h"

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
"       txmem-bench crowd           a commit among 16 and 160 contenders for one word\n"
"       txmem-bench calls [COMMITS] system calls of a commit that meets nobody; default 1000\n"
"       txmem-bench deaths [KILLS]  from a lock holder's death to the next commit; default 300\n"
"       txmem-bench journal [--rounds N] [--ms N] [--mib N] DIRECTORY\n"
"                                   syncs, beside SQLite, LMDB and Redis, and in a region of\n"
"                                   1024 MiB; it leaves its files in DIRECTORY, an empty one\n"
"       txmem-bench setting         only the line that names the engine and the machine\n"
"\n"
"The engine is the one that a new region gets; $TXMEM_ENGINE can choose it.\n"
"\n"
"  --workloads A,B   only these workloads\n"
"  --peers A,B       only these peers\n"
"  --procs N,M       process counts, from 1, 2, 4, 8 and 16; default all\n"
"  --rounds N        default 5\n"
"  --ms N            the length of one run, times 4 for 16 processes; default 100\n"
"  --instructions    the clock counts instructions, as under tools/vm --icount\n"
"  --json FILE       also write the results there\n"
"  --list            show the workloads and the peers\n";

static void measure_map(uint64_t entries)
{
	measure_maps(false, entries);
}

static void measure_tree(uint64_t entries)
{
	measure_maps(true, entries);
}

static const struct command {
	const char *name;
	/* One of these two, or none. */
	void (*plain)(void);
	void (*counted)(uint64_t count);
	const char *default_count;
	unsigned int min_count;
} commands[] = {
	{ "heap", NULL, measure_churn, "200000", MIN_COUNT },
	{ "map", NULL, measure_map, "1000000", MIN_COUNT },
	{ "tree", NULL, measure_tree, "1000000", MIN_COUNT },
	{ "calls", NULL, measure_calls, "1000", 1 },
	{ "deaths", NULL, measure_deaths, "300", 1 },
	{ .name = "linear", .plain = measure_linear },
	{ .name = "growth", .plain = measure_growth },
	{ .name = "sharing", .plain = measure_sharing },
	{ .name = "crowd", .plain = measure_crowd },
	{ .name = "setting" },
};

static bool run_command(const char *name, const char *text)
{
	const struct command *c = commands;
	uint64_t count = 0;

	while (strcmp(c->name, name) != 0)
		if (++c == commands + ARRAY_SIZE(commands))
			return false;
	if (c->counted)
		count = parse_count(text ?: c->default_count, c->min_count, MAX_COUNT);
	else if (text)
		return false;
	setlinebuf(stdout);
	print_setting();
	if (c->counted)
		c->counted(count);
	else if (c->plain)
		c->plain();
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
	else if (!strcmp(argv[1], "journal"))
		understood = measure_journal(argc - 1, argv + 1);
	else
		understood = argc <= 3 && run_command(argv[1], argv[2]);
	if (!understood)
		(void)fputs(usage, stderr);
	return understood ? 0 : 2;
}
