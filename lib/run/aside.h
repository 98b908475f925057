/* SPDX-License-Identifier: MIT */
#ifndef TXM_ASIDE_H
#define TXM_ASIDE_H

#include "../attempt/tx.h"

/* Ends the attempt as for a conflict at @offset, and has @errand run before the next. */
noreturn void txm_step_aside(struct txm_tx *tx, size_t offset, void (*errand)(void *arg),
			     void *arg);

#endif
