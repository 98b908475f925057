// SPDX-License-Identifier: GPL-2.0
/* A glibc client and a musl client share a region. build.mk makes the second. */
// guest: --copy /lib/ld-musl-x86_64.so.1
// engines: module embedded unsanitized
#include "relay.h"
#include "support/bare.h"
#include "support/shapes.h"

static int run_glibc_side(void *region)
{
	return !!relay_run(region, 0);
}

static int run_musl_side(void *name)
{
	return execlp("txmem-musl-client", "txmem-musl-client", name, NULL);
}

TEST(musl_and_glibc_clients_agree)
{
	const struct relay *relay;
	struct txm_region *region;
	uint64_t turn, hash = 0;
	pid_t glibc;

	fresh_mount(NULL);
	ASSERT_EQ(txm_open("relay", O_RDWR | O_CREAT, NULL, &region), 0);
	glibc = spawn(run_glibc_side, region);
	ASSERT_EQ(reap(spawn(run_musl_side, "relay")), 0);
	ASSERT_EQ(reap(glibc), 0);

	for (turn = 0; turn < 2 * RELAY_TURNS; turn++)
		hash = relay_hash(hash, turn);
	relay = txm_root(region);
	EXPECT_EQ(relay->hash, hash);
	EXPECT_EQ(relay->pad, 0);
	EXPECT_EQ(relay->short_count, 2 * RELAY_TURNS);
	EXPECT_EQ(relay->byte_count, 2 * RELAY_TURNS);
	EXPECT_TRUE(relay->half_count == RELAY_TURNS);
	EXPECT_EQ(relay->contended, 4 * RELAY_TURNS);
}

static int run_loader(void *name)
{
	return execlp("txmem-musl-loader", "txmem-musl-loader", built_path("libtxmem-musl.so"),
		      name, NULL);
}

TEST(musl_loads_the_library_at_run_time)
{
	struct txm_region *region;

	fresh_mount(NULL);
	ASSERT_EQ(txm_open("loaded", O_RDWR | O_CREAT, NULL, &region), 0);
	ASSERT_EQ(reap(spawn(run_loader, "loaded")), 0);
	EXPECT_EQ(peek(region, 0), 7);
}

TEST_HARNESS_MAIN
