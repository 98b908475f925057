// SPDX-License-Identifier: MIT
/*
 * Finding the names that offsets go by. No object says whose it is, so one walk
 * goes through the named roots and their containers, and each part that it meets
 * claims the places inside it.
 */
#include "../blobs/layout.h"
#include "../cache/cache.h"
#include "../heap/survey.h"
#include "../holds/layout.h"

#define CLAIMED_BIDS	64

struct survey {
	struct txm_place *places, *end;
	size_t unnamed;		/* places in objects that nothing has claimed yet */

	struct root_cursor last;	/* the root that was met last */
	bool at_container;	/* or else the directory has ended */
	enum txm_place_kind kind;	/* of that container */

	/* Where the walk of its container goes on. Zero is the start. */
	union {
		uint64_t rank;
		struct {
			bool started;
			size_t len;
			unsigned char key[TXM_MAX_KEY];
		} tree;
		struct {
			uint64_t mark;		/* the offset of the next one */
			uint64_t passed;	/* items, counted as "popped" counts them */
			uint64_t last;		/* what "pushed" was at the start */
		} queue;
	} cursor;
};

static const void *address(const struct txm_tx *tx, uint64_t offset)
{
	return tx->base + offset;
}

static struct txm_place *first_from(const struct survey *survey, uint64_t offset)
{
	struct txm_place *low = survey->places, *high = survey->end;

	while (low < high) {
		struct txm_place *middle = low + (high - low) / 2;

		if (middle->offset < offset)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* The next place after @place, or the first, that is in @object and still unclaimed. */
static struct txm_place *next_in(const struct survey *survey, uint64_t object,
				 struct txm_place *place)
{
	for (place = place ? place + 1 : first_from(survey, object);
	     place < survey->end && place->object == object; place++)
		if (place->kind == TXM_PLACE_UNNAMED)
			return place;
	return NULL;
}

#define for_each_place_in(place, survey, object) \
	for ((place) = NULL; ((place) = next_in(survey, object, place));)

static void settle(struct survey *survey, struct txm_place *place, enum txm_place_kind kind,
		   enum txm_part part)
{
	survey->unnamed -= place->kind == TXM_PLACE_UNNAMED;
	place->kind = kind;
	place->part = part;
	if (kind != TXM_PLACE_HEAP)
		memcpy(place->name, survey->last.root.name, sizeof(place->name));
}

static void claim(struct survey *survey, uint64_t object, enum txm_place_kind kind,
		  enum txm_part part)
{
	struct txm_place *place;

	for_each_place_in(place, survey, object)
		settle(survey, place, kind, part);
}

static void claim_entry(struct txm_tx *tx, struct survey *survey, uint64_t object, const void *key,
			size_t key_len)
{
	struct txm_place *place;

	for_each_place_in(place, survey, object) {
		txm_read(tx, key, place->key, MIN(key_len, sizeof(place->key)));
		place->key_len = key_len;
		settle(survey, place, survey->kind, TXM_PART_ENTRY);
	}
}

/* Those further back in a line are hardly written. */
static void claim_bids(struct txm_tx *tx, struct survey *survey, struct txm_entry lock)
{
	uint64_t bid = load(tx, lock.value);
	int left;

	for (left = CLAIMED_BIDS; bid && left; left--) {
		claim_entry(tx, survey, bid, lock.key, lock.key_len);
		bid = load(tx, address(tx, bid + offsetof(struct bid, next)));
	}
}

/* A name may lead into the middle of an object. The nearest one below a place has it. */
static void claim_named(struct survey *survey)
{
	const uint64_t object = survey->last.root.object;
	struct txm_place *place;

	for (place = first_from(survey, object); place < survey->end; place++) {
		if ((place->kind != TXM_PLACE_UNNAMED && place->kind != TXM_PLACE_NAMED) ||
		    place->object > object)
			break;
		place->object = object;
		settle(survey, place, TXM_PLACE_NAMED, TXM_PART_NONE);
	}
}

static enum txm_part map_part(uint64_t offset)
{
	if (offset >= offsetof(struct txm_map, slots))
		return TXM_PART_NODES;
	return offset >= offsetof(struct txm_map, count) ? TXM_PART_COUNT : TXM_PART_HEADER;
}

static const struct txm_map *map_of(struct txm_tx *tx, const struct survey *survey)
{
	const struct txm_blobs *blobs = address(tx, survey->last.root.object);

	return survey->kind == TXM_PLACE_BLOBS ? address(tx, load(tx, &blobs->map)) :
						 (const void *)blobs;
}

/* Claims the chain for the cursor's rank and the nodes above it. Returns their number. */
static unsigned int claim_chain(struct txm_tx *tx, struct survey *survey)
{
	const struct txm_map *map = map_of(tx, survey);
	uint64_t word = load(tx, &map->slots[survey->cursor.rank >> shift_at(0)]), least = 0;
	unsigned int depth = 0;

	while (word & IS_NODE) {
		const uint64_t node = word & OFFSET_MASK & ~IS_NODE, *slots = address(tx, node);

		if (++depth > MAX_DEPTH)
			txm_cancel(tx, -EUCLEAN);
		claim(survey, node, survey->kind, TXM_PART_NODES);
		word = load(tx, &slots[index_at(survey->cursor.rank, depth)]);
	}
	while (word) {
		const struct map_entry *entry = address(tx, word & OFFSET_MASK);
		const uint64_t rank = load(tx, &entry->rank);
		const size_t len = (size_t)(rank >> KEY_LEN_SHIFT & KEY_LEN_MASK);

		/* Ranks that rise also rule out a loop. */
		if (rank < least || rank == UINT64_MAX)
			txm_cancel(tx, -EUCLEAN);
		least = rank + 1;
		claim_entry(tx, survey, word & OFFSET_MASK, entry->bytes, len);
		if (survey->kind == TXM_PLACE_LOCKS)
			claim_bids(tx, survey, entry_at(entry->bytes, len, WORD));
		if (survey->kind == TXM_PLACE_BLOBS)
			claim_entry(tx, survey, load(tx, entry_at(entry->bytes, len, WORD).value),
				    entry->bytes, len);
		word = load(tx, &entry->next);
	}
	return depth;
}

static int map_step(struct txm_tx *tx, unsigned int units, struct survey *survey)
{
	for (; units; units--) {
		const unsigned int depth = claim_chain(tx, survey);

		survey->cursor.rank = (survey->cursor.rank | ((1ULL << shift_at(depth)) - 1)) + 1;
		if (!survey->cursor.rank)
			return WALK_DONE;
	}
	return WALK_ON;
}

static enum txm_part tree_part(uint64_t offset)
{
	if (offset >= offsetof(struct txm_tree, count))
		return TXM_PART_COUNT;
	return offset / WORD == offsetof(struct txm_tree, top) / WORD ? TXM_PART_NODES :
									TXM_PART_HEADER;
}

static const struct txm_tree *tree_of(struct txm_tx *tx, const struct survey *survey)
{
	const struct txm_jobs *jobs = address(tx, survey->last.root.object);

	return survey->kind == TXM_PLACE_JOBS ? address(tx, load(tx, &jobs->tree)) :
						(const void *)jobs;
}

/* A scan shows no nodes, so this goes down to the leaf once more. */
static void claim_path(struct txm_tx *tx, struct survey *survey, struct key key)
{
	const struct txm_tree *tree = tree_of(tx, survey);
	uint64_t word, below;

	for (word = load(tx, &tree->top); position_of(word) != LEAF; word = below) {
		const struct node *node = address(tx, word & OFFSET_MASK);

		below = load(tx, &node->links[bit_at(key, position_of(word))]);
		if (position_of(below) <= position_of(word))
			txm_cancel(tx, -EUCLEAN);
		claim(survey, word & OFFSET_MASK, survey->kind, TXM_PART_NODES);
	}
}

struct visit {
	struct survey *survey;
	unsigned int left;
};

static int visit_leaf(struct txm_tx *tx, const struct txm_entry *entry, void *arg)
{
	const size_t leaf = txm_offset_of(tx, entry->key) - offsetof(struct leaf, bytes);
	const size_t len = entry->key_len;
	struct visit *visit = arg;
	struct survey *survey = visit->survey;
	unsigned char key[TXM_MAX_KEY];
	int order;

	txm_read(tx, entry->key, key, len);
	order = memcmp(key, survey->cursor.tree.key, MIN(len, survey->cursor.tree.len));
	/* Keys that rise also rule out a loop. */
	if (survey->cursor.tree.started && (order ? order < 0 : len <= survey->cursor.tree.len))
		return -EUCLEAN;
	if (survey->kind == TXM_PLACE_JOBS) {
		claim(survey, leaf, survey->kind, TXM_PART_ITEMS);
		claim(survey, load(tx, entry->value), survey->kind, TXM_PART_ITEMS);
	} else {
		claim_entry(tx, survey, leaf, entry->key, len);
	}
	claim_path(tx, survey, (struct key){ key, len });

	memcpy(survey->cursor.tree.key, key, len);
	survey->cursor.tree.len = len;
	survey->cursor.tree.started = true;
	visit->left--;
	return 0;
}

static int tree_step(struct txm_tx *tx, unsigned int units, struct survey *survey)
{
	const struct txm_range range = {
		.from = survey->cursor.tree.started ? survey->cursor.tree.key : NULL,
		.from_len = survey->cursor.tree.len,
		.flags = TXM_RANGE_AFTER,
		.limit = units,
	};
	const struct txm_tree *tree = tree_of(tx, survey);
	struct visit visit = { survey, units };

	return txm_tree_scan(tx, tree, &range, visit_leaf, &visit) ?:
	       visit.left ? WALK_DONE : WALK_ON;
}

static enum txm_part queue_part(uint64_t offset)
{
	if (offset >= offsetof(struct txm_queue, head))
		return TXM_PART_CONSUMER;
	if (offset >= offsetof(struct txm_queue, tail))
		return TXM_PART_PRODUCER;
	return offset / WORD == offsetof(struct txm_queue, origin) / WORD ? TXM_PART_ITEMS :
									    TXM_PART_HEADER;
}

static int queue_step(struct txm_tx *tx, unsigned int units, struct survey *survey)
{
	const struct txm_queue *queue = address(tx, survey->last.root.object);
	const uint64_t popped = load(tx, &queue->popped);

	/* Or the walk could follow the producers for ever. */
	if (!survey->cursor.queue.mark)
		survey->cursor.queue.last = load(tx, &queue->pushed);
	/* The cursor's segment is safe only while the item before it is in the queue. */
	if (popped >= survey->cursor.queue.passed) {
		claim(survey, load(tx, &queue->segment), TXM_PLACE_QUEUE, TXM_PART_ITEMS);
		survey->cursor.queue.mark = load(tx, &queue->head);
		survey->cursor.queue.passed = popped;
	}
	for (; survey->cursor.queue.passed < survey->cursor.queue.last; units--) {
		uint64_t at = survey->cursor.queue.mark, mark;

		if (!units)
			return WALK_ON;
		mark = load(tx, address(tx, at));
		if ((mark & MARK_KIND) == MARK_JUMP) {
			at = mark & ~MARK_KIND;
			mark = load(tx, address(tx, at));
			claim(survey, at, TXM_PLACE_QUEUE, TXM_PART_ITEMS);
		}
		if ((mark & MARK_KIND) != MARK_ITEM || mark >> LENGTH_SHIFT > TXM_MAX_VALUE)
			return -EUCLEAN;
		survey->cursor.queue.mark = at + WORD + round_to_words(mark >> LENGTH_SHIFT);
		survey->cursor.queue.passed++;
	}
	return WALK_DONE;
}

/* A cache is one object. Its budget decides where the later parts begin. */
static enum txm_part cache_part(uint64_t offset)
{
	if (offset >= offsetof(struct txm_cache, ready))
		return TXM_PART_ITEMS;
	if (offset >= offsetof(struct txm_cache, shards))
		return TXM_PART_SHARDS;
	return offset >= offsetof(struct txm_cache, hits) ? TXM_PART_COUNT : TXM_PART_HEADER;
}

static enum txm_part jobs_part(uint64_t offset)
{
	if (offset >= offsetof(struct txm_jobs, counts))
		return TXM_PART_CONSUMER;
	return offset >= offsetof(struct txm_jobs, serial) ? TXM_PART_PRODUCER : TXM_PART_HEADER;
}

static int jobs_step(struct txm_tx *tx, unsigned int units, struct survey *survey)
{
	claim(survey, txm_offset_of(tx, tree_of(tx, survey)), survey->kind, TXM_PART_NODES);
	return tree_step(tx, units, survey);
}

static enum txm_part blobs_part(uint64_t offset)
{
	(void)offset;
	return TXM_PART_HEADER;
}

static int blobs_step(struct txm_tx *tx, unsigned int units, struct survey *survey)
{
	claim(survey, txm_offset_of(tx, map_of(tx, survey)), survey->kind, TXM_PART_NODES);
	return map_step(tx, units, survey);
}

static const struct container {
	enum txm_place_kind kind;
	enum txm_part (*part_at)(uint64_t offset);	/* in the object that the name leads to */
	int (*step)(struct txm_tx *tx, unsigned int units, struct survey *survey);
} containers[] = {
	[TXM_TYPE_MAP] = { TXM_PLACE_MAP, map_part, map_step },
	[TXM_TYPE_TREE] = { TXM_PLACE_TREE, tree_part, tree_step },
	[TXM_TYPE_QUEUE] = { TXM_PLACE_QUEUE, queue_part, queue_step },
	[TXM_TYPE_CACHE] = { TXM_PLACE_CACHE, cache_part, NULL },
	[TXM_TYPE_JOBS] = { TXM_PLACE_JOBS, jobs_part, jobs_step },
	[TXM_TYPE_LOCKS] = { TXM_PLACE_LOCKS, map_part, map_step },
	[TXM_TYPE_RANKED] = { TXM_PLACE_TREE, tree_part, tree_step },
	[TXM_TYPE_BLOBS] = { TXM_PLACE_BLOBS, blobs_part, blobs_step },
};

static int container_step(struct txm_tx *tx, unsigned int units, void *arg)
{
	struct survey *survey = arg;
	const struct container *container = &containers[survey->last.root.type];
	const uint64_t object = survey->last.root.object;
	struct txm_place *place;

	if (check_container(tx, address(tx, object), form_of(survey->last.root.type)))
		return -EUCLEAN;
	survey->kind = container->kind;
	for_each_place_in(place, survey, object)
		settle(survey, place, container->kind, container->part_at(place->offset - object));
	return survey->unnamed && container->step ? container->step(tx, units, survey) : WALK_DONE;
}

/* Goes on to the next container. */
static int directory_step(struct txm_tx *tx, unsigned int units, void *arg)
{
	struct survey *survey = arg;

	survey->at_container = false;
	while (txm_root_advance(tx, &survey->last)) {
		claim(survey, survey->last.record, TXM_PLACE_HEAP, TXM_PART_DIRECTORY);
		survey->at_container = is_container(form_of(survey->last.root.type));
		if (survey->at_container)
			break;
		claim_named(survey);
		if (!--units)
			return WALK_ON;
	}
	return WALK_DONE;
}

/* Returns whether it has seen everything that has a name. */
static bool walk_roots(struct txm_region *region, struct survey *survey)
{
	/* Writers could keep adding names ahead of the walk. */
	size_t left = txm_current_size(region) / sizeof(struct named_root);
	bool whole = true;

	while (left-- && txm_walk(region, directory_step, survey)) {
		if (!survey->at_container)
			return whole;
		memset(&survey->cursor, 0, sizeof(survey->cursor));
		if (survey->unnamed && !txm_walk(region, container_step, survey))
			whole = false;
	}
	return false;
}

void txm_find_places(struct txm_region *region, struct txm_place *places, size_t count)
{
	struct survey survey = { .places = places, .end = places + count };
	struct txm_place *place;

	txm_survey_heap(region, places, count);
	for (place = places; place < survey.end; place++)
		survey.unnamed += place->kind == TXM_PLACE_UNNAMED;
	if (!survey.unnamed || walk_roots(region, &survey))
		return;
	/* Their owner may be among what was missed. */
	for (place = places; place < survey.end; place++)
		if (place->kind == TXM_PLACE_UNNAMED)
			place->kind = TXM_PLACE_UNKNOWN;
}
