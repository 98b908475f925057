// SPDX-License-Identifier: MIT
#include <stdlib.h>
#include <sys/mman.h>

#include "plain.h"

static void populate(void *start, size_t size)
{
	const size_t before = (uintptr_t)start % 4096;

	madvise((char *)start - before, before + size, MADV_POPULATE_WRITE);
}

struct plain_store *plain_open(const struct shape *shape)
{
	/* Any one process may insert all keys. An arena costs nothing until it is attached. */
	const size_t arena_size = shape->keys * sizeof(struct chain_node) +
				  shape->ordered_keys * sizeof(struct skip_node) + 64;
	struct plain_store *store = private_memory(sizeof(*store));
	uint64_t nr_buckets = 1;
	struct plain *p;
	size_t size;
	char *next;

	while (nr_buckets < shape->keys)
		nr_buckets *= 2;
	size = sizeof(*p) + (shape->accounts + nr_buckets + shape->queue_slots) * sizeof(uint64_t) +
	       MAX_PROCS * arena_size;
	p = shared_memory(size);
	/* A region has its pages from the start, and so do these. */
	populate(p, size - MAX_PROCS * arena_size);
	p->size = size;
	p->arena_size = arena_size;
	p->accounts = (uint64_t *)(p + 1);
	p->queue = p->accounts + shape->accounts;
	p->queue_slots = shape->queue_slots;
	p->buckets = (struct chain_node **)(p->queue + shape->queue_slots);
	p->nr_buckets = nr_buckets;
	next = (char *)(p->buckets + nr_buckets);
	for (unsigned int i = 0; i < MAX_PROCS; i++, next += arena_size)
		p->arenas[i] = (struct arena){ next, i };
	store->plain = p;
	return store;
}

void plain_close(void *store)
{
	struct plain_store *s = store;

	munmap(s->plain, s->plain->size);
	free(s);
}

void *plain_attach(void *store, unsigned int proc)
{
	struct plain_store *own = private_memory(sizeof(*own));

	*own = *(struct plain_store *)store;
	own->arena = &own->plain->arenas[proc];
	populate(own->arena->free, own->plain->arena_size);
	return own;
}
