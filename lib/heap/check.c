// SPDX-License-Identifier: MIT
/* Checking a copy of a heap, in time linear in its size. Nothing in it is trusted. */
#include "format.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

struct check {
	const char *image;
	uint64_t size;
	const struct heap_header *header;
	uint64_t first;
	uint64_t end;
	/* A bit for each word: a block starts here, and no link to it was seen yet. */
	unsigned char *unseen;
	struct txm_heap_report *report;
};

__attribute__((__format__(__printf__, 3, 4)))
static int damage(struct check *check, uint64_t offset, const char *format, ...)
{
	va_list args;

	check->report->damage_offset = offset;
	va_start(args, format);
	vsnprintf(check->report->damage, sizeof(check->report->damage), format, args);
	va_end(args);
	return -EUCLEAN;
}

static uint64_t word_at(const struct check *check, uint64_t offset)
{
	return *(const uint64_t *)(check->image + offset);
}

static uint64_t offset_of(const struct check *check, const void *addr)
{
	return (uint64_t)((const char *)addr - check->image);
}

static bool is_unseen(const struct check *check, uint64_t block)
{
	return block % WORD == 0 && block < check->end &&
	       check->unseen[block / WORD / 8] >> block / WORD % 8 & 1;
}

static void flip_unseen(struct check *check, uint64_t block)
{
	check->unseen[block / WORD / 8] ^= 1U << block / WORD % 8;
}

/* Whether this is the first link to a block in that state. */
static bool see(struct check *check, uint64_t block, enum block_state state)
{
	if (!is_unseen(check, block) || tag_state(word_at(check, block)) != state)
		return false;
	flip_unseen(check, block);
	return true;
}

static void count_free(struct check *check, uint64_t size, uint64_t *run)
{
	check->report->free += size;
	*run += size;
	if (*run > check->report->largest_free)
		check->report->largest_free = *run;
}

static int check_tag(struct check *check, uint64_t block, bool after_free)
{
	const uint64_t tag = word_at(check, block), size = tag_size(tag);

	if (!tag_is_sealed(block, tag))
		return damage(check, block,
			      "a block's tag is overwritten, perhaps from the object before it");
	if (after_free != !!(tag & TAG_AFTER_FREE))
		return damage(check, block, "a block's tag is wrong about the block before it");
	if (size > check->end - block ||
	    (block == check->end ? tag_state(tag) != BLOCK_END :
				   tag_state(tag) == BLOCK_END || size < MIN_BLOCK))
		return damage(check, block, "the blocks do not end where the header says");
	if (tag_state(tag) != BLOCK_FREE)
		return 0;
	if (after_free)
		return damage(check, block, "two free blocks in a row are not merged");
	if (word_at(check, block + size - WORD) != size)
		return damage(check, block + size - WORD,
			      "the end of a free block is overwritten, perhaps after its free");
	return 0;
}

static int check_blocks(struct check *check)
{
	struct txm_heap_report *report = check->report;
	uint64_t block, tag = 0, run = 0;
	int err;

	for (block = check->first;; block += tag_size(tag)) {
		err = check_tag(check, block, tag_state(tag) == BLOCK_FREE);
		if (err)
			return err;
		if (block == check->end)
			break;
		tag = word_at(check, block);
		flip_unseen(check, block);
		if (tag_state(tag) == BLOCK_USED) {
			report->objects++;
			report->used += tag_size(tag) - WORD;
			report->overhead += WORD;
			run = 0;
		} else {
			count_free(check, tag_size(tag), &run);
		}
	}
	count_free(check, check->size - WORD - check->end, &run);
	return 0;
}

static int check_bin(struct check *check, const struct arena *arena, unsigned int bin)
{
	uint64_t link = offset_of(check, &arena->bins[bin]), block;

	if (arena->bins[bin] && !(arena->filled >> bin & 1))
		return damage(check, link, "bin %u has blocks, but is marked as empty", bin);
	for (; (block = word_at(check, link)); link = block + BLOCK_NEXT) {
		if (!see(check, block, BLOCK_FREE))
			return damage(check, link,
				      "a free list leads to %#" PRIx64 ", not to a new free block",
				      block);
		if (word_at(check, block + BLOCK_BACK) != link)
			return damage(check, block + BLOCK_BACK,
				      "a free block's link is overwritten, perhaps after its free");
		if (bin_of(tag_size(word_at(check, block))) != bin)
			return damage(check, block, "a free block is in the wrong bin, %u", bin);
	}
	return 0;
}

static int check_arenas(struct check *check)
{
	const struct arena *arena = check->header->arenas;
	unsigned int bin;
	uint64_t block;
	int err = 0;

	for (; arena < check->header->arenas + NR_ARENAS; arena++) {
		if (arena->spare && !see(check, arena->spare, BLOCK_SPARE))
			return damage(check, offset_of(check, &arena->spare),
				      "an arena's spare is not a spare block of its own");
		for (bin = 0; !err && bin < NR_BINS; bin++)
			err = check_bin(check, arena, bin);
		if (err)
			return err;
	}
	for (block = check->first; block < check->end; block += tag_size(word_at(check, block)))
		if (tag_state(word_at(check, block)) != BLOCK_USED && is_unseen(check, block))
			return damage(check, block, "a free block is lost: no arena leads to it");
	return 0;
}

static int check_roots(struct check *check)
{
	const uint64_t *link = &check->header->roots;
	const struct named_root *root;
	const char *last = "";

	for (; *link; link = &root->next, last = root->name) {
		if (!see(check, *link - WORD, BLOCK_USED) ||
		    tag_size(word_at(check, *link - WORD)) < WORD + sizeof(*root))
			return damage(check, offset_of(check, link),
				      "the list of named roots leads to no named root");
		root = (const struct named_root *)(check->image + *link);
		if (root->name[TXM_MAX_NAME] || strcmp(root->name, last) <= 0)
			return damage(check, *link, "the name of a named root is overwritten");
		if (root->type == TXM_TYPE_ANY || root->type > UINT32_MAX)
			return damage(check, *link, "the root '%s' has no type", root->name);
		if (!root->object || root->object > check->size)
			return damage(check, *link, "the root '%s' leads outside the region",
				      root->name);
		/* An application may name any address, but a container is an object. */
		if (root->type < TXM_TYPE_USER &&
		    (!is_unseen(check, root->object - WORD) ||
		     tag_state(word_at(check, root->object - WORD)) != BLOCK_USED))
			return damage(check, *link, "the root '%s' names a container that is gone",
				      root->name);
		check->report->roots++;
	}
	return 0;
}

static int check_unused(struct check *check)
{
	uint64_t offset, run = 0;

	for (offset = offset_of(check, check->header); offset < check->first; offset += WORD)
		if (word_at(check, offset))
			return damage(check, offset, "the header has data, but no magic number");
	count_free(check, check->size - WORD - check->first, &run);
	return 0;
}

static int check_heap(struct check *check)
{
	const uint64_t magic = check->header->magic;
	int err;

	if (!magic)
		return check_unused(check);
	if (magic != HEAP_MAGIC) {
		if ((magic ^ HEAP_MAGIC) & ~VERSION_MASK)
			damage(check, offset_of(check, check->header),
			       "no magic number: other data lies where the heap would be");
		else
			damage(check, offset_of(check, check->header),
			       "the format has version %u, and this library knows version %u",
			       (unsigned int)(magic & VERSION_MASK), TXM_HEAP_VERSION);
		return -EPROTO;
	}
	check->end = check->header->end;
	if (check->end % WORD || check->end < check->first || check->end > check->size - WORD)
		return damage(check, offset_of(check, &check->header->end),
			      "the end of the blocks is outside the heap");

	check->unseen = calloc((size_t)(check->end / WORD / 8 + 1), 1);
	if (!check->unseen)
		return -ENOMEM;
	err = check_blocks(check) ?: check_arenas(check) ?: check_roots(check);
	free(check->unseen);
	return err;
}

int txm_heap_check_image(const void *image, size_t size, size_t root_size,
			 struct txm_heap_report *report)
{
	struct check check = { .image = image, .size = size, .report = report };

	if (!report)
		return -EINVAL;
	*report = (struct txm_heap_report){};
	if (!image || root_size > size || ((uintptr_t)image | size) % WORD)
		return -EINVAL;
	report->size = size - root_size;
	check.first = heap_start(root_size) + sizeof(*check.header);
	report->overhead = check.first - root_size + WORD;
	if (report->size < report->overhead) {
		report->overhead = report->size;
		return 0;
	}
	check.header = (const struct heap_header *)(check.image + heap_start(root_size));
	return check_heap(&check);
}

int txm_heap_check(struct txm_region *region, struct txm_heap_report *report)
{
	void *image;
	size_t size;
	int err;

	if (!report)
		return -EINVAL;
	*report = (struct txm_heap_report){};
	err = txm_copy(region, &image, &size);
	if (err)
		return err;
	err = txm_heap_check_image(image, size, txm_root_size(region), report);
	free(image);
	return err;
}
