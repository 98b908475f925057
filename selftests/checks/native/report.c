// SPDX-License-Identifier: GPL-2.0
/* Failures and narration. */
#include <sanitizer/common_interface_defs.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "report.h"
#include "tasks.h"

bool verbose;

static char context[512];

static void print_context(void)
{
	printf("%s\n", context);
	fflush(stdout);
}

void report_context(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(context, sizeof(context), format, args);
	va_end(args);
	__sanitizer_set_death_callback(print_context);
}

void fail(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	printf("failed: ");
	vprintf(format, args);
	va_end(args);
	printf("\n");
	print_context();
#ifdef FUZZING
	/* This makes libFuzzer save the input. */
	abort();
#else
	_Exit(1);
#endif
}

void narrate(const char *format, ...)
{
	va_list args;

	if (!verbose)
		return;
	va_start(args, format);
	printf("%14.3f us  ", task_now() / 1e3);
	vprintf(format, args);
	va_end(args);
	printf("\n");
}
