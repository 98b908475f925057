// SPDX-License-Identifier: MIT
/*
 * Views of blobs. A View has a memoryview of a Pin, and the blob stays for as long as that Pin
 * exists. Counting exports would not do: some keep only a reference, and give their buffer back.
 */
#include "blobs.h"

#include <structmember.h>

/* As in txm_blob_view(), which would not be part of the caller's transaction. */
#define PIN_TRIES	16

struct pin {
	PyObject ob_base;
	struct handle *handle;
	int *use;		/* which keeps the region mapped */
	struct txm_blob blob;
};

struct view {
	PyObject ob_base;
	PyObject *memory;
	uint64_t version;
	char is_copy;
	bool is_lent;		/* somebody may count on a mere reference to this object */
};

static int pin_get_buffer(struct pin *self, Py_buffer *buffer, int flags)
{
	return PyBuffer_FillInfo(buffer, &self->ob_base, (void *)self->blob.data,
				 (Py_ssize_t)self->blob.len, true, flags);
}

static void pin_dealloc(struct pin *self)
{
	PyThreadState *thread;

	if (self->use) {
		thread = PyEval_SaveThread();
		txm_blob_release(self->handle->region, &self->blob);
		PyEval_RestoreThread(thread);
		handle_release(self->handle, self->use);
	}
	Py_DECREF(self->handle);
	free_object(self);
}

static PyType_Slot pin_slots[] = {
	{ Py_bf_getbuffer, pin_get_buffer },
	{ Py_tp_dealloc, pin_dealloc },
	{}
};

PyType_Spec pin_spec = {
	.name = "txmem._txmem.Pin",
	.basicsize = sizeof(struct pin),
	.flags = TYPE_FLAGS | Py_TPFLAGS_DISALLOW_INSTANTIATION,
	.slots = pin_slots,
};

static int take_pin(const struct container *self, PyObject *key, struct pin *pin)
{
	PyThreadState *thread;
	int tries, err = -ESTALE;

	pin->handle = (struct handle *)Py_NewRef(self->handle);
	pin->use = handle_use(self->handle);
	for (tries = 0; err == -ESTALE && tries < PIN_TRIES; tries++) {
		if (!pin->use || !find_blob(self, key, &pin->blob))
			return RAISED;
		thread = PyEval_SaveThread();
		err = txm_blob_pin(self->handle->region, &pin->blob);
		PyEval_RestoreThread(thread);
	}
	return err;
}

/* Gives a Pin, or else bytes. */
static PyObject *pin_or_copy(const struct container *self, PyObject *key, struct txm_blob *blob)
{
	PyTypeObject *type = type_of(self->handle->state, PIN_TYPE);
	struct pin *pin = (struct pin *)type->tp_alloc(type, 0);
	const int err = pin ? take_pin(self, key, pin) : RAISED;

	if (!err) {
		*blob = pin->blob;
		return &pin->ob_base;
	}
	Py_XDECREF(pin);
	return err == RAISED ? NULL : read_blob(self, key, WHOLE, blob);
}

PyObject *blobs_view(struct container *self, PyObject *key)
{
	PyTypeObject *type = type_of(self->handle->state, VIEW_TYPE);
	struct txm_blob blob;
	PyObject *source = pin_or_copy(self, key, &blob);
	PyObject *memory = source ? PyMemoryView_FromObject(source) : NULL;
	struct view *view = memory ? (struct view *)type->tp_alloc(type, 0) : NULL;

	if (view) {
		view->memory = Py_NewRef(memory);
		view->version = blob.version;
		view->is_copy = (char)PyBytes_Check(source);
	}
	Py_XDECREF(memory);
	Py_XDECREF(source);
	return (PyObject *)view;
}

static void view_dealloc(struct view *self)
{
	Py_DECREF(self->memory);
	free_object(self);
}

static int view_get_buffer(struct view *self, Py_buffer *buffer, int flags)
{
	__atomic_store_n(&self->is_lent, true, __ATOMIC_SEQ_CST);
	return PyObject_GetBuffer(self->memory, buffer, flags);
}

static PyObject *view_enter(struct view *self, PyObject *unused)
{
	(void)unused;
	return PyObject_CallMethod(self->memory, "__enter__", NULL);
}

/* What cannot be released yet goes with its last reference. */
static PyObject *view_release(struct view *self, PyObject *unused)
{
	PyObject *result;

	(void)unused;
	if (__atomic_load_n(&self->is_lent, __ATOMIC_SEQ_CST))
		Py_RETURN_NONE;
	result = PyObject_CallMethod(self->memory, "release", NULL);
	if (result || !PyErr_ExceptionMatches(PyExc_BufferError))
		return result;
	PyErr_Clear();
	Py_RETURN_NONE;
}

static Py_ssize_t view_length(struct view *self)
{
	return PyObject_Length(self->memory);
}

static PyObject *view_subscript(struct view *self, PyObject *index)
{
	return PyObject_GetItem(self->memory, index);
}

static PyObject *view_compare(struct view *self, PyObject *other, int operation)
{
	return PyObject_RichCompare(self->memory, other, operation);
}

static PyMethodDef view_methods[] = {
	DOCUMENTED("release", view_release, METH_NOARGS, "",
		   "Let the blob go, as soon as no array or slice of it is left."),
	METHOD("__enter__", view_enter, METH_NOARGS),
	METHOD("__exit__", view_release, METH_VARARGS),
	{}
};

static PyMemberDef view_members[] = {
	{ "memory", T_OBJECT_EX, offsetof(struct view, memory), READONLY, NULL },
	{ "version", T_ULONGLONG, offsetof(struct view, version), READONLY, NULL },
	{ "is_copy", T_BOOL, offsetof(struct view, is_copy), READONLY, NULL },
	{}
};

static PyType_Slot view_slots[] = {
	{ Py_tp_doc, "A read-only buffer, which stays as it is; see Blobs.view()." },
	{ Py_bf_getbuffer, view_get_buffer },
	{ Py_mp_length, view_length },
	{ Py_mp_subscript, view_subscript },
	{ Py_tp_richcompare, view_compare },
	{ Py_tp_dealloc, view_dealloc },
	{ Py_tp_methods, view_methods },
	{ Py_tp_members, view_members },
	{}
};

PyType_Spec view_spec = {
	.name = "txmem.View",
	.basicsize = sizeof(struct view),
	.flags = TYPE_FLAGS | Py_TPFLAGS_DISALLOW_INSTANTIATION,
	.slots = view_slots,
};
