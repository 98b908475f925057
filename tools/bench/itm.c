// SPDX-License-Identifier: MIT
/* The peer on GCC's transactional memory, libitm, which serves the threads of one process. */
#include <stdlib.h>

#include "plain.h"

/* Only GCC has the extension; this lets other tools read the file. */
#ifdef __clang__
#define atomically
#else
#define atomically __transaction_atomic
#endif

static void *itm_open(const struct peer *peer, const struct shape *shape)
{
	(void)peer;
	return plain_open(shape);
}

static struct plain *plain_of(void *store)
{
	return ((struct plain_store *)store)->plain;
}

static void itm_transfer(void *store, uint32_t from, uint32_t to, uint64_t amount)
{
	struct plain *p = plain_of(store);

	atomically {
		plain_transfer(p, from, to, amount);
	}
}

static uint64_t itm_read_two(void *store, uint32_t a, uint32_t b)
{
	const uint64_t *accounts = plain_of(store)->accounts;

	atomically {
		return accounts[a] + accounts[b];
	}
}

static uint64_t itm_sum(void *store, uint32_t first, uint32_t count, bool weighted)
{
	const struct plain *p = plain_of(store);

	atomically {
		return plain_sum(p, first, count, weighted);
	}
}

static uint64_t itm_get(void *store, uint64_t key)
{
	const struct plain *p = plain_of(store);

	atomically {
		return plain_get(p, key);
	}
}

static void itm_put(void *store, uint64_t key, uint64_t value)
{
	atomically {
		*plain_value(store, key) = value;
	}
}

static void itm_add(void *store, uint64_t key, uint64_t amount)
{
	atomically {
		*plain_value(store, key) += amount;
	}
}

static void itm_ordered_put(void *store, uint64_t key, uint64_t value)
{
	atomically {
		plain_ordered_put(store, key, value);
	}
}

static uint64_t itm_ordered_sum(void *store, uint64_t key, uint32_t count)
{
	struct plain *p = plain_of(store);

	atomically {
		return plain_ordered_sum(p, key, count);
	}
}

static void itm_push(void *store, uint64_t value)
{
	struct plain *p = plain_of(store);

	atomically {
		plain_push(p, value);
	}
}

static uint64_t itm_pop(void *store)
{
	struct plain *p = plain_of(store);

	atomically {
		return plain_pop(p);
	}
}

const struct peer_ops itm_ops = {
	.open = itm_open,
	.close = plain_close,
	.attach = plain_attach,
	.detach = free,
	.transfer = itm_transfer,
	.read_two = itm_read_two,
	.sum = itm_sum,
	.get = itm_get,
	.put = itm_put,
	.add = itm_add,
	.ordered_put = itm_ordered_put,
	.ordered_sum = itm_ordered_sum,
	.push = itm_push,
	.pop = itm_pop,
};
