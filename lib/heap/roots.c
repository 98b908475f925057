// SPDX-License-Identifier: MIT
/* Named roots. They are few and looked up once, so a sorted list serves. */
#include "format.h"

/* Where a name is in the list, or belongs. */
struct place {
	const uint64_t *link;		/* NULL if the region has no heap */
	const struct named_root *root;	/* what that links to */
	char name[TXM_MAX_NAME + 1];	/* of that root */
};

/*
 * Stops at the first root whose name is above @name, or equal to it unless @above. It starts
 * behind @from, which is the root of that name, or else NULL.
 */
static void walk(struct txm_tx *tx, const struct named_root *from, const char *name, bool above,
		 struct place *place)
{
	const struct heap_header *header = txm_heap_header(tx);
	char last[sizeof(place->name)] = "";

	*place = (struct place){ .link = header ? &header->roots : NULL };
	if (from) {
		place->link = &from->next;
		memcpy(last, name, strlen(name));
	}
	while (place->link && (place->root = txm_load_pointer(tx, place->link))) {
		if ((uintptr_t)place->root % WORD)
			txm_cancel(tx, -EUCLEAN);
		txm_read(tx, place->root->name, place->name, sizeof(place->name));
		/* Names that rise also rule out a loop. */
		if (place->name[TXM_MAX_NAME] || strcmp(place->name, last) <= 0)
			txm_cancel(tx, -EUCLEAN);
		if (strcmp(place->name, name) >= (above ? 1 : 0))
			return;
		memcpy(last, place->name, sizeof(last));
		place->link = &place->root->next;
	}
}

static int find(struct txm_tx *tx, const char *name, struct place *place)
{
	if (!name || !*name)
		return -EINVAL;
	if (strnlen(name, TXM_MAX_NAME + 1) > TXM_MAX_NAME)
		return -ENAMETOOLONG;
	walk(tx, NULL, name, false, place);
	return place->root && !strcmp(place->name, name) ? 0 : -ENOENT;
}

uint64_t txm_root_record(struct txm_tx *tx, const char *name)
{
	struct place place;

	return find(tx, name, &place) ? 0 : txm_offset_of(tx, place.root);
}

bool txm_root_read(struct txm_tx *tx, uint64_t record, struct named_root *root)
{
	const void *at = tx->base + record;

	if (!record || txm_usable_size(tx, at) < sizeof(*root))
		return false;
	txm_read(tx, at, root, sizeof(*root));
	return true;
}

bool txm_root_advance(struct txm_tx *tx, struct root_cursor *cursor)
{
	struct named_root root;
	const bool stands = txm_root_read(tx, cursor->record, &root) &&
			    root.object == cursor->root.object && root.type == cursor->root.type &&
			    !memcmp(root.name, cursor->root.name, sizeof(root.name));
	struct place place;

	walk(tx, stands ? (const void *)(tx->base + cursor->record) : NULL, cursor->root.name, true,
	     &place);
	if (!place.root)
		return false;
	txm_read(tx, place.root, &root, sizeof(root));
	*cursor = (struct root_cursor){ root, txm_offset_of(tx, place.root) };
	return true;
}

static void describe(struct txm_tx *tx, const struct named_root *root, struct txm_root_info *info)
{
	info->object = txm_pointer(tx, root->object);
	info->type = (uint32_t)root->type;
	memcpy(info->name, root->name, sizeof(info->name));
}

/*
 * A root's size is in the word after it. The first release leaves that out, or leaves any
 * data there, so it has a seal.
 */
static const uint64_t *size_word(const struct named_root *root)
{
	return (const uint64_t *)(root + 1);
}

static uint64_t seal_size(struct txm_tx *tx, const struct named_root *root, uint64_t size)
{
	return make_tag(txm_offset(tx, root) * txm_load64(tx, &root->object), size / WORD * WORD,
			BLOCK_END) ^ size % WORD;
}

/* Zero if it is not known. */
static uint64_t size_of(struct txm_tx *tx, const struct named_root *root)
{
	uint64_t word, size;

	if (txm_usable_size(tx, root) < sizeof(*root) + WORD)
		return 0;
	word = txm_load64(tx, size_word(root));
	size = word & ~TAG_SEAL;
	return word == seal_size(tx, root, size) ? size : 0;
}

static int add(struct txm_tx *tx, const char *name, uint32_t type, const void *object,
	       uint64_t size)
{
	struct named_root root = { .object = txm_offset(tx, object), .type = type };
	const struct named_root *added;
	struct place place;
	int err;

	if (type == TXM_TYPE_ANY || !root.object)
		return -EINVAL;
	err = find(tx, name, &place);
	if (err != -ENOENT)
		return err ?: -EEXIST;
	added = txm_alloc(tx, sizeof(*added) + WORD);
	if (!added)
		return -ENOMEM;
	root.next = txm_offset(tx, place.root);
	memcpy(root.name, name, strlen(name));
	txm_write(tx, added, &root, sizeof(root));
	txm_store64(tx, size_word(added), seal_size(tx, added, size));
	/* The allocation may have grown a region that had no heap. */
	txm_store_pointer(tx, place.link ?: &txm_heap_header(tx)->roots, added);
	return 0;
}

GUARDED(txm_root_add, const char *, name, uint32_t, type, const void *, object)
{
	return add(tx, name, type, object, 0);
}

GUARDED(txm_root_stat, const char *, name, struct txm_root_info *, info)
{
	struct named_root root;
	struct place place;
	const int err = info ? find(tx, name, &place) : -EINVAL;

	if (err)
		return err;
	txm_read(tx, place.root, &root, sizeof(root));
	describe(tx, &root, info);
	return 0;
}

int txm_root_get(struct txm_tx *tx, const char *name, uint32_t type, const void **object)
{
	struct txm_root_info info;
	const int err = object ? txm_root_stat(tx, name, &info) : -EINVAL;

	if (err)
		return err;
	if (type != TXM_TYPE_ANY && type != info.type)
		return -EPROTOTYPE;
	*object = info.object;
	return 0;
}

GUARDED(txm_root_remove, const char *, name)
{
	struct place place;
	const int err = find(tx, name, &place);

	if (err)
		return err;
	txm_store64(tx, place.link, txm_load64(tx, &place.root->next));
	/* Or a cursor could take the next object here, while that is unwritten, for its root. */
	txm_store64(tx, &place.root->type, TXM_TYPE_ANY);
	if (size_of(tx, place.root))
		txm_store64(tx, size_word(place.root), 0);
	if (txm_free(tx, place.root))
		txm_cancel(tx, -EUCLEAN);
	return 0;
}

GUARDED(txm_root_next, const char *, after, struct txm_root_info *, info)
{
	/* Where the thread's last call has ended, in whatever transaction and region. */
	static __thread struct root_cursor last;
	struct root_cursor cursor = last;

	if (!info)
		return -EINVAL;
	after = after ?: "";
	if (strcmp(cursor.root.name, after) != 0) {
		cursor = (struct root_cursor){};
		memcpy(cursor.root.name, after, strnlen(after, TXM_MAX_NAME));
	}
	if (!txm_root_advance(tx, &cursor))
		return -ENOENT;
	describe(tx, &cursor.root, info);
	last = cursor;
	return 0;
}

struct creation {
	const char *name;
	uint32_t type;
	txm_create_fn *create;
	uint64_t parameter;
	const void *object;
};

static int create_and_add(struct txm_tx *tx, void *arg)
{
	struct creation *new = arg;
	/* What a container is made with is no size. */
	const uint64_t size = new->type < TXM_TYPE_USER ? 0 : new->parameter;

	if (new->create(tx, new->parameter, &new->object) ||
	    add(tx, new->name, new->type, new->object, size))
		return HEAP_FULL;
	return 0;
}

GUARDED(txm_root_open_with, const char *, name, int, oflag, uint32_t, type, txm_create_fn *, create,
	uint64_t, parameter, const void **, object)
{
	struct creation new = { name, type, create, parameter, NULL };
	int err;

	if (!object || (oflag && (oflag & ~O_EXCL) != O_CREAT))
		return -EINVAL;
	err = txm_root_get(tx, name, type, &new.object);
	if (oflag & O_EXCL && (!err || err == -EPROTOTYPE))
		return -EEXIST;
	if (oflag & O_CREAT && err == -ENOENT)
		err = txm_all_or_nothing(tx, create_and_add, &new);
	if (!err)
		*object = new.object;
	return err;
}

static int create_zeroed(struct txm_tx *tx, uint64_t size, const void **object)
{
	*object = txm_zalloc(tx, (size_t)size);
	return *object ? 0 : -ENOMEM;
}

/* Of a root that was only named, or made by the first release, just an upper bound is known. */
static bool has_size(struct txm_tx *tx, const char *name, const void *object, size_t size)
{
	struct place place;
	const uint64_t known = find(tx, name, &place) ? 0 : size_of(tx, place.root);

	if (known)
		return size == known;
	return size <= (txm_usable_size(tx, object) ?: txm_size_now(tx) - txm_offset(tx, object));
}

static int open_any_size(struct txm_tx *tx, const char *name, int oflag, uint32_t type, size_t size,
			 const void **object)
{
	if (type < TXM_TYPE_USER)
		return -EINVAL;
	return txm_root_open_with(tx, name, oflag, type, create_zeroed, size, object);
}

GUARDED(txm_root_open, const char *, name, int, oflag, uint32_t, type, size_t, size,
	const void **, object)
{
	const void *found;
	const int err = object ? open_any_size(tx, name, oflag, type, size, &found) : -EINVAL;

	if (err)
		return err;
	if (size && !has_size(tx, name, found, size))
		return -EPROTOTYPE;
	*object = found;
	return 0;
}

#ifdef TXM_SHARED
/* Programs that were linked with the first release were promised that no size is compared. */
extern __typeof__(open_any_size) txm_root_open_1_0 __attribute__((__alias__("open_any_size")));
__asm__(".symver txm_root_open_1_0, txm_root_open@TXMEM_1.0");
__asm__(".symver txm_root_open, txm_root_open@@@TXMEM_1.2");
#endif
