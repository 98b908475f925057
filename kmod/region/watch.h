/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_WATCH_H
#define TXMEM_WATCH_H

#include <linux/poll.h>

#include "region.h"
#include "turn.h"

struct txmem_watcher {
	wait_queue_head_t wait;
	struct delayed_work lapse;	/* ends a turn that takes a lease */

	/* Its context's lock; they stand still while it has anything in the table. */
	struct txmem_watches *watches;	/* NULL without a watch */
	struct txmem_watched *words;
	struct txmem_place *places;
	u32 nr_words;
	u32 nr_places;
	bool takes_turns;		/* it may keep others waiting */
	pid_t pid;			/* for tracing alone */

	/* txmem_watches.lock; @fired is also read without it. */
	struct txmem_place *turn;	/* where it has the turn, or NULL */
	bool armed;
	bool fired;
};

int txmem_watch_init(void);
void txmem_watch_exit(void);
void txmem_watches_destroy(struct txmem_region *region);
void txmem_watches_recheck(struct txmem_region *region);
void txmem_watches_stats(struct txmem_region *region, struct txmem_stats *stats);

void txmem_watcher_init(struct txmem_watcher *watcher);
void txmem_watcher_clear(struct txmem_watcher *watcher);
__poll_t txmem_watcher_poll(struct txmem_watcher *watcher, struct file *file, poll_table *table);
int txmem_watch(struct txmem_region *region, struct txmem_watcher *watcher,
		const struct txmem_watch_args *args, bool takes_turns);

#endif
