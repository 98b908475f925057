// SPDX-License-Identifier: GPL-2.0
/* txmem contention: its report and timeline for staged conflicts, and its ways to end. */
#include <signal.h>
#include <sys/prctl.h>

#include "support/cli.h"
#include "support/harness.h"
#include "support/stage.h"

#define INSTANCES	"/sys/kernel/tracing/instances"
#define NASTY		"\"\\\xff\xc2\x9b</b>"

static struct txm_region *shop(void)
{
	isolate();
	REQUIRE(!prctl(PR_SET_NAME, "clerk\033[0m"));
	return named_region("shop", TXM_CONFIG(.size = 2 * PAGE, .units = 2, .stripe = PAGE,
					       .lease_us = TXMEM_MAX_LEASE_US,
					       .turnaround_us = TXMEM_MAX_TURNAROUND_US));
}

#define record(...) \
	(start(ARGV(TXMEM, "contention", __VA_ARGS__)), await_text(ran.err_fd, "recording"))

static int stop(int signal)
{
	REQUIRE(!kill(ran.pid, signal));
	return await_end();
}

/* Entries of a timeline with this phase and name. Keeps the last in @last. */
static int entries(const json_t *timeline, const char *phase, const char *name, json_t **last)
{
	json_t *entry;
	int count = 0;
	size_t i;

	json_array_foreach(field(timeline, "traceEvents"), i, entry) {
		if (!strcmp(text(entry, "ph"), phase) && !strcmp(text(entry, "name"), name)) {
			*last = entry;
			count++;
		}
	}
	return count;
}

TEST(the_report_and_the_timeline_say_what_happened)
{
	struct txm_region *region = shop(), *other = anonymous_region(TXM_CONFIG(.size = PAGE));
	json_t *report, *item, *timeline, *begin, *end;
	pid_t winner, writer, waiter;
	int holder, i;

	record("--json", "--region=shop", "--timeline=t.json");
	poke(other, 0, 1);
	winner = bump_elsewhere(region, "restock", PAGE + 8, PAGE + 8);
	for (i = 0; i < 3; i++)
		lose_at(region, NASTY, PAGE + 8);
	ASSERT_EQ(0, txm_run(region, TXM_OPTIONS(.label = "scan"), torn_reader, &writer));
	holder = contender(region, (struct txmem_who){ .label = "holder" }, 128);
	waiter = gated_writer(region, "waiter", 128);
	end_contender(holder);
	ASSERT_EQ(0, reap(waiter));
	stop(SIGINT);
	report = printed_json(0);
	EXPECT_TRUE(harmless(ran.out));
	EXPECT_EQ(0, entries_in(INSTANCES));

	EXPECT_EQ(0, number(report, "lost_events"));
	EXPECT_EQ(1, json_array_size(field(report, "regions")));
	item = row(report, "regions", 0);
	EXPECT_STREQ("shop", text(item, "name"));
	EXPECT_EQ(4, number(item, "commits"));
	EXPECT_EQ(4, number(item, "aborts"));
	EXPECT_EQ(1, number(item, "read_aborts"));

	item = row(report, "offsets", 0);
	EXPECT_EQ(PAGE + 8, number(item, "offset"));
	EXPECT_EQ(1, number(item, "unit"));
	EXPECT_EQ(75, (int)json_real_value(field(item, "share_percent")));
	EXPECT_EQ(0, number(row(report, "offsets", 1), "offset"));
	EXPECT_EQ(1, number(row(report, "offsets", 2), "waits"));

	item = row(report, "conflicts", 0);
	EXPECT_EQ(winner, number(item, "winner_pid"));
	EXPECT_STREQ("restock", text(item, "winner_label"));
	EXPECT_EQ(getpid(), number(item, "pid"));
	EXPECT_STREQ("clerk\033[0m", text(item, "process"));
	EXPECT_STREQ("225cffc29b3c2f623e", text(item, "label_hex"));
	EXPECT_EQ(3, number(item, "aborts"));
	EXPECT_EQ(writer, number(row(report, "conflicts", 1), "winner_pid"));

	item = row(report, "waits", 0);
	EXPECT_EQ(waiter, number(item, "pid"));
	EXPECT_STREQ("holder", text(item, "enemy_label"));
	EXPECT_EQ(stats_of(region).wait_ns, number(item, "wait_ns"));
	EXPECT_STREQ("scan", text(row(report, "transactions", 1), "label"));
	EXPECT_EQ(2, number(row(report, "transactions", 1), "attempts_max"));

	timeline = json_load_file("t.json", JSON_REJECT_DUPLICATES, NULL);
	ASSERT_NE(NULL, timeline);
	ASSERT_EQ(1, entries(timeline, "b", "wait", &begin));
	ASSERT_EQ(1, entries(timeline, "e", "wait", &end));
	EXPECT_TRUE(json_equal(field(begin, "id2"), field(end, "id2")));
	EXPECT_EQ(waiter, number(begin, "pid"));
	EXPECT_STREQ("ended", text(field(begin, "args"), "verdict"));
	EXPECT_EQ(stats_of(region).wait_ns, (uint64_t)(1000 * (json_real_value(field(end, "ts")) -
						      json_real_value(field(begin, "ts"))) + 0.5));
	EXPECT_EQ(1, entries(timeline, "b", "restock", &item));
	EXPECT_EQ(4, entries(timeline, "i", "abort", &item));
	EXPECT_EQ(2, entries(timeline, "i", "taken", &item));
	EXPECT_LE(1, entries(timeline, "M", "process_name", &item));
}

TEST(percentiles_are_right_and_old_winners_are_found)
{
	struct txm_region *region = shop();
	struct staged staged = staged_bump(region, "timed", 64, 64);
	json_t *report, *item;
	pid_t winner;
	uint64_t i;

	record("--json");
	winner = bump_elsewhere(region, "long ago", 0, 0);
	/* More than the module remembers. A step is long enough to hide the real latency. */
	for (i = 0; i < 2000; i++) {
		staged.who.attempt = 1 + i / 100;
		staged.who.elapsed_ns = (1 + i / 20) * 10000 * NS_PER_MS;
		ASSERT_EQ(0, staged_commit(&staged));
	}
	lose_at(region, "late", 0);
	stop(SIGTERM);
	report = printed_json(0);
	EXPECT_EQ(winner, number(row(report, "conflicts", 0), "winner_pid"));
	EXPECT_STREQ("long ago", text(row(report, "conflicts", 0), "winner_label"));

	item = row(report, "transactions", 1);
	EXPECT_EQ(2000, number(item, "commits"));
	EXPECT_EQ(10, number(item, "attempts_p50"));
	EXPECT_EQ(18, number(item, "attempts_p90"));
	EXPECT_EQ(20, number(item, "attempts_max"));
	EXPECT_GE(number(item, "latency_p50_ns") / NS_PER_MS, 500000);
	EXPECT_LE(number(item, "latency_p50_ns") / NS_PER_MS, 500000 * 33 / 32);
	EXPECT_GE(number(item, "latency_p90_ns") / NS_PER_MS, 900000);
	EXPECT_LE(number(item, "latency_p90_ns") / NS_PER_MS, 900000 * 33 / 32);
	EXPECT_EQ(100, number(item, "latency_max_ns") / NS_PER_MS / 10000);
}

TEST(lost_events_are_counted_and_text_stays_text)
{
	struct txm_region *region = shop();
	unsigned long events, lost;
	int i;

	record("--buffer=8K", "--rows=1");
	ASSERT_EQ(0, kill(ran.pid, SIGSTOP));
	ASSERT_EQ(ran.pid, waitpid(ran.pid, NULL, WUNTRACED));
	for (i = 0; i < 2000; i++)
		poke(region, 0, i);
	lose_at(region, NASTY, 0);
	ASSERT_EQ(0, kill(ran.pid, SIGCONT));
	ASSERT_EQ(0, stop(SIGHUP));

	REQUIRE(sscanf(ran.out, "%lu events in %*s %lu lost", &events, &lost) == 2);
	EXPECT_GT(lost, 0);
	EXPECT_EQ(2001, events + lost);
	EXPECT_TRUE(printed("the counts are too low") && printed("\nand 1 more\n"));
	EXPECT_TRUE(printed("  clerk\\x1b[0m  ") && printed("  \"\\\\\\xff\\xc2\\x9b</b>  "));
	EXPECT_TRUE(harmless(ran.out));
}

TEST(it_finds_the_hot_counter_and_the_fix_cures_it)
{
	uint64_t count = scaled(1000);
	char sales[24];
	json_t *report;

	isolate();
	/* Clerks with little to do may each finish before the next one starts. */
	do {
		ASSERT_LT(count, 100000);
		snprintf(sales, sizeof(sales), "%lu", count *= 2);
		report = txmem_json("contention", "--", "hotspot", sales);
		ASSERT_EQ(4 * count, strtoull(ran.err, NULL, 10));
	} while (!number(txmem_json("stat", "shop"), "aborts"));
	ASSERT_EQ(1, json_array_size(field(report, "offsets")));
	EXPECT_EQ(0x400, number(row(report, "offsets", 0), "offset"));
	EXPECT_STREQ("shop", text(row(report, "offsets", 0), "name"));
	EXPECT_STREQ("hotspot", text(row(report, "conflicts", 0), "winner_process"));

	report = txmem_json("contention", "hotspot", "--sharded", sales);
	EXPECT_EQ(4 * count, number(report, "events") + number(report, "lost_events"));
	EXPECT_EQ(0, json_array_size(field(report, "offsets")));
}

TEST(every_end_removes_the_instance)
{
	isolate();
	EXPECT_TRUE(refuses(1, "no such region", "contention", "-r", "none"));
	EXPECT_TRUE(refuses(1, "cannot write none/t", "contention", "-t", "none/t"));
	EXPECT_TRUE(refuses(127, "cannot run ./none", "contention", "-t", "t", "./none"));
	EXPECT_EQ(0, entries_in(INSTANCES) + entries_in("."));

	/* The command gets the signal, and its status is passed on. */
	record("sh", "-c", "trap 'exit 7' TERM; echo recording >&2; while :; do sleep .05; done");
	EXPECT_EQ(7, stop(SIGTERM));
	EXPECT_TRUE(printed("0 events in"));
	EXPECT_EQ(0, entries_in(INSTANCES));

	/* What SIGKILL leaves is switched off, and the next run removes it. */
	record("--json");
	EXPECT_EQ(128 + SIGKILL, stop(SIGKILL));
	EXPECT_EQ(0, shell("cat " INSTANCES "/*/tracing_on"));
	EXPECT_STREQ("0\n", ran.out);
	EXPECT_EQ(0, txmem("contention", "--duration=10ms", "sleep", "100"));
	EXPECT_EQ(0, entries_in(INSTANCES));
}

TEST_HARNESS_MAIN
