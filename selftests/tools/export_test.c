// SPDX-License-Identifier: GPL-2.0
/* txmem export and import. */
// kernels: one
// engines: module embedded
#include "moving.h"
#include "support/harness.h"

#define ACCOUNTS	1500

static struct txm_region *region;
static const struct txm_tree *tree;

FIXTURE(lines) {};

FIXTURE_SETUP(lines)
{
	isolate();
	region = named_region("r", TXM_CONFIG(.max_size = 64 * MiB));
}

FIXTURE_TEARDOWN(lines)
{
	txm_close(region);
}

static bool is_cached(const char *key, uint32_t kind, const void *value, size_t length)
{
	const struct txm_cache *cache;
	struct txm_item item;
	char found[16];

	return !RUN(region, txm_cache_open(tx, "c", 0, 0, &cache) ?:
			    txm_cache_peek(tx, cache, key, strlen(key), &item) ?:
			    txm_cache_read(tx, cache, &item, NULL, found)) &&
	       item.kind == kind && item.value_len == length && !memcmp(found, value, length);
}

TEST_F(lines, every_kind_comes_back_as_it_went_in)
{
	const struct txm_queue *queue, *alias;
	const struct txm_jobs *jobs;
	struct txm_jobs_entry job;
	const struct txm_map *map;
	char value[16];
	size_t length;
	int64_t item;

	write_lines("all.jsonl", EVERY_KIND);
	EXPECT_EQ(number(txmem_json("import", "r", "all.jsonl"), "imported"), 17);
	ASSERT_EQ(txm_map_open_now(region, "map", 0, &map), 0);
	ASSERT_EQ(txm_map_get_now(region, map, "\0\xff", 2, value, sizeof(value), &length), 0);
	EXPECT_TRUE(length == 8 && !memcmp(value, "\xc3\xa9\0\n\\\xe2\x80\xa8", 8));
	ASSERT_EQ(txm_tree_open_now(region, "json", 0, &tree), 0);
	ASSERT_EQ(txm_tree_get_now(region, tree, "\x80\0\0\0\0\0\0\1", 8, value, 4, NULL), 0);
	EXPECT_EQ(memcmp(value, "null", 4), 0);
	ASSERT_EQ(txm_queue_open_now(region, "queue", 0, 0, &queue) ?:
		  txm_queue_open_now(region, "\xff", 0, 0, &alias), 0);
	EXPECT_EQ(queue, alias);

	/* Locks are no data, and a job that is held is exported as ready. */
	ASSERT_EQ(txm_lock_acquire(region, TXM_LOCK(.name = "lock"), NULL, NULL), 0);
	EXPECT_EQ(number(txmem_json("export", "r", "./out"), "containers"), 7);
	shell("cat out");
	EXPECT_TRUE(printed_lines(EVERY_KIND));
	ASSERT_EQ(txm_jobs_open_now(region, "jobs", 0, 0, &jobs) ?:
		  txm_jobs_take_now(region, jobs, 0, &item, sizeof(item), &job), 0);
	EXPECT_TRUE(item == 3 && job.attempts == 3);
	EXPECT_EQ(txmem("export", "r", "jobs"), 0);
	EXPECT_EQ(strstr(ran.out, quoted("{'item':3,'state':'ready','due_ms':1000,'attempts':3,")),
		  ran.out);
	sound_heap(region);

	EXPECT_TRUE(refuses(1, "queue has room for 1 more items, not for 3", "import",
			    "r", "queue", "all.jsonl"));
	EXPECT_EQ(number(txmem_json("import", "r", "json", "all.jsonl"), "replaced"), 4);
}

TEST_F(lines, a_cache_keeps_kinds_and_leaves_out_what_has_expired)
{
	static const char *const lines[] = {
		"{'key':'n','value':-7", "{'key':'t','value':'x'", "{'key':'0','value':null",
		"{'key':'y','value':true", "{'key':'b','value':'x','kind':'bytes'",
		"{'key':'f','value':'inf','kind':'float'", "{'key':'j','value':[1],'kind':'json'",
		"{'key':'s','value_hex':'80','kind':'serialized'",
	};
	char text[512] = "{'key':'old','value':1,'expires_ms':1000}\n";
	json_t *result;
	size_t i;

	for (i = 0; i < ARRAY_SIZE(lines); i++)
		sprintf(text + strlen(text), "%s}\n", lines[i]);
	write_lines("file", text);
	result = txmem_json("import", "--budget", "8K", "r", "c", "file");
	EXPECT_TRUE(number(result, "imported") == 8 && number(result, "expired") == 1);
	EXPECT_TRUE(is_cached("n", TXM_KIND_NUMBER, &(int64_t){ -7 }, 8));
	EXPECT_TRUE(is_cached("t", TXM_KIND_TEXT, "x", 1));
	EXPECT_TRUE(is_cached("b", TXM_KIND_BYTES, "x", 1));
	EXPECT_TRUE(is_cached("0", TXM_KIND_TEXT, "\xffN", 2));
	EXPECT_TRUE(is_cached("j", TXM_KIND_SERIALIZED, "[1]", 3));
	EXPECT_EQ(txmem("export", "r", "c"), 0);
	for (i = 0; i < ARRAY_SIZE(lines); i++)
		EXPECT_TRUE(printed(quoted(lines[i])));
	EXPECT_TRUE(strstr(ran.out, quoted("'budget':8192}")) && !strstr(ran.out, "old"));
}

TEST_F(lines, files_are_taken_as_people_save_them)
{
	const char *letter, *text = "{\"item\":\"?\"}\r\n";
	FILE *wide = fopen("wide", "w");

	fputs("\xff\xfe", wide);
	for (letter = text; *letter; letter++)
		fwrite(*letter == '?' ? "\x3d\xd8\x00\xde" : (char[]){ *letter, 0 }, 2,
		       1 + (*letter == '?'), wide);
	ASSERT_EQ(fclose(wide), 0);
	write_lines("saved", "\xef\xbb\xbf{'item':1}\r\n\r\n \t\n{'\\u0069tem':2}\r{ 'item' : 3 }");
	write_lines("array", "[\n  {\n    'item': {\n      'a': '['\n    }\n  },{'item':5}]\n[]");
	shell("txmem import r q <saved --values json >log && cat array | txmem import r q - >log &&"
	      "txmem import r q wide >log && txmem export r q");
	EXPECT_TRUE(printed_lines("{'item':1,'settings':{'type':'queue','values':'json'}}\n"
				  "{'item':2}\n{'item':3}\n{'item':{'a': '['}}\n{'item':5}\n"
				  "{'item':'\xf0\x9f\x98\x80'}\n"));
	EXPECT_TRUE(refuses(1, "if saved is the file, write ./saved", "import", "r", "saved"));
}

TEST_F(lines, a_new_container_gets_types_that_lose_nothing)
{
	write_lines("./all",
		    "{'container':'a','key':'k','value':'v'}\n"
		    "{'container':'b','key':1,'value':1}\n{'container':'b','key':2,'value':2}\n"
		    "{'container':'c','key':[1],'value':1}\n"
		    "{'container':'c','key':[],'value':0.5}\n"
		    "{'container':'d','item':9007199254740993}\n{'container':'d','item':0.5}\n"
		    "{'container':'e','item':100000000000000000000,'attempts':1}\n"
		    "{'container':'f','item':'a'}\n{'container':'f','item':null,'item_hex':'ff'}\n");
	ASSERT_EQ(txmem("import", "r", "./all") ?: txmem("export", "r"), 0);
	EXPECT_TRUE(printed(quoted("{'type':'map','keys':'text','values':'text'}")));
	EXPECT_TRUE(printed(quoted("{'type':'map','keys':'number','values':'number'}")));
	EXPECT_TRUE(printed(quoted("{'type':'map','keys':'tuple','values':'float'}")));
	EXPECT_TRUE(printed(quoted("740993,'settings':{'type':'queue','values':'json'}")));
	EXPECT_TRUE(printed(quoted("{'type':'jobs','values':'json',")));
	EXPECT_TRUE(printed(quoted("'a','settings':{'type':'queue','values':'bytes'}")));
}

TEST_F(lines, a_bad_line_is_named_and_changes_nothing)
{
	static const char *const cases[][2] = {
		{ "{'key':'a','value':1\n{'key':'b','value':1}", "wrong at byte 1 of line 203" },
		{ "[{'key':'a','value':1}", "the input ends inside an array" },
		{ "{'key':'a','value':NaN}", "JSON has no NaN" },
		{ "{'key':'\xe9','value':1}", "it is not UTF-8" },
		{ "{'key':'\\ud800','value':1}", "'key' has half of a surrogate pair" },
		{ "{'key':'a','value':9223372036854775808}", "'value' does not fit 64 bits" },
		{ "{'key':'a','value':1,'value':2}", "'value' is there twice" },
		{ "{'key':'a','valeu':1}", "the member 'valeu' is unknown" },
		{ "{'key':'a','value':1,'ttl_ms':5}", "type map has no 'ttl_ms'" },
		{ "{'settings':{'type':'map','values':'json'}}", "of type number, not json" },
	};
	const uint64_t commits = stats_of(region).commits;
	char text[8192] = "\r\n", *end = text + 2;
	size_t i;

	for (i = 0; i < 200; i++)
		end += sprintf(end, "{'key':'%zu','value':1}\r\n", i);
	for (i = 0; i < ARRAY_SIZE(cases); i++) {
		strcpy(end, cases[i][0]);
		write_lines("file", text);
		txmem("import", "--values", "number", "r", "m", "file");
		if (i == ARRAY_SIZE(cases) - 1) {
			/* The option counts for more than the file; without it, the map does. */
			EXPECT_EQ(ran.status, 0);
			txmem("import", "r", "m", "file");
		} else {
			EXPECT_EQ(stats_of(region).commits, commits);
		}
		EXPECT_TRUE(refused(1, quoted(cases[i][1])) && refused(1, "file: line 202: "));
	}
}

/* Lines of 4 KiB from a pipe, so that both commands need their temporary file. */
TEST_F(lines, an_import_that_fills_the_heap_can_go_on)
{
	const struct txm_queue *queue;
	FILE *file = fopen("file", "w");
	char skip[32];
	uint64_t count;
	int i;

	for (i = 0; i < 300; i++)
		fprintf(file, "{\"item\":\"%04000d\"%s}\n", i,
			i ? "" : quoted(",'settings':{'type':'queue','values':'text'}"));
	ASSERT_EQ(fclose(file), 0);
	shell("cat file | txmem import r q");
	ASSERT_EQ(txm_queue_open_now(region, "q", 0, 0, &queue) ?:
		  RUN(region, txm_queue_count(tx, queue, &count)), 0);
	sprintf(skip, "--skip %llu\n", (unsigned long long)count);
	EXPECT_TRUE(count && refused(1, "the heap is full") && refused(1, skip));
	ASSERT_EQ(txm_grow(region, 2 * MiB), 0);
	EXPECT_EQ(number(txmem_json("import", "--skip", strtok(skip + 7, "\n"), "r", "q", "file"),
			 "imported"), 300 - count);
	EXPECT_EQ(shell("txmem export r q | cmp - file"), 0);
}

static int add_to(struct txm_tx *tx, uint64_t account, int64_t amount)
{
	const uint64_t key = htobe64(account ^ 1ULL << 63);

	return txm_tree_add(tx, tree, &key, sizeof(key), amount);
}

static int open_accounts(struct txm_tx *tx, void *unused)
{
	int err = txm_tree_open(tx, "t", O_CREAT, &tree) ?:
		  txm_set_types(tx, tree, &(struct txm_types){ TXM_AS_NUMBER, TXM_AS_NUMBER });
	uint64_t i;

	for (i = 0; !err && i < ACCOUNTS; i++)
		err = add_to(tx, i, 0);
	return err;
}

static int transfer(void *bank)
{
	uint64_t i = 0;

	while (!RUN(bank, add_to(tx, i % 100, 1) ?: add_to(tx, ACCOUNTS - 1 - i % 99, -1)))
		i++;
	return 1;
}

static bool is_balanced(const char *text)
{
	long long key, value, sum = 0, count = 0;

	for (; sscanf(text, "{\"key\":%lld,\"value\":%lld", &key, &value) == 2 && key == count;
	     text = strchr(text, '\n') + 1, count++)
		sum += value;
	return as_expected(!ran.status && !*text && count == ACCOUNTS && !sum);
}

/* Without history, a writer ends each attempt, and so the export has to read a copy. */
TEST_F(lines, an_export_is_one_snapshot)
{
	static const uint64_t histories[] = { 16 * MiB, TXM_HISTORY_NONE };
	struct txm_region *bank;
	size_t i, round;
	pid_t writer;

	setenv("TMPDIR", WORK_DIR, 1);
	for (i = 0; i < ARRAY_SIZE(histories); i++) {
		bank = named_region("bank", TXM_CONFIG(.history = histories[i]));
		ASSERT_EQ(txm_atomically(bank, open_accounts, NULL), 0);
		writer = spawn(transfer, bank);
		until_commits(bank, 10);
		for (round = 0; round < (is_embedded() ? 20 : 2); round++) {
			if (round % 2)
				shell("txmem export bank t out && cat out");
			else
				txmem("export", "bank", "t");
			ASSERT_TRUE(is_balanced(ran.out));
		}
		slay(writer);
		txm_close(bank);
		ASSERT_EQ(txm_unlink("bank"), 0);
	}
}

TEST_HARNESS_MAIN
