// SPDX-License-Identifier: MIT
/*
 * What it costs to have commits on a disk. All work is puts of 200 B over values that are there,
 * and changes every word of one. Each process has keys of its own, so the last put of each key is
 * known. Each peer must end with just those, and a region come back from its journal with them.
 */
#include <getopt.h>
#include <linux/magic.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "commands.h"
#include "journalled.h"
#include "report.h"
#include "values.h"

#define VALUE_WORDS	25
#define KEYS		10000
#define SMALL_MIB	16
/* This many fill nine tenths of a region. */
#define KEYS_PER_MIB	3700

/* One of those that are compared. */
struct side {
	struct peer peer;
	struct workload workload;
	struct subject subject;
	uint32_t *versions;	/* of each key's value; shared */
};

static unsigned int nr_rounds = 5, unit_ms = 100, large_mib = 1024;
/* Those of the side whose turn it is. */
static uint32_t *versions;

/* Until its first put, a key has the value that is common to all. */
static void make_value(uint32_t number, uint64_t words[VALUE_WORDS])
{
	const uint64_t version = versions[number];
	const uint64_t bits = scramble(version ? version << 32 | number : 0);

	for (int i = 0; i < VALUE_WORDS; i++)
		words[i] = bits + i;
}

static void fill(struct client *c)
{
	uint64_t value[VALUE_WORDS];
	struct key keys[LOAD_BATCH];

	make_value(0, value);
	for (uint32_t number = 0, count; number < c->shape->keys;) {
		for (count = 0; count < LOAD_BATCH && number < c->shape->keys; count++)
			keys[count] = key_of(number++);
		c->ops->put_bytes(c->store, keys, count, value, sizeof(value));
	}
}

static void put_next_version(struct client *c)
{
	const uint32_t share = c->shape->keys / c->nr_procs;
	const uint32_t number = c->proc * share + draw_below(c, share);
	const struct key key = key_of(number);
	uint64_t value[VALUE_WORDS];

	versions[number]++;
	make_value(number, value);
	c->ops->put_bytes(c->store, &key, 1, value, sizeof(value));
}

static void audit(const struct side *side)
{
	const struct client c = subject_attach(&side->subject, 0, 1);
	uint64_t due[VALUE_WORDS], found[VALUE_WORDS];

	versions = side->versions;
	for (uint32_t number = 0; number < c.shape->keys; number++) {
		const struct key key = key_of(number);

		make_value(number, due);
		if (c.ops->get_bytes(c.store, &key, found, sizeof(found)) != sizeof(found) ||
		    memcmp(found, due, sizeof(due)) != 0)
			die("wrong result: %s has lost a put", side->peer.name);
	}
	c.ops->detach(c.store);
}

static bool has_journal(const struct side *side)
{
	return side->peer.ops == &journalled_ops && side->peer.file;
}

static void open_side(struct side *side, const char *description, uint32_t keys, uint64_t mib)
{
	side->workload = (struct workload){
		"put-200", description,
		{ .keys = keys, .bytes = keys * sizeof(uint64_t[VALUE_WORDS]),
		  .region_size = mib << 20 },
		.slow = side->peer.file && !side->peer.sync_ms,
		.punctual = true, .fill = fill, .step = put_next_version,
	};
	side->subject = (struct subject){ .workload = &side->workload, .peer = &side->peer };
	side->versions = shared_memory(keys * sizeof(*versions));
	versions = side->versions;
	subject_open(&side->subject);
	if (has_journal(side))
		journalled_start(side->subject.store);
}

static void close_side(struct side *side)
{
	audit(side);
	if (has_journal(side)) {
		journalled_recover(side->subject.store);
		audit(side);
		unlink(side->peer.file);
	}
	subject_close(&side->subject);
	munmap(side->versions, side->workload.shape.keys * sizeof(*versions));
}

/* Whose turn it is. Every other round goes backwards, so that none always comes first. */
static size_t in_turn(size_t turn, size_t count, unsigned int round)
{
	return round % 2 ? count - 1 - turn : turn;
}

static void run_round(struct side *sides, size_t count, unsigned int procs, unsigned int units,
		      struct row *rows, unsigned int round)
{
	for (size_t turn = 0; turn < count; turn++) {
		struct side *side = &sides[in_turn(turn, count, round)];
		struct row *row = &rows[side - sides];

		row->workload = &side->workload;
		row->peer = &side->peer;
		row->procs = procs;
		versions = side->versions;
		subject_run(&side->subject, procs, 1000000ULL * unit_ms * units,
			    row->rounds[round]);
	}
}

static void show_rows(struct row *rows, size_t count)
{
	print_rows(&(struct report){ .nr_rounds = nr_rounds, .rows = rows, .nr_rows = count }, 0);
}

/* Before several rounds, one that does not count lets each log reach the size that it keeps. */
static void run_rounds(struct side *sides, size_t count, unsigned int procs, unsigned int units,
		       struct row *rows)
{
	if (nr_rounds > 1)
		run_round(sides, count, procs, units, rows, 0);
	for (unsigned int round = 0; round < nr_rounds; round++)
		run_round(sides, count, procs, units, rows, round);
	show_rows(rows, count);
}

static double rate_over(const struct row *row, const struct row *other)
{
	return median_ratio(row, other, METRIC_RATE, nr_rounds);
}

static __attribute__((__format__(printf, 4, 5)))
void show(enum bound bound, double target, double measured, const char *format, ...)
{
	char name[80];
	va_list args;

	va_start(args, format);
	/* NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized) */
	(void)vsnprintf(name, sizeof(name), format, args);
	va_end(args);
	print_verdict(&(struct verdict){ name, bound, target, measured });
}

static void measure_rivals(void)
{
	struct side sides[] = {
		{ .peer = { "txmem", .ops = &journalled_ops, .file = "txmem" } },
		{ .peer = { "sqlite", .ops = &sqlite_ops, .file = "sqlite" } },
		{ .peer = { "lmdb", .ops = &lmdb_ops, .file = "lmdb" } },
		{ .peer = { "redis", .ops = &redis_ops, .file = "redis" } },
	};
	struct row rows[ARRAY_SIZE(sides)];

	for (size_t i = 0; i < ARRAY_SIZE(sides); i++)
		open_side(&sides[i], "each with a sync; 10,000 keys", KEYS, SMALL_MIB);
	run_rounds(sides, ARRAY_SIZE(sides), 1, 5, rows);
	show(AT_LEAST, 1, rate_over(&rows[0], &rows[1]), "commit and sync over SQLite");
	show(AT_LEAST, 1, rate_over(&rows[0], &rows[2]), "commit and sync over LMDB");
	show(UNBOUNDED, 0, rate_over(&rows[0], &rows[3]), "commit and sync over Redis");
	run_rounds(sides, ARRAY_SIZE(sides), MAX_PROCS, 10, rows);
	show(AT_LEAST, 4, rate_over(&rows[0], &rows[1]), "commit and sync over SQLite, 16 writers");
	show(AT_LEAST, 4, rate_over(&rows[0], &rows[2]), "commit and sync over LMDB, 16 writers");
	show(AT_LEAST, 1, rate_over(&rows[0], &rows[3]), "commit and sync over Redis, 16 writers");
	for (size_t i = 0; i < ARRAY_SIZE(sides); i++)
		close_side(&sides[i]);
}

/*
 * A run spans four syncs or more. Only one that is shorter than the default has them closer.
 * The region that was made first can be a tenth faster, so each round has new ones.
 */
static void measure_background(unsigned int procs)
{
	const unsigned int sync_ms = unit_ms < 100 ? 10 * unit_ms : 1000;
	struct side sides[] = {
		{ .peer = { "journal", .ops = &journalled_ops, .file = "later",
			    .sync_ms = sync_ms } },
		{ .peer = { "no journal", .ops = &journalled_ops } },
	};
	const size_t count = ARRAY_SIZE(sides);
	struct row rows[ARRAY_SIZE(sides)];

	for (unsigned int round = 0; round < nr_rounds; round++) {
		for (size_t i = 0; i < count; i++)
			open_side(&sides[in_turn(i, count, round)],
				  "with syncs in the background; 10,000 keys", KEYS, SMALL_MIB);
		run_round(sides, count, procs, 40, rows, round);
		for (size_t i = 0; i < count; i++)
			close_side(&sides[i]);
	}
	show_rows(rows, count);
	show(AT_LEAST, 0.9, rate_over(&rows[0], &rows[1]),
	     "commits, a sync each %u ms over no journal, %u writer%s", sync_ms, procs,
	     procs > 1 ? "s" : "");
}

/* The kernel counts a page each time that this process makes it dirty. */
static double bytes_written(void)
{
	FILE *io = fopen("/proc/self/io", "re");
	static const char label[] = "write_bytes:";
	char line[64];

	while (io && fgets(line, sizeof(line), io)) {
		if (strncmp(line, label, strlen(label)) != 0)
			continue;
		(void)fclose(io);
		return strtod(line + strlen(label), NULL);
	}
	die("the kernel does not count the bytes that a process writes");
}

static double journal_length(struct txm_region *region)
{
	struct txm_journal_info info;

	must(txm_journal_stat(region, &info), "ask about a journal");
	return (double)info.bytes;
}

/*
 * A large journal is rewritten only after millions of syncs: once they have added as much as it
 * began with. So one rewrite is measured, and each sync bears its share of that.
 */
static double bytes_per_sync(const struct side *side)
{
	struct txm_region *region = journalled_region(side->subject.store);
	struct client c = subject_attach(&side->subject, 0, 1);
	const unsigned int syncs = unit_ms < 100 ? 40 * unit_ms : 4000;
	double rewrite = -bytes_written(), base, own, share;
	struct txm_heap_space space = {};

	must(txm_journal_rewrite(region) ?: txm_heap_usage(region, &space), "rewrite a journal");
	rewrite += bytes_written();
	base = journal_length(region);
	verify(rewrite >= base, "the kernel has not counted what was written");

	versions = side->versions;
	own = -bytes_written();
	for (unsigned int i = 0; i < syncs; i++)
		put_next_version(&c);
	own = (own + bytes_written()) / syncs;
	share = rewrite * (journal_length(region) - base) / base / syncs;
	verify(share > 0, "the journal has not grown");
	c.ops->detach(c.store);

	printf("%s is %.0f%% full. A sync writes %.0f B, and %.0f B of a rewrite of %.0f MiB.\n",
	       side->peer.name, 100.0 * (double)space.used / (double)space.size, own, share,
	       rewrite / (1 << 20));
	return own + share;
}

static void measure_sizes(void)
{
	const unsigned int mib[] = { SMALL_MIB, large_mib };
	struct side sides[] = {
		{ .peer = { .ops = &journalled_ops, .file = "small" } },
		{ .peer = { .ops = &journalled_ops, .file = "large" } },
	};
	char names[ARRAY_SIZE(sides)][16];
	struct row rows[ARRAY_SIZE(sides)];

	for (size_t i = 0; i < ARRAY_SIZE(sides); i++) {
		(void)snprintf(names[i], sizeof(names[i]), "%u MiB", mib[i]);
		sides[i].peer.name = names[i];
		open_side(&sides[i], "each with a sync; full regions", mib[i] * KEYS_PER_MIB,
			  mib[i]);
	}
	run_rounds(sides, ARRAY_SIZE(sides), 1, 5, rows);
	show(AT_MOST, 1.5, rate_over(&rows[0], &rows[1]), "time of a put and a sync, %s over %s",
	     names[1], names[0]);
	for (size_t i = 0; i < ARRAY_SIZE(sides); i++) {
		show(AT_MOST, 8, bytes_per_sync(&sides[i]) / 1024,
		     "KiB written for a put and a sync, in %s", names[i]);
		close_side(&sides[i]);
	}
}

static void enter_disk(const char *directory)
{
	struct statfs fs;

	if (chdir(directory) || statfs(".", &fs))
		die("%s: %m", directory);
	if (fs.f_type == TMPFS_MAGIC || fs.f_type == RAMFS_MAGIC)
		die("%s is in memory, where a sync does nothing: name one on a disk", directory);
}

bool measure_journal(int argc, char **argv)
{
	static const struct option options[] = {
		{ "rounds", required_argument, NULL, 'r' },
		{ "ms", required_argument, NULL, 'm' },
		{ "mib", required_argument, NULL, 's' },
		{}
	};
	int option;

	while ((option = getopt_long(argc, argv, "", options, NULL)) != -1) {
		if (option == 'r')
			nr_rounds = parse_count(optarg, 1, MAX_ROUNDS);
		else if (option == 'm')
			unit_ms = parse_count(optarg, 1, 60000);
		else if (option == 's')
			large_mib = parse_count(optarg, SMALL_MIB, 4096);
		else
			return false;
	}
	if (optind != argc - 1)
		return false;
	enter_disk(argv[optind]);
	setlinebuf(stdout);
	print_setting();
	measure_rivals();
	measure_background(1);
	measure_background(2);
	measure_sizes();
	return true;
}
