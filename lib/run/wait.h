/* SPDX-License-Identifier: MIT */
#ifndef TXM_WAIT_H
#define TXM_WAIT_H

#include "waiter.h"

int txm_wait_arm(struct txm_tx *tx, struct txm_run *run);
/* @disturbed says that the program has run since txm_wait_arm(). */
int txm_wait_sleep(struct txm_run *run, bool disturbed);

#endif
