// SPDX-License-Identifier: MIT
/* Named roots. They are few and looked up once, so a sorted list serves. */
#include "format.h"

/* Where a name is in the list, or belongs. */
struct place {
	const uint64_t *link;		/* NULL if the region has no heap */
	const struct named_root *root;	/* what that links to */
	char name[TXM_MAX_NAME + 1];	/* of that root */
};

/* Stops at the first root whose name is above @name, or equal to it unless @above. */
static void walk(struct txm_tx *tx, const char *name, bool above, struct place *place)
{
	const struct heap_header *header = txm_heap_header(tx);
	char last[sizeof(place->name)] = "";

	*place = (struct place){ .link = header ? &header->roots : NULL };
	while (place->link && (place->root = txm_load_pointer(tx, place->link))) {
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
	walk(tx, name, false, place);
	return place->root && !strcmp(place->name, name) ? 0 : -ENOENT;
}

static void describe(struct txm_tx *tx, const struct place *place, struct txm_root_info *info)
{
	info->object = txm_load_pointer(tx, &place->root->object);
	info->type = (uint32_t)txm_load64(tx, &place->root->type);
	memcpy(info->name, place->name, sizeof(info->name));
}

int txm_root_add(struct txm_tx *tx, const char *name, uint32_t type, const void *object)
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
	added = place.link ? txm_alloc(tx, sizeof(*added)) : NULL;
	if (!added)
		return -ENOMEM;
	root.next = txm_offset(tx, place.root);
	memcpy(root.name, name, strlen(name));
	txm_write(tx, added, &root, sizeof(root));
	txm_store_pointer(tx, place.link, added);
	return 0;
}

int txm_root_stat(struct txm_tx *tx, const char *name, struct txm_root_info *info)
{
	struct place place;
	const int err = info ? find(tx, name, &place) : -EINVAL;

	if (!err)
		describe(tx, &place, info);
	return err;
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

int txm_root_remove(struct txm_tx *tx, const char *name)
{
	struct place place;
	const int err = find(tx, name, &place);

	if (err)
		return err;
	txm_store64(tx, place.link, txm_load64(tx, &place.root->next));
	if (txm_free(tx, place.root))
		txm_cancel(tx, -EUCLEAN);
	return 0;
}

int txm_root_next(struct txm_tx *tx, const char *after, struct txm_root_info *info)
{
	struct place place;

	if (!info)
		return -EINVAL;
	walk(tx, after ?: "", true, &place);
	if (!place.root)
		return -ENOENT;
	describe(tx, &place, info);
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

	if (new->create(tx, new->parameter, &new->object) ||
	    txm_root_add(tx, new->name, new->type, new->object))
		return HEAP_FULL;
	return 0;
}

int txm_root_open_with(struct txm_tx *tx, const char *name, int oflag, uint32_t type,
		       txm_create_fn *create, uint64_t parameter, const void **object)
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

int txm_root_open(struct txm_tx *tx, const char *name, int oflag, uint32_t type, size_t size,
		  const void **object)
{
	if (type < TXM_TYPE_USER)
		return -EINVAL;
	return txm_root_open_with(tx, name, oflag, type, create_zeroed, size, object);
}
