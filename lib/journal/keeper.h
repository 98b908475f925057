/* SPDX-License-Identifier: MIT */
/* What the txmem command needs of journals beyond the public calls. It is not exported. */
#ifndef TXM_JOURNAL_KEEPER_H
#define TXM_JOURNAL_KEEPER_H

#include "../dump/dump.h"

struct txm_journal;

/*
 * For a journal in the store of kept regions. That is private and not the region's own, and it
 * takes the place of whatever its path has.
 */
struct txm_keeper {
	/* Completes the header of a new file. */
	void (*describe)(struct txm_dump *dump);
	/* Runs once a new file is written, and before it replaces the old. Returns 0 or -errno. */
	int (*retire)(void);
};

#pragma GCC visibility push(hidden)

/* It ends with the handle. @keeper may be NULL. Nothing is written to the journal yet. */
int txm_journal_attach(struct txm_region *region, const char *path, const struct txm_keeper *keeper,
		       struct txm_journal **out);
/* txm_sync() and txm_journal_rewrite(). */
int txm_journal_sync(struct txm_journal *journal);
int txm_journal_renew(struct txm_journal *journal);

/* Gives the path of the journal that the region at @fd has as its own, or -ENODATA. */
int txm_journal_find(int fd, char *path, size_t size);
/* The same result, for a @path that is known otherwise. */
int txm_journal_confirm(int fd, const char *path);
/* txm_journal_stat(), for the region at @fd and any journal of it. */
int txm_journal_peek(int fd, const char *path, struct txm_journal_info *info);
/* Lets @successor, which has no name yet, take over the journal of the region at @fd. */
int txm_journal_bequeath(int fd, const char *path, struct txm_region *successor);

#pragma GCC visibility pop

#endif
