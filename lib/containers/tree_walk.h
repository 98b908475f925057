/* SPDX-License-Identifier: MIT */
/* Going down an ordered map. */
#ifndef TXM_CONTAINERS_TREE_WALK_H
#define TXM_CONTAINERS_TREE_WALK_H

#include "layout.h"

#define RANGE_FLAGS	(TXM_RANGE_REVERSE | TXM_RANGE_AFTER | TXM_RANGE_THROUGH | TXM_RANGE_PREFIX)

/* A place in the tree, on the way down. */
struct walk {
	struct txm_tx *tx;
	const struct txm_tree *tree;
	const uint64_t *above;	/* the link before, or NULL */
	const uint64_t *link;
	uint64_t word;		/* in that link */
	unsigned int side;	/* of that link in its node */
	bool ranked;
};

static __always_inline const void *target(const struct walk *walk, uint64_t word)
{
	return walk->tx->base + (word & OFFSET_MASK);
}

/* The address of a member. With "->" it would be undefined for a damaged link's odd offset. */
#define MEMBER(walk, word, type, member) \
	((const uint64_t *)target(walk, word) + offsetof(struct type, member) / WORD)

static __always_inline uint64_t link_to(uint64_t offset, uint64_t position)
{
	return position << OFFSET_BITS | offset;
}

static __always_inline void go_to_top(struct walk *walk)
{
	walk->above = NULL;
	walk->link = &walk->tree->top;
	walk->word = load(walk->tx, walk->link);
}

/* Or 0 if @tree leads to no tree. */
static __always_inline uint32_t tree_type(struct txm_tx *tx, const struct txm_tree *tree)
{
	const uint64_t magic = tree ? load(tx, &tree->magic) : 0;

	return magic == CONTAINER_MAGIC(TXM_TYPE_TREE) ? TXM_TYPE_TREE :
	       magic == CONTAINER_MAGIC(TXM_TYPE_RANKED) ? TXM_TYPE_RANKED : 0;
}

static __always_inline int start(struct walk *walk, struct txm_tx *tx, const struct txm_tree *tree)
{
	const uint32_t type = tree_type(tx, tree);

	if (!type)
		return -EINVAL;
	*walk = (struct walk){ .tx = tx, .tree = tree, .ranked = type == TXM_TYPE_RANKED };
	go_to_top(walk);
	return 0;
}

/* Positions rise on the way down, which also rules out a loop. */
static __always_inline uint64_t child(const struct walk *walk, uint64_t word, unsigned int side)
{
	const uint64_t below = load(walk->tx, MEMBER(walk, word, node, links) + side);

	if (position_of(below) <= position_of(word))
		txm_cancel(walk->tx, -EUCLEAN);
	return below;
}

/* The side that @key takes at the node of the link @word, which is fetched meanwhile. */
static __always_inline unsigned int side_of(const struct walk *walk, uint64_t word, struct key key)
{
	__builtin_prefetch(target(walk, word));
	return bit_at(key, position_of(word));
}

static __always_inline void step(struct walk *walk, unsigned int side)
{
	const uint64_t *links = MEMBER(walk, walk->word, node, links);

	walk->word = child(walk, walk->word, side);
	walk->above = walk->link;
	walk->link = &links[side];
	walk->side = side;
}

/* Follows @key through the nodes that test a bit before @position. */
static __always_inline void descend(struct walk *walk, struct key key, uint32_t position)
{
	while (position_of(walk->word) < position)
		step(walk, side_of(walk, walk->word, key));
}

static __always_inline struct txm_entry entry_of(const struct walk *walk, uint64_t word)
{
	const uint64_t lengths = load(walk->tx, MEMBER(walk, word, leaf, lengths));

	if ((uint32_t)lengths > TXM_MAX_KEY || lengths >> 32 > TXM_MAX_VALUE)
		txm_cancel(walk->tx, -EUCLEAN);
	return entry_at(MEMBER(walk, word, leaf, bytes), (uint32_t)lengths,
			(size_t)(lengths >> 32));
}

/* The position of the first bit in which the keys differ, or LEAF if they are equal. */
static __always_inline uint32_t first_difference(struct txm_tx *tx, const struct txm_entry *entry,
						 struct key key)
{
	const size_t common = entry->key_len < key.len ? entry->key_len : key.len;
	const uint64_t *words = entry->key;
	unsigned char bytes[WORD];
	size_t done, i;

	for (done = 0; done < common; done += WORD) {
		const uint64_t word = load(tx, words++);

		if (word == partial_word(key.bytes + done, common - done))
			continue;
		memcpy(bytes, &word, WORD);
		for (i = done; i < common && i < done + WORD; i++) {
			const unsigned int differing = bytes[i - done] ^ key.bytes[i];

			if (differing)
				return POSITION(i, 1 + __builtin_clz(differing << 24));
		}
	}
	return entry->key_len == key.len ? LEAF : POSITION(common, 0);
}

static __always_inline int check_range(const struct txm_range *range)
{
	return check_bytes(range->from, range->from_len, TXM_MAX_KEY) ?:
	       check_bytes(range->to, range->to_len, TXM_MAX_KEY) ?:
	       range->flags & ~RANGE_FLAGS ? -EINVAL : 0;
}

/* tree_ranks.c: the keys under the link with this @word. */
txm_hidden uint64_t txm_tree_size(const struct walk *walk, uint64_t word);
/* Descends from the top, and adds @delta to each node that has @key on its low side. */
txm_hidden void txm_tree_recount(struct walk *walk, struct key key, uint32_t position, int delta);

#endif
