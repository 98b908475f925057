// SPDX-License-Identifier: MIT
/* Checking a cache: its pool as a heap, then the table, and then the queues against that. */
#include "../heap/check.h"
#include "cache.h"

struct cache_check {
	struct check *check;
	struct cache c;
	/* What the table has for each shard. Queues with the same entries have the same sum. */
	struct found {
		uint64_t entries, bytes, weights, sum;
	} found[MAX_SHARDS];
	unsigned char key[TXM_MAX_KEY];
};

/* Owns the entry's blocks, and gathers its key from them. */
static int check_pieces(struct cache_check *cc, uint64_t entry, size_t key_len, uint64_t size)
{
	size_t left = payload_of(key_len, size & VALUE_LEN_MASK), done = 0;
	uint64_t object = entry, head = sizeof(struct cache_entry);
	uint32_t next = half_of(size, 1);

	for (;;) {
		const uint64_t usable = txm_check_own(cc->check, object);
		size_t part;

		if (usable < head)
			return txm_damage(cc->check, entry, "an entry lacks a block of its own");
		part = (size_t)MIN(usable - head, left);
		if (done < key_len)
			txm_check_read(cc->check, object + head, cc->key + done,
				       MIN(part, key_len - done));
		txm_check_slack(cc->check, object, head + part);
		done += part;
		left -= part;
		if (!left || !next)
			break;
		object = at_place(&cc->c, next);
		head = sizeof(struct cache_piece);
		next = (uint32_t)word_at(cc->check, object);
	}
	if (left || next)
		return txm_damage(cc->check, entry, "a key and its value do not fit their pieces");
	return 0;
}

static int check_entry(struct cache_check *cc, uint32_t bucket, uint64_t entry)
{
	const uint32_t hash = half_of(word_at(cc->check, ENTRY(entry, chain)), 1);
	const uint64_t life = word_at(cc->check, ENTRY(entry, life));
	const uint64_t size = word_at(cc->check, ENTRY(entry, size));
	const size_t key_len = key_len_of(life), value_len = size & VALUE_LEN_MASK;
	struct found *found = &cc->found[shard_for(cc->c.budget, hash)];
	int err;

	if (key_len > TXM_MAX_KEY || value_len > TXM_MAX_VALUE || uses_of(size) > MAX_USES ||
	    (kind_of(life) == TXM_KIND_NUMBER && value_len != sizeof(int64_t)))
		return txm_damage(cc->check, entry, "the head of an entry is overwritten");
	err = check_pieces(cc, entry, key_len, size);
	if (err)
		return err;
	if (half_of(txm_hash(cc->c.seed, cc->key, key_len), 1) != hash ||
	    bucket_for(cc->c.budget, hash) != bucket)
		return txm_damage(cc->check, entry, "a key does not have the hash of its entry");
	found->entries++;
	found->bytes += key_len + value_len;
	found->weights += (uint64_t)weight_of(key_len, value_len) << 32 * queue_of(life);
	found->sum += make_tag(entry, 0, BLOCK_END);
	return 0;
}

static int check_table(struct cache_check *cc)
{
	uint32_t bucket, place;
	int err = 0;

	for (bucket = 0; !err && bucket < pages_for(cc->c.budget) * PAGE_BUCKETS; bucket++) {
		uint64_t link = bucket_at(&cc->c, bucket);

		if (!(word_at(cc->check, ready_word(&cc->c, bucket)) & ready_bit(bucket))) {
			txm_check_waste(cc->check, link, link + WORD);
			continue;
		}
		while (!err && (place = half_of(word_at(cc->check, link), 0))) {
			link = ENTRY(at_place(&cc->c, place), chain);
			err = check_entry(cc, bucket, at_place(&cc->c, place));
		}
	}
	return err;
}

/* Takes the entries of a queue out of @found. */
static int check_queue(struct cache_check *cc, uint32_t oldest, enum queue queue,
		       struct found *found)
{
	uint32_t place = oldest, newer;

	do {
		const uint64_t entry = at_place(&cc->c, place);

		newer = half_of(word_at(cc->check, ENTRY(entry, order)), 1);
		if (!found->entries-- ||
		    queue_of(word_at(cc->check, ENTRY(entry, life))) != queue ||
		    half_of(word_at(cc->check, ENTRY(at_place(&cc->c, newer), order)), 0) != place)
			return txm_damage(cc->check, entry, "the order of eviction is overwritten");
		found->sum -= make_tag(entry, 0, BLOCK_END);
		place = newer;
	} while (place != oldest);
	return 0;
}

static int check_shard(struct cache_check *cc, unsigned int number)
{
	const uint64_t at = shard_at(&cc->c, number), part = part_for(cc->c.budget) + POOL_FENCE;
	const uint64_t fence = cc->check->first + (number + 1) * part - POOL_FENCE + WORD;
	struct found *found = &cc->found[number];
	struct shard shard;
	unsigned int queue;
	int err = 0;

	txm_check_read(cc->check, at, &shard, sizeof(shard));
	if (shard.entries != found->entries || shard.bytes != found->bytes ||
	    shard.weights != found->weights)
		return txm_damage(cc->check, at, "a shard's counts are not those of its entries");
	for (queue = PROBATION; !err && queue <= PROTECTED; queue++)
		if (half_of(shard.oldest, queue))
			err = check_queue(cc, half_of(shard.oldest, queue), queue, found);
	if (!err && (found->entries || found->sum))
		return txm_damage(cc->check, at, "a shard's queues do not have its entries");
	if (!err && !txm_check_own(cc->check, fence))
		return txm_damage(cc->check, at, "the fence after a shard's part is gone");
	txm_check_slack(cc->check, fence, 0);
	return err;
}

static int check_contents(struct check *check)
{
	struct cache_check cc = { .check = check, .c.at = (size_t)check->container };
	unsigned int i;
	uint64_t lost;
	int err;

	cc.c.seed = word_at(check, CACHE(&cc.c, seed));
	cc.c.budget = word_at(check, CACHE(&cc.c, budget));
	err = is_budget(cc.c.budget) ? check_table(&cc) : -EUCLEAN;
	for (i = 0; !err && i < shards_for(cc.c.budget); i++)
		err = check_shard(&cc, i);
	lost = err ? 0 : txm_check_unowned(check, 0);
	return lost ? txm_damage(check, lost, "a block is lost: no entry leads to it") : err;
}

int txm_check_cache(struct check *check, uint64_t at)
{
	const uint64_t budget = word_at(check, FIELD(at, txm_cache, budget));

	check->container = at;
	return txm_check_pool(check, at + pool_for(budget), at + cache_size(budget),
			      check_contents);
}
