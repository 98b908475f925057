// SPDX-License-Identifier: MIT
/* Checking blobs: those that a container leads to, and the loose ones. */
#include "../blobs/layout.h"
#include "check.h"

#include <stdio.h>

static int check_blob(struct check *check, uint64_t link, bool is_loose)
{
	const uint64_t at = word_at(check, link), size = txm_check_own(check, at);
	const uint64_t data = data_of_blob(at);
	enum loose_phase phase;
	struct blob blob;

	if (size < sizeof(blob))
		return txm_bad_link(check, link, at, "a blob");
	txm_check_read(check, at, &blob, sizeof(blob));
	phase = phase_of(blob.loose.state);
	if (blob.len > size || !is_made_for(size, blob_size(blob.len)))
		return txm_damage(check, FIELD(at, blob, len), "a blob does not fit its block");
	if (!phase || (phase == LOOSE_PUBLISHED ? is_loose : !is_loose))
		return txm_damage(check, at, "a blob is in the wrong phase");
	if (phase == LOOSE_DRAFT ? blob.filled > blob.len : blob.filled != blob.len)
		return txm_damage(check, FIELD(at, blob, filled), "a blob is not whole");
	if (is_loose && blob.loose.back != link)
		return txm_damage(check, at, "a blob does not link back");
	/* No view reaches into a dump. But a draft may yet be published, by a journal's frame. */
	txm_check_waste(check, at + sizeof(blob), data);
	txm_check_slack(check, at, data - at + (phase == LOOSE_RETIRED ? 0 : blob.filled));
	return 0;
}

static int check_published(struct check *check, uint64_t key, size_t key_len, uint64_t value_len)
{
	if (value_len != WORD)
		return txm_damage(check, key, "an entry of its map is not that of a blob");
	return check_blob(check, key + round_to_words(key_len), false);
}

int txm_check_blobs(struct check *check, uint64_t at)
{
	const uint64_t link = FIELD(at, txm_blobs, map), map = word_at(check, link);

	if (!is_made_for(txm_check_own(check, map), sizeof(struct txm_map)) ||
	    word_at(check, map) != CONTAINER_MAGIC(TXM_TYPE_MAP))
		return txm_bad_link(check, link, map, "a hash map");
	txm_check_slack(check, map, sizeof(struct txm_map));
	return txm_check_map(check, map, check_published);
}

int txm_check_loose(struct check *check)
{
	uint64_t link = FIELD(check->header, heap_header, loose), at;
	int err = 0;

	(void)snprintf(check->subject, sizeof(check->subject), "the blobs without a key: ");
	for (; !err && (at = word_at(check, link)); link = FIELD(at, blob, loose.next))
		err = check_blob(check, link, true);
	return err;
}
