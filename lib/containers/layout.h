/* SPDX-License-Identifier: MIT */
/* The containers as they lie in a region; docs/internals/formats.md has the picture. */
#ifndef TXM_CONTAINERS_LAYOUT_H
#define TXM_CONTAINERS_LAYOUT_H

#include "common.h"

/* A token tells a container from a later one at its address; see objects/identity.c. */
#define TOKEN_FROM_BIRTH	1ULL

/* It is not zero, with that bit or without. */
static inline uint64_t new_token(void)
{
	return txm_hash_seed() | 2 | TOKEN_FROM_BIRTH;
}

/* The hash map. */

#define TOP_BITS	8
#define NODE_BITS	4
#define NODE_SLOTS	(1U << NODE_BITS)

/*
 * A rank is 40 bits of hash, 16 of key length, and 8 that tell apart the keys
 * which agree in those. It is unique and lasts as long as its entry, so it makes
 * a cursor. The whole map is in the order of ranks.
 */
#define HASH_SHIFT	24
#define KEY_LEN_SHIFT	8
#define KEY_LEN_MASK	0xffffULL
#define SERIAL_MASK	0xffULL
#define MAX_DEPTH	((64 - HASH_SHIFT - TOP_BITS) / NODE_BITS)

/*
 * A link is 0, or an entry's offset with the length of its value above it. A
 * slot is the first link of a chain, or the offset of a node plus this.
 */
#define IS_NODE		1ULL

struct txm_map {
	uint64_t magic;
	uint64_t seed;
	uint64_t types;		/* see objects/types.c */
	uint64_t pad[6];
	struct counter count;
	uint64_t slots[1U << TOP_BITS];
};

struct map_entry {
	uint64_t next;		/* a link */
	uint64_t rank;
	uint64_t bytes[];
};

static inline unsigned int shift_at(unsigned int depth)
{
	return 64 - TOP_BITS - depth * NODE_BITS;
}

static inline unsigned int index_at(uint64_t rank, unsigned int depth)
{
	return (unsigned int)(rank >> shift_at(depth)) % NODE_SLOTS;
}

/* The ordered map. */

/*
 * Each byte of a key has nine bits: whether the key reaches that far, and then
 * its own from the top. That puts a key before those that it is a prefix of.
 */
#define POSITION(byte, bit)	((uint32_t)(byte) << 4 | (bit))
#define LEAF			0xffffffU	/* as a position, beyond all others */

struct txm_tree {
	uint64_t magic;
	uint64_t top;		/* a link: an offset, and above that a position; or 0 */
	uint64_t token;
	uint64_t types;
	uint64_t pad[5];
	struct counter count;
};

struct node {
	uint64_t links[2];
	uint64_t low[];		/* only in a ranked tree: the number of keys under links[0] */
};

static inline size_t node_size(bool ranked)
{
	return sizeof(struct node) + (ranked ? WORD : 0);
}

struct leaf {
	uint64_t lengths;	/* of the key, and from bit 32 of the value */
	uint64_t bytes[];
};

struct key {
	const unsigned char *bytes;
	size_t len;
};

static inline uint32_t position_of(uint64_t word)
{
	return (uint32_t)(word >> OFFSET_BITS);
}

static inline unsigned int bit_at(struct key key, uint32_t position)
{
	const size_t byte = position >> 4;

	return byte < key.len ? (0x100U | key.bytes[byte]) << (position & 15) >> 8 & 1 : 0;
}

/* The queue. */

/* A word in the stream is 0, or one of these. */
#define MARK_KIND	3ULL
#define MARK_ITEM	1ULL	/* with its length from bit 2; its bytes follow */
#define MARK_JUMP	2ULL	/* with the offset of the next segment */
#define LENGTH_SHIFT	2

struct txm_queue {
	uint64_t magic;
	uint64_t capacity;
	uint64_t origin;	/* the stream's first word, so an unused queue has no segment */
	uint64_t token;
	uint64_t types;
	uint64_t pad0[5];

	uint64_t tail;		/* the zero word */
	uint64_t limit;		/* the end of its segment */
	uint64_t pushed;
	uint64_t popped_seen;	/* at most popped */
	uint64_t pad1[7];

	uint64_t head;		/* the word after the last item popped */
	uint64_t segment;	/* the start of its segment */
	uint64_t popped;
	uint64_t note;		/* the program's */
	uint64_t pad2[6];
};

#endif
