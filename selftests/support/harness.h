/* SPDX-License-Identifier: GPL-2.0 */
/* The kernel's harness, set up for emulated guests. Tests include it through this file. */
#ifndef SUPPORT_HARNESS_H
#define SUPPORT_HARNESS_H

#include "common.h"
#include "kselftest_harness.h"

/* As in the kernel. Most bodies have no use for their argument, and most fields are zero. */
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"
#pragma GCC diagnostic ignored "-Wunused-parameter"

/* With KASAN or on a busy host, a case needs more than the harness's 30 seconds. */
#undef TEST_TIMEOUT_DEFAULT
#define TEST_TIMEOUT_DEFAULT	150

/*
 * What is about one engine says so, and is no part of the other's plan. @fixture is `global`
 * for a TEST().
 */
#define MODULE_ONLY(fixture, name)	ONLY_ON_(false, fixture, name, true)
#define EMBEDDED_ONLY(fixture, name)	ONLY_ON_(true, fixture, name, true)
#define MODULE_VARIANT(fixture, name)	ONLY_ON_(false, fixture, name, false)
#define EMBEDDED_VARIANT(fixture, name)	ONLY_ON_(true, fixture, name, false)

/* These come after the harness's own constructors, which have a priority. */
#define ONLY_ON_(embedded, fixture, name, is_case)					\
	static void __attribute__((__constructor__)) _only_##fixture##_##name(void)	\
	{										\
		if (is_embedded() != (embedded))					\
			leave_out(#fixture, #name, is_case);				\
	}										\
	_Static_assert(true, "")

static inline void leave_out(const char *fixture_name, const char *name, bool is_case)
{
	struct __fixture_metadata *fixture = __fixture_list;
	struct __fixture_variant_metadata **variant;
	struct __test_metadata **test;

	while (fixture && strcmp(fixture->name, fixture_name))
		fixture = fixture->next;
	REQUIRE(fixture);
	for (test = &fixture->tests; is_case && *test; test = &(*test)->next) {
		if (!strcmp((*test)->name, name)) {
			*test = (*test)->next;
			return;
		}
	}
	for (variant = &fixture->variant; !is_case && *variant; variant = &(*variant)->next) {
		if (!strcmp((*variant)->name, name)) {
			*variant = (*variant)->next;
			fixture->tests = fixture->variant ? fixture->tests : NULL;
			return;
		}
	}
	/* Unless it has gone with the last variant, the name is wrong. */
	REQUIRE(!fixture->tests);
}

#endif
