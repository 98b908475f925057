/* SPDX-License-Identifier: GPL-2.0 */
/* The library's part, natively: reading by the UAPI contract, contending, and retrying. */
#ifndef NATIVE_CLIENT_H
#define NATIVE_CLIENT_H

#include "host.h"

#define MAX_ACCESSES	32
#define NEVER_VISIBLE	U32_MAX

struct client {
	struct caller caller;
	struct task *task;
	void (*run)(struct client *client);
	u32 visible_after;
	bool claims;		/* it asks for the whole region when it contends */

	/* Its context. */
	struct txmem_party *party;
	struct txmem_footprint footprint;
	struct txmem_hints hints;
	u8 bitmap[REGION_SIZE / TXMEM_LINE_SIZE / BITS_PER_BYTE];

	/* The transaction, and its attempt. */
	u32 attempts;
	u32 karma;
	u64 snapshot;
	bool stays;		/* in that snapshot, for as long as history reaches it */
	struct txmem_word reads[MAX_ACCESSES], writes[MAX_ACCESSES * (1 + PAGE_WORDS / 2)];
	u32 nr_reads, nr_writes;
	u64 seen[MAX_ACCESSES][PAGE_WORDS];	/* what each read gave */
	u32 copies;		/* of each log in the commit, to make it long */
};

/* Clients get PIDs in the order in which they start. */
struct client *client_start(void (*run)(struct client *client), u32 visible_after);
/* Waits for all that were started. */
void clients_join(void);

/* Runs @body, which returns false after a conflict, until it commits. */
void client_transact(struct client *client, bool (*body)(struct client *client));

/* For a body. A read returns false after a conflict. */
bool client_read(struct client *client, u32 slot, u8 skip);
void client_write(struct client *client, u32 slot, u8 skip, u64 value);
/* The same for a span of any length that has the slot in it. */
bool client_read_span(struct client *client, u32 slot);
void client_write_span(struct client *client, u32 slot, u64 value);
/* Reads a word, but logs only that it is at least or at most (@kind) @slack from that value. */
bool client_bound(struct client *client, u32 slot, u64 kind, u64 slack);
void client_add(struct client *client, u32 slot, s64 amount);
/* Takes time, and shows progress meanwhile. */
void client_work(struct client *client, u64 ns);

/* The steps of client_transact(). */
void client_open_attempt(struct client *client);
struct record *client_record(const struct client *client);
void client_contend(struct client *client);
void client_end(struct client *client);

#endif
