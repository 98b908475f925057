// SPDX-License-Identifier: MIT
/* The lock peers: one robust mutex, striped robust mutexes, and a reader-writer lock. */
#include <pthread.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "plain.h"

#define STRIPES		1024U

enum kind { MUTEX, STRIPED, RWLOCK };

struct locks {
	struct {
		pthread_mutex_t mutex;
	} OWN_LINE stripes[STRIPES];
	struct {
		pthread_rwlock_t lock;
	} OWN_LINE rw;
	enum kind kind;
};

static void *locks_open(const struct peer *peer, const struct shape *shape)
{
	struct plain_store *store = plain_open(shape);
	struct locks *locks = shared_memory(sizeof(*locks));
	pthread_rwlockattr_t rwlock_attr;
	pthread_mutexattr_t attr;

	if (peer->ops != &mutex_ops)
		locks->kind = peer->ops == &striped_ops ? STRIPED : RWLOCK;
	pthread_mutexattr_init(&attr);
	pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST);
	for (unsigned int i = 0; i < STRIPES; i++)
		pthread_mutex_init(&locks->stripes[i].mutex, &attr);

	/* The default starves writers. */
	pthread_rwlockattr_init(&rwlock_attr);
	pthread_rwlockattr_setpshared(&rwlock_attr, PTHREAD_PROCESS_SHARED);
	pthread_rwlockattr_setkind_np(&rwlock_attr, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
	pthread_rwlock_init(&locks->rw.lock, &rwlock_attr);
	store->locks = locks;
	return store;
}

static void locks_close(void *store)
{
	munmap(((struct plain_store *)store)->locks, sizeof(struct locks));
	plain_close(store);
}

static inline pthread_mutex_t *stripe(struct locks *locks, uint64_t item)
{
	return &locks->stripes[locks->kind == STRIPED ? item % STRIPES : 0].mutex;
}

static inline void lock(const struct plain_store *s, uint64_t item, bool writes)
{
	struct locks *locks = s->locks;

	if (locks->kind != RWLOCK)
		pthread_mutex_lock(stripe(locks, item));
	else if (writes)
		pthread_rwlock_wrlock(&locks->rw.lock);
	else
		pthread_rwlock_rdlock(&locks->rw.lock);
}

static inline void unlock(const struct plain_store *s, uint64_t item)
{
	struct locks *locks = s->locks;

	if (locks->kind != RWLOCK)
		pthread_mutex_unlock(stripe(locks, item));
	else
		pthread_rwlock_unlock(&locks->rw.lock);
}

static inline bool striped(const struct plain_store *s)
{
	return ((struct locks *)s->locks)->kind == STRIPED;
}

/* In stripe order, against deadlock. */
static inline void lock_two(const struct plain_store *s, uint32_t a, uint32_t b, bool writes)
{
	a %= STRIPES;
	b %= STRIPES;
	lock(s, a < b ? a : b, writes);
	if (striped(s) && a != b)
		lock(s, a < b ? b : a, writes);
}

static inline void unlock_two(const struct plain_store *s, uint32_t a, uint32_t b)
{
	unlock(s, a);
	if (striped(s) && a % STRIPES != b % STRIPES)
		unlock(s, b);
}

static void locks_transfer(void *store, uint32_t from, uint32_t to, uint64_t amount)
{
	const struct plain_store *s = store;

	lock_two(s, from, to, true);
	plain_transfer(s->plain, from, to, amount);
	unlock_two(s, from, to);
}

static uint64_t locks_read_two(void *store, uint32_t a, uint32_t b)
{
	const struct plain_store *s = store;
	uint64_t sum;

	lock_two(s, a, b, false);
	sum = s->plain->accounts[a] + s->plain->accounts[b];
	unlock_two(s, a, b);
	return sum;
}

static uint64_t locks_sum(void *store, uint32_t first, uint32_t count, bool weighted)
{
	const struct plain_store *s = store;
	const unsigned int needed = striped(s) ? STRIPES : 1;
	uint64_t sum;

	for (unsigned int i = 0; i < needed; i++)
		lock(s, i, false);
	sum = plain_sum(s->plain, first, count, weighted);
	for (unsigned int i = needed; i--;)
		unlock(s, i);
	return sum;
}

static uint64_t locks_get(void *store, uint64_t key)
{
	const struct plain_store *s = store;
	const uint64_t bucket = plain_bucket(s->plain, key);
	uint64_t value;

	lock(s, bucket, false);
	value = plain_get(s->plain, key);
	unlock(s, bucket);
	return value;
}

static void update(const struct plain_store *s, uint64_t key, uint64_t keep, uint64_t amount)
{
	const uint64_t bucket = plain_bucket(s->plain, key);
	uint64_t *value;

	lock(s, bucket, true);
	value = plain_value(s, key);
	*value = (*value & keep) + amount;
	unlock(s, bucket);
}

static void locks_put(void *store, uint64_t key, uint64_t value)
{
	update(store, key, 0, value);
}

static void locks_add(void *store, uint64_t key, uint64_t amount)
{
	update(store, key, UINT64_MAX, amount);
}

/* Only the one mutex has strings. */
static size_t locks_get_bytes(void *store, const struct key *key, void *buf, size_t size)
{
	const struct plain_store *s = store;
	size_t len;

	lock(s, 0, false);
	len = plain_get_bytes(s->plain, key, buf, size);
	unlock(s, 0);
	return len;
}

static void locks_put_bytes(void *store, const struct key *keys, size_t count, const void *value,
			    size_t len)
{
	lock(store, 0, true);
	for (size_t i = 0; i < count; i++)
		plain_put_bytes(store, &keys[i], value, len);
	unlock(store, 0);
}

static void locks_ordered_put(void *store, uint64_t key, uint64_t value)
{
	lock(store, 0, true);
	plain_ordered_put(store, key, value);
	unlock(store, 0);
}

static uint64_t locks_ordered_sum(void *store, uint64_t key, uint32_t count)
{
	const struct plain_store *s = store;
	uint64_t sum;

	lock(s, 0, false);
	sum = plain_ordered_sum(s->plain, key, count);
	unlock(s, 0);
	return sum;
}

/* The queue is never empty or full, so with stripes each end has its own lock. */
static void locks_push(void *store, uint64_t value)
{
	const struct plain_store *s = store;

	lock(s, 0, true);
	plain_push(s->plain, value);
	unlock(s, 0);
}

static uint64_t locks_pop(void *store)
{
	const struct plain_store *s = store;
	uint64_t value;

	lock(s, 1, true);
	value = plain_pop(s->plain);
	unlock(s, 1);
	return value;
}

#define LOCK_OPS {							\
	.open = locks_open, .close = locks_close,			\
	.attach = plain_attach, .detach = free,				\
	.transfer = locks_transfer, .read_two = locks_read_two,		\
	.sum = locks_sum,						\
	.get = locks_get, .put = locks_put, .add = locks_add,		\
	.get_bytes = locks_get_bytes, .put_bytes = locks_put_bytes,	\
	.ordered_put = locks_ordered_put,				\
	.ordered_sum = locks_ordered_sum,				\
	.push = locks_push, .pop = locks_pop,				\
}

const struct peer_ops mutex_ops = LOCK_OPS;
const struct peer_ops striped_ops = LOCK_OPS;
const struct peer_ops rwlock_ops = LOCK_OPS;
