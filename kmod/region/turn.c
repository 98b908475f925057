// SPDX-License-Identifier: GPL-2.0
/*
 * Lines of watchers that are woken one at a time.
 *
 * All in a line wait for the same thing, so only its first, the leader, hangs in
 * the table and is compared. When the leader leaves, the next is compared in its
 * place. So nobody sleeps on while the read does not hold, whatever the others
 * do with their turns, and nobody is woken for what another has consumed.
 */
#include <linux/jhash.h>
#include <linux/uaccess.h>

#include "core/entry.h"
#include "turn.h"

/* Leaders that a newcomer looks at. Past them it starts another line, which costs wake-ups. */
#define MAX_SEARCH	64

/* Copies and checks a client's turn, in a region of @size bytes. */
int txmem_place_fill(struct txmem_place *place, struct txmem_watcher *watcher,
		     const struct txmem_turn __user *from, u64 size)
{
	struct txmem_turn *turn = &place->turn;

	*place = (struct txmem_place){ .watcher = watcher };
	if (copy_from_user(turn, from, sizeof(*turn)))
		return -EFAULT;
	if (turn->flags & ~TXMEM_TURN_MINUS || turn->pad || (turn->minus && !turn->flags) ||
	    turn->minus % TXMEM_WORD_SIZE || txmem_is_span(&turn->read))
		return -EINVAL;
	if (turn->minus >= size)
		return -ERANGE;

	INIT_LIST_HEAD(&place->peers);
	place->words[0] = (struct txmem_place_word){ { .word = turn->read }, place };
	place->words[1] = (struct txmem_place_word){ { .word.offset = turn->minus }, place };
	return txmem_entry_check(&turn->read, size, true);
}

/* A commit that comes between the two loads has it compared again. */
bool txmem_place_holds(struct txmem_watches *watches, const struct txmem_place *place)
{
	const struct txmem_turn *turn = &place->turn;
	const struct txmem_map *map;
	u64 value;

	rcu_read_lock();
	map = READ_ONCE(watches->core->map);
	value = txmem_load(map, txmem_entry_offset(&turn->read));
	if (turn->flags & TXMEM_TURN_MINUS)
		value -= txmem_load(map, turn->minus);
	rcu_read_unlock();
	return txmem_value_holds(&turn->read, value);
}

static struct hlist_head *leaders_like(struct txmem_watches *watches,
				       const struct txmem_place *place)
{
	const u32 hash = jhash(&place->turn, sizeof(place->turn), 0);

	return &watches->leaders[hash_32(hash, TXMEM_LEADER_BITS)];
}

static u32 bucket_of(const struct txmem_place *place, int word)
{
	return txmem_line_bucket(txmem_first_line(&place->words[word].watched.word));
}

static void lead(struct txmem_watches *watches, struct txmem_place *place)
{
	hlist_add_head(&place->link, leaders_like(watches, place));
	hlist_add_head(&place->words[0].watched.link, &watches->buckets[bucket_of(place, 0)]);
	if (place->turn.flags & TXMEM_TURN_MINUS)
		hlist_add_head(&place->words[1].watched.link,
			       &watches->buckets[bucket_of(place, 1)]);
}

void txmem_turn_join(struct txmem_watches *watches, struct txmem_place *place)
{
	struct txmem_place *leader;
	int left = MAX_SEARCH;

	lockdep_assert_held(&watches->lock);
	hlist_for_each_entry(leader, leaders_like(watches, place), link) {
		if (!memcmp(&leader->turn, &place->turn, sizeof(place->turn))) {
			list_add_tail(&place->peers, &leader->peers);
			return;
		}
		if (!--left)
			break;
	}
	lead(watches, place);
}

/* Does nothing for a place that is in no line. */
void txmem_turn_leave(struct txmem_watches *watches, struct txmem_place *place)
{
	struct txmem_place *next = list_next_entry(place, peers);

	lockdep_assert_held(&watches->lock);
	/* The next comes first, since write-back passes over a bucket that it finds empty. */
	if (txmem_place_leads(place) && next != place) {
		next->hurried = place->hurried;
		lead(watches, next);
		txmem_mark_dirty(watches, bucket_of(next, 0));
	}
	list_del_init(&place->peers);
	hlist_del_init(&place->link);
	hlist_del_init(&place->words[0].watched.link);
	hlist_del_init(&place->words[1].watched.link);
}
