/* SPDX-License-Identifier: MIT */
/* Making a waiter's fd readable at a time. */
#ifndef TXM_TIMER_H
#define TXM_TIMER_H

#include "../attempt/tx.h"

/* Part of a waiter. It starts as zeros. */
struct txm_timing {
	struct txm_timer *timer;	/* NULL unless it is set; its mutex guards the rest */
	struct txm_timing *next, **link;
	struct txm_party *party;
	uint64_t due;
};

/* Has the party's watch fire at @due. Until txm_timer_cancel(), the party is the timer's. */
int txm_timer_set(struct txm_region *region, struct txm_timing *timing, struct txm_party *party,
		  uint64_t due);
/* Only in the process that has set it. */
void txm_timer_cancel(struct txm_timing *timing);

#endif
