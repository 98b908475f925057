/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_WATCH_H
#define TXMEM_WATCH_H

#include <linux/poll.h>

#include "region.h"

struct watched_word;

struct txmem_watcher {
	wait_queue_head_t wait;

	/* Its context's lock. */
	struct watched_word *words;
	u32 nr_words;

	/* txmem_watches.lock; @fired is also read without it. */
	bool armed;
	bool fired;
};

int txmem_watch_init(void);
void txmem_watch_exit(void);
void txmem_watches_destroy(struct txmem_region *region);
u64 txmem_watches_fired(struct txmem_region *region);

void txmem_watcher_init(struct txmem_watcher *watcher);
void txmem_watcher_clear(struct txmem_region *region, struct txmem_watcher *watcher);
__poll_t txmem_watcher_poll(struct txmem_watcher *watcher, struct file *file, poll_table *table);
int txmem_watch(struct txmem_region *region, struct txmem_watcher *watcher,
		const struct txmem_watch_args *args);

#endif
