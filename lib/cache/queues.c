// SPDX-License-Identifier: MIT
/*
 * Which entry of a cache goes next: an expired one if a sample has one, and otherwise
 * by S3-FIFO.
 *
 * A new entry is on probation, in a queue that gets a tenth of its shard. If it is not used
 * there, it goes and leaves a ghost. One that is used, or meets its ghost, is protected:
 * that queue lets an entry go round again for each use, up to MAX_USES.
 */
#include "cache.h"

#define PROBATION_DIVISOR	10
/* Entries that a search for an expired one looks at. */
#define SAMPLES			16
/* A shard makes room for others once it is this much of a share above them. */
#define UNEVEN_DIVISOR		8
/* A ghost lasts for a share of turnover, which its stamp counts in about 2^6 steps. */
#define GHOST_STEP_BITS		6

static size_t shard_of(const struct cache *c, uint32_t hash)
{
	return shard_at(c, shard_for(c->budget, hash));
}

/* In words. */
static uint32_t share_of(const struct cache *c)
{
	return (uint32_t)(c->budget / WORD) / shards_for(c->budget);
}

static void set_half(const struct cache *c, size_t offset, unsigned int high, uint32_t half)
{
	txm_set(c->tx, offset, with_half(txm_get(c->tx, offset), high, half));
}

enum side { OLDER, NEWER };

static void set_neighbour(const struct cache *c, uint32_t place, enum side side, uint32_t neighbour)
{
	const size_t order = ENTRY(at_place(c, place), order);
	const uint64_t word = txm_get(c->tx, order);

	if (unlikely(!place || !half_of(word, side)))
		txm_cancel(c->tx, -EUCLEAN);
	txm_set(c->tx, order, with_half(word, side, neighbour));
}

static uint64_t weigh(const struct spot *spot)
{
	return weight_of(key_len_of(spot->life), half_of(spot->size, 0));
}

static void link_newest(const struct cache *c, size_t shard, const struct spot *spot)
{
	const enum queue queue = queue_of(spot->life);
	const uint32_t place = place_of(c, spot->entry);
	uint32_t oldest = half_of(txm_get(c->tx, SHARD(shard, oldest)), queue), newest = place;

	if (oldest) {
		newest = half_of(txm_get(c->tx, ENTRY(at_place(c, oldest), order)), OLDER);
		set_neighbour(c, oldest, OLDER, place);
		set_neighbour(c, newest, NEWER, place);
	} else {
		oldest = place;
		set_half(c, SHARD(shard, oldest), queue, place);
	}
	txm_set(c->tx, ENTRY(spot->entry, order), (uint64_t)oldest << 32 | newest);
	add_to(c, SHARD(shard, weights), (int64_t)(weigh(spot) << 32 * queue));
}

static void unlink_entry(const struct cache *c, size_t shard, const struct spot *spot)
{
	const enum queue queue = queue_of(spot->life);
	const uint64_t order = txm_get(c->tx, ENTRY(spot->entry, order));
	const uint64_t oldest = txm_get(c->tx, SHARD(shard, oldest));
	const uint32_t place = place_of(c, spot->entry);
	uint32_t newer = half_of(order, NEWER);

	if (newer == place) {
		newer = 0;
	} else {
		set_neighbour(c, newer, OLDER, half_of(order, OLDER));
		set_neighbour(c, half_of(order, OLDER), NEWER, newer);
	}
	if (half_of(oldest, queue) == place)
		txm_set(c->tx, SHARD(shard, oldest), with_half(oldest, queue, newer));
	add_to(c, SHARD(shard, weights), -(int64_t)(weigh(spot) << 32 * queue));
}

static void count(const struct cache *c, size_t shard, const struct spot *spot, int64_t sign)
{
	add_to(c, SHARD(shard, entries), sign);
	add_to(c, SHARD(shard, bytes),
	       sign * (int64_t)(key_len_of(spot->life) + half_of(spot->size, 0)));
}

void txm_cache_enqueue(const struct cache *c, const struct spot *spot)
{
	const size_t shard = shard_of(c, spot->hash);

	link_newest(c, shard, spot);
	count(c, shard, spot, 1);
	add_to(c, SHARD(shard, turnover), (int64_t)weigh(spot));
}

void txm_cache_dequeue(const struct cache *c, const struct spot *spot)
{
	const size_t shard = shard_of(c, spot->hash);

	unlink_entry(c, shard, spot);
	count(c, shard, spot, -1);
}

static unsigned int ghost_shift(const struct cache *c)
{
	return 31 - GHOST_STEP_BITS - __builtin_clz(share_of(c));
}

/* Low bits of the hash, and above them the stamp. */
static uint32_t ghost_of(const struct cache *c, uint32_t hash)
{
	const uint64_t turnover = txm_glance(c->tx, SHARD(shard_of(c, hash), turnover));

	return (uint32_t)(turnover >> ghost_shift(c)) << 16 | (uint16_t)hash;
}

enum queue txm_cache_admit(const struct cache *c, uint32_t hash, uint64_t bucket)
{
	const uint32_t ghost = half_of(bucket, 1);

	if (!ghost || (uint16_t)ghost != (uint16_t)hash)
		return PROBATION;
	return (ghost_of(c, hash) - ghost) >> 16 <= share_of(c) >> ghost_shift(c) ? PROTECTED :
										    PROBATION;
}

/* The sample is from no snapshot, so that it conflicts with nobody. What it finds is looked up. */
static bool find_expired(const struct cache *c, uint32_t hash, struct spot *victim)
{
	const size_t last = (c->tx->size - c->at - sizeof(struct cache_entry)) / WORD;
	const uint32_t own = bucket_for(c->budget, hash);
	const size_t page = bucket_at(c, own - own % PAGE_BUCKETS);
	unsigned int samples = SAMPLES, i;

	for (i = 0; i < PAGE_BUCKETS && samples; i++) {
		uint64_t word = txm_peek(c->tx, page + (size_t)((own + i) % PAGE_BUCKETS) * WORD);

		for (; half_of(word, 0) && samples; samples--) {
			const size_t entry = at_place(c, half_of(word, 0));

			if (half_of(word, 0) > last)
				break;
			word = txm_peek(c->tx, ENTRY(entry, chain));
			victim->hash = half_of(word, 1);
			if (has_expired(c, txm_peek(c->tx, ENTRY(entry, life))) &&
			    txm_cache_find_entry(c, victim, entry) && has_expired(c, victim->life))
				return true;
		}
	}
	return false;
}

static uint64_t glance_at_weight(const struct cache *c, size_t shard)
{
	const uint64_t weights = txm_glance(c->tx, SHARD(shard, weights));

	return (uint64_t)half_of(weights, PROBATION) + half_of(weights, PROTECTED);
}

/* The key's own as a rule, so that writers of other shards are no conflict. 0 if all are empty. */
static size_t shard_to_shrink(const struct cache *c, uint32_t hash)
{
	const size_t own = shard_of(c, hash), end = shard_at(c, shards_for(c->budget));
	const bool has_entries = txm_get(c->tx, SHARD(own, oldest));
	uint64_t most = has_entries ? glance_at_weight(c, own) + share_of(c) / UNEVEN_DIVISOR : 0;
	size_t shard, chosen = has_entries ? own : 0;

	for (shard = shard_at(c, 0); shard < end; shard += sizeof(struct shard)) {
		const uint64_t weight = shard == own ? 0 : glance_at_weight(c, shard);

		if (weight > most && txm_get(c->tx, SHARD(shard, oldest))) {
			most = weight;
			chosen = shard;
		}
	}
	return chosen;
}

/* For a shard that has an entry. */
static void find_oldest(const struct cache *c, size_t shard, struct spot *spot)
{
	const uint64_t oldest = txm_get(c->tx, SHARD(shard, oldest));
	const uint64_t weights = txm_glance(c->tx, SHARD(shard, weights));
	enum queue queue = half_of(weights, PROBATION) <
			   half_of(weights, PROTECTED) / (PROBATION_DIVISOR - 1);
	size_t entry;

	if (!half_of(oldest, queue))
		queue = !queue;
	entry = at_place(c, half_of(oldest, queue));
	spot->hash = half_of(txm_get(c->tx, ENTRY(entry, chain)), 1);
	if (!txm_cache_find_entry(c, spot, entry) || queue_of(spot->life) != queue)
		txm_cancel(c->tx, -EUCLEAN);
}

/* Makes the oldest of its queue the newest that is protected. */
static void spare(const struct cache *c, size_t shard, struct spot *spot)
{
	if (queue_of(spot->life) == PROTECTED) {
		set_half(c, SHARD(shard, oldest), PROTECTED,
			 half_of(txm_get(c->tx, ENTRY(spot->entry, order)), NEWER));
		return;
	}
	unlink_entry(c, shard, spot);
	spot->life |= 1ULL << QUEUE_AT;
	txm_set(c->tx, ENTRY(spot->entry, life), spot->life);
	link_newest(c, shard, spot);
}

bool txm_cache_choose(const struct cache *c, uint32_t hash, unsigned int *patience,
		      struct spot *victim)
{
	unsigned int uses;
	size_t shard;

	if (find_expired(c, hash, victim))
		return true;
	shard = shard_to_shrink(c, hash);
	if (!shard)
		return false;
	for (;; --*patience) {
		find_oldest(c, shard, victim);
		if (has_expired(c, victim->life))
			return true;
		uses = glance_at_uses(c, victim->entry);
		if (!uses || !*patience)
			break;
		set_uses(c, victim->entry, MIN(uses, MAX_USES) - 1);
		spare(c, shard, victim);
	}
	if (queue_of(victim->life) == PROBATION)
		set_half(c, bucket_at(c, bucket_for(c->budget, victim->hash)), 1,
			 ghost_of(c, victim->hash));
	return true;
}
