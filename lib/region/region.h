/* SPDX-License-Identifier: MIT */
#ifndef TXM_REGION_H
#define TXM_REGION_H

#include "../base/handle.h"

/* Makes a handle that owns @fd. On an error it closes @fd. */
int txm_region_attach(int fd, struct txm_region **out);
int txm_region_tune(int fd, const struct txm_config *config);

#endif
