// SPDX-License-Identifier: GPL-2.0
/* Workers keep off the CPUs that are set apart. Node 0 has CPUs 0 and 1, and node 1 the rest. */
// guest: --cpus 4 --nodes 2 --append isolcpus=1 --append nohz_full=3
#include "support/cage.h"
#include "support/shapes.h"
#include "support/workers.h"

#define CPU2_ONLINE	"/sys/devices/system/cpu/cpu2/online"

static uint64_t cpus_of_worker(int node)
{
	union { cpu_set_t set; uint64_t mask; } cpus;

	REQUIRE(!sched_getaffinity(worker_pid(node), sizeof(cpus.set), &cpus.set));
	return cpus.mask;
}

TEST(workers_stay_on_housekeeping_cpus)
{
	EXPECT_EQ(1 << 0, cpus_of_worker(0));
	EXPECT_EQ(1 << 2, cpus_of_worker(1));

	ASSERT_EQ(0, knob_set(CPU2_ONLINE, "0"));
	EXPECT_EQ(1 << 0, cpus_of_worker(1));
	ASSERT_EQ(0, knob_set(CPU2_ONLINE, "1"));
	EXPECT_EQ(1 << 2, cpus_of_worker(1));
}

TEST_HARNESS_MAIN
