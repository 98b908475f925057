// SPDX-License-Identifier: MIT
/*
 * The queue is a stream of items through a list of segments. A zero word follows
 * the last item, so a consumer never reads the producers' words, and a producer
 * reads the consumers' only when the queue may be at its capacity. The two meet
 * in the heap once for each segment, not for each item.
 */
#include "layout.h"

#define SEGMENT_SIZE	4088U	/* a page, with its tag */

/* The oldest item. */
struct front {
	const uint64_t *bytes;
	size_t len;
	const uint64_t *segment;	/* its own, if it is the first in there */
};

static int find_front(struct txm_tx *tx, const struct txm_queue *queue, struct front *front)
{
	const uint64_t *head;
	uint64_t mark;

	if (check_container(tx, queue, TXM_TYPE_QUEUE))
		return -EINVAL;
	head = txm_load_pointer(tx, &queue->head);
	mark = txm_load64(tx, head);
	if (!mark)
		return -EAGAIN;

	front->segment = NULL;
	if ((mark & MARK_KIND) == MARK_JUMP) {
		head = txm_pointer(tx, mark & ~MARK_KIND);
		mark = txm_load64(tx, head);
		front->segment = head;
	}
	if ((mark & MARK_KIND) != MARK_ITEM || mark >> LENGTH_SHIFT > TXM_MAX_VALUE)
		txm_cancel(tx, -EUCLEAN);
	front->bytes = head + 1;
	front->len = (size_t)(mark >> LENGTH_SHIFT);
	return 0;
}

/*
 * Frees the head's segment if no item is left in it. The mark after its last item
 * moves to the origin, and the stream starts there again.
 */
static bool shed_segment(struct txm_tx *tx, const struct txm_queue *queue)
{
	const uint64_t mark = txm_load64(tx, txm_load_pointer(tx, &queue->head));
	const void *segment = txm_load_pointer(tx, &queue->segment);

	if (!segment || (mark & MARK_KIND) == MARK_ITEM)
		return false;
	txm_free_part(tx, segment);
	txm_store64(tx, &queue->segment, 0);
	txm_store64(tx, &queue->origin, mark);
	txm_store_pointer(tx, &queue->head, &queue->origin);
	if (!mark) {
		txm_store_pointer(tx, &queue->tail, &queue->origin);
		txm_store64(tx, &queue->limit, 0);
	}
	return true;
}

static void drop_front(struct txm_tx *tx, const struct txm_queue *queue, const struct front *front)
{
	if (front->segment) {
		txm_free_part(tx, txm_load_pointer(tx, &queue->segment));
		txm_store_pointer(tx, &queue->segment, front->segment);
	}
	txm_store_pointer(tx, &queue->head, front->bytes + round_to_words(front->len) / WORD);
	txm_store64(tx, &queue->popped, txm_load64(tx, &queue->popped) + 1);
	/* A long item has a segment to itself, which must not wait for the next pop. */
	if (front->len + 2 * (size_t)WORD > SEGMENT_SIZE)
		shed_segment(tx, queue);
}

/* Returns where @size bytes and a zero word fit, in a new segment if need be; or NULL. */
static const uint64_t *make_room(struct txm_tx *tx, const struct txm_queue *queue, size_t size)
{
	const uint64_t tail = txm_load64(tx, &queue->tail);
	const uint64_t *segment;

	size += WORD;
	if (tail + size <= txm_load64(tx, &queue->limit))
		return txm_pointer(tx, tail);

	/* In a heap that is nearly full, a small segment is better than none. */
	segment = size < SEGMENT_SIZE ? txm_alloc(tx, SEGMENT_SIZE) : NULL;
	if (segment)
		size = SEGMENT_SIZE;
	else
		segment = txm_alloc(tx, size);
	if (!segment)
		return NULL;
	txm_store64(tx, txm_pointer(tx, tail), txm_offset(tx, segment) | MARK_JUMP);
	txm_store_pointer(tx, &queue->limit, segment + size / WORD);
	return segment;
}

struct room {
	const struct txm_queue *queue;
	size_t size;
	const uint64_t *mark;
};

static int shed_and_make_room(struct txm_tx *tx, void *arg)
{
	struct room *room = arg;

	if (shed_segment(tx, room->queue))
		room->mark = make_room(tx, room->queue, room->size);
	return room->mark ? 0 : HEAP_FULL;
}

/* make_room(), and in a full heap also in the place of a segment that is used up. */
static const uint64_t *find_room(struct txm_tx *tx, const struct txm_queue *queue, size_t size)
{
	struct room room = { queue, size, make_room(tx, queue, size) };

	if (!room.mark)
		txm_all_or_nothing(tx, shed_and_make_room, &room);
	return room.mark;
}

static int create(struct txm_tx *tx, uint64_t capacity, const void **object)
{
	const struct txm_queue *queue = txm_new_container(tx, TXM_TYPE_QUEUE, sizeof(*queue));

	if (!queue)
		return -ENOMEM;
	txm_store64(tx, &queue->capacity, capacity);
	txm_store64(tx, &queue->token, new_token());
	txm_store_pointer(tx, &queue->tail, &queue->origin);
	txm_store_pointer(tx, &queue->head, &queue->origin);
	*object = queue;
	return 0;
}

GUARDED(txm_queue_create, uint64_t, capacity, const struct txm_queue **, queue)
{
	return queue ? create(tx, capacity, (const void **)queue) : -EINVAL;
}

int txm_queue_open(struct txm_tx *tx, const char *name, int oflag, uint64_t capacity,
		   const struct txm_queue **queue)
{
	return txm_root_open_with(tx, name, oflag, TXM_TYPE_QUEUE, create, capacity,
				  (const void **)queue);
}

GUARDED(txm_queue_destroy, const struct txm_queue *, queue, bool *, done)
{
	unsigned int deleted;
	int err = done ? 0 : -EINVAL;

	for (deleted = 0; !err && deleted < DESTROY_STEP; deleted++)
		err = txm_queue_try_pop(tx, queue, NULL, 0, NULL);
	if (err == -EINVAL)
		return err;
	*done = err == -EAGAIN;
	if (*done) {
		txm_free_part(tx, txm_load_pointer(tx, &queue->segment));
		txm_free_container(tx, queue);
	}
	return 0;
}

GUARDED(txm_queue_try_push, const struct txm_queue *, queue, const void *, item, size_t, len)
{
	const int err = check_bytes(item, len, TXM_MAX_VALUE) ?:
			check_container(tx, queue, TXM_TYPE_QUEUE);
	const size_t size = WORD + (size_t)round_to_words(len);
	uint64_t capacity, pushed, popped = 0;
	const uint64_t *mark;

	if (err)
		return err;
	capacity = txm_load64(tx, &queue->capacity);
	pushed = txm_load64(tx, &queue->pushed);
	if (capacity && pushed - txm_load64(tx, &queue->popped_seen) >= capacity) {
		popped = txm_load64(tx, &queue->popped);
		if (pushed - popped >= capacity)
			return -EAGAIN;
	}
	mark = find_room(tx, queue, size);
	if (!mark)
		return -ENOMEM;

	if (popped)
		txm_store64(tx, &queue->popped_seen, popped);
	txm_store64(tx, mark, (uint64_t)len << LENGTH_SHIFT | MARK_ITEM);
	txm_put_bytes(tx, txm_offset_of(tx, mark + 1), item, len);
	txm_store64(tx, mark + size / WORD, 0);
	txm_store_pointer(tx, &queue->tail, mark + size / WORD);
	txm_store64(tx, &queue->pushed, pushed + 1);
	return 0;
}

GUARDED(txm_queue_try_pop, const struct txm_queue *, queue, void *, buf, size_t, size,
	size_t *, len)
{
	struct front front;
	const int err = find_front(tx, queue, &front) ?:
			get_bytes(tx, front.bytes, front.len, buf, size, len);

	if (!err)
		drop_front(tx, queue, &front);
	return err;
}

GUARDED(txm_queue_peek, const struct txm_queue *, queue, void *, buf, size_t, size, size_t *, len)
{
	struct front front;

	return find_front(tx, queue, &front) ?:
	       get_bytes(tx, front.bytes, front.len, buf, size, len);
}

/*
 * Waits in line for the queue to have another length. The words that showed it to be empty
 * or full move on with each item, and would wake all waiters even when that has gone again.
 */
static noreturn void wait_while(struct txm_tx *tx, const struct txm_queue *queue, uint64_t length,
				const uint64_t *first_sign, const uint64_t *second_sign)
{
	const size_t pushed = txm_offset_of(tx, &queue->pushed);
	const size_t popped = txm_offset_of(tx, &queue->popped);
	const size_t covers[TXM_TURN_COVERS] = {
		pushed, popped, txm_offset_of(tx, first_sign), txm_offset_of(tx, second_sign),
	};

	txm_retry_difference(tx, pushed, popped, length, covers);
}

GUARDED(txm_queue_push, const struct txm_queue *, queue, const void *, item, size_t, len)
{
	const int err = txm_queue_try_push(tx, queue, item, len);

	if (err == -EAGAIN)
		wait_while(tx, queue, txm_load64(tx, &queue->capacity), &queue->popped_seen,
			   &queue->popped_seen);
	return err;
}

GUARDED(txm_queue_pop, const struct txm_queue *, queue, void *, buf, size_t, size, size_t *, len)
{
	const int err = txm_queue_try_pop(tx, queue, buf, size, len);

	if (err == -EAGAIN)
		wait_while(tx, queue, 0, &queue->head, txm_load_pointer(tx, &queue->head));
	return err;
}

GUARDED(txm_queue_stat, const struct txm_queue *, queue, struct txm_queue_info *, info)
{
	if (!info || check_container(tx, queue, TXM_TYPE_QUEUE))
		return -EINVAL;
	*info = (struct txm_queue_info){ txm_load64(tx, &queue->capacity), &queue->note, {} };
	return 0;
}

GUARDED(txm_queue_count, const struct txm_queue *, queue, uint64_t *, count)
{
	if (!count || check_container(tx, queue, TXM_TYPE_QUEUE))
		return -EINVAL;
	*count = txm_load64(tx, &queue->pushed) - txm_load64(tx, &queue->popped);
	return 0;
}
