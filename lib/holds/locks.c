// SPDX-License-Identifier: MIT
/* What can be done with a lock that is held: by its owner, and by anybody. */
#include "bids.h"

static int find_own(struct txm_tx *tx, const struct txm_lock *asked, struct lock *lock,
		    struct walk *walk)
{
	const int err = txm_find_lock(tx, asked, lock);

	if (err)
		return err;
	for (*walk = first_bid(lock); holds(walk); txm_walk_to(lock, walk, &walk->bid->next))
		if (txm_load64(tx, &walk->bid->owner) == lock->asked.owner &&
		    is_usable(txm_lapse_of_bid(lock, walk)))
			return 0;
	return -EKEYREVOKED;
}

GUARDED(txm_lock_release, const struct txm_lock *, asked)
{
	struct lock lock;
	struct walk walk;
	const int err = find_own(tx, asked, &lock, &walk);

	if (err)
		return err;
	txm_drop_bid(&lock, &walk);
	txm_settle_lock(&lock);
	return 0;
}

GUARDED(txm_lock_check, const struct txm_lock *, asked, uint32_t *, lapse)
{
	struct lock lock;
	struct walk walk;
	const int err = find_own(tx, asked, &lock, &walk);

	if (!err && lapse)
		*lapse = (uint8_t)(walk.state >> BID_LAPSE_AT);
	return err;
}

GUARDED(txm_lock_renew, const struct txm_lock *, asked)
{
	struct lock lock;
	struct walk walk;
	const int err = find_own(tx, asked, &lock, &walk);

	if (!err)
		txm_store64(tx, &walk.bid->hold.until_ms,
			    lock.asked.ttl_ms ? txm_time_in(lock.asked.ttl_ms) : 0);
	return err;
}

GUARDED(txm_lock_stat, const struct txm_lock *, asked, struct txm_lock_info *, info,
	struct txm_holder *, found, size_t, max)
{
	struct lock lock;
	struct walk walk;
	const int err = info && (found || !max) ? txm_find_lock(tx, asked, &lock) : -EINVAL;

	if (err)
		return err;
	*info = (struct txm_lock_info){};
	for_each_bid(walk, &lock) {
		const uint32_t lapse = txm_lapse_of_bid(&lock, &walk);

		info->count = info->count ?: count_of(&walk);
		if (!holds(&walk)) {
			info->waiters += !lapse;
			continue;
		}
		if (info->holders + info->lapsed < max)
			*found++ = txm_describe_hold(tx, &walk.bid->hold, lapse);
		info->holders += !lapse;
		info->lapsed += !!lapse;
	}
	return 0;
}

GUARDED(txm_lock_next, uint64_t *, cursor, struct txm_entry *, entry)
{
	const struct txm_map *table = NULL;
	const int err = cursor && entry ? txm_find_locks(tx, &table) : -EINVAL;

	return err ?: table ? txm_map_next(tx, table, cursor, entry) : -ENOENT;
}

GUARDED(txm_lock_break, const struct txm_lock *, asked)
{
	struct lock lock;
	struct walk walk;
	int err = txm_find_lock(tx, asked, &lock);

	if (err)
		return err;
	err = -ENOENT;
	for (walk = first_bid(&lock); holds(&walk); txm_walk_to(&lock, &walk, &walk.bid->next)) {
		if (is_usable(txm_lapse_of_bid(&lock, &walk))) {
			txm_store64(tx, &walk.bid->hold.presence, 0);
			err = 0;
		}
	}
	if (!err)
		txm_settle_lock(&lock);
	return err;
}

GUARDED(txm_lock_forget, const struct txm_lock *, asked)
{
	struct lock lock;
	struct walk walk;
	const int err = txm_find_lock(tx, asked, &lock);

	if (err)
		return err;
	for_each_bid(walk, &lock)
		if (is_usable(txm_lapse_of_bid(&lock, &walk)))
			return -EBUSY;
	for (walk = first_bid(&lock); walk.bid;)
		txm_drop_bid(&lock, &walk);
	txm_settle_lock(&lock);
	return 0;
}
