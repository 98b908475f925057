// SPDX-License-Identifier: GPL-2.0
/*
 * A 32-bit client for cache_test, whose region is its standard input. It copies the value
 * of "from" to "to", and meets a conflict on the way: here the guards use _setjmp().
 */
#include <unistd.h>

#include <txmem.h>

_Static_assert(sizeof(void *) == 4, "built for 32 bits");

static const struct txm_cache *cache;
static unsigned int stops;

static int copy(struct txm_tx *tx)
{
	static char value[32768];
	size_t len = 0;
	int err = txm_cache_incr(tx, cache, "n", 1, 1LL << 40, 0, NULL);

	if (!err && txm_attempt(tx) == 1)
		err = txm_cache_incr_now(txm_region_of(tx), cache, "n", 1, 1, 0, NULL) ?:
		      txm_cache_touch_now(txm_region_of(tx), cache, "from", 4, 3600000);
	err = err ?: txm_cache_get(tx, cache, "from", 4, value, sizeof(value), &len);
	stops += err == -ERESTART;
	return err ?: txm_cache_set(tx, cache, "to", 2, value, len, 3600000);
}

int main(void)
{
	struct txm_heap_report report;
	struct txm_region *region;
	struct txm_tx *tx;
	int err;

	if (txm_open_fd(STDIN_FILENO, &region) ||
	    txm_cache_open_now(region, "cache", 0, 0, &cache) || txm_begin(region, NULL, &tx))
		return 1;
	do {
		err = txm_finish(tx, copy(tx));
	} while (err == -ERESTART);
	return err || stops != 1 || txm_heap_check(region, &report);
}
