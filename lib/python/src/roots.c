// SPDX-License-Identifier: MIT
/* A region's named roots, and the bytes of a C program's objects. */
#include "container.h"

struct listing {
	const char *after;
	struct txm_root_info root;
	struct txm_types types;
};

static int next_body(struct txm_tx *tx, void *arg)
{
	struct listing *listing = arg;
	const int err = txm_root_next(tx, listing->after, &listing->root);

	listing->types = (struct txm_types){};
	/* That fails for a cache, and for one that a program has destroyed. Both are listed. */
	if (!err && listing->root.type <= TXM_TYPE_BLOBS)
		txm_get_types(tx, listing->root.object, &listing->types);
	return err;
}

/* _next_root(name as bytes) gives the next (name, type, keys, values), or None. */
PyObject *roots_next(struct handle *handle, PyObject *after)
{
	struct listing listing = { .after = PyBytes_AsString(after) };
	const struct container region = { .handle = handle };
	const int err = listing.after ? transact(&region, &listing, next_body) : RAISED;

	if (err)
		return err == -ENOENT ? Py_NewRef(Py_None) : raise_error(handle->state, err);
	return Py_BuildValue("yIII", listing.root.name, listing.root.type, listing.types.keys,
			     listing.types.values);
}

struct dropping {
	const char *name;
	bool has_begun, done;
	const void *object;
	struct txm_identity identity;
};

static bool has_other_name(struct txm_tx *tx, const struct txm_root_info *root)
{
	struct txm_root_info other = {};

	while (!txm_root_next(tx, other.name, &other))
		if (other.object == root->object && strcmp(other.name, root->name) != 0)
			return true;
	return false;
}

static int destroy_some(struct txm_tx *tx, const struct txm_root_info *root, bool *done)
{
	switch (root->type) {
	case TXM_TYPE_MAP:
		return txm_map_destroy(tx, root->object, done);
	case TXM_TYPE_TREE:
	case TXM_TYPE_RANKED:
		return txm_tree_destroy(tx, root->object, done);
	case TXM_TYPE_QUEUE:
		return txm_queue_destroy(tx, root->object, done);
	case TXM_TYPE_JOBS:
		return txm_jobs_destroy(tx, root->object, done);
	case TXM_TYPE_BLOBS:
		return txm_blob_destroy(tx, root->object, done);
	default:
		return txm_cache_destroy(tx, root->object);
	}
}

/* The name goes last, so a drop that is cut short leaves a whole, smaller container. */
static int drop_body(struct txm_tx *tx, void *arg)
{
	struct dropping *dropping = arg;
	struct txm_root_info root;
	int err = txm_root_stat(tx, dropping->name, &root);

	dropping->done = true;
	/* Another has finished the job, and the name may have a new container by now. */
	if (dropping->has_begun && (err || root.object != dropping->object ||
				    txm_check_identity(tx, root.object, &dropping->identity)))
		return 0;
	if (err || root.type == TXM_TYPE_LOCKS || root.type > TXM_TYPE_BLOBS)
		return err ?: root.type == TXM_TYPE_LOCKS ? -EBUSY : -EPROTOTYPE;
	dropping->object = root.object;
	/* If it has no identity, a program has destroyed it and left the name. */
	if (!txm_identify(tx, root.object, root.name, &dropping->identity) &&
	    !has_other_name(tx, &root))
		err = destroy_some(tx, &root, &dropping->done);
	return err ?: dropping->done ? txm_root_remove(tx, root.name) : 0;
}

PyObject *roots_drop(struct handle *handle, PyObject *name)
{
	struct dropping dropping = { .name = PyUnicode_AsUTF8(name) };
	const struct container region = { .handle = handle };
	int err = dropping.name ? 0 : RAISED;

	for (; !err && !dropping.done; dropping.has_begun = true)
		err = PyErr_CheckSignals() ? RAISED :
		      transact(&region, &dropping, drop_body, .kind = WRITES_IN_STEPS);
	if (err == -ENOENT)
		return PyErr_Format(PyExc_KeyError, "the region has nothing named %R", name);
	if (err == -EBUSY)
		return PyErr_Format(PyExc_TypeError,
				    "%R has the region's locks, and stays; see Lock.revoke()",
				    name);
	if (err == -EPROTOTYPE)
		return PyErr_Format(PyExc_TypeError,
				    "%R is a program's own object; see 'txmem drop --free'", name);
	return err ? raise_error(handle->state, err) : Py_NewRef(Py_None);
}

struct access {
	const char *name;	/* NULL for the root */
	uint64_t offset, room;
	struct bytes bytes;
};

/* By name each time, so that nothing can dangle. */
static int locate(struct txm_tx *tx, struct access *access, const char **at)
{
	struct txm_region *region = txm_region_of(tx);
	struct txm_root_info root = { .object = txm_root(region), .type = TXM_TYPE_USER };
	const int err = access->name ? txm_root_stat(tx, access->name, &root) : 0;
	const size_t root_size = txm_root_size(region);
	size_t start;

	if (err || root.type < TXM_TYPE_USER)
		return err ?: -EPROTOTYPE;
	start = (const char *)root.object - (const char *)txm_root(region);
	access->room = start < root_size ? root_size - start : txm_usable_size(tx, root.object);
	if (access->offset > access->room ||
	    (uint64_t)access->bytes.len > access->room - access->offset)
		return -ERANGE;
	*at = (const char *)root.object + access->offset;
	return 0;
}

static int read_body(struct txm_tx *tx, void *arg)
{
	struct access *access = arg;
	const char *at = NULL;

	return locate(tx, access, &at) ?: fetch(tx, &access->bytes, at, access->bytes.len);
}

static int write_body(struct txm_tx *tx, void *arg)
{
	struct access *access = arg;
	const char *at = NULL;
	const int err = locate(tx, access, &at);

	if (!err)
		txm_write(tx, at, access->bytes.data, access->bytes.len);
	return err;
}

static PyObject *refuse(const struct handle *handle, struct access *access, int err)
{
	release(&access->bytes);
	if (err == -ENOENT)
		return PyErr_Format(PyExc_KeyError, "the region has nothing named '%s'",
				    access->name);
	if (err == -EPROTOTYPE)
		return PyErr_Format(PyExc_TypeError, "'%s' is a container, not a program's object",
				    access->name);
	if (err != -ERANGE)
		return raise_error(handle->state, err);
	if (!access->room && access->name)
		return PyErr_Format(PyExc_ValueError,
				    "'%s' is not the start of an allocation, so its size is unknown",
				    access->name);
	return PyErr_Format(PyExc_ValueError, "%zd bytes at offset %llu do not fit the %llu of %s",
			    access->bytes.len, (unsigned long long)access->offset,
			    (unsigned long long)access->room, access->name ?: "the root");
}

/* _read(name or None, offset, size) */
PyObject *roots_read(struct handle *handle, PyObject *args)
{
	const struct container region = { .handle = handle };
	struct access access = {};
	int err;

	if (!PyArg_ParseTuple(args, "zO&n", &access.name, to_uint64, &access.offset,
			      &access.bytes.len))
		return NULL;
	err = transact(&region, &access, read_body);
	return err ? refuse(handle, &access, err) : access.bytes.owner;
}

/* _write(name or None, offset, bytes) */
PyObject *roots_write(struct handle *handle, PyObject *args)
{
	const struct container region = { .handle = handle };
	struct access access = {};
	int err;

	if (!PyArg_ParseTuple(args, "zO&y#", &access.name, to_uint64, &access.offset,
			      &access.bytes.data, &access.bytes.len))
		return NULL;
	err = transact(&region, &access, write_body, .kind = WRITES);
	return err ? refuse(handle, &access, err) : Py_NewRef(Py_None);
}
