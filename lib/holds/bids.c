// SPDX-License-Identifier: MIT
/* The table of locks, and their lists. */
#include "bids.h"

/* A waiter that is called and does not come for this long, nor for a lease, loses its place. */
#define ANSWER_MS	250
/* One of the same process gets this much more. Its event loop may be busy with the caller. */
#define OWN_GRACE_MS	2000

/* The hint may be from an attempt that was undone, and the name may have been removed since. */
static bool is_table_root(struct txm_tx *tx, const struct named_root *root)
{
	return root && txm_usable_size(tx, root) >= sizeof(*root) &&
	       txm_load64(tx, &root->type) == TXM_TYPE_LOCKS &&
	       txm_load64(tx, (const uint64_t *)root->name) == partial_word(TXM_LOCKS_NAME, WORD);
}

int txm_find_locks(struct txm_tx *tx, const struct txm_map **table)
{
	size_t *hint = &txm_region_of(tx)->locks_root;
	const struct named_root *root = txm_pointer(tx, load_relaxed(hint));

	*table = NULL;
	if (!is_table_root(tx, root)) {
		root = txm_pointer(tx, txm_root_record(tx, TXM_LOCKS_NAME));
		if (!root)
			return 0;
		if (!is_table_root(tx, root))
			return -EPROTOTYPE;
		store_relaxed(hint, txm_offset_of(tx, root));
	}
	*table = txm_load_pointer(tx, &root->object);
	return 0;
}

static int find_entry(struct lock *lock)
{
	struct txm_entry entry;
	const int err = txm_map_find(lock->tx, lock->table, lock->asked.name, lock->asked.name_len,
				     &entry);

	if (err == -ENOENT)
		return 0;
	if (err || entry.value_len != WORD)
		txm_cancel(lock->tx, -EUCLEAN);
	lock->first = entry.value;
	return 0;
}

int txm_find_lock(struct txm_tx *tx, const struct txm_lock *asked, struct lock *lock)
{
	struct txm_lock *own = &lock->asked;
	int err = txm_copy_sized(own, sizeof(*own), sizeof(*own), asked);

	if (err || !own->name || own->reserved)
		return err ?: -EINVAL;
	own->name_len = own->name_len ?: strnlen(own->name, TXM_MAX_KEY + 1);
	own->count = own->count ?: 1;
	own->owner = txm_owner_number(own->owner);
	lock->tx = tx;
	lock->first = NULL;
	err = own->name_len > TXM_MAX_KEY ? -EMSGSIZE : txm_find_locks(tx, &lock->table);
	return err ?: lock->table ? find_entry(lock) : 0;
}

void txm_walk_to(const struct lock *lock, struct walk *walk, const uint64_t *link)
{
	struct txm_tx *tx = lock->tx;

	walk->link = link;
	walk->bid = link ? txm_load_pointer(tx, link) : NULL;
	if (!walk->bid)
		return;
	/* More than the region has room for means a loop. */
	if ((uintptr_t)walk->bid % WORD || ++walk->steps > tx->size / sizeof(struct bid))
		txm_cancel(tx, -EUCLEAN);
	walk->state = txm_load64(tx, &walk->bid->state);
}

uint32_t txm_lapse_of_bid(const struct lock *lock, const struct walk *walk)
{
	const struct hold *hold = &walk->bid->hold;
	struct txm_tx *tx = lock->tx;
	const uint32_t lapse = txm_lapse_of(tx, hold);

	if (lapse == TXM_HOLD_EXPIRED && !is_holder(walk) &&
	    txm_load64(tx, &hold->presence) == txm_own_presence(tx) &&
	    txm_time_ms(tx) < txm_load64(tx, &hold->until_ms) + OWN_GRACE_MS)
		return 0;
	return lapse;
}

static int create_table(struct txm_tx *tx, uint64_t unused, const void **object)
{
	(void)unused;
	return txm_map_create(tx, (const struct txm_map **)object);
}

struct addition {
	const struct lock *lock;
	const uint64_t *link;
	struct bid contents;
	const struct bid *added;
};

static int add_bid(struct txm_tx *tx, void *arg)
{
	struct addition *new = arg;
	const struct txm_lock *asked = &new->lock->asked;
	const void *table = new->lock->table;
	uint64_t offset;

	if (!table && txm_root_open_with(tx, TXM_LOCKS_NAME, O_CREAT, TXM_TYPE_LOCKS, create_table,
					 0, &table))
		return HEAP_FULL;
	new->added = txm_alloc(tx, sizeof(*new->added));
	if (!new->added)
		return HEAP_FULL;
	offset = txm_offset_of(tx, new->added);
	new->contents.next = new->link ? txm_load64(tx, new->link) : 0;
	txm_write(tx, new->added, &new->contents, sizeof(new->contents));
	if (!new->link)
		return txm_map_insert(tx, table, asked->name, asked->name_len, &offset, WORD) ?
		       HEAP_FULL : 0;
	txm_store64(tx, new->link, offset);
	return 0;
}

int txm_add_bid(struct lock *lock, const uint64_t *link, const struct bid *contents,
		const struct bid **added)
{
	struct addition new = { lock, link ?: lock->first, *contents, NULL };
	const int err = txm_all_or_nothing(lock->tx, add_bid, &new);

	*added = new.added;
	return err;
}

void txm_unlink_bid(const struct lock *lock, const struct bid *bid)
{
	struct walk walk;

	for_each_bid(walk, lock) {
		if (walk.bid == bid) {
			txm_store64(lock->tx, walk.link, txm_load64(lock->tx, &bid->next));
			return;
		}
	}
	txm_cancel(lock->tx, -EUCLEAN);
}

void txm_drop_bid(const struct lock *lock, struct walk *walk)
{
	struct txm_tx *tx = lock->tx;

	txm_store64(tx, walk->link, txm_load64(tx, &walk->bid->next));
	txm_store64(tx, &walk->bid->hold.ticket, 0);
	txm_free_part(tx, walk->bid);
	txm_walk_to(lock, walk, walk->link);
}

static uint32_t answer_ms(struct txm_tx *tx)
{
	const uint32_t lease_ms = load_relaxed(&txm_region_of(tx)->status->tuning.lease_us) / 1000;

	return MAX(lease_ms, ANSWER_MS);
}

/*
 * Where one waiter has not come, more may be stopped. So all others are called too, and however
 * many do not answer, they cost only one more wait.
 */
static void call_waiters(const struct lock *lock)
{
	struct txm_tx *tx = lock->tx;
	bool calls_all = false;
	uint32_t taken = 0;
	struct walk walk;

	for_each_holder(walk, lock)
		taken += !txm_lapse_of_bid(lock, &walk);
	while (walk.bid && (calls_all || taken < count_of(&walk))) {
		const uint64_t *until_ms = &walk.bid->hold.until_ms;
		const uint32_t lapse = txm_lapse_of_bid(lock, &walk);

		if (lapse) {
			calls_all |= lapse == TXM_HOLD_EXPIRED;
			txm_drop_bid(lock, &walk);
			continue;
		}
		if (!txm_load64(tx, until_ms))
			txm_store64(tx, until_ms, txm_time_in(answer_ms(tx)));
		taken++;
		txm_walk_to(lock, &walk, &walk.bid->next);
	}
}

void txm_settle_lock(const struct lock *lock)
{
	struct walk walk = first_bid(lock);

	while (is_holder(&walk))
		txm_walk_to(lock, &walk, &walk.bid->next);
	if (walk.bid)
		call_waiters(lock);
	if (lock->first && !txm_load64(lock->tx, lock->first) &&
	    txm_map_delete(lock->tx, lock->table, lock->asked.name, lock->asked.name_len))
		txm_cancel(lock->tx, -EUCLEAN);
}
