/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_RING_H
#define TXMEM_RING_H

#include "region/region.h"

long txmem_ioctl_ring(struct txmem_region *region, struct file *file, unsigned int cmd,
		      void __user *uarg);

#endif
