/* SPDX-License-Identifier: MIT */
/*
 * What locks and jobs share. A hold says in the region's data that something belongs to one
 * handle of one process. It is taken and given up in transactions, and it lapses when that
 * process dies, execs or closes the handle. A forked child has none of its parent's.
 *
 * A transaction that has met another's hold and retries runs again within 60 ms, to see
 * whether that has lapsed. Times are in milliseconds of CLOCK_REALTIME.
 *
 * Taking a hold gives -ENOLCK if the process could not open the region's file for writing when
 * it got the handle or was forked. Using one that the caller does not have gives -EKEYREVOKED.
 */
#include <txmem.h>

#ifndef TXMEM_HOLD_H
#define TXMEM_HOLD_H

/* Why a hold has lapsed, or 0. */
#define TXM_HOLD_DIED		1
#define TXM_HOLD_EXPIRED	2	/* it is still its holder's, until another wants it */
#define TXM_HOLD_BROKEN		3

struct txm_holder {
	uint64_t since_ms;
	uint64_t until_ms;	/* 0 without a time limit */
	uint32_t pid;		/* in its own namespace, and only for people to read */
	uint32_t lapse;		/* TXM_HOLD_* */
	uint64_t reserved;
};

#endif /* TXMEM_HOLD_H */
