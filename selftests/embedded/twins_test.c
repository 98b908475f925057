// SPDX-License-Identifier: GPL-2.0
/* Both engines on one machine: a name never silently means two regions. */
// kernels: one
#include <sys/mount.h>
#include <sys/stat.h>

#include "support/bare.h"
#include "support/shapes.h"

#define CREATE		(O_RDWR | O_CREAT)
#define EMBEDDED	TXM_CONFIG(.engine = TXM_ENGINE_EMBEDDED)
#define MODULE		TXM_CONFIG(.engine = TXM_ENGINE_MODULE)

FIXTURE(both) { struct txm_region *region; };
FIXTURE_TEARDOWN(both) { }

FIXTURE_SETUP(both)
{
	bare_mount("mode=1777");
	ASSERT_EQ(0, mount("none", "/dev/shm", "tmpfs", 0, NULL));
}

static int engine_of(const char *name, int oflag, const struct txm_config *config)
{
	struct txm_config found = *TXM_CONFIG();
	struct txm_region *region;

	return txm_open(name, oflag, config, &region) ?:
	       txm_atomically(region, body_increment, AT(0)) ?:
	       txm_get_config(region, &found) ?: (int)found.engine;
}

TEST_F(both, a_name_stays_with_its_region)
{
	EXPECT_EQ(TXM_ENGINE_MODULE, engine_of("a", CREATE, NULL));
	EXPECT_EQ(TXM_ENGINE_EMBEDDED, engine_of("b", CREATE, EMBEDDED));
	EXPECT_EQ(TXM_ENGINE_EMBEDDED, engine_of("b", CREATE, NULL));
	EXPECT_EQ(-EEXIST, engine_of("b", CREATE | O_EXCL, NULL));
	EXPECT_EQ(-EMEDIUMTYPE, engine_of("a", CREATE, EMBEDDED));
	EXPECT_EQ(-EMEDIUMTYPE, engine_of("b", CREATE, MODULE));
	EXPECT_EQ(-EMEDIUMTYPE, engine_of(MOUNT_POINT "/c", CREATE, EMBEDDED));
	EXPECT_EQ(-EEXIST, txm_link(anonymous_region(EMBEDDED), "a"));
	EXPECT_EQ(-EEXIST, txm_link(anonymous_region(MODULE), "b"));
	setenv("TXMEM_ENGINE", "embedded", true);
	EXPECT_EQ(TXM_ENGINE_MODULE, engine_of("a", CREATE, NULL));
	EXPECT_EQ(TXM_ENGINE_EMBEDDED, engine_of(NULL, O_RDWR, NULL));
}

/* A released program knows only the module's directory. */
TEST_F(both, twins_are_an_error_until_one_is_removed)
{
	ASSERT_EQ(TXM_ENGINE_EMBEDDED, engine_of("a", CREATE, EMBEDDED));
	ASSERT_EQ(TXM_ENGINE_MODULE, engine_of(MOUNT_POINT "/a", CREATE, NULL));
	EXPECT_EQ(-ENOTUNIQ, engine_of("a", O_RDWR, NULL));
	EXPECT_EQ(-ENOTUNIQ, engine_of("a", CREATE, MODULE));
	EXPECT_EQ(-ENOTUNIQ, txm_unlink("a"));
	EXPECT_NE(NULL, strstr(txm_strerror(-ENOTUNIQ), "/dev/shm/txmem.NAME"));
	EXPECT_EQ(0, txm_unlink("/dev/shm/txmem.a"));
	EXPECT_EQ(TXM_ENGINE_MODULE, engine_of("a", O_RDWR, NULL));
}

static int make_twin(struct txm_region *region, void *unused)
{
	return engine_of("a", CREATE, MODULE) != TXM_ENGINE_MODULE;
}

TEST_F(both, a_creator_sees_the_twin_that_came_meanwhile)
{
	EXPECT_EQ(-ENOTUNIQ, engine_of("a", CREATE, TXM_CONFIG(.engine = TXM_ENGINE_EMBEDDED,
							       .init = make_twin)));
}

static int plant(void *unused)
{
	become_nobody();
	return engine_of("a", CREATE, EMBEDDED);
}

static int reopen(void *unused)
{
	become_nobody();
	return -engine_of("a", O_RDWR, NULL);
}

TEST_F(both, another_user_cannot_take_a_name_from_the_module)
{
	ASSERT_EQ(TXM_ENGINE_EMBEDDED, reap(spawn(plant, NULL)));
	EXPECT_EQ(TXM_ENGINE_MODULE, engine_of("a", CREATE, NULL));
	EXPECT_EQ(TXM_ENGINE_MODULE, engine_of("a", O_RDWR, NULL));
	EXPECT_EQ(ENOTUNIQ, reap(spawn(reopen, NULL)));
}

TEST_HARNESS_MAIN
