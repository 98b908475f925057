/* SPDX-License-Identifier: GPL-2.0 */
#ifndef NATIVE_REPORT_H
#define NATIVE_REPORT_H

/* Sets the words that a failure or a sanitizer's report ends with. */
void report_context(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif
