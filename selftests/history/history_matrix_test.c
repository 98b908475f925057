// SPDX-License-Identifier: GPL-2.0
/* Checked histories for every policy, dispatch mode and number of units, on 1 to 4 nodes. */
// suite: slow
// guest: --nodes 1
// guest:
// guest: --cpus 2 --nodes 3 --memoryless 1
// guest: --cpus 4 --nodes 4
#include "history.h"
#include "support/shapes.h"
#include "support/workers.h"

/* Half of the shapes are traced, and the other half with one node more or fewer. */
static struct totals run_half(bool traced)
{
	const cpu_set_t online = sysfs_list("/sys/devices/system/node/online");
	const unsigned int nodes = CPU_COUNT(&online);
	struct totals totals = {};
	unsigned int n;

	for (n = 0; n < NR_SHAPES; n++) {
		struct shape shape = history_shape(n, nodes * NR_SHAPES + n);

		if ((shape.policy + shape.dispatch + shape.units + nodes) % 2 != traced)
			continue;
		shape.traced = traced;
		shape.weak = n % 5 == nodes;
		shape.accesses = 1000 + scaled(traced ? 1000 : 3000);
		history_round(&shape, &totals);
	}
	history_finish();
	history_print(&totals);
	return totals;
}

TEST(untraced)
{
	const struct totals totals = run_half(false);

	EXPECT_EQ(NR_SHAPES / 2, totals.rounds);
	EXPECT_GT(totals.aborted, 0);
	EXPECT_GT(totals.kills, 0);
}

TEST(traced)
{
	const struct totals totals = run_half(true);

	EXPECT_EQ(NR_SHAPES / 2, totals.rounds);
	EXPECT_GT(totals.events, totals.transactions);
}

TEST_HARNESS_MAIN
