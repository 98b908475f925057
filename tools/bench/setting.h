/* SPDX-License-Identifier: MIT */
/* What the figures come from. */
#ifndef BENCH_SETTING_H
#define BENCH_SETTING_H

#include <stdbool.h>

/* Whether a new region is the embedded engine's, and not the module's. */
bool is_embedded(void);
bool is_emulated(void);
/* Every benchmark begins with this line. */
void print_setting(void);

#endif
