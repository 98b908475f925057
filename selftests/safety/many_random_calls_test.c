// SPDX-License-Identifier: GPL-2.0
/* random_calls_test, for longer. */
// suite: slow
#define CALLS	30000

#include "random_calls_test.c"
