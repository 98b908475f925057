// SPDX-License-Identifier: MIT
/* A container of blobs: looking them up, copying them out, and deleting them. */
#include "blobs.h"

struct call {
	const struct container *self;
	struct pair pair;
	struct txm_blob *blob;
	struct part part;
	uint64_t cursor, next_cursor;
};

static int find_body(struct txm_tx *tx, void *arg)
{
	const struct call *call = arg;

	return txm_blob_find(tx, call->self->object, call->pair.key.data, call->pair.key.len,
			     call->blob);
}

static int read_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;

	return find_body(tx, call) ?:
	       fetch_part(tx, &call->pair.value, call->blob->data, call->blob->len, call->part);
}

static int delete_body(struct txm_tx *tx, void *arg)
{
	const struct call *call = arg;

	return txm_blob_delete(tx, call->self->object, call->pair.key.data, call->pair.key.len);
}

/* One that only reads is declared so, for then it can read any amount. */
static bool run_on_key(struct call *call, PyObject *key, const struct operation *operation)
{
	const struct txm_options *options = TXM_OPTIONS(.flags = TXM_READ_ONLY);
	int err = RAISED;

	if (encode_key(call->self, key, &call->pair.key))
		err = transact_with(call->self, operation,
				    operation->kind == READS ? options : NULL, call);
	else if (!PyErr_ExceptionMatches(PyExc_MemoryError))
		raise_unfit_key(call->self->handle->state, key);
	if (err == -ENOENT)
		raise_key_error(key);
	else if (err)
		container_error(call->self, err);
	release(&call->pair.key);
	return !err;
}

bool find_blob(const struct container *self, PyObject *key, struct txm_blob *blob)
{
	static const struct operation find = { .body = find_body };

	return run_on_key(&(struct call){ .self = self, .blob = blob }, key, &find);
}

PyObject *read_blob(const struct container *self, PyObject *key, struct part part,
		    struct txm_blob *blob)
{
	static const struct operation read = { .body = read_body, .label = "blob" };
	struct call call = { .self = self, .blob = blob, .part = part };

	if (!run_on_key(&call, key, &read))
		release(&call.pair.value);
	return call.pair.value.owner;
}

static PyObject *blobs_read(struct container *self, FAST_PARAMETERS)
{
	struct txm_blob blob;
	struct part part;
	PyObject *key = parse_read(args, count, keywords, &part);

	return key ? read_blob(self, key, part, &blob) : NULL;
}

static PyObject *blobs_subscript(struct container *self, PyObject *key)
{
	struct txm_blob blob;

	return read_blob(self, key, WHOLE, &blob);
}

static PyObject *blobs_size(struct container *self, PyObject *key)
{
	struct txm_blob blob;

	return find_blob(self, key, &blob) ? PyLong_FromSize_t(blob.len) : NULL;
}

static PyObject *blobs_version(struct container *self, PyObject *key)
{
	struct txm_blob blob;

	return find_blob(self, key, &blob) ? PyLong_FromUnsignedLongLong(blob.version) : NULL;
}

static int blobs_contains(struct container *self, PyObject *key)
{
	struct txm_blob blob;

	if (find_blob(self, key, &blob))
		return 1;
	if (!PyErr_ExceptionMatches(PyExc_KeyError))
		return -1;
	PyErr_Clear();
	return 0;
}

/* Without data it deletes. */
static int blobs_assign(struct container *self, PyObject *key, PyObject *data)
{
	static const struct operation delete = { .body = delete_body, .kind = WRITES };
	struct call call = { .self = self };
	bool done;

	if (!data)
		return run_on_key(&call, key, &delete) ? 0 : -1;
	done = encode_key(self, key, &call.pair.key) && store_blob(self, &call.pair.key, data);
	release(&call.pair.key);
	return done ? 0 : -1;
}

static int next_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;
	struct txm_entry entry;

	call->next_cursor = call->cursor;
	return txm_blob_next(tx, call->self->object, &call->next_cursor, &entry) ?:
	       fetch(tx, &call->pair.key, entry.key, entry.key_len);
}

/* _next_key(cursor) gives (cursor, key), or None. */
static PyObject *blobs_next_key(struct container *self, PyObject *cursor)
{
	struct call call = { .self = self };
	const int err = to_uint64(cursor, &call.cursor) ? transact(self, &call, next_body) : RAISED;
	PyObject *result;

	if (err)
		result = none_unless(self, err == -ENOENT ? 0 : err);
	else
		result = Py_BuildValue("KN", (unsigned long long)call.next_cursor,
				       decode_key(self, &call.pair.key));
	release(&call.pair.key);
	return result;
}

static PyMethodDef methods[] = {
	DOCUMENTED("view", blobs_view, METH_O, ", key, /",
		   "Return a View of the blob in place. A with block gives its memoryview."),
	DOCUMENTED("read", blobs_read, FAST, READ_PARAMETERS, READ_TEXT),
	DOCUMENTED("size", blobs_size, METH_O, ", key, /", "Return the blob's length in bytes."),
	DOCUMENTED("version", blobs_version, METH_O, ", key, /",
		   "Return a number that changes whenever the blob is replaced."),
	DOCUMENTED("stage", blobs_stage, METH_O, ", data, /",
		   "Write the data now, and return a Draft that a transaction can store at once."),
	METHOD("_next_key", blobs_next_key, METH_O),
	{}
};

static PyType_Slot slots[] = {
	{ Py_mp_subscript, blobs_subscript },
	{ Py_mp_ass_subscript, blobs_assign },
	{ Py_mp_length, container_length },
	{ Py_sq_contains, blobs_contains },
	{ Py_tp_methods, methods },
	{}
};

PyType_Spec blobs_spec = {
	.name = "txmem._txmem.Blobs",
	.flags = TYPE_FLAGS | Py_TPFLAGS_BASETYPE,
	.slots = slots,
};
