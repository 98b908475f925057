/* SPDX-License-Identifier: MIT */
/* txmem stat --prometheus. */
#ifndef METRICS_H
#define METRICS_H

#include "../output.h"

/* metrics.c: for the regions that visit_regions() finds. Returns a status. */
int print_metrics(char **operands);

/*
 * prometheus.c: prints an array of regions as describe_region() gives them. Each also has the
 * booleans "readable" and "heap_readable", and an array "caches".
 */
void print_prometheus(const json_t *regions);

#endif
