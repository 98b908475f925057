// SPDX-License-Identifier: MIT
/*
 * The ordered map is a crit-bit tree: each node parts the keys below it by the
 * first bit in which they differ. It is never rebalanced, so an insertion or a
 * deletion changes one link that others can see. A link also holds the position
 * of the bit that its node tests, so a lookup reads one word for each level.
 */
#include "tree_walk.h"

/* Subtrees that a scan remembers. In a deeper tree, it finds the others again by key. */
#define SCAN_DEPTH	64U

static int look_up(struct walk *walk, struct txm_tx *tx, const struct txm_tree *tree,
		   struct key key, struct txm_entry *entry)
{
	return check_bytes(key.bytes, key.len, TXM_MAX_KEY) ?: start(walk, tx, tree) ?:
	       approach(walk, key, entry) == LEAF ? 0 : -ENOENT;
}

static uint64_t lengths_of(const struct update *update)
{
	return (uint64_t)update->value_len << 32 | update->key_len;
}

struct addition {
	struct walk *walk;
	const struct update *update;
	uint32_t position;
};

static int add_leaf(struct txm_tx *tx, void *arg)
{
	const struct addition *add = arg;
	const struct key key = { add->update->key, add->update->key_len };
	const uint64_t lengths = lengths_of(add->update);
	const size_t leaf = new_entry(tx, &lengths, 1, add->update);
	struct walk *walk = add->walk;
	uint64_t word;

	if (!leaf)
		return HEAP_FULL;
	word = link_to(leaf, LEAF);
	if (walk->word) {
		const struct node *node = txm_alloc(tx, node_size(walk->ranked));
		const unsigned int side = bit_at(key, add->position);

		if (!node)
			return HEAP_FULL;
		if (walk->ranked) {
			txm_tree_recount(walk, key, add->position, 1);
			txm_store64(tx, node->low, side ? txm_tree_size(walk, walk->word) : 1);
		}
		txm_store64(tx, &node->links[side], word);
		txm_store64(tx, &node->links[!side], walk->word);
		word = link_to(txm_offset_of(tx, node), add->position);
	}
	txm_store64(tx, walk->link, word);
	counter_add(tx, &walk->tree->count, 1);
	return 0;
}

/* From the leaf that is most like the new key, which first differs from it at @position. */
static int add_entry(struct walk *walk, const struct update *update, uint32_t position)
{
	/* Often the new node goes right above that leaf, and needs no second descent. */
	if (!walk->ranked && walk->above &&
	    position_of(txm_load64(walk->tx, walk->above)) > position) {
		go_to_top(walk);
		descend(walk, (struct key){ update->key, update->key_len }, position);
	}
	return txm_all_or_nothing(walk->tx, add_leaf, &(struct addition){ walk, update, position });
}

/* The leaf's sibling takes the place of their node. */
static void delete_entry(const struct walk *walk, struct key key)
{
	if (walk->ranked && walk->above) {
		struct walk again = *walk;

		txm_tree_recount(&again, key, position_of(txm_load64(walk->tx, walk->above)), -1);
	}
	if (walk->above) {
		const uint64_t *links = walk->link - walk->side;

		txm_store64(walk->tx, walk->above, txm_load64(walk->tx, &links[!walk->side]));
		txm_free_part(walk->tx, links);
	} else {
		txm_store64(walk->tx, walk->link, 0);
	}
	txm_free_part(walk->tx, target(walk, walk->word));
	counter_add(walk->tx, &walk->tree->count, -1);
}

static GUARDED(store, const struct txm_tree *, tree, const struct update *, update)
{
	struct txm_entry entry;
	uint32_t position;
	struct walk walk;
	size_t renewed;
	int err = check_update(update) ?: start(&walk, tx, tree);

	if (err)
		return err;
	position = approach(&walk, (struct key){ update->key, update->key_len }, &entry);
	if (position != LEAF)
		return check_absent(update) ?: add_entry(&walk, update, position);

	err = txm_check_present(tx, update, &entry);
	if (err)
		return err;
	renewed = txm_renew_entry(tx, target(&walk, walk.word), &entry, update);
	if (!renewed)
		return -ENOMEM;
	if (update->value_len != entry.value_len) {
		txm_set(tx, renewed + offsetof(struct leaf, lengths), lengths_of(update));
		txm_store64(tx, walk.link, link_to(renewed, LEAF));
	}
	return 0;
}

static int create(struct txm_tx *tx, uint64_t type, const void **object)
{
	const struct txm_tree *tree = txm_new_container(tx, type, sizeof(*tree));

	if (!tree)
		return -ENOMEM;
	txm_store64(tx, &tree->token, new_token());
	*object = tree;
	return 0;
}

GUARDED(txm_tree_create, const struct txm_tree **, tree)
{
	return tree ? create(tx, TXM_TYPE_TREE, (const void **)tree) : -EINVAL;
}

GUARDED(txm_tree_create_ranked, const struct txm_tree **, tree)
{
	return tree ? create(tx, TXM_TYPE_RANKED, (const void **)tree) : -EINVAL;
}

static int open_as(struct txm_tx *tx, const char *name, int oflag, uint32_t type,
		   const struct txm_tree **tree)
{
	return txm_root_open_with(tx, name, oflag, type, create, type, (const void **)tree);
}

int txm_tree_open(struct txm_tx *tx, const char *name, int oflag, const struct txm_tree **tree)
{
	const int err = open_as(tx, name, oflag, TXM_TYPE_TREE, tree);

	return err == -EPROTOTYPE ? open_as(tx, name, 0, TXM_TYPE_RANKED, tree) : err;
}

int txm_tree_open_ranked(struct txm_tx *tx, const char *name, int oflag,
			 const struct txm_tree **tree)
{
	return open_as(tx, name, oflag, TXM_TYPE_RANKED, tree);
}

GUARDED(txm_tree_destroy, const struct txm_tree *, tree, bool *, done)
{
	unsigned int deleted;
	struct walk walk;

	if (!done || start(&walk, tx, tree))
		return -EINVAL;
	for (deleted = 0; deleted < DESTROY_STEP && walk.word; deleted++) {
		descend(&walk, (struct key){}, LEAF);
		delete_entry(&walk, (struct key){});
		go_to_top(&walk);
	}
	*done = !walk.word;
	if (*done)
		txm_free_container(tx, tree);
	return 0;
}

GUARDED(txm_tree_get, const struct txm_tree *, tree, const void *, key, size_t, key_len,
	void *, buf, size_t, size, size_t *, len)
{
	struct txm_entry entry;

	return txm_tree_find(tx, tree, key, key_len, &entry) ?:
	       get_bytes(tx, entry.value, entry.value_len, buf, size, len);
}

GUARDED(txm_tree_find, const struct txm_tree *, tree, const void *, key, size_t, key_len,
	struct txm_entry *, entry)
{
	struct txm_entry nearest;
	struct walk walk;
	int err;

	err = entry ? look_up(&walk, tx, tree, (struct key){ key, key_len }, &nearest) : -EINVAL;
	if (!err)
		*entry = nearest;
	return err;
}

int txm_tree_put(struct txm_tx *tx, const struct txm_tree *tree, const void *key, size_t key_len,
		 const void *value, size_t value_len)
{
	const struct update update = { key, key_len, value, value_len, ALWAYS, NULL, 0 };

	return store(tx, tree, &update);
}

int txm_tree_insert(struct txm_tx *tx, const struct txm_tree *tree, const void *key,
		    size_t key_len, const void *value, size_t value_len)
{
	const struct update update = { key, key_len, value, value_len, IF_ABSENT, NULL, 0 };

	return store(tx, tree, &update);
}

int txm_tree_replace(struct txm_tx *tx, const struct txm_tree *tree, const void *key,
		     size_t key_len, const void *value, size_t value_len)
{
	const struct update update = { key, key_len, value, value_len, IF_PRESENT, NULL, 0 };

	return store(tx, tree, &update);
}

int txm_tree_cas(struct txm_tx *tx, const struct txm_tree *tree, const void *key, size_t key_len,
		 const void *old, size_t old_len, const void *value, size_t value_len)
{
	const struct update update = { key, key_len, value, value_len, IF_EQUAL, old, old_len };

	return store(tx, tree, &update);
}

GUARDED(txm_tree_add, const struct txm_tree *, tree, const void *, key, size_t, key_len,
	int64_t, delta)
{
	struct txm_entry entry;
	const int err = txm_tree_find(tx, tree, key, key_len, &entry);

	if (err == -ENOENT)
		return txm_tree_insert(tx, tree, key, key_len, &delta, sizeof(delta));
	return err ?: txm_add_to_entry(tx, &entry, delta);
}

GUARDED(txm_tree_delete, const struct txm_tree *, tree, const void *, key, size_t, key_len)
{
	struct txm_entry entry;
	struct walk walk;
	const int err = look_up(&walk, tx, tree, (struct key){ key, key_len }, &entry);

	if (!err)
		delete_entry(&walk, (struct key){ key, key_len });
	return err;
}

GUARDED(txm_tree_count, const struct txm_tree *, tree, uint64_t *, count)
{
	if (!count || !tree_type(tx, tree))
		return -EINVAL;
	*count = txm_counter_sum(tx, &tree->count);
	return 0;
}

/*
 * The subtrees that are still to come, the next on top. They are kept as the
 * words of their links, which deleting the current leaf leaves good.
 */
struct scan {
	struct walk walk;
	unsigned int near;	/* the side that comes first */
	uint64_t pending[SCAN_DEPTH];
	unsigned int top;
	unsigned int nr_pending;
	bool forgot;		/* more come after those */
};

static void push(struct scan *scan, uint64_t word)
{
	scan->pending[scan->top++ % SCAN_DEPTH] = word;
	if (scan->nr_pending < SCAN_DEPTH)
		scan->nr_pending++;
	else
		scan->forgot = true;
}

/* Makes all keys from @key on pending. */
static void seek(struct scan *scan, struct key key, bool after)
{
	struct walk *walk = &scan->walk;
	struct txm_entry nearest;
	uint32_t position;

	scan->forgot = false;
	go_to_top(walk);
	if (!walk->word)
		return;
	position = approach(walk, key, &nearest);
	for (go_to_top(walk); position_of(walk->word) < position;) {
		const unsigned int side = bit_at(key, position_of(walk->word));

		if (side == scan->near)
			push(scan, child(walk, walk->word, !side));
		step(walk, side);
	}
	/* All keys in here lie on one side of @key, or it is the only one. */
	if (position == LEAF ? !after : bit_at(key, position) == scan->near)
		push(scan, walk->word);
}

static struct txm_entry next_entry(struct scan *scan)
{
	uint64_t word = scan->pending[--scan->top % SCAN_DEPTH];

	scan->nr_pending--;
	for (; position_of(word) != LEAF; word = child(&scan->walk, word, scan->near))
		push(scan, child(&scan->walk, word, !scan->near));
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

static GUARDED(start_scan, struct scan *, scan, const struct txm_tree *, tree,
	       const struct txm_range *, range)
{
	const int err = check_range(range) ?: start(&scan->walk, tx, tree);

	if (err)
		return err;
	scan->near = range->flags & TXM_RANGE_REVERSE ? 1 : 0;
	scan->top = 0;
	scan->nr_pending = 0;
	scan->forgot = false;
	if (range->from)
		seek(scan, (struct key){ range->from, range->from_len },
		     range->flags & TXM_RANGE_AFTER);
	else if (scan->walk.word)
		push(scan, scan->walk.word);
	return 0;
}

/* Returns whether the range has another entry. Its key goes to @last if the scan needs that. */
static GUARDED_AS(bool, advance, struct scan *, scan, const struct txm_range *, range,
		  struct txm_entry *, entry, unsigned char *, last)
{
	if (!scan->nr_pending && scan->forgot)
		seek(scan, (struct key){ last, entry->key_len }, true);
	if (!scan->nr_pending)
		return false;
	*entry = next_entry(scan);
	if (is_past_end(scan, range, entry))
		return false;
	if (!scan->nr_pending && scan->forgot)
		txm_read(tx, entry->key, last, entry->key_len);
	return true;
}

/* The guards are on its steps, since @visit is the program's. */
int txm_tree_scan(struct txm_tx *tx, const struct txm_tree *tree, const struct txm_range *range,
		  txm_visit_fn *visit, void *arg)
{
	const struct txm_range bounds = range ? *range : (struct txm_range){};
	size_t left = bounds.limit ?: SIZE_MAX;
	unsigned char last[TXM_MAX_KEY];
	struct txm_entry entry = {};
	struct scan scan;
	int result;

	scan.nr_pending = 0;
	scan.forgot = false;
	result = visit ? start_scan(tx, &scan, tree, &bounds) : -EINVAL;
	while (!result && left-- && advance(tx, &scan, &bounds, &entry, last))
		result = visit(tx, &entry, arg);
	return txm_status(tx) ?: result;
}

GUARDED(txm_tree_seek, const struct txm_tree *, tree, const void *, key, size_t, key_len,
	uint32_t, flags, struct txm_entry *, entry)
{
	const struct txm_range range = { .from = key, .from_len = key_len, .flags = flags };
	struct scan scan;
	int err;

	if (!entry || flags & ~(TXM_RANGE_REVERSE | TXM_RANGE_AFTER))
		return -EINVAL;
	err = start_scan(tx, &scan, tree, &range) ?: scan.nr_pending ? 0 : -ENOENT;
	if (!err)
		*entry = next_entry(&scan);
	return err;
}
