/* SPDX-License-Identifier: GPL-2.0 */
/* The clients' assertions. They cannot use the selftests' support, which is of this tree. */
#ifndef RELEASES_EXPECT_H
#define RELEASES_EXPECT_H

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

#define must(err)	check(!(err), #err)
#define expect(truth)	check(truth, #truth)

static inline void check(bool good, const char *what)
{
	if (good)
		return;
	fprintf(stderr, "client: failed: %s\n", what);
	exit(1);
}

#endif
