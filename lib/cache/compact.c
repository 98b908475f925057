// SPDX-License-Identifier: MIT
/*
 * Evicting tiny entries leaves tiny holes, and a value of megabytes would be cut into so many
 * pieces that no transaction on it could be short. So the entries of one stretch of the pool
 * are moved into holes elsewhere. They keep their places in the order of eviction.
 *
 * A piece does not tell whose it is, so entries in pieces stay where they are.
 */
#include "cache.h"

/* What one transaction moves, at the most, and about how many blocks it passes. */
#define MOVED_ENTRIES	128
#define MOVED_BYTES	(64 << 10)
#define PASSED_BLOCKS	1024

/* Whether a block that is taken starts an entry, which @spot then describes. */
static bool is_entry(const struct cache *c, size_t block, struct spot *spot)
{
	spot->hash = half_of(txm_get(c->tx, ENTRY(block + WORD, chain)), 1);
	return txm_cache_find_entry(c, spot, block + WORD);
}

/* Leaves the old block taken. False if there is no hole for it. */
static bool move(struct room *room, const struct spot *spot, uint64_t hole)
{
	const struct cache *c = room->c;
	const size_t size = (size_t)weigh(spot) * WORD;
	const struct block block = txm_pool_plug(&room->pool, size, hole);
	const size_t to = (size_t)block.at + WORD;
	size_t done;

	if (!block.at)
		return false;
	for (done = 0; done < size - WORD; done += WORD)
		txm_set(c->tx, to + done, txm_get(c->tx, spot->entry + done));
	txm_set(c->tx, spot->link, with_half(txm_get(c->tx, spot->link), 0, place_of(c, to)));
	txm_cache_requeue(c, spot, to);
	return true;
}

int64_t txm_cache_compact(struct room *room, struct spot *cursor, uint64_t hole)
{
	const struct cache *c = room->c;
	size_t left[MOVED_ENTRIES], block = first_block(&room->pool);
	unsigned int nr_left = 0, passed, i;
	int64_t moved = 0;
	uint64_t tag;

	/* Only an entry proves that a block still starts there. */
	if (cursor->entry && txm_cache_find_entry(c, cursor, cursor->entry))
		block = cursor->entry - WORD;
	for (passed = 0; tag_size(tag = get_tag(&room->pool, block)); passed++) {
		const bool is_found = tag_state(tag) == POOL_TAKEN && is_entry(c, block, cursor);

		if (is_found &&
		    (nr_left == MOVED_ENTRIES || moved >= MOVED_BYTES || passed >= PASSED_BLOCKS))
			break;
		if (is_found && tag_size(tag) < hole && !half_of(cursor->size, 1) &&
		    move(room, cursor, hole)) {
			left[nr_left++] = block;
			moved += (int64_t)tag_size(tag);
		}
		block += (size_t)tag_size(tag);
	}
	/* Only now, or each entry would move into the place of the one before. */
	for (i = 0; i < nr_left; i++)
		pool_free(&room->pool, left[i]);
	return tag_size(tag) ? moved : -1;
}
