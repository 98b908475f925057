/* SPDX-License-Identifier: MIT */
#ifndef TXM_WAIT_H
#define TXM_WAIT_H

#include "waiter.h"

/* What a sleep needs of its attempt, whose logs the actions may reuse. */
struct txm_wait {
	uint64_t alarm;		/* when to run again anyway, or zero */
	bool watches;		/* or else it has read nothing */
};

int txm_wait_arm(struct txm_tx *tx, struct txm_run *run, struct txm_wait *wait);
/* @disturbed says that the program has run since txm_wait_arm(). */
int txm_wait_sleep(struct txm_run *run, const struct txm_wait *wait, bool disturbed);

#endif
