// SPDX-License-Identifier: GPL-2.0
/* The examples and the benchmarks of scale, run as a user would. */
// kernels: one
// engines: module embedded unsanitized
#include <sys/wait.h>

#include "support/containers.h"
#include "support/shapes.h"

static char output[4096];

static int run(const char *command)
{
	FILE *pipe = popen(command, "r");
	int status;

	REQUIRE(pipe);
	output[fread(output, 1, sizeof(output) - 1, pipe)] = 0;
	status = pclose(pipe);
	return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}

TEST(cache)
{
	unsigned int worker, hits, misses, refused, workers = 0, all_hits = 0, all_refused = 0;
	const char *line = output;
	int length;

	ASSERT_EQ(run("cache"), 0);
	for (; sscanf(line, "worker %u: %u hits, %u misses, %u refused\n%n", &worker, &hits,
		      &misses, &refused, &length) == 4; line += length) {
		EXPECT_EQ(hits + misses + refused, 500);
		workers |= 1 << worker;
		all_hits += hits;
		all_refused += refused;
	}
	EXPECT_EQ(workers, 0xf);
	/* One client sends 1,000 requests, and gets exactly its 100 across all workers. */
	EXPECT_EQ(all_refused, 900);
	EXPECT_GT(all_hits, 550);
	EXPECT_STREQ(line, "80 pages cached\n");
}

/* env, because the shell has a jobs of its own. */
TEST(jobs)
{
	ASSERT_EQ(run("env jobs 300"), 0);
	EXPECT_STREQ(output, "300 jobs, 30 workers killed, 300 right results\n");
	EXPECT_EQ(run("env jobs many 2>&1"), 2);
	EXPECT_NE(strstr(output, "usage"), NULL);
}

TEST(scale)
{
	EXPECT_EQ(run("txmem-bench map 500 && txmem-bench tree 500"), 0);
	EXPECT_NE(strstr(output, "\n      500 "), NULL);
	EXPECT_EQ(run("txmem-bench heap 0 2>&1"), 1);
	EXPECT_NE(strstr(output, "'0' is not a number from 100"), NULL);
	EXPECT_EQ(run("txmem-bench heaps 2>&1"), 2);
	EXPECT_NE(strstr(output, "Usage"), NULL);
}

TEST_HARNESS_MAIN
