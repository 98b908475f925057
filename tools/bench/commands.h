/* SPDX-License-Identifier: MIT */
/* What txmem-bench can measure. Each ends the program if a result is wrong. */
#ifndef BENCH_COMMANDS_H
#define BENCH_COMMANDS_H

#include <txmem.h>

#include "util.h"

/* These two return false, having measured nothing, for arguments that they do not know. */
bool compare_peers(int argc, char **argv);
bool measure_journal(int argc, char **argv);

void measure_churn(uint64_t steps);
void measure_maps(bool ordered, uint64_t entries);
void measure_calls(uint64_t commits);
void measure_deaths(uint64_t kills);
void measure_growth(void);
void measure_linear(void);
void measure_sharing(void);
void measure_crowd(void);

#endif
