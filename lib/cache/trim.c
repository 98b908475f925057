// SPDX-License-Identifier: MIT
/* Holding a cache to a number of entries, as its budget holds it to a number of bytes. */
#include "cache.h"

/*
 * Returns the entries, and gives a hash of the shard that has the most. They are from no
 * snapshot, so that a cache within its limit conflicts with nobody.
 */
static uint64_t survey(const struct cache *c, uint32_t *hash)
{
	const unsigned int shards = shards_for(c->budget);
	uint64_t all = 0, most = 0;
	unsigned int i;

	for (i = 0; i < shards; i++) {
		const uint64_t entries = txm_glance(c->tx, SHARD(shard_at(c, i), entries));

		all += entries;
		if (entries >= most) {
			most = entries;
			*hash = (uint32_t)(((2ULL * i + 1) << 31) / shards);
		}
	}
	return all;
}

GUARDED(txm_cache_trim, const struct txm_cache *, cache, uint64_t, most, bool *, done)
{
	unsigned int left = DESTROY_STEP;
	struct room room;
	uint32_t hash = 0;
	struct cache c;

	if (!done || open_cache(&c, tx, cache))
		return -EINVAL;
	for (; left && survey(&c, &hash) > most; left--) {
		txm_cache_start_room(&room, &c, hash, 0);
		room.is_trimming = true;
		if (txm_cache_evict(&room, 1) > 0)
			break;
	}
	*done = left;
	return 0;
}
