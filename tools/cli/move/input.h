/* SPDX-License-Identifier: MIT */
/* The file of an import, which is read several times even if it is a pipe. */
#ifndef INPUT_H
#define INPUT_H

#include "../cli.h"

/* "-" is the standard input. Returns what to call it. */
const char *open_input(const char *file);
/* Starts a pass, which the progress line calls @doing. */
void start_input(const char *doing);
/* For a reader. */
size_t read_input(void *to, size_t size);
/* Why the pass has ended early, or NULL. */
const char *input_error(void);

#endif
