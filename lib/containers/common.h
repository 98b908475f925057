/* SPDX-License-Identifier: MIT */
/* What the containers share; docs/internals/formats.md has their formats. */
#ifndef TXM_CONTAINERS_COMMON_H
#define TXM_CONTAINERS_COMMON_H

#include "../heap/format.h"

#include <endian.h>

/* The first word of a container: "txmcon", its type and the version. */
#define CONTAINER_MAGIC(type)	(0x74786d636f6e0000ULL | (type) << 8 | TXM_HEAP_VERSION)

static inline bool is_container(uint64_t type)
{
	return type >= TXM_TYPE_MAP && type <= TXM_TYPE_BLOBS && type != TXM_TYPE_LOCKS;
}

/* What a named root of this type leads to. */
static inline uint64_t form_of(uint64_t type)
{
	return type == TXM_TYPE_LOCKS ? TXM_TYPE_MAP : type;
}

/* An offset takes the low 40 bits of a word, and leaves the rest for other uses. */
#define OFFSET_BITS	40
#define OFFSET_MASK	((1ULL << OFFSET_BITS) - 1)

/* Entries that one call of a destroy function deletes. */
#define DESTROY_STEP	128

/* From this many bytes, txm_read() and txm_write() are quicker than a call for each word. */
#define BULK_BYTES	64
/* A new entry below this size is logged as one run of words. */
#define RUN_BYTES	128

/* A count that each lane changes in a line of its own. Only the sum has a meaning. */
struct counter {
	struct {
		uint64_t part;
		uint64_t pad[7];
	} stripes[16];
};

/* A store to a map, and its condition. */
struct update {
	const void *key;
	size_t key_len;
	const void *value;
	size_t value_len;
	enum { ALWAYS, IF_ABSENT, IF_PRESENT, IF_EQUAL } when;
	const void *old;
	size_t old_len;
};

/* For the words of every lookup and insertion, where a call would be a third of the cost. */
static __always_inline uint64_t load(struct txm_tx *tx, const uint64_t *word)
{
	return txm_get(tx, txm_offset_of(tx, word));
}

static __always_inline int check_container(struct txm_tx *tx, const void *container, uint64_t type)
{
	return container && load(tx, container) == CONTAINER_MAGIC(type) ? 0 : -EINVAL;
}

static inline int check_bytes(const void *bytes, size_t len, size_t max)
{
	if (likely(bytes && len <= max))
		return 0;
	return len > max ? -EMSGSIZE : len ? -EINVAL : 0;
}

/* At most a word from the caller's memory, padded with zeros. No call, for short keys' sake. */
static __always_inline uint64_t partial_word(const void *bytes, size_t len)
{
	const unsigned char *from = bytes;
	uint32_t low, high;
	uint64_t word = 0;

	if (len >= WORD) {
		memcpy(&word, from, WORD);
		return word;
	}
	/* Pieces that overlap cover any length. */
	if (len >= sizeof(low)) {
		memcpy(&low, from, sizeof(low));
		memcpy(&high, from + len - sizeof(high), sizeof(high));
		word = le32toh(low) | (uint64_t)le32toh(high) << 8 * (len - sizeof(high));
	} else if (len) {
		word = from[0] | from[len / 2] << 8 * (len / 2) | from[len - 1] << 8 * (len - 1);
	}
	return htole64(word);
}

/* In the region, bytes start at a word and are padded with zeros to the next. */
txm_hidden void txm_put_bytes(struct txm_tx *tx, size_t offset, const void *bytes, size_t len);
/* Compares whole words in bulk. */
txm_hidden bool txm_words_equal(struct txm_tx *tx, const void *words, const void *bytes,
				size_t len);

static __always_inline bool bytes_equal(struct txm_tx *tx, const uint64_t *words, const void *bytes,
					size_t len)
{
	size_t done = len < BULK_BYTES ? 0 : len - len % WORD;

	if (done && !txm_words_equal(tx, words, bytes, done))
		return false;
	for (words += done / WORD; done < len; done += WORD)
		if (load(tx, words++) != partial_word((const char *)bytes + done, len - done))
			return false;
	return true;
}

/* Hands out the @stored bytes at @words as txm_map_get() describes. */
static __always_inline int get_bytes(struct txm_tx *tx, const uint64_t *words, size_t stored,
				     void *buf, size_t size, size_t *len)
{
	char *to = buf;
	uint64_t word;

	if (len)
		*len = stored;
	if (!buf)
		return 0;
	if (stored > size)
		return -ERANGE;
	if (stored >= BULK_BYTES) {
		txm_read(tx, words, buf, stored);
		return 0;
	}
	for (; stored >= WORD; stored -= WORD, to += WORD) {
		word = txm_load64(tx, words++);
		memcpy(to, &word, WORD);
	}
	if (stored) {
		word = txm_load64(tx, words);
		memcpy(to, &word, stored);
	}
	return 0;
}

/* The key starts at @words, and the value follows it. */
static inline struct txm_entry entry_at(const uint64_t *words, size_t key_len, size_t value_len)
{
	return (struct txm_entry){ words, key_len, words + (key_len + WORD - 1) / WORD, value_len };
}

static __always_inline int check_update(const struct update *update)
{
	return check_bytes(update->key, update->key_len, TXM_MAX_KEY) ?:
	       check_bytes(update->value, update->value_len, TXM_MAX_VALUE) ?:
	       (update->old_len ? check_bytes(update->old, update->old_len, TXM_MAX_VALUE) : 0);
}

/* Whether the condition holds for a key that has no entry, and for one that has. */
static inline int check_absent(const struct update *update)
{
	return update->when == ALWAYS || update->when == IF_ABSENT ? 0 : -ENOENT;
}

txm_hidden int txm_check_present(struct txm_tx *tx, const struct update *update,
				 const struct txm_entry *entry);

/* Adds to the number that is an entry's value. */
txm_hidden int txm_add_to_entry(struct txm_tx *tx, const struct txm_entry *entry, int64_t delta);

/* An entry has up to this many words of its map's before its key. */
#define MAX_HEAD_WORDS	2

/* Fills in the entries from txm_try_run() that follow @last, and returns the last of them. */
static __always_inline struct txmem_word *log_bytes(struct txmem_word *last, const char *from,
						    size_t len)
{
	size_t done;

	for (done = 0; done < len; done += WORD, last++) {
		last[1].offset = last->offset + WORD;
		last[1].value = partial_word(from + done, len - done);
	}
	return last;
}

/* Returns the offset of a new object with @head, the key and the value, or 0. */
static __always_inline size_t new_entry(struct txm_tx *tx, const uint64_t *head, size_t head_words,
					const struct update *update)
{
	const size_t key = head_words * WORD, value = key + (size_t)round_to_words(update->key_len);
	const size_t size = value + (size_t)round_to_words(update->value_len);
	const size_t object = txm_alloc_offset(tx, size);
	struct txmem_word *run;
	size_t i;

	if (!object)
		return 0;
	if (size < RUN_BYTES && txm_try_run(tx, object, size / WORD, &run)) {
		for (i = 0; i < head_words; i++)
			run[i] = (struct txmem_word){ object + i * WORD, head[i] };
		run = log_bytes(run + head_words - 1, update->key, update->key_len);
		log_bytes(run, update->value, update->value_len);
		return object;
	}
	for (i = 0; i < head_words; i++)
		txm_store64(tx, (const uint64_t *)(tx->base + object) + i, head[i]);
	txm_put_bytes(tx, object + key, update->key, update->key_len);
	txm_put_bytes(tx, object + value, update->value, update->value_len);
	return object;
}

/*
 * Stores the value of the @entry in @object, and returns the offset that the
 * object has then, or 0 if the heap is full. One that moves keeps its head, and its
 * old place is freed.
 */
txm_hidden size_t txm_renew_entry(struct txm_tx *tx, const void *object,
				  const struct txm_entry *entry, const struct update *update);

/* Returns @size zero bytes that start with the magic number, or NULL. */
txm_hidden const void *txm_new_container(struct txm_tx *tx, uint64_t type, size_t size);
txm_hidden void txm_free_container(struct txm_tx *tx, const void *container);
/* Frees a part of a container, which only damage can make fail. */
txm_hidden void txm_free_part(struct txm_tx *tx, const void *part);

#define NR_STRIPES(counter)	(sizeof((counter)->stripes) / sizeof(*(counter)->stripes))

/* The offset of this lane's part. */
static __always_inline size_t own_stripe(struct txm_tx *tx, const struct counter *counter)
{
	return txm_offset_of(tx, &counter->stripes[txm_own_lane(tx) % NR_STRIPES(counter)].part);
}

static __always_inline void counter_add(struct txm_tx *tx, const struct counter *counter,
					int amount)
{
	const size_t part = own_stripe(tx, counter);

	txm_set(tx, part, txm_get(tx, part) + amount);
}

txm_hidden uint64_t txm_counter_sum(struct txm_tx *tx, const struct counter *counter);

/* SipHash-1-3, with @seed and 0 as the halves of its key. */
txm_hidden uint64_t txm_hash(uint64_t seed, const void *bytes, size_t len);
txm_hidden uint64_t txm_hash_seed(void);

#endif
