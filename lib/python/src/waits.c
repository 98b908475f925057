// SPDX-License-Identifier: MIT
/* What the calls that may wait do before the package has them sleep. */
#include "container.h"

#include <math.h>
#include <sched.h>

/* Longer than it takes to wake a process, so that two which answer each other stay awake. */
#define SPIN_NS		100000
/* After each spin in vain, a thread does without for twice as many waits, up to 2 to the this. */
#define MOST_VAIN_SPINS	7

PyObject *outcome_of(const struct container *self, int err)
{
	if (err != -EAGAIN && err != -ETIMEDOUT)
		return container_error(self, err);
	return Py_NewRef(self->handle->state->shared[err == -EAGAIN ? WAITS : STALLS]);
}

PyObject *spin(const struct state *state, PyObject *(*attempt)(void *arg), void *arg)
{
	PyObject *waits = state->shared[WAITS], *result = attempt(arg);
	PyThreadState *thread;
	uint64_t end;

	if (result != waits || ++this_thread.skipped_spins < 1U << this_thread.vain_spins)
		return result;
	for (end = txm_deadline(0) + SPIN_NS; result == waits && txm_deadline(0) < end;) {
		Py_DECREF(result);
		thread = PyEval_SaveThread();
		sched_yield();
		PyEval_RestoreThread(thread);
		result = attempt(arg);
	}
	this_thread.skipped_spins = 0;
	this_thread.vain_spins = result == waits ?
				 Py_MIN(this_thread.vain_spins + 1, MOST_VAIN_SPINS) : 0;
	return result;
}

bool to_ms(PyObject *seconds, const char *name, uint64_t *ms)
{
	const double real = is_given(seconds) ? PyFloat_AsDouble(seconds) * 1000 : 0;

	*ms = real > 0 ? UINT64_MAX : 0;
	if (real > 0 && real < (double)INT64_MAX)
		*ms = (uint64_t)real + ((double)(uint64_t)real < real);
	if (isnan(real))
		PyErr_Format(PyExc_ValueError, "'%s' is not a number", name);
	return !PyErr_Occurred();
}

bool to_time_limit(PyObject *ttl, uint64_t *ms)
{
	if (to_ms(ttl, "ttl", ms) && !*ms && is_given(ttl))
		PyErr_SetString(PyExc_ValueError, "a time limit must be above zero");
	if (*ms == UINT64_MAX)
		*ms = 0;
	return !PyErr_Occurred();
}
