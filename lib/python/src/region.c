// SPDX-License-Identifier: MIT
/* An open region, and its waiters. */
#include "module.h"

bool handle_is_open(const struct handle *handle)
{
	if (handle && !handle->closed)
		return true;
	PyErr_SetString(PyExc_ValueError, "the region is closed");
	return false;
}

bool handle_use(struct handle *handle)
{
	if (!handle_is_open(handle))
		return false;
	handle->users++;
	return true;
}

void handle_release(struct handle *handle)
{
	if (!--handle->users) {
		txm_close(handle->region);
		handle->region = NULL;
	}
}

static PyObject *raise_for_name(int err, PyObject *name)
{
	const char *text = txm_strerror(err);
	PyObject *error = PyObject_CallFunction(PyExc_OSError, "isO", -err, text, name);

	if (error)
		PyErr_SetObject((PyObject *)Py_TYPE(error), error);
	Py_XDECREF(error);
	return NULL;
}

static PyObject *handle_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
	struct txm_config *config = TXM_CONFIG();
	PyObject *name, *path = NULL;
	struct txm_region *region;
	int oflag, keep, grow, err;
	struct handle *self;
	PyThreadState *state;

	(void)keywords;
	if (!PyArg_ParseTuple(args, "OiO&O&IppI", &name, &oflag, to_uint64, &config->size,
			      to_uint64, &config->max_size, &config->mode, &keep, &grow,
			      &config->engine) ||
	    (name != Py_None && !PyUnicode_FSConverter(name, &path)))
		return NULL;
	config->flags = keep ? TXM_KEEP : 0;
	config->growth = grow ? TXM_GROWTH_AUTO : 0;
	state = PyEval_SaveThread();
	err = txm_open(path ? PyBytes_AS_STRING(path) : NULL, oflag, config, &region) ?:
	      txm_get_config(region, config);
	PyEval_RestoreThread(state);
	Py_XDECREF(path);
	self = (struct handle *)(err ? raise_for_name(err, name) : type->tp_alloc(type, 0));
	if (!self) {
		txm_close(region);
		return NULL;
	}
	self->region = region;
	self->users = 1;
	self->embedded = config->engine == TXM_ENGINE_EMBEDDED;
	return &self->ob_base;
}

static PyObject *handle_close(struct handle *self, PyObject *unused)
{
	(void)unused;
	if (!self->closed) {
		self->closed = true;
		handle_release(self);
	}
	Py_RETURN_NONE;
}

static void handle_dealloc(struct handle *self)
{
	txm_close(self->region);
	Py_TYPE(self)->tp_free(self);
}

static PyObject *handle_is_closed(struct handle *self, PyObject *unused)
{
	(void)unused;
	return PyBool_FromLong(self->closed);
}

static PyObject *handle_is_embedded(struct handle *self, PyObject *unused)
{
	(void)unused;
	return PyBool_FromLong(self->embedded);
}

static PyObject *handle_fileno(struct handle *self, PyObject *unused)
{
	int fd;

	(void)unused;
	if (!handle_use(self))
		return NULL;
	fd = txm_fd(self->region);
	handle_release(self);
	return PyLong_FromLong(fd);
}

/* Also gives the size. */
static PyObject *handle_grow(struct handle *self, PyObject *least)
{
	PyThreadState *state;
	uint64_t size;
	int err;

	if (!to_uint64(least, &size) || !handle_use(self))
		return NULL;
	state = PyEval_SaveThread();
	err = size ? txm_grow(self->region, size) : 0;
	size = txm_size(self->region);
	PyEval_RestoreThread(state);
	/* Closing may replace the library's explanation. */
	if (err)
		raise_error(err);
	handle_release(self);
	return err ? NULL : PyLong_FromUnsignedLongLong(size);
}

PyObject *region_unlink(PyObject *module, PyObject *name)
{
	PyObject *path;
	int err;

	(void)module;
	if (!PyUnicode_FSConverter(name, &path))
		return NULL;
	err = txm_unlink(PyBytes_AS_STRING(path));
	Py_DECREF(path);
	return err ? raise_for_name(err, name) : Py_NewRef(Py_None);
}

static PyMethodDef handle_methods[] = {
	METHOD("close", handle_close, METH_NOARGS),
	METHOD("is_closed", handle_is_closed, METH_NOARGS),
	METHOD("is_embedded", handle_is_embedded, METH_NOARGS),
	METHOD("fileno", handle_fileno, METH_NOARGS),
	METHOD("grow", handle_grow, METH_O),
	METHOD("run", transaction_run, METH_VARARGS),
	METHOD("or_else", transaction_or_else, METH_VARARGS),
	{}
};

PyTypeObject handle_type = {
	TYPE_HEAD,
	.tp_name = "txmem._txmem.Handle",
	.tp_basicsize = sizeof(struct handle),
	.tp_flags = Py_TPFLAGS_DEFAULT,
	.tp_new = handle_new,
	.tp_dealloc = (destructor)handle_dealloc,
	.tp_methods = handle_methods,
};

static PyObject *waiter_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
	struct handle *handle;
	struct waiter *self;
	int err;

	(void)keywords;
	if (!PyArg_ParseTuple(args, "O!", &handle_type, &handle))
		return NULL;
	self = (struct waiter *)type->tp_alloc(type, 0);
	if (!self || !handle_use(handle)) {
		Py_XDECREF(self);
		return NULL;
	}
	self->handle = (struct handle *)Py_NewRef(handle);
	err = txm_waiter_open(handle->region, &self->waiter);
	if (!err)
		return &self->ob_base;
	Py_DECREF(self);
	return raise_error(err);
}

static void waiter_end(struct waiter *self)
{
	if (!self->handle || self->busy)
		return;
	txm_waiter_close(self->waiter);
	self->waiter = NULL;
	handle_release(self->handle);
	Py_CLEAR(self->handle);
}

static PyObject *waiter_close(struct waiter *self, PyObject *unused)
{
	(void)unused;
	waiter_end(self);
	Py_RETURN_NONE;
}

static void waiter_dealloc(struct waiter *self)
{
	waiter_end(self);
	Py_TYPE(self)->tp_free(self);
}

/* Negative once it is closed, and in a child. */
static PyObject *waiter_fileno(struct waiter *self, PyObject *unused)
{
	(void)unused;
	return PyLong_FromLong(self->waiter ? txm_waiter_fd(self->waiter) : -1);
}

static PyMethodDef waiter_methods[] = {
	METHOD("close", waiter_close, METH_NOARGS),
	METHOD("fileno", waiter_fileno, METH_NOARGS),
	{}
};

PyTypeObject waiter_type = {
	TYPE_HEAD,
	.tp_name = "txmem._txmem.Waiter",
	.tp_basicsize = sizeof(struct waiter),
	.tp_flags = Py_TPFLAGS_DEFAULT,
	.tp_new = waiter_new,
	.tp_dealloc = (destructor)waiter_dealloc,
	.tp_methods = waiter_methods,
};
