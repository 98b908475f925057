// SPDX-License-Identifier: MIT
/* A list of jobs. The package decodes an item, since that has to come after its commit. */
#include "container.h"

struct call {
	const struct container *self;
	struct bytes item;
	uint64_t ms;		/* a delay or a time limit */
	struct txm_jobs_entry job;

	bool waits;
	struct txm_waiter *waiter;
	uint32_t state;
	struct txm_jobs_entry after;
	struct txm_jobs_counts counts;
	bool done;
};

static int put_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;

	txm_lend(tx, call->item.data, call->item.len);
	return txm_jobs_put(tx, call->self->object, call->item.data, call->item.len, call->ms,
			    &call->job.id);
}

static PyObject *jobs_put(struct container *self, FAST_PARAMETERS)
{
	static const struct signature signature = { "put", 1, 2, { "item", "delay" } };
	PyObject *given[MAX_PARAMETERS] = {};
	struct call call;
	int err = RAISED;

	call.self = self;
	call.item.owner = NULL;
	if (parse(&signature, args, count, keywords, given) && to_ms(given[1], "delay", &call.ms) &&
	    encode_value(self, given[0], &call.item))
		err = transact(self, &call, put_body, .kind = WRITES, .label = "put job");
	release(&call.item);
	return err ? container_error(self, err) : PyLong_FromUnsignedLongLong(call.job.id);
}

static int take_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;

	return (call->waits ? txm_jobs_take : txm_jobs_try_take)(tx, call->self->object, call->ms,
								 NULL, 0, &call->job) ?:
	       fetch(tx, &call->item, call->job.item, call->job.len);
}

static PyObject *take(void *arg)
{
	static const struct operation operation = { take_body, WRITES_IN_STEPS, true, "take job" };
	struct call *call = arg;
	const int err = transact_with(call->self, &operation, call->waiter ?
				      TXM_OPTIONS(.waiter = call->waiter) : NULL, call);

	if (err)
		return outcome_of(call->self, err);
	return Py_BuildValue("OKIy#", call->item.owner, (unsigned long long)call->job.id,
			     call->job.attempts, call->job.own, (Py_ssize_t)sizeof(call->job.own));
}

/* _take(ttl, waiter, timeout, blocks, spins) gives (bytes, id, attempts, hold), WAITS or STALLS. */
static PyObject *jobs_take(struct container *self, PyObject *const *args, Py_ssize_t count)
{
	struct transaction *own;
	struct call call;
	PyObject *result;

	if (count != 5)
		return PyErr_Format(PyExc_TypeError, "bad arguments for taking a job");
	if (!to_time_limit(args[0], &call.ms) || !waiter_of(self->handle, args[1], &call.waiter) ||
	    find_current_for(self->handle, args[3] == Py_True ? args[2] : NULL, &own))
		return NULL;
	call.self = self;
	call.item.owner = NULL;
	call.waits = call.waiter || (own && args[3] == Py_True);
	result = args[3] == Py_True && args[4] == Py_True ? spin(self->handle->state, take, &call) :
							    take(&call);
	release(&call.item);
	return result;
}

static PyObject *jobs_decode(struct container *self, PyObject *data)
{
	struct bytes item = { .owner = data };

	if (!PyBytes_CheckExact(data))
		return PyErr_Format(PyExc_TypeError, "%R is no item", data);
	borrow(&item, data);
	return decode_value(self, &item);
}

#define BODY(name, call_, ...)						\
static int name(struct txm_tx *tx, void *arg)				\
{									\
	struct call *call = arg;					\
									\
	return txm_jobs_##call_(tx, call->self->object, __VA_ARGS__);	\
}

BODY(done_body, done, &call->job)
BODY(fail_body, fail, &call->job, call->ms)
BODY(set_aside_body, set_aside, &call->job)
BODY(check_body, check, &call->job)
BODY(renew_body, renew, &call->job, call->ms)
BODY(put_back_body, put_back, call->job.id)
BODY(discard_body, discard, call->job.id)
BODY(break_body, break, call->job.id)
BODY(recover_body, recover, &call->done)
BODY(stats_body, stats, &call->counts)

static const struct operation operations[] = {
	[JOB_DONE] = { done_body, WRITES, false, "job done" },
	[JOB_FAIL] = { fail_body, WRITES, false, "fail job" },
	[JOB_SET_ASIDE] = { set_aside_body, WRITES, false, "set job aside" },
	[JOB_CHECK] = { check_body, READS, false, NULL },
	[JOB_RENEW] = { renew_body, WRITES, false, "renew job" },
	[JOB_PUT_BACK] = { put_back_body, WRITES, false, "put job back" },
	[JOB_DISCARD] = { discard_body, WRITES, false, "discard job" },
	[JOB_BREAK] = { break_body, WRITES, false, "break job" },
};

static bool find_own(PyObject *hold, struct txm_jobs_entry *job)
{
	if (!PyBytes_Check(hold) || PyBytes_GET_SIZE(hold) != sizeof(job->own))
		return PyErr_Format(PyExc_TypeError, "%R does not stand for a job", hold);
	memcpy(job->own, PyBytes_AS_STRING(hold), sizeof(job->own));
	return true;
}

/* _call(JOB_*, id, hold or None, seconds) says whether there is such a job. */
static PyObject *jobs_call(struct container *self, PyObject *const *args, Py_ssize_t count)
{
	uint64_t which = NR_JOB_CALLS;
	struct call call;
	int err;

	if (count != 4 || !to_uint64(args[0], &which) || which >= NR_JOB_CALLS)
		return PyErr_Format(PyExc_TypeError, "bad arguments for a job");
	call.self = self;
	if (!to_uint64(args[1], &call.job.id) ||
	    (which < JOB_PUT_BACK && !find_own(args[2], &call.job)) ||
	    !(which == JOB_RENEW ? to_time_limit(args[3], &call.ms) :
				   to_ms(args[3], "delay", &call.ms)))
		return NULL;
	err = transact_with(self, &operations[which], NULL, &call);
	if (err == -EKEYREVOKED)
		return PyErr_Format(self->handle->state->shared[NOT_HELD],
				    "this process does not hold job %R of %R: it has ended its "
				    "attempt, or has lost the job", args[1], self->name);
	return err && err != -ENOENT ? container_error(self, err) : PyBool_FromLong(!err);
}

/* It is for those who only want to look, so whatever keeps it from committing is no error. */
static PyObject *jobs_recover(struct container *self, PyObject *unused)
{
	struct call call = { .self = self };
	int err = 0;

	(void)unused;
	while (!err && !call.done)
		err = PyErr_CheckSignals() ? RAISED :
		      transact(self, &call, recover_body, WRITES, true, "recover jobs");
	return err == RAISED ? NULL : Py_NewRef(Py_None);
}

static PyObject *jobs_counts(struct container *self, PyObject *unused)
{
	struct call call = { .self = self };
	const int err = transact(self, &call, stats_body);
	const uint64_t *jobs = call.counts.jobs;

	(void)unused;
	if (err)
		return container_error(self, err);
	return Py_BuildValue("KKKKK", (unsigned long long)jobs[TXM_JOBS_READY],
			     (unsigned long long)jobs[TXM_JOBS_DELAYED],
			     (unsigned long long)jobs[TXM_JOBS_HELD],
			     (unsigned long long)jobs[TXM_JOBS_ASIDE],
			     (unsigned long long)call.counts.max_attempts);
}

static int limit_body(struct txm_tx *tx, void *arg)
{
	const struct call *call = arg;
	const struct txm_jobs *jobs;

	return txm_jobs_open(tx, call->item.data, O_CREAT, (uint32_t)call->counts.max_attempts,
			     &jobs) ?: jobs == call->self->object ? 0 : -EINVAL;
}

static PyObject *jobs_limit(struct container *self, PyObject *attempts)
{
	struct call call = { .self = self, .item.data = PyUnicode_AsUTF8(self->name) };

	return call.item.data && to_uint64(attempts, &call.counts.max_attempts) ?
	       none_unless(self, transact(self, &call, limit_body, .kind = WRITES_IN_STEPS)) : NULL;
}

static int next_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;

	call->job = call->after;
	return txm_jobs_next(tx, call->self->object, call->state, &call->job) ?:
	       fetch(tx, &call->item, call->job.item, call->job.len);
}

PyObject *describe_holder(const struct txm_holder *holder)
{
	return Py_BuildValue("IKKI", holder->pid, (unsigned long long)holder->since_ms,
			     (unsigned long long)holder->until_ms, holder->lapse);
}

/* _next(state, cursor or None) gives (cursor, bytes, id, attempts, cause, due, holder), or None. */
static PyObject *jobs_next(struct container *self, PyObject *args)
{
	struct call call = { .self = self };
	const struct txm_jobs_entry *job = &call.job;
	PyObject *cursor, *result;
	int err;

	if (!PyArg_ParseTuple(args, "IO", &call.state, &cursor) ||
	    (is_given(cursor) && !find_own(cursor, &call.after)))
		return NULL;
	call.after.id = is_given(cursor);
	err = transact(self, &call, next_body);
	if (err)
		result = err == -ENOENT ? Py_NewRef(Py_None) : container_error(self, err);
	else
		result = Py_BuildValue("y#OKIIKN", job->own, (Py_ssize_t)sizeof(job->own),
				       call.item.owner, (unsigned long long)job->id, job->attempts,
				       job->cause, (unsigned long long)job->due_ms,
				       describe_holder(&job->holder));
	release(&call.item);
	return result;
}

static PyMethodDef methods[] = {
	DOCUMENTED("put", jobs_put, FAST, ", item, delay=0",
		   "Add a job that can be taken after so many seconds, and return its id."),
	METHOD("_take", jobs_take, METH_FASTCALL),
	METHOD("_decode", jobs_decode, METH_O),
	METHOD("_call", jobs_call, METH_FASTCALL),
	METHOD("_recover", jobs_recover, METH_NOARGS),
	METHOD("_counts", jobs_counts, METH_NOARGS),
	METHOD("_limit", jobs_limit, METH_O),
	METHOD("_next", jobs_next, METH_VARARGS),
	{}
};

static PyType_Slot slots[] = {
	{ Py_tp_methods, methods },
	{}
};

PyType_Spec jobs_spec = {
	.name = "txmem._txmem.Jobs",
	.flags = TYPE_FLAGS | Py_TPFLAGS_BASETYPE,
	.slots = slots,
};
