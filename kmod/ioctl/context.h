/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_CONTEXT_H
#define TXMEM_CONTEXT_H

#include "region/region.h"

long txmem_ioctl_context(struct txmem_region *region, struct file *file, unsigned int cmd,
			 void __user *uarg);

#endif
