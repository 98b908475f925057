/* SPDX-License-Identifier: MIT */
#ifndef SCALE_H
#define SCALE_H

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include <txmem.h>

#define COUNT_OF(array)	(sizeof(array) / sizeof(*(array)))

/* These end the program if a call failed, or if a result is wrong. */
__attribute__((__noreturn__)) void fail(int err, const char *what);
void must(int err, const char *what);
void verify(bool right, const char *what);

/* A one-to-one mixing of numbers, and so a repeatable source of random ones. */
uint64_t scramble(uint64_t number);
struct txm_heap_report checked_heap(struct txm_region *region);

/* Returns whether the overhead of every steady mix is within the target. */
bool measure_churn(uint64_t steps);
void measure_map(uint64_t entries);
void measure_tree(uint64_t entries);

#endif
