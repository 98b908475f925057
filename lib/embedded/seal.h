/* SPDX-License-Identifier: MIT */
/* Seals, as struct txmem_seal_args describes them. */
#ifndef TXM_SEAL_H
#define TXM_SEAL_H

#include "embedded.h"

#define TXM_SEALS	(TXMEM_STATUS_SEALED | TXMEM_STATUS_REPLACED)

int txm_seal(const struct txm_embedded *self, const struct txmem_seal_args *args);
/* The one of TXM_SEALS that is in force, or zero. */
uint32_t txm_seal_state(const struct txm_embedded *self);
/* The same under the lock, where it also clears away a seal that has gone with its file. */
uint32_t txm_seal_settle(const struct txm_embedded *self);

#endif
