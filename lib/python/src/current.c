// SPDX-License-Identifier: MIT
/*
 * Which transaction a call is part of. A context variable tells, so that each greenlet has its
 * own. The collector runs finalizers and callbacks in the middle of any code, and those must not
 * be undone with it. So the transaction is hidden from them.
 */
#include "container.h"

unsigned int nr_forks;

static int refuse(const char *why)
{
	PyErr_SetString(PyExc_RuntimeError, why);
	return RAISED;
}

int check_process(const struct transaction *own)
{
	if (own->forks == nr_forks)
		return 0;
	return refuse("a child cannot go on with its parent's transaction");
}

/* The frame that runs it has a reference. */
static struct transaction *get_current(const struct state *state)
{
	PyObject *object = NULL;
	struct transaction *own;

	/* It fails only for what is no variable. */
	if (!this_thread.nr_running || PyContextVar_Get(state->shared[CURRENT], NULL, &object) ||
	    !object)
		return NULL;
	own = (struct transaction *)object;
	if (!Py_IS_TYPE(object, type_of(state, TRANSACTION_TYPE)) ||
	    !pthread_equal(own->thread, pthread_self()) || !own->tx || own->hidden)
		own = NULL;
	Py_DECREF(object);
	return own;
}

int look_for_current(const struct state *state, const struct handle *handle,
		     struct transaction **own)
{
	*own = get_current(state);
	if (*own && handle && (*own)->handle != handle)
		return refuse("a transaction covers only the Region object that runs it");
	return *own ? check_process(*own) : 0;
}

int find_current_for(const struct handle *handle, PyObject *timeout, struct transaction **own)
{
	if (find_current(handle, own))
		return RAISED;
	if (!*own || !is_given(timeout))
		return 0;
	PyErr_SetString(PyExc_ValueError, "only the outermost transaction can have a timeout");
	return RAISED;
}

PyObject *current_is_running(PyObject *module, PyObject *unused)
{
	struct transaction *own;

	(void)unused;
	return look_for_current(PyModule_GetState(module), NULL, &own) ? NULL :
	       PyBool_FromLong(!!own);
}

PyObject *current_region(PyObject *module, PyObject *unused)
{
	const struct transaction *own = get_current(PyModule_GetState(module));

	(void)unused;
	return Py_NewRef(own ? &own->handle->ob_base : Py_None);
}

PyObject *current_retry(PyObject *module, FAST_PARAMETERS)
{
	static const struct signature signature = { "retry", 0, 1, { "after" } };
	const struct state *state = PyModule_GetState(module);
	PyObject *given[MAX_PARAMETERS] = {};
	struct transaction *own;
	uint64_t ms;

	if (!parse(&signature, args, count, keywords, given) || !to_ms(given[0], "after", &ms) ||
	    look_for_current(state, NULL, &own))
		return NULL;
	if (own && is_given(given[0]))
		txm_wake_at(own->tx, txm_deadline(ms));
	return raise_error(state, own ? txm_wait(own->tx) : refuse("no transaction is running"));
}

static bool is_phase(PyObject *const *args, Py_ssize_t count, const char *phase)
{
	return count && PyUnicode_Check(args[0]) &&
	       !PyUnicode_CompareWithASCIIString(args[0], phase);
}

static void reveal(struct state *state)
{
	if (state->interrupted)
		state->interrupted->hidden--;
	Py_CLEAR(state->interrupted);
}

/* The callbacks that the program has added since ours are the collector's code too. */
static int move_end_last(const struct state *state)
{
	PyObject *callbacks = state->shared[GC_CALLBACKS], *end = state->shared[GC_END];
	const Py_ssize_t at = PySequence_Index(callbacks, end);

	if (at == PyList_Size(callbacks) - 1)
		return 0;
	if (at < 0)
		PyErr_Clear();
	return (at < 0 ? 0 : PySequence_DelItem(callbacks, at)) ?: PyList_Append(callbacks, end);
}

static PyObject *collection_begins(PyObject *module, PyObject *const *args, Py_ssize_t count)
{
	struct state *state = PyModule_GetState(module);
	struct transaction *own = is_phase(args, count, "start") ? get_current(state) : NULL;

	if (!own)
		Py_RETURN_NONE;
	if (move_end_last(state))
		return NULL;
	reveal(state);
	own->hidden++;
	state->interrupted = (struct transaction *)Py_NewRef(own);
	Py_RETURN_NONE;
}

static PyObject *collection_ends(PyObject *module, PyObject *const *args, Py_ssize_t count)
{
	if (is_phase(args, count, "stop"))
		reveal(PyModule_GetState(module));
	Py_RETURN_NONE;
}

static bool follow_collector(PyObject *module)
{
	static PyMethodDef begins = METHOD("collection_begins", collection_begins, METH_FASTCALL);
	static PyMethodDef ends = METHOD("collection_ends", collection_ends, METH_FASTCALL);
	PyObject **shared = ((struct state *)PyModule_GetState(module))->shared;
	PyObject *gc = PyImport_ImportModule("gc"), *first = NULL;
	bool done;

	shared[GC_CALLBACKS] = gc ? PyObject_GetAttrString(gc, "callbacks") : NULL;
	shared[GC_END] = shared[GC_CALLBACKS] ? PyCFunction_New(&ends, module) : NULL;
	first = shared[GC_END] ? PyCFunction_New(&begins, module) : NULL;
	done = first && !PyList_Insert(shared[GC_CALLBACKS], 0, first) &&
	       !PyList_Append(shared[GC_CALLBACKS], shared[GC_END]);
	Py_XDECREF(first);
	Py_XDECREF(gc);
	return done;
}

static void count_fork(void)
{
	nr_forks++;
}

static int fork_error;

static void follow_forks(void)
{
	fork_error = pthread_atfork(NULL, NULL, count_fork);
}

bool current_start(PyObject *module)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	if (pthread_once(&once, follow_forks) || fork_error)
		return PyErr_NoMemory();
	return follow_collector(module);
}

static PyType_Slot slots[] = {
	{ Py_tp_dealloc, free_object },
	{}
};

PyType_Spec transaction_spec = {
	.name = "txmem._txmem.Transaction",
	.basicsize = sizeof(struct transaction),
	.flags = TYPE_FLAGS | Py_TPFLAGS_DISALLOW_INSTANTIATION,
	.slots = slots,
};
