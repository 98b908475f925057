/* SPDX-License-Identifier: GPL-2.0 */
/* The kernel's harness, set up for emulated guests. Tests include it through this file. */
#ifndef SUPPORT_HARNESS_H
#define SUPPORT_HARNESS_H

#include "kselftest_harness.h"

/* As in the kernel. Most bodies have no use for their argument, and most fields are zero. */
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"
#pragma GCC diagnostic ignored "-Wunused-parameter"

/* With KASAN or on a busy host, a case needs more than the harness's 30 seconds. */
#undef TEST_TIMEOUT_DEFAULT
#define TEST_TIMEOUT_DEFAULT	150

#endif
