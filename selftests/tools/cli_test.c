// SPDX-License-Identifier: GPL-2.0
/* txmem create, ls, stat, set, grow, rm and top, and what all subcommands share. */
// kernels: one
// engines: module embedded
#include <signal.h>

#include "support/bodies.h"
#include "support/cli.h"
#include "support/harness.h"
#include "support/stage.h"

static struct txm_config config_of(const char *name)
{
	struct txm_config config = { .struct_size = sizeof(config) };
	struct txm_region *region = named_region(name, NULL);

	REQUIRE(!txm_get_config(region, &config));
	txm_close(region);
	return config;
}

TEST(every_command_has_help_and_json)
{
	char *list, *line, usage[64];
	int commands = 0;

	ASSERT_EQ(0, txmem("--help"));
	list = strstr(ran.out, "Commands:\n") + strlen("Commands:\n");
	for (; *(line = strsep(&list, "\n")); commands++) {
		const char *name = strtok(line, " ");

		snprintf(usage, sizeof(usage), "Usage: txmem %s ", name);
		EXPECT_EQ(0, txmem(name, "--help"));
		EXPECT_TRUE(printed(usage) && printed("--json"));
	}
	EXPECT_EQ(29, commands);
}

TEST(bad_usage_is_explained)
{
	isolate();
	EXPECT_TRUE(refuses(2, "a command is missing", "--json"));
	EXPECT_TRUE(refuses(2, "unknown command 'craete'", "craete"));
	EXPECT_TRUE(refuses(2, "create needs REGION", "create"));
	EXPECT_TRUE(refuses(2, "unexpected operand 'c'", "stat", "a", "c"));
	EXPECT_TRUE(refuses(2, "option '--sise=1M'", "create", "a", "--sise=1M"));
	EXPECT_TRUE(refuses(2, "option '-z'", "ls", "-z"));
	EXPECT_TRUE(refuses(2, "'--size' needs a value", "create", "a", "--size"));
	EXPECT_TRUE(refuses(2, "'--weak' takes no value", "create", "a", "--weak=no"));
	EXPECT_EQ(1, shell(TXMEM " ls >/dev/full"));
	EXPECT_TRUE(refused(1, "No space left"));
}

TEST(create_takes_every_setting)
{
	struct txm_config config;
	json_t *result;

	isolate();
	result = txmem_json("create", "a", "--size=1.5M", "--max-size=64MiB", "--root-size=8k",
			    "--stripe=16K", "--mode=660", "--base=0x200000000000", "--weak",
			    "--visible-after=0", "--lease=0.1ms", "--turnaround=1m",
			    "--history=100K", "--policy", OTHER_POLICY_NAME,
			    "--units", BY_ENGINE("3", "1"),
			    "--dispatch", BY_ENGINE("workers", "auto"),
			    "--readers", BY_ENGINE("contend", "yield"));
	config = config_of("a");
	EXPECT_EQ(3 * MiB / 2, config.size);
	EXPECT_EQ(64 * MiB, config.max_size);
	EXPECT_EQ(8 * KiB, config.root_size);
	EXPECT_EQ(UNITS(3), config.units);
	EXPECT_EQ(16 * KiB, config.stripe);
	EXPECT_EQ(0660, config.mode);
	EXPECT_EQ(0x200000000000, config.base);
	EXPECT_EQ(TXM_WEAK, config.flags);
	EXPECT_EQ(OTHER_POLICY, config.policy);
	EXPECT_EQ(BY_ENGINE(TXM_DISPATCH_WORKERS, TXM_DISPATCH_AUTO), config.dispatch);
	EXPECT_EQ(TXM_VISIBLE_AT_ONCE, config.visible_after);
	EXPECT_EQ(100, config.lease_us);
	EXPECT_EQ(60000000, config.turnaround_us);
	EXPECT_EQ(BY_ENGINE(TXM_READERS_CONTEND, TXM_READERS_YIELD), config.readers);
	EXPECT_EQ(100 * KiB, config.history);
	EXPECT_TRUE(json_equal(result, txmem_json("stat", "a")));
	EXPECT_EQ(64 * MiB, number(result, "max_size"));
	EXPECT_EQ(0, number(result, "visible_after"));
	EXPECT_STREQ(OTHER_POLICY_NAME, text(result, "policy"));
	EXPECT_STREQ(BY_ENGINE("module", "embedded"), text(result, "engine"));
	EXPECT_STREQ("0660", text(result, "mode"));

	EXPECT_EQ(0, txmem("create", "b", "2M"));
	EXPECT_EQ(0, ran.length);
	EXPECT_EQ(2 * MiB, config_of("b").size);
	EXPECT_EQ(0644, config_of("b").mode);
}

TEST(history_is_a_size_none_or_the_default)
{
	const char *units = BY_ENGINE("--units=2", "--units=1");
	json_t *result;

	isolate();
	/* Each unit's share is rounded up to a power of two. */
	result = txmem_json("create", "set", "1M", "-u", BY_ENGINE("3", "1"), "--history=100K");
	EXPECT_EQ(100 * KiB, number(result, "history_setting"));
	EXPECT_EQ(BY_ENGINE(3 * 64, 128) * KiB, number(result, "history"));
	EXPECT_EQ(0, txmem("stat", "set"));
	EXPECT_TRUE(printed(BY_ENGINE("\nhistory         192K\nhistory-setting 100K\n",
				      "\nhistory         128K\nhistory-setting 100K\n")));

	result = txmem_json("create", "none", "1M", "--history", "none");
	EXPECT_EQ(TXM_HISTORY_NONE, config_of("none").history);
	EXPECT_STREQ("none", text(result, "history_setting"));
	EXPECT_EQ(0, number(result, "history"));

	result = txmem_json("create", "zero", "1M", units, "--history=0");
	EXPECT_EQ(0, config_of("zero").history);
	EXPECT_STREQ("default", text(result, "history_setting"));
	EXPECT_EQ(256 * KiB, number(result, "history"));
	EXPECT_EQ(256 * KiB, number(txmem_json("create", "plain", "1M", units), "history"));
	EXPECT_TRUE(refuses(2, "option '--history=1M'", "set", "plain", "--history=1M"));
}

TEST(create_refuses_by_cause_and_leaves_nothing)
{
	static const char *const bad[][2] = {
		{ "--size=64X", "invalid size '64X': expected a size" },
		{ "--size=-1", "expected a size" },
		{ "--size=1.5", "expected a size" },
		{ "--size=0", "from 1 to 1T" },
		{ "--size=18446744073709555712", "from 1 to 1T" },
		{ "--units=65", "from 1 to 64" },
		{ "--history=off", "invalid history 'off': expected none, or a size" },
		{ "--history=", "expected none, or a size" },
		{ "--history=-1", "expected none, or a size" },
		{ "--history=1073741825", "from 0 to 1G" },
		{ "--history=18446744073709551615", "from 0 to 1G" },
		{ "--lease=20", "expected a time" },
		{ "--lease=11s", "from 100us to 10s" },
		{ "--policy=fair", "expected tags, polka or backoff" },
		{ "--engine=kernel", "expected module or embedded" },
		{ "--mode=888", "octal" },
		{ "--stripe=12K", "power of two" },
		{ "--base=0x1001", "multiple of the page size" },
		{ "--max-size=4K", "max-size is less than the size" },
		{ "--root-size=2M", "root-size is more than the size" },
	};
	size_t i;

	isolate();
	for (i = 0; i < ARRAY_SIZE(bad); i++)
		EXPECT_TRUE(refuses(2, bad[i][1], "create", "a", "-s1M", bad[i][0]));
	EXPECT_TRUE(refuses(1, "cannot be empty", "create", ""));
	if (!is_embedded())
		EXPECT_TRUE(refuses(1, "not on a txmem filesystem", "create", "./a"));
	EXPECT_TRUE(refuses(1, "no such directory", "create", path_of("none/a")));
	fresh_mount("size=1m");
	EXPECT_TRUE(refuses(1, FULL, "create", "a", "2M"));
	EXPECT_EQ(0, entries_in(REGIONS_DIR) + entries_in("."));

	poke(named_region("a", TXM_CONFIG(.size = PAGE)), 0, 7);
	EXPECT_TRUE(refuses(1, "a: it already exists", "create", "a", "4K"));
	EXPECT_EQ(7, peek(named_region("a", NULL), 0));
}

TEST(other_mounts_and_none)
{
	isolate();
	ASSERT_EQ(0, mkdir("other", 0755) || mount("none", "other", "txmem", 0, ""));
	EXPECT_EQ(0, txmem("create", "other/a", "4K"));
	EXPECT_STREQ("other/a", text(json_array_get(txmem_json("ls", "./other"), 0), "name") + 2);
	EXPECT_EQ(0, json_array_size(txmem_json("ls")));
	setenv("TXMEM_DIR", "other", 1);
	EXPECT_STREQ("a", text(json_array_get(txmem_json("ls"), 0), "name"));

	unsetenv("TXMEM_DIR");
	ASSERT_EQ(0, mount("none", MOUNT_POINT, "tmpfs", 0, ""));
	EXPECT_TRUE(refuses(1, "is not mounted", "ls"));
	EXPECT_TRUE(refuses(1, "is not mounted", "create", "a"));
}

MODULE_ONLY(global, other_mounts_and_none);

TEST(stat_and_ls_show_the_counters)
{
	const struct txmem_word stale = { PAGE, 99 };
	struct txm_region *region;
	json_t *result;
	struct stat st;

	isolate();
	region = named_region("r10", TXM_CONFIG(.size = MiB, .units = UNITS(2), .stripe = PAGE));
	named_region("r9", TXM_CONFIG(.size = PAGE, .policy = TXM_POLICY_BACKOFF));
	poke(region, 0, 1);
	poke(region, 8, 1);
	poke(region, PAGE, 1);
	ASSERT_EQ(-EAGAIN, seam_commit(region, &stale, 1, &stale, 1, NULL));
	ASSERT_EQ(0, fstat(txm_fd(region), &st));

	result = txmem_json("stat", "r10");
	EXPECT_EQ(st.st_ino, number(result, "region"));
	EXPECT_EQ(3, number(result, "commits"));
	EXPECT_EQ(1, number(result, "aborts"));
	EXPECT_EQ(BY_ENGINE(4, 3), number(result, "retired"));
	EXPECT_EQ(BY_ENGINE(2, 3), number(row(result, "per_unit", 0), "commits"));
	EXPECT_EQ(1, number(row(result, "per_unit", UNITS(2) - 1), "aborts"));
	EXPECT_EQ(0, txmem("stat", "r10"));
	EXPECT_TRUE(printed("\nlease           20ms\n") && printed("\ncommits         3\n"));
	EXPECT_TRUE(json_equal(result, json_array_get(txmem_json("ls"), 1)));
	EXPECT_EQ(0, txmem("ls"));
	EXPECT_STREQ(BY_ENGINE("NAME  MODE  OWNER  SIZE  MAX  UNITS  POLICY   COMMITS\n"
			       "r9    0644  root     4K   4K      2  backoff        0\n"
			       "r10   0644  root     1M   1M      2  tags           3\n",
			       "NAME  MODE  OWNER  SIZE  MAX  UNITS  POLICY   COMMITS  ENGINE\n"
			       "r9    0644  root     4K   4K      1  backoff        0  embedded\n"
			       "r10   0644  root     1M   1M      1  tags           3  embedded\n"),
		     ran.out);
	EXPECT_TRUE(!txmem("ls", "-l") && printed("  SEALED  SAVED  ENGINE\n") &&
		    printed(BY_ENGINE("  module\n", "  embedded\n")));

	EXPECT_TRUE(refuses(1, "none: no such region", "stat", "none"));
	EXPECT_TRUE(refuses(1, "not a txmem region", "stat", "/etc/passwd"));
	EXPECT_EQ(1, txmem("ls", "none", "r9"));
	EXPECT_TRUE(printed("r9"));
}

TEST(stat_shows_adds_laps_and_turns)
{
	const struct txmem_abort_args lap = { .flags = TXMEM_ABORT_LAPPED };
	const struct txmem_word add = { PAGE | TXMEM_ADD, 1 };
	struct txm_region *region;
	json_t *result;
	int first, i;

	isolate();
	region = named_region("a", TXM_CONFIG(.size = 2 * PAGE, .units = 2, .stripe = PAGE,
					      .lease_us = TXMEM_MAX_LEASE_US));
	for (i = 0; i < 4; i++)
		ASSERT_EQ(0, raw_ioctl(txm_fd(region), TXMEM_IOC_ABORT, &lap));
	first = stand_in_line(region, PAGE);
	for (i = 0; i < 3; i++)
		ASSERT_EQ(0, raw_commit(txm_fd(region), NULL, 0, &add, 1, NULL));
	ASSERT_TRUE(bare_readable(first, 60000));
	leave_line(first);
	let_a_turn_lapse(region, 0);

	result = txmem_json("stat", "a");
	EXPECT_EQ(4, number(result, "laps"));
	EXPECT_EQ(2, number(result, "turns"));
	EXPECT_EQ(1, number(result, "turn_lapses"));
	EXPECT_EQ(0, number(row(result, "per_unit", 0), "adds"));
	EXPECT_EQ(3, number(row(result, "per_unit", 1), "adds"));
	EXPECT_EQ(TXMEM_RECORD_SIZE(1), number(row(result, "per_unit", 0), "recorded"));
	EXPECT_EQ(3 * TXMEM_RECORD_SIZE(1), number(row(result, "per_unit", 1), "recorded"));
	EXPECT_EQ(0, txmem("stat", "a"));
	EXPECT_TRUE(printed("\nlaps            4\n"));
	EXPECT_TRUE(printed("\nturns           2\nturn-lapses     1\n"));
	EXPECT_TRUE(printed("  RESCUE  ADDS  RECORDED\n") && printed("     3        72\n"));
}

MODULE_ONLY(global, stat_shows_adds_laps_and_turns);

TEST(set_changes_only_what_it_names)
{
	isolate();
	named_region("a", TXM_CONFIG(.size = PAGE, .lease_us = 777));
	EXPECT_STREQ(OTHER_POLICY_NAME,
		     text(txmem_json("set", "a", "-p", OTHER_POLICY_NAME), "policy"));
	EXPECT_EQ(0, txmem("set", "a", "--turnaround", "2.5s"));
	EXPECT_TRUE(refuses(2, "what to change", "set", "a"));
	EXPECT_TRUE(refuses(2, "invalid lease", "set", "a", "-p", "tags", "--lease=1us"));
	EXPECT_TRUE(refuses(1, "no such region", "set", "b", "-p", "tags"));
	EXPECT_EQ(OTHER_POLICY, config_of("a").policy);
	EXPECT_EQ(777, config_of("a").lease_us);
	EXPECT_EQ(2500000, config_of("a").turnaround_us);
}

TEST(grow_reaches_those_who_have_it_open)
{
	struct txm_region *region;

	isolate();
	region = named_region("a", TXM_CONFIG(.size = 64 * KiB, .max_size = MiB));
	EXPECT_EQ(0, txmem("grow", "a", "128K"));
	EXPECT_EQ(192 * KiB, number(txmem_json("grow", "a", "+64K"), "size"));
	EXPECT_TRUE(refuses(1, "cannot shrink", "grow", "a", "64K"));
	EXPECT_TRUE(refuses(1, "its max-size is 1M", "grow", "a", "+1M"));
	EXPECT_TRUE(refuses(2, "invalid size", "grow", "a", "more"));
	EXPECT_EQ(192 * KiB, txm_size(region));
	EXPECT_EQ(0, txm_atomically(region, body_increment, AT(192 * KiB - 8)));
}

TEST(rm_removes_regions_and_nothing_else)
{
	struct txm_region *region;

	isolate();
	region = named_region("a", TXM_CONFIG(.size = PAGE));
	named_region("b", TXM_CONFIG(.size = PAGE));
	close(creat("file", 0644));
	EXPECT_TRUE(refuses(1, "not on a txmem filesystem", "rm", "./file"));
	EXPECT_EQ(1, entries_in("."));
	EXPECT_TRUE(refuses(1, "none: no such region", "rm", "none", "a"));
	EXPECT_EQ(1, json_array_size(txmem_json("rm", "-f", "none", "b")));
	EXPECT_EQ(0, entries_in(REGIONS_DIR));
	EXPECT_EQ(0, txm_atomically(region, body_increment, AT(0)));
}

TEST(a_default_region_has_room_to_grow)
{
	static const struct { const char *size; uint64_t max; } defaults[] = {
		{ "4K", 256 * MiB }, { "40M", 320 * MiB }, { "130M", 1024 * MiB },
	};
	struct txm_region *region;
	size_t i;

	isolate();
	for (i = 0; i < ARRAY_SIZE(defaults); i++) {
		EXPECT_EQ(defaults[i].max,
			  number(txmem_json("create", "a", defaults[i].size), "max_size"));
		ASSERT_EQ(0, txm_unlink("a"));
	}
	EXPECT_GT(number(txmem_json("create", "tight", "--max-size=1028K"), "memory") + 2 * PAGE,
		  number(txmem_json("create", "a"), "memory"));
	region = named_region("a", NULL);
	EXPECT_EQ(0, txmem("grow", "a", "10M"));
	EXPECT_EQ(0, txm_atomically(region, body_increment, AT(10 * MiB - 8)));

	EXPECT_EQ(MiB, number(txmem_json("create", "b", "1M", "--base=0x20000000"), "max_size"));
	/* ASan cannot start in so little address space. */
	ASSERT_EQ(0, setenv("LIMIT", has_asan() ? "unlimited" : "65536", 1));
	EXPECT_EQ(0, shell("ulimit -v $LIMIT; " TXMEM " create c && " TXMEM " grow c 8M"));
	EXPECT_STREQ("auto", text(txmem_json("set", "c", "--growth=auto"), "growth"));
	EXPECT_STREQ("manual", text(txmem_json("set", "c", "--growth=manual"), "growth"));
}

TEST(the_advice_for_a_full_region_loses_nothing)
{
	struct txm_region *region;
	char *script;

	isolate();
	region = named_region("a", TXM_CONFIG(.size = PAGE));
	poke(region, 0, 7);
	ASSERT_TRUE(refuses(1, "its max-size is 4K", "grow", "a", "1M"));
	strsep(&ran.err, "'");
	script = strsep(&ran.err, "'");
	memcpy(strstr(script, "SIZE"), "  1M", 4);
	EXPECT_EQ(0, shell(script));
	EXPECT_EQ(-EIDRM, txm_atomically(region, body_increment, AT(0)));
	EXPECT_EQ(0, txmem("grow", "a", "1M"));
	EXPECT_EQ(7, peek(named_region("a", NULL), 0));
}

TEST(a_hidden_mount_is_not_to_be_mounted_over)
{
	isolate();
	ASSERT_EQ(0, mount("none", "/dev", "tmpfs", 0, ""));
	close(creat("/dev/null", 0666));
	for (const char **name = ARGV("a", MOUNT_POINT "/a", MOUNT_POINT "/d/a"); *name; name++) {
		for (const char **command = ARGV("create", "stat", "ls", "rm"); *command; command++)
			EXPECT_TRUE(refuses(1, "BindPaths=", *command, *name));
	}
}

MODULE_ONLY(global, a_hidden_mount_is_not_to_be_mounted_over);

static int hold_a_mapping(void *ready)
{
	const int fd = open(path_of("mapped"), O_RDONLY);

	REQUIRE(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, 0) != MAP_FAILED && !close(fd));
	*(uint64_t *)ready = 1;
	return pause();
}

TEST(nameless_regions_are_listed_with_their_holders)
{
	uint64_t *ready = shared_memory(sizeof(*ready));
	json_t *result, *mapped, *anonymous;
	pid_t holder;

	isolate();
	ASSERT_EQ(0, mkdir(path_of("d"), 0755));
	ASSERT_EQ(0, shell("for r in mapped idle bound; do " TXMEM " create $r 64K; done; >file"));
	holder = spawn(hold_a_mapping, ready);
	await_count(ready, 1);
	named_region("named", TXM_CONFIG(.size = PAGE));
	anonymous_region(TXM_CONFIG(.size = 2 * PAGE));
	EXPECT_TRUE(refuses(0, "its users go on with the nameless region", "rm", "mapped"));
	EXPECT_TRUE(!txmem("rm", "idle") && !*ran.err);

	result = txmem_json("ls", "--nameless", BY_ENGINE("d", NULL));
	ASSERT_EQ(2, json_array_size(field(result, "regions")));
	anonymous = row(result, "regions", 0);
	mapped = row(result, "regions", 1);
	EXPECT_TRUE(json_is_null(field(anonymous, "former_name")));
	EXPECT_EQ(1, json_array_size(field(anonymous, "holders")));
	EXPECT_STREQ(path_of("mapped"), text(mapped, "former_name"));
	EXPECT_EQ(64 * KiB, number(mapped, "size"));
	EXPECT_EQ(holder, number(row(mapped, "holders", 0), "pid"));
	EXPECT_EQ(0, number(result, "unexplained"));
	EXPECT_TRUE(!txmem("ls", "--nameless") && printed(BY_ENGINE("/mapped  cli_test[",
								    ".mapped  cli_test[")));

	/* Only the module's mount can tell what no process explains. */
	if (!is_embedded()) {
		ASSERT_EQ(0, mount(MOUNT_POINT "/bound", "file", NULL, MS_BIND, NULL));
		EXPECT_TRUE(refuses(0, "removed, but in use", "rm", "bound"));
		EXPECT_EQ(number(mapped, "memory"),
			  number(txmem_json("ls", "--nameless"), "unexplained"));
		EXPECT_TRUE(!txmem("ls", "--nameless") && printed("/mapped  cli_test[") &&
			    printed("K more is in use"));
	}
	ASSERT_EQ(0, kill(holder, SIGKILL));
	continue_as_nobody();
	EXPECT_TRUE(!txmem("ls", "--nameless") && strstr(ran.err, "run this as root"));
}

TEST(orphaned_regions_are_listed)
{
	json_t *list;

	isolate();
	named_region("busy", TXM_CONFIG(.size = PAGE));
	txm_close(named_region("idle", TXM_CONFIG(.size = PAGE)));
	ASSERT_EQ(0, fchown(txm_fd(named_region("ownerless", TXM_CONFIG(.size = PAGE))), 61234, 0));
	list = txmem_json("ls", "--orphaned");
	ASSERT_EQ(2, json_array_size(list));
	EXPECT_STREQ("idle", text(json_array_get(list, 0), "name"));
	EXPECT_TRUE(json_is_false(field(json_array_get(list, 0), "in_use")));
	EXPECT_STREQ("61234", text(json_array_get(list, 1), "owner"));
	EXPECT_TRUE(json_is_false(field(json_array_get(list, 1), "owner_exists")));
	EXPECT_TRUE(json_is_true(field(json_array_get(list, 1), "in_use")));
}

TEST(subdirectories_are_listed_and_watched)
{
	const char *deep = BY_ENGINE(MOUNT_POINT "/d/e/r", WORK_DIR "/d/e/r");

	isolate();
	/* Those of /dev/shm are other programs'. */
	if (is_embedded())
		ASSERT_EQ(0, setenv("TXMEM_DIR", WORK_DIR, 1));
	ASSERT_EQ(0, shell("cd ${TXMEM_DIR:-" MOUNT_POINT "} && mkdir d && mkdir -m 700 d/e"));
	named_region(deep, TXM_CONFIG(.size = MiB));
	named_region("top", TXM_CONFIG(.size = PAGE));
	EXPECT_EQ(2, json_array_size(txmem_json("ls")));
	EXPECT_STREQ(deep, text(json_array_get(txmem_json("ls"), 0), "name"));
	EXPECT_STREQ(deep, text(json_array_get(txmem_json("ls", "d"), 0), "name"));
	EXPECT_STREQ(deep, text(row(txmem_json("top", "-n1", "-i1ms"), "regions", 0), "name"));
	if (!is_embedded()) {
		EXPECT_EQ(0, txmem("contention", "--", TXMEM, "put", "-cmap", deep, "m", "k", "v"));
		EXPECT_TRUE(printed(deep));
	}
	continue_as_nobody();
	EXPECT_EQ(1, json_array_size(txmem_json("ls")));
	EXPECT_TRUE(as_expected(strstr(ran.err, "/d/e: cannot look inside: Permission denied")));
}

TEST(seconds_versions_and_closed_fds)
{
	unsigned int major, minor, patch;

	isolate();
	EXPECT_LE(200 * NS_PER_MS, number(txmem_json("top", "-n1", "-i", "0.2"), "interval_ns"));
	EXPECT_TRUE(refuses(2, "from 1ms to", "top", "-i", "3601"));
	if (!is_embedded())
		EXPECT_EQ(0, txmem("contention", "-d", "0.01"));
	EXPECT_EQ(0, txmem("--version"));
	EXPECT_TRUE(sscanf(ran.out, "txmem %u.%u.%u\n", &major, &minor, &patch) == 3);
	EXPECT_EQ(major, atoi(text(txmem_json("ls", "-V"), "version")));

	EXPECT_EQ(0, shell("exec <&- >&- 2>&-; " TXMEM " create a --keep && "
			   TXMEM " put -cmap a m k v && " TXMEM " dump a file && "
			   TXMEM " save --store s && " TXMEM " rm a && "
			   TXMEM " load --store s"));
	EXPECT_EQ(0, txmem("verify", "file"));
	shell(TXMEM " put a m k <&-");
	EXPECT_TRUE(refused(1, "cannot read the value: Bad file descriptor"));
	shell(TXMEM " dump a - >&-");
	EXPECT_TRUE(refused(1, "Bad file descriptor"));
	EXPECT_STREQ("v", text(txmem_json("get", "a", "m", "k"), "value"));
}

TEST(permissions_hold)
{
	json_t *list;

	isolate();
	named_region("open", TXM_CONFIG(.size = PAGE, .max_size = MiB));
	named_region("secret", TXM_CONFIG(.size = PAGE, .mode = 0600));
	continue_as_nobody();
	list = txmem_json("ls");
	EXPECT_STREQ("tags", text(json_array_get(list, 0), "policy"));
	EXPECT_STREQ("0600", text(json_array_get(list, 1), "mode"));
	EXPECT_EQ(NULL, json_object_get(json_array_get(list, 1), "policy"));
	EXPECT_TRUE(refuses(1, "permission denied", "stat", "secret"));
	EXPECT_TRUE(refuses(1, "permission denied", "set", "open", "-p", "polka"));
	EXPECT_TRUE(refuses(1, "permission denied", "rm", "open"));
	if (!is_embedded())
		EXPECT_TRUE(refuses(1, "takes root", "contention", "-d", "1ms"));
}

TEST(names_stay_text)
{
	static const char control[] = "a\033[2J\n\"\\\xe2\x80\xae", broken[] = "b\xff\\";
	json_t *list;

	isolate();
	named_region(control, TXM_CONFIG(.size = PAGE));
	named_region(broken, TXM_CONFIG(.size = PAGE));
	list = txmem_json("ls");
	EXPECT_TRUE(harmless(ran.out));
	EXPECT_STREQ(control, text(json_array_get(list, 0), "name"));
	EXPECT_STREQ("62ff5c", text(json_array_get(list, 1), "name_hex"));

	EXPECT_EQ(0, txmem("ls"));
	EXPECT_TRUE(printed("\na\\x1b[2J\\x0a\"\\\\\\xe2\\x80\\xae ") && printed("\nb\\xff\\\\ "));
	EXPECT_TRUE(!txmem("stat", control) && harmless(ran.out));
	EXPECT_TRUE(!txmem("top", "-n1", "-i1ms") && printed("\nb\\xff\\\\ ") && harmless(ran.out));
	EXPECT_TRUE(refuses(1, "exists", "create", control) && harmless(ran.err));
}

TEST(top_accounts_for_every_commit)
{
	uint64_t commits = 0, aborts = 0, on_unit = 0, i;
	const struct txmem_word stale = { 0, 99 };
	struct txm_region *busy;
	char *lines, *line;

	isolate();
	named_region("a-idle", TXM_CONFIG(.size = PAGE));
	busy = named_region("busy", TXM_CONFIG(.size = 2 * PAGE, .units = UNITS(2),
					       .stripe = PAGE));
	poke(busy, 0, 1);
	start(ARGV(TXMEM, "top", "--json", "--interval=20ms"));
	await_text(ran.out_fd, "\n");
	for (i = 0; i < 300; i++)
		poke(busy, i % 3 ? PAGE : 0, 1);
	ASSERT_EQ(-EAGAIN, seam_commit(busy, &stale, 1, &stale, 1, NULL));
	/* The sample that has this began after all of the above. */
	named_region("newcomer", TXM_CONFIG(.size = PAGE));
	await_text(ran.out_fd, "newcomer");
	kill(ran.pid, SIGTERM);
	await_end();

	for (lines = ran.out; (line = strsep(&lines, "\n")) && lines;) {
		json_t *sample = json_loads(line, 0, NULL), *first = row(sample, "regions", 0);
		const double rate = 1e9 * number(first, "commits") / number(sample, "interval_ns");
		const double shown = json_real_value(field(first, "commits_per_s"));

		EXPECT_TRUE(shown >= 0.999 * rate && shown <= 1.001 * rate);
		if (strcmp(text(first, "name"), "busy"))
			continue;
		commits += number(first, "commits");
		aborts += number(first, "aborts");
		on_unit += number(row(first, "per_unit", UNITS(2) - 1), "commits");
	}
	EXPECT_EQ(300, commits);
	EXPECT_EQ(BY_ENGINE(200, 300), on_unit);
	EXPECT_EQ(1, aborts);

	EXPECT_EQ(0, txmem("top", "-n2", "-i1ms", "busy"));
	EXPECT_TRUE(printed("\n\nREGION  UNIT  COMMITS/s") && !strstr(ran.out, "idle"));
	EXPECT_TRUE(refuses(1, "no such region", "top", "none"));
}

TEST_HARNESS_MAIN
