// SPDX-License-Identifier: GPL-2.0
/* kill_test with a thousand kills for each shape of region, rather than for all together. */
// suite: slow
// engines: module embedded
#define KILLS	1000

#include "kill_test.c"
