/* SPDX-License-Identifier: GPL-2.0 */
/* Interrupting this thread after each instruction of some code in turn, on x86-64. */
#ifndef SUPPORT_STEP_H
#define SUPPORT_STEP_H

#include "common.h"

/* The linker's bounds of the program's code, where there can be breakpoints. */
extern unsigned char __executable_start[], etext[];

/*
 * Has @strike run, in a signal handler, after @steps more instructions. With zero steps it
 * only notes the way that the code takes. That comes first, and later runs must go the same way.
 */
void step_start(unsigned int steps, void (*strike)(void *arg), void *arg);
/* Returns the instructions that have been counted, which stops at the strike. */
unsigned int step_stop(void);

#endif
