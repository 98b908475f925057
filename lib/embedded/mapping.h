/* SPDX-License-Identifier: MIT */
/* Mapping an embedded region. */
#ifndef TXM_EMBEDDED_MAPPING_H
#define TXM_EMBEDDED_MAPPING_H

#include "embedded.h"

/* Maps the parts before the log. txm_unmap_file() follows, even if it fails. */
int txm_map_header(struct txm_embedded *self, const struct txm_file *file, bool writable,
		   struct txmem_config *config);
/* Goes on to what it takes to hold the lock, for a file that has no handle. */
int txm_map_for_lock(struct txm_embedded *self);
void txm_unmap_file(struct txm_embedded *self);

/* The same for a handle. */
int txm_map_region(struct txm_region *region);
void txm_unmap_region(struct txm_region *region);

#endif
