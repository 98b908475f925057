// SPDX-License-Identifier: MIT
/* Waiters. The package lets one thread at a time open, close or collect those of a leader. */
#include "module.h"

#include <math.h>

#define COLLECTED	1024

struct waiter {
	PyObject ob_base;
	struct handle *handle;	/* NULL once it is closed */
	int *use;
	struct txm_waiter *waiter;
	uint64_t wake_ns;
};

static struct waiter *new_waiter(struct handle *handle)
{
	PyTypeObject *type = type_of(handle->state, WAITER_TYPE);
	struct waiter *self = (struct waiter *)type->tp_alloc(type, 0);

	if (!self)
		return NULL;
	self->use = handle_use(handle);
	if (self->use)
		self->handle = (struct handle *)Py_NewRef(handle);
	else
		Py_CLEAR(self);
	return self;
}

static PyObject *opened(struct waiter *self, int err)
{
	/* The package keeps the time, and so needs no thread for that. */
	txm_waiter_report_time(self->waiter, &self->wake_ns);
	if (!err)
		return &self->ob_base;
	raise_error(self->handle->state, err);
	Py_DECREF(self);
	return NULL;
}

static struct txm_waiter *take_idle(struct handle *handle)
{
	struct txm_waiter *waiter;
	size_t i;

	for (i = 0; i < IDLE_WAITERS; i++) {
		waiter = __atomic_exchange_n(&handle->idle[i], NULL, __ATOMIC_ACQUIRE);
		if (waiter && txm_waiter_fd(waiter) >= 0)
			return waiter;
		/* It is a parent's. */
		txm_waiter_close(waiter);
	}
	return NULL;
}

PyObject *waiter_open(struct handle *handle, PyObject *unused)
{
	struct waiter *self = new_waiter(handle);

	(void)unused;
	if (!self)
		return NULL;
	self->waiter = take_idle(handle);
	return opened(self, self->waiter ? 0 : txm_waiter_open(handle->region, &self->waiter));
}

static bool is_open(const struct waiter *self)
{
	if (!self->handle)
		PyErr_SetString(PyExc_ValueError, "the waiter is closed");
	return self->handle;
}

bool waiter_of(const struct handle *handle, PyObject *object, struct txm_waiter **waiter)
{
	*waiter = NULL;
	if (object == Py_None)
		return true;
	if (!Py_IS_TYPE(object, type_of(handle->state, WAITER_TYPE))) {
		PyErr_Format(PyExc_TypeError, "%R is no waiter", object);
		return false;
	}
	*waiter = ((struct waiter *)object)->waiter;
	return is_open((struct waiter *)object);
}

/* The seconds until its transaction is to run again though nothing has changed. */
static PyObject *waiter_time_left(struct waiter *self, PyObject *unused)
{
	const uint64_t now = txm_deadline(0);

	(void)unused;
	return PyFloat_FromDouble(!self->wake_ns ? INFINITY :
				  (double)(Py_MAX(self->wake_ns, now) - now) / 1e9);
}

/* share(tag) */
static PyObject *waiter_share(struct waiter *leader, PyObject *number)
{
	void *tag = PyLong_AsVoidPtr(number);
	struct waiter *self = !PyErr_Occurred() && is_open(leader) ? new_waiter(leader->handle) :
								     NULL;

	return self ? opened(self, txm_waiter_share(leader->waiter, tag, &self->waiter)) : NULL;
}

/* Gives a list of tags. If more are due, the fd stays readable. */
static PyObject *waiter_collect(struct waiter *self, PyObject *unused)
{
	void *tags[COLLECTED];
	PyObject *list;
	int count, i;

	(void)unused;
	if (!is_open(self))
		return NULL;
	count = txm_waiter_collect(self->waiter, tags, COLLECTED);
	list = count < 0 ? raise_error(self->handle->state, count) : PyList_New(count);
	for (i = 0; list && i < count; i++) {
		PyObject *tag = PyLong_FromVoidPtr(tags[i]);

		if (tag)
			PyList_SET_ITEM(list, i, tag);
		else
			Py_CLEAR(list);
	}
	return list;
}

static PyObject *waiter_close(struct waiter *self, PyObject *unused)
{
	struct handle *handle = self->handle;

	(void)unused;
	if (handle) {
		txm_waiter_close(self->waiter);
		self->waiter = NULL;
		self->handle = NULL;
		handle_release(handle, self->use);
		Py_DECREF(handle);
	}
	Py_RETURN_NONE;
}

/* close(), for one with its own fd that is not armed. The handle may keep it for later. */
static PyObject *waiter_retire(struct waiter *self, PyObject *unused)
{
	size_t i;

	for (i = 0; self->waiter && i < IDLE_WAITERS; i++) {
		struct txm_waiter *none = NULL;

		if (__atomic_compare_exchange_n(&self->handle->idle[i], &none, self->waiter, false,
						__ATOMIC_RELEASE, __ATOMIC_RELAXED))
			self->waiter = NULL;
	}
	return waiter_close(self, unused);
}

static void waiter_dealloc(struct waiter *self)
{
	Py_DECREF(waiter_close(self, NULL));
	free_object(self);
}

static PyObject *waiter_fileno(struct waiter *self, PyObject *unused)
{
	const int fd = is_open(self) ? txm_waiter_fd(self->waiter) : 0;

	(void)unused;
	if (!self->handle)
		return NULL;
	return fd < 0 ? raise_error(self->handle->state, fd) : PyLong_FromLong(fd);
}

static PyMethodDef methods[] = {
	METHOD("close", waiter_close, METH_NOARGS),
	METHOD("collect", waiter_collect, METH_NOARGS),
	METHOD("fileno", waiter_fileno, METH_NOARGS),
	METHOD("retire", waiter_retire, METH_NOARGS),
	METHOD("share", waiter_share, METH_O),
	METHOD("time_left", waiter_time_left, METH_NOARGS),
	{}
};

static PyType_Slot slots[] = {
	{ Py_tp_dealloc, waiter_dealloc },
	{ Py_tp_methods, methods },
	{}
};

PyType_Spec waiter_spec = {
	.name = "txmem._txmem.Waiter",
	.basicsize = sizeof(struct waiter),
	.flags = TYPE_FLAGS | Py_TPFLAGS_DISALLOW_INSTANTIATION,
	.slots = slots,
};
