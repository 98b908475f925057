/* SPDX-License-Identifier: MIT */
/*
 * The seam. An engine keeps regions and commits to them, and all that the library asks of
 * one goes through this table, with the structures of <linux/txmem.h> as arguments. Reads
 * need no seam: they are loads from the layout that attach() maps.
 *
 * Operations return 0 or a negative errno, with the meanings that docs/guide/uapi.md gives.
 * An engine that has to wait for another process's commit gives -ETIMEDOUT now and then
 * while that stands still. It is called again, unless the transaction's deadline has passed.
 *
 * The library's logs lie inside the region, and no word is in two entries of a write log.
 */
#ifndef TXM_ENGINE_H
#define TXM_ENGINE_H

#include "../base/handle.h"
#include "control.h"

/*
 * A transaction or a waiter, as its engine knows it. It starts as zeros, and only the engine
 * changes it, but for @karma. The engine may forget it in any operation, as it does after
 * fork() or once the program has closed its fd. It then goes on as one that is unknown.
 */
struct txm_party {
	void *context;		/* the engine's own; NULL while it does not know the party */
	uint32_t karma;
	bool contending;	/* from begin() to a commit that passes, a watch() or end() */
	bool in_line;		/* its last watch had turns, and it may hold one */
	bool polled;		/* listen() has given out its fd */
	uint64_t generation;	/* of the process that @context is for */
};

/* The memory of a ring, in the layout that struct txmem_ring_args describes. */
struct txm_ring_link {
	struct txmem_ring_head *head;
	size_t size;
	struct txm_file *file;	/* readable when there is something to reap */
	void *context;		/* the engine's own */
};

struct txm_engine {
	uint32_t id;		/* TXM_ENGINE_* */
	bool borrows;		/* commit() takes spans that borrow their data; see spans.h */

	/* These three need only the region's file. create() makes a region of a fresh one. */
	int (*create)(const struct txm_region *region, const struct txmem_config *config);
	int (*control)(const struct txm_region *region, enum txm_control request, void *arg);
	/* Fills in the engine's part of the handle. detach() follows, even if it fails. */
	int (*attach)(struct txm_region *region);
	void (*detach)(struct txm_region *region);

	/* With no writes, it validates. With some, -EINTR asks for the same call again. */
	int (*commit)(const struct txm_region *region, struct txm_party *party,
		      struct txmem_commit_args *args);
	/* Returns once commit @id has retired. */
	int (*await)(const struct txm_region *region, struct txm_party *party, uint64_t id);

	/* Starts a protected attempt. After -ETIMEDOUT the party is a contender all the same. */
	int (*begin)(struct txm_region *region, struct txm_party *party,
		     const struct txmem_attempt_args *args);
	/* Adds reads to what the party's protection covers, now or from its next begin(). */
	int (*announce)(struct txm_region *region, struct txm_party *party,
			const struct txmem_word *reads, uint32_t count);
	/* Renews the lease of a party that it knows, and takes note of its karma. */
	void (*beat)(struct txm_party *party);
	/* Forgets a party that it knows, and passes on its turn. Only a contender needs @args. */
	void (*end)(struct txm_party *party, const struct txmem_attempt_args *args);

	/* Replaces the party's watch. One with neither reads nor turns only ends it. */
	int (*watch)(struct txm_region *region, struct txm_party *party,
		     const struct txmem_watch_args *args);
	/*
	 * Sleeps until the watch fires or @options end the wait, and may return 0 early. This is
	 * a cancellation point. @disturbed says that the program has run since the watch began.
	 */
	int (*sleep)(struct txm_party *party, const struct txm_options *options, bool disturbed);
	/* Returns an fd that is readable once the watch has fired. It lasts until end(). */
	int (*listen)(struct txm_region *region, struct txm_party *party);

	/* Returns how many of the jobs it has run. */
	int (*batch)(struct txm_region *region, struct txmem_batch_args *args);
	int (*ring_open)(const struct txm_region *region, const struct txmem_ring_args *args,
			 struct txm_ring_link *link);
	int (*ring_kick)(const struct txm_ring_link *link, const struct txmem_kick_args *args);
	/* Follows a change of txmem_ring_head.reaped, once the program has asked for the fd. */
	void (*ring_reaped)(const struct txm_ring_link *link);
	/* A forked child passes a @link without its head. */
	void (*ring_close)(const struct txm_ring_link *link);
};

extern const struct txm_engine txm_module_engine, txm_embedded_engine;

/* Gives the only engine whose file @fd can be. */
int txm_engine_of(int fd, const struct txm_engine **engine);

static inline int txm_control(const struct txm_region *region, enum txm_control request, void *arg)
{
	return region->engine->control(region, request, arg);
}

/* The status page may still show a seal that has gone with its file. */
bool txm_seal_holds(const struct txm_region *region, uint32_t state);

static __always_inline bool txm_is_sealed_as(const struct txm_region *region, uint32_t state)
{
	return unlikely(load_relaxed(&region->status->flags) & state) &&
	       txm_seal_holds(region, state);
}

/* Gives -EIDRM if the region has been replaced. */
static __always_inline int txm_check_replaced(const struct txm_region *region)
{
	return txm_is_sealed_as(region, TXMEM_STATUS_REPLACED) ? -EIDRM : 0;
}

#endif
