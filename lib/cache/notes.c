// SPDX-License-Identifier: MIT
/*
 * A lookup in a cache writes nothing, and so needs no system call. Its hit or miss, and its
 * use of an entry that lacks uses, wait in the region's handle. They are committed together,
 * after a lookup that finds them due. A store that has to evict takes the uses along.
 *
 * Threads share the notes without a lock. A race may lose a use, but no count.
 */
#include "../base/process.h"
#include "../base/race.h"
#include "cache.h"

#define NOTED_USES	64
#define NOTED_MS	1000
/* Uses are also due once this part of the cache has been replaced, before probation ends. */
#define STALE_DIVISOR	64
/* A process may end without a close. So its first uses of entries that have none go at once. */
#define HASTY_USES	3
/* Threads count in lines of their own, as far as there are enough. */
#define COUNT_STRIPES	8
/* Notes are not worth more of a wait. */
#define COMMIT_MS	20
/* After such a wait in vain, lookups commit none for this long. */
#define REST_NS		NS_PER_SEC
/* A handle's notes form a tree, which takes this many bits of a cache's hashed offset a level. */
#define BRANCH_BITS	4

struct txm_notes {
	struct txm_annex annex;
	struct txm_region *region;
	size_t at;
	txm_shared64 owner;		/* the cache's seed, XOR the process's generation */

	txm_shared64 since_ms;		/* the first count, or 0 */
	txm_shared64 turnover;		/* the first shard's, at the first use */
	txm_shared64 rests_until;	/* by the coarse clock */
	uint32_t nr_uses;		/* it may count more than there is room for */
	uint32_t nr_taken;		/* when it last fell to zero */
	uint32_t nr_hasty;
	uint32_t uses[NOTED_USES];	/* hashes */
	struct {
		txm_shared64 counts[2];	/* misses, hits */
		uint64_t pad[14];
	} stripes[COUNT_STRIPES];
	struct txm_notes *branches[1 << BRANCH_BITS];	/* each is set once */
};

#define take(word)	__atomic_exchange_n(word, 0, __ATOMIC_RELAXED)
#define add(word, n)	__atomic_fetch_add(word, n, __ATOMIC_RELAXED)

struct batch {
	uint64_t counts[2];
	uint32_t nr_uses;
	uint32_t uses[NOTED_USES];
};

static uint64_t sum_of(const struct txm_notes *notes, bool hits)
{
	uint64_t sum = 0;
	size_t i;

	for (i = 0; i < COUNT_STRIPES; i++)
		sum += load_relaxed(&notes->stripes[i].counts[hits]);
	return sum;
}

static void take_counts(struct txm_notes *notes, struct batch *batch)
{
	size_t i;

	for (i = 0; i < COUNT_STRIPES; i++) {
		batch->counts[0] += take(&notes->stripes[i].counts[0]);
		batch->counts[1] += take(&notes->stripes[i].counts[1]);
	}
}

static void add_counts(struct txm_notes *notes, uint64_t misses, uint64_t hits)
{
	add(&notes->stripes[0].counts[0], misses);
	add(&notes->stripes[0].counts[1], hits);
}

static void take_uses(struct txm_notes *notes, struct batch *batch)
{
	const uint32_t count = take(&notes->nr_uses);

	store_relaxed(&notes->nr_taken, count);
	for (batch->nr_uses = 0; batch->nr_uses < MIN(count, NOTED_USES); batch->nr_uses++)
		batch->uses[batch->nr_uses] = load_relaxed(&notes->uses[batch->nr_uses]);
}

static void apply_uses(const struct cache *c, const struct batch *batch)
{
	struct spot spot;
	uint32_t i;

	for (i = 0; i < batch->nr_uses; i++) {
		spot.hash = batch->uses[i];
		if (txm_cache_find_entry(c, &spot, 0))
			count_use(c, spot.entry);
	}
}

static GUARDED(apply, struct txm_notes *, notes, const struct batch *, batch)
{
	struct cache c;

	/* Those of a parent process fail here too. */
	if (!reopen_cache(&c, tx, notes->at, load_relaxed(&notes->owner) ^ txm_generation()))
		return 0;
	apply_uses(&c, batch);
	add_to(&c, CACHE(&c, misses), (int64_t)batch->counts[0]);
	add_to(&c, CACHE(&c, hits), (int64_t)batch->counts[1]);
	return 0;
}

/* An explicit transaction, since the thread may be inside another one. */
static void commit_notes(void *arg)
{
	const struct txm_options *options = TXM_OPTIONS(.label = "cache notes",
							.flags = TXM_HARD_DEADLINE,
							.deadline_ns = txm_deadline(COMMIT_MS));
	struct txm_notes *notes = arg;
	struct batch batch = {};
	struct txm_tx *tx;
	int err;

	if (txm_begin(notes->region, options, &tx))
		return;
	store_relaxed(&notes->since_ms, 0);
	take_counts(notes, &batch);
	take_uses(notes, &batch);
	do {
		err = txm_finish(tx, apply(tx, notes, &batch));
	} while (err == -ERESTART);
	if (err == -ETIMEDOUT)
		store_relaxed(&notes->rests_until, txm_coarse_now() + REST_NS);
	if (err)
		add_counts(notes, batch.counts[0], batch.counts[1]);
}

static void close_notes(struct txm_annex *annex)
{
	commit_notes(annex);
	free(annex);
}

/* Threads may do this at once, and one that is through counts on. So the counts are not zeroed. */
static noinline void start_afresh(struct txm_notes *notes, txm_shared64 was, uint64_t owner)
{
	const uint64_t misses = sum_of(notes, false), hits = sum_of(notes, true);

	if (!__atomic_compare_exchange_n(&notes->owner, &was, owner, false, __ATOMIC_ACQ_REL,
					 __ATOMIC_ACQUIRE))
		return;
	add_counts(notes, -misses, -hits);
	store_relaxed(&notes->nr_hasty, 0);
	store_relaxed(&notes->nr_uses, 0);
	store_relaxed(&notes->nr_taken, 0);
	store_relaxed(&notes->since_ms, 0);
}

/* Returns the cache's notes, or else NULL and the *@link at which they belong. */
static __always_inline struct txm_notes *search(const struct cache *c, struct txm_notes ***link)
{
	uint64_t bits = c->at * 0x9e3779b97f4a7c15ULL;
	struct txm_notes *notes;

	for (*link = &c->tx->run->region->notes; (notes = load_acquire(*link));
	     bits <<= BRANCH_BITS) {
		txm_race_acquire(*link);
		if (notes->at == c->at)
			break;
		*link = &notes->branches[bits >> (64 - BRANCH_BITS)];
	}
	return notes;
}

/* NULL if there are none yet. A child does not take over its parent's. */
static __always_inline struct txm_notes *notes_of(const struct cache *c)
{
	struct txm_notes **link, *notes = search(c, &link);
	uint64_t was, owner;

	if (!notes)
		return NULL;
	owner = c->seed ^ txm_generation();
	was = load_acquire(&notes->owner);
	if (unlikely(was != owner))
		start_afresh(notes, was, owner);
	return notes;
}

/* Only a handle that can commit them keeps notes. */
static noinline struct txm_notes *make_notes(const struct cache *c)
{
	struct txm_region *region = c->tx->run->region;
	struct txm_notes **link, *notes = region->writable ? calloc(1, sizeof(*notes)) : NULL;

	if (!notes)
		return NULL;
	notes->annex.close = close_notes;
	notes->region = region;
	notes->at = c->at;
	notes->owner = c->seed ^ txm_generation();
	while (!search(c, &link)) {
		txm_race_release(link);
		if (__atomic_compare_exchange_n(link, &(struct txm_notes *){ NULL }, notes, false,
						__ATOMIC_RELEASE, __ATOMIC_RELAXED)) {
			txm_add_annex(region, &notes->annex);
			return notes;
		}
	}
	free(notes);
	return notes_of(c);
}

static uint64_t turnover_of(const struct cache *c)
{
	return txm_peek(c->tx, SHARD(shard_at(c, 0), turnover));
}

/* Returns whether that is to be committed at once. */
static bool note_use(struct txm_notes *notes, const struct cache *c, uint32_t hash,
		     unsigned int uses)
{
	const uint32_t count = add(&notes->nr_uses, 1);

	if (!count)
		store_relaxed(&notes->turnover, turnover_of(c));
	if (count < NOTED_USES)
		store_relaxed(&notes->uses[count], hash);
	return !uses && load_relaxed(&notes->nr_hasty) < HASTY_USES &&
	       add(&notes->nr_hasty, 1) < HASTY_USES;
}

static bool are_due(struct txm_notes *notes, const struct cache *c)
{
	const uint64_t now = txm_time_ms(c->tx), since = load_relaxed(&notes->since_ms);
	const uint32_t count = load_relaxed(&notes->nr_uses);

	if (!since)
		store_relaxed(&notes->since_ms, now);
	/* Also if the clock has been set back. */
	else if (now - since + NOTED_MS >= 2ULL * NOTED_MS)
		return true;
	if (likely(!count))
		return false;
	return count >= NOTED_USES ||
	       (turnover_of(c) - load_relaxed(&notes->turnover)) * WORD * shards_for(c->budget) >
	       c->budget / STALE_DIVISOR;
}

void txm_cache_note(const struct cache *c, const struct spot *found)
{
	struct txm_notes *notes = notes_of(c) ?: make_notes(c);
	unsigned int uses;

	if (!notes)
		return;
	add(&notes->stripes[c->tx->serial % COUNT_STRIPES].counts[!!found], 1);
	uses = found ? glance_at_uses(c, found->entry) : MAX_USES;
	if (unlikely((uses < MAX_USES && note_use(notes, c, found->hash, uses)) ||
		     are_due(notes, c)) && txm_coarse_now() >= load_relaxed(&notes->rests_until))
		txm_errand(c->tx, commit_notes, notes);
}

void txm_cache_apply_uses(const struct cache *c)
{
	struct txm_notes *notes = notes_of(c);
	struct batch batch;

	if (!notes || !load_relaxed(&notes->nr_uses))
		return;
	take_uses(notes, &batch);
	apply_uses(c, &batch);
}

void txm_cache_recall_uses(const struct cache *c)
{
	struct txm_notes *notes = notes_of(c);

	if (notes && load_relaxed(&notes->nr_uses) < load_relaxed(&notes->nr_taken))
		store_relaxed(&notes->nr_uses, take(&notes->nr_taken));
}

void txm_cache_add_noted(const struct cache *c, struct txm_cache_counts *counts)
{
	const struct txm_notes *notes = notes_of(c);

	if (notes) {
		counts->misses += sum_of(notes, false);
		counts->hits += sum_of(notes, true);
	}
}
