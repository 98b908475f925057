// SPDX-License-Identifier: MIT
/* The calls of the cache. */
#include "cache.h"

static int create(struct txm_tx *tx, uint64_t budget, const void **object)
{
	struct cache c = { tx, 0, txm_hash_seed(), budget };

	if (!budget)
		c.budget = MIN(tx->size / 2, TXM_CACHE_MAX_BUDGET);
	while (!(c.at = txm_alloc_offset(tx, (size_t)MIN(cache_size(c.budget), SIZE_MAX / 2)))) {
		c.budget /= 2;
		if (budget || !is_budget(c.budget))
			return -ENOMEM;
	}
	txm_write_zeros(tx, c.at, sizeof(struct txm_cache));
	txm_set(tx, CACHE(&c, magic), CONTAINER_MAGIC(TXM_TYPE_CACHE));
	txm_set(tx, CACHE(&c, seed), c.seed);
	txm_set(tx, CACHE(&c, budget), c.budget);
	txm_cache_reset(&c);
	*object = tx->base + c.at;
	return 0;
}

GUARDED(txm_cache_create, uint64_t, budget, const struct txm_cache **, cache)
{
	if (!cache || (budget && !is_budget(budget)))
		return -EINVAL;
	return create(tx, budget, (const void **)cache);
}

GUARDED(txm_cache_open, const char *, name, int, oflag, uint64_t, budget,
	const struct txm_cache **, cache)
{
	if (budget && !is_budget(budget))
		return -EINVAL;
	return txm_root_open_with(tx, name, oflag, TXM_TYPE_CACHE, create, budget,
				  (const void **)cache);
}

GUARDED(txm_cache_destroy, const struct txm_cache *, cache)
{
	if (check_container(tx, cache, TXM_TYPE_CACHE))
		return -EINVAL;
	txm_free_container(tx, cache);
	return 0;
}

/* With -ENOENT, @spot has an entry only if the key's has expired. */
static __always_inline int look_up(struct cache *c, struct txm_tx *tx,
				   const struct txm_cache *cache, const void *key, size_t key_len,
				   struct spot *spot)
{
	const int err = check_bytes(key, key_len, TXM_MAX_KEY) ?: open_cache(c, tx, cache);

	if (err)
		return err;
	spot->hash = half_of(txm_hash(c->seed, key, key_len), 1);
	if (txm_cache_find_key(c, spot, key, key_len))
		return lives_on(c, spot->life) ? 0 : -ENOENT;
	spot->entry = 0;
	return -ENOENT;
}

GUARDED(txm_cache_get, const struct txm_cache *, cache, const void *, key, size_t, key_len,
	void *, buf, size_t, size, size_t *, len)
{
	struct spot spot;
	struct cache c;
	const int err = look_up(&c, tx, cache, key, key_len, &spot);

	if (err == -ENOENT)
		txm_cache_note(&c, NULL);
	if (err)
		return err;
	if (len)
		*len = half_of(spot.size, 0);
	/* This counts as nothing, so that a caller who comes back with more room counts once. */
	if (buf && half_of(spot.size, 0) > size)
		return -ERANGE;
	txm_cache_copy_out(&c, &spot, NULL, buf);
	txm_cache_note(&c, &spot);
	return 0;
}

/* In place: a copy would load its fields in wider pieces than were stored, which stalls. */
static __always_inline void fill_item(struct txm_item *item, const struct cache *c,
				      const struct spot *spot)
{
	const uint64_t expiry = spot->life & EXPIRY_MASK;

	*item = (struct txm_item){};
	item->key_len = key_len_of(spot->life);
	item->value_len = half_of(spot->size, 0);
	item->ttl_ms = expiry == EXPIRY_MASK ? TXM_FOREVER : expiry - txm_time_ms(c->tx);
	item->kind = kind_of(spot->life);
	item->places[0] = place_of(c, spot->entry);
	item->places[1] = half_of(spot->size, 1);
}

static GUARDED(find, const struct txm_cache *, cache, const void *, key, size_t, key_len,
	       struct txm_item *, item, bool, counts)
{
	struct spot spot;
	struct cache c;
	const int err = item ? look_up(&c, tx, cache, key, key_len, &spot) : -EINVAL;

	if (counts && (!err || err == -ENOENT))
		txm_cache_note(&c, err ? NULL : &spot);
	if (!err)
		fill_item(item, &c, &spot);
	return err;
}

int txm_cache_find(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		   size_t key_len, struct txm_item *item)
{
	return find(tx, cache, key, key_len, item, true);
}

int txm_cache_peek(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		   size_t key_len, struct txm_item *item)
{
	return find(tx, cache, key, key_len, item, false);
}

GUARDED(txm_cache_next, const struct txm_cache *, cache, uint64_t *, cursor,
	struct txm_item *, item)
{
	struct spot spot = {};
	struct cache c;
	int err;

	if (!cursor || !item || open_cache(&c, tx, cache))
		return -EINVAL;
	err = txm_cache_find_next(&c, &spot, cursor);
	if (!err)
		fill_item(item, &c, &spot);
	return err;
}

/* check_container(), but the lookup that gave an item has already logged the magic number. */
static __always_inline bool is_still_there(struct txm_tx *tx, const struct txm_cache *cache)
{
	const size_t at = txm_offset_of(tx, cache);

	if (likely(txm_word_number(at) < tx->plain_words && !tx->writes.count &&
		   txm_peek(tx, at) == CONTAINER_MAGIC(TXM_TYPE_CACHE)))
		return true;
	return !check_container(tx, cache, TXM_TYPE_CACHE);
}

GUARDED(txm_cache_read, const struct txm_cache *, cache, const struct txm_item *, item,
	void *, key, void *, value)
{
	struct cache c = { .tx = tx, .at = txm_offset_of(tx, cache) };
	struct spot spot;

	if (!item || !item->places[0] || !is_still_there(tx, cache))
		return -EINVAL;
	/* Only the way through pieces needs more of the cache than its address. */
	if (item->places[1] && open_cache(&c, tx, cache))
		return -EINVAL;
	spot.entry = at_place(&c, item->places[0]);
	spot.life = (uint64_t)item->key_len << KEY_LEN_AT;
	spot.size = with_half(item->value_len, 1, item->places[1]);
	txm_cache_copy_out(&c, &spot, key, value);
	return 0;
}

/* @life is that of the entry that is there, or else has all of its low bits set. */
static uint64_t with_ttl(const struct cache *c, uint64_t life, uint64_t ttl_ms)
{
	if (ttl_ms == TXM_KEEP_TTL)
		return life;
	if (ttl_ms == TXM_FOREVER || ttl_ms >= EXPIRY_MASK - txm_time_ms(c->tx))
		return life | EXPIRY_MASK;
	return (life & ~EXPIRY_MASK) | (txm_time_ms(c->tx) + ttl_ms);
}

static void set_life(const struct cache *c, struct spot *spot, uint64_t life)
{
	if (life != spot->life)
		txm_set(c->tx, ENTRY(spot->entry, life), life);
	spot->life = life;
}

/* For a value of as many words. That leaves the shard alone, and so conflicts with little. */
static void overwrite(const struct cache *c, struct spot *spot, uint64_t life,
		      const struct update *update)
{
	const int64_t growth = (int64_t)update->value_len - half_of(spot->size, 0);

	set_life(c, spot, life);
	count_use(c, spot->entry);
	if (growth) {
		spot->size += (uint64_t)growth;
		txm_store_word(c->tx, ENTRY(spot->entry, size), USES_BYTE, spot->size);
		add_to(c, SHARD(shard_of(c, spot->hash), bytes), growth);
	}
	txm_cache_copy_in(c, spot, NULL, update->value);
}

/* Follows look_up(), whose result says whether the key @is_live. */
static void put(const struct cache *c, struct spot *spot, bool is_live,
		const struct update *update, uint64_t ttl_ms, uint32_t kind)
{
	const uint64_t kept = is_live ? spot->life & EXPIRY_MASK : EXPIRY_MASK;
	const uint64_t life = with_ttl(c, kept, ttl_ms) | (uint64_t)update->key_len << KEY_LEN_AT |
			      (uint64_t)kind << KIND_AT;
	unsigned int uses;

	if (is_live && payload_of(0, update->value_len) == payload_of(0, half_of(spot->size, 0))) {
		overwrite(c, spot, life | (spot->life & 1ULL << QUEUE_AT), update);
		return;
	}
	uses = is_live ? glance_at_uses(c, spot->entry) + 1 : 0;
	if (spot->entry) {
		txm_cache_remove(c, spot);
		add_to(c, SHARD(shard_of(c, spot->hash), expirations), !is_live);
	}
	spot->life = life;
	spot->size = update->value_len;
	txm_cache_insert(c, spot, update, MIN(uses, MAX_USES));
}

static int check_fit(const struct cache *c, const struct update *update, uint32_t kind)
{
	if (kind == TXM_KIND_NUMBER && update->value_len != sizeof(int64_t))
		return -EDOM;
	return update->key_len + update->value_len > c->budget ? -EMSGSIZE : 0;
}

static GUARDED(store, const struct txm_cache *, cache, const struct update *, update,
	       uint64_t, ttl_ms, uint32_t, kind)
{
	struct spot spot;
	struct cache c = {};
	int err = kind > TXM_KIND_SERIALIZED ? -EINVAL : check_update(update);
	bool is_live;

	if (err)
		return err;
	err = look_up(&c, tx, cache, update->key, update->key_len, &spot);
	is_live = !err;
	if (err && err != -ENOENT)
		return err;
	if (is_live && update->when == IF_ABSENT)
		return -EEXIST;
	if (is_live && update->when == IF_EQUAL) {
		if (!txm_cache_has_value(&c, &spot, update->old, update->old_len))
			return -ESTALE;
		kind = kind_of(spot.life);
	}
	err = (is_live ? 0 : check_absent(update)) ?: check_fit(&c, update, kind);
	if (!err)
		put(&c, &spot, is_live, update, ttl_ms, kind);
	return err;
}

int txm_cache_set_as(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		     size_t key_len, const void *value, size_t value_len, uint64_t ttl_ms,
		     uint32_t kind)
{
	const struct update update = { key, key_len, value, value_len, ALWAYS, NULL, 0 };

	return store(tx, cache, &update, ttl_ms, kind);
}

int txm_cache_set(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		  size_t key_len, const void *value, size_t value_len, uint64_t ttl_ms)
{
	return txm_cache_set_as(tx, cache, key, key_len, value, value_len, ttl_ms, TXM_KIND_BYTES);
}

int txm_cache_add(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		  size_t key_len, const void *value, size_t value_len, uint64_t ttl_ms)
{
	const struct update update = { key, key_len, value, value_len, IF_ABSENT, NULL, 0 };

	return store(tx, cache, &update, ttl_ms, TXM_KIND_BYTES);
}

int txm_cache_replace(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		      size_t key_len, const void *value, size_t value_len, uint64_t ttl_ms)
{
	const struct update update = { key, key_len, value, value_len, IF_PRESENT, NULL, 0 };

	return store(tx, cache, &update, ttl_ms, TXM_KIND_BYTES);
}

int txm_cache_cas(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		  size_t key_len, const void *old, size_t old_len, const void *value,
		  size_t value_len, uint64_t ttl_ms)
{
	const struct update update = { key, key_len, value, value_len, IF_EQUAL, old, old_len };

	return store(tx, cache, &update, ttl_ms, TXM_KIND_BYTES);
}

GUARDED(txm_cache_incr, const struct txm_cache *, cache, const void *, key, size_t, key_len,
	int64_t, delta, uint64_t, ttl_ms, int64_t *, sum)
{
	int64_t number = 0;
	const struct update update = { key, key_len, &number, sizeof(number), ALWAYS, NULL, 0 };
	struct spot spot;
	struct cache c;
	const int err = look_up(&c, tx, cache, key, key_len, &spot);

	if (err && err != -ENOENT)
		return err;
	if (!err) {
		if (kind_of(spot.life) != TXM_KIND_NUMBER || half_of(spot.size, 0) != WORD)
			return -EDOM;
		txm_cache_copy_out(&c, &spot, NULL, &number);
	}
	if (__builtin_add_overflow(number, delta, &number))
		return -ERANGE;
	if (check_fit(&c, &update, TXM_KIND_NUMBER))
		return -EMSGSIZE;
	put(&c, &spot, !err, &update, err ? ttl_ms : TXM_KEEP_TTL, TXM_KIND_NUMBER);
	if (sum)
		*sum = number;
	return 0;
}

GUARDED(txm_cache_touch, const struct txm_cache *, cache, const void *, key, size_t, key_len,
	uint64_t, ttl_ms)
{
	struct spot spot;
	struct cache c;
	const int err = look_up(&c, tx, cache, key, key_len, &spot);

	if (err)
		return err;
	set_life(&c, &spot, with_ttl(&c, spot.life, ttl_ms));
	count_use(&c, spot.entry);
	return 0;
}

GUARDED(txm_cache_delete, const struct txm_cache *, cache, const void *, key, size_t, key_len)
{
	struct spot spot;
	struct cache c;
	const int err = look_up(&c, tx, cache, key, key_len, &spot);

	if (!err)
		txm_cache_remove(&c, &spot);
	return err;
}

GUARDED(txm_cache_clear, const struct txm_cache *, cache)
{
	struct cache c;

	if (open_cache(&c, tx, cache))
		return -EINVAL;
	txm_cache_reset(&c);
	return 0;
}

GUARDED(txm_cache_stats, const struct txm_cache *, cache, struct txm_cache_counts *, counts)
{
	struct cache c;
	unsigned int i;

	if (!counts || open_cache(&c, tx, cache))
		return -EINVAL;
	*counts = (struct txm_cache_counts){
		.budget = c.budget,
		.hits = load(tx, &cache->hits),
		.misses = load(tx, &cache->misses),
	};
	for (i = 0; i < shards_for(c.budget); i++) {
		counts->entries += txm_load64(tx, &cache->shards[i].entries);
		counts->bytes += txm_load64(tx, &cache->shards[i].bytes);
		counts->evictions += txm_load64(tx, &cache->shards[i].evictions);
		counts->expirations += txm_load64(tx, &cache->shards[i].expirations);
	}
	txm_cache_add_noted(&c, counts);
	return 0;
}
