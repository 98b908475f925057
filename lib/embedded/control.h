/* SPDX-License-Identifier: MIT */
#ifndef TXM_EMBEDDED_CONTROL_H
#define TXM_EMBEDDED_CONTROL_H

#include "embedded.h"

#define TXM_EMBEDDED_FEATURES \
	(TXMEM_FEATURE_WATCH | TXMEM_FEATURE_GROW | TXMEM_FEATURE_BATCH | TXMEM_FEATURE_RING | \
	 TXMEM_FEATURE_SPAN | TXMEM_FEATURE_HISTORY | TXMEM_FEATURE_ADD | TXMEM_FEATURE_TURN | \
	 TXMEM_FEATURE_TIMEOUT | TXMEM_FEATURE_GROWTH | TXMEM_FEATURE_SEAL)

int txm_embedded_control(const struct txm_region *region, enum txm_control request, void *arg);

#endif
