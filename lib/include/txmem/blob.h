/* SPDX-License-Identifier: MIT */
/*
 * Blobs: values of any size that fits the region, which readers use where they lie.
 *
 * A blob never changes. It is written as a draft, in as many commits as that takes, and one more
 * publishes it under a key. One that has been replaced or deleted is freed once nobody views it.
 * What a dead writer or viewer has left is freed by the next change of any blob, and by any
 * allocation that would otherwise fail or grow the region.
 *
 * Handles, keys and errors are as in <txmem/map.h>, and so is each call with a namesake there.
 */
#include <txmem.h>

#ifndef TXMEM_BLOB_H
#define TXMEM_BLOB_H

#include <txmem/map.h>

#ifdef __cplusplus
extern "C" {
#endif

#define TXM_BLOB_ALIGNMENT	64

/* A container, which has blobs under keys. */
struct txm_blobs;

/* One that has been found, a draft, or a view. Only a view's data may be read directly. */
struct txm_blob {
	const void *data;
	size_t len;
	uint64_t version;	/* random, and never 0 */
	uint32_t is_copy;	/* the view has its data in private memory */
	uint32_t reserved;
	uint64_t own[3];
};

int txm_blob_create(struct txm_tx *tx, const struct txm_blobs **blobs);
int txm_blob_open(struct txm_tx *tx, const char *name, int oflag, const struct txm_blobs **blobs);
int txm_blob_destroy(struct txm_tx *tx, const struct txm_blobs *blobs, bool *done);
int txm_blob_count(struct txm_tx *tx, const struct txm_blobs *blobs, uint64_t *count);
/* The entry's value is the blob's data. */
int txm_blob_next(struct txm_tx *tx, const struct txm_blobs *blobs, uint64_t *cursor,
		  struct txm_entry *entry);
/* In the same transaction, txm_read() fetches any part of its data. -ENOENT. */
int txm_blob_find(struct txm_tx *tx, const struct txm_blobs *blobs, const void *key,
		  size_t key_len, struct txm_blob *blob);
int txm_blob_delete(struct txm_tx *tx, const struct txm_blobs *blobs, const void *key,
		    size_t key_len);

/*
 * Stores a blob, in transactions of its own. The heap must have room for it beside the one that
 * it replaces. Inside a body it is part of that body's transaction, and has the limits of that.
 */
int txm_blob_put(struct txm_region *region, const struct txm_blobs *blobs, const void *key,
		 size_t key_len, const void *data, size_t len);

/*
 * Gives a view, whose data stays as it is until txm_blob_release() or txm_close(). A forked child
 * inherits it, and releases it for itself. It commits nothing, and is part of no transaction.
 */
int txm_blob_view(struct txm_region *region, const struct txm_blobs *blobs, const void *key,
		  size_t key_len, struct txm_blob *view);
/*
 * Makes a view of what txm_blob_find() has given, and never a copy. -ESTALE unless it is
 * published at this moment, and -ENOLCK if the process cannot open the region's file.
 */
int txm_blob_pin(struct txm_region *region, struct txm_blob *blob);
/* Ends a view and zeroes it. It does nothing for what is none. @region is NULL once closed. */
void txm_blob_release(struct txm_region *region, struct txm_blob *view);

/*
 * txm_blob_put() in steps. A draft lasts as long as a hold of <txmem/hold.h>, and using
 * one that is over gives -EKEYREVOKED.
 */
int txm_blob_draft(struct txm_tx *tx, size_t len, struct txm_blob *draft);
/* -EFBIG for more bytes than the draft lacks. */
int txm_blob_append(struct txm_tx *tx, const struct txm_blob *draft, const void *data, size_t len);
/* -EINPROGRESS if it still lacks any. */
int txm_blob_publish(struct txm_tx *tx, const struct txm_blobs *blobs, const void *key,
		     size_t key_len, const struct txm_blob *draft);
int txm_blob_discard(struct txm_tx *tx, const struct txm_blob *draft);

/* A good length for each append: it holds up other writers only briefly. */
#define TXM_BLOB_STEP		(64U << 10)

#ifdef __cplusplus
}
#endif

#endif /* TXMEM_BLOB_H */
