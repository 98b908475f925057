/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_COMMIT_H
#define TXMEM_COMMIT_H

#include "region/region.h"

/* @file is the region's. @party is the context's, or NULL. */
long txmem_ioctl_commit(struct txmem_region *region, struct file *file, struct txmem_party *party,
			unsigned int cmd, void __user *uarg);
long txmem_ioctl_plain_commit(struct file *file, unsigned int cmd, void __user *uarg,
			      struct txmem_region *region);
long txmem_ioctl_await(struct txmem_region *region, struct txmem_party *party, unsigned int cmd,
		       void __user *uarg);
/* Frees what commits have left with a region's file. */
void txmem_commit_release(struct file *file);

#endif
