// SPDX-License-Identifier: GPL-2.0
/*
 * Loops over the named roots. In this guest a nanosecond is an instruction, so no load on the
 * host changes what is counted.
 */
// guest: --kernel 6.1 --icount
// engines: module embedded
#include "support/cli.h"
#include "support/containers.h"
#include "support/harness.h"

static int add_queue(struct txm_tx *tx, void *name)
{
	const struct txm_queue *queue;

	return txm_queue_open(tx, name, O_CREAT, 0, &queue);
}

static void fill(const char *name, unsigned int names)
{
	struct txm_region *region = named_region(name, TXM_CONFIG());
	char root[16];

	while (names--) {
		sprintf(root, "q%04u", names);
		MUST(region, add_queue, root);
	}
	txm_close(region);
}

static uint64_t cost_of(const char *command, const char *region, const char *name)
{
	const uint64_t start_ns = now_ns();

	REQUIRE(as_expected(!txmem(command, region, name)));
	return now_ns() - start_ns;
}

TEST(ten_times_the_names_cost_at_most_ten_times_as_much)
{
	static const char *const runs[][2] = {
		{ "list" }, { "list", "q0099" }, { "stat" }, { "check" }, { "drop", "q0099" },
	};
	size_t i;

	isolate();
	fill("few", 100);
	fill("many", 1000);
	for (i = 0; i < ARRAY_SIZE(runs); i++) {
		const uint64_t few = cost_of(runs[i][0], "few", runs[i][1]);
		const uint64_t many = cost_of(runs[i][0], "many", runs[i][1]);

		TH_LOG("%s %s: %ju and %ju instructions", runs[i][0], runs[i][1] ?: "",
		       (uintmax_t)few, (uintmax_t)many);
		EXPECT_LE(many, 10 * few);
	}
	EXPECT_EQ(0, shell("test $(" TXMEM " list many | grep -c ' queue ') = 999"));
}

/* Only a guest counts instructions. */
MODULE_ONLY(global, ten_times_the_names_cost_at_most_ten_times_as_much);

static const char *next_after(struct txm_tx *tx, const char *name)
{
	static struct txm_root_info info;

	return txm_root_next(tx, name, &info) ? "" : info.name;
}

/* A call goes on from the root that the last one found, which may be gone by then. */
TEST(a_loop_sees_the_names_as_they_are_now)
{
	struct txm_tx *tx, *other;
	const void *object;

	isolate();
	fill("r", 5);
	fill("s", 2);
	ASSERT_EQ(0, txm_begin(named_region("r", NULL), NULL, &tx) ?:
		     txm_begin(named_region("s", NULL), NULL, &other));
	EXPECT_STREQ("q0001", next_after(tx, "q0000"));
	EXPECT_STREQ("", next_after(other, "q0001"));
	ASSERT_EQ(0, txm_root_remove(tx, "q0002"));
	EXPECT_STREQ("q0003", next_after(tx, "q0001"));
	ASSERT_EQ(0, txm_root_remove(tx, "q0003") ?: txm_root_remove(tx, "q0004"));
	ASSERT_EQ(0, txm_root_open(tx, "a", O_CREAT, TXM_TYPE_USER, 96, &object));
	EXPECT_STREQ("", next_after(tx, "q0003"));
	ASSERT_EQ(0, add_queue(tx, "x"));
	EXPECT_STREQ("x", next_after(tx, "q0003"));
	ASSERT_EQ(-ERESTART, txm_finish(tx, -ERESTART));
	EXPECT_STREQ("", next_after(tx, "x"));
	EXPECT_STREQ("q0000", next_after(tx, NULL));
	txm_abort(other);
	txm_abort(tx);
}

TEST_HARNESS_MAIN
