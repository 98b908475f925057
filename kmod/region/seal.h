/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_SEAL_H
#define TXMEM_SEAL_H

#include "region.h"

int txmem_seal(struct txmem_region *region, struct file *file, const struct txmem_seal_args *args);
void txmem_seal_release(struct txmem_region *region, struct file *file);

#endif
