// SPDX-License-Identifier: MIT
/*
 * Getting a lock, in line or without a place.
 *
 * A lock is never handed to a waiter, who might be stopped. The waiter is called, and takes it
 * itself. Between two looks at the whole list it watches only its own bid, so a release wakes few.
 */
#include "bids.h"

/* One that is behind a waiter of its own process leaves the looking to that one, for so long. */
#define KIN_LOOK_MS	1000

/* For giving up a place, which a stopped writer must not hold up for long. */
#define LEAVE_MS	100

/* In txm_lock_place.own */
enum { BID, TICKET, KIN, KIN_TICKET, LOOK_AT };

/* How a bid stands, or would at the end of the list. */
struct standing {
	uint32_t ahead;			/* those who come first, as far as that matters */
	const struct bid *lapsed;	/* a hold to take over */
	uint32_t lapse;
	const uint64_t *end;		/* the link to the bid */
	const struct bid *kin;		/* the nearest before it with its presence, if not called */
};

static int weigh_holder(const struct lock *lock, const struct walk *walk, struct standing *standing)
{
	const uint32_t lapse = txm_lapse_of_bid(lock, walk);

	if (is_usable(lapse) && txm_load64(lock->tx, &walk->bid->owner) == lock->asked.owner)
		return -EDEADLK;
	if (!lapse) {
		standing->ahead++;
		return count_of(walk) == lock->asked.count ? 0 : -ECHRNG;
	}
	/* One that has only expired keeps its hold if another can go. */
	if (!standing->lapsed || standing->lapse == TXM_HOLD_EXPIRED) {
		standing->lapsed = walk->bid;
		standing->lapse = lapse;
	}
	return 0;
}

/* One without a place cannot call anybody, so it yields only to those who have been called. */
static int weigh_waiter(const struct lock *lock, const struct walk *walk, bool lines_up,
			struct standing *standing)
{
	const struct hold *hold = &walk->bid->hold;
	const bool matters = standing->ahead < lock->asked.count;

	if (lines_up && txm_load64(lock->tx, &hold->presence) == txm_own_presence(lock->tx))
		standing->kin = txm_load64(lock->tx, &hold->until_ms) ? NULL : walk->bid;
	if (!matters || (!lines_up && !txm_load64(lock->tx, &hold->until_ms)) ||
	    txm_lapse_of_bid(lock, walk))
		return 0;
	standing->ahead++;
	return count_of(walk) == lock->asked.count ? 0 : -ECHRNG;
}

static int weigh(const struct lock *lock, const struct bid *own, bool lines_up,
		 struct standing *standing)
{
	struct walk walk;
	int err;

	*standing = (struct standing){};
	for_each_bid(walk, lock) {
		if (walk.bid == own ||
		    (!lines_up && !is_holder(&walk) && standing->ahead >= lock->asked.count))
			break;
		err = is_holder(&walk) ? weigh_holder(lock, &walk, standing) :
				     weigh_waiter(lock, &walk, lines_up, standing);
		if (err)
			return err;
	}
	standing->end = walk.link;
	return 0;
}

static int make_bid(const struct lock *lock, bool to_hold, uint32_t lapse, struct bid *bid)
{
	*bid = (struct bid){
		.owner = lock->asked.owner,
		.state = (uint64_t)lock->asked.count << BID_COUNT_AT | lapse << BID_LAPSE_AT |
			 (to_hold ? BID_HOLDS : 0),
	};
	return txm_hold_make(lock->tx, to_hold ? lock->asked.ttl_ms : 0, &bid->hold);
}

/* Makes the caller a holder. *@own is its bid from the line, or NULL; and then the new one. */
static int take(struct lock *lock, const struct standing *standing, const struct bid **own)
{
	struct txm_tx *tx = lock->tx;
	struct bid bid;
	const int err = make_bid(lock, true, standing->lapse, &bid);

	if (err || (!*own && !standing->lapsed))
		return err ?: txm_add_bid(lock, NULL, &bid, own);
	if (*own) {
		bid.hold.ticket = txm_load64(tx, &(*own)->hold.ticket);
		txm_unlink_bid(lock, *own);
	}
	if (standing->lapsed)
		txm_unlink_bid(lock, standing->lapsed);
	if (standing->lapsed && *own) {
		txm_store64(tx, &standing->lapsed->hold.ticket, 0);
		txm_free_part(tx, standing->lapsed);
	}
	*own = *own ?: standing->lapsed;
	bid.next = txm_load64(tx, lock->first);
	txm_write(tx, *own, &bid, sizeof(bid));
	txm_store_pointer(tx, lock->first, *own);
	return 0;
}

GUARDED(txm_lock_try_take, const struct txm_lock *, lock, uint32_t *, lapse)
{
	const struct bid *own = NULL;
	struct standing standing;
	struct lock found;
	int err = txm_find_lock(tx, lock, &found) ?: weigh(&found, NULL, false, &standing);

	if (err)
		return err;
	err = standing.ahead < found.asked.count ? take(&found, &standing, &own) : -EAGAIN;
	if (!err && lapse)
		*lapse = standing.lapse;
	return err;
}

GUARDED(txm_lock_take, const struct txm_lock *, lock, uint32_t *, lapse)
{
	const int err = txm_lock_try_take(tx, lock, lapse);

	if (err == -EAGAIN)
		txm_retry(tx);
	return err;
}

/* The bid that the place has noted at @which, unless that is gone. */
static const struct bid *noted(struct txm_tx *tx, const struct txm_lock_place *place, int which)
{
	return has_ticket(tx, place->own[which], place->own[which + 1]) ?
	       txm_pointer(tx, place->own[which]) : NULL;
}

/* A child may have inherited the place. */
static const struct bid *own_bid(struct txm_tx *tx, const struct txm_lock_place *place)
{
	const struct bid *bid = noted(tx, place, BID);

	return bid && txm_load64(tx, &bid->hold.presence) == txm_own_presence(tx) ? bid : NULL;
}

static void note(struct txm_tx *tx, struct txm_lock_place *place, int which, const struct bid *bid)
{
	place->own[which] = txm_offset(tx, bid);
	place->own[which + 1] = bid ? txm_load64(tx, &bid->hold.ticket) : 0;
}

static bool just_waits(struct txm_tx *tx, const struct bid *bid)
{
	return bid && !txm_load64(tx, &bid->hold.until_ms) &&
	       !(txm_load64(tx, &bid->state) & BID_HOLDS);
}

/* Joins the line, or answers a call that has come too early. */
static int stand_in_line(struct lock *lock, const struct standing *standing, const struct bid **own)
{
	struct bid bid;
	int err = 0;

	if (!*own)
		err = make_bid(lock, false, 0, &bid) ?: txm_add_bid(lock, standing->end, &bid, own);
	else if (txm_load64(lock->tx, &(*own)->hold.until_ms))
		txm_store64(lock->tx, &(*own)->hold.until_ms, 0);
	if (!err)
		txm_settle_lock(lock);
	return err;
}

/* An attempt that is undone leaves a ticket in the place that no bid has. That means none. */
GUARDED(txm_lock_advance, const struct txm_lock *, lock, struct txm_lock_place *, place)
{
	struct standing standing;
	const struct bid *own;
	struct lock found;
	int err;

	if (!place)
		return -EINVAL;
	own = own_bid(tx, place);
	place->holds = own && txm_load64(tx, &own->state) & BID_HOLDS;
	if (place->holds)
		return 0;
	if (just_waits(tx, own) && txm_now() < place->own[LOOK_AT] &&
	    (!place->own[KIN] || just_waits(tx, noted(tx, place, KIN)))) {
		txm_wake_at(tx, place->own[LOOK_AT]);
		txm_retry(tx);
	}
	err = txm_find_lock(tx, lock, &found) ?: weigh(&found, own, true, &standing);
	if (err)
		return err;
	place->holds = standing.ahead < found.asked.count;
	err = (place->holds ? take : stand_in_line)(&found, &standing, &own);
	if (err)
		return err;
	place->lapse = standing.lapse;
	note(tx, place, BID, own);
	note(tx, place, KIN, place->holds ? NULL : standing.kin);
	place->own[LOOK_AT] = place->holds ? 0 : txm_deadline(standing.kin ? KIN_LOOK_MS : LOOK_MS);
	return 0;
}

GUARDED(txm_lock_leave, const struct txm_lock *, lock, const struct txm_lock_place *, place)
{
	const struct bid *own = place ? own_bid(tx, place) : NULL;
	struct lock found;
	struct walk walk;
	const int err = place ? txm_find_lock(tx, lock, &found) : -EINVAL;

	if (err || !own)
		return err;
	for_each_bid(walk, &found) {
		if (walk.bid == own) {
			txm_drop_bid(&found, &walk);
			txm_settle_lock(&found);
			break;
		}
	}
	return 0;
}

struct acquisition {
	struct txm_region *region;
	const struct txm_lock *lock;
	struct txm_lock_place place;
};

static int take_body(struct txm_tx *tx, void *arg)
{
	struct acquisition *a = arg;

	a->place.holds = true;
	return txm_lock_take(tx, a->lock, &a->place.lapse);
}

static int advance_body(struct txm_tx *tx, void *arg)
{
	struct acquisition *a = arg;

	return txm_lock_advance(tx, a->lock, &a->place);
}

static int leave_body(struct txm_tx *tx, void *arg)
{
	const struct acquisition *a = arg;

	return txm_lock_leave(tx, a->lock, &a->place);
}

/* Also when the thread is cancelled. If it fails, the place lapses once it is called. */
static void give_up(struct acquisition *a)
{
	if (a->place.own[TICKET])
		txm_run(a->region, TXM_OPTIONS(.deadline_ns = txm_deadline(LEAVE_MS)), leave_body,
			a);
}

int txm_lock_acquire(struct txm_region *region, const struct txm_lock *lock,
		     const struct txm_options *options, uint32_t *lapse)
{
	struct acquisition a __attribute__((__cleanup__(give_up))) = { region, lock, {} };
	const bool is_nested = txm_self && txm_self->tx.run;
	struct txm_options given;
	int err = txm_copy_sized(&given, sizeof(given), sizeof(given), options) ?:
		  given.waiter && !is_nested ? -EINVAL : 0;

	while (!err && !a.place.holds)
		err = txm_run(region, options, is_nested || given.flags & TXM_NONBLOCK ?
			      take_body : advance_body, &a);
	if (err)
		return err;
	a.place.own[TICKET] = 0;
	if (lapse)
		*lapse = a.place.lapse;
	return 0;
}
