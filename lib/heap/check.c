// SPDX-License-Identifier: MIT
/*
 * Checking a heap, in time linear in its size. Nothing in it is trusted, not even to be
 * the same when it is read again.
 */
#include "../base/scratch.h"
#include "check.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#define HEADER(check, field)	FIELD((check)->header, heap_header, field)
#define BITS			64

int txm_damage(struct check *check, uint64_t offset, const char *format, ...)
{
	char *text = check->report->damage;
	const size_t length = strlen(check->subject);
	va_list args;

	check->report->damage_offset = offset;
	memcpy(text, check->subject, length);
	va_start(args, format);
	vsnprintf(text + length, sizeof(check->report->damage) - length, format, args);
	va_end(args);
	return -EUCLEAN;
}

void txm_check_read(const struct check *check, uint64_t offset, void *to, size_t len)
{
	size_t done;

	for (done = 0; done < len; done += WORD)
		memcpy((char *)to + done, &(uint64_t){ word_at(check, offset + done) }, WORD);
}

static bool is_unseen(const struct check *check, uint64_t block, enum block_state state)
{
	return block % WORD == 0 && block < check->end &&
	       check->unseen[block / WORD / BITS] >> block / WORD % BITS & 1 &&
	       tag_state(word_at(check, block)) == state;
}

static void flip_unseen(struct check *check, uint64_t block)
{
	check->unseen[block / WORD / BITS] ^= 1ULL << block / WORD % BITS;
}

/* The first block from @block on that is unseen, or 0. */
static uint64_t next_unseen(const struct check *check, uint64_t block)
{
	uint64_t word;

	for (word = block / WORD; word < check->end / WORD; word += BITS - word % BITS) {
		const uint64_t bits = check->unseen[word / BITS] >> word % BITS;

		if (bits)
			return (word + __builtin_ctzll(bits)) * WORD;
	}
	return 0;
}

/* Whether this is the first link to a block in that state. */
static bool see(struct check *check, uint64_t block, enum block_state state)
{
	if (!is_unseen(check, block, state))
		return false;
	flip_unseen(check, block);
	check->unseen_free -= state != check->taken;
	return true;
}

uint64_t txm_check_own(struct check *check, uint64_t object)
{
	if (!see(check, object - WORD, check->taken))
		return 0;
	return MAX(tag_size(word_at(check, object - WORD)), WORD) - WORD;
}

uint64_t txm_check_unowned(const struct check *check, uint64_t object)
{
	const uint64_t block = next_unseen(check, MAX(object, check->first));

	return block ? block + WORD : 0;
}

static size_t bitmap_size(uint64_t end)
{
	return (size_t)(end / WORD / BITS + 1) * sizeof(uint64_t);
}

void txm_check_waste(struct check *check, uint64_t from, uint64_t to)
{
	uint64_t word, end, count;

	if (!check->waste)
		return;
	end = MIN(to, check->waste->end) / WORD;
	for (word = from / WORD; word < end; word += count) {
		count = MIN(end - word, BITS - word % BITS);
		check->waste->bits[word / BITS] |= ~0ULL >> (BITS - count) << word % BITS;
	}
}

void txm_check_slack(struct check *check, uint64_t object, uint64_t used)
{
	if (check->waste)
		txm_check_waste(check, object + round_to_words(used),
				object - WORD + tag_size(word_at(check, object - WORD)));
}

void txm_waste_free(struct txm_waste *waste)
{
	if (waste->bits)
		munmap(waste->bits, bitmap_size(waste->end));
	*waste = (struct txm_waste){};
}

/* A free block keeps its links and its size, and a spare only its tag. */
static void note_free(struct check *check, uint64_t block, uint64_t tag)
{
	const uint64_t size = tag_size(tag);

	if (tag_state(tag) == BLOCK_FREE)
		txm_check_waste(check, block + BLOCK_BOUND + (size < MIXED_SIZE ? 0 : WORD),
				block + size - WORD);
	else
		txm_check_waste(check, block + WORD, block + size);
}

static void count_free(struct check *check, uint64_t size, uint64_t *run)
{
	check->report->free += size;
	*run += size;
	if (*run > check->report->largest_free)
		check->report->largest_free = *run;
}

static int check_tag(struct check *check, uint64_t block, uint64_t tag, bool after_free)
{
	const uint64_t size = tag_size(tag), last = block + size - WORD;

	if (!tag_is_sealed(block, tag))
		return txm_damage(check, block,
				  "a block's tag is overwritten, perhaps from the object before it");
	if (after_free != !!(tag & TAG_AFTER_FREE))
		return txm_damage(check, block, "a block's tag is wrong about the block before it");
	if (size > check->end - block ||
	    (block == check->end ? tag_state(tag) != BLOCK_END :
				   tag_state(tag) == BLOCK_END || size < MIN_BLOCK))
		return txm_damage(check, block, "the blocks do not end where the header says");
	if (tag_state(tag) != BLOCK_FREE)
		return 0;
	if (after_free)
		return txm_damage(check, block, "two free blocks in a row are not merged");
	if (word_at(check, last) != size)
		return txm_damage(check, last,
				  "the end of a free block is overwritten, perhaps after its free");
	return 0;
}

static int check_blocks(struct check *check)
{
	struct txm_heap_report *report = check->report;
	uint64_t block, tag = 0, run = 0;
	int err;

	for (block = check->first;; block += tag_size(tag)) {
		const bool after_free = tag_state(tag) == BLOCK_FREE;

		tag = word_at(check, block);
		err = check_tag(check, block, tag, after_free);
		if (err)
			return err;
		if (block == check->end)
			break;
		flip_unseen(check, block);
		if (tag_state(tag) == check->taken) {
			report->objects++;
			report->used += tag_size(tag) - WORD;
			report->overhead += WORD;
			run = 0;
		} else {
			check->unseen_free++;
			note_free(check, block, tag);
			count_free(check, tag_size(tag), &run);
		}
	}
	count_free(check, check->size - WORD - check->end, &run);
	return 0;
}

static int check_bin(struct check *check, uint64_t arena, unsigned int bin)
{
	uint64_t link = FIELD(arena, arena, bins) + (uint64_t)bin * WORD, block;

	if (word_at(check, link) && !(word_at(check, FIELD(arena, arena, filled)) >> bin & 1))
		return txm_damage(check, link, "bin %u has blocks, but is marked as empty", bin);
	for (; (block = word_at(check, link)); link = block + BLOCK_NEXT) {
		if (!see(check, block, BLOCK_FREE))
			return txm_damage(check, link,
					  "a free list leads to %#" PRIx64
					  ", not to a new free block", block);
		if (word_at(check, block + BLOCK_BACK) != link)
			return txm_damage(check, block + BLOCK_BACK,
					  "a free block's link is overwritten, perhaps after its free");
		if (bin_of(tag_size(word_at(check, block))) != bin)
			return txm_damage(check, block, "a free block is in the wrong bin, %u",
					  bin);
	}
	return 0;
}

static int check_arenas(struct check *check)
{
	uint64_t arena, block;
	unsigned int bin;
	int err = 0;

	for (arena = HEADER(check, arenas); arena < check->first; arena += sizeof(struct arena)) {
		block = word_at(check, FIELD(arena, arena, spare));
		if (block && !see(check, block, BLOCK_SPARE))
			return txm_damage(check, FIELD(arena, arena, spare),
					  "an arena's spare is not a spare block of its own");
		for (bin = 0; !err && bin < NR_BINS; bin++)
			err = check_bin(check, arena, bin);
		if (err)
			return err;
	}
	if (!check->unseen_free)
		return 0;
	for (block = next_unseen(check, check->first); is_unseen(check, block, check->taken);)
		block = next_unseen(check, block + WORD);
	return txm_damage(check, block, "a free block is lost: no arena leads to it");
}

static int check_roots(struct check *check)
{
	struct named_root root = {}, last;
	uint64_t link, at;

	for (link = HEADER(check, roots); (at = word_at(check, link));
	     link = FIELD(at, named_root, next)) {
		if (txm_check_own(check, at) < sizeof(root))
			return txm_damage(check, link,
					  "the list of named roots leads to no named root");
		txm_check_slack(check, at, sizeof(root) + WORD);
		last = root;
		txm_check_read(check, at, &root, sizeof(root));
		if (root.name[TXM_MAX_NAME] || strcmp(root.name, last.name) <= 0)
			return txm_damage(check, at, "the name of a named root is overwritten");
		if (root.type == TXM_TYPE_ANY || root.type > UINT32_MAX)
			return txm_damage(check, at, "the root '%s' has no type", root.name);
		if (!root.object || root.object > check->size)
			return txm_damage(check, at, "the root '%s' leads outside the region",
					  root.name);
		/* An application may name any address, but a container is an object. */
		if (root.type < TXM_TYPE_USER && !is_unseen(check, root.object - WORD, BLOCK_USED))
			return txm_damage(check, at, "the root '%s' names a container that is gone",
					  root.name);
		check->report->roots++;
	}
	return 0;
}

static int check_unused(struct check *check)
{
	uint64_t offset, run = 0;

	for (offset = check->header; offset < check->first; offset += WORD)
		if (word_at(check, offset))
			return txm_damage(check, offset,
					  "the header has data, but no magic number");
	count_free(check, check->size - WORD - check->first, &run);
	return 0;
}

/* Zeroed memory, which a scratch file backs if it is beyond the budget. NULL if there is none. */
static void *map_zeros(size_t size)
{
	struct txm_scratch file;
	void *addr;

	if (size <= TXM_MIN_BUDGET || size <= txm_memory_budget()) {
		addr = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
		return addr == MAP_FAILED ? NULL : addr;
	}
	if (txm_scratch_open(&file))
		return NULL;
	if (!txm_scratch_resize(&file, size, true))
		return txm_scratch_map(&file, size);
	close(file.fd);
	return NULL;
}

static int check_used(struct check *check)
{
	size_t size;
	int err;

	check->end = word_at(check, HEADER(check, end));
	if (check->end % WORD || check->end < check->first || check->end > check->size - WORD)
		return txm_damage(check, HEADER(check, end),
				  "the end of the blocks is outside the heap");
	size = bitmap_size(check->end);
	if (check->waste && !check->waste->bits) {
		*check->waste = (struct txm_waste){
			map_zeros(size), check->end, check->view->past.snapshot
		};
		if (!check->waste->bits)
			return -ENOMEM;
	}
	check->unseen = map_zeros(size);
	if (!check->unseen)
		return -ENOMEM;
	err = check_blocks(check) ?: check_arenas(check) ?: check_roots(check) ?:
	      check->check_objects(check);
	munmap(check->unseen, size);
	return err;
}

int txm_check_pool(struct check *check, uint64_t pool, uint64_t end,
		   int (*check_objects)(struct check *check))
{
	struct txm_heap_report report = {};
	struct check inner = *check;
	int err;

	inner.report = &report;
	inner.check_objects = check_objects;
	inner.taken = POOL_TAKEN;
	inner.header = pool;
	inner.first = pool + sizeof(struct heap_header);
	inner.size = end;
	err = check_used(&inner);
	check->report->damage_offset = report.damage_offset;
	memcpy(check->report->damage, report.damage, sizeof(report.damage));
	return err;
}

int txm_check_heap(struct check *check)
{
	struct txm_heap_report *report = check->report;
	uint64_t magic;

	check->size = check->view->size;
	check->taken = BLOCK_USED;
	check->header = heap_start((size_t)check->root_size);
	check->first = check->header + sizeof(struct heap_header);
	*report = (struct txm_heap_report){
		.size = check->size - check->root_size,
		.overhead = check->first - check->root_size + WORD,
	};
	if (report->size < report->overhead) {
		report->overhead = report->size;
		return 0;
	}
	magic = word_at(check, HEADER(check, magic));
	if (!magic)
		return check_unused(check);
	if (magic == HEAP_MAGIC)
		return check_used(check);
	if ((magic ^ HEAP_MAGIC) & ~VERSION_MASK)
		txm_damage(check, check->header,
			   "no magic number: other data lies where the heap would be");
	else
		txm_damage(check, check->header,
			   "the format has version %u, and this library knows version %u",
			   (unsigned int)(magic & VERSION_MASK), TXM_HEAP_VERSION);
	return -EPROTO;
}
