// SPDX-License-Identifier: MIT
/*
 * Transactions over Python functions. They are explicit ones, and a stopped attempt becomes
 * the exception Restart. A context variable tells the containers which one is running, so
 * that each greenlet has its own.
 *
 * On the embedded engine they are impatient. So a wait for a stopped writer comes back here
 * every 100 ms as -ETIMEDOUT, for signals and timeouts to be looked at.
 */
#include "module.h"

#include <poll.h>
#include <pthread.h>

/* A task or a thread may inherit this with its context, and outlive the transaction. */
struct transaction {
	struct txm_tx *tx;	/* NULL once it has ended */
	struct handle *handle;
	unsigned long thread;
	unsigned int forks;
};

static PyObject *current, *waits, *stalls;
static unsigned int nr_running, forks;

static void count_fork(void)
{
	forks++;
}

int transactions_start(PyObject *module)
{
	waits = PyObject_CallNoArgs((PyObject *)&PyBaseObject_Type);
	stalls = waits ? PyObject_CallNoArgs((PyObject *)&PyBaseObject_Type) : NULL;
	if (PyModule_AddObjectRef(module, "WAITS", waits) ||
	    PyModule_AddObjectRef(module, "STALLS", stalls))
		return -1;
	current = PyContextVar_New("txmem.transaction", NULL);
	if (current && pthread_atfork(NULL, NULL, count_fork))
		PyErr_NoMemory();
	return PyErr_Occurred() ? -1 : 0;
}

static int refuse(const char *why)
{
	PyErr_SetString(PyExc_RuntimeError, why);
	return RAISED;
}

static int check_process(const struct transaction *own)
{
	if (own->forks == forks)
		return 0;
	return refuse("a child cannot go on with its parent's transaction");
}

/* Gives the caller's transaction, or NULL. It must be on @handle, unless that is NULL. */
static int find_current(const struct handle *handle, struct txm_tx **tx)
{
	const struct transaction *own;
	PyObject *capsule = NULL;

	*tx = NULL;
	if (nr_running && PyContextVar_Get(current, NULL, &capsule))
		return RAISED;
	if (!capsule)
		return 0;
	own = PyCapsule_GetPointer(capsule, "txmem");
	/* The context still has it. */
	Py_DECREF(capsule);
	if (!own)
		return RAISED;
	if (!own->tx || own->thread != PyThread_get_thread_ident())
		return 0;
	if (handle && own->handle != handle)
		return refuse("a transaction covers only the Region object that runs it");
	*tx = own->tx;
	return check_process(own);
}

static __always_inline int begin(const struct handle *handle, const struct txm_options *options,
				 struct txm_tx **tx)
{
	const int err = txm_begin(handle->region, options, tx);

	if (handle->embedded && !err)
		txm_impatient(*tx);
	return err;
}

/* A commit may wait for a contender, which may be a thread that needs the GIL. */
static int finish_unlocked(struct txm_tx *tx, int result)
{
	PyThreadState *state = PyEval_SaveThread();

	result = txm_finish(tx, result);
	PyEval_RestoreThread(state);
	return result;
}

/*
 * txm_check_identity() would add a thirtieth to a cache's get(). Its first load can be spared,
 * since the call in each body refuses what is no container.
 */
static __always_inline int enter(const struct container *self, struct txm_tx *tx, txm_body_fn *body,
				 void *arg)
{
	const struct txm_identity *identity = &self->identity;

	if (identity->token &&
	    txm_load64(tx, (const uint64_t *)self->object + identity->word) == identity->token)
		return body(tx, arg);
	return (self->object ? txm_check_identity(tx, self->object, identity) : 0) ?: body(tx, arg);
}

/* The caller takes errnos such as -ENOENT for answers, which that of a stopped attempt is not. */
static int join(const struct container *self, struct txm_tx *tx, txm_body_fn *body, void *arg)
{
	const int err = enter(self, tx, body, arg);

	if (err == RAISED || !txm_status(tx))
		return err;
	raise_error(txm_status(tx));
	return RAISED;
}

/* Ends an attempt that may have to wait. If a stopped writer ends that, it begins another. */
static int finish_patiently(const struct handle *handle, struct txm_tx **tx, int result)
{
	const bool held_gil = txm_status(*tx) == -ETIMEDOUT;
	PyThreadState *state;

	result = finish_unlocked(*tx, result);
	if (result != -ETIMEDOUT)
		return result;
	state = PyEval_SaveThread();
	poll(NULL, 0, held_gil ? STALL_NAP_MS : 0);
	PyEval_RestoreThread(state);
	if (PyErr_CheckSignals() || !handle_is_open(handle))
		return RAISED;
	return begin(handle, NULL, tx) ?: -ERESTART;
}

int transact(const struct container *self, txm_body_fn *body, void *arg, bool writes)
{
	struct handle *handle = self->handle;
	struct txm_tx *tx;
	int err;

	if (find_current(handle, &tx) || !handle_use(handle))
		return RAISED;
	if (tx) {
		err = join(self, tx, body, arg);
		handle_release(handle);
		return err;
	}
	err = begin(handle, NULL, &tx) ?: -ERESTART;
	while (err == -ERESTART) {
		err = enter(self, tx, body, arg);
		if (err == RAISED)
			txm_abort(tx);
		else if ((writes && !err) || txm_status(tx))
			err = finish_patiently(handle, &tx, err);
		else
			err = txm_finish(tx, err);
	}
	handle_release(handle);
	return err;
}

struct call {
	PyObject *function;
	PyObject **result;
};

/* Drops an exception that a stopped attempt has caused. KeyboardInterrupt and its like stay. */
static bool forget_exception(void)
{
	if (PyErr_Occurred() && !PyErr_ExceptionMatches(PyExc_Exception) &&
	    !PyErr_ExceptionMatches(errors.restart))
		return false;
	PyErr_Clear();
	return true;
}

static int call_body(struct txm_tx *tx, void *arg)
{
	const struct call *call = arg;

	(void)tx;
	if (!forget_exception())
		return RAISED;
	Py_CLEAR(*call->result);
	*call->result = PyObject_CallNoArgs(call->function);
	return *call->result ? 0 : RAISED;
}

static bool runs_again(int err)
{
	return err == -ERESTART || err == -ETIMEDOUT;
}

static PyObject *result_of(int err, PyObject *result)
{
	PyObject *instead = NULL;

	if (!err)
		return result;
	if (runs_again(err) ? forget_exception() : !PyErr_Occurred())
		instead = err == -EAGAIN ? Py_NewRef(waits) : raise_error(err);
	/* Only now, since a finalizer may replace the library's explanation. */
	Py_XDECREF(result);
	return instead;
}

static int repeat(struct transaction *own, struct call *call)
{
	struct txm_tx *tx = own->tx;
	int err = -ERESTART;

	while (err == -ERESTART) {
		err = call_body(tx, call) ?: check_process(own);
		if (own->forks != forks || (runs_again(txm_status(tx)) && !forget_exception())) {
			txm_abort(tx);
			return PyErr_Occurred() ? RAISED : check_process(own);
		}
		err = finish_unlocked(tx, err);
	}
	return err;
}

static void free_transaction(PyObject *capsule)
{
	PyMem_Free(PyCapsule_GetPointer(capsule, "txmem"));
}

static void restore_context(PyObject *token)
{
	PyObject *type, *value, *traceback;

	PyErr_Fetch(&type, &value, &traceback);
	PyContextVar_Reset(current, token);
	PyErr_Restore(type, value, traceback);
	Py_DECREF(token);
}

static int run_alone(struct handle *handle, const struct txm_options *options, struct call *call)
{
	struct transaction *own = PyMem_Calloc(1, sizeof(*own));
	PyObject *capsule = own ? PyCapsule_New(own, "txmem", free_transaction) : PyErr_NoMemory();
	PyObject *token = capsule ? PyContextVar_Set(current, capsule) : NULL;
	int err = RAISED;

	if (!capsule)
		PyMem_Free(own);
	if (own && capsule && token) {
		*own = (struct transaction){ NULL, handle, PyThread_get_thread_ident(), forks };
		nr_running++;
		err = begin(handle, options, &own->tx) ?: repeat(own, call);
		own->tx = NULL;
		nr_running--;
		restore_context(token);
	}
	Py_XDECREF(capsule);
	return err;
}

/* run(function, label, timeout, read_only[, waiter]) gives WAITS or STALLS, and never sleeps. */
PyObject *transaction_run(struct handle *handle, PyObject *args)
{
	struct txm_options *options = TXM_OPTIONS(.flags = TXM_NONBLOCK);
	struct waiter none = {}, *waiter = &none;
	PyObject *result = NULL, *timeout;
	struct call call = { NULL, &result };
	int read_only, err;
	struct txm_tx *tx;

	if (!PyArg_ParseTuple(args, "OsOp|O!", &call.function, &options->label, &timeout,
			      &read_only, &waiter_type, &waiter) ||
	    find_current(handle, &tx))
		return NULL;
	if (tx && timeout != Py_None)
		return PyErr_Format(PyExc_ValueError,
				    "only the outermost transaction can have a timeout");
	if (!handle_use(handle))
		return NULL;
	options->flags |= read_only ? TXM_READ_ONLY : 0;
	options->waiter = waiter->waiter;
	waiter->busy = true;
	err = tx ? txm_nested(tx, call_body, &call) : run_alone(handle, options, &call);
	waiter->busy = false;
	if (err == -ETIMEDOUT && !tx) {
		Py_XSETREF(result, Py_NewRef(stalls));
		err = 0;
	}
	result = result_of(err, result);
	handle_release(handle);
	return result;
}

static struct txm_tx *need_current(const struct handle *handle)
{
	struct txm_tx *tx;

	if (find_current(handle, &tx))
		return NULL;
	if (!tx)
		refuse("no transaction is running");
	return tx;
}

PyObject *transaction_or_else(struct handle *handle, PyObject *args)
{
	PyObject *result = NULL;
	struct call first = { NULL, &result }, second = first;
	struct txm_tx *tx = need_current(handle);
	int err;

	if (!tx || !PyArg_ParseTuple(args, "OO", &first.function, &second.function))
		return NULL;
	err = txm_or_else(tx, call_body, &first, call_body, &second);
	return result_of(err, result);
}

PyObject *transaction_retry(PyObject *module, PyObject *unused)
{
	struct txm_tx *tx = need_current(NULL);

	(void)module;
	(void)unused;
	return tx ? raise_error(txm_wait(tx)) : NULL;
}

PyObject *transaction_is_running(PyObject *module, PyObject *unused)
{
	struct txm_tx *tx;

	(void)module;
	(void)unused;
	return find_current(NULL, &tx) ? NULL : PyBool_FromLong(!!tx);
}
