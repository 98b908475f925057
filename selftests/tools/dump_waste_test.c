// SPDX-License-Identifier: GPL-2.0
/* What a dump leaves out, and what it must not. */
// kernels: one
// engines: module embedded
#include <pty.h>
#include <sys/wait.h>

#include "support/cli.h"
#include "support/containers.h"
#include "support/harness.h"

#define SECRETS	50
#define SECRET	"#secret#"

static struct txm_region *region;
static const struct txm_cache *cache;
static const struct txm_queue *queue;
static const struct txm_tree *tree;
static const struct txm_jobs *jobs;
static const struct txm_map *map;

/* Each word of it would be found, whatever were left of the others. */
static const char *filled(const char word[8])
{
	static char value[64 * KiB];
	size_t i;

	for (i = 0; i < sizeof(value); i += 8)
		memcpy(value + i, word, 8);
	return value;
}

static void open_containers(const struct txm_config *config)
{
	region = named_region("a", config);
	REQUIRE(!txm_map_open_now(region, "map", O_CREAT, &map) &&
		!txm_tree_open_now(region, "tree", O_CREAT, &tree) &&
		!txm_queue_open_now(region, "queue", O_CREAT, 0, &queue) &&
		!txm_jobs_open_now(region, "jobs", O_CREAT, 0, &jobs) &&
		!txm_cache_open_now(region, "cache", O_CREAT, 256 * KiB, &cache));
}

static void store_everywhere(uint64_t key, const char *value, size_t len)
{
	REQUIRE(!txm_map_put_now(region, map, &key, 8, value, len) &&
		!txm_tree_put_now(region, tree, &key, 8, value, len) &&
		!txm_cache_set_now(region, cache, &key, 8, value, len, TXM_FOREVER) &&
		!txm_queue_push_now(region, queue, value, len) &&
		!txm_jobs_put_now(region, jobs, value, len, 0, NULL));
}

/* The queue and the jobs lose their oldest. */
static void delete_everywhere(uint64_t key)
{
	struct txm_jobs_entry job;

	txm_cache_delete_now(region, cache, &key, 8);
	REQUIRE(!txm_map_delete_now(region, map, &key, 8) &&
		!txm_tree_delete_now(region, tree, &key, 8) &&
		!txm_queue_pop_now(region, queue, NULL, 0, NULL) &&
		!txm_jobs_take_now(region, jobs, 0, NULL, 0, &job) &&
		!txm_jobs_done_now(region, jobs, &job));
}

static bool has_secret(const char *file)
{
	const int fd = open(file, O_RDONLY);
	size_t length;
	char *bytes = contents(fd, &length);
	const bool has = memmem(bytes, length, SECRET, 8);

	free(bytes);
	close(fd);
	return has;
}

static bool restores_the_same(const char *file)
{
	REQUIRE(as_expected(!txmem("restore", file, "b")) && as_expected(!txmem("check", "b")));
	return as_expected(!shell("for c in map tree queue jobs cache; do txmem list a $c >1 && "
				  "txmem list b $c >2 && cmp 1 2 || exit; done; txmem rm b"));
}

TEST(deleted_data_reaches_no_dump_and_no_rewritten_journal)
{
	uint64_t seed = 1, key;

	isolate();
	open_containers(TXM_CONFIG(.size = 4 * MiB, .journal = "journal"));
	for (key = 0; key < SECRETS; key++)
		store_everywhere(key, filled(SECRET),
				 8 + next_random(&seed) % (key % 8 ? 300 : 6000));
	ASSERT_EQ(0, txm_sync(region) || txmem("dump", "a", "file"));
	ASSERT_TRUE(has_secret("file") && has_secret("journal"));

	/* New entries lie in the old ones' blocks, and do not fill them. */
	for (key = 0; key < SECRETS; key++) {
		delete_everywhere(key);
		if (key % 3 == 0)
			store_everywhere(SECRETS + key, filled("harmless"),
					 next_random(&seed) % 300);
	}
	ASSERT_EQ(0, txmem("dump", "a", "file") || txm_journal_rewrite(region));
	EXPECT_FALSE(has_secret("file"));
	EXPECT_FALSE(has_secret("journal"));
	EXPECT_TRUE(restores_the_same("file"));

	/* Frames then go on from a base that has zeros where the region has not. */
	for (key = 0; key < SECRETS; key++)
		store_everywhere(key, filled("and more"), next_random(&seed) % 700);
	ASSERT_EQ(0, txm_sync(region));
	EXPECT_TRUE(restores_the_same("journal"));
}

static int allocate_and_free(struct txm_tx *tx, void *unused)
{
	const void *object = txm_alloc(tx, 512 * KiB);
	size_t at;

	for (at = 0; at < 512 * KiB; at += 64 * KiB)
		txm_write(tx, object + at, filled(SECRET), 64 * KiB);
	return txm_free(tx, object);
}

TEST(a_cleared_cache_and_one_made_in_used_memory_have_none)
{
	uint64_t key;

	isolate();
	region = named_region("a", TXM_CONFIG(.size = MiB));
	MUST(region, allocate_and_free, NULL);
	open_containers(NULL);
	for (key = 0; key < SECRETS; key++)
		ASSERT_EQ(0, txm_cache_set_now(region, cache, &key, 8, filled(SECRET), 100, 0));
	ASSERT_EQ(0, txm_cache_clear_now(region, cache));
	ASSERT_EQ(0, txm_cache_set_now(region, cache, "k", 1, "v", 1, 0));
	ASSERT_EQ(0, txmem("dump", "a", "file"));
	EXPECT_FALSE(has_secret("file"));
	EXPECT_TRUE(restores_the_same("file"));
}

TEST(a_region_that_was_filled_and_emptied_has_a_small_dump)
{
	const uint64_t count = is_embedded() ? 1000 : 60;
	uint64_t key;

	isolate();
	open_containers(TXM_CONFIG(.size = (count + 20) * 64 * KiB));
	for (key = 0; key < count; key++)
		ASSERT_EQ(0, txm_map_put_now(region, map, &key, 8, filled(SECRET), 64 * KiB));
	for (key = 0; key < count; key++)
		ASSERT_EQ(0, txm_map_delete_now(region, map, &key, 8));
	EXPECT_LT(number(txmem_json("dump", "a", "file"), "bytes"), 64 * KiB);
}

static bool has_every_byte(void)
{
	struct txm_region *copy;
	bool same;

	REQUIRE(as_expected(!shell("txmem dump a - | txmem restore - b")));
	copy = named_region("b", NULL);
	same = !memcmp(txm_root(region), txm_root(copy), txm_size(region));
	txm_close(copy);
	return !txm_unlink("b") && same;
}

TEST(without_a_sound_heap_every_byte_is_kept)
{
	isolate();
	region = named_region("a", TXM_CONFIG(.size = MiB));
	poke(region, 100 * KiB, 1);
	EXPECT_TRUE(has_every_byte());
	poke(region, PAGE, 12345);
	EXPECT_TRUE(has_every_byte());

	poke(region, PAGE, 0);
	MUST(region, allocate_and_free, NULL);
	open_containers(NULL);
	EXPECT_FALSE(has_every_byte());
	poke(region, (const char *)queue - (const char *)txm_root(region), 0);
	EXPECT_TRUE(has_every_byte());
}

static int replace_values(void *unused)
{
	uint64_t seed = getpid(), key;

	for (key = 0;; key++) {
		store_everywhere(key + 16, filled("harmless"), next_random(&seed) % 2000);
		delete_everywhere(key);
	}
	return 1;
}

TEST(space_that_is_taken_during_a_dump_is_in_it)
{
	uint64_t key;
	pid_t writer;
	int round;

	isolate();
	open_containers(TXM_CONFIG(.size = 2 * MiB, .history = 16 * MiB));
	for (key = 0; key < 16; key++)
		store_everywhere(key, "", 0);
	writer = spawn(replace_values, NULL);
	for (round = 0; round < (is_embedded() ? 20 : 3); round++) {
		until_commits(region, stats_of(region).commits + 50);
		ASSERT_TRUE(as_expected(!shell("txmem dump a - | txmem restore - b && "
					       "txmem check b && txmem rm b")));
	}
	slay(writer);
}

static int run_on_terminal(void *script)
{
	REQUIRE(dup2(ran.err_fd, STDERR_FILENO) == STDERR_FILENO);
	return execlp("sh", "sh", "-c", script, NULL);
}

TEST(long_work_shows_progress_only_on_a_terminal)
{
	/* Unlike busybox's head, dd reads no more than it passes on. */
	static const char script[] = "txmem dump a - | { sleep 0.6; "
				     "dd bs=4096 count=49 2>/dev/null; sleep 0.6; cat; } | "
				     "txmem restore - b && txmem rm b";
	char shown[4096] = "";
	uint64_t offset;
	int terminal;

	isolate();
	region = named_region("a", TXM_CONFIG(.size = MiB, .root_size = MiB));
	for (offset = 0; offset < MiB; offset += PAGE)
		poke(region, offset, 1);
	ASSERT_EQ(0, openpty(&terminal, &ran.err_fd, NULL, NULL, NULL));
	ASSERT_EQ(0, reap(spawn(run_on_terminal, (void *)script)) || close(ran.err_fd));
	for (offset = 0; offset < sizeof(shown) - 1 && read(terminal, shown + offset, 1) == 1;)
		offset++;
	EXPECT_NE(NULL, strstr(shown, "\rdumping: "));
	EXPECT_NE(NULL, strstr(shown, " of 1M ("));
	EXPECT_NE(NULL, strstr(shown, "\rrestoring: "));
	EXPECT_STREQ(" \r", shown + offset - 2);
	EXPECT_TRUE(as_expected(!shell(script) && !*ran.err));
}

TEST_HARNESS_MAIN
