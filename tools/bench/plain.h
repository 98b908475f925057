/* SPDX-License-Identifier: MIT */
/*
 * Ordinary data structures in shared memory, for the locks and libitm to guard.
 * They are as an expert would write them for this job: integer keys, pointers,
 * sizes known in advance and no deletion. Inline, so that GCC can instrument them.
 */
#ifndef BENCH_PLAIN_H
#define BENCH_PLAIN_H

#include "peer.h"

#define SKIP_LEVELS	10

struct chain_node {
	struct chain_node *next;
	uint64_t key;
	uint64_t value;
};

/* A string's place, which a chain node's value points to. Its key is the hash of this one. */
struct string {
	struct key key;
	uint32_t len;
	char bytes[];
};

struct skip_node {
	uint64_t key;
	uint64_t value;
	struct skip_node *next[SKIP_LEVELS];
};

/* The part of the memory that one process allocates from. */
struct arena {
	char *free;
	uint64_t random;
} OWN_LINE;

struct plain {
	size_t size;
	size_t arena_size;
	uint64_t *accounts;
	struct chain_node **buckets;
	uint64_t nr_buckets;
	uint64_t *queue;
	uint64_t queue_slots;
	struct skip_node skip_head;
	struct arena arenas[MAX_PROCS];
	struct {
		uint64_t count;
	} OWN_LINE pushed, popped;
};

/* A process's view. */
struct plain_store {
	struct plain *plain;
	struct arena *arena;
	void *locks;
};

struct plain_store *plain_open(const struct shape *shape);
void plain_close(void *store);
void *plain_attach(void *store, unsigned int proc);
size_t plain_get_bytes(const struct plain *p, const struct key *key, void *buf, size_t size);
void plain_put_bytes(const struct plain_store *s, const struct key *key, const void *value,
		     size_t len);

/* An arena has room for all the keys of its shape. */
static inline void *arena_take(struct arena *arena, size_t size)
{
	arena->free += size;
	return arena->free - size;
}

static inline void plain_transfer(struct plain *p, uint32_t from, uint32_t to, uint64_t amount)
{
	p->accounts[from] -= amount;
	p->accounts[to] += amount;
}

static inline uint64_t plain_sum(const struct plain *p, uint32_t first, uint32_t count,
				 bool weighted)
{
	uint64_t sum = 0;

	for (uint32_t i = first; i < first + count; i++)
		sum += p->accounts[i] * (weighted ? account_weight(i) : 1);
	return sum;
}

static inline uint64_t plain_bucket(const struct plain *p, uint64_t key)
{
	return key * 0x9e3779b97f4a7c15ULL >> 32 & (p->nr_buckets - 1);
}

static inline struct chain_node *plain_find(const struct plain *p, uint64_t key)
{
	struct chain_node *node = p->buckets[plain_bucket(p, key)];

	while (node && node->key != key)
		node = node->next;
	return node;
}

static inline uint64_t plain_get(const struct plain *p, uint64_t key)
{
	const struct chain_node *node = plain_find(p, key);

	return node ? node->value : 0;
}

/* The key's value, which is inserted as zero if it is missing. */
static inline uint64_t *plain_value(const struct plain_store *s, uint64_t key)
{
	struct chain_node *node = plain_find(s->plain, key), **bucket;

	if (!node) {
		bucket = &s->plain->buckets[plain_bucket(s->plain, key)];
		node = arena_take(s->arena, sizeof(*node));
		node->next = *bucket;
		node->key = key;
		*bucket = node;
	}
	return &node->value;
}

/* The last node before @key at @level, from a node that is before it. */
static inline struct skip_node *skip_forward(struct skip_node *node, int level, uint64_t key)
{
	while (node->next[level] && node->next[level]->key < key)
		node = node->next[level];
	return node;
}

static inline struct skip_node *skip_seek(struct plain *p, uint64_t key)
{
	struct skip_node *node = &p->skip_head;

	for (int level = SKIP_LEVELS; level--;)
		node = skip_forward(node, level, key);
	return node->next[0];
}

static inline void plain_ordered_put(const struct plain_store *s, uint64_t key, uint64_t value)
{
	struct skip_node *node = skip_seek(s->plain, key), *before = &s->plain->skip_head;
	int height = 1;

	if (node && node->key == key) {
		node->value = value;
		return;
	}
	s->arena->random = s->arena->random * 6364136223846793005ULL + 1;
	while (height < SKIP_LEVELS && !(s->arena->random >> (64 - 2 * height)))
		height++;
	node = arena_take(s->arena, offsetof(struct skip_node, next) + height * sizeof(void *));
	node->key = key;
	node->value = value;
	for (int level = SKIP_LEVELS; level--;) {
		before = skip_forward(before, level, key);
		if (level < height) {
			node->next[level] = before->next[level];
			before->next[level] = node;
		}
	}
}

static inline uint64_t plain_ordered_sum(struct plain *p, uint64_t key, uint32_t count)
{
	uint64_t sum = 0;

	for (struct skip_node *node = skip_seek(p, key); node && count--; node = node->next[0])
		sum += node->value;
	return sum;
}

static inline void plain_push(struct plain *p, uint64_t value)
{
	p->queue[p->pushed.count++ % p->queue_slots] = value;
}

static inline uint64_t plain_pop(struct plain *p)
{
	return p->queue[p->popped.count++ % p->queue_slots];
}

#endif
