// SPDX-License-Identifier: MIT
/*
 * The ordered map is a crit-bit tree: each node parts the keys below it by the
 * first bit in which they differ. It is never rebalanced, so an insertion or a
 * deletion changes one link that others can see. A link also holds the position
 * of the bit that its node tests, so a lookup reads one word for each level.
 */
#include "tree_walk.h"

/* Bytes of a value that are asked for early: before its length is known, and after. */
#define USUAL_GUESS	192
#define MAX_GUESS	768
#define MAX_READ_AHEAD	2048

/* Entries that a lane has added to a tree before it keeps the nodes together. */
#define PACKED_FROM	256

static __always_inline void read_ahead(const struct txm_tx *tx, const void *bytes, size_t len)
{
	if (tx->run->region->reads_ahead)
		txm_prefetch(tx->base, tx->stamps, txm_offset_of(tx, bytes), len + TXMEM_LINE_SIZE);
}

/*
 * Goes from the top to the leaf that is most like @key, and returns their first difference.
 * So many bytes as @guess arrive with its lengths, and not a cache miss later.
 */
static __always_inline uint32_t approach(struct walk *walk, struct key key, size_t guess,
					 struct txm_entry *entry)
{
	if (!walk->word)
		return 0;
	descend(walk, key, LEAF);
	read_ahead(walk->tx, target(walk, walk->word), guess);
	*entry = entry_of(walk, walk->word);
	return first_difference(walk->tx, entry, key);
}

static __always_inline int look_up(struct walk *walk, struct txm_tx *tx,
				   const struct txm_tree *tree, struct key key, size_t guess,
				   struct txm_entry *entry)
{
	return check_bytes(key.bytes, key.len, TXM_MAX_KEY) ?: start(walk, tx, tree) ?:
	       approach(walk, key, guess, entry) == LEAF ? 0 : -ENOENT;
}

/* For a caller that is likely to read the value. */
static __always_inline int look_up_value(struct txm_tx *tx, const struct txm_tree *tree,
					 struct key key, size_t guess, struct txm_entry *entry)
{
	struct walk walk;
	const int err = look_up(&walk, tx, tree, key, guess, entry);

	if (!err && entry->value_len > guess)
		read_ahead(tx, (const char *)entry->value + guess,
			   MIN(entry->value_len, MAX_READ_AHEAD) - guess);
	return err;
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

/*
 * Among the leaves, each step of a lookup would be to another page. But a node that lies apart
 * from them cuts the free space in two, which only a large tree makes up for.
 */
static size_t new_node(const struct walk *walk)
{
	const size_t size = node_size(walk->ranked);

	if ((int64_t)txm_get(walk->tx, own_stripe(walk->tx, &walk->tree->count)) < PACKED_FROM)
		return txm_alloc_offset(walk->tx, size);
	return txm_alloc_packed(walk->tx, size);
}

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
		const size_t at = new_node(walk);
		const struct node *node = target(walk, at);
		const unsigned int side = bit_at(key, add->position);

		if (!at)
			return HEAP_FULL;
		if (walk->ranked) {
			txm_tree_recount(walk, key, add->position, 1);
			txm_store64(tx, node->low, side ? txm_tree_size(walk, walk->word) : 1);
		}
		txm_store64(tx, &node->links[side], word);
		txm_store64(tx, &node->links[!side], walk->word);
		word = link_to(at, add->position);
	}
	txm_store64(tx, walk->link, word);
	counter_add(tx, &walk->tree->count, 1);
	return 0;
}

/* From the leaf that is most like the new key, which first differs from it at @position. */
static int add_entry(struct walk *walk, const struct update *update, uint32_t position)
{
	/*
	 * Often the new node goes right above that leaf, and needs no second descent. A ranked
	 * tree always makes one, where its changes to the counts can be undone.
	 */
	if (!walk->ranked && walk->above &&
	    position_of(txm_load64(walk->tx, walk->above)) > position) {
		go_to_top(walk);
		descend(walk, (struct key){ update->key, update->key_len }, position);
	}
	return txm_all_or_nothing(walk->tx, add_leaf, &(struct addition){ walk, update, position });
}

/* The leaf's own node goes, and so needs no new count. */
static void uncount(struct walk walk, struct key key)
{
	txm_tree_recount(&walk, key, position_of(load(walk.tx, walk.above)), -1);
}

/* The leaf's sibling takes the place of their node. */
static void delete_entry(const struct walk *walk, struct key key)
{
	if (walk->above) {
		const uint64_t *links = walk->link - walk->side;

		if (walk->ranked)
			uncount(*walk, key);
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
	position = approach(&walk, (struct key){ update->key, update->key_len }, 0, &entry);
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
	const size_t guess = MIN(size, MAX_GUESS);
	struct txm_entry entry;

	return look_up_value(tx, tree, (struct key){ key, key_len }, guess, &entry) ?:
	       get_bytes(tx, entry.value, entry.value_len, buf, size, len);
}

GUARDED(txm_tree_find, const struct txm_tree *, tree, const void *, key, size_t, key_len,
	struct txm_entry *, entry)
{
	const struct key sought = { key, key_len };
	struct txm_entry nearest;
	const int err = entry ? look_up_value(tx, tree, sought, USUAL_GUESS, &nearest) : -EINVAL;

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
	const int err = look_up(&walk, tx, tree, (struct key){ key, key_len }, 0, &entry);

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
