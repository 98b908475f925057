/* SPDX-License-Identifier: MIT */
/* Bytes to be read again: the last megabyte in memory, and all before in a nameless file. */
#ifndef SPOOL_H
#define SPOOL_H

#include "../cli.h"

/* There is one. Each call ends the program if it fails. */
void spool_add(const void *bytes, size_t length);
/* Gives up to @size bytes from @offset, and none only at the end. */
size_t spool_read(uint64_t offset, void *to, size_t size);
uint64_t spool_length(void);
void spool_clear(void);

#endif
