/* SPDX-License-Identifier: GPL-2.0 */
/* The harness, and a fixture whose cases have a cage, which goes even if they crash. */
#ifndef SUPPORT_CAGED_H
#define SUPPORT_CAGED_H

#include "cage.h"
#include "shapes.h"

FIXTURE(caged) {
	int unused;
};

FIXTURE_SETUP(caged)
{
	cage_create();
}

FIXTURE_TEARDOWN_PARENT(caged)
{
	cage_destroy();
}

#endif
