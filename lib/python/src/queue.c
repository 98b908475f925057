// SPDX-License-Identifier: MIT
/* The queue. Its note counts the items that get() has taken, less the calls of task_done(). */
#include "container.h"

struct call {
	const struct container *self;
	bool waits;		/* where it cannot go on; or else it gives -EAGAIN */
	struct bytes item;
	PyObject *result;
	struct txm_queue_info info;
	uint64_t count;
};

static int put_body(struct txm_tx *tx, void *arg)
{
	const struct call *call = arg;

	txm_lend(tx, call->item.data, call->item.len);
	return (call->waits ? txm_queue_push : txm_queue_try_push)(tx, call->self->object,
								   call->item.data, call->item.len);
}

/* It decodes in the transaction, so that an item which cannot be decoded stays. */
static int get_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;
	const struct container *self = call->self;
	size_t len = 0;
	int err = txm_queue_peek(tx, self->object, NULL, 0, &len);
	char *to;

	if (err && (err != -EAGAIN || !call->waits))
		return err;
	to = renew(&call->item, len);
	err = !to ? RAISED : txm_queue_pop(tx, self->object, to, len, NULL) ?:
	      txm_queue_stat(tx, self->object, &call->info);
	if (err)
		return err;
	txm_add64(tx, call->info.note, 1);
	Py_XSETREF(call->result, decode_value(self, &call->item));
	if (call->result)
		return 0;
	return advise(self->handle->state,
		      "The item stays at the head of the queue. To take it out, call "
		      "region.queue({}).get(), which gives its bytes.", self->name);
}

static int stat_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;

	return txm_queue_stat(tx, call->self->object, &call->info);
}

/* Gives 0 if there are tasks that are not done, and -ENOENT if there are none. */
static int find_unfinished(struct txm_tx *tx, struct call *call)
{
	uint64_t taken = 0;

	return stat_body(tx, call) ?: txm_fetch64(tx, call->info.note, &taken) ?:
	       txm_queue_count(tx, call->self->object, &call->count) ?:
	       (int64_t)(taken + call->count) > 0 ? 0 : -ENOENT;
}

static int done_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;
	const int err = find_unfinished(tx, call);

	if (!err)
		txm_add64(tx, call->info.note, -1);
	return err;
}

static int join_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;
	const int err = find_unfinished(tx, call);

	return err == -ENOENT ? 0 : err ?: call->waits ? txm_wait(tx) : -EAGAIN;
}

static const struct operation put = { put_body, WRITES, true, "put" };
static const struct operation get = { get_body, WRITES_IN_STEPS, true, "get" };
static const struct operation join = { join_body, READS, true, "join" };

struct terms {
	bool blocks;
	PyObject *timeout;	/* or NULL */
	bool is_hurried;	/* by a timeout of 0 */
	struct txm_waiter *waiter;
};

/* Gives the result, or WAITS or STALLS. In a transaction, the wait is that one's. */
static PyObject *attempt(struct call *call, const struct operation *operation,
			 const struct terms *terms)
{
	const struct container *self = call->self;
	struct transaction *own;
	PyObject *result;
	int err;

	if (find_current_for(self->handle, terms->timeout, &own))
		return NULL;
	call->waits = terms->waiter || (own && terms->blocks);
	err = transact_with(self, operation,
			    terms->waiter ? TXM_OPTIONS(.waiter = terms->waiter) : NULL, call);
	result = call->result;
	call->result = NULL;
	if (!err)
		return result ?: Py_NewRef(Py_None);
	Py_XSETREF(result, outcome_of(self, err));
	return result;
}

/* From the arguments "block" and "timeout". */
static bool find_terms(PyObject *const *given, struct terms *terms)
{
	const int blocks = given[0] ? PyObject_IsTrue(given[0]) : true;

	terms->blocks = blocks > 0;
	if (terms->blocks && is_given(given[1])) {
		const double seconds = PyFloat_AsDouble(given[1]);

		terms->timeout = given[1];
		terms->is_hurried = seconds == 0;
		if (!(seconds >= 0) && !PyErr_Occurred())
			PyErr_SetString(PyExc_ValueError,
					"'timeout' must be a non-negative number");
	}
	return !PyErr_Occurred();
}

struct request {
	struct call *call;
	const struct operation *operation;
	const struct terms *terms;
};

static PyObject *attempt_as_asked(void *arg)
{
	const struct request *request = arg;

	return attempt(request->call, request->operation, request->terms);
}

/* If the attempt could not finish, the package goes on with it. */
static PyObject *see_through(struct call *call, const struct operation *operation,
			     const struct terms *terms)
{
	PyObject *const *shared = call->self->handle->state->shared;
	PyObject *result = !terms->blocks || terms->is_hurried ? attempt(call, operation, terms) :
			   spin(call->self->handle->state, attempt_as_asked,
				&(struct request){ call, operation, terms });

	if (result != shared[WAITS] && result != shared[STALLS])
		return result;
	if (terms->blocks)
		Py_SETREF(result, PyObject_CallMethod((PyObject *)call->self, "_wait", "sOOy#",
						      operation->label, result,
						      terms->timeout ?: Py_None, call->item.data,
						      call->item.len));
	else
		Py_SETREF(result, raise_instance(PyObject_CallNoArgs(shared[operation == &put ?
									    FULL : EMPTY])));
	return result;
}

static PyObject *put_item(struct container *self, PyObject *item, const struct terms *terms)
{
	struct call call = { .self = self };
	PyObject *result = encode_value(self, item, &call.item) ?
			   see_through(&call, &put, terms) : NULL;

	release(&call.item);
	return result;
}

static PyObject *queue_put(struct container *self, FAST_PARAMETERS)
{
	static const struct signature signature = { "put", 1, 3, { "item", "block", "timeout" } };
	PyObject *given[MAX_PARAMETERS] = {};
	struct terms terms = {};

	if (!parse(&signature, args, count, keywords, given) || !find_terms(given + 1, &terms))
		return NULL;
	return put_item(self, given[0], &terms);
}

static PyObject *queue_put_nowait(struct container *self, FAST_PARAMETERS)
{
	static const struct signature signature = { "put_nowait", 1, 1, { "item" } };
	PyObject *given[MAX_PARAMETERS] = {};

	if (!parse(&signature, args, count, keywords, given))
		return NULL;
	return put_item(self, given[0], &(struct terms){});
}

static PyObject *get_item(struct container *self, const struct terms *terms)
{
	struct call call = { .self = self };
	PyObject *result = see_through(&call, &get, terms);

	release(&call.item);
	return result;
}

static PyObject *queue_get(struct container *self, FAST_PARAMETERS)
{
	static const struct signature signature = { "get", 0, 2, { "block", "timeout" } };
	PyObject *given[MAX_PARAMETERS] = {};
	struct terms terms = {};

	if (!parse(&signature, args, count, keywords, given) || !find_terms(given, &terms))
		return NULL;
	return get_item(self, &terms);
}

static PyObject *queue_get_nowait(struct container *self, PyObject *unused)
{
	(void)unused;
	return get_item(self, &(struct terms){});
}

static PyObject *queue_join(struct container *self, PyObject *unused)
{
	(void)unused;
	return see_through(&(struct call){ .self = self }, &join,
			   &(struct terms){ .blocks = true });
}

static PyObject *queue_task_done(struct container *self, PyObject *unused)
{
	struct call call = { .self = self };
	const int err = transact(self, &call, done_body, .kind = WRITES, .label = "task_done");

	(void)unused;
	if (err == -ENOENT)
		return PyErr_Format(PyExc_ValueError, "task_done() called too many times");
	return none_unless(self, err);
}

static PyObject *queue_qsize(struct container *self, PyObject *unused)
{
	const Py_ssize_t count = container_length(self);

	(void)unused;
	return count < 0 ? NULL : PyLong_FromSsize_t(count);
}

static PyObject *queue_capacity(struct container *self, PyObject *unused)
{
	struct call call = { .self = self };
	const int err = transact(self, &call, stat_body);

	(void)unused;
	return err ? container_error(self, err) : PyLong_FromUnsignedLongLong(call.info.capacity);
}

static PyObject *queue_encode(struct container *self, PyObject *item)
{
	struct bytes bytes = {};

	return bytes_object(encode_value(self, item, &bytes), &bytes);
}

/* _attempt("put", "get" or "join", bytes to put, waiter, timeout) */
static PyObject *queue_attempt(struct container *self, PyObject *args)
{
	struct terms terms = { .blocks = true };
	struct call call = { .self = self };
	PyObject *waiter, *result;
	const char *name;

	if (!PyArg_ParseTuple(args, "sz#OO", &name, &call.item.data, &call.item.len, &waiter,
			      &terms.timeout) || !waiter_of(self->handle, waiter, &terms.waiter))
		return NULL;
	result = attempt(&call, *name == 'p' ? &put : *name == 'g' ? &get : &join, &terms);
	release(&call.item);
	return result;
}

static PyMethodDef methods[] = {
	DOCUMENTED("put", queue_put, FAST, ", item, block=True, timeout=None",
		   "Append an item. While the queue is full, wait or raise queue.Full."),
	DOCUMENTED("get", queue_get, FAST, ", block=True, timeout=None",
		   "Take the oldest item. While there is none, wait or raise queue.Empty."),
	DOCUMENTED("put_nowait", queue_put_nowait, FAST, ", item", "put(item, block=False)"),
	DOCUMENTED("get_nowait", queue_get_nowait, METH_NOARGS, "", "get(block=False)"),
	DOCUMENTED("task_done", queue_task_done, METH_NOARGS, "",
		   "Say that the work on an item from get() is done."),
	DOCUMENTED("join", queue_join, METH_NOARGS, "",
		   "Wait until each item has had task_done()."),
	DOCUMENTED("qsize", queue_qsize, METH_NOARGS, "", "Return the number of items."),
	METHOD("_capacity", queue_capacity, METH_NOARGS),
	METHOD("_encode", queue_encode, METH_O),
	METHOD("_attempt", queue_attempt, METH_VARARGS),
	{}
};

static PyType_Slot slots[] = {
	{ Py_tp_methods, methods },
	{}
};

PyType_Spec queue_spec = {
	.name = "txmem._txmem.Queue",
	.flags = TYPE_FLAGS | Py_TPFLAGS_BASETYPE,
	.slots = slots,
};
