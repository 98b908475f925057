/* SPDX-License-Identifier: MIT */
/*
 * How one process learns that another has died, with no PID and no timer.
 *
 * A presence is a random number, and a lock on the byte of the region's file at that offset.
 * The lock belongs to an open file that only a mapping keeps open, and no child inherits that.
 * So it outlasts closefrom() and a stop, and ends with the address space: by then no thread
 * of the process can still store. No number is ever used again.
 *
 * A pin is a read lock that is kept in the same way, on a byte beyond those. Any number of
 * processes can have one on the same number, and a child shares those of its parent.
 */
#ifndef TXM_PRESENCE_H
#define TXM_PRESENCE_H

#include "file.h"
#include "process.h"

#define TXM_PRESENCE_BITS	62

struct txm_presence {
	struct txm_slot slot;
	uint64_t generation;	/* of the process whose @number and @page these are */
	uint64_t number;
	void *page;

	uint64_t taker;		/* the generation that has begun to fill those in */
	const struct txm_file *file;	/* NULL while a fork() is to leave it alone */
};

/*
 * The process gets a presence now, and each child at its fork(), since either may go on to
 * drop its privileges. If that fails, txm_presence_of() tries again and says so. But -ENOMEDIUM,
 * for a filesystem that can have none, is given at once. *@out is to be closed in any case.
 */
int txm_presence_open(const struct txm_file *file, struct txm_presence **out);
/* Comes before its file is closed. NULL is ignored. */
void txm_presence_close(struct txm_presence *presence);
int txm_presence_take(struct txm_presence *presence);

static __always_inline bool txm_presence_is_taken(const struct txm_presence *presence)
{
	return load_acquire((const txm_shared64 *)&presence->generation) == txm_generation();
}

static inline int txm_presence_of(struct txm_presence *presence, uint64_t *number)
{
	const int err = likely(txm_presence_is_taken(presence)) ? 0 : txm_presence_take(presence);

	*number = err ? 0 : presence->number;
	return err;
}

/* Returns 1 if a write lock is on the file's byte at @number, 0 if none is, or an error. */
int txm_is_present(const struct txm_file *file, uint64_t number);

/* @number has fewer bits than a presence. Each of these three is a full memory barrier. */
int txm_pin(const struct txm_file *file, uint64_t number, void **pin);
void txm_unpin(void *pin);
/* Returns 1 or 0, or an error. */
int txm_is_pinned(const struct txm_file *file, uint64_t number);

#endif
