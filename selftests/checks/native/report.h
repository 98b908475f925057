/* SPDX-License-Identifier: GPL-2.0 */
#ifndef NATIVE_REPORT_H
#define NATIVE_REPORT_H

#include <stdbool.h>

extern bool verbose;

/* If verbose, prints a line with the time. */
void narrate(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Sets the words that a failure or a sanitizer's report ends with. */
void report_context(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif
