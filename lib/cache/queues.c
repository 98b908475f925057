// SPDX-License-Identifier: MIT
/*
 * Which entry of a cache goes next: an expired one if a sample has one, and otherwise
 * by S3-FIFO.
 *
 * A new entry is on probation until it is "ripe": a tenth of the budget has been written after
 * it, in whichever shards. If it has not been used by then, it goes and leaves a ghost. One
 * that has, or that met its ghost, is protected: that queue lets an entry go round again for
 * each use, up to MAX_USES, and gives one up only when no entry is ripe.
 *
 * Entries carry no date. The cache's time is the turnover of all shards, counted in epochs,
 * and a shard marks its own turnover at the start of each. That tells how much of its
 * probation queue is too young to go.
 */
#include "cache.h"

#define PROBATION_DIVISOR	10
/* A shard's word of marks has those of the latest epochs, and at its top the last epoch. */
#define NR_MARKS		4U
#define MARK_BITS		12
#define EPOCH_AT		(NR_MARKS * MARK_BITS)
/* A store that began before another may be this many epochs behind the marks. */
#define LATE_EPOCHS		64
/* Entries that a search for an expired one looks at. */
#define SAMPLES			16
/* A shard makes room for others once it is this much of a share above them. */
#define UNEVEN_DIVISOR		8
/* It also does if they have nothing ripe, and this much of its share is. */
#define RIPE_DIVISOR		32
/* A ghost lasts for three quarters of a share of turnover. A share is about 2^6 steps. */
#define GHOST_STEP_BITS		6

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
	add_to(c, SHARD(shard, weights), (int64_t)weigh(spot) << 32 * queue);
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
	add_to(c, SHARD(shard, weights), -((int64_t)weigh(spot) << 32 * queue));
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
}

void txm_cache_dequeue(const struct cache *c, const struct spot *spot)
{
	const size_t shard = shard_of(c, spot->hash);

	unlink_entry(c, shard, spot);
	count(c, shard, spot, -1);
}

void txm_cache_requeue(const struct cache *c, const struct spot *spot, size_t to)
{
	const size_t oldest = SHARD(shard_of(c, spot->hash), oldest);
	const uint64_t order = txm_get(c->tx, ENTRY(spot->entry, order));
	const uint32_t was = place_of(c, spot->entry), place = place_of(c, to);

	if (half_of(order, NEWER) == was) {
		txm_set(c->tx, ENTRY(to, order), (uint64_t)place << 32 | place);
	} else {
		set_neighbour(c, half_of(order, NEWER), OLDER, place);
		set_neighbour(c, half_of(order, OLDER), NEWER, place);
	}
	if (half_of(txm_get(c->tx, oldest), queue_of(spot->life)) == was)
		set_half(c, oldest, queue_of(spot->life), place);
}

uint64_t txm_cache_epoch(const struct cache *c, uint64_t weight)
{
	const size_t end = shard_at(c, shards_for(c->budget));
	const bool has_written = txm_has_written(c->tx);
	size_t shard;

	for (shard = shard_at(c, 0); shard < end; shard += sizeof(struct shard))
		weight += has_written ? txm_glance(c->tx, SHARD(shard, turnover)) :
					txm_peek(c->tx, SHARD(shard, turnover));
	/* The epochs between the first mark and the last make up a whole probation. */
	return weight / (c->budget / WORD / PROBATION_DIVISOR / (NR_MARKS - 1) + 1);
}

/* A mark lacks these low bits of the turnover, and so wraps after twice the budget or more. */
static unsigned int mark_shift(const struct cache *c)
{
	return 32 - __builtin_clz((uint32_t)(c->budget / WORD >> (MARK_BITS - 1)) | 1);
}

/* Brings a shard's marks up to the room's epoch. It has had no insertion since the last. */
static __always_inline uint64_t renew_marks(const struct room *room, size_t shard, uint64_t marks)
{
	unsigned int missed = (uint16_t)(room->epoch - (marks >> EPOCH_AT));
	uint64_t mark;

	if (likely(!missed) || missed > UINT16_MAX - LATE_EPOCHS)
		return marks;
	mark = txm_glance(room->c->tx, SHARD(shard, turnover)) >> mark_shift(room->c);
	for (missed = MIN(missed, NR_MARKS); missed; missed--)
		marks = marks << MARK_BITS | mark % (1U << MARK_BITS);
	return marks % (1ULL << EPOCH_AT) | room->epoch << EPOCH_AT;
}

void txm_cache_date(const struct room *room)
{
	const struct cache *c = room->c;
	const size_t shard = shard_of(c, room->hash);
	const uint64_t old = txm_glance(c->tx, SHARD(shard, marks));
	const uint64_t marks = renew_marks(room, shard, old);

	if (marks != old)
		txm_set(c->tx, SHARD(shard, marks), marks);
	add_to(c, SHARD(shard, turnover), (int64_t)(room->size / WORD));
}

/* If this is above zero, the oldest entry on probation in the shard is ripe. */
static int64_t ripe_weight(const struct room *room, size_t shard)
{
	const struct cache *c = room->c;
	const uint64_t marks = renew_marks(room, shard, txm_glance(c->tx, SHARD(shard, marks)));
	const uint64_t weights = txm_glance(c->tx, SHARD(shard, weights));
	const unsigned int shift = mark_shift(c);
	const uint64_t young = txm_glance(c->tx, SHARD(shard, turnover)) -
			       (marks >> (EPOCH_AT - MARK_BITS) << shift);

	if (unlikely(room->is_trimming))
		return (int64_t)half_of(weights, PROBATION) -
		       half_of(weights, PROTECTED) / (PROBATION_DIVISOR - 1);
	return half_of(weights, PROBATION) - (int64_t)(young % (1ULL << (MARK_BITS + shift)));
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

bool txm_cache_meets_ghost(const struct cache *c, uint32_t hash, uint64_t bucket)
{
	const uint32_t ghost = half_of(bucket, 1);

	return ghost && (uint16_t)ghost == (uint16_t)hash &&
	       (ghost_of(c, hash) - ghost) >> 16 <= share_of(c) / 4 * 3 >> ghost_shift(c);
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

/* What shards are compared by. */
enum measure { ALL_WEIGHT, RIPE_WEIGHT, PROTECTED_WEIGHT };

static __always_inline int64_t measure_of(const struct room *room, size_t shard,
					  enum measure measure)
{
	uint64_t weights;

	if (measure == RIPE_WEIGHT)
		return ripe_weight(room, shard);
	weights = txm_glance(room->c->tx, SHARD(shard, weights));
	return (int64_t)half_of(weights, PROTECTED) +
	       (measure == ALL_WEIGHT ? half_of(weights, PROBATION) : 0);
}

/*
 * The shard with the most, but the key's own as a rule, so that writers of other shards are no
 * conflict. If that has none, another must have more than @least. Returns 0 if none has.
 */
static __always_inline size_t heaviest(const struct room *room, enum measure measure, int64_t least)
{
	const struct cache *c = room->c;
	const size_t own = shard_of(c, room->hash), end = shard_at(c, shards_for(c->budget));
	int64_t most = measure_of(room, own, measure);
	size_t shard, chosen = most > 0 ? own : 0;

	most = chosen ? most + share_of(c) / UNEVEN_DIVISOR : least;
	for (shard = shard_at(c, 0); shard < end; shard += sizeof(struct shard)) {
		const int64_t weight = shard == own ? 0 : measure_of(room, shard, measure);

		if (weight > most) {
			most = weight;
			chosen = shard;
		}
	}
	return chosen;
}

/* Weights are from no snapshot, so a queue that is chosen by them may be empty. */
static bool find_oldest(const struct cache *c, size_t shard, enum queue queue, struct spot *spot)
{
	const uint32_t place = shard ? half_of(txm_get(c->tx, SHARD(shard, oldest)), queue) : 0;
	const size_t entry = at_place(c, place);

	if (!place)
		return false;
	spot->hash = half_of(txm_get(c->tx, ENTRY(entry, chain)), 1);
	if (!txm_cache_find_entry(c, spot, entry) || queue_of(spot->life) != queue)
		txm_cancel(c->tx, -EUCLEAN);
	return true;
}

/* For when the shard that should shrink has nothing ripe. */
static noinline bool look_further(const struct room *room, struct spot *spot)
{
	const struct cache *c = room->c;
	const uint32_t plenty = share_of(c) / RIPE_DIVISOR;
	unsigned int i;

	if (find_oldest(c, heaviest(room, RIPE_WEIGHT, plenty), PROBATION, spot) ||
	    find_oldest(c, heaviest(room, PROTECTED_WEIGHT, 0), PROTECTED, spot) ||
	    find_oldest(c, heaviest(room, RIPE_WEIGHT, 0), PROBATION, spot))
		return true;
	for (i = 0; i < 2 * shards_for(c->budget); i++)
		if (find_oldest(c, shard_at(c, i / 2), (enum queue)(i % 2), spot))
			return true;
	return false;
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

bool txm_cache_choose(struct room *room, struct spot *victim)
{
	const struct cache *c = room->c;
	enum queue queue = PROBATION;
	unsigned int uses;
	size_t shard;

	if (find_expired(c, room->hash, victim))
		return true;
	for (shard = heaviest(room, ALL_WEIGHT, 0);; room->patience--) {
		if (shard && queue == PROBATION && ripe_weight(room, shard) <= 0)
			shard = 0;
		if (!find_oldest(c, shard, queue, victim) && !look_further(room, victim))
			return false;
		if (has_expired(c, victim->life))
			return true;
		uses = glance_at_uses(c, victim->entry);
		if (!uses || !room->patience)
			break;
		shard = shard_of(c, victim->hash);
		queue = queue_of(victim->life);
		set_uses(c, victim->entry, MIN(uses, MAX_USES) - 1);
		spare(c, shard, victim);
	}
	if (queue_of(victim->life) == PROBATION)
		set_half(c, bucket_at(c, bucket_for(c->budget, victim->hash)), 1,
			 ghost_of(c, victim->hash));
	return true;
}
