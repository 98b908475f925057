/* SPDX-License-Identifier: MIT */
/* Making a region of a file, and knowing one again. */
#ifndef TXM_LABEL_H
#define TXM_LABEL_H

#include "embedded.h"

int txm_embedded_create(const struct txm_region *region, const struct txmem_config *config);
/* Gives the present configuration, or -EMEDIUMTYPE for a file that is not safe to map. */
int txm_label_check(int fd, struct txmem_config *config, struct txm_parts *parts);
/* Whether the file is or was an embedded region, whole or not. */
bool txm_has_label(int fd);

#endif
