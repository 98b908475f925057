// SPDX-License-Identifier: MIT
/*
 * Finding room in a cache's pool. Entries go in the order of eviction, which leaves holes of
 * any size anywhere. So a new entry that no hole fits is cut into pieces: whatever the
 * sizes were before, it then displaces about its own size.
 */
#include "cache.h"

#define MIN_PIECE	(WORD + sizeof(struct cache_entry) + WORD)

/*
 * Pieces are slower to read, and free space lets holes merge. So before it is cut, an entry
 * displaces up to twice its size, while less than this part of the budget is free.
 */
#define SLACK_DIVISOR	16

/* Used entries that an insertion spares: at first, and more for each one that it displaces. */
#define FIRST_PATIENCE	128
#define MORE_PATIENCE	2

/* Entries of the logs that are kept for one more eviction, and for starting afresh. */
#define LOG_MARGIN	65536

struct room {
	const struct cache *c;
	struct heap pool;
	uint32_t hash;
	size_t size;		/* of the entry in one block */
	bool is_full;		/* the fields below are in use */
	int64_t to_displace;	/* before it is cut */
	unsigned int patience;
};

/* Takes an entry out of the table and its queue, and frees all but its first block. */
static void detach(const struct cache *c, struct heap *pool, const struct spot *spot)
{
	const uint32_t behind = half_of(txm_get(c->tx, ENTRY(spot->entry, chain)), 0);
	uint32_t next = half_of(spot->size, 1);

	txm_set(c->tx, spot->link, with_half(txm_get(c->tx, spot->link), 0, behind));
	txm_cache_dequeue(c, spot);
	while (next) {
		const size_t piece = at_place(c, next);

		next = (uint32_t)txm_get(c->tx, piece);
		txm_pool_give(pool, piece - WORD, pool_tag(pool, piece - WORD));
	}
}

void txm_cache_remove(const struct cache *c, const struct spot *spot)
{
	struct heap pool = pool_of(c, spot->hash);

	detach(c, &pool, spot);
	txm_pool_give(&pool, spot->entry - WORD, pool_tag(&pool, spot->entry - WORD));
}

/* Returns a block of @size, if that has made one. */
static struct block displace(struct room *room, const struct spot *victim, size_t size)
{
	const struct cache *c = room->c;
	const size_t shard = shard_at(c, shard_for(c->budget, victim->hash));
	const size_t block = victim->entry - WORD;
	uint64_t tag;

	add_to(c, has_expired(c, victim->life) ? SHARD(shard, expirations) :
						 SHARD(shard, evictions), 1);
	detach(c, &room->pool, victim);
	room->to_displace -= WORD * (int64_t)weight_of(key_len_of(victim->life),
						       half_of(victim->size, 0));
	room->patience += MORE_PATIENCE;
	tag = pool_tag(&room->pool, block);
	if (tag_size(tag) - size < MIN_BLOCK)
		return (struct block){ block, tag_size(tag) };
	txm_pool_give(&room->pool, block, tag);
	return txm_pool_take(&room->pool, size, size, false);
}

static void start_displacing(struct room *room)
{
	const int64_t size = (int64_t)room->size;
	const int64_t short_by = size + (int64_t)(room->c->budget / SLACK_DIVISOR) -
				 txm_pool_free_bytes(&room->pool);

	room->is_full = true;
	room->to_displace = MIN(2 * size, short_by);
	room->patience = FIRST_PATIENCE;
	txm_cache_apply_uses(room->c);
}

static bool logs_have_room(const struct room *room)
{
	const struct txm_tx *tx = room->c->tx;

	return tx->writes.count + room->size / WORD + LOG_MARGIN < txm_write_room(tx) &&
	       (!tx->state.distinct || tx->reads.count + LOG_MARGIN < TXMEM_MAX_WORDS);
}

/* Returns a block of @size or a smaller one. None means that the cache has to start afresh. */
static struct block find_block(struct room *room, size_t size)
{
	struct block block = txm_pool_take(&room->pool, size, size, true);
	struct spot victim;

	if (!block.at && !room->is_full)
		start_displacing(room);
	while (!block.at && logs_have_room(room)) {
		if (room->to_displace <= 0) {
			block = txm_pool_take(&room->pool, MIN(size, MIN_PIECE), size, true);
			if (block.at)
				break;
		}
		if (txm_cache_choose(room->c, room->hash, &room->patience, &victim))
			block = displace(room, &victim, size);
		else if (room->to_displace > 0)
			room->to_displace = 0;
		else
			break;
	}
	return block;
}

/* Fills in the entry of @spot, and its link to the next piece. */
static bool find_pieces(const struct cache *c, struct spot *spot)
{
	const uint32_t value_len = half_of(spot->size, 0);
	size_t left = (size_t)weight_of(key_len_of(spot->life), value_len) * WORD, last = 0;
	struct room room = { c, pool_of(c, spot->hash), spot->hash, left, false, 0, 0 };
	struct block block = find_block(&room, left);

	spot->entry = (size_t)block.at + WORD;
	spot->size = value_len;
	while (block.at && block.size < left) {
		left += WORD + sizeof(struct cache_piece) - (size_t)block.size;
		block = find_block(&room, MAX(left, MIN_BLOCK));
		if (!block.at)
			break;
		if (last)
			txm_set(c->tx, last, place_of(c, (size_t)block.at + WORD));
		else
			spot->size |= (uint64_t)place_of(c, (size_t)block.at + WORD) << 32;
		last = (size_t)block.at + WORD;
	}
	if (last)
		txm_set(c->tx, last, 0);
	return block.at;
}

void txm_cache_reset(const struct cache *c)
{
	unsigned int i;

	for (i = 0; i < shards_for(c->budget); i++) {
		const size_t shard = shard_at(c, i);

		txm_set(c->tx, SHARD(shard, oldest), 0);
		txm_set(c->tx, SHARD(shard, weights), 0);
		txm_set(c->tx, SHARD(shard, entries), 0);
		txm_set(c->tx, SHARD(shard, bytes), 0);
	}
	txm_write_zeros(c->tx, CACHE(c, ready), table_for(c->budget) - sizeof(struct txm_cache));
	txm_pool_reset(c->tx, c->at + pool_for(c->budget), shards_for(c->budget),
		       part_for(c->budget));
}

/*
 * For a value of megabytes among tiny entries, which are too many to displace in one
 * transaction. Logs that were nearly full before are the program's own doing.
 */
static noinline void evict_all(const struct cache *c, struct spot *spot, bool had_room)
{
	unsigned int i;

	if (!had_room)
		txm_cancel(c->tx, -E2BIG);
	for (i = 0; i < shards_for(c->budget); i++)
		add_to(c, SHARD(shard_at(c, i), evictions),
		       (int64_t)txm_get(c->tx, SHARD(shard_at(c, i), entries)));
	txm_cache_reset(c);
	if (!find_pieces(c, spot))
		txm_cancel(c->tx, -E2BIG);
}

void txm_cache_insert(const struct cache *c, struct spot *spot, const void *key, const void *value)
{
	struct txm_tx *tx = c->tx;
	const bool had_room = tx->writes.count + tx->spans.nr_entries < LOG_MARGIN;
	size_t bucket;
	uint64_t word;

	/* The search for expired entries peeks all over it. */
	txm_check_range(tx, c->at, (size_t)MIN(cache_size(c->budget), SIZE_MAX));
	if (!find_pieces(c, spot))
		evict_all(c, spot, had_room);
	bucket = txm_cache_own_bucket(c, spot->hash);
	word = txm_get(tx, bucket);
	spot->life |= (uint64_t)txm_cache_admit(c, spot->hash, word) << QUEUE_AT;
	txm_set(tx, bucket, with_half(word, 0, place_of(c, spot->entry)));
	txm_set(tx, ENTRY(spot->entry, chain), with_half(word, 1, spot->hash));
	txm_set(tx, ENTRY(spot->entry, life), spot->life);
	txm_set(tx, ENTRY(spot->entry, size), spot->size);
	txm_cache_enqueue(c, spot);
	/* Last, since accesses are slower once the attempt has written a span. */
	txm_cache_copy_in(c, spot, key, value);
}
