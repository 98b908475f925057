// SPDX-License-Identifier: GPL-2.0
/* txmem stat --prometheus. */
// kernels: one
// engines: module embedded
#include <time.h>

#include "support/cli.h"
#include "support/harness.h"

static struct txm_region *region;
static const struct txm_cache *cache;

static bool has_sample(const char *series, uint64_t value)
{
	char line[256];

	snprintf(line, sizeof(line), "\ntxmem_%s %llu\n", series, (unsigned long long)value);
	return printed(line);
}

/* Whether each family comes once: its help, its type, and then all of its samples. */
static bool is_well_formed(void)
{
	char *rest = strdup(ran.out), *line, family[64] = "", start[128];

	while ((line = strsep(&rest, "\n")) && rest) {
		if (sscanf(line, "# HELP %63s", family) == 1) {
			sprintf(start, "# TYPE %s %s\n", family,
				strstr(family, "_total") ? "counter" : "gauge");
			if (strncmp(rest, start, strlen(start)))
				return as_expected(false);
			strsep(&rest, "\n");
			sprintf(start, "# HELP %s ", family);
			if (strstr(rest, start))
				return as_expected(false);
			continue;
		}
		sprintf(start, "%s{region=\"", family);
		if (strncmp(line, "txmem_", 6) || strncmp(line, start, strlen(start)))
			return as_expected(false);
	}
	return as_expected(*family && !*line);
}

static const struct txm_cache *new_cache(struct txm_region *in, const char *name)
{
	const struct txm_cache *made;

	REQUIRE(!txm_cache_open_now(in, name, O_CREAT, 4 * KiB, &made));
	return made;
}

FIXTURE(cli) {};

FIXTURE_SETUP(cli)
{
	isolate();
	region = named_region("r", TXM_CONFIG(.size = MiB, .max_size = 4 * MiB));
	cache = new_cache(region, "c");
}

FIXTURE_TEARDOWN(cli)
{
	txm_close(region);
}

TEST_F(cli, a_reader_gets_the_figures_that_the_library_has)
{
	struct txm_region *user = named_region("r", NULL);
	const struct txm_cache *used = new_cache(user, "c");
	struct txm_cache_counts counts;
	struct txm_heap_space heap;
	uint64_t key, value;
	size_t len;

	for (key = 0; key < 200; key++)
		ASSERT_EQ(0, txm_cache_set_now(user, used, &key, 8, &key, 8, 0));
	for (key = 197; key < 205; key++)
		txm_cache_get_now(user, used, &key, 8, &value, 8, &len);
	/* That commits its hits and misses. */
	txm_close(user);
	ASSERT_EQ(0, txm_cache_stats_now(region, cache, &counts));
	ASSERT_EQ(0, txm_heap_usage(region, &heap));
	continue_as_nobody();

	EXPECT_EQ(0, txmem("stat", "--prometheus", "r"));
	EXPECT_TRUE(is_well_formed());
	EXPECT_TRUE(has_sample("region_readable{region=\"r\"}", 1));
	EXPECT_TRUE(has_sample("region_size_bytes{region=\"r\"}", MiB));
	EXPECT_TRUE(has_sample("region_max_size_bytes{region=\"r\"}", 4 * MiB));
	EXPECT_TRUE(has_sample("region_memory_bytes{region=\"r\"}", stats_of(region).memory));
	EXPECT_TRUE(has_sample("region_commits_total{region=\"r\"}", stats_of(region).commits));
	EXPECT_TRUE(printed("\ntxmem_region_wait_seconds_total{region=\"r\"} 0.000000000\n"));
	EXPECT_TRUE(has_sample("unit_commits_total{region=\"r\",unit=\"0\"}",
			       unit_stats_of(region, 0).commits));
	EXPECT_TRUE(has_sample("heap_readable{region=\"r\"}", 1));
	EXPECT_TRUE(has_sample("heap_size_bytes{region=\"r\"}", heap.size));
	EXPECT_TRUE(has_sample("heap_used_bytes{region=\"r\"}", heap.used));
	EXPECT_TRUE(has_sample("heap_free_bytes{region=\"r\"}", heap.free));
	EXPECT_TRUE(has_sample("cache_budget_bytes{region=\"r\",cache=\"c\"}", 4 * KiB));
	EXPECT_TRUE(has_sample("cache_entries{region=\"r\",cache=\"c\"}", counts.entries));
	EXPECT_TRUE(has_sample("cache_bytes{region=\"r\",cache=\"c\"}", 16 * counts.entries));
	EXPECT_TRUE(has_sample("cache_hits_total{region=\"r\",cache=\"c\"}", 3));
	EXPECT_TRUE(has_sample("cache_misses_total{region=\"r\",cache=\"c\"}", 5));
	EXPECT_TRUE(has_sample("cache_evictions_total{region=\"r\",cache=\"c\"}",
			       200 - counts.entries));
	EXPECT_TRUE(has_sample("cache_expirations_total{region=\"r\",cache=\"c\"}", 0));
}

TEST_F(cli, a_kept_region_tells_when_it_was_saved)
{
	static const char series[] = "txmem_region_saved_timestamp_seconds{region=\"r\"}";
	const time_t before = time(NULL);

	EXPECT_EQ(0, shell("txmem set --keep r && txmem save --store store && "
			   "txmem stat --prometheus --store store r"));
	EXPECT_TRUE(has_sample("region_kept{region=\"r\"}", 1));
	ASSERT_TRUE(printed(series));
	EXPECT_GT(60, labs(atol(strstr(ran.out, series) + sizeof(series)) - before));
}

TEST_F(cli, any_name_makes_a_label_of_its_own)
{
	new_cache(named_region("a\"\\\n\xc3\xa9", TXM_CONFIG()), "\033");
	new_cache(region, "\xff");
	new_cache(region, "\\xff");
	EXPECT_EQ(0, txmem("stat", "--prometheus"));
	EXPECT_TRUE(is_well_formed());
	EXPECT_TRUE(printed("{region=\"a\\\"\\\\\\n\xc3\xa9\","
			    "cache=\"\\\\x1b\",cache_hex=\"1b\"}"));
	EXPECT_TRUE(printed("{region=\"r\",cache=\"\\\\xff\",cache_hex=\"ff\"}"));
	EXPECT_TRUE(printed("{region=\"r\",cache=\"\\\\xff\"}"));
}

static int destroy(struct txm_tx *tx, void *doomed)
{
	return txm_cache_destroy(tx, doomed);
}

TEST_F(cli, trouble_with_one_region_spoils_no_other)
{
	struct txm_region *other = named_region("other", TXM_CONFIG());
	struct txm_region *damaged = named_region("damaged", TXM_CONFIG());
	uint64_t offset;

	named_region("private", TXM_CONFIG(.mode = 0600));
	named_region("heapless", TXM_CONFIG(.size = getpagesize(), .root_size = getpagesize()));
	poke(other, txm_root_size(other), 12345);
	/* Only the word with the heap's format stays. */
	new_cache(damaged, "c");
	for (offset = 8; offset < 192; offset += 8)
		poke(damaged, txm_root_size(damaged) + offset, 1ULL << 40);
	ASSERT_EQ(0, txm_atomically(region, destroy, (void *)new_cache(region, "absent")));
	continue_as_nobody();

	EXPECT_EQ(0, txmem("stat", "--prometheus"));
	EXPECT_TRUE(is_well_formed());
	EXPECT_TRUE(as_expected(!strncmp(ran.err, "txmem: damaged: ", 16) &&
				!strchr(ran.err, '\n')[1]));
	EXPECT_TRUE(has_sample("region_readable{region=\"private\"}", 0));
	EXPECT_TRUE(has_sample("region_readable{region=\"damaged\"}", 1));
	EXPECT_TRUE(has_sample("heap_readable{region=\"damaged\"}", 0));
	EXPECT_TRUE(has_sample("heap_readable{region=\"other\"}", 0));
	EXPECT_TRUE(has_sample("region_commits_total{region=\"other\"}", 1));
	EXPECT_TRUE(has_sample("heap_free_bytes{region=\"heapless\"}", 0));
	EXPECT_TRUE(has_sample("heap_readable{region=\"r\"}", 1));
	EXPECT_TRUE(has_sample("cache_budget_bytes{region=\"r\",cache=\"c\"}", 4 * KiB));
	EXPECT_TRUE(as_expected(!strstr(ran.out, "absent") &&
				!strstr(ran.out, "heap_size_bytes{region=\"other\"}")));
	EXPECT_TRUE(refuses(1, "permission denied", "stat", "--prometheus", "private"));
}

TEST_F(cli, bad_usage_is_refused)
{
	EXPECT_TRUE(refuses(2, "exclude each other", "stat", "--prometheus", "--json", "r"));
	EXPECT_TRUE(refuses(2, "stat needs REGION", "stat"));
	EXPECT_TRUE(refuses(1, "none: no such region", "stat", "--prometheus", "none"));
}

TEST_HARNESS_MAIN
