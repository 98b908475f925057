// SPDX-License-Identifier: MIT
/*
 * The hash map is a trie over the bits of the hash, with short sorted chains at
 * its leaves. A chain that gets long bursts into a node, and a node that gets
 * empty goes. So the map grows and shrinks a few words at a time, and has no
 * word, such as a table's size, that all operations read and some change.
 */
#include "layout.h"

#define FULL_CHAIN	5	/* entries; an insertion beyond them bursts it */
#define MIN_READ_AHEAD	128
#define MAX_READ_AHEAD	2048
#define MAX_CHANGE_AHEAD	512

/* A lookup that is only to read notes nothing on the way, so its walk fits in registers. */
enum purpose { TO_READ, TO_CHANGE };

struct walk {
	struct txm_tx *tx;
	const struct txm_map *map;
	uint64_t rank;
	unsigned int depth;			/* nodes on the way */
	const uint64_t *slots[MAX_DEPTH + 1];	/* the one taken at each depth */
	const uint64_t *link;	/* to the entry, or to where it belongs */
	uint64_t word;		/* in that link */
	unsigned int passed;	/* entries in the chain before it */
};

static inline const void *target(const struct txm_tx *tx, uint64_t word)
{
	return tx->base + (word & OFFSET_MASK & ~IS_NODE);
}

static inline struct txm_entry entry_of(const struct walk *walk)
{
	const struct map_entry *entry = target(walk->tx, walk->word);

	return entry_at(entry->bytes, (size_t)(walk->rank >> KEY_LEN_SHIFT & KEY_LEN_MASK),
			(size_t)(walk->word >> OFFSET_BITS));
}

static __always_inline int start(struct walk *walk, struct txm_tx *tx, const struct txm_map *map)
{
	walk->tx = tx;
	walk->map = map;
	return check_container(tx, map, TXM_TYPE_MAP);
}

/* Goes to the start of the chain for walk->rank. */
static __always_inline void descend(struct walk *walk, enum purpose purpose)
{
	uint64_t bits = walk->rank << TOP_BITS;

	walk->link = &walk->map->slots[walk->rank >> shift_at(0)];
	walk->passed = 0;
	for (walk->depth = 0;; bits <<= NODE_BITS) {
		if (purpose == TO_CHANGE)
			walk->slots[walk->depth] = walk->link;
		walk->word = load(walk->tx, walk->link);
		if (!(walk->word & IS_NODE))
			return;
		if (++walk->depth > MAX_DEPTH)
			txm_cancel(walk->tx, -EUCLEAN);
		walk->link = target(walk->tx, walk->word);
		walk->link += bits >> (64 - NODE_BITS);
	}
}

/* The rank of an entry, which must be above the one before; that also rules out a loop. */
static __always_inline uint64_t rank_of(struct txm_tx *tx, const struct map_entry *entry,
					uint64_t *least)
{
	const uint64_t rank = load(tx, &entry->rank);

	if (rank < *least || rank == UINT64_MAX)
		txm_cancel(tx, -EUCLEAN);
	*least = rank + 1;
	return rank;
}

/*
 * The entry may be the one. Its value then arrives with its rank, and not a cache miss later.
 * A commit that overwrites a long one asks for it in good time by itself.
 */
static __always_inline void read_ahead(const struct txm_tx *tx, uint64_t word, enum purpose purpose)
{
	const size_t len = (size_t)(word >> OFFSET_BITS);

	if (len >= MIN_READ_AHEAD && (purpose == TO_READ || len <= MAX_CHANGE_AHEAD))
		txm_prefetch(tx->base, tx->stamps, (size_t)(word & OFFSET_MASK),
			     MIN(len, MAX_READ_AHEAD) + TXMEM_LINE_SIZE);
}

/* Finds the key's entry; or else, for a change, the link and the rank that it would get. */
static __always_inline bool find_key(struct walk *walk, const void *key, size_t len,
				     enum purpose purpose)
{
	const uint64_t hash = txm_hash(load(walk->tx, &walk->map->seed), key, len);
	const uint64_t first = hash >> HASH_SHIFT << HASH_SHIFT | (uint64_t)len << KEY_LEN_SHIFT;
	const bool reads_ahead = walk->tx->run->region->reads_ahead;
	uint64_t least = 0, word;
	const uint64_t *link;

	walk->rank = first;
	descend(walk, purpose);
	for (link = walk->link, word = walk->word; word;) {
		const struct map_entry *entry = target(walk->tx, word);
		uint64_t rank;

		if (reads_ahead)
			read_ahead(walk->tx, word, purpose);
		rank = rank_of(walk->tx, entry, &least);
		if (rank > (first | SERIAL_MASK))
			break;
		if (rank >= first && bytes_equal(walk->tx, entry->bytes, key, len)) {
			walk->rank = rank;
			walk->link = link;
			walk->word = word;
			return true;
		}
		link = &entry->next;
		word = load(walk->tx, link);
		/* A new entry takes the first serial number that is not in use. */
		if (purpose == TO_CHANGE && rank <= walk->rank) {
			walk->rank += rank == walk->rank;
			walk->link = link;
			walk->word = word;
			walk->passed++;
		}
	}
	return false;
}

/* Finds the first entry whose rank is at least walk->rank. */
static bool find_rank(struct walk *walk)
{
	do {
		uint64_t least = 0;

		for (descend(walk, TO_CHANGE); walk->word;) {
			const struct map_entry *entry = target(walk->tx, walk->word);
			const uint64_t rank = rank_of(walk->tx, entry, &least);

			if (rank >= walk->rank) {
				walk->rank = rank;
				return true;
			}
			walk->link = &entry->next;
			walk->word = txm_load64(walk->tx, walk->link);
		}
		walk->rank = (walk->rank | ((1ULL << shift_at(walk->depth)) - 1)) + 1;
	} while (walk->rank);
	return false;
}

/* Cuts the chain at @slot into those of a new node. With the heap full, it just stays long. */
static noinline void burst(struct txm_tx *tx, const uint64_t *slot, unsigned int depth)
{
	const uint64_t *node = txm_alloc(tx, NODE_SLOTS * sizeof(*node)), *link = slot;
	uint64_t heads[NODE_SLOTS] = {}, least = 0, word;
	struct txmem_word *run;
	size_t i;

	if (!node)
		return;
	while ((word = load(tx, link))) {
		const struct map_entry *entry = target(tx, word);

		i = index_at(rank_of(tx, entry, &least), depth + 1);
		if (!heads[i]) {
			heads[i] = word;
			if (link != slot)
				txm_store64(tx, link, 0);
		}
		link = &entry->next;
	}
	txm_store64(tx, slot, txm_offset_of(tx, node) | IS_NODE);
	word = txm_offset_of(tx, node);
	if (txm_try_run(tx, (size_t)word, NODE_SLOTS, &run)) {
		for (i = 0; i < NODE_SLOTS; i++)
			run[i] = (struct txmem_word){ word + i * WORD, heads[i] };
		return;
	}
	for (i = 0; i < NODE_SLOTS; i++)
		txm_store64(tx, &node[i], heads[i]);
}

static __always_inline void link_entry(struct txm_tx *tx, const uint64_t *link, uint64_t entry,
				       uint64_t value_len)
{
	txm_set(tx, txm_offset_of(tx, link), value_len << OFFSET_BITS | entry);
}

/* The entries behind a new one count too, or keys that come in falling order would pile up. */
static __always_inline bool chain_is_full(const struct walk *walk)
{
	unsigned int length = walk->passed;
	uint64_t word = walk->word;

	while (word && ++length < FULL_CHAIN) {
		const struct map_entry *entry = target(walk->tx, word);

		word = load(walk->tx, &entry->next);
	}
	return length >= FULL_CHAIN;
}

static __always_inline int add_entry(const struct walk *walk, const struct update *update)
{
	const uint64_t head[] = { walk->word, walk->rank };
	const bool bursts = chain_is_full(walk) && walk->depth < MAX_DEPTH;
	size_t entry = 0;

	/* The last serial number stays free, so that a cursor can go past any entry. */
	if ((walk->rank & SERIAL_MASK) != SERIAL_MASK)
		entry = new_entry(walk->tx, head, sizeof(head) / WORD, update);
	if (!entry)
		return -ENOMEM;
	link_entry(walk->tx, walk->link, entry, update->value_len);
	counter_add(walk->tx, &walk->map->count, 1);
	if (bursts)
		burst(walk->tx, walk->slots[walk->depth], walk->depth);
	return 0;
}

static bool node_is_empty(const struct walk *walk, const uint64_t *node)
{
	unsigned int i;

	for (i = 0; i < NODE_SLOTS; i++)
		if (txm_load64(walk->tx, &node[i]))
			return false;
	return true;
}

static void delete_entry(const struct walk *walk)
{
	const struct map_entry *entry = target(walk->tx, walk->word);
	const uint64_t next = txm_load64(walk->tx, &entry->next);
	unsigned int depth = walk->depth;

	txm_store64(walk->tx, walk->link, next);
	txm_free_part(walk->tx, entry);
	counter_add(walk->tx, &walk->map->count, -1);
	if (walk->link != walk->slots[depth] || next)
		return;

	for (; depth; depth--) {
		const uint64_t *node = walk->slots[depth] - index_at(walk->rank, depth);

		if (!node_is_empty(walk, node))
			break;
		txm_store64(walk->tx, walk->slots[depth - 1], 0);
		txm_free_part(walk->tx, node);
	}
}

/* Out of line, and given no walk, so that the walk of an insertion stays in registers. */
static noinline int change_entry(struct txm_tx *tx, const uint64_t *link, uint64_t word,
				 const struct update *update)
{
	const struct map_entry *old = target(tx, word);
	const struct txm_entry entry = entry_at(old->bytes, update->key_len, word >> OFFSET_BITS);
	const int err = txm_check_present(tx, update, &entry);
	size_t renewed;

	if (err)
		return err;
	renewed = txm_renew_entry(tx, old, &entry, update);
	if (!renewed)
		return -ENOMEM;
	if (update->value_len != entry.value_len)
		link_entry(tx, link, renewed, update->value_len);
	return 0;
}

static GUARDED(store, const struct txm_map *, map, const struct update *, update)
{
	struct walk walk;
	const int err = check_update(update) ?: start(&walk, tx, map);

	if (err)
		return err;
	if (find_key(&walk, update->key, update->key_len, TO_CHANGE))
		return change_entry(tx, walk.link, walk.word, update);
	return check_absent(update) ?: add_entry(&walk, update);
}

static __always_inline int look_up(struct walk *walk, struct txm_tx *tx, const struct txm_map *map,
				   const void *key, size_t key_len, enum purpose purpose)
{
	const int err = check_bytes(key, key_len, TXM_MAX_KEY) ?: start(walk, tx, map);

	if (err)
		return err;
	return find_key(walk, key, key_len, purpose) ? 0 : -ENOENT;
}

static int create(struct txm_tx *tx, uint64_t unused, const void **object)
{
	const struct txm_map *map = txm_new_container(tx, TXM_TYPE_MAP, sizeof(*map));

	(void)unused;
	if (!map)
		return -ENOMEM;
	txm_store64(tx, &map->seed, txm_hash_seed());
	*object = map;
	return 0;
}

GUARDED(txm_map_create, const struct txm_map **, map)
{
	return map ? create(tx, 0, (const void **)map) : -EINVAL;
}

int txm_map_open(struct txm_tx *tx, const char *name, int oflag, const struct txm_map **map)
{
	return txm_root_open_with(tx, name, oflag, TXM_TYPE_MAP, create, 0, (const void **)map);
}

GUARDED(txm_map_destroy, const struct txm_map *, map, bool *, done)
{
	struct walk walk = {};
	unsigned int deleted;

	if (!done || start(&walk, tx, map))
		return -EINVAL;
	for (deleted = 0; deleted < DESTROY_STEP && find_rank(&walk); deleted++)
		delete_entry(&walk);
	*done = deleted < DESTROY_STEP;
	if (*done)
		txm_free_container(tx, map);
	return 0;
}

GUARDED(txm_map_get, const struct txm_map *, map, const void *, key, size_t, key_len, void *, buf,
	size_t, size, size_t *, len)
{
	struct txm_entry entry;
	struct walk walk;
	const int err = look_up(&walk, tx, map, key, key_len, TO_READ);

	if (err)
		return err;
	entry = entry_of(&walk);
	return get_bytes(tx, entry.value, entry.value_len, buf, size, len);
}

GUARDED(txm_map_find, const struct txm_map *, map, const void *, key, size_t, key_len,
	struct txm_entry *, entry)
{
	struct walk walk;
	const int err = entry ? look_up(&walk, tx, map, key, key_len, TO_READ) : -EINVAL;

	if (!err)
		*entry = entry_of(&walk);
	return err;
}

int txm_map_put(struct txm_tx *tx, const struct txm_map *map, const void *key, size_t key_len,
		const void *value, size_t value_len)
{
	const struct update update = { key, key_len, value, value_len, ALWAYS, NULL, 0 };

	return store(tx, map, &update);
}

int txm_map_insert(struct txm_tx *tx, const struct txm_map *map, const void *key, size_t key_len,
		   const void *value, size_t value_len)
{
	const struct update update = { key, key_len, value, value_len, IF_ABSENT, NULL, 0 };

	return store(tx, map, &update);
}

int txm_map_replace(struct txm_tx *tx, const struct txm_map *map, const void *key, size_t key_len,
		    const void *value, size_t value_len)
{
	const struct update update = { key, key_len, value, value_len, IF_PRESENT, NULL, 0 };

	return store(tx, map, &update);
}

int txm_map_cas(struct txm_tx *tx, const struct txm_map *map, const void *key, size_t key_len,
		const void *old, size_t old_len, const void *value, size_t value_len)
{
	const struct update update = { key, key_len, value, value_len, IF_EQUAL, old, old_len };

	return store(tx, map, &update);
}

GUARDED(txm_map_add, const struct txm_map *, map, const void *, key, size_t, key_len,
	int64_t, delta)
{
	struct txm_entry entry;
	const int err = txm_map_find(tx, map, key, key_len, &entry);

	if (err == -ENOENT)
		return txm_map_insert(tx, map, key, key_len, &delta, sizeof(delta));
	return err ?: txm_add_to_entry(tx, &entry, delta);
}

GUARDED(txm_map_delete, const struct txm_map *, map, const void *, key, size_t, key_len)
{
	struct walk walk;
	const int err = look_up(&walk, tx, map, key, key_len, TO_CHANGE);

	if (!err)
		delete_entry(&walk);
	return err;
}

GUARDED(txm_map_count, const struct txm_map *, map, uint64_t *, count)
{
	if (!count || check_container(tx, map, TXM_TYPE_MAP))
		return -EINVAL;
	*count = txm_counter_sum(tx, &map->count);
	return 0;
}

GUARDED(txm_map_next, const struct txm_map *, map, uint64_t *, cursor, struct txm_entry *, entry)
{
	struct walk walk;

	if (!cursor || !entry || start(&walk, tx, map))
		return -EINVAL;
	walk.rank = *cursor;
	if (!find_rank(&walk))
		return -ENOENT;
	*cursor = walk.rank + 1;
	*entry = entry_of(&walk);
	return 0;
}
