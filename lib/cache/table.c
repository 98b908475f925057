// SPDX-License-Identifier: MIT
/* The cache's hash table, and the bytes of its entries, which may lie in several pieces. */
#include "cache.h"

/* Buckets and entries that one call of txm_cache_next() passes, roughly. */
#define NEXT_STEPS	4096

/* A position in an entry's key and value, each of which is padded to words. */
struct stream {
	size_t at;
	size_t left;		/* in this piece */
	uint32_t next;
};

static size_t room_of(const struct cache *c, size_t object, size_t head)
{
	const struct heap pool = pool_of(c, 0);
	const size_t size = (size_t)tag_size(pool_tag(&pool, object - WORD));

	expect(&pool, size >= WORD + head);
	return size - WORD - head;
}

static __always_inline struct stream stream_of(const struct cache *c, const struct spot *spot)
{
	const uint32_t next = half_of(spot->size, 1);

	return (struct stream){
		ENTRY(spot->entry, bytes),
		next ? room_of(c, spot->entry, sizeof(struct cache_entry)) : SIZE_MAX, next,
	};
}

static noinline struct stream next_piece(const struct cache *c, uint32_t place)
{
	const size_t piece = at_place(c, place);

	if (!place)
		txm_cancel(c->tx, -EUCLEAN);
	return (struct stream){
		piece + sizeof(struct cache_piece), room_of(c, piece, sizeof(struct cache_piece)),
		(uint32_t)txm_get(c->tx, piece),
	};
}

enum action { COPY_OUT, COPY_IN, COMPARE };

/* Goes through @len bytes, or past them if @bytes is NULL. False if they compare unequal. */
static __always_inline bool pass(const struct cache *c, struct stream *stream, enum action action,
				 const void *bytes, size_t len)
{
	size_t done, part;

	for (done = 0; done < len; done += part) {
		const uint64_t *words;

		if (unlikely(!stream->left))
			*stream = next_piece(c, stream->next);
		part = MIN(len - done, stream->left);
		words = (const uint64_t *)(c->tx->base + stream->at);
		if (bytes && action == COPY_OUT)
			get_bytes(c->tx, words, part, (char *)bytes + done, part, NULL);
		else if (bytes && action == COPY_IN)
			txm_put_bytes(c->tx, stream->at, (const char *)bytes + done, part);
		else if (bytes && !bytes_equal(c->tx, words, (const char *)bytes + done, part))
			return false;
		stream->at += (size_t)round_to_words(part);
		stream->left -= (size_t)round_to_words(part);
	}
	return true;
}

static __always_inline bool pass_both(const struct cache *c, const struct spot *spot,
				      enum action action, const void *key, const void *value)
{
	struct stream stream = stream_of(c, spot);

	return pass(c, &stream, action, key, key_len_of(spot->life)) &&
	       (!value || pass(c, &stream, action, value, spot->size & VALUE_LEN_MASK));
}

void txm_cache_copy_out(const struct cache *c, const struct spot *spot, void *key, void *value)
{
	pass_both(c, spot, COPY_OUT, key, value);
}

static void copy_part(const struct cache *c, const struct spot *spot, size_t offset, char *to,
		      size_t len)
{
	struct stream stream = stream_of(c, spot);
	const size_t first = offset % WORD, head = first ? MIN(len, WORD - first) : 0;
	char word[WORD];

	pass(c, &stream, COPY_OUT, NULL, key_len_of(spot->life));
	pass(c, &stream, COPY_OUT, NULL, offset - first);
	if (head) {
		pass(c, &stream, COPY_OUT, word, WORD);
		memcpy(to, word + first, head);
	}
	pass(c, &stream, COPY_OUT, to + head, len - head);
}

GUARDED(txm_cache_read_part, const struct txm_cache *, cache, const struct txm_item *, item,
	size_t, offset, void *, buf, size_t, size)
{
	struct spot spot;
	struct cache c;

	if (!item || !item->places[0] || (size && !buf) || open_cache(&c, tx, cache))
		return -EINVAL;
	spot = spot_of(&c, item);
	if (size && offset < item->value_len)
		copy_part(&c, &spot, offset, buf, MIN(size, item->value_len - offset));
	return 0;
}

void txm_cache_copy_in(const struct cache *c, const struct spot *spot, const void *key,
		       const void *value)
{
	pass_both(c, spot, COPY_IN, key, value);
}

bool txm_cache_has_value(const struct cache *c, const struct spot *spot, const void *value,
			 size_t len)
{
	return half_of(spot->size, 0) == len && pass_both(c, spot, COMPARE, NULL, value);
}

static __always_inline void describe(const struct cache *c, struct spot *spot)
{
	const size_t size = ENTRY(spot->entry, size);
	struct txm_tx *tx = c->tx;

	spot->life = txm_get(tx, ENTRY(spot->entry, life));
	if (unlikely(txm_word_number(size) >= tx->plain_words ||
		     !txm_try_load(tx, size, USES_BYTE, &spot->size))) {
		txm_check_range(tx, size, WORD);
		spot->size = txm_load_word(tx, size, USES_BYTE);
	}
	spot->size &= ~(0xffULL << USES_AT);
	if (unlikely(key_len_of(spot->life) > TXM_MAX_KEY ||
		     half_of(spot->size, 0) > TXM_MAX_VALUE))
		txm_cancel(tx, -EUCLEAN);
}

/* A walk along one bucket. */
struct chain {
	size_t link;
	uint64_t word;		/* in that link */
	uint32_t steps;		/* more would be a loop */
};

static __always_inline struct chain chain_of(const struct cache *c, uint32_t bucket)
{
	struct chain chain = { bucket_at(c, bucket), 0, (uint32_t)(c->budget / MIN_BLOCK) };

	if (txm_get(c->tx, ready_word(c, bucket)) & ready_bit(bucket))
		chain.word = txm_get(c->tx, chain.link);
	return chain;
}

/* Moves @spot to the next entry, whose hash is then in the high half of the chain's word. */
static __always_inline bool follow(const struct cache *c, struct chain *chain, struct spot *spot)
{
	if (!half_of(chain->word, 0))
		return false;
	if (unlikely(!chain->steps--))
		txm_cancel(c->tx, -EUCLEAN);
	spot->link = chain->link;
	spot->entry = at_place(c, half_of(chain->word, 0));
	chain->link = ENTRY(spot->entry, chain);
	chain->word = txm_get(c->tx, chain->link);
	return true;
}

bool txm_cache_find_key(const struct cache *c, struct spot *spot, const void *key, size_t len)
{
	struct chain chain = chain_of(c, bucket_for(c->budget, spot->hash));

	while (follow(c, &chain, spot)) {
		if (half_of(chain.word, 1) != spot->hash)
			continue;
		describe(c, spot);
		if (key_len_of(spot->life) == len && pass_both(c, spot, COMPARE, key, NULL))
			return true;
	}
	return false;
}

bool txm_cache_find_entry(const struct cache *c, struct spot *spot, size_t entry)
{
	struct chain chain = chain_of(c, bucket_for(c->budget, spot->hash));

	while (follow(c, &chain, spot)) {
		if (half_of(chain.word, 1) == spot->hash && (!entry || spot->entry == entry)) {
			describe(c, spot);
			return true;
		}
	}
	return false;
}

/* Returns the lowest whole hash from @from on among a bucket's live entries, or all ones. */
static uint64_t lowest_in(const struct cache *c, uint32_t bucket, uint64_t from, struct spot *found,
			  unsigned int *steps)
{
	struct chain chain = chain_of(c, bucket);
	uint64_t lowest = UINT64_MAX, hash;
	char key[TXM_MAX_KEY];
	struct spot spot;

	for (++*steps; follow(c, &chain, &spot); ++*steps) {
		spot.hash = half_of(chain.word, 1);
		if (spot.hash < half_of(from, 1) || spot.hash > half_of(lowest, 1))
			continue;
		describe(c, &spot);
		if (!lives_on(c, spot.life))
			continue;
		txm_cache_copy_out(c, &spot, key, NULL);
		hash = txm_hash(c->seed, key, key_len_of(spot.life));
		if (hash >= from && hash < lowest) {
			lowest = hash;
			*found = spot;
		}
	}
	return lowest;
}

int txm_cache_find_next(const struct cache *c, struct spot *spot, uint64_t *cursor)
{
	const uint32_t buckets = pages_for(c->budget) * PAGE_BUCKETS;
	uint32_t bucket = bucket_for(c->budget, half_of(*cursor, 1));
	unsigned int steps = 0;

	for (; bucket < buckets; bucket++) {
		uint64_t hash;

		if (steps >= NEXT_STEPS) {
			/* The lowest hash of this bucket. */
			*cursor = (((uint64_t)bucket << 32) + buckets - 1) / buckets << 32;
			return -EAGAIN;
		}
		hash = lowest_in(c, bucket, *cursor, spot, &steps);
		if (hash != UINT64_MAX) {
			*cursor = hash + 1;
			return 0;
		}
	}
	return -ENOENT;
}

size_t txm_cache_own_bucket(const struct cache *c, uint32_t hash)
{
	const uint32_t bucket = bucket_for(c->budget, hash);
	const uint64_t ready = txm_get(c->tx, ready_word(c, bucket));

	if (!(ready & ready_bit(bucket))) {
		txm_set(c->tx, ready_word(c, bucket), ready | ready_bit(bucket));
		txm_write_zeros(c->tx, bucket_at(c, bucket - bucket % PAGE_BUCKETS),
				(size_t)PAGE_BUCKETS * WORD);
	}
	return bucket_at(c, bucket);
}
