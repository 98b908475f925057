// SPDX-License-Identifier: MIT
/* What can be done with a lock that is held: by its owner, and by anybody. */
#include "bids.h"

static int find_own(struct txm_tx *tx, const struct txm_lock *asked, struct lock *lock,
		    struct walk *walk)
{
	const int err = txm_find_lock(tx, asked, lock);

	if (err)
		return err;
	for_each_holder(*walk, lock)
		if (txm_load64(tx, &walk->bid->owner) == lock->asked.owner &&
		    is_usable(txm_lapse_of_bid(lock, walk)))
			return 0;
	return -EKEYREVOKED;
}

GUARDED(txm_lock_release, const struct txm_lock *, lock)
{
	struct lock found;
	struct walk walk;
	const int err = find_own(tx, lock, &found, &walk);

	if (err)
		return err;
	txm_drop_bid(&found, &walk);
	txm_settle_lock(&found);
	return 0;
}

GUARDED(txm_lock_check, const struct txm_lock *, lock, uint32_t *, lapse)
{
	struct lock found;
	struct walk walk;
	const int err = find_own(tx, lock, &found, &walk);

	if (!err && lapse)
		*lapse = (uint8_t)(walk.state >> BID_LAPSE_AT);
	return err;
}

GUARDED(txm_lock_renew, const struct txm_lock *, lock)
{
	struct lock found;
	struct walk walk;
	const int err = find_own(tx, lock, &found, &walk);

	if (!err)
		txm_store64(tx, &walk.bid->hold.until_ms,
			    found.asked.ttl_ms ? txm_time_in(found.asked.ttl_ms) : 0);
	return err;
}

GUARDED(txm_lock_stat, const struct txm_lock *, lock, struct txm_lock_info *, info,
	struct txm_holder *, holds, size_t, max)
{
	struct lock found;
	struct walk walk;
	const int err = info && (holds || !max) ? txm_find_lock(tx, lock, &found) : -EINVAL;

	if (err)
		return err;
	*info = (struct txm_lock_info){};
	for_each_bid(walk, &found) {
		const uint32_t lapse = txm_lapse_of_bid(&found, &walk);

		info->count = info->count ?: count_of(&walk);
		if (!is_holder(&walk)) {
			info->waiters += !lapse;
			continue;
		}
		if (info->holders + info->lapsed < max)
			*holds++ = txm_describe_hold(tx, &walk.bid->hold, lapse);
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

GUARDED(txm_lock_break, const struct txm_lock *, lock)
{
	struct lock found;
	struct walk walk;
	int err = txm_find_lock(tx, lock, &found);

	if (err)
		return err;
	err = -ENOENT;
	for_each_holder(walk, &found) {
		if (is_usable(txm_lapse_of_bid(&found, &walk))) {
			txm_store64(tx, &walk.bid->hold.presence, 0);
			err = 0;
		}
	}
	if (!err)
		txm_settle_lock(&found);
	return err;
}

GUARDED(txm_lock_forget, const struct txm_lock *, lock)
{
	struct lock found;
	struct walk walk;
	const int err = txm_find_lock(tx, lock, &found);

	if (err)
		return err;
	for_each_bid(walk, &found)
		if (is_usable(txm_lapse_of_bid(&found, &walk)))
			return -EBUSY;
	for (walk = first_bid(&found); walk.bid;)
		txm_drop_bid(&found, &walk);
	txm_settle_lock(&found);
	return 0;
}
