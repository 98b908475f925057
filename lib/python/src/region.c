// SPDX-License-Identifier: MIT
/* An open region. */
#include "container.h"

__thread struct thread this_thread;

unsigned int number_thread(void)
{
	static unsigned int last;

	this_thread.serial = __atomic_add_fetch(&last, 1, __ATOMIC_RELAXED);
	return this_thread.serial;
}

bool handle_is_open(const struct handle *handle)
{
	if (!__atomic_load_n(&handle->closed, __ATOMIC_SEQ_CST))
		return true;
	PyErr_SetString(PyExc_ValueError, "the region is closed");
	return false;
}

/* Whoever is counted from now on sees that it is closed, and comes here in turn. */
void handle_settle(struct handle *handle)
{
	struct txm_region *region;
	PyThreadState *thread;
	size_t i;

	for (i = 0; i < USER_STRIPES; i++)
		if (__atomic_load_n(&handle->stripes[i].users, __ATOMIC_SEQ_CST))
			return;
	region = __atomic_exchange_n(&handle->region, NULL, __ATOMIC_SEQ_CST);
	if (!region)
		return;
	for (i = 0; i < IDLE_WAITERS; i++)
		txm_waiter_close(handle->idle[i]);
	/* It commits the notes of caches. */
	thread = PyEval_SaveThread();
	txm_close(region);
	PyEval_RestoreThread(thread);
}

static int open_region(PyObject *name, int oflag, struct txm_config *config,
		       struct txm_region **region)
{
	const int fd = PyLong_CheckExact(name) ? (int)PyLong_AsLong(name) : -1;
	PyThreadState *thread;
	PyObject *path = NULL;
	int err;

	if (PyErr_Occurred() || (fd < 0 && name != Py_None && !PyUnicode_FSConverter(name, &path)))
		return RAISED;
	thread = PyEval_SaveThread();
	if (fd < 0)
		err = txm_open(path ? PyBytes_AS_STRING(path) : NULL, oflag, config, region);
	else
		err = txm_open_fd(fd, region);
	err = err ?: txm_get_config(*region, config);
	PyEval_RestoreThread(thread);
	Py_XDECREF(path);
	if (err)
		raise_for_name(err, name);
	return err;
}

/* open(class, name or fd or None, oflag, size, max_size, mode, keep, grow, engine, journal, ms) */
PyObject *region_open(PyObject *module, PyObject *args)
{
	struct state *state = PyModule_GetState(module);
	struct txm_config *config = TXM_CONFIG();
	struct txm_region *region = NULL;
	int oflag, keep, grow;
	struct handle *self;
	PyTypeObject *type;
	PyObject *name;

	if (!PyArg_ParseTuple(args, "O!OiO&O&IppI|yI", &PyType_Type, &type, &name, &oflag,
			      to_uint64, &config->size, to_uint64, &config->max_size, &config->mode,
			      &keep, &grow, &config->engine, &config->journal, &config->sync_ms))
		return NULL;
	if (!PyType_IsSubtype(type, type_of(state, HANDLE_TYPE)))
		return PyErr_Format(PyExc_TypeError, "%R is no class of regions", type);
	config->flags = keep ? TXM_KEEP : 0;
	config->growth = grow ? TXM_GROWTH_AUTO : 0;
	self = open_region(name, oflag, config, &region) ? NULL : (void *)type->tp_alloc(type, 0);
	if (!self) {
		txm_close(region);
		return NULL;
	}
	self->module = Py_NewRef(module);
	self->state = state;
	self->region = region;
	self->embedded = config->engine == TXM_ENGINE_EMBEDDED;
	self->contends_at_once = config->visible_after == TXM_VISIBLE_AT_ONCE;
	return &self->ob_base;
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

static PyObject *handle_close(struct handle *self, PyObject *unused)
{
	(void)unused;
	__atomic_store_n(&self->closed, true, __ATOMIC_SEQ_CST);
	handle_settle(self);
	Py_RETURN_NONE;
}

static void handle_dealloc(struct handle *self)
{
	handle_settle(self);
	Py_XDECREF(self->module);
	free_object(self);
}

static PyObject *handle_is_closed(struct handle *self, void *unused)
{
	(void)unused;
	return PyBool_FromLong(__atomic_load_n(&self->closed, __ATOMIC_SEQ_CST));
}

static PyObject *handle_engine(struct handle *self, void *unused)
{
	(void)unused;
	return PyUnicode_FromString(self->embedded ? "embedded" : "module");
}

/* Makes a call on the region that is no transaction. Some wait, so all go without the GIL. */
static bool ask(struct handle *self, int (*call)(struct txm_region *region, void *arg), void *arg)
{
	int *use = handle_use(self);
	PyThreadState *thread;
	int err;

	if (!use)
		return false;
	thread = PyEval_SaveThread();
	err = call(self->region, arg);
	PyEval_RestoreThread(thread);
	/* Closing may replace the library's explanation. */
	if (err)
		raise_error(self->state, err);
	handle_release(self, use);
	return !err;
}

static int get_fd(struct txm_region *region, void *fd)
{
	*(int *)fd = txm_fd(region);
	return 0;
}

static PyObject *handle_fileno(struct handle *self, PyObject *unused)
{
	int fd;

	(void)unused;
	return ask(self, get_fd, &fd) ? PyLong_FromLong(fd) : NULL;
}

static int grow(struct txm_region *region, void *arg)
{
	uint64_t *size = arg;
	const int err = *size ? txm_grow(region, *size) : 0;

	*size = txm_size(region);
	return err;
}

/* Also gives the size. */
static PyObject *handle_grow(struct handle *self, PyObject *least)
{
	uint64_t size;

	if (!to_uint64(least, &size) || !ask(self, grow, &size))
		return NULL;
	return PyLong_FromUnsignedLongLong(size);
}

static int get_config(struct txm_region *region, void *config)
{
	return txm_get_config(region, config);
}

/* Gives the max_size, and whether it grows by itself. */
static PyObject *handle_growth(struct handle *self, PyObject *unused)
{
	struct txm_config *config = TXM_CONFIG();

	(void)unused;
	if (!ask(self, get_config, config))
		return NULL;
	return Py_BuildValue("KN", (unsigned long long)config->max_size,
			     PyBool_FromLong(config->growth == TXM_GROWTH_AUTO));
}

static int get_space(struct txm_region *region, void *space)
{
	return txm_heap_usage(region, space);
}

static PyObject *handle_space(struct handle *self, PyObject *unused)
{
	struct txm_heap_space space;

	(void)unused;
	if (!ask(self, get_space, &space))
		return NULL;
	return Py_BuildValue("KK", (unsigned long long)space.used, (unsigned long long)space.free);
}

static int get_stats(struct txm_region *region, void *stats)
{
	return txm_get_stats(region, stats, sizeof(struct txmem_stats));
}

static PyObject *handle_counts(struct handle *self, PyObject *unused)
{
	struct txmem_stats s;

	(void)unused;
	if (!ask(self, get_stats, &s))
		return NULL;
	return Py_BuildValue("KKKKKKIK", s.commits, s.aborts + s.read_aborts, s.waits, s.claims,
			     s.lapses, s.wakeups, s.watchers, s.memory);
}

static int sync_region(struct txm_region *region, void *rewrites)
{
	return *(int *)rewrites ? txm_journal_rewrite(region) : txm_sync(region);
}

static PyObject *handle_sync(struct handle *self, PyObject *rewrite)
{
	int rewrites = PyObject_IsTrue(rewrite);

	return rewrites >= 0 && ask(self, sync_region, &rewrites) ? Py_NewRef(Py_None) : NULL;
}

static int start_journal(struct txm_region *region, void *arg)
{
	const struct txm_config *config = arg;

	return txm_journal_start(region, config->journal, config->sync_ms);
}

static PyObject *handle_start_journal(struct handle *self, PyObject *args)
{
	struct txm_config *config = TXM_CONFIG();

	return PyArg_ParseTuple(args, "yI", &config->journal, &config->sync_ms) &&
	       ask(self, start_journal, config) ? Py_NewRef(Py_None) : NULL;
}

static int stat_journal(struct txm_region *region, void *arg)
{
	struct txm_journal_info *info = arg;
	const int err = txm_journal_stat(region, info);

	if (err == -ENODATA)
		*info->path = '\0';
	else if (*info->path)
		info->error = err ?: info->error;
	else
		return err;
	return 0;
}

static PyObject *handle_journal(struct handle *self, PyObject *unused)
{
	struct txm_journal_info info;

	(void)unused;
	if (!ask(self, stat_journal, &info))
		return NULL;
	return Py_BuildValue("yKKi", info.path, (unsigned long long)info.bytes,
			     (unsigned long long)info.synced_ms, -info.error);
}

static PyMethodDef methods[] = {
	DOCUMENTED("close", handle_close, METH_NOARGS, "",
		   "From now on it and its containers raise ValueError, also where they wait."),
	DOCUMENTED("fileno", handle_fileno, METH_NOARGS, "",
		   "Its file, for os.fstat() and os.fchmod(). It stays the region's own."),
	DOCUMENTED("run", function_run, FAST, ", function, *, timeout=None, read_only=False",
		   "Call the function as one transaction, and again after each conflict.\n\n"
		   "An exception undoes it. One that is not through in time is a TimeoutError."),
	METHOD("_attempt", function_attempt, METH_FASTCALL),
	METHOD("_or_else", function_or_else, METH_VARARGS),
	METHOD("_grow", handle_grow, METH_O),
	METHOD("_growth", handle_growth, METH_NOARGS),
	METHOD("_space", handle_space, METH_NOARGS),
	METHOD("_counts", handle_counts, METH_NOARGS),
	METHOD("_sync", handle_sync, METH_O),
	METHOD("_start_journal", handle_start_journal, METH_VARARGS),
	METHOD("_journal", handle_journal, METH_NOARGS),
	METHOD("_waiter", waiter_open, METH_NOARGS),
	METHOD("_container", container_open, METH_VARARGS),
	METHOD("_next_root", roots_next, METH_O),
	METHOD("_drop", roots_drop, METH_O),
	METHOD("_read", roots_read, METH_VARARGS),
	METHOD("_write", roots_write, METH_VARARGS),
	METHOD("_lock", lock_call, METH_FASTCALL),
	METHOD("_acquire", lock_acquire, METH_FASTCALL),
	METHOD("_leave", lock_leave, METH_FASTCALL),
	METHOD("_lock_stat", lock_stat, METH_FASTCALL),
	METHOD("_next_lock", lock_next, METH_O),
	{}
};

static PyGetSetDef properties[] = {
	{ .name = "closed", .get = (getter)handle_is_closed },
	{ .name = "engine", .get = (getter)handle_engine },
	{}
};

static PyType_Slot slots[] = {
	{ Py_tp_dealloc, handle_dealloc },
	{ Py_tp_methods, methods },
	{ Py_tp_getset, properties },
	{}
};

PyType_Spec handle_spec = {
	.name = "txmem._txmem.Handle",
	.basicsize = sizeof(struct handle),
	.flags = TYPE_FLAGS | Py_TPFLAGS_BASETYPE | Py_TPFLAGS_DISALLOW_INSTANTIATION,
	.slots = slots,
};
