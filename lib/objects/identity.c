// SPDX-License-Identifier: MIT
/*
 * Telling a container from a later one at its address. Each has a random word for that, its
 * "token": the seed of a hash map or a cache, and a word of its own in the others.
 *
 * Releases before 1.2 leave that word zero, and never read it. Such a container gets one from
 * the first txm_identify() that can write. One that cannot goes by the container's name.
 */
#include "../blobs/layout.h"
#include "../cache/cache.h"
#include "../holds/layout.h"

static const uint32_t token_words[] = {
	[TXM_TYPE_MAP] = offsetof(struct txm_map, seed) / WORD,
	[TXM_TYPE_TREE] = offsetof(struct txm_tree, token) / WORD,
	[TXM_TYPE_QUEUE] = offsetof(struct txm_queue, token) / WORD,
	[TXM_TYPE_CACHE] = offsetof(struct txm_cache, seed) / WORD,
	[TXM_TYPE_JOBS] = offsetof(struct txm_jobs, token) / WORD,
	[TXM_TYPE_RANKED] = offsetof(struct txm_tree, token) / WORD,
	[TXM_TYPE_BLOBS] = offsetof(struct txm_blobs, token) / WORD,
};

static GUARDED(give_token, const void *, container, uint32_t, type)
{
	const uint64_t *token = (const uint64_t *)container + token_words[type];

	/* The caller's snapshot may be older than this one. */
	if (txm_usable_size(tx, container) && !check_container(tx, container, type) &&
	    !txm_load64(tx, token))
		txm_store64(tx, token, new_token() ^ TOKEN_FROM_BIRTH);
	return 0;
}

/* In a transaction of its own, since the caller's may be read-only, or be undone. */
static void commit_token(struct txm_region *region, const void *container, uint32_t type)
{
	const struct txm_options *options = TXM_OPTIONS(.label = "container token");
	struct txm_tx *tx;

	if (!region->writable || txm_begin(region, options, &tx))
		return;
	while (txm_finish(tx, give_token(tx, container, type)) == -ERESTART)
		;
}

/* Of all that never changes in the named root at @record. */
static uint64_t digest_of(struct txm_tx *tx, uint64_t record)
{
	struct named_root root;

	if (!txm_root_read(tx, record, &root))
		return 0;
	root.next = 0;
	return txm_hash(0, &root, sizeof(root));
}

GUARDED(txm_identify, const void *, container, const char *, name, struct txm_identity *, identity)
{
	const uint32_t type = container ? load(tx, container) >> 8 & 0xff : 0;
	struct txm_identity found;
	size_t at;

	if (!identity || !is_container(type) || check_container(tx, container, type))
		return -EINVAL;
	found = (struct txm_identity){ .type = type, .word = token_words[type] };
	at = txm_offset_of(tx, (const uint64_t *)container + found.word);
	txm_check_range(tx, at, WORD);
	if (!txm_glance(tx, at))
		commit_token(txm_region_of(tx), container, type);
	/* An attempt that has stayed in its snapshot has to go on to one with the token. */
	if (!txm_get(tx, at) && txm_glance(tx, at))
		txm_extend(tx, 0, NULL, TXM_END_CONFLICT);
	found.token = txm_get(tx, at);
	if (!found.token && name) {
		found.record = txm_root_record(tx, name);
		found.digest = digest_of(tx, found.record);
	}
	*identity = found;
	return 0;
}

/* Somebody else may have given it a token since. But it has not had one from birth. */
static GUARDED(check_by_name, uint64_t, token, const struct txm_identity *, identity)
{
	return token & TOKEN_FROM_BIRTH || digest_of(tx, identity->record) != identity->digest ?
	       -EINVAL : 0;
}

/* It comes before each call in C++, so its two loads go without a guard. */
int txm_check_identity(struct txm_tx *tx, const void *container,
		       const struct txm_identity *identity)
{
	uint64_t token;

	if (unlikely(!identity || check_container(tx, container, identity->type)))
		return txm_status(tx) ?: -EINVAL;
	token = load(tx, (const uint64_t *)container + identity->word);
	if (unlikely(!identity->token))
		return check_by_name(tx, token, identity);
	return likely(token == identity->token) ? 0 : txm_status(tx) ?: -EINVAL;
}
