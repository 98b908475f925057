/* SPDX-License-Identifier: MIT */
/* What differs between the engines when a dump of one is restored on the other. */
#ifndef FIT_H
#define FIT_H

#include "../cli.h"

/* Fits the settings of a dump to @engine, and says which it drops. */
void fit_to_engine(struct txm_config *config, uint32_t engine, const char *name);

#endif
