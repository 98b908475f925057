// SPDX-License-Identifier: MIT
/* Writing a blob. */
#include "../holds/hold.h"
#include "blobs.h"

/* How long a put that has failed waits to give its draft up. Its process's end does that too. */
#define DISCARD_MS	1000

GUARDED(txm_blob_draft, size_t, len, struct txm_blob *, draft)
{
	const uint64_t version = txm_random64() >> (64 - VERSION_BITS) ?: 1;
	const struct blob *blob = NULL;
	struct hold hold;
	const int err = draft ? txm_hold_make(tx, 0, &hold) : -EINVAL;

	if (err)
		return err;
	/* Or the heap would take space that it has never used, while the dead have more. */
	txm_loose_sweep(tx, DESTROY_STEP);
	blob = txm_alloc(tx, (size_t)MIN(blob_size(MIN(len, SIZE_MAX / 2)), SIZE_MAX / 2));
	if (!blob)
		return -ENOMEM;
	txm_write(tx, blob, &(struct blob){
		.loose = { .state = loose_state(version, LOOSE_DRAFT), .presence = hold.presence },
		.len = len,
	}, sizeof(*blob));
	txm_loose_add(tx, &blob->loose);
	*draft = describe_blob(tx, blob, version, len);
	return 0;
}

static int find_draft(struct txm_tx *tx, const struct txm_blob *draft, const struct blob **blob)
{
	if (!draft)
		return -EINVAL;
	*blob = blob_of(tx, draft);
	if (is_in_phase(tx, draft, LOOSE_DRAFT) &&
	    txm_load64(tx, &(*blob)->loose.presence) == txm_own_presence(tx))
		return 0;
	return txm_fail(-EKEYREVOKED, "the blob is no draft of this process and handle: it has "
			"been published or discarded, or another has made it");
}

GUARDED(txm_blob_append, const struct txm_blob *, draft, const void *, data, size_t, len)
{
	const struct blob *blob;
	const int err = data || !len ? find_draft(tx, draft, &blob) : -EINVAL;
	size_t at, head;
	uint64_t filled;

	if (err)
		return err;
	filled = txm_load64(tx, &blob->filled);
	if (filled > txm_load64(tx, &blob->len))
		txm_cancel(tx, -EUCLEAN);
	if (len > txm_load64(tx, &blob->len) - filled)
		return txm_fail(-EFBIG, "the data is longer than the rest of the blob's draft");
	/* The last append may have padded a word, which this one goes on with. */
	at = (size_t)(data_of_blob(txm_offset_of(tx, blob)) + filled);
	head = MIN(len, -at % WORD);
	txm_write(tx, tx->base + at, data, head);
	if (len > head)
		txm_put_bytes(tx, at + head, (const char *)data + head, len - head);
	txm_store64(tx, &blob->filled, filled + len);
	return 0;
}

GUARDED(txm_blob_publish, const struct txm_blobs *, blobs, const void *, key, size_t, key_len,
	const struct txm_blob *, draft)
{
	const struct blob *blob;
	int err = find_draft(tx, draft, &blob);

	if (!err && txm_load64(tx, &blob->filled) != txm_load64(tx, &blob->len))
		err = txm_fail(-EINPROGRESS, "the blob's draft has not been written to its end");
	err = err ?: txm_blob_enter(tx, blobs, key, key_len, blob);
	if (err)
		return err;
	txm_loose_remove(tx, &blob->loose);
	txm_store64(tx, &blob->loose.state, loose_state(draft->version, LOOSE_PUBLISHED));
	return 0;
}

GUARDED(txm_blob_discard, const struct txm_blob *, draft)
{
	const struct blob *blob;
	const int err = find_draft(tx, draft, &blob);

	if (!err)
		txm_loose_free(tx, &blob->loose);
	return err;
}

struct put {
	struct txm_region *region;
	const struct txm_blobs *blobs;
	const void *key;
	size_t key_len;
	const char *data;
	size_t len;

	bool is_nested;		/* so it is one step, and the data may go before the commit */
	size_t step;		/* the bytes for each transaction */
	size_t done;
	struct txm_blob draft;
};

static bool is_last_step(const struct put *put)
{
	return put->len - put->done <= put->step;
}

/* The first also makes the draft, and the last publishes it. */
static int step_body(struct txm_tx *tx, void *arg)
{
	struct put *put = arg;
	const size_t part = MIN(put->len - put->done, put->step);
	int err = check_container(tx, put->blobs, TXM_TYPE_BLOBS);

	if (!err && !put->done)
		err = txm_blob_draft(tx, put->len, &put->draft);
	if (!put->is_nested && put->len)
		txm_lend(tx, put->data, put->len);
	if (!err && part)
		err = txm_blob_append(tx, &put->draft, put->data + put->done, part);
	if (!err && is_last_step(put))
		err = txm_blob_publish(tx, put->blobs, put->key, put->key_len, &put->draft);
	return err;
}

static int discard_body(struct txm_tx *tx, void *draft)
{
	return txm_blob_discard(tx, draft);
}

/* Also when the thread is cancelled. */
static void give_up(struct put *put)
{
	if (put->done && put->done < put->len)
		txm_run(put->region, TXM_OPTIONS(.deadline_ns = txm_deadline(DISCARD_MS)),
			discard_body, &put->draft);
}

int txm_blob_put(struct txm_region *region, const struct txm_blobs *blobs, const void *key,
		 size_t key_len, const void *data, size_t len)
{
	const bool is_nested = txm_self && txm_self->tx.run;
	struct put put __attribute__((__cleanup__(give_up))) = {
		region, blobs, key, key_len, data, len, is_nested, is_nested ? len : TXM_BLOB_STEP,
		0, {}
	};
	int err = check_bytes(key, key_len, TXM_MAX_KEY) ?: check_bytes(data, len, SIZE_MAX);

	while (!err) {
		err = txm_run(region, TXM_OPTIONS(.label = "blob"), step_body, &put);
		if (!err)
			put.done += MIN(len - put.done, put.step);
		if (put.done == len)
			break;
	}
	return err;
}
