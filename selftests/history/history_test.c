// SPDX-License-Identifier: GPL-2.0
/* Checked histories, for a sample of the shapes in history_matrix_test.c. */
// engines: module embedded
#include "history.h"
#include "support/shapes.h"

/* Each policy under each dispatch mode, with 2, 3, 4, 8, 1 and 7 units. */
static const unsigned int sample[] = { 6, 15, 19, 46, 2, 41 };

/* Native rounds are short, and only a few stops in a hundred hit a commit. */
#define MAX_ROUNDS	(is_embedded() ? 2000 : 120)
#define MIN_RECOVERIES	10

static struct shape shape_of(unsigned int n, bool traced)
{
	struct shape shape = history_shape(sample[n % ARRAY_SIZE(sample)], n + 1000 * traced);

	shape.accesses = 1000 + scaled(traced ? 6000 : 19000);
	shape.traced = traced;
	return shape;
}

static bool all_befell(const struct totals *totals)
{
	return totals->aborted && totals->kills && totals->unanswered && totals->stops &&
	       totals->signals && totals->stale && totals->laps && totals->adds &&
	       (!is_embedded() || (totals->recoveries >= MIN_RECOVERIES && totals->frozen));
}

TEST(histories_are_strictly_serializable_and_opaque)
{
	struct totals totals = {};
	unsigned int n;

	for (n = 0; n < ARRAY_SIZE(sample) || !all_befell(&totals); n++) {
		const struct shape shape = shape_of(n, false);

		ASSERT_LT(n, MAX_ROUNDS);
		history_round(&shape, &totals);
	}
	history_print(&totals);
}

TEST(so_are_those_of_weak_regions)
{
	struct totals totals = {};
	unsigned int n;

	for (n = 0; n < ARRAY_SIZE(sample) || !totals.aborted || !totals.kills ||
	     (is_embedded() && !totals.recoveries); n++) {
		struct shape shape = shape_of(n, false);

		ASSERT_LT(n, MAX_ROUNDS);
		shape.seed += 2000;
		shape.accesses /= 2;
		shape.weak = true;
		history_round(&shape, &totals);
	}
	EXPECT_EQ(0, totals.laps);
	history_print(&totals);
}

TEST(units_keep_the_orderings_of_lemma_2)
{
	struct totals totals = {};
	unsigned int n;

	for (n = 0; n < ARRAY_SIZE(sample) || !totals.speculations || !totals.hazards; n++) {
		const struct shape shape = shape_of(n, true);

		ASSERT_LT(n, MAX_ROUNDS);
		history_round(&shape, &totals);
	}
	history_finish();
	EXPECT_GT(totals.spans, 0);
	history_print(&totals);
}

MODULE_ONLY(global, units_keep_the_orderings_of_lemma_2);

TEST_HARNESS_MAIN
