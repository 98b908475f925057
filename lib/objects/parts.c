// SPDX-License-Identifier: MIT
/* Checking the parts of a map, a tree and a queue. */
#include "../containers/layout.h"
#include "check.h"

#include <inttypes.h>

/* Positions rise on the way down a tree, and none is beyond this. */
#define MAX_POSITION	POSITION(TXM_MAX_KEY, 0)

int txm_bad_link(struct check *check, uint64_t link, uint64_t object, const char *part)
{
	return txm_damage(check, link, "a link leads to %#" PRIx64 ", not to %s of its own", object,
			  part);
}

static int check_padding(struct check *check, uint64_t bytes, uint64_t len)
{
	const uint64_t last = bytes + len - len % WORD;

	if (len % WORD && le64toh(word_at(check, last)) >> len % WORD * 8)
		return txm_damage(check, last, "the padding of a key, value or item is not zero");
	return 0;
}

/* An entry whose value has shrunk in a full heap may have more room than it needs. */
static int check_entry(struct check *check, uint64_t key, uint64_t room, uint64_t key_len,
		       uint64_t value_len)
{
	if (key_len > TXM_MAX_KEY || value_len > TXM_MAX_VALUE ||
	    round_to_words(key_len) + round_to_words(value_len) > room)
		return txm_damage(check, key - WORD, "a key and its value do not fit their entry");
	txm_check_waste(check, key + round_to_words(key_len) + round_to_words(value_len),
			key + room);
	return check_padding(check, key, key_len) ?:
	       check_padding(check, key + round_to_words(key_len), value_len);
}

static int check_count(struct check *check, uint64_t counter, uint64_t found)
{
	const struct counter *shape = NULL;
	uint64_t sum = 0;
	size_t i;

	for (i = 0; i < NR_STRIPES(shape); i++)
		sum += word_at(check, counter + i * sizeof(*shape->stripes));
	if (sum == found)
		return 0;
	return txm_damage(check, counter, "it counts %" PRId64 " entries, but has %" PRIu64,
			  (int64_t)sum, found);
}

struct map_check {
	struct check *check;
	txm_check_entry_fn *each;
	uint64_t seed;
	uint64_t count;
	/* The keys before this one in its chain that have the same hash and length. */
	uint64_t alike[SERIAL_MASK];
	unsigned int nr_alike;
	unsigned char key[TXM_MAX_KEY];
};

static bool has_twin(const struct map_check *map, uint64_t key, size_t len)
{
	unsigned int i;
	size_t done;

	for (i = 0; i < map->nr_alike; i++) {
		for (done = 0; done < len; done += WORD)
			if (word_at(map->check, map->alike[i] + done) !=
			    word_at(map->check, key + done))
				break;
		if (done >= len)
			return true;
	}
	return false;
}

static int check_key(struct map_check *map, uint64_t key, size_t len, uint64_t rank)
{
	txm_check_read(map->check, key, map->key, len);
	if (txm_hash(map->seed, map->key, len) >> HASH_SHIFT != rank >> HASH_SHIFT)
		return txm_damage(map->check, key, "a key does not have the hash that it is under");
	if (has_twin(map, key, len))
		return txm_damage(map->check, key, "a key is there twice");
	map->alike[map->nr_alike++] = key;
	map->count++;
	return 0;
}

/* The ranks in the chain at @link must start with @prefix. */
static int check_chain(struct map_check *map, uint64_t link, unsigned int depth, uint64_t prefix)
{
	struct check *check = map->check;
	uint64_t least = 0, word;

	while ((word = word_at(check, link))) {
		const uint64_t entry = word & OFFSET_MASK, size = txm_check_own(check, entry);
		const uint64_t at_rank = FIELD(entry, map_entry, rank);
		const uint64_t key = FIELD(entry, map_entry, bytes), rank = word_at(check, at_rank);
		const size_t len = (size_t)(rank >> KEY_LEN_SHIFT & KEY_LEN_MASK);
		int err;

		if (size < sizeof(struct map_entry))
			return txm_bad_link(check, link, entry, "an entry");
		if (rank >> shift_at(depth) != prefix)
			return txm_damage(check, at_rank, "an entry is in the wrong chain");
		if (rank < least || (rank & SERIAL_MASK) == SERIAL_MASK)
			return txm_damage(check, at_rank, "a chain is out of order");
		if (!least || (rank ^ least) & ~SERIAL_MASK)
			map->nr_alike = 0;
		err = check_entry(check, key, size - sizeof(struct map_entry), len,
				  word >> OFFSET_BITS) ?: check_key(map, key, len, rank);
		if (!err && map->each)
			err = map->each(check, key, len, word >> OFFSET_BITS);
		if (err)
			return err;
		least = rank + 1;
		link = FIELD(entry, map_entry, next);
	}
	return 0;
}

/* NOLINTNEXTLINE(misc-no-recursion): MAX_DEPTH bounds it */
static int check_slot(struct map_check *map, uint64_t slot, unsigned int depth, uint64_t prefix)
{
	const uint64_t word = word_at(map->check, slot), node = word - IS_NODE, count = map->count;
	uint64_t i;
	int err = 0;

	if (!(word & IS_NODE))
		return check_chain(map, slot, depth, prefix);
	if (depth == MAX_DEPTH)
		return txm_damage(map->check, slot, "its nodes go deeper than its hashes");
	if (!is_made_for(txm_check_own(map->check, node), (uint64_t)NODE_SLOTS * WORD))
		return txm_bad_link(map->check, slot, node, "a node");
	txm_check_slack(map->check, node, (uint64_t)NODE_SLOTS * WORD);
	for (i = 0; !err && i < NODE_SLOTS; i++)
		err = check_slot(map, node + i * WORD, depth + 1, prefix << NODE_BITS | i);
	if (!err && map->count == count)
		return txm_damage(map->check, node, "a node is empty");
	return err;
}

int txm_check_map(struct check *check, uint64_t at, txm_check_entry_fn *each)
{
	struct map_check map = {
		.check = check, .each = each, .seed = word_at(check, FIELD(at, txm_map, seed)),
	};
	uint64_t i;
	int err = 0;

	for (i = 0; !err && i < 1U << TOP_BITS; i++)
		err = check_slot(&map, FIELD(at, txm_map, slots) + i * WORD, 0, i);
	return err ?: check_count(check, FIELD(at, txm_map, count), map.count);
}

struct tree_check {
	struct check *check;
	txm_check_entry_fn *each;
	uint64_t count;
	/* The last two keys, in turn. */
	unsigned char keys[2][TXM_MAX_KEY];
	size_t lens[2];
	bool ranked;
	/* The nodes above whose second side is still to come. */
	struct fork {
		uint64_t word;		/* in the link to it */
		uint64_t before;	/* keys that came before its own */
	} pending[MAX_POSITION];
	unsigned int nr_pending;
};

/* Whether the keys first differ at @position, and @low is the lower. */
static bool part_at(struct key low, struct key high, uint32_t position)
{
	const size_t byte = position >> 4;
	uint32_t before;

	if (byte > low.len || byte > high.len || memcmp(low.bytes, high.bytes, byte) != 0)
		return false;
	for (before = POSITION(byte, 0); before < position; before++)
		if (bit_at(low, before) != bit_at(high, before))
			return false;
	return bit_at(low, position) < bit_at(high, position);
}

/*
 * The node @fork lies between this leaf and the one before. If all neighbours part where
 * their fork says, and positions rise, each lookup finds its key.
 */
static int check_leaf(struct tree_check *tree, uint64_t link, uint64_t leaf, uint64_t fork)
{
	struct check *check = tree->check;
	const uint64_t size = txm_check_own(check, leaf), lengths = word_at(check, leaf);
	const uint64_t bytes = FIELD(leaf, leaf, bytes);
	const unsigned int now = tree->count++ % 2;
	const struct key key = { tree->keys[now], (uint32_t)lengths };
	const struct key last = { tree->keys[!now], tree->lens[!now] };
	int err;

	if (size < sizeof(struct leaf))
		return txm_bad_link(check, link, leaf, "a leaf");
	err = check_entry(check, bytes, size - sizeof(struct leaf), key.len, lengths >> 32);
	if (err)
		return err;
	txm_check_read(check, bytes, tree->keys[now], key.len);
	tree->lens[now] = key.len;
	if (fork && !part_at(last, key, position_of(fork)))
		return txm_damage(check, bytes, "a key is out of order, or under the wrong node");
	return tree->each ? tree->each(check, bytes, key.len, lengths >> 32) : 0;
}

/* For a node whose low side has just ended. */
static int check_low_count(const struct tree_check *tree, const struct fork *fork)
{
	const uint64_t at = FIELD(fork->word & OFFSET_MASK, node, low);
	const uint64_t found = tree->count - fork->before;

	if (!tree->ranked || word_at(tree->check, at) == found)
		return 0;
	return txm_damage(tree->check, at, "a node counts %" PRId64 " keys, but has %" PRIu64,
			  (int64_t)word_at(tree->check, at), found);
}

static int check_nodes(struct tree_check *tree, uint64_t link)
{
	const size_t size = node_size(tree->ranked);
	struct check *check = tree->check;
	uint64_t above = 0, fork = 0;
	int err;

	for (;;) {
		const uint64_t word = word_at(check, link), object = word & OFFSET_MASK;
		const uint32_t position = position_of(word);

		if (position == LEAF) {
			err = check_leaf(tree, link, object, fork);
			if (err || !tree->nr_pending)
				return err;
			err = check_low_count(tree, &tree->pending[--tree->nr_pending]);
			if (err)
				return err;
			fork = tree->pending[tree->nr_pending].word;
			above = fork;
			link = FIELD(fork & OFFSET_MASK, node, links[1]);
			continue;
		}
		if (!is_made_for(txm_check_own(check, object), size))
			return txm_bad_link(check, link, object, "a node");
		if (position >= MAX_POSITION || (position & 15) > 8 ||
		    (above && position <= position_of(above)))
			return txm_damage(check, link, "a node tests a bit that it cannot");
		txm_check_slack(check, object, size);
		tree->pending[tree->nr_pending++] = (struct fork){ word, tree->count };
		above = word;
		link = FIELD(object, node, links[0]);
	}
}

int txm_check_tree(struct check *check, uint64_t at, txm_check_entry_fn *each)
{
	struct tree_check *tree = malloc(sizeof(*tree));
	const uint64_t top = FIELD(at, txm_tree, top);
	int err;

	if (!tree)
		return -ENOMEM;
	tree->check = check;
	tree->each = each;
	tree->ranked = word_at(check, at) == CONTAINER_MAGIC(TXM_TYPE_RANKED);
	tree->count = 0;
	tree->lens[1] = 0;
	tree->nr_pending = 0;
	err = word_at(check, top) ? check_nodes(tree, top) : 0;
	err = err ?: check_count(check, FIELD(at, txm_tree, count), tree->count);
	free(tree);
	return err;
}

/* A place in a queue's stream. Before the first segment, its one word is the origin. */
struct stream {
	uint64_t at;
	uint64_t start, end;	/* of the segment */
	uint64_t items;
};

static int enter_segment(struct check *check, struct stream *stream, uint64_t link,
			 uint64_t segment)
{
	stream->start = segment;
	stream->end = segment + txm_check_own(check, segment);
	return stream->end > segment ? 0 : txm_bad_link(check, link, segment, "a segment");
}

static int check_items(struct check *check, struct stream *stream)
{
	uint64_t mark, len;
	int err = 0;

	while (!err && (mark = word_at(check, stream->at))) {
		if ((mark & MARK_KIND) == MARK_JUMP) {
			txm_check_waste(check, stream->at + WORD, stream->end);
			err = enter_segment(check, stream, stream->at, mark & ~MARK_KIND);
			if (err)
				break;
			stream->at = stream->start;
			mark = word_at(check, stream->at);
		}
		len = mark >> LENGTH_SHIFT;
		if ((mark & MARK_KIND) != MARK_ITEM)
			return txm_damage(check, stream->at, "the mark of an item is overwritten");
		if (len > TXM_MAX_VALUE || stream->at + WORD + round_to_words(len) >= stream->end)
			return txm_damage(check, stream->at, "an item does not fit its segment");
		err = check_padding(check, stream->at + WORD, len);
		stream->at += WORD + round_to_words(len);
		stream->items++;
	}
	txm_check_waste(check, stream->at + WORD, stream->end);
	return err;
}

static bool has_sound_limit(const struct txm_queue *queue, const struct stream *stream)
{
	if (!stream->start)
		return !queue->limit;
	return queue->limit > queue->tail && queue->limit % WORD == 0 &&
	       is_made_for(stream->end - stream->start, queue->limit - stream->start);
}

static int check_ends(struct check *check, uint64_t at, const struct txm_queue *queue,
		      const struct stream *stream)
{
	const uint64_t count = queue->pushed - queue->popped;

	if (queue->tail != stream->at)
		return txm_damage(check, FIELD(at, txm_queue, tail),
				  "its tail is not where its items end, at %#" PRIx64, stream->at);
	if (!has_sound_limit(queue, stream))
		return txm_damage(check, FIELD(at, txm_queue, limit),
				  "it is wrong about the end of its last segment");
	if (count != stream->items)
		return txm_damage(check, FIELD(at, txm_queue, pushed),
				  "it counts %" PRId64 " items, but has %" PRIu64, (int64_t)count,
				  stream->items);
	if (queue->capacity && count > queue->capacity)
		return txm_damage(check, FIELD(at, txm_queue, capacity),
				  "it has more items than its capacity");
	if (queue->popped_seen > queue->popped)
		return txm_damage(check, FIELD(at, txm_queue, popped_seen),
				  "its producers have seen more pops than there were");
	return 0;
}

int txm_check_queue(struct check *check, uint64_t at)
{
	struct stream stream = {};
	struct txm_queue queue;
	int err = 0;

	txm_check_read(check, at, &queue, sizeof(queue));
	stream.at = queue.head;
	if (queue.segment)
		err = enter_segment(check, &stream, FIELD(at, txm_queue, segment), queue.segment);
	if (err)
		return err;
	if ((!queue.segment && queue.head != FIELD(at, txm_queue, origin)) ||
	    (queue.segment &&
	     (queue.head % WORD || queue.head <= stream.start || queue.head >= stream.end)))
		return txm_damage(check, FIELD(at, txm_queue, head),
				  "its head is not in its first segment");
	if (queue.segment)
		txm_check_waste(check, stream.start, queue.head);
	return check_items(check, &stream) ?: check_ends(check, at, &queue, &stream);
}
