// SPDX-License-Identifier: GPL-2.0
/* <txmem.hpp>. The harness is not C++, so the cases are in cxx_client.cpp. */
// kernels: one
// engines: module embedded
#include "support/common.h"
#include "support/harness.h"

static int run_case(void *name)
{
	return execlp("txmem-cxx-client", "txmem-cxx-client", name, NULL);
}

TEST(a_conflict_runs_destructors_and_shows_no_false_value)
{
	EXPECT_EQ(reap(spawn(run_case, "destructors")), 0);
}

TEST(an_exception_discards_the_writes_and_is_passed_on)
{
	EXPECT_EQ(reap(spawn(run_case, "exceptions")), 0);
}

TEST(references_make_a_list)
{
	EXPECT_EQ(reap(spawn(run_case, "references")), 0);
}

TEST(containers_have_types)
{
	EXPECT_EQ(reap(spawn(run_case, "containers")), 0);
}

TEST(a_handle_that_outlives_its_container_throws)
{
	EXPECT_EQ(reap(spawn(run_case, "stale")), 0);
}

TEST(threads_wait_for_each_other)
{
	EXPECT_EQ(reap(spawn(run_case, "waiting")), 0);
}

TEST_HARNESS_MAIN
