// SPDX-License-Identifier: MIT
/* Reading part of a value, in either map. */
#include "common.h"

static int read_part(struct txm_tx *tx, const struct txm_entry *entry, size_t offset, void *buf,
		     size_t size, size_t *len)
{
	if (size && !buf)
		return -EINVAL;
	if (len)
		*len = entry->value_len;
	if (size && offset < entry->value_len)
		txm_read(tx, (const char *)entry->value + offset, buf,
			 MIN(size, entry->value_len - offset));
	return 0;
}

GUARDED(txm_map_read, const struct txm_map *, map, const void *, key, size_t, key_len,
	size_t, offset, void *, buf, size_t, size, size_t *, len)
{
	struct txm_entry entry;

	return txm_map_find(tx, map, key, key_len, &entry) ?:
	       read_part(tx, &entry, offset, buf, size, len);
}

GUARDED(txm_tree_read, const struct txm_tree *, tree, const void *, key, size_t, key_len,
	size_t, offset, void *, buf, size_t, size, size_t *, len)
{
	struct txm_entry entry;

	return txm_tree_find(tx, tree, key, key_len, &entry) ?:
	       read_part(tx, &entry, offset, buf, size, len);
}
