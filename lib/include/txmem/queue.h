/* SPDX-License-Identifier: MIT */
/*
 * A first-in, first-out queue of byte strings, in a region's heap.
 *
 * The calls that wait do so with txm_retry(), so deadlines, TXM_NONBLOCK,
 * waiters and txm_or_else() all apply. They are woken one at a time, in order of
 * arrival. Handles, errors and the limit of TXM_MAX_VALUE bytes for an item are as
 * in <txmem/map.h>.
 */
#include <txmem.h>

#ifndef TXMEM_QUEUE_H
#define TXMEM_QUEUE_H

#include <txmem/map.h>

#ifdef __cplusplus
extern "C" {
#endif

struct txm_queue;

/* Makes an empty queue for at most @capacity items, or for any number if that is 0. */
int txm_queue_create(struct txm_tx *tx, uint64_t capacity, const struct txm_queue **queue);
/* As txm_map_open(). A queue that exists keeps its own capacity. */
int txm_queue_open(struct txm_tx *tx, const char *name, int oflag, uint64_t capacity,
		   const struct txm_queue **queue);
/* As txm_map_destroy(); the oldest items go first. */
int txm_queue_destroy(struct txm_tx *tx, const struct txm_queue *queue, bool *done);

/* Appends an item, and waits while the queue is at its capacity. A full heap is -ENOMEM. */
int txm_queue_push(struct txm_tx *tx, const struct txm_queue *queue, const void *item, size_t len);
/*
 * Takes the oldest item, and waits while there is none. It goes into @buf, and
 * its length into *@len; each may be NULL. An item that is longer than @size
 * stays in the queue: -ERANGE, with *@len set.
 */
int txm_queue_pop(struct txm_tx *tx, const struct txm_queue *queue, void *buf, size_t size,
		  size_t *len);

/* These return -EAGAIN where the two above would wait. */
int txm_queue_try_push(struct txm_tx *tx, const struct txm_queue *queue, const void *item,
		       size_t len);
int txm_queue_try_pop(struct txm_tx *tx, const struct txm_queue *queue, void *buf, size_t size,
		      size_t *len);
/* txm_queue_try_pop(), but the item stays. */
int txm_queue_peek(struct txm_tx *tx, const struct txm_queue *queue, void *buf, size_t size,
		   size_t *len);

/* The number of items. It conflicts with every push and pop. */
int txm_queue_count(struct txm_tx *tx, const struct txm_queue *queue, uint64_t *count);

struct txm_queue_info {
	uint64_t capacity;
	const uint64_t *note;	/* a word of the queue that is the program's own; zero at first */
	uint64_t reserved[2];
};

int txm_queue_stat(struct txm_tx *tx, const struct txm_queue *queue, struct txm_queue_info *info);

#ifdef __cplusplus
}
#endif

#endif /* TXMEM_QUEUE_H */
