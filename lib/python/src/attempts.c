// SPDX-License-Identifier: MIT
/* Running a container's call. Whatever may wait for a contender does so without the GIL. */
#include "container.h"

#include <poll.h>

/* Short attempts get through without help, and a call's own are short as a rule. */
#define UNPACED_ATTEMPTS	3

int begin_unlocked(const struct handle *handle, const struct txm_options *options,
		   struct txm_tx **tx)
{
	PyThreadState *thread = PyEval_SaveThread();
	const int err = txm_begin(handle->region, options, tx);

	PyEval_RestoreThread(thread);
	return err;
}

/* Only pointers are compared, so others may come and go meanwhile. */
static bool has_company(PyThreadState *thread)
{
	return PyThreadState_Next(thread) ||
	       PyInterpreterState_ThreadHead(PyThreadState_GetInterpreter(thread)) != thread ||
	       PyInterpreterState_Head() != PyInterpreterState_Main();
}

int finish_unlocked(struct txm_tx *tx, int result, struct pace **pace)
{
	PyThreadState *thread = PyThreadState_Get();
	const bool paces = pace && has_company(thread);

	PyEval_SaveThread();
	result = txm_finish(tx, result);
	if (result == -ERESTART && paces)
		*pace = pace_begin(tx);
	PyEval_RestoreThread(thread);
	return result;
}

struct step {
	const struct container *self;
	const struct operation *operation;
	void *arg;
	bool frozen;
};

/*
 * txm_check_identity() would add a thirtieth to a cache's get(). Its first load can be spared,
 * since the call in each body refuses what is no container.
 */
static __always_inline int enter(struct txm_tx *tx, const struct container *self,
				 const struct operation *operation, void *arg)
{
	const struct txm_identity *identity = &self->identity;

	if (identity->token &&
	    txm_load64(tx, (const uint64_t *)self->object + identity->word) == identity->token)
		return operation->body(tx, arg);
	return (self->object ? txm_check_identity(tx, self->object, identity) : 0) ?:
	       operation->body(tx, arg);
}

static int enter_nested(struct txm_tx *tx, void *arg)
{
	const struct step *step = arg;

	return enter(tx, step->self, step->operation, step->arg) ?: step->frozen ? -EROFS : 0;
}

/* The caller takes errnos such as -ENOENT for answers, which that of a stopped attempt is not. */
static int join(struct transaction *own, const struct container *self,
		const struct operation *operation, void *arg)
{
	struct step step = { self, operation, arg, own->frozen && operation->kind != READS };
	int err;

	pace_pause(own->pace);
	if (step.frozen || operation->kind == WRITES_IN_STEPS)
		err = txm_nested(own->tx, enter_nested, &step);
	else
		err = enter(own->tx, self, operation, arg);
	/* What the body has lent does not outlive this call. */
	txm_lend(own->tx, NULL, 0);
	pace_resume(own->pace);
	if (PyErr_Occurred())
		return RAISED;
	if (!txm_status(own->tx))
		return err;
	raise_error(self->handle->state, txm_status(own->tx));
	return RAISED;
}

static int finish_slowly(struct txm_tx *tx, int result)
{
	struct pace *pace = NULL;

	result = finish_unlocked(tx, result, txm_attempt(tx) < UNPACED_ATTEMPTS ? NULL : &pace);
	pace_end(pace);
	return result;
}

/* After a wait for a stopped writer, which kept the GIL if the body did the waiting. */
static int begin_anew(const struct handle *handle, const struct txm_options *options,
		      struct txm_tx **tx, bool held_gil)
{
	PyThreadState *thread = PyEval_SaveThread();

	poll(NULL, 0, held_gil ? STALL_NAP_MS : 0);
	PyEval_RestoreThread(thread);
	if (PyErr_CheckSignals() || !handle_is_open(handle))
		return RAISED;
	return begin(handle, options, tx) ?: -ERESTART;
}

static __always_inline int run_alone(const struct container *self,
				     const struct operation *operation,
				     const struct txm_options *options, void *arg)
{
	struct txm_tx *tx;
	int err = begin(self->handle, options, &tx) ?: -ERESTART;
	bool has_stalled;

	while (err == -ERESTART) {
		if (operation->label)
			txm_label(tx, operation->label);
		err = enter(tx, self, operation, arg);
		if (err != RAISED && !txm_may_block(tx)) {
			err = txm_finish(tx, err);
			continue;
		}
		has_stalled = txm_status(tx) == -ETIMEDOUT;
		if (err == RAISED) {
			abort_unlocked(tx);
			break;
		}
		err = finish_slowly(tx, err);
		if (err == -ETIMEDOUT && !operation->gives_up)
			err = begin_anew(self->handle, options, &tx, has_stalled);
	}
	return err;
}

void abort_unlocked(struct txm_tx *tx)
{
	PyThreadState *thread = PyEval_SaveThread();

	txm_abort(tx);
	PyEval_RestoreThread(thread);
}

int transact_with(const struct container *self, const struct operation *operation,
		  const struct txm_options *options, void *arg)
{
	struct handle *handle = self->handle;
	struct transaction *own;
	int *use, err;

	use = find_current(handle, &own) ? NULL : handle_use(handle);
	if (!use)
		return RAISED;
	err = own ? join(own, self, operation, arg) : run_alone(self, operation, options, arg);
	handle_release(handle, use);
	return err;
}
