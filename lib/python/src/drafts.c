// SPDX-License-Identifier: MIT
/* Writing a blob, in steps between which signals are seen to. */
#include "blobs.h"

/* What the log of a transaction takes, with some room for its other work. */
#define MOST_IN_TRANSACTION	(30 << 20)

struct draft {
	PyObject ob_base;
	struct handle *handle;
	struct txm_blob blob;	/* zeros until its first step has committed */
};

struct step {
	const struct container *self;
	const struct bytes *key;	/* to publish it under, or NULL */
	struct txm_blob blob;
	bool begins;
	size_t whole;
	const char *data;
	size_t len;
};

static int step_body(struct txm_tx *tx, void *arg)
{
	struct step *step = arg;
	int err = step->begins ? txm_blob_draft(tx, step->whole, &step->blob) : 0;

	if (!err && step->len) {
		txm_lend(tx, step->data, step->len);
		err = txm_blob_append(tx, &step->blob, step->data, step->len);
	}
	if (!err && step->key)
		err = txm_blob_publish(tx, step->self->object, step->key->data, step->key->len,
				       &step->blob);
	return err;
}

static bool take_step(struct step *step)
{
	const int err = transact(step->self, step, step_body, .kind = WRITES_IN_STEPS,
				 .label = "blob");

	if (err == -EKEYREVOKED)
		PyErr_SetString(PyExc_ValueError, "the draft has been stored or discarded, or is "
				"another process's");
	else if (err)
		container_error(step->self, err);
	return !err;
}

/* If it fails, as it does behind a stopped writer, the draft lasts as long as the handle. */
static void discard(struct txm_region *region, const struct txm_blob *blob)
{
	const struct txm_options *options = TXM_OPTIONS(.label = "blob");
	struct txm_tx *tx;

	if (txm_begin(region, options, &tx))
		return;
	txm_impatient(tx);
	while (txm_finish(tx, txm_blob_discard(tx, blob)) == -ERESTART)
		;
}

/* Never part of the caller's transaction, since the collector may be the caller. */
static PyObject *draft_discard(struct draft *self, PyObject *unused)
{
	PyObject *error = take_exception();
	int *use = self->blob.version ? handle_use(self->handle) : NULL;
	PyThreadState *thread;

	(void)unused;
	if (use) {
		thread = PyEval_SaveThread();
		discard(self->handle->region, &self->blob);
		PyEval_RestoreThread(thread);
		handle_release(self->handle, use);
	}
	PyErr_Clear();
	restore_exception(error);
	Py_RETURN_NONE;
}

static void draft_dealloc(struct draft *self)
{
	Py_DECREF(draft_discard(self, NULL));
	Py_DECREF(self->handle);
	free_object(self);
}

static struct draft *write_draft(const struct container *self, const Py_buffer *buffer)
{
	PyTypeObject *type = type_of(self->handle->state, DRAFT_TYPE);
	struct draft *draft = (struct draft *)type->tp_alloc(type, 0);
	struct step step = {
		.self = self, .begins = true, .whole = buffer->len, .data = buffer->buf,
	};
	size_t left = step.whole;

	if (!draft)
		return NULL;
	draft->handle = (struct handle *)Py_NewRef(self->handle);
	for (; step.begins || left; step.begins = false) {
		step.len = Py_MIN(left, TXM_BLOB_STEP);
		if (PyErr_CheckSignals() || !take_step(&step)) {
			Py_DECREF(draft);
			return NULL;
		}
		draft->blob = step.blob;
		step.data += step.len;
		left -= step.len;
	}
	return draft;
}

/* What does not lie in a row, such as a column of an array, is copied into one. */
static bool get_data(PyObject *data, Py_buffer *buffer)
{
	PyObject *copy;
	int err;

	*buffer = (Py_buffer){};
	if (!PyObject_CheckBuffer(data))
		return PyErr_Format(PyExc_TypeError,
				    "a blob is bytes, an array or another buffer, not %s",
				    Py_TYPE(data)->tp_name);
	if (!PyObject_GetBuffer(data, buffer, PyBUF_SIMPLE))
		return true;
	PyErr_Clear();
	copy = PyBytes_FromObject(data);
	err = !copy || PyObject_GetBuffer(copy, buffer, PyBUF_SIMPLE);
	Py_XDECREF(copy);
	return !err;
}

PyObject *blobs_stage(struct container *self, PyObject *data)
{
	struct transaction *own;
	struct draft *draft;
	Py_buffer buffer;

	if (find_current(self->handle, &own))
		return NULL;
	if (own)
		return PyErr_Format(PyExc_RuntimeError,
				    "stage() commits by itself: call it before the transaction");
	if (!get_data(data, &buffer))
		return NULL;
	draft = write_draft(self, &buffer);
	PyBuffer_Release(&buffer);
	return (PyObject *)draft;
}

static bool publish(const struct container *self, const struct bytes *key,
		    const struct draft *draft)
{
	if (draft->handle != self->handle)
		return PyErr_Format(PyExc_ValueError, "the draft is another Region object's");
	return take_step(&(struct step){ .self = self, .key = key, .blob = draft->blob });
}

static bool store_data(const struct container *self, const struct bytes *key,
		       const Py_buffer *buffer)
{
	struct step step = { self, key, {}, true, buffer->len, buffer->buf, buffer->len };
	struct transaction *own;
	struct draft *draft;
	bool done;

	if (find_current(self->handle, &own))
		return false;
	if (own && buffer->len > MOST_IN_TRANSACTION)
		return PyErr_Format(self->handle->state->shared[TOO_LARGE],
				    "a transaction writes a blob of 30 MiB at most: stage() it "
				    "beforehand, and store the draft");
	if (own || buffer->len <= TXM_BLOB_STEP)
		return take_step(&step);
	draft = write_draft(self, buffer);
	done = draft && publish(self, key, draft);
	Py_XDECREF(draft);
	return done;
}

bool store_blob(struct container *self, const struct bytes *key, PyObject *data)
{
	Py_buffer buffer;
	bool done;

	if (Py_IS_TYPE(data, type_of(self->handle->state, DRAFT_TYPE)))
		return publish(self, key, (struct draft *)data);
	if (!get_data(data, &buffer))
		return false;
	done = store_data(self, key, &buffer);
	PyBuffer_Release(&buffer);
	return done;
}

static PyObject *draft_enter(PyObject *self, PyObject *unused)
{
	(void)unused;
	return Py_NewRef(self);
}

static PyMethodDef methods[] = {
	DOCUMENTED("discard", draft_discard, METH_NOARGS, "",
		   "Free it now, unless it has been stored. So does the end of a with block."),
	METHOD("__enter__", draft_enter, METH_NOARGS),
	METHOD("__exit__", draft_discard, METH_VARARGS),
	{}
};

static PyType_Slot slots[] = {
	{ Py_tp_doc, "A blob that has been written, and has no key yet; see Blobs.stage()." },
	{ Py_tp_dealloc, draft_dealloc },
	{ Py_tp_methods, methods },
	{}
};

PyType_Spec draft_spec = {
	.name = "txmem.Draft",
	.basicsize = sizeof(struct draft),
	.flags = TYPE_FLAGS | Py_TPFLAGS_DISALLOW_INSTANTIATION,
	.slots = slots,
};
