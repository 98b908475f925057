// SPDX-License-Identifier: MIT
/*
 * Room for a large entry among small ones. To evict them all in the entry's own transaction
 * would hold up the cache's other writers for long, and might overflow the logs.
 *
 * So a store that takes many steps ends its attempt. Before the next, its thread makes the room
 * in short transactions of its own: they evict, and then merge the holes. They also "book" the
 * room in the cache's header, so that other stores evict for themselves and leave it free.
 * A booking is only a hint, and runs out by itself if its thread dies or gives up.
 */
#include "cache.h"

/* The blocks that a store may free in its own transaction, and the pieces that it may take. */
#define MAX_BLOCKS	1024
/* In an attempt that has written many words already, it may only free and take a few. */
#define FEW_BLOCKS	16
#define MANY_WRITES	65536
/* A transaction that makes room frees this many, and counts as at least these bytes of work. */
#define STEP_BLOCKS	128
#define STEP_BYTES	4096

/* Room for stores that have not come yet is at most this part of the budget. */
#define AHEAD_DIVISOR	16

/* Holes are merged until this many of them would do, or they have the largest size here. */
#define FEW_HOLES	512
#define LEAST_HOLE	256U
#define MOST_HOLE	(16U << 10)

/*
 * Making room does not always help: writers of release 1.1 take what is booked, and the
 * attempt may have made or filled the cache itself. These limit the work that is lost.
 */
#define MAX_TRIES	3
#define EFFORT		4	/* bytes that are evicted or moved, for each one wanted */

/* A booking has the time in ms in its low half, then its size in KiB and a part of a hash. */
#define BOOKED_MS	4000U
#define KIB_AT		32
#define HASH_AT		48

struct request {
	struct txm_region *region;
	uint64_t deadline_ns;
	uint32_t flags;
	bool impatient;
	int priority;
	size_t at;		/* of the cache; 0 once the room is used */
	uint64_t seed;
	uint32_t hash;		/* of the key that did not fit */
	uint64_t bytes;		/* for that and the attempt's earlier stores */
	unsigned int booking;
	unsigned int attempt;	/* that asked */
	unsigned int tries;	/* requests of its transaction, less those for more in one cache */

	/* How far it has got. */
	uint32_t booked_ms;
	uint64_t spent;
	struct spot cursor;
	bool is_done;
	bool timed_out;
};

/* The last that the thread has served. */
static __thread struct request served;

static size_t booking_at(const struct cache *c, unsigned int booking)
{
	return CACHE(c, bookings) + (size_t)booking * WORD;
}

static bool is_recent(const struct cache *c, uint32_t ms)
{
	/* It may be later than the attempt's own time. */
	return (uint32_t)txm_time_ms(c->tx) - ms + BOOKED_MS < 2 * BOOKED_MS;
}

static bool is_for(uint64_t booking, uint32_t hash)
{
	return booking >> HASH_AT == (uint16_t)hash;
}

/* The bytes that are booked for other keys. Those who store the same key share their room. */
static __always_inline uint64_t booked_bytes(const struct cache *c, uint32_t hash)
{
	uint64_t sum = 0;
	unsigned int i;

#pragma GCC unroll 8
	for (i = 0; i < NR_BOOKINGS; i++) {
		const uint64_t word = txm_peek(c->tx, booking_at(c, i));

		if (unlikely(word) && !is_for(word, hash) && is_recent(c, (uint32_t)word))
			sum += (uint64_t)(uint16_t)(word >> KIB_AT) << 10;
	}
	return sum;
}

static void book(const struct cache *c, struct request *request, uint64_t bytes)
{
	const uint64_t kib = MIN(bytes >> 10, UINT16_MAX);

	request->booked_ms = (uint32_t)txm_time_ms(c->tx);
	txm_set(c->tx, booking_at(c, request->booking),
		(uint64_t)request->hash << HASH_AT | kib << KIB_AT | request->booked_ms);
}

/*
 * Returns the bytes that it has evicted, or -1 if no entry is left. The one that is to be
 * replaced, if any, stays and counts as used: the store may depend on it.
 */
static int64_t evict_some(struct room *room, struct spot *old, int64_t bytes)
{
	const struct cache *c = room->c;
	int64_t lacking;

	if (old->entry)
		txm_cache_dequeue(c, old);
	room->may_free = STEP_BLOCKS;
	lacking = txm_cache_evict(room, bytes);
	if (old->entry) {
		old->life |= 1ULL << QUEUE_AT;
		txm_set(c->tx, ENTRY(old->entry, life), old->life);
		set_uses(c, old->entry, MAX_USES);
		txm_cache_enqueue(c, old);
	}
	return lacking > 0 && room->may_free ? -1 : bytes - lacking;
}

static GUARDED(take_step, struct request *, request)
{
	struct spot old = { .hash = request->hash };
	uint64_t wanted = request->bytes, spare, hole;
	int64_t short_by, spent = -1;
	struct room room;
	struct cache c;

	if (!reopen_cache(&c, tx, request->at, request->seed))
		return -EINVAL;
	if (txm_cache_find_entry(&c, &old, 0) && !has_expired(&c, old.life))
		wanted -= MIN((uint64_t)weigh(&old) * WORD, wanted);
	else
		old.entry = 0;
	txm_cache_start_room(&room, &c, request->hash, (size_t)request->bytes);
	/* Entries can only be moved if there is more room than is wanted. */
	spare = MIN(wanted / 2, room.slack);
	book(&c, request, wanted + spare);
	if (wanted)
		wanted += booked_bytes(&c, request->hash);
	short_by = (int64_t)(wanted + spare) - txm_pool_free_bytes(&room.pool);
	hole = MIN(MAX(wanted / FEW_HOLES, LEAST_HOLE), MOST_HOLE);
	/* To make up for each entry that others store would leave no step for moving. */
	if (!txm_pool_has(&room.pool, wanted, hole))
		spent = short_by > (int64_t)spare / 2 ?
			evict_some(&room, &old, short_by) :
			txm_cache_compact(&room, &request->cursor, hole);
	request->spent += (uint64_t)MAX(spent, STEP_BYTES);
	request->is_done = spent < 0 || request->spent > EFFORT * (wanted + spare);
	return 0;
}

/* An error is left for the next attempt to meet. */
static void make_room(void *arg)
{
	struct request *request = arg, next;
	const struct txm_options *options =
		TXM_OPTIONS(.label = "cache room", .priority = request->priority,
			    .flags = request->flags, .deadline_ns = request->deadline_ns);
	struct txm_tx *tx;
	int err = 0;

	while (!err && !request->is_done && !txm_begin(request->region, options, &tx)) {
		tx->run->impatient = request->impatient;
		do {
			next = *request;
			err = txm_finish(tx, take_step(tx, &next));
		} while (err == -ERESTART);
		*request = next;
	}
	request->timed_out = err == -ETIMEDOUT;
	served = *request;
	free(request);
}

/* Whether the thread has made room for this transaction, or for one that has just given up. */
static bool is_served(const struct cache *c)
{
	if (served.at && txm_attempt(c->tx) <= served.attempt && !is_recent(c, served.booked_ms))
		served.at = 0;
	return served.at;
}

static bool is_served_here(const struct cache *c)
{
	return served.at == c->at && served.seed == c->seed;
}

/* The bytes that the attempt has inserted. Other writers can make it seem less. */
static uint64_t inserted_so_far(const struct cache *c)
{
	uint64_t weight = 0;
	unsigned int i;

	for (i = 0; i < shards_for(c->budget); i++) {
		const size_t turnover = SHARD(shard_at(c, i), turnover);
		const struct txmem_word *own = txm_find_write(c->tx, turnover);

		if (own && own->offset & TXMEM_ADD)
			weight += own->value;
		else if (txm_has_written_word(c->tx, turnover))
			weight += txm_get(c->tx, turnover) - txm_peek(c->tx, turnover);
	}
	return (int64_t)weight > 0 ? weight * WORD : 0;
}

static noinline noreturn void ask_for_room(const struct room *room)
{
	const struct cache *c = room->c;
	const uint64_t so_far = inserted_so_far(c), bytes = MIN(so_far + room->size, c->budget);
	const bool is_for_more = is_served_here(c) && bytes > served.bytes;
	const struct txm_options *options = c->tx->run->options ?: TXM_OPTIONS();
	struct request *request = malloc(sizeof(*request));

	if (!request)
		txm_cancel(c->tx, txm_no_memory(NULL));
	*request = (struct request){
		.region = txm_region_of(c->tx),
		.deadline_ns = options->deadline_ns,
		.flags = options->flags & TXM_HARD_DEADLINE,
		.impatient = c->tx->run->impatient,
		.priority = c->tx->run->args.who.priority,
		.at = c->at,
		.seed = c->seed,
		.hash = room->hash,
		/* More stores are likely to follow, and each that stops costs an attempt. */
		.bytes = bytes + MIN(so_far, c->budget / AHEAD_DIVISOR),
		.booking = is_served_here(c) ? served.booking : room->hash % NR_BOOKINGS,
		.attempt = txm_attempt(c->tx),
		.tries = served.at ? served.tries + !is_for_more : 1,
		.booked_ms = (uint32_t)txm_time_ms(c->tx),
	};
	txm_cache_recall_uses(c);
	txm_step_aside(c->tx, booking_at(c, request->booking), make_room, request);
}

static void forget_request(void *unused)
{
	(void)unused;
	served.at = 0;
}

/* For a store whose transaction has had room made. If that keeps failing, it makes its own. */
static noinline void use_booking(struct room *room)
{
	const struct cache *c = room->c;
	const size_t booking = booking_at(c, served.booking);

	/* A stopped writer is no reason to make its own, which might overflow the logs. */
	if (served.timed_out && txm_attempt(c->tx) == served.attempt + 1) {
		served.at = 0;
		txm_unwind(c->tx, TXM_END_EXPIRED);
	}
	txm_on_commit(c->tx, forget_request, NULL);
	if (served.tries >= MAX_TRIES) {
		room->may_free = UINT_MAX;
		room->may_take = UINT_MAX;
	}
	if (!is_served_here(c) || MIN(inserted_so_far(c) + room->size, c->budget) > served.bytes)
		return;
	room->slack = 0;
	room->may_take = UINT_MAX;
	if (is_for(txm_peek(c->tx, booking), room->hash))
		txm_set(c->tx, booking, 0);
}

/* Evicts as much as the store would take of the room that is booked. */
static noinline void spare_booked(struct room *room, uint64_t booked)
{
	const int64_t size = (int64_t)room->size;
	const int64_t short_by = (int64_t)booked + size - txm_pool_free_bytes(&room->pool);

	if (short_by > 0 && txm_cache_evict(room, MIN(short_by, size)) > 0 && !room->may_free)
		ask_for_room(room);
}

void txm_cache_insert(const struct cache *c, struct spot *spot, const struct update *update,
		      unsigned int uses)
{
	const uint64_t booked = booked_bytes(c, spot->hash);
	struct room room;

	txm_cache_start_room(&room, c, spot->hash, (size_t)weigh(spot) * WORD);
	room.may_free = c->tx->writes.count < MANY_WRITES ? MAX_BLOCKS : FEW_BLOCKS;
	room.may_take = room.may_free;
	if (unlikely(served.at) && is_served(c))
		use_booking(&room);
	else if (unlikely(booked))
		spare_booked(&room, booked);
	if (!txm_cache_insert_in(&room, spot, update, uses))
		ask_for_room(&room);
}
