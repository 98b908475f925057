/* SPDX-License-Identifier: MIT */
/*
 * Locks that are free once their holder has died; <txmem/hold.h> has the rules.
 *
 * A lock is just a name, of up to TXM_MAX_KEY bytes and apart from those of the named roots. It
 * takes memory only while it is held or waited for, or until a lapsed hold has been taken over.
 */
#include <txmem.h>

#ifndef TXMEM_LOCK_H
#define TXMEM_LOCK_H

#include <txmem/hold.h>
#include <txmem/map.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The named root under which a region has all of its locks. */
#define TXM_LOCKS_NAME		"txmem.locks"

/* Make one with TXM_LOCK(). It has no state, so threads can share it. */
struct txm_lock {
	size_t struct_size;
	const void *name;
	size_t name_len;	/* 0 for a string */
	uint64_t ttl_ms;	/* a hold's time limit; default none */
	uint64_t owner;		/* a number for a fiber or a task; default the calling thread */
	uint32_t count;		/* owners that can hold it at once; default 1 */
	uint32_t reserved;
};

/*
 * Waits in line and takes the lock, in transactions of its own with these @options. Unless
 * @lapse is NULL, it gets 0 or the TXM_HOLD_* of the hold that it has taken over. -EDEADLK if
 * the owner has it already, and -ECHRNG if others are using it with another count.
 * Inside a body it is txm_lock_take().
 */
int txm_lock_acquire(struct txm_region *region, const struct txm_lock *lock,
		     const struct txm_options *options, uint32_t *lapse);
/* Takes it as part of a transaction. That waits with txm_retry(), and has no place in line. */
int txm_lock_take(struct txm_tx *tx, const struct txm_lock *lock, uint32_t *lapse);
/* -EAGAIN where that would wait. */
int txm_lock_try_take(struct txm_tx *tx, const struct txm_lock *lock, uint32_t *lapse);
int txm_lock_release(struct txm_tx *tx, const struct txm_lock *lock);
/* If this gives 0, the transaction commits only while the owner has the lock. */
int txm_lock_check(struct txm_tx *tx, const struct txm_lock *lock, uint32_t *lapse);
/* The same, and the time limit starts anew. */
int txm_lock_renew(struct txm_tx *tx, const struct txm_lock *lock);

/* txm_lock_acquire() in steps, for a program with waiters. It starts as zeros. */
struct txm_lock_place {
	uint32_t holds;		/* it has reached the lock */
	uint32_t lapse;
	uint64_t own[7];
};

/* Each step is a transaction of its own, and may retry. Repeat it until @place holds. */
int txm_lock_advance(struct txm_tx *tx, const struct txm_lock *lock, struct txm_lock_place *place);
/* Gives the place up, or the lock that it has reached. Having neither is no error. */
int txm_lock_leave(struct txm_tx *tx, const struct txm_lock *lock,
		   const struct txm_lock_place *place);

struct txm_lock_info {
	uint32_t count;
	uint32_t holders;
	uint32_t lapsed;	/* further holds, which nobody has taken over yet */
	uint32_t waiters;
	uint64_t reserved[2];
};

/* Describes any lock, and up to @max of its holds, whether they have lapsed or not. */
int txm_lock_stat(struct txm_tx *tx, const struct txm_lock *lock, struct txm_lock_info *info,
		  struct txm_holder *holds, size_t max);
/* As txm_map_next(), over the locks that take memory. The entry's key is the name. */
int txm_lock_next(struct txm_tx *tx, uint64_t *cursor, struct txm_entry *entry);
/* Takes the lock away from all who have it. -ENOENT if nobody does. */
int txm_lock_break(struct txm_tx *tx, const struct txm_lock *lock);
/* Frees what the dead have left, so that nobody is told of them. -EBUSY if the living use it. */
int txm_lock_forget(struct txm_tx *tx, const struct txm_lock *lock);

#ifdef __cplusplus
}
#endif

#endif /* TXMEM_LOCK_H */
