// SPDX-License-Identifier: MIT
/*
 * Each node of a ranked tree counts the keys on its low side. So a key's rank is the
 * sum of the counts of the nodes at which it turns to the high side.
 *
 * Writers change the counts by adds, which do not conflict. They read only those that
 * a new node's count is made of, in the subtree that it displaces.
 */
#include "tree_walk.h"

static __always_inline const uint64_t *count_of(const struct walk *walk, uint64_t word)
{
	return MEMBER(walk, word, node, low);
}

uint64_t txm_tree_size(const struct walk *walk, uint64_t word)
{
	uint64_t size = 1;

	for (; position_of(word) != LEAF; word = child(walk, word, 1))
		size += load(walk->tx, count_of(walk, word));
	return size;
}

void txm_tree_recount(struct walk *walk, struct key key, uint32_t position, int delta)
{
	for (go_to_top(walk); position_of(walk->word) < position;) {
		const unsigned int side = bit_at(key, position_of(walk->word));

		if (!side)
			txm_add64(walk->tx, count_of(walk, walk->word), delta);
		step(walk, side);
	}
}

static int start_ranked(struct walk *walk, struct txm_tx *tx, const struct txm_tree *tree)
{
	return start(walk, tx, tree) ?: walk->ranked ? 0 : -EOPNOTSUPP;
}

/* Follows @key from the link *@word up to @position, and counts the keys that it leaves below. */
static __always_inline uint64_t count_down(const struct walk *walk, uint64_t *word, struct key key,
					   uint32_t position)
{
	uint64_t below = 0;

	while (position_of(*word) < position) {
		const unsigned int side = side_of(walk, *word, key);

		if (side)
			below += load(walk->tx, count_of(walk, *word));
		*word = child(walk, *word, side);
	}
	return below;
}

/* The ranks from @first up to, but without, @end. */
struct ranks {
	uint64_t first, end;
};

/* Of the keys that agree with @key before @position. If none does, both are where it belongs. */
static struct ranks ranks_of(const struct walk *top, struct key key, uint32_t position)
{
	uint64_t word = top->word, below, size;
	struct txm_entry nearest;
	uint32_t difference;

	if (!word)
		return (struct ranks){};
	below = count_down(top, &word, key, LEAF);
	nearest = entry_of(top, word);
	difference = first_difference(top->tx, &nearest, key);
	if (MIN(difference, position) != LEAF) {
		word = top->word;
		below = count_down(top, &word, key, MIN(difference, position));
	}
	if (difference < position && !bit_at(key, difference))
		return (struct ranks){ below, below };
	size = txm_tree_size(top, word);
	return (struct ranks){ difference < position ? below + size : below, below + size };
}

GUARDED(txm_tree_rank, const struct txm_tree *, tree, const void *, key, size_t, key_len,
	uint64_t *, rank)
{
	struct ranks ranks;
	struct walk walk;
	const int err = check_bytes(key, key_len, TXM_MAX_KEY) ?:
			rank ? start_ranked(&walk, tx, tree) : -EINVAL;

	if (err)
		return err;
	ranks = ranks_of(&walk, (struct key){ key, key_len }, LEAF);
	*rank = ranks.first;
	return ranks.first == ranks.end ? -ENOENT : 0;
}

GUARDED(txm_tree_at, const struct txm_tree *, tree, uint64_t, rank, struct txm_entry *, entry)
{
	struct walk walk;
	const int err = entry ? start_ranked(&walk, tx, tree) : -EINVAL;

	if (err || !walk.word)
		return err ?: -ENOENT;
	while (position_of(walk.word) != LEAF) {
		const uint64_t low = load(tx, count_of(&walk, walk.word));

		walk.word = child(&walk, walk.word, rank >= low);
		rank -= rank >= low ? low : 0;
	}
	if (rank)
		return -ENOENT;
	*entry = entry_of(&walk, walk.word);
	return 0;
}

/* The number of keys below a bound. It lies above @key if @is_high, and else below. */
static uint64_t bound_at(const struct walk *top, struct key key, bool is_high)
{
	struct ranks ranks;

	if (!key.bytes)
		return is_high ? txm_counter_sum(top->tx, &top->tree->count) : 0;
	ranks = ranks_of(top, key, LEAF);
	return is_high ? ranks.end : ranks.first;
}

static uint64_t count_range(const struct walk *top, const struct txm_range *range)
{
	const struct key from = { range->from, range->from_len }, to = { range->to, range->to_len };
	const bool reverse = range->flags & TXM_RANGE_REVERSE;
	const bool after = from.bytes && range->flags & TXM_RANGE_AFTER;
	const bool through = !to.bytes || range->flags & TXM_RANGE_THROUGH;
	const uint64_t start = bound_at(top, from, after != reverse);
	uint64_t end;

	if (to.bytes && range->flags & TXM_RANGE_PREFIX) {
		const struct ranks prefixed = ranks_of(top, to, POSITION(to.len, 0));

		/* A scan ends at the first key without the prefix. */
		if (start < prefixed.first || start > prefixed.end)
			return 0;
		end = reverse ? prefixed.first : prefixed.end;
	} else {
		end = bound_at(top, to, through != reverse);
	}
	return reverse ? start - MIN(start, end) : end - MIN(start, end);
}

GUARDED(txm_tree_count_range, const struct txm_tree *, tree, const struct txm_range *, range,
	uint64_t *, count)
{
	const struct txm_range bounds = range ? *range : (struct txm_range){};
	struct walk walk;
	const int err = check_range(&bounds) ?: count ? start_ranked(&walk, tx, tree) : -EINVAL;

	if (err)
		return err;
	*count = count_range(&walk, &bounds);
	if (bounds.limit && *count > bounds.limit)
		*count = bounds.limit;
	return 0;
}
