// SPDX-License-Identifier: MIT
/* Transactions over Python functions. */
#include "transaction.h"

#include <math.h>

/* However short a timeout is, conflicts get this long to pass. Most take microseconds. */
#define LEAST_PATIENCE_MS	100

struct call {
	struct transaction *own;
	PyObject *function;
	PyObject *args, *keywords;	/* or NULL */
	PyObject **result;
};

struct request {
	PyObject *timeout;	/* or NULL */
	bool read_only;
	struct txm_waiter *waiter;
};

/* The finalizers of what an attempt leaves behind are no part of the next. */
static void discard(struct transaction *own, PyObject *object)
{
	own->hidden++;
	Py_XDECREF(object);
	own->hidden--;
}

/*
 * Drops the exception of a stopped attempt: Restart, or what a function that caught that has made
 * of it. False if it is another, such as that of a signal's handler. That stays.
 */
static bool forget_exception(struct transaction *own)
{
	PyObject *const *shared = own->handle->state->shared;
	PyObject *error = take_exception(), *verdict = Py_NewRef(Py_False);
	bool is_ours;

	if (error && !PyErr_GivenExceptionMatches(error, shared[RESTART])) {
		own->hidden++;
		Py_SETREF(verdict, PyObject_CallOneArg(shared[IS_INTERRUPTION], error));
		own->hidden--;
	}
	is_ours = verdict == Py_False;
	if (verdict == Py_True)
		restore_exception(error);
	else
		discard(own, error);
	Py_XDECREF(verdict);
	return is_ours;
}

static bool is_unfinished(PyObject *result)
{
	return PyCoro_CheckExact(result) || PyGen_CheckExact(result) ||
	       PyAsyncGen_CheckExact(result);
}

static int refuse_unfinished(PyObject *result)
{
	/* Or it would warn that nobody has awaited it. */
	if (PyCoro_CheckExact(result))
		Py_XDECREF(PyObject_CallMethod(result, "close", NULL));
	if (!PyErr_Occurred())
		PyErr_SetString(PyExc_TypeError,
				"a transaction cannot return a coroutine or a generator, whose work "
				"would come after it; for asyncio, give a plain function to "
				"run_async()");
	return RAISED;
}

static int call_body(struct txm_tx *tx, void *arg)
{
	const struct call *call = arg;
	PyObject *result = *call->result;

	(void)tx;
	if (PyErr_Occurred() && !forget_exception(call->own))
		return RAISED;
	*call->result = NULL;
	discard(call->own, result);
	result = call->args ? PyObject_Call(call->function, call->args, call->keywords) :
			      PyObject_CallNoArgs(call->function);
	*call->result = result;
	return !result ? RAISED : is_unfinished(result) ? refuse_unfinished(result) : 0;
}

static bool runs_again(int err)
{
	return err == -ERESTART || err == -ETIMEDOUT;
}

static PyObject *result_of_inner(struct transaction *own, int err, PyObject *result)
{
	if (!err)
		return result;
	if (runs_again(err) ? forget_exception(own) : !PyErr_Occurred())
		raise_error(own->handle->state, err);
	/* Only now, since a finalizer may replace the library's explanation. */
	discard(own, result);
	return NULL;
}

static PyObject *run_inner(struct call *call, bool read_only)
{
	struct transaction *own = call->own;
	const bool was_frozen = own->frozen;
	int err;

	own->frozen |= read_only;
	err = txm_nested(own->tx, call_body, call);
	own->frozen = was_frozen;
	return result_of_inner(own, err, *call->result);
}

static int end_attempt(struct transaction *own, int result)
{
	struct txm_tx *tx = own->tx;
	const bool may_go_on = own->forks == nr_forks &&
			       (!runs_again(txm_status(tx)) || forget_exception(own));

	pace_end(own->pace);
	own->pace = NULL;
	if (may_go_on)
		return txm_may_block(tx) ? finish_unlocked(tx, result, &own->pace) :
					   txm_finish(tx, result);
	abort_unlocked(tx);
	return PyErr_Occurred() ? RAISED : check_process(own);
}

static int repeat(struct call *call, uint64_t deadline)
{
	struct transaction *own = call->own;
	int err;

	do {
		err = end_attempt(own, call_body(own->tx, call));
	} while (err == -ERESTART && (!deadline || txm_deadline(0) < deadline));
	if (err != -ERESTART)
		return err;
	pace_end(own->pace);
	abort_unlocked(own->tx);
	PyErr_SetString(PyExc_TimeoutError,
			"the transaction was still meeting conflicts at its timeout");
	return RAISED;
}

static bool find_deadline(PyObject *timeout, uint64_t *deadline)
{
	const double ms = is_given(timeout) ? PyFloat_AsDouble(timeout) * 1000 : INFINITY;

	*deadline = 0;
	if (ms < (double)INT64_MAX)
		*deadline = txm_deadline(ms > LEAST_PATIENCE_MS ? (uint64_t)ms : LEAST_PATIENCE_MS);
	return !PyErr_Occurred();
}

/* Gives a reference, for the text in @label. Reading it runs none of the program's code. */
static PyObject *name_of(PyObject *function, const char **label)
{
	PyObject *name;

	*label = PyCFunction_Check(function) ? ((PyCFunctionObject *)function)->m_ml->ml_name :
					       "python";
	if (PyMethod_Check(function))
		function = PyMethod_GET_FUNCTION(function);
	if (!PyFunction_Check(function))
		return NULL;
	name = Py_NewRef(((PyFunctionObject *)function)->func_name);
	if (PyUnicode_IS_COMPACT_ASCII(name))
		*label = PyUnicode_DATA(name);
	return name;
}

static int run_begun(struct call *call, const struct request *request)
{
	struct txm_options *options = TXM_OPTIONS(.flags = TXM_NONBLOCK, .waiter = request->waiter);
	struct transaction *own = call->own;
	uint64_t deadline;
	PyObject *name;
	int err;

	if (!find_deadline(request->timeout, &deadline))
		return RAISED;
	options->flags |= request->read_only ? TXM_READ_ONLY : 0;
	name = name_of(call->function, &options->label);
	err = begin(own->handle, options, &own->tx);
	Py_XDECREF(name);
	if (err)
		return err;
	this_thread.nr_running++;
	err = repeat(call, deadline);
	this_thread.nr_running--;
	own->tx = NULL;
	return err;
}

static void restore_context(const struct state *state, PyObject *token)
{
	PyObject *error = take_exception();

	PyContextVar_Reset(state->shared[CURRENT], token);
	restore_exception(error);
}

static PyObject *run_outermost(struct handle *handle, struct call *call,
			       const struct request *request)
{
	const struct state *state = handle->state;
	PyTypeObject *type = type_of(state, TRANSACTION_TYPE);
	struct transaction *own = (struct transaction *)type->tp_alloc(type, 0);
	const bool is_alone = !this_thread.nr_running;
	PyObject *token, *instead = NULL;
	int err = RAISED;

	if (!own)
		return NULL;
	own->thread = pthread_self();
	own->handle = handle;
	own->forks = nr_forks;
	call->own = own;
	token = PyContextVar_Set(state->shared[CURRENT], &own->ob_base);
	if (token)
		err = run_begun(call, request);
	if (err && !PyErr_Occurred())
		instead = err == -EAGAIN ? Py_NewRef(state->shared[WAITS]) :
			  err == -ETIMEDOUT ? Py_NewRef(state->shared[STALLS]) :
			  raise_error(state, err);
	/* One that has ended is as good as none, and a reset is not cheap. */
	if (token && !is_alone)
		restore_context(state, token);
	Py_XDECREF(token);
	Py_DECREF(own);
	if (!err)
		return *call->result;
	Py_XDECREF(*call->result);
	return instead;
}

/* Gives the function's result, or WAITS or STALLS. It never sleeps for a change. */
static PyObject *attempt(struct handle *handle, struct call *call, const struct request *request)
{
	int *use = find_current_for(handle, request->timeout, &call->own) ? NULL :
									    handle_use(handle);
	PyObject *result = NULL;

	if (!use)
		return NULL;
	call->result = &result;
	result = call->own ? run_inner(call, request->read_only) :
			     run_outermost(handle, call, request);
	call->result = NULL;
	handle_release(handle, use);
	return result;
}

PyObject *function_run(struct handle *handle, FAST_PARAMETERS)
{
	static const struct signature signature = {
		"run", 1, 1, { "function", "timeout", "read_only" }
	};
	PyObject *given[MAX_PARAMETERS] = {}, *result;
	PyObject *const *shared = handle->state->shared;
	int read_only;

	if (!parse(&signature, args, count, keywords, given))
		return NULL;
	read_only = given[2] ? PyObject_IsTrue(given[2]) : false;
	if (read_only < 0)
		return NULL;
	result = attempt(handle, &(struct call){ .function = given[0] },
			 &(struct request){ given[1], read_only, NULL });
	if (result == shared[WAITS] || result == shared[STALLS])
		Py_SETREF(result, PyObject_CallMethod(&handle->ob_base, "_wait", "OO(){}Oi", result,
						      given[0], given[1] ?: Py_None, read_only));
	return result;
}

/* _attempt(function, args, keywords, read_only, waiter, timeout) */
PyObject *function_attempt(struct handle *handle, PyObject *const *args, Py_ssize_t count)
{
	struct request request = {};
	int read_only;

	if (count != 6 || !PyTuple_Check(args[1]) || !PyDict_Check(args[2]))
		return PyErr_Format(PyExc_TypeError, "bad arguments for an attempt");
	read_only = PyObject_IsTrue(args[3]);
	if (read_only < 0 || !waiter_of(handle, args[4], &request.waiter))
		return NULL;
	request.read_only = read_only;
	request.timeout = args[5];
	return attempt(handle, &(struct call){ NULL, args[0], args[1], args[2], NULL }, &request);
}

/* _or_else(first, second), in a transaction */
PyObject *function_or_else(struct handle *handle, PyObject *args)
{
	PyObject *result = NULL;
	struct call first = { .result = &result }, second = first;
	int err;

	if (!PyArg_ParseTuple(args, "OO", &first.function, &second.function) ||
	    find_current(handle, &first.own))
		return NULL;
	if (!first.own)
		return PyErr_Format(PyExc_RuntimeError, "no transaction is running");
	second.own = first.own;
	err = txm_or_else(first.own->tx, call_body, &first, call_body, &second);
	return result_of_inner(first.own, err, result);
}
