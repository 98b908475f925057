// SPDX-License-Identifier: MIT
/* Going through an ordered map's keys in order, from any of them. */
#include "tree_walk.h"

/* Nodes that a scan remembers. In a deeper tree, it finds the others again by key. */
#define SCAN_DEPTH	64U

/*
 * Subtrees and nodes are kept as the words of their links. Deleting the current leaf frees
 * no node that is pending, since the one above it has been taken off for @next by then.
 */
struct scan {
	struct walk walk;
	unsigned int near;	/* the side that comes first */
	uint64_t next;		/* the subtree to go on with, or 0 */
	/* The nodes whose far side comes after that, in a ring. Those below @floor are lost. */
	size_t top, floor;
	uint64_t pending[SCAN_DEPTH];
};

/* One slot is given up, so that follow() can write to the top one without a branch. */
static __always_inline void note_losses(struct scan *scan)
{
	if (unlikely(scan->top >= scan->floor + SCAN_DEPTH))
		scan->floor = scan->top - SCAN_DEPTH + 1;
}

static __always_inline uint64_t pop(struct scan *scan)
{
	return scan->pending[--scan->top % SCAN_DEPTH];
}

static __always_inline uint64_t next_subtree(struct scan *scan)
{
	return scan->top > scan->floor ? child(&scan->walk, pop(scan), !scan->near) : 0;
}

/* Follows @key from the link @word through the nodes that test a bit before @position. */
static uint64_t follow(struct scan *scan, uint64_t word, struct key key, uint32_t position)
{
	const struct walk walk = scan->walk;
	const unsigned int far = !scan->near;
	size_t top = scan->top;

	while (position_of(word) < position) {
		const unsigned int side = side_of(&walk, word, key);

		scan->pending[top % SCAN_DEPTH] = word;
		top += side ^ far;
		word = child(&walk, word, side);
	}
	scan->top = top;
	note_losses(scan);
	return word;
}

/* Returns the last pending node that tests a bit before @position, or else the top link. */
static uint64_t back_up(struct scan *scan, uint32_t position)
{
	while (scan->top > scan->floor) {
		const uint64_t word = pop(scan);

		if (position_of(word) < position)
			return word;
	}
	scan->top = 0;
	scan->floor = 0;
	return scan->walk.word;
}

/* Makes the keys from @key on the ones to come. scan->walk is at the top. */
static void seek(struct scan *scan, struct key key, bool after)
{
	struct txm_entry nearest;
	uint32_t position;
	uint64_t word;

	scan->top = 0;
	scan->floor = 0;
	scan->next = scan->walk.word;
	if (!key.bytes || !scan->next)
		return;
	word = follow(scan, scan->walk.word, key, LEAF);
	nearest = entry_of(&scan->walk, word);
	position = first_difference(scan->walk.tx, &nearest, key);
	if (position != LEAF) {
		word = follow(scan, back_up(scan, position), key, position);
		/* All keys in here lie on one side of @key. */
		after = bit_at(key, position) != scan->near;
	}
	scan->next = after ? next_subtree(scan) : word;
}

static __always_inline struct txm_entry next_entry(struct scan *scan)
{
	uint64_t word = scan->next;

	for (; position_of(word) != LEAF; word = child(&scan->walk, word, scan->near))
		scan->pending[scan->top++ % SCAN_DEPTH] = word;
	note_losses(scan);
	return entry_of(&scan->walk, word);
}

static bool is_past_end(const struct scan *scan, const struct txm_range *range,
			const struct txm_entry *entry)
{
	const struct key end = { range->to, range->to_len };
	uint32_t position;

	if (!range->to)
		return false;
	position = first_difference(scan->walk.tx, entry, end);
	if (range->flags & TXM_RANGE_PREFIX)
		return position < POSITION(end.len, 0);
	if (position == LEAF)
		return !(range->flags & TXM_RANGE_THROUGH);
	return bit_at(end, position) == scan->near;
}

static __always_inline int start_scan(struct txm_tx *tx, struct scan *scan,
				      const struct txm_tree *tree, const struct txm_range *range)
{
	const int err = check_range(range) ?: start(&scan->walk, tx, tree);

	if (err)
		return err;
	scan->near = range->flags & TXM_RANGE_REVERSE ? 1 : 0;
	seek(scan, (struct key){ range->from, range->from_len }, range->flags & TXM_RANGE_AFTER);
	return 0;
}

/* A scan that has a visitor. */
struct tour {
	struct txm_range range;
	size_t left;		/* entries that the limit allows */
	struct txm_entry entry;
	struct scan scan;
	unsigned char last[TXM_MAX_KEY];	/* that entry's key, if the scan needs it */
};

/* The visitor may delete the entry, so this also sees to what comes after it. */
static __always_inline bool take_next(struct txm_tx *tx, struct tour *tour)
{
	struct scan *scan = &tour->scan;

	if (!scan->next)
		return false;
	tour->entry = next_entry(scan);
	if (is_past_end(scan, &tour->range, &tour->entry))
		return false;
	if (!--tour->left)
		return true;
	scan->next = next_subtree(scan);
	if (unlikely(!scan->next && scan->floor))
		txm_read(tx, tour->entry.key, tour->last, tour->entry.key_len);
	return true;
}

/* Returns 1 if the range has an entry. */
static GUARDED(begin_tour, struct tour *, tour, const struct txm_tree *, tree)
{
	return start_scan(tx, &tour->scan, tree, &tour->range) ?: take_next(tx, tour);
}

static GUARDED(advance, struct tour *, tour)
{
	struct scan *scan = &tour->scan;

	if (unlikely(!scan->next && scan->floor)) {
		go_to_top(&scan->walk);
		seek(scan, (struct key){ tour->last, tour->entry.key_len }, true);
	}
	return take_next(tx, tour);
}

/* The guards are on its steps, since @visit is the program's. */
int txm_tree_scan(struct txm_tx *tx, const struct txm_tree *tree, const struct txm_range *range,
		  txm_visit_fn *visit, void *arg)
{
	struct tour tour;
	int result;

	tour.range = range ? *range : (struct txm_range){};
	tour.left = tour.range.limit ?: SIZE_MAX;
	for (result = visit ? begin_tour(tx, &tour, tree) : -EINVAL; result > 0;
	     result = advance(tx, &tour)) {
		result = visit(tx, &tour.entry, arg);
		if (result || !tour.left)
			break;
	}
	return txm_is_stopped(tx) ? txm_status(tx) : result;
}

GUARDED(txm_tree_seek, const struct txm_tree *, tree, const void *, key, size_t, key_len,
	uint32_t, flags, struct txm_entry *, entry)
{
	const struct txm_range range = { .from = key, .from_len = key_len, .flags = flags };
	struct scan scan;
	int err;

	if (!entry || flags & ~(TXM_RANGE_REVERSE | TXM_RANGE_AFTER))
		return -EINVAL;
	err = start_scan(tx, &scan, tree, &range) ?: scan.next ? 0 : -ENOENT;
	if (!err)
		*entry = next_entry(&scan);
	return err;
}
