/* SPDX-License-Identifier: MIT */
/*
 * An embedded region's file. It has one layout for every libc and word size, and holds no
 * pointer, PID or time. Each part starts on a page:
 *
 *	header		struct txm_header
 *	history		a struct txmem_history and its ring
 *	seats		of those who wait, as far as txm_waiting.nr_seats
 *	log		the write log of the last commit, as far as txm_header.log_room
 *	stamps		as far as the data needs them
 *	data		to the end of the file
 *
 * The parts that grow are holes beyond those marks, and nobody touches a hole: on a full
 * filesystem even a load would raise SIGBUS.
 */
#ifndef TXM_EMBEDDED_FORMAT_H
#define TXM_EMBEDDED_FORMAT_H

#include "../base/base.h"
#include "../engine/control.h"

#define TXM_EMBEDDED_MAGIC	0x0a45206d656d7874ULL	/* "txmem E\n" */
#define TXM_EMBEDDED_VERSION	1

/* What different writers change lies this far apart. */
#define __apart		__attribute__((__aligned__(128))) /* NOLINT(bugprone-*,cert-dcl*) */

/* Fixed at creation. */
struct txm_label {
	txm_shared64 magic;	/* stored last */
	uint32_t version;
	uint32_t page_size;
	uint64_t inode;		/* tells the region from a copy of its file */
	char boot[40];		/* the kernel's boot_id, unless the file is in memory */
	struct txmem_config config;
};

/* claim.c's. */
struct txm_gate {
	txm_shared64 tickets;	/* the last that was given out */
	txm_shared64 heir;	/* the oldest that waits for the claim, or zero */
	txm_shared64 claimer;	/* the presence of who has the claim, or zero */
	uint32_t beats;
	uint32_t bell;		/* a futex, odd while somebody sleeps on it */
};

/* seal.c's, under the lock. */
struct txm_seal {
	uint32_t lasting;	/* TXMEM_STATUS_* */
	uint32_t held;		/* the state is an open file's, which locks TXM_SEAL_BYTE */
	uint32_t names;		/* the file's links when that began */
	uint32_t pad;
};

#define TXM_SEAL_BYTE	0

#define TXM_MAX_SEATS		2048
#define TXM_FILTER_WORDS	64
#define TXM_SEAT_CONDITIONS	19

/* seats.c's. */
struct txm_waiting {
	uint32_t nr_seats;	/* it only grows */
	uint32_t wide;		/* somebody is to be called by any commit */
	txm_shared64 tickets;
	txm_shared64 calls;
	txm_shared64 watched[TXM_FILTER_WORDS] __apart;	/* a bit for each line, modulo */
	txm_shared64 taken[TXM_MAX_SEATS / 64];		/* a bit for each seat */
};

/* What is in txm_condition.turn. A plain read has zero. */
#define TXM_TURN		1
#define TXM_TURN_MINUS		2	/* the other bits are an offset */

struct txm_condition {
	struct txmem_word read;
	uint64_t turn;
};

struct txm_seat {
	txm_shared64 owner;	/* a presence, or zero */
	txm_shared64 ticket;	/* its place in line */
	txm_shared64 called;	/* the number of the call for its turn */
	uint32_t state;		/* see seats.h */
	uint32_t count;		/* of @conditions; more than they can hold for a wide watch */
	uint32_t bell;		/* a futex */
	uint32_t porter;	/* the seat whose bell rings for this one */
	uint64_t pad[2];
	struct txm_condition conditions[TXM_SEAT_CONDITIONS];
};

/* Those of struct txmem_stats that are not counted under the lock. */
struct txm_counts {
	txm_shared64 read_aborts;
	txm_shared64 laps;
	txm_shared64 waits;
	txm_shared64 wait_ns;
	txm_shared64 claims;
	txm_shared64 lapses;
	txm_shared64 wakeups;
	txm_shared64 turns;
	txm_shared64 turn_lapses;
};

struct txm_header {
	struct txm_label label;
	struct txmem_status status __apart;

	/* All that a commit needs besides. */
	txm_shared64 lock __apart;	/* lock.c's */
	txm_shared64 claim;		/* the ticket of the only one who may commit, or zero */
	/* Under the lock. */
	txm_shared64 published;		/* the commit in the log; unfinished if above retired */
	txm_shared64 nr_published;	/* its entries */
	txm_shared64 aborts;
	txm_shared64 validations;
	txm_shared64 adds;
	txm_shared64 recoveries;

	txm_shared64 log_room __apart;	/* bytes; it only grows */
	struct txm_seal seal;
	struct txm_gate gate __apart;
	struct txm_counts counts __apart;
	struct txm_waiting waiting __apart;

	txm_shared64 incarnation __apart;	/* random, and fixed */
	char note[TXM_NOTE_SIZE];
};

_Static_assert(sizeof(struct txm_header) == 3840 && sizeof(struct txm_seat) == 512,
	       "the format is the same for all programs");

/* The offsets in the file, which follow from its configuration. */
struct txm_parts {
	uint64_t history;
	uint64_t ring_size;
	uint64_t seats;
	uint64_t log;
	uint64_t stamps;
	uint64_t data;
};

#endif
