/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Switches that break one mechanism each, to show that the tests can fail.
 * They exist only in a build with TXMEM_BROKEN=y, where the module parameter
 * "broken" picks one. Everywhere else the compiler removes them.
 */
#ifndef TXMEM_CORE_BROKEN_H
#define TXMEM_CORE_BROKEN_H

#ifdef TXMEM_BROKEN
extern char *txmem_broken_name;
#define txmem_broken(name) (!strcmp(txmem_broken_name, name))
#else
#define txmem_broken(...) false
#endif

#endif
