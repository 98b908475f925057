/* SPDX-License-Identifier: MIT */
/*
 * The cache as it lies in a region, and what its files share. It is one object: a header,
 * a hash table and a pool for the entries. docs/internals/formats.md has the picture.
 *
 * A "place" is the number of a word, from the start of the cache. Zero stands for none.
 */
#ifndef TXM_CACHE_INTERNAL_H
#define TXM_CACHE_INTERNAL_H

#include "../containers/common.h"
#include "../heap/pool.h"

#include <limits.h>

/* The top bits of a key's hash choose a shard, which has an order of eviction to itself. */
#define MAX_SHARDS	NR_ARENAS
#define SHARD_BUDGET	(1U << 20)	/* at the least, if there are several */
/* With this beyond its share, the pool holds any one entry that the budget allows. */
#define SHARD_SLACK	64U

/* A page of the table has any content until its bit is set, so a cache is cleared at once. */
#define PAGE_BUCKETS	64U
#define PAGE_BUDGET	(PAGE_BUCKETS * 256U)

/* Words of two halves have the probation queue's in the low one. */
enum queue { PROBATION, PROTECTED };

struct shard {
	uint64_t oldest;	/* the places of the queues' first entries */
	uint64_t weights;	/* the words that their entries would take in one piece */
	uint64_t turnover;	/* the weight of all that was ever inserted */
	uint64_t entries;
	uint64_t bytes;
	uint64_t evictions;
	uint64_t expirations;
	uint64_t marks;		/* its turnover at some recent times; see queues.c */
};

#define NR_BOOKINGS	7U

/* Release 1.1 neither reads nor writes marks and bookings, so both are only hints. */
struct txm_cache {
	uint64_t magic;
	uint64_t seed;
	uint64_t budget;
	uint64_t pad0[7];
	uint64_t hits;
	uint64_t misses;
	uint64_t bookings[NR_BOOKINGS];	/* see booking.c */
	struct shard shards[MAX_SHARDS];
	uint64_t ready[];	/* a bit for each page; the table and the pool follow */
};

/*
 * A bucket has the place of its first entry, and in its high half a "ghost" of the key that
 * last fell out of probation here.
 */
struct cache_entry {
	uint64_t chain;		/* the next in its bucket; and its own hash */
	uint64_t order;		/* its neighbours in a circular queue: the older; the newer */
	uint64_t life;
	uint64_t size;		/* the length of the value, a byte of uses; the next piece */
	uint64_t bytes[];
};

/* What does not fit the entry's own block goes on in these. */
struct cache_piece {
	uint64_t next;
	uint64_t bytes[];
};

#define EXPIRY_MASK	((1ULL << 48) - 1)	/* in ms since 1970; all ones for never */
#define KEY_LEN_AT	48
#define KIND_AT		61
#define QUEUE_AT	63

#define VALUE_LEN_MASK	0xffffffU
#define USES_AT		24
#define MAX_USES	3U
/* Readers leave that byte out, so that counting a use is no conflict for them. */
#define USES_BYTE	(1U << (htole16(1) == 1 ? 3 : 4))

#define ENTRY(at, field)	((at) + offsetof(struct cache_entry, field))
#define SHARD(at, field)	((at) + offsetof(struct shard, field))
#define CACHE(c, field)		((c)->at + offsetof(struct txm_cache, field))

static inline uint32_t half_of(uint64_t word, unsigned int high)
{
	return (uint32_t)(word >> 32 * high);
}

static inline uint64_t with_half(uint64_t word, unsigned int high, uint32_t half)
{
	return word ^ (uint64_t)(half_of(word, high) ^ half) << 32 * high;
}

static inline size_t key_len_of(uint64_t life)
{
	return life >> KEY_LEN_AT & ((1U << (KIND_AT - KEY_LEN_AT)) - 1);
}

static inline uint32_t kind_of(uint64_t life)
{
	return life >> KIND_AT & 3;
}

static inline enum queue queue_of(uint64_t life)
{
	return (enum queue)(life >> QUEUE_AT);
}

static inline size_t payload_of(size_t key_len, size_t value_len)
{
	return (size_t)(round_to_words(key_len) + round_to_words(value_len));
}

static inline uint32_t weight_of(size_t key_len, size_t value_len)
{
	const size_t size = WORD + sizeof(struct cache_entry) + payload_of(key_len, value_len);

	return (uint32_t)(size / WORD);
}

/* All of a cache's shape follows from its budget. */
static inline unsigned int shards_for(uint64_t budget)
{
	return (unsigned int)MAX(MIN(budget / SHARD_BUDGET, MAX_SHARDS), 1);
}

static inline uint64_t part_for(uint64_t budget)
{
	return round_to_words(budget / shards_for(budget)) + SHARD_SLACK;
}

static inline uint32_t pages_for(uint64_t budget)
{
	return (uint32_t)((budget + PAGE_BUDGET - 1) / PAGE_BUDGET);
}

static inline size_t table_for(uint64_t budget)
{
	return sizeof(struct txm_cache) + (size_t)(pages_for(budget) + 63) / 64 * WORD;
}

static inline size_t pool_for(uint64_t budget)
{
	return table_for(budget) + (size_t)pages_for(budget) * PAGE_BUCKETS * WORD;
}

static inline bool is_budget(uint64_t budget)
{
	return budget >= TXM_CACHE_MIN_BUDGET && budget <= TXM_CACHE_MAX_BUDGET;
}

/* Zero for what is no budget. */
static inline uint64_t cache_size(uint64_t budget)
{
	if (!is_budget(budget))
		return 0;
	return pool_for(budget) + pool_size(shards_for(budget), part_for(budget));
}

static inline uint32_t bucket_for(uint64_t budget, uint32_t hash)
{
	return (uint32_t)((uint64_t)hash * pages_for(budget) * PAGE_BUCKETS >> 32);
}

static inline unsigned int shard_for(uint64_t budget, uint32_t hash)
{
	return (unsigned int)((uint64_t)hash * shards_for(budget) >> 32);
}

/* A cache, as one call works on it. Its parts go by their offsets in the region. */
struct cache {
	struct txm_tx *tx;
	size_t at;
	uint64_t seed;
	uint64_t budget;
};

/* An entry, and the word whose low half leads to it. */
struct spot {
	uint32_t hash;
	size_t link;
	size_t entry;
	uint64_t life;
	uint64_t size;		/* without its uses */
};

static inline uint32_t weigh(const struct spot *spot)
{
	return weight_of(key_len_of(spot->life), half_of(spot->size, 0));
}

static __always_inline int open_cache(struct cache *c, struct txm_tx *tx,
				      const struct txm_cache *cache)
{
	if (check_container(tx, cache, TXM_TYPE_CACHE))
		return -EINVAL;
	*c = (struct cache){ tx, txm_offset_of(tx, cache), load(tx, &cache->seed),
			     load(tx, &cache->budget) };
	if (unlikely(!is_budget(c->budget)))
		txm_cancel(tx, -EUCLEAN);
	/* Some of the header is only peeked at. */
	txm_check_range(tx, c->at, sizeof(*cache));
	return 0;
}

/* For a transaction that comes back to a cache, which may have been destroyed since. */
static inline bool reopen_cache(struct cache *c, struct txm_tx *tx, size_t at, uint64_t seed)
{
	return !open_cache(c, tx, (const void *)(tx->base + at)) && c->seed == seed;
}

static inline size_t at_place(const struct cache *c, uint32_t place)
{
	return c->at + (size_t)place * WORD;
}

static inline uint32_t place_of(const struct cache *c, size_t offset)
{
	return (uint32_t)((offset - c->at) / WORD);
}

static inline size_t shard_at(const struct cache *c, unsigned int shard)
{
	return CACHE(c, shards) + shard * sizeof(struct shard);
}

static inline size_t shard_of(const struct cache *c, uint32_t hash)
{
	return shard_at(c, shard_for(c->budget, hash));
}

static inline size_t bucket_at(const struct cache *c, uint32_t bucket)
{
	return c->at + table_for(c->budget) + (size_t)bucket * WORD;
}

static inline size_t ready_word(const struct cache *c, uint32_t bucket)
{
	return CACHE(c, ready) + (size_t)(bucket / PAGE_BUCKETS / 64) * WORD;
}

static inline uint64_t ready_bit(uint32_t bucket)
{
	return 1ULL << bucket / PAGE_BUCKETS % 64;
}

static inline struct heap pool_of(const struct cache *c, uint32_t hash)
{
	return pool_at(c->tx, c->at + pool_for(c->budget), shard_for(c->budget, hash));
}

static inline void add_to(const struct cache *c, size_t offset, int64_t delta)
{
	if (delta)
		txm_add64(c->tx, (const uint64_t *)(c->tx->base + offset), delta);
}

static __always_inline bool has_expired(const struct cache *c, uint64_t life)
{
	return (life & EXPIRY_MASK) <= txm_time_ms(c->tx);
}

/* The opposite, for an entry that the program gets to see. One that retries wakes at its expiry. */
static __always_inline bool lives_on(const struct cache *c, uint64_t life)
{
	return txm_is_before(c->tx, life & EXPIRY_MASK);
}

/* As much of a spot as it takes to read the item's bytes. */
static __always_inline struct spot spot_of(const struct cache *c, const struct txm_item *item)
{
	return (struct spot){
		.entry = at_place(c, item->places[0]),
		.life = (uint64_t)item->key_len << KEY_LEN_AT,
		.size = with_half(item->value_len, 1, item->places[1]),
	};
}

/* table.c: the hash table, and the bytes of entries. */

/* Each fills in @spot, whose hash is given, and also finds an entry that has expired. */
txm_hidden bool txm_cache_find_key(const struct cache *c, struct spot *spot, const void *key,
				   size_t len);
/* For @entry, or if that is 0 for the first with the hash. */
txm_hidden bool txm_cache_find_entry(const struct cache *c, struct spot *spot, size_t entry);
/* The entry with the lowest hash from *@cursor on, as txm_cache_next() describes. */
txm_hidden int txm_cache_find_next(const struct cache *c, struct spot *spot, uint64_t *cursor);
/* Returns the bucket for a hash, in a page that is ready. */
txm_hidden size_t txm_cache_own_bucket(const struct cache *c, uint32_t hash);
/* These three take the lengths from @spot, and pass over a NULL. */
txm_hidden void txm_cache_copy_out(const struct cache *c, const struct spot *spot, void *key,
				   void *value);
txm_hidden void txm_cache_copy_in(const struct cache *c, const struct spot *spot, const void *key,
				  const void *value);
txm_hidden bool txm_cache_has_value(const struct cache *c, const struct spot *spot,
				    const void *value, size_t len);

static inline unsigned int uses_of(uint64_t size)
{
	return size >> USES_AT & 0xff;
}

static inline void set_uses(const struct cache *c, size_t entry, unsigned int uses)
{
	txm_store_word(c->tx, ENTRY(entry, size), (uint8_t)~USES_BYTE, (uint64_t)uses << USES_AT);
}

/* For an entry that a lookup has found. The count is a hint, so two uses may count as one. */
static __always_inline unsigned int glance_at_uses(const struct cache *c, size_t entry)
{
	return uses_of(txm_glance(c->tx, ENTRY(entry, size)));
}

static inline void count_use(const struct cache *c, size_t entry)
{
	const unsigned int uses = glance_at_uses(c, entry);

	if (uses < MAX_USES)
		set_uses(c, entry, uses + 1);
}

/* queues.c: which entry goes next. */

/* A search for room, on behalf of one key. */
struct room {
	const struct cache *c;
	struct heap pool;
	uint32_t hash;
	size_t size;		/* of the entry in one block */
	uint64_t epoch;		/* once that is written */
	uint64_t slack;		/* free bytes besides, for which it evicts rather than be cut */
	unsigned int may_free;	/* blocks, by evicting */
	unsigned int may_take;	/* pieces */
	enum pool_reach reach;
	bool is_trimming;	/* it is short of no room, so the budget says nothing about age */
	bool is_full;		/* the fields below are in use */
	int64_t to_displace;	/* before it is cut */
	unsigned int patience;	/* used entries that it may still spare */
};

/* The cache's time, when @weight more has been inserted. */
txm_hidden uint64_t txm_cache_epoch(const struct cache *c, uint64_t weight);
/* Counts the turnover of a new entry. */
txm_hidden void txm_cache_date(const struct room *room);
/* Each does its part for an entry's shard: the queue and the counts. */
txm_hidden void txm_cache_enqueue(const struct cache *c, const struct spot *spot);
txm_hidden void txm_cache_dequeue(const struct cache *c, const struct spot *spot);
/* Gives the place of an entry in its queue to a copy of it at @to. */
txm_hidden void txm_cache_requeue(const struct cache *c, const struct spot *spot, size_t to);
/* Whether a key has lately been evicted unused, given the word of its bucket. */
txm_hidden bool txm_cache_meets_ghost(const struct cache *c, uint32_t hash, uint64_t bucket);
/* Finds the entry that is to make way. False if there is none at all. */
txm_hidden bool txm_cache_choose(struct room *room, struct spot *victim);

/* room.c: inserting and removing. */

txm_hidden void txm_cache_start_room(struct room *room, const struct cache *c, uint32_t hash,
				     size_t size);
/* Evicts entries of @bytes in all, as far as it finds them and may. Returns what is lacking. */
txm_hidden int64_t txm_cache_evict(struct room *room, int64_t bytes);
/*
 * @spot has the hash, the life and the value's length. The key is absent. False if
 * that takes more blocks than the room may free or take; the attempt must not go on then.
 */
txm_hidden bool txm_cache_insert_in(struct room *room, struct spot *spot,
				    const struct update *update, unsigned int uses);
txm_hidden void txm_cache_remove(const struct cache *c, const struct spot *spot);
txm_hidden void txm_cache_reset(const struct cache *c);

/* compact.c */

/*
 * Moves some entries that are smaller than @hole, so that holes merge. It goes through the pool
 * from @cursor, which starts as zeros. Returns the bytes that it has moved, or -1 at the end.
 */
txm_hidden int64_t txm_cache_compact(struct room *room, struct spot *cursor, uint64_t hole);

/* booking.c */

/* txm_cache_insert_in(), which has room made between attempts if it takes many steps. */
txm_hidden void txm_cache_insert(const struct cache *c, struct spot *spot,
				 const struct update *update, unsigned int uses);

/* notes.c: what lookups have not committed yet. */

/* @found is NULL for a miss. */
txm_hidden void txm_cache_note(const struct cache *c, const struct spot *found);
/* Makes the uses that have been noted a part of this transaction. */
txm_hidden void txm_cache_apply_uses(const struct cache *c);
/* For an attempt that will not commit: notes again the uses that were applied last. */
txm_hidden void txm_cache_recall_uses(const struct cache *c);
txm_hidden void txm_cache_add_noted(const struct cache *c, struct txm_cache_counts *counts);

/* check.c */
struct check;
txm_hidden int txm_check_cache(struct check *check, uint64_t at);

#endif
