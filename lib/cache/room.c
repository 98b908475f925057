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

/* Returns how many there were. */
static unsigned int free_pieces(const struct cache *c, struct heap *pool, const struct spot *spot)
{
	uint32_t next = half_of(spot->size, 1);
	unsigned int count;

	for (count = 0; next; count++) {
		const size_t piece = at_place(c, next);

		next = (uint32_t)txm_get(c->tx, piece);
		pool_free(pool, piece - WORD);
	}
	return count;
}

/* Takes an entry out of the table and its queue. */
static void detach(const struct cache *c, const struct spot *spot)
{
	const uint32_t behind = half_of(txm_get(c->tx, ENTRY(spot->entry, chain)), 0);

	txm_set(c->tx, spot->link, with_half(txm_get(c->tx, spot->link), 0, behind));
	txm_cache_dequeue(c, spot);
}

void txm_cache_remove(const struct cache *c, const struct spot *spot)
{
	struct heap pool = pool_of(c, spot->hash);

	detach(c, spot);
	free_pieces(c, &pool, spot);
	pool_free(&pool, spot->entry - WORD);
}

void txm_cache_start_room(struct room *room, const struct cache *c, uint32_t hash, size_t size)
{
	/* The search for expired entries peeks all over it. */
	txm_check_range(c->tx, c->at, (size_t)MIN(cache_size(c->budget), SIZE_MAX));
	room->c = c;
	room->pool = pool_of(c, hash);
	room->hash = hash;
	room->size = size;
	room->epoch = txm_cache_epoch(c, size / WORD);
	room->slack = c->budget / SLACK_DIVISOR;
	room->may_free = UINT_MAX;
	room->may_take = UINT_MAX;
	room->reach = POOL_LIKELY;
	room->is_trimming = false;
	room->is_full = false;
}

static void start_displacing(struct room *room)
{
	const int64_t size = (int64_t)room->size;
	const int64_t short_by = size + (int64_t)room->slack - txm_pool_free_bytes(&room->pool);

	room->is_full = true;
	room->to_displace = MIN(2 * size, short_by);
	room->patience = FIRST_PATIENCE;
	txm_cache_apply_uses(room->c);
}

/* Evicts an entry, whose first block is left to the caller. False if it may not, or finds none. */
static __always_inline bool displace(struct room *room, struct spot *victim)
{
	const struct cache *c = room->c;
	unsigned int blocks;
	size_t shard;

	if (!room->may_free || !txm_cache_choose(room, victim))
		return false;
	shard = shard_of(c, victim->hash);
	add_to(c, has_expired(c, victim->life) ? SHARD(shard, expirations) :
						 SHARD(shard, evictions), 1);
	detach(c, victim);
	blocks = 1 + free_pieces(c, &room->pool, victim);
	room->may_free -= MIN(blocks, room->may_free);
	room->to_displace -= WORD * (int64_t)weigh(victim);
	room->patience += MORE_PATIENCE;
	return true;
}

int64_t txm_cache_evict(struct room *room, int64_t bytes)
{
	struct spot victim;

	start_displacing(room);
	for (; bytes > 0 && displace(room, &victim); bytes -= WORD * (int64_t)weigh(&victim))
		pool_free(&room->pool, victim.entry - WORD);
	return bytes;
}

/* Returns a block of @size, if the victim's has made one. */
static struct block reuse(struct room *room, const struct spot *victim, size_t size)
{
	const size_t block = victim->entry - WORD;
	const uint64_t tag = pool_tag(&room->pool, block);

	if (tag_size(tag) - size < MIN_BLOCK)
		return (struct block){ block, tag_size(tag) };
	txm_pool_give(&room->pool, block, tag);
	return txm_pool_take(&room->pool, size, size, POOL_OWN);
}

/* Returns a block of @size or a smaller one, or none. */
static struct block find_block(struct room *room, size_t size)
{
	struct block block = txm_pool_take(&room->pool, size, size, room->reach);
	struct spot victim;

	if (!block.at && !room->is_full)
		start_displacing(room);
	while (!block.at) {
		if (room->to_displace <= 0) {
			block = txm_pool_take(&room->pool, MIN(size, MIN_PIECE), size, room->reach);
			if (block.at)
				break;
		}
		if (displace(room, &victim))
			block = reuse(room, &victim, size);
		else if (room->to_displace > 0)
			room->to_displace = 0;
		else
			break;
	}
	return block;
}

/* Fills in the entry of @spot, and its link to the next piece. False if they fall short. */
static bool find_pieces(struct room *room, struct spot *spot)
{
	const struct cache *c = room->c;
	size_t left = room->size, last = 0;
	struct block block = find_block(room, left);

	spot->entry = block.at ? (size_t)block.at + WORD : 0;
	spot->size = half_of(spot->size, 0);
	while (block.at && block.size < left) {
		left += WORD + sizeof(struct cache_piece) - (size_t)block.size;
		block.at = 0;
		if (--room->may_take)
			block = find_block(room, MAX(left, MIN_BLOCK));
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

/*
 * Hints that were out of date can hide a hole, or get an entry cut into more pieces than even
 * an empty cache has room for. Those merge again here.
 */
static noinline bool find_pieces_again(struct room *room, struct spot *spot)
{
	if (!room->may_free || !room->may_take)
		return false;
	if (spot->entry) {
		free_pieces(room->c, &room->pool, spot);
		pool_free(&room->pool, spot->entry - WORD);
	}
	room->reach = POOL_ALL;
	room->may_free = UINT_MAX;
	room->may_take = UINT_MAX;
	expect(&room->pool, find_pieces(room, spot));
	return true;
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

bool txm_cache_insert_in(struct room *room, struct spot *spot, const struct update *update,
			 unsigned int uses)
{
	const struct cache *c = room->c;
	struct txm_tx *tx = c->tx;
	size_t bucket;
	uint64_t word;

	if (!find_pieces(room, spot) && !find_pieces_again(room, spot))
		return false;
	bucket = txm_cache_own_bucket(c, spot->hash);
	word = txm_get(tx, bucket);
	if (!uses)
		uses = txm_cache_meets_ghost(c, spot->hash, word);
	txm_set(tx, bucket, with_half(word, 0, place_of(c, spot->entry)));
	txm_set(tx, ENTRY(spot->entry, chain), with_half(word, 1, spot->hash));
	txm_set(tx, ENTRY(spot->entry, life), spot->life);
	txm_set(tx, ENTRY(spot->entry, size), spot->size | (uint64_t)uses << USES_AT);
	txm_cache_date(room);
	txm_cache_enqueue(c, spot);
	/* Last, since accesses are slower once the attempt has written a span. */
	txm_cache_copy_in(c, spot, update->key, update->value);
	return true;
}
