// SPDX-License-Identifier: MIT
#include "pieces.h"

/* The blob that lacks pieces, if it has a container. */
static struct {
	const struct container *container;
	struct bytes key;
	uint64_t size, next;
} unfinished;

bool starts_entry(const struct line *line)
{
	uint64_t offset = 0;

	return read_count(line->members[OFFSET], 0, INT64_MAX, &offset) || !offset;
}

const char *end_pieces(void)
{
	if (!unfinished.container)
		return NULL;
	return problem("a blob of %" PRIu64 " bytes lacks its piece at offset %" PRIu64,
		       unfinished.size, unfinished.next);
}

static bool is_awaited(const struct any_entry *entry)
{
	return entry->container == unfinished.container && entry->size == unfinished.size &&
	       entry->offset == unfinished.next && entry->key.length == unfinished.key.length &&
	       !memcmp(entry->key.data, unfinished.key.data, entry->key.length);
}

const char *follow_pieces(const struct any_entry *entry)
{
	if (unfinished.container && !is_awaited(entry))
		return end_pieces();
	if (!unfinished.container && entry->offset)
		return "it is a piece of a blob that the lines before it have not begun";
	unfinished.container = ends_entry(entry) ? NULL : entry->container;
	if (unfinished.container) {
		assign(&unfinished.key, entry->key.data, entry->key.length);
		unfinished.size = entry->size;
		unfinished.next = entry->offset + entry->value.length;
	}
	return NULL;
}
