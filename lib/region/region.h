/* SPDX-License-Identifier: MIT */
#ifndef TXM_REGION_H
#define TXM_REGION_H

#include "../base/handle.h"

#define TXM_FIRST_CONFIG_SIZE	offsetof(struct txm_config, history)

static inline int txm_copy_config(struct txm_config *to, const struct txm_config *from)
{
	return txm_copy_sized(to, sizeof(*to), TXM_FIRST_CONFIG_SIZE, from);
}

/* Makes a handle that owns @file. On an error it closes @file. */
int txm_region_attach(struct txm_file *file, struct txm_region **out);
int txm_region_tune(const struct txm_file *file, const struct txm_config *config);

#endif
