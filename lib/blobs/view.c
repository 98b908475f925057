// SPDX-License-Identifier: MIT
/* Views. Each is a pin on its blob's version, and leaves no trace in the region. */
#include "../base/presence.h"
#include "blobs.h"

/* Beaten this often by writers between finding and pinning, it takes a copy from its snapshot. */
#define PIN_TRIES	16

static void *pin_of(const struct txm_blob *view)
{
	return (void *)(uintptr_t)view->own[OWN_PIN]; /* NOLINT(performance-no-int-to-ptr) */
}

int txm_blob_pin(struct txm_region *region, struct txm_blob *blob)
{
	const uint64_t at = blob ? blob->own[OWN_OFFSET] : 0;
	void *pin;
	int err;

	if (!region || !at || blob->data != region->base + data_of_blob(at) || pin_of(blob))
		return -EINVAL;
	err = txm_pin(region->file, blob->version, &pin);
	if (err)
		return err;
	if (load_shared(region->base + at) == loose_state(blob->version, LOOSE_PUBLISHED)) {
		blob->own[OWN_PIN] = (uintptr_t)pin;
		return 0;
	}
	/* Its writer may have seen the pin, and left the blob to us. */
	txm_unpin(pin);
	txm_tidy_blob(region, blob);
	return txm_fail(-ESTALE, "the blob has been replaced or deleted, or is not published yet");
}

void txm_blob_release(struct txm_region *region, struct txm_blob *view)
{
	if (!view || (!view->is_copy && !pin_of(view)))
		return;
	if (view->is_copy) {
		free((void *)view->data);
	} else {
		txm_unpin(pin_of(view));
		if (region)
			txm_tidy_blob(region, view);
	}
	*view = (struct txm_blob){};
}

static int copy(struct txm_tx *tx, struct txm_blob *view)
{
	const void *from = view->data;
	void *to;

	if (posix_memalign(&to, TXM_BLOB_ALIGNMENT, view->len ?: 1))
		return txm_no_memory(NULL);
	view->data = to;
	view->is_copy = true;
	return txm_fetch(tx, from, to, view->len);
}

/* An explicit transaction, since the thread may be inside another one. */
static int find(struct txm_region *region, const struct txm_blobs *blobs, const void *key,
		size_t key_len, struct txm_blob *view, bool copies)
{
	struct txm_tx *tx;
	int err = txm_begin(region, TXM_OPTIONS(.flags = TXM_READ_ONLY, .label = "blob"), &tx);

	if (err)
		return err;
	do {
		err = txm_finish(tx, txm_blob_find(tx, blobs, key, key_len, view) ?:
				     copies ? copy(tx, view) : 0);
		if (err)
			txm_blob_release(region, view);
	} while (err == -ERESTART);
	return err;
}

int txm_blob_view(struct txm_region *region, const struct txm_blobs *blobs, const void *key,
		  size_t key_len, struct txm_blob *view)
{
	struct txm_blob found = {};
	int tries, err = -ESTALE;

	if (!view)
		return -EINVAL;
	*view = found;
	for (tries = 0; err == -ESTALE && tries < PIN_TRIES; tries++) {
		err = find(region, blobs, key, key_len, &found, false);
		if (err)
			return err;
		err = txm_blob_pin(region, &found);
	}
	if (err)
		err = find(region, blobs, key, key_len, &found, true);
	if (!err)
		*view = found;
	return err;
}
