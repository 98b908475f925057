/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_GATE_H
#define TXMEM_GATE_H

#include "region.h"

bool txmem_gate_try(struct txmem_region *region, struct txmem_commit *commit);
int txmem_gate_submit(struct txmem_region *region, struct txmem_party *party,
		      struct txmem_commit *commit, bool nowait);
int txmem_gate_begin(struct txmem_region *region, struct txmem_party *party,
		     const struct txmem_client *client, bool claim);

#endif
