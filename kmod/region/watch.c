// SPDX-License-Identifier: GPL-2.0
/*
 * Waiting until a word changes.
 *
 * Watched words hang in a hash table. Write-back only marks the buckets that
 * it hits, so its cost does not depend on who is watching. A work item then
 * compares the words in those buckets by value, and wakes the watchers of the
 * ones that changed and no others. A span is watched like a word, but compared by
 * its stamps. Watchers that are to be woken one at a time stand in the lines of turn.c.
 */
#include <linux/sched/signal.h>
#include <linux/slab.h>

#include "core/entry.h"
#include "env/notify.h"
#include "watch.h"
#include "words.h"
#include "worker.h"

/* Entries that are handled under the lock at a time. Each may be a span of 64 lines. */
#define LOCKED_WORDS	64U

/* Unbound, so that a busy CPU delays no wake-up. */
static struct workqueue_struct *notify_queue;

int txmem_watch_init(void)
{
	notify_queue = alloc_workqueue("txmem_watch", WQ_UNBOUND, 0);
	return notify_queue ? 0 : -ENOMEM;
}

void txmem_watch_exit(void)
{
	destroy_workqueue(notify_queue);
}

static void set_armed(struct txmem_watches *watches, struct txmem_watcher *watcher, bool armed)
{
	struct txmem_core *core = watches->core;

	lockdep_assert_held(&watches->lock);
	txmem_set_watchers(core, core->watchers + armed - watcher->armed);
	watcher->armed = armed;
}

/* It keeps only the place where it has the turn, so that it holds up no other line. */
static void fire(struct txmem_watches *watches, struct txmem_watcher *watcher)
{
	u32 i;

	for (i = 0; i < watcher->nr_places; i++)
		if (&watcher->places[i] != watcher->turn)
			txmem_turn_leave(watches, &watcher->places[i]);
	set_armed(watches, watcher, false);
	watches->fired++;
	WRITE_ONCE(watcher->fired, true);
	wake_up_interruptible_poll(&watcher->wait, EPOLLIN | EPOLLRDNORM);
}

/* Nothing will change in such a region, so no watch holds there. */
static bool is_replaced(const struct txmem_core *core)
{
	return READ_ONCE(core->status->flags) & TXMEM_STATUS_REPLACED;
}

static void check_word(struct txmem_watches *watches, struct txmem_watched *watched)
{
	struct txmem_watcher *watcher = watched->watcher;
	bool holds;

	rcu_read_lock();
	holds = txmem_entry_holds(watches->core, READ_ONCE(watches->core->map), &watched->word);
	rcu_read_unlock();
	if (watcher->armed && (!holds || is_replaced(watches->core)))
		fire(watches, watcher);
	if (!watcher->armed)
		hlist_del_init(&watched->link);
}

static void trace_turn(const struct txmem_watcher *watcher, enum txmem_turn_action action)
{
	trace_txmem_turn(watcher->watches->core, watcher->pid,
			 txmem_entry_offset(&watcher->turn->turn.read), action);
}

static void give_turn(struct txmem_watches *watches, struct txmem_place *place)
{
	const u64 lease_us = READ_ONCE(watches->core->status->tuning.lease_us);
	struct txmem_watcher *watcher = place->watcher;

	watcher->turn = place;
	watches->turns++;
	trace_turn(watcher, TXMEM_TURN_GIVEN);
	/* A timer can take a tick more than it is asked for. */
	queue_delayed_work(watches->queue, &watcher->lapse,
			   max(nsecs_to_jiffies(lease_us * NSEC_PER_USEC), 2UL) - 1);
}

static void end_turn(struct txmem_watcher *watcher, enum txmem_turn_action action)
{
	if (!watcher->turn)
		return;
	trace_turn(watcher, action);
	/* More of the line may be stopped too, and must not cost a lease each. */
	watcher->turn->hurried = action == TXMEM_TURN_LAPSED;
	watcher->watches->turn_lapses += action == TXMEM_TURN_LAPSED;
	txmem_turn_leave(watcher->watches, watcher->turn);
	watcher->turn = NULL;
}

static void lapse(struct work_struct *work)
{
	struct txmem_watcher *watcher = container_of(work, struct txmem_watcher, lapse.work);

	spin_lock(&watcher->watches->lock);
	end_turn(watcher, TXMEM_TURN_LAPSED);
	spin_unlock(&watcher->watches->lock);
}

static void check_place(struct txmem_watches *watches, struct txmem_place *place)
{
	if (!place->watcher->armed || !txmem_place_leads(place))
		return;
	if (is_replaced(watches->core)) {
		place->hurried = true;
	} else if (txmem_place_holds(watches, place)) {
		place->hurried = false;
		return;
	}
	if (!place->hurried && place->watcher->takes_turns)
		give_turn(watches, place);
	fire(watches, place->watcher);
}

static void check_bucket(struct txmem_watches *watches, struct hlist_head *bucket)
{
	struct hlist_node *node, mark;
	unsigned int count = 0;

	spin_lock(&watches->lock);
	for (node = bucket->first; node; node = mark.next) {
		struct txmem_watched *watched = hlist_entry(node, struct txmem_watched, link);

		/* Only this work item walks the chains, so nobody else meets the mark. */
		hlist_add_behind(&mark, node);
		if (watched->watcher)
			check_word(watches, watched);
		else
			check_place(watches, txmem_place_of(watched));
		if (++count % LOCKED_WORDS == 0) {
			spin_unlock(&watches->lock);
			cond_resched();
			spin_lock(&watches->lock);
		}
		__hlist_del(&mark);
	}
	spin_unlock(&watches->lock);
}

static void notify(struct work_struct *work)
{
	struct txmem_watches *watches = container_of(work, struct txmem_watches, work);
	unsigned int i, bit;

	for (i = 0; i < ARRAY_SIZE(watches->dirty); i++) {
		unsigned long dirty = READ_ONCE(watches->dirty[i]);

		if (!dirty)
			continue;
		dirty = xchg(&watches->dirty[i], 0);
		for_each_set_bit(bit, &dirty, BITS_PER_LONG)
			check_bucket(watches, &watches->buckets[i * BITS_PER_LONG + bit]);
		cond_resched();
	}
}

static struct txmem_watches *get_watches(struct txmem_region *region)
{
	struct txmem_watches *watches = READ_ONCE(region->core.env.watches);

	if (watches)
		return watches;
	watches = txmem_alloc(sizeof(*watches), __GFP_ZERO);
	if (!watches)
		return NULL;
	watches->core = &region->core;
	watches->queue = notify_queue;
	INIT_WORK(&watches->work, notify);
	spin_lock_init(&watches->lock);
	/* Readers of the pointer rely on their address dependency. */
	if (cmpxchg(&region->core.env.watches, NULL, watches))
		txmem_free(watches);
	return READ_ONCE(region->core.env.watches);
}

void txmem_watches_destroy(struct txmem_region *region)
{
	if (region->core.env.watches)
		cancel_work_sync(&region->core.env.watches->work);
	txmem_free(region->core.env.watches);
}

/* Wakes all watchers if the region has been replaced. */
void txmem_watches_recheck(struct txmem_region *region)
{
	struct txmem_watches *watches;
	u32 bucket;

	/* Pairs with the barrier in txmem_watch(): this sees the watch, or that the flag. */
	smp_mb();
	watches = READ_ONCE(region->core.env.watches);
	if (watches && is_replaced(&region->core))
		for (bucket = 0; bucket < TXMEM_BUCKETS; bucket++)
			txmem_mark_dirty(watches, bucket);
}

void txmem_watches_stats(struct txmem_region *region, struct txmem_stats *stats)
{
	struct txmem_watches *watches = READ_ONCE(region->core.env.watches);

	if (!watches)
		return;
	spin_lock(&watches->lock);
	stats->wakeups = watches->fired;
	stats->turns = watches->turns;
	stats->turn_lapses = watches->turn_lapses;
	spin_unlock(&watches->lock);
}

static void link_word(struct txmem_watches *watches, struct txmem_watched *watched)
{
	const struct txmem_word *entry = &watched->word;
	const u32 bucket = txmem_is_span(entry) ? txmem_block_bucket(entry) :
						  txmem_line_bucket(txmem_first_line(entry));

	hlist_add_head(&watched->link, &watches->buckets[bucket]);
}

static void unlink_word(struct txmem_watches *watches, struct txmem_watched *watched)
{
	hlist_del_init(&watched->link);
}

static void visit_words(struct txmem_watches *watches, struct txmem_watcher *watcher,
			void (*visit)(struct txmem_watches *, struct txmem_watched *))
{
	u32 i = 0;

	while (i < watcher->nr_words) {
		u32 end = min(watcher->nr_words, i + LOCKED_WORDS);

		spin_lock(&watches->lock);
		for (; i < end; i++)
			visit(watches, &watcher->words[i]);
		spin_unlock(&watches->lock);
		cond_resched();
	}
}

static void visit_places(struct txmem_watches *watches, struct txmem_watcher *watcher,
			 void (*visit)(struct txmem_watches *, struct txmem_place *))
{
	u32 i;

	lockdep_assert_held(&watches->lock);
	for (i = 0; i < watcher->nr_places; i++)
		visit(watches, &watcher->places[i]);
}

/* A watcher is in its lines just while it is armed or has the turn. */
static void rearm(struct txmem_watches *watches, struct txmem_watcher *watcher, bool armed)
{
	spin_lock(&watches->lock);
	end_turn(watcher, TXMEM_TURN_ENDED);
	visit_places(watches, watcher, armed ? txmem_turn_join : txmem_turn_leave);
	set_armed(watches, watcher, armed);
	WRITE_ONCE(watcher->fired, false);
	spin_unlock(&watches->lock);
}

void txmem_watcher_init(struct txmem_watcher *watcher)
{
	init_waitqueue_head(&watcher->wait);
	INIT_DELAYED_WORK(&watcher->lapse, lapse);
}

void txmem_watcher_clear(struct txmem_watcher *watcher)
{
	if (!watcher->watches)
		return;
	rearm(watcher->watches, watcher, false);
	if (watcher->nr_places)
		cancel_delayed_work_sync(&watcher->lapse);
	visit_words(watcher->watches, watcher, unlink_word);
	txmem_free(watcher->words);
	kfree(watcher->places);
	watcher->watches = NULL;
}

__poll_t txmem_watcher_poll(struct txmem_watcher *watcher, struct file *file, poll_table *table)
{
	poll_wait(file, &watcher->wait, table);
	return READ_ONCE(watcher->fired) ? EPOLLIN | EPOLLRDNORM : 0;
}

static int copy_words(struct txmem_core *core, struct txmem_watcher *watcher,
		      struct txmem_watched *words, const struct txmem_watch_args *args)
{
	const u64 size = txmem_size(core);
	u32 covered = 0, i;

	for (i = 0; i < args->nr_reads; i++) {
		struct txmem_word *word = &words[i].word;
		int err = txmem_words_in(word, args->reads + i * sizeof(*word), 1) ?:
			  txmem_entry_check(word, size, true);

		if (err)
			return err;
		covered += txmem_entry_words(word);
		if (covered > TXMEM_MAX_READ_WORDS)
			return -E2BIG;
		if (fatal_signal_pending(current))
			return -EINTR;
		words[i].watcher = watcher;
		cond_resched();
	}
	return 0;
}

static int copy_places(struct txmem_core *core, struct txmem_watcher *watcher,
		       struct txmem_place *places, const struct txmem_watch_args *args)
{
	const struct txmem_turn __user *turns = u64_to_user_ptr(args->turns);
	int err = 0;
	u32 i;

	for (i = 0; !err && i < args->nr_turns; i++)
		err = txmem_place_fill(&places[i], watcher, &turns[i], txmem_size(core));
	return err;
}

/* Replaces what the watcher watches. */
int txmem_watch(struct txmem_region *region, struct txmem_watcher *watcher,
		const struct txmem_watch_args *args, bool takes_turns)
{
	struct txmem_core *core = &region->core;
	struct txmem_watches *watches;
	struct txmem_watched *words;
	struct txmem_place *places;
	int err = -ENOMEM;

	if (args->flags || args->pad)
		return -EINVAL;
	if (args->nr_reads > TXMEM_MAX_WORDS || args->nr_turns > TXMEM_MAX_TURNS)
		return -E2BIG;
	if (!args->nr_reads && !args->nr_turns) {
		txmem_watcher_clear(watcher);
		return 0;
	}
	if (is_replaced(core))
		return -EIDRM;

	watches = get_watches(region);
	words = txmem_alloc(args->nr_reads * sizeof(*words), 0);
	places = kmalloc_array(args->nr_turns, sizeof(*places), TXMEM_GFP);
	if (watches && words && places)
		err = copy_words(core, watcher, words, args) ?:
		      copy_places(core, watcher, places, args);
	if (err) {
		txmem_free(words);
		kfree(places);
		return err;
	}

	txmem_watcher_clear(watcher);
	watcher->watches = watches;
	watcher->words = words;
	watcher->places = places;
	watcher->nr_words = args->nr_reads;
	watcher->nr_places = args->nr_turns;
	watcher->takes_turns = takes_turns;
	watcher->pid = task_tgid_nr(current);
	rearm(watches, watcher, true);
	visit_words(watches, watcher, link_word);
	/* Pairs with txmem_watches_recheck(). */
	smp_mb();

	/*
	 * No wake-up is lost: later commits see the words in the table, and
	 * the earlier ones have finished when the words are compared here.
	 */
	err = txmem_await(core, txmem_issued(core), NULL, TASK_KILLABLE);
	visit_words(watches, watcher, check_word);
	spin_lock(&watches->lock);
	visit_places(watches, watcher, check_place);
	spin_unlock(&watches->lock);
	return err;
}
