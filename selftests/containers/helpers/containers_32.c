// SPDX-License-Identifier: GPL-2.0
/*
 * A 32-bit client for containers_shared_test, whose region is its standard
 * input. It moves each even key up by one, and queues the new keys.
 */
#include <errno.h>
#include <unistd.h>

#include <txmem.h>

_Static_assert(sizeof(void *) == 4, "built for 32 bits");

static int move_key(struct txm_tx *tx, void *arg)
{
	const uint64_t old = *(uint64_t *)arg, key = old + 1, value = ~key;
	const struct txm_queue *queue;
	const struct txm_tree *tree;
	const struct txm_map *map;
	int err = txm_queue_open(tx, "moved", O_CREAT, 0, &queue) ?:
		  txm_queue_push(tx, queue, &key, 8);

	if (err)
		return err;
	if (!txm_map_open(tx, "dict", 0, &map))
		return txm_map_delete(tx, map, &old, 8) ?: txm_map_put(tx, map, &key, 8, &value, 8);
	return txm_tree_open(tx, "dict", 0, &tree) ?: txm_tree_delete(tx, tree, &old, 8) ?:
	       txm_tree_put(tx, tree, &key, 8, &value, 8);
}

int main(void)
{
	struct txm_heap_report report;
	struct txm_region *region;
	uint64_t key;
	int err = txm_open_fd(STDIN_FILENO, &region);

	for (key = 0; !err; key += 2)
		err = txm_atomically(region, move_key, &key);
	return err != -ENOENT || txm_heap_check(region, &report);
}
