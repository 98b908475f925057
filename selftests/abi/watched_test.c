// SPDX-License-Identifier: GPL-2.0
/* Valgrind and ThreadSanitizer report a program's faults, and no others. build.mk makes it. */
// guest: --kernel 6.1 --copy /usr/bin/valgrind.bin --copy /usr/lib/debug --copy $BUILD/valgrind
// packages: valgrind
// engines: module embedded unsanitized
#include <stdlib.h>

#include "support/shapes.h"

#define REPORTED	66

static int under_valgrind(void *argument)
{
	setenv("VALGRIND_LIB", VALGRIND_LIB, 1);
	return execl("/usr/bin/valgrind.bin", "valgrind", "-q", "--error-exitcode=66", "--vgdb=no",
		     built_path("txmem-watched-client"), argument, NULL);
}

static int under_tsan(void *argument)
{
	return execlp("txmem-tsan-client", "txmem-tsan-client", argument, NULL);
}

TEST(valgrind_reports_only_real_faults)
{
	EXPECT_EQ(0, reap(spawn(under_valgrind, NULL)));
	EXPECT_EQ(REPORTED, reap(spawn(under_valgrind, "spoiled")));
}

TEST(tsan_reports_only_real_races)
{
	EXPECT_EQ(0, reap(spawn(under_tsan, NULL)));
	EXPECT_EQ(REPORTED, reap(spawn(under_tsan, "spoiled")));
}

TEST_HARNESS_MAIN
