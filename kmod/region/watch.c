// SPDX-License-Identifier: GPL-2.0
/*
 * Waiting until a word changes.
 *
 * Watched words hang in a hash table. Write-back only marks the buckets that
 * it hits, so its cost does not depend on who is watching. A work item then
 * compares the words in those buckets by value, and wakes the watchers of the
 * ones that changed and no others. A span is watched like a word, but compared by
 * its stamps.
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

struct watched_word {
	struct hlist_node link;
	struct txmem_watcher *watcher;
	struct txmem_word word;
};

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
	WRITE_ONCE(core->watchers, core->watchers + armed - watcher->armed);
	watcher->armed = armed;
}

static void check_word(struct txmem_watches *watches, struct watched_word *watched)
{
	struct txmem_watcher *watcher = watched->watcher;
	bool holds;

	rcu_read_lock();
	holds = txmem_entry_holds(watches->core, READ_ONCE(watches->core->data), &watched->word);
	rcu_read_unlock();
	if (!watcher->armed || holds)
		return;

	set_armed(watches, watcher, false);
	watches->fired++;
	WRITE_ONCE(watcher->fired, true);
	wake_up_interruptible_poll(&watcher->wait, EPOLLIN | EPOLLRDNORM);
}

static void check_bucket(struct txmem_watches *watches, struct hlist_head *bucket)
{
	struct hlist_node *node, place;
	unsigned int count = 0;

	spin_lock(&watches->lock);
	for (node = bucket->first; node;) {
		struct watched_word *watched = hlist_entry(node, struct watched_word, link);

		node = node->next;
		check_word(watches, watched);
		if (!watched->watcher->armed)
			hlist_del_init(&watched->link);
		if (!node || ++count % LOCKED_WORDS)
			continue;

		/* Only this work item walks the chains, so nobody else meets the place-holder. */
		hlist_add_before(&place, node);
		spin_unlock(&watches->lock);
		cond_resched();
		spin_lock(&watches->lock);
		node = place.next;
		hlist_del(&place);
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
	watches = kvzalloc(sizeof(*watches), TXMEM_GFP);
	if (!watches)
		return NULL;
	watches->core = &region->core;
	watches->queue = notify_queue;
	INIT_WORK(&watches->work, notify);
	spin_lock_init(&watches->lock);
	/* Readers of the pointer rely on their address dependency. */
	if (cmpxchg(&region->core.env.watches, NULL, watches))
		kvfree(watches);
	return READ_ONCE(region->core.env.watches);
}

void txmem_watches_destroy(struct txmem_region *region)
{
	if (region->core.env.watches)
		cancel_work_sync(&region->core.env.watches->work);
	kvfree(region->core.env.watches);
}

u64 txmem_watches_fired(struct txmem_region *region)
{
	struct txmem_watches *watches = READ_ONCE(region->core.env.watches);

	return watches ? READ_ONCE(watches->fired) : 0;
}

static void link_word(struct txmem_watches *watches, struct watched_word *watched)
{
	const struct txmem_word *entry = &watched->word;
	const u32 bucket = txmem_is_span(entry) ? txmem_block_bucket(entry) :
						  txmem_line_bucket(txmem_first_line(entry));

	hlist_add_head(&watched->link, &watches->buckets[bucket]);
}

static void unlink_word(struct txmem_watches *watches, struct watched_word *watched)
{
	hlist_del_init(&watched->link);
}

static void visit_words(struct txmem_watches *watches, struct txmem_watcher *watcher,
			void (*visit)(struct txmem_watches *, struct watched_word *))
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

static void rearm(struct txmem_watches *watches, struct txmem_watcher *watcher, bool armed)
{
	spin_lock(&watches->lock);
	set_armed(watches, watcher, armed);
	WRITE_ONCE(watcher->fired, false);
	spin_unlock(&watches->lock);
}

void txmem_watcher_init(struct txmem_watcher *watcher)
{
	init_waitqueue_head(&watcher->wait);
}

void txmem_watcher_clear(struct txmem_region *region, struct txmem_watcher *watcher)
{
	if (!watcher->words)
		return;
	rearm(region->core.env.watches, watcher, false);
	visit_words(region->core.env.watches, watcher, unlink_word);
	kvfree(watcher->words);
	watcher->words = NULL;
	watcher->nr_words = 0;
}

__poll_t txmem_watcher_poll(struct txmem_watcher *watcher, struct file *file, poll_table *table)
{
	poll_wait(file, &watcher->wait, table);
	return READ_ONCE(watcher->fired) ? EPOLLIN | EPOLLRDNORM : 0;
}

static int copy_words(struct txmem_core *core, struct txmem_watcher *watcher,
		      struct watched_word *words, const struct txmem_watch_args *args)
{
	const u64 size = txmem_size(core);
	u32 covered = 0, i;

	for (i = 0; i < args->nr_reads; i++) {
		struct txmem_word *word = &words[i].word;
		int err = txmem_words_in(word, args->reads + i * sizeof(*word), 1) ?:
			  txmem_entry_check(word, size);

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

/* Replaces what the watcher watches. */
int txmem_watch(struct txmem_region *region, struct txmem_watcher *watcher,
		const struct txmem_watch_args *args)
{
	struct txmem_core *core = &region->core;
	struct txmem_watches *watches;
	struct watched_word *words;
	int err;

	if (args->flags)
		return -EINVAL;
	if (args->nr_reads > TXMEM_MAX_WORDS)
		return -E2BIG;
	if (!args->nr_reads) {
		txmem_watcher_clear(region, watcher);
		return 0;
	}

	watches = get_watches(region);
	words = watches ? kvmalloc_array(args->nr_reads, sizeof(*words), TXMEM_GFP) : NULL;
	if (!words)
		return -ENOMEM;
	err = copy_words(core, watcher, words, args);
	if (err) {
		kvfree(words);
		return err;
	}

	txmem_watcher_clear(region, watcher);
	watcher->words = words;
	watcher->nr_words = args->nr_reads;
	rearm(watches, watcher, true);
	visit_words(watches, watcher, link_word);

	/*
	 * No wake-up is lost: later commits see the words in the table, and
	 * the earlier ones have finished when the words are compared here.
	 */
	err = txmem_await(core, txmem_issued(core), NULL, TASK_KILLABLE);
	visit_words(watches, watcher, check_word);
	return err;
}
