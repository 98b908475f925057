/* SPDX-License-Identifier: MIT */
/* One line on the standard error that shows how far long work has come, if that is a terminal. */
#ifndef PROGRESS_H
#define PROGRESS_H

#include "cli.h"

/* Cheap enough for each entry. The line appears after half a second. @total is 0 if unknown. */
void show_progress(const char *doing, uint64_t bytes, uint64_t total);
/* Clears the line. Messages, finish() and the program's end do so by themselves. */
void end_progress(void);

#endif
