/* SPDX-License-Identifier: MIT */
/* txmem as a map of strings with a journal. These take the store that open() has returned. */
#ifndef BENCH_JOURNALLED_H
#define BENCH_JOURNALLED_H

#include "peer.h"

extern const struct peer_ops journalled_ops;

/* Gives the region, once it is filled, the journal that its peer asks for. */
void journalled_start(void *store);
/* Gives the region up, and brings it back from its journal. */
void journalled_recover(void *store);
struct txm_region *journalled_region(void *store);

#endif
