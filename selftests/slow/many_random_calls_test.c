// SPDX-License-Identifier: GPL-2.0
/* The same for longer. */
#define CALLS	30000

#include "../random_calls_test.c"
