/* SPDX-License-Identifier: MIT */
/* What the containers share; docs/internals/formats.md has their formats. */
#ifndef TXM_CONTAINERS_COMMON_H
#define TXM_CONTAINERS_COMMON_H

#include <endian.h>

#include <txmem/map.h>

#include "../heap/format.h"

#ifndef __always_inline
#define __always_inline	inline
#endif

/* The first word of a container: "txmcon", its type and the version. */
#define CONTAINER_MAGIC(type)	(0x74786d636f6e0000ULL | (type) << 8 | TXM_HEAP_VERSION)

/* An offset takes the low 40 bits of a word, and leaves the rest for other uses. */
#define OFFSET_BITS	40
#define OFFSET_MASK	((1ULL << OFFSET_BITS) - 1)

/* Entries that one call of a destroy function deletes. */
#define DESTROY_STEP	128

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

static inline int check_container(struct txm_tx *tx, const void *container, uint64_t type)
{
	return container && txm_load64(tx, container) == CONTAINER_MAGIC(type) ? 0 : -EINVAL;
}

static inline int check_bytes(const void *bytes, size_t len, size_t max)
{
	if (len > max)
		return -EMSGSIZE;
	return !bytes && len ? -EINVAL : 0;
}

/* At most a word from the caller's memory, padded with zeros. No call, for short keys' sake. */
static inline uint64_t partial_word(const void *bytes, size_t len)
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
static inline bool bytes_equal(struct txm_tx *tx, const uint64_t *words, const void *bytes,
			       size_t len)
{
	size_t done;

	for (done = 0; done < len; done += WORD)
		if (txm_load64(tx, words++) != partial_word((const char *)bytes + done, len - done))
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

txm_hidden void txm_put_bytes(struct txm_tx *tx, const uint64_t *words, const void *bytes,
			      size_t len);

txm_hidden int txm_check_update(const struct update *update);
/* Whether the condition holds for the key's @entry, which is NULL if it has none. */
txm_hidden int txm_check_condition(struct txm_tx *tx, const struct update *update,
				   const struct txm_entry *entry);
/* Returns a new object with the key and value after @head bytes, or NULL. */
txm_hidden const void *txm_new_entry(struct txm_tx *tx, size_t head, const struct update *update);
/*
 * Stores the value of the @entry in @object. Returns @object, a new object that
 * the caller puts in its place, or NULL if the heap is full.
 */
txm_hidden const void *txm_renew_entry(struct txm_tx *tx, const void *object,
				       const struct txm_entry *entry, const struct update *update);

/* Returns @size zero bytes that start with the magic number, or NULL. */
txm_hidden const void *txm_new_container(struct txm_tx *tx, uint64_t type, size_t size);
txm_hidden void txm_free_container(struct txm_tx *tx, const void *container);
/* Frees a part of a container, which only damage can make fail. */
txm_hidden void txm_free_part(struct txm_tx *tx, const void *part);

txm_hidden void txm_counter_add(struct txm_tx *tx, const struct counter *counter, int amount);
txm_hidden uint64_t txm_counter_sum(struct txm_tx *tx, const struct counter *counter);

/* SipHash-1-3, with @seed and 0 as the halves of its key. */
txm_hidden uint64_t txm_hash(uint64_t seed, const void *bytes, size_t len);
txm_hidden uint64_t txm_hash_seed(void);

#endif
