/* SPDX-License-Identifier: MIT */
#ifndef TXM_REGION_H
#define TXM_REGION_H

#include "../engine/engine.h"

/* Makes a handle that owns @file. On an error it closes @file. */
int txm_region_attach(struct txm_file *file, struct txm_region **out);

#endif
