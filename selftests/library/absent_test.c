// SPDX-License-Identifier: GPL-2.0
/* What the library says once the module has gone. Only a guest has the file to load it from. */
// guest:
#include <sys/mount.h>
#include <sys/syscall.h>

#include "support/bare.h"
#include "support/shapes.h"
#include "support/workers.h"

FIXTURE(module) { int image; };

FIXTURE_SETUP(module)
{
	self->image = open("/txmem.ko", O_RDONLY);
	ASSERT_GE(self->image, 0);
}

FIXTURE_TEARDOWN(module)
{
	REQUIRE(!syscall(SYS_finit_module, self->image, "", 0) || errno == EEXIST);
	REQUIRE(!mount("txmem", MOUNT_POINT, "txmem", 0, NULL));
}

static int unload(void)
{
	return syscall(SYS_delete_module, "txmem", O_NONBLOCK) ? errno : 0;
}

TEST_F(module, the_error_names_what_is_missing)
{
	const uint64_t end = txm_deadline(20000);
	struct txm_region *region;

	EXPECT_EQ(EWOULDBLOCK, unload());
	ASSERT_EQ(0, umount(MOUNT_POINT));
	EXPECT_EQ(-ENOMEDIUM, txm_open("a", O_RDWR, NULL, &region));

	/* The mounts of an earlier test's namespace may take a moment to go. */
	for (; !strstr(txm_strerror(-ENOMEDIUM), "start dev-txmem.mount"); sleep_us(10000))
		ASSERT_LT(now_ns(), end);
	for (; unload(); sleep_us(10000))
		ASSERT_LT(now_ns(), end);
	EXPECT_EQ(0, worker_pid(0));
	EXPECT_EQ(-ENODEV, txm_open("a", O_RDWR, NULL, &region));
	EXPECT_EQ(-ENODEV, txm_open(NULL, O_RDWR, NULL, &region));
	EXPECT_EQ(-ENODEV, txm_unlink("a"));
	EXPECT_NE(NULL, strstr(txm_strerror(-ENODEV), "modprobe txmem"));
	EXPECT_NE(NULL, strstr(txm_strerror(-ENODEV), "dkms status"));
}

TEST_HARNESS_MAIN
