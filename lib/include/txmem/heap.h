/* SPDX-License-Identifier: MIT */
/*
 * The heap, which is all of a region past its root, and the named roots in it.
 *
 * It needs no setting up, and takes in what txm_grow() adds. With TXM_GROWTH_AUTO
 * it grows the region when it is full. An allocation is part of its transaction,
 * so an abort or a death leaks nothing.
 *
 * A call here or on a container that returns an error has changed nothing, and
 * the body may go on. Two errors leave the body instead, as txm_cancel() does:
 * -EPROTO if the heap is not in this library's format, and -EUCLEAN if a stray
 * write has damaged it.
 */
#include <txmem.h>

#ifndef TXMEM_HEAP_H
#define TXMEM_HEAP_H

#ifdef __cplusplus
extern "C" {
#endif

/* The version of the formats of the heap, the named roots and the containers. */
#define TXM_HEAP_VERSION	1

/* Returns @size bytes of any content, aligned to 8, or NULL if the heap is full. */
const void *txm_alloc(struct txm_tx *tx, size_t size);
/* The same, with every byte written as zero. */
const void *txm_zalloc(struct txm_tx *tx, size_t size);
/* Does nothing for NULL. -EINVAL if @object is not the start of a live allocation. */
int txm_free(struct txm_tx *tx, const void *object);
/* The bytes that @object may use, at least those asked for; 0 if it is not live. */
size_t txm_usable_size(struct txm_tx *tx, const void *object);

/* In bytes. size = used + free, so the heap's own overhead counts as used. */
struct txm_heap_space {
	uint64_t size;
	uint64_t used;
	uint64_t free;
	uint64_t reserved[5];
};

/*
 * Tells how full the heap is, from a few dozen words, and holds up no writer.
 * -EBUSY if writers never left it a moment.
 *
 * The library's first release kept no count. A heap that it began is measured by
 * its free lists, until txm_heap_recount(). That also puts the count right after
 * a program with the old library has worked in a newer heap.
 */
int txm_heap_usage(struct txm_region *region, struct txm_heap_space *space);
int txm_heap_recount(struct txm_region *region);

/* In bytes, where not a count. size = used + free + overhead. */
struct txm_heap_report {
	uint64_t size;
	uint64_t used;		/* the usable sizes of all live objects */
	uint64_t free;
	uint64_t overhead;	/* the heap's header, and a word for each object */
	uint64_t objects;
	uint64_t largest_free;	/* the longest run of free space */
	uint64_t roots;
	uint64_t damage_offset;	/* in the region */
	uint64_t reserved[4];
	char damage[160];	/* what is wrong there, or "" */
};

/*
 * Checks every block, free list and named root in a txm_copy() of the region,
 * which may be live or read-only. Call it outside a transaction. -EUCLEAN and
 * -EPROTO come with the first damage found, and with the figures up to there.
 */
int txm_heap_check(struct txm_region *region, struct txm_heap_report *report);
/* The same for the @size bytes of a region at @image, which is aligned to 8. */
int txm_heap_check_image(const void *image, size_t size, size_t root_size,
			 struct txm_heap_report *report);

/* The version that txm_config.layout is checked against, or 0. Set it in a migration. -ENOMEM. */
uint32_t txm_layout(struct txm_tx *tx);
int txm_set_layout(struct txm_tx *tx, uint32_t layout);

/* Named roots */

/* A name has 1 to this many bytes: -EINVAL for none, -ENAMETOOLONG for more. */
#define TXM_MAX_NAME		63

#define TXM_TYPE_ANY		0	/* for txm_root_get() alone */
#define TXM_TYPE_MAP		1
#define TXM_TYPE_TREE		2
#define TXM_TYPE_QUEUE		3
#define TXM_TYPE_CACHE		4
#define TXM_TYPE_JOBS		5
#define TXM_TYPE_LOCKS		6	/* only TXM_LOCKS_NAME has it */
#define TXM_TYPE_RANKED		7	/* a tree with ranks */
#define TXM_TYPE_BLOBS		8
#define TXM_TYPE_USER		256	/* this and above are the application's */

struct txm_root_info {
	const void *object;
	uint32_t type;
	char name[TXM_MAX_NAME + 1];
};

/* Names an address in the region other than txm_root(). -EEXIST, -ENOMEM. */
int txm_root_add(struct txm_tx *tx, const char *name, uint32_t type, const void *object);
/* -ENOENT, or -EPROTOTYPE if the root is of another type. */
int txm_root_get(struct txm_tx *tx, const char *name, uint32_t type, const void **object);
/*
 * txm_root_get() for an application's type. With O_CREAT in @oflag a missing
 * root is made, of @size zero bytes; with O_EXCL too, an existing one is -EEXIST.
 * One of another size is -EPROTOTYPE, unless @size is 0.
 */
int txm_root_open(struct txm_tx *tx, const char *name, int oflag, uint32_t type, size_t size,
		  const void **object);
/* Takes the name away, and leaves the object as it is. -ENOENT. */
int txm_root_remove(struct txm_tx *tx, const char *name);
/* Describes the root of this name, whatever its type. -ENOENT. */
int txm_root_stat(struct txm_tx *tx, const char *name, struct txm_root_info *info);
/*
 * Describes the first root whose name is above @after in strcmp() order, or the
 * first of all for NULL. @after may be info->name. -ENOENT past the last. It goes on
 * where the thread's last call ended, so a loop over all roots takes linear time.
 */
int txm_root_next(struct txm_tx *tx, const char *after, struct txm_root_info *info);

/* What tells a container from a later one at its address. */
struct txm_identity {
	uint32_t type;
	uint32_t word;		/* the number of the container's word that has... */
	uint64_t token;		/* ...this random value; 0 if it is known by its name instead */
	uint64_t record, digest;	/* of that name */
};

/*
 * Notes which container lies at @container; -EINVAL if none does. @name is the one that it
 * was opened by, or NULL. Call it in the transaction that opened it.
 */
int txm_identify(struct txm_tx *tx, const void *container, const char *name,
		 struct txm_identity *identity);
/*
 * -EINVAL if that container has been destroyed, or its creation undone. Otherwise the
 * handle is good in this transaction.
 */
int txm_check_identity(struct txm_tx *tx, const void *container,
		       const struct txm_identity *identity);

/* What the keys or the values of a container are, for programs in other languages. */
#define TXM_AS_BYTES		0	/* or nothing is recorded */
#define TXM_AS_TEXT		1	/* UTF-8, without a final zero */
#define TXM_AS_NUMBER		2	/* an int64_t; as a tree's key, plus 2^63 and big-endian */
#define TXM_AS_TUPLE		3	/* only keys */
#define TXM_AS_FLOAT		4	/* a double; from here on only values */
#define TXM_AS_JSON		5
#define TXM_AS_PICKLE		6
#define TXM_AS_SERIALIZED	7	/* in another form that its users have agreed on */

struct txm_types {
	uint32_t keys;
	uint32_t values;	/* or the items of a queue or of jobs */
};

/*
 * The library records these for any container but a cache, and does not enforce them.
 * Blobs are always bytes. -EINVAL.
 */
int txm_get_types(struct txm_tx *tx, const void *container, struct txm_types *types);
int txm_set_types(struct txm_tx *tx, const void *container, const struct txm_types *types);

#ifdef __cplusplus
}
#endif

#endif /* TXMEM_HEAP_H */
