/* SPDX-License-Identifier: MIT */
/* Telling a process from its ancestors, however it was forked. */
#ifndef TXM_PROCESS_H
#define TXM_PROCESS_H

#include "base.h"

/* A number that differs between a process and all of its ancestors, or zero. */
uint64_t txm_generation(void);
/* Why that is zero. */
int txm_generation_error(void);

#endif
