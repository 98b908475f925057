/* SPDX-License-Identifier: MIT */
/* What the commands on named roots share. */
#ifndef REQUEST_H
#define REQUEST_H

#include "../regions/region.h"
#include "types.h"

/* What is read in one transaction, so that it neither starves nor holds writers up. */
#define LIST_ENTRIES	128
#define LIST_BYTES	(64 << 10)

/* A body may be left at any access, so all that it allocates hangs off this. */
struct request {
	const char *region_name, *name;
	const char *noun;	/* for the root, in messages */
	const char *mismatch;	/* what to say if it has another type */
	struct txm_region *region;
	struct txm_root_info root;
	bool found_root;
	struct txm_types types;
	char *refusal;		/* what to say for REFUSED */
	bool is_misuse;		/* that is an error of usage */
	struct bytes key, value;
	struct txm_item item;	/* in a cache */
	uint64_t count;

	/* A round of list goes on from @cursor, or in a tree from @key. */
	uint64_t cursor, next_cursor;
	struct bytes keys[LIST_ENTRIES], values[LIST_ENTRIES];
	struct txm_item items[LIST_ENTRIES];
	bool done;
};

extern struct request request;

/* Results beside the negative errnos. */
#define DROPPED	1
#define REFUSED	2

/* Opens the region of the first operand. A second names the root. */
void begin_request(char **operands, int oflag);
/* Ends the program with the cause of a result. */
noreturn void fail_request(int err);
/* Runs @body, and ends the program with the cause if that fails. */
void transact(const char *label, txm_body_fn *body);
/*
 * A body: fills in request.root, whatever its type. Once a transaction has found a root,
 * later ones return DROPPED if it is gone, also if another has taken its name.
 */
int stat_root(struct txm_tx *tx, void *unused);
/* For a body: notes why the command fails, and returns REFUSED. */
#define refuse(...)	refuse_with(printed(__VA_ARGS__))
int refuse_with(char *message);

void fetch(struct txm_tx *tx, struct bytes *bytes, const void *from, size_t length);
/* Print a JSON array piece by piece, so that a long one takes little memory. */
void print_element(json_t *element);
void end_elements(void);

/* maps.c and queues.c: list for a root of theirs. */
int list_entries(void);
int list_items(void);
/* Fetches the item at *@place, or for 0 the first, and moves that on. False at the end. */
bool fetch_queued(struct txm_tx *tx, const struct txm_queue *queue, uint64_t *place,
		  struct bytes *item);

/* blobs.c. The others follow a transaction that has found request.root and encoded the key. */
int list_blobs(void);
/* Prints the value's bytes, or else fills in request.value. */
void get_blob(bool prints_raw);
void put_blob(void);
/* Fills in request.value from the standard input. */
void take_blob(void);

/* locks.c */
int list_locks(void);
/* "held" for none. */
const char *lapse_name(uint32_t lapse);
void describe_holder(json_t *object, const struct txm_holder *holder);

/* jobs.c. The first two are for the list that is request.root. */
int list_jobs(void);
/* Fills in request.count. */
int count_jobs(struct txm_tx *tx);
int break_job(char **operands, uint64_t id);

/* caches.c: for an entry of the cache that is request.root. */
int fetch_cached(struct txm_tx *tx, const struct txm_item *item, struct bytes *key,
		 struct bytes *value);
void describe_cached(json_t *object, const struct txm_item *item, const struct bytes *value);
/* Whether the value is a float. */
bool is_cached_float(const struct txm_item *item, const struct bytes *value);

#endif
