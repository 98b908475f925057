/* SPDX-License-Identifier: MIT */
/*
 * Transactions. They are explicit ones, and a stopped attempt becomes the exception Restart.
 *
 * On the embedded engine they are impatient. So a wait for a stopped writer comes back here
 * every 100 ms as -ETIMEDOUT, for signals and timeouts to be looked at.
 */
#ifndef TXM_PYTHON_TRANSACTION_H
#define TXM_PYTHON_TRANSACTION_H

#include "module.h"

#pragma GCC visibility push(hidden)

/* pacer.c. These need no GIL, and take NULL for an attempt that is not paced. */

struct pace;

/* Has the attempt's lease renewed while the process computes. NULL if it cannot. */
struct pace *pace_begin(struct txm_tx *tx);
void pace_end(struct pace *pace);
/* The library's calls on the transaction stand between these. */
void pace_pause(struct pace *pace);
void pace_resume(struct pace *pace);

/* current.c */

/*
 * One that runs a function. A task or a thread may inherit it with its context, and outlive it.
 * The calls of a container have none, so that no other code can become part of them.
 */
struct transaction {
	PyObject ob_base;
	pthread_t thread;	/* the only one that looks at the rest */
	struct txm_tx *tx;	/* NULL once it has ended */
	struct handle *handle;
	struct pace *pace;
	unsigned int forks;
	unsigned int hidden;	/* while code runs that is not its function's */
	bool frozen;		/* by an inner transaction that is read-only */
};

extern PyType_Spec transaction_spec;
/* How many ancestors the process has that had loaded this module. */
extern unsigned int nr_forks;

bool current_start(PyObject *module);
/* Raises in a child of the process that began it. */
int check_process(const struct transaction *own);
int look_for_current(const struct state *state, const struct handle *handle,
		     struct transaction **own);

/* Gives the transaction that the caller is in, or NULL. It must be on @handle. */
static __always_inline int find_current(const struct handle *handle, struct transaction **own)
{
	*own = NULL;
	return this_thread.nr_running ? look_for_current(handle->state, handle, own) : 0;
}

/* The same, for a call that has a @timeout unless that is NULL or None. */
int find_current_for(const struct handle *handle, PyObject *timeout, struct transaction **own);
PyObject *current_is_running(PyObject *module, PyObject *unused);
PyObject *current_region(PyObject *module, PyObject *unused);
PyObject *current_retry(PyObject *module, FAST_PARAMETERS);

/* attempts.c */

int begin_unlocked(const struct handle *handle, const struct txm_options *options,
		   struct txm_tx **tx);

static __always_inline int begin(const struct handle *handle, const struct txm_options *options,
				 struct txm_tx **tx)
{
	const int err = handle->contends_at_once ? begin_unlocked(handle, options, tx) :
						   txm_begin(handle->region, options, tx);

	if (handle->embedded && !err)
		txm_impatient(*tx);
	return err;
}

/* txm_finish(). Unless @pace is NULL, it gets that of the next attempt, if that needs one. */
int finish_unlocked(struct txm_tx *tx, int result, struct pace **pace);
void abort_unlocked(struct txm_tx *tx);

/* functions.c: methods of a handle. */

PyObject *function_run(struct handle *handle, FAST_PARAMETERS);
PyObject *function_attempt(struct handle *handle, PyObject *const *args, Py_ssize_t count);
PyObject *function_or_else(struct handle *handle, PyObject *args);

#pragma GCC visibility pop

#endif
