// SPDX-License-Identifier: MIT
/*
 * The board's lock. A dead holder's is simply taken: its unfinished frame is written over. A
 * stopped holder may wake up and write, so its lock is tainted, and the old file left to it.
 *
 * A presence stands for a whole handle, so only the thread that has @busy takes the lock.
 */
#include "../base/futex.h"
#include "../base/presence.h"
#include "journal.h"

#include <sys/mman.h>

#ifndef MADV_POPULATE_READ
#define MADV_POPULATE_READ	22
#define MADV_POPULATE_WRITE	23
#endif

#define NAP_NS		(10 * NS_PER_MS)
#define BUSY_NS		(20 * NS_PER_US)
/* A holder counts as stopped after this long, the disk's own delay, and this long again. */
#define PATIENCE_NS	NS_PER_SEC

int txm_board_touch(const struct txm_journal *journal, bool to_write)
{
	/* Before Linux 5.14 there is no telling. */
	if (!madvise(journal->board, sizeof(*journal->board),
		     to_write ? MADV_POPULATE_WRITE : MADV_POPULATE_READ) || errno != EFAULT)
		return 0;
	return txm_failf(-EIO, "the journal %s has a lock file that cannot be used: %s",
			 journal->home.path, "its disk is full or failing");
}

/* In a forked child, it has the parent's presence. */
bool txm_syncer_enter(struct txm_syncer *syncer)
{
	txm_shared64 *busy = &syncer->journal->busy;
	const uint64_t old = load_acquire(busy);

	return old != syncer->presence && txm_exchange(busy, old, syncer->presence);
}

void txm_syncer_leave(struct txm_syncer *syncer)
{
	store_release(&syncer->journal->busy, 0);
}

static bool is_silent(const struct txm_syncer *syncer, uint64_t holder, uint64_t ns)
{
	return holder == syncer->holder && syncer->silent_ns >= ns &&
	       syncer->bell == load_acquire(&syncer->board->bell) &&
	       syncer->beats == load_relaxed(&syncer->board->beats);
}

bool txm_syncer_try_lock(struct txm_syncer *syncer)
{
	const uint64_t word = load_acquire(&syncer->board->lock), holder = word & ~TAINTED;
	uint64_t taint = word & TAINTED;

	if (holder && holder != syncer->presence) {
		if (!is_silent(syncer, holder, NAP_NS / 2))
			return false;
		if (txm_is_present(syncer->journal->region->file, holder)) {
			if (!syncer->has_waited_for_disk || !is_silent(syncer, holder, PATIENCE_NS))
				return false;
			taint = TAINTED;
		}
	}
	return txm_exchange(&syncer->board->lock, word, syncer->presence | taint);
}

bool txm_syncer_holds(const struct txm_syncer *syncer)
{
	return (load_acquire(&syncer->board->lock) & ~TAINTED) == syncer->presence;
}

void txm_syncer_beat(const struct txm_syncer *syncer)
{
	if (!txm_board_touch(syncer->journal, true) && txm_syncer_holds(syncer))
		__atomic_add_fetch(&syncer->board->beats, 1, __ATOMIC_RELAXED);
}

void txm_syncer_taint(struct txm_syncer *syncer)
{
	txm_exchange(&syncer->board->lock, syncer->presence, syncer->presence | TAINTED);
}

void txm_syncer_untaint(struct txm_syncer *syncer)
{
	txm_exchange(&syncer->board->lock, syncer->presence | TAINTED, syncer->presence);
}

void txm_syncer_unlock(struct txm_syncer *syncer)
{
	struct txm_board *board = syncer->board;

	if (!txm_exchange(&board->lock, syncer->presence, 0))
		txm_exchange(&board->lock, syncer->presence | TAINTED, TAINTED);
	__atomic_add_fetch(&board->bell, 1, __ATOMIC_SEQ_CST);
	txm_futex_wake(&board->bell, INT_MAX);
}

/* This takes as long as the holder's flush. An open file of its own leaves that its errors. */
static void wait_for_disk(const struct txm_syncer *syncer)
{
	const int fd = txm_home_open_file(&syncer->stay, syncer->journal->home.leaf, O_RDONLY);

	if (fd < 0)
		return;
	fdatasync(fd);
	close(fd);
}

void txm_syncer_nap(struct txm_syncer *syncer, uint32_t bell)
{
	const struct txm_board *board = syncer->board;
	const uint64_t holder = load_acquire(&board->lock) & ~TAINTED, began = txm_now();

	if (!is_silent(syncer, holder, 0)) {
		syncer->holder = holder;
		syncer->bell = load_acquire(&board->bell);
		syncer->beats = load_relaxed(&board->beats);
		syncer->silent_ns = 0;
		syncer->has_waited_for_disk = false;
	}
	/* Without a holder, it waits for a thread that has @busy for a moment. */
	txm_futex_wait(&board->bell, bell, holder ? NAP_NS : BUSY_NS);
	/* The time in which this process was stopped itself does not count. */
	syncer->silent_ns += MIN(txm_now() - began, NAP_NS);
	if (holder && !syncer->has_waited_for_disk && syncer->silent_ns >= PATIENCE_NS) {
		wait_for_disk(syncer);
		syncer->has_waited_for_disk = true;
		syncer->silent_ns = NAP_NS;
	}
}
