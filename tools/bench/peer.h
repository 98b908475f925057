/* SPDX-License-Identifier: MIT */
/* A way for processes to share state: txmem in one of its settings, or a rival. */
#ifndef BENCH_PEER_H
#define BENCH_PEER_H

#include "util.h"

#define MAX_PROCS	16
#define MAX_VALUE_SIZE	204800
#define OWN_LINE	__attribute__((__aligned__(64)))

/* What a workload needs room for. Accounts start at zero, and the rest empty. */
struct shape {
	uint32_t accounts;
	uint32_t keys;		/* in the hash map */
	uint32_t ordered_keys;
	uint32_t queue_slots;
	uint32_t bytes;		/* that the hash map's values have in all, if they are strings */
	uint32_t value_size;
	uint64_t region_size;	/* for a region with a journal */
	bool two_units;		/* whatever the number of nodes */
};

/* How a peer commits transfers, if not one by one. */
enum path {
	PATH_PLAIN,
	PATH_BATCH,
	PATH_RING,
};

struct key {
	char bytes[20];
};

struct peer;

/* Each operation is one transaction. An error ends the program. */
struct peer_ops {
	void *(*open)(const struct peer *peer, const struct shape *shape);
	void (*close)(void *store);
	/* Each process or thread works through what attach() returns. */
	void *(*attach)(void *store, unsigned int proc);
	void (*detach)(void *store);
	/* Optional: the aborts so far, and finishing the transfers that were put off. */
	uint64_t (*aborts)(void *store);
	void (*settle)(void *store);

	void (*transfer)(void *store, uint32_t from, uint32_t to, uint64_t amount);
	uint64_t (*read_two)(void *store, uint32_t a, uint32_t b);
	/* The sum of @count accounts from @first, each times account_weight() if @weighted. */
	uint64_t (*sum)(void *store, uint32_t first, uint32_t count, bool weighted);

	/* A missing key reads as zero. */
	uint64_t (*get)(void *store, uint64_t key);
	void (*put)(void *store, uint64_t key, uint64_t value);
	void (*add)(void *store, uint64_t key, uint64_t amount);

	/* A map of strings, for the peers that have one. A missing key has length zero. */
	size_t (*get_bytes)(void *store, const struct key *key, void *buf, size_t size);
	/* Gives the value to @count keys. A key's value is never longer than its first. */
	void (*put_bytes)(void *store, const struct key *keys, size_t count, const void *value,
			  size_t len);

	void (*ordered_put)(void *store, uint64_t key, uint64_t value);
	/* The sum of the values of up to @count keys from @key on. */
	uint64_t (*ordered_sum)(void *store, uint64_t key, uint32_t count);

	/* The queue never is full, or empty for a pop. */
	void (*push)(void *store, uint64_t value);
	uint64_t (*pop)(void *store);
};

struct peer {
	const char *name;
	const char *after_kill;
	const char *during_stop;
	const struct peer_ops *ops;
	bool threads;		/* it cannot work between processes */
	bool main;		/* it takes part in the workloads of strings */
	bool explicitly;	/* through txm_begin() */
	bool lends;		/* it puts a string through the one-call form */
	enum path path;
	uint32_t policy;
	uint32_t dispatch;
	const char *file;	/* in the working directory: each commit is to last there... */
	uint32_t sync_ms;	/* ...or only after this long */
};

extern const struct peer peers[];
extern const size_t nr_peers;

extern const struct peer_ops txmem_ops, lmdb_ops, itm_ops, mutex_ops, striped_ops, rwlock_ops;
/* These have only the map of strings, and need a file. */
extern const struct peer_ops sqlite_ops, redis_ops;

/* Makes a lost or doubled transfer show in a sum. */
static inline uint64_t account_weight(uint32_t account)
{
	return account * 0x9e3779b97f4a7c15ULL;
}

#endif
