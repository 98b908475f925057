/* SPDX-License-Identifier: MIT */
/* The steps of the workloads that keep byte strings in a map. */
#ifndef BENCH_VALUES_H
#define BENCH_VALUES_H

#include "workload.h"

/* As a shape's value_size: each key has one of the sizes, and a put varies it by up to half. */
#define MIXED_SIZES	0
#define MIXED_MEAN	3500
#define LOAD_BATCH	1000

struct key key_of(uint32_t number);
void fill_values(struct client *c);
void get_value(struct client *c);
void put_value(struct client *c);
void load_values(struct client *c);
uint64_t audit_values(struct client *c, const uint64_t inserted[MAX_PROCS]);
uint64_t audit_load(struct client *c, const uint64_t inserted[MAX_PROCS]);

#endif
