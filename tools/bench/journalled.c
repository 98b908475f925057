// SPDX-License-Identifier: MIT
/* A region has a name only for as long as its journal needs one, so that none is left behind. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include <txmem.h>

#include "journalled.h"

#define PATIENCE_MS	60000

struct store {
	const struct peer *peer;
	char name[32];
	struct txm_region *region;
	const struct txm_map *map;
	bool syncs_each, syncs_later;
};

struct puts {
	const struct txm_map *map;
	const struct key *keys;
	size_t count;
	const void *value;
	size_t len;
};

static void *journalled_open(const struct peer *peer, const struct shape *shape)
{
	struct store *s = private_memory(sizeof(*s));

	s->peer = peer;
	(void)snprintf(s->name, sizeof(s->name), "bench-%d", getpid());
	must(txm_open(NULL, O_RDWR, TXM_CONFIG(.size = shape->region_size), &s->region) ?:
	     txm_map_open_now(s->region, "map", O_CREAT, &s->map), "make a region");
	return s;
}

void journalled_start(void *store)
{
	struct store *s = store;
	int err;

	must(txm_link(s->region, s->name), "name a region");
	err = txm_journal_start(s->region, s->peer->file, s->peer->sync_ms);
	must(txm_unlink(s->name) ?: err, "start a journal");
	s->syncs_later = s->peer->sync_ms;
	s->syncs_each = !s->syncs_later;
}

void journalled_recover(void *store)
{
	struct store *s = store;

	txm_close(s->region);
	must(txm_open(s->name, O_RDWR, TXM_CONFIG(.journal = s->peer->file), &s->region) ?:
	     txm_unlink(s->name) ?: txm_map_open_now(s->region, "map", 0, &s->map),
	     "bring a region back");
	s->syncs_later = false;
}

struct txm_region *journalled_region(void *store)
{
	return ((struct store *)store)->region;
}

static void journalled_close(void *store)
{
	txm_close(journalled_region(store));
	free(store);
}

static void *journalled_attach(void *store, unsigned int proc)
{
	(void)proc;
	return store;
}

static uint64_t ms_since_1970(void)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

/* The last sync in the background must come, and must not fall into another peer's run. */
static void journalled_detach(void *store)
{
	const struct store *s = store;
	const uint64_t ended_ms = ms_since_1970();
	struct txm_journal_info info = {};

	while (s->syncs_later && info.synced_ms <= ended_ms) {
		verify(ms_since_1970() < ended_ms + PATIENCE_MS, "no sync comes in the background");
		usleep(2000);
		must(txm_journal_stat(s->region, &info) ?: info.error, "sync in the background");
	}
}

static size_t journalled_get_bytes(void *store, const struct key *key, void *buf, size_t size)
{
	const struct store *s = store;
	size_t len = 0;
	const int err = txm_map_get_now(s->region, s->map, key, sizeof(*key), buf, size, &len);

	must(err == -ENOENT ? 0 : err, "get a value");
	return len;
}

static int put_all(struct txm_tx *tx, void *arg)
{
	const struct puts *p = arg;
	int err = 0;

	for (size_t i = 0; !err && i < p->count; i++)
		err = txm_map_put(tx, p->map, &p->keys[i], sizeof(*p->keys), p->value, p->len);
	return err;
}

static void journalled_put_bytes(void *store, const struct key *keys, size_t count,
				 const void *value, size_t len)
{
	const struct store *s = store;

	must(txm_atomically(s->region, put_all, &(struct puts){ s->map, keys, count, value, len }),
	     "put a value");
	if (s->syncs_each)
		must(txm_sync(s->region), "sync");
}

const struct peer_ops journalled_ops = {
	.open = journalled_open,
	.close = journalled_close,
	.attach = journalled_attach,
	.detach = journalled_detach,
	.get_bytes = journalled_get_bytes,
	.put_bytes = journalled_put_bytes,
};
