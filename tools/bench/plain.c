// SPDX-License-Identifier: MIT
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "plain.h"

static void populate(void *start, size_t size)
{
	const size_t before = (uintptr_t)start % 4096;

	madvise((char *)start - before, before + size, MADV_POPULATE_WRITE);
}

struct plain_store *plain_open(const struct shape *shape)
{
	const size_t strings = shape->bytes + !!shape->bytes * sizeof(struct string) * shape->keys;
	/* Any one process may insert all keys. An arena costs nothing until it is attached. */
	const size_t arena_size = shape->keys * sizeof(struct chain_node) +
				  shape->ordered_keys * sizeof(struct skip_node) + strings + 64;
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

static uint64_t hash_of(const struct key *key)
{
	uint64_t words[3] = {}, hash = 0;

	memcpy(words, key, sizeof(*key));
	for (size_t i = 0; i < ARRAY_SIZE(words); i++)
		hash = (hash ^ hash >> 32 ^ words[i]) * 0x9e3779b97f4a7c15ULL;
	return hash;
}

static struct string *string_at(uint64_t address, const struct key *key)
{
	struct string *string = (void *)(uintptr_t)address; /* NOLINT(performance-no-int-to-ptr) */

	if (string && memcmp(&string->key, key, sizeof(*key)) != 0)
		die("two keys have one hash");
	return string;
}

size_t plain_get_bytes(const struct plain *p, const struct key *key, void *buf, size_t size)
{
	const struct string *string = string_at(plain_get(p, hash_of(key)), key);

	if (string && string->len <= size)
		memcpy(buf, string->bytes, string->len);
	return string ? string->len : 0;
}

void plain_put_bytes(const struct plain_store *s, const struct key *key, const void *value,
		     size_t len)
{
	uint64_t *address = plain_value(s, hash_of(key));
	struct string *string = string_at(*address, key);

	if (!string) {
		string = arena_take(s->arena, sizeof(*string) + len);
		string->key = *key;
		*address = (uintptr_t)string;
	}
	string->len = (uint32_t)len;
	memcpy(string->bytes, value, len);
}
