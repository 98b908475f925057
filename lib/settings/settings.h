/* SPDX-License-Identifier: MIT */
#ifndef TXM_SETTINGS_H
#define TXM_SETTINGS_H

#include "../base/base.h"

#define TXM_FIRST_CONFIG_SIZE	offsetof(struct txm_config, history)

static inline int txm_copy_config(struct txm_config *to, const struct txm_config *from)
{
	return txm_copy_sized(to, sizeof(*to), TXM_FIRST_CONFIG_SIZE, from);
}

/* txm_tune(), for a copy. */
int txm_region_tune(struct txm_region *region, const struct txm_config *config);

#endif
