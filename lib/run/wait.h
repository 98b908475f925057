/* SPDX-License-Identifier: MIT */
#ifndef TXM_WAIT_H
#define TXM_WAIT_H

#include "../attempt/tx.h"

int txm_wait_arm(struct txm_tx *tx, struct txm_run *run);
/* @disturbed says that the program has run since txm_wait_arm(). */
int txm_wait_sleep(struct txm_run *run, bool disturbed);
void txm_waiter_disarm(struct txm_waiter *waiter);
bool txm_waiter_serves(const struct txm_waiter *waiter, const struct txm_region *region);

#endif
