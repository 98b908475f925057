/* SPDX-License-Identifier: MIT */
/*
 * txmem._txmem: the part of the Python package that calls the library. Each call of a container
 * is whole here, unless it has to sleep for a change; the package does that on a waiter's fd.
 *
 * Nothing here counts on the GIL. A container never changes once it is open, a transaction and
 * a waiter serve one thread at a time, and what threads share of a handle is atomic.
 *
 * At exit, the interpreter unwinds a daemon thread from wherever that asks for the GIL. So no
 * variable may have a cleanup function, and no other thread may point into a stack.
 */
#ifndef TXM_PYTHON_MODULE_H
#define TXM_PYTHON_MODULE_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <txmem.h>

#pragma GCC visibility push(hidden)

#define FAST	(METH_FASTCALL | METH_KEYWORDS)
#define METHOD(name, function, flags) \
	{ name, (PyCFunction)(void (*)(void))(function), flags, NULL }
#define DOCUMENTED(name, function, flags, parameters, text) {		\
	name, (PyCFunction)(void (*)(void))(function), flags,		\
	name "($self" parameters ")\n--\n\n" text			\
}

#define TYPE_FLAGS	(Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE)

/* A result beside the negative errnos: an exception has been raised. */
#define RAISED	1

/* After a body has waited for a stopped writer, other threads get the GIL for this long. */
#define STALL_NAP_MS	200

/* module.c */

enum shared {
	/* These come from txmem._errors. */
	RESTART, TOO_LARGE, DROPPED, NOT_HELD, EMPTY, FULL, NO_SUCH_KEY, IS_INTERRUPTION, ADVISE,
	NR_IMPORTS,
	/* What an attempt gives that has to wait for a change, or for a stopped writer. */
	WAITS = NR_IMPORTS, STALLS,
	CURRENT,		/* the context variable with the running transaction */
	GC_CALLBACKS, GC_END,	/* the collector's list, and our entry that is to be its last */
	HANDLE_TYPE, WAITER_TYPE, TRANSACTION_TYPE, CONTAINER_TYPE, MAPPING_TYPE, QUEUE_TYPE,
	CACHE_TYPE, JOBS_TYPE, BLOBS_TYPE, DRAFT_TYPE, PIN_TYPE, VIEW_TYPE,
	NR_SHARED
};

/* Each interpreter has one. */
struct state {
	PyObject *shared[NR_SHARED];
	struct transaction *interrupted;	/* by the collector, which runs in one thread */
};

static inline PyTypeObject *type_of(const struct state *state, enum shared which)
{
	return (PyTypeObject *)state->shared[which];
}

/* Frees an object of one of those types, or of a subclass. */
void free_object(void *object);

/* errors.c */

/* Raises what suits a result, unless that is RAISED. Returns NULL. */
PyObject *raise_error(const struct state *state, int err);
PyObject *raise_for_name(int err, PyObject *name);
PyObject *raise_key_error(PyObject *key);
/* Turns what is raised for a key that no entry can have into a KeyError too. */
PyObject *raise_unfit_key(const struct state *state, PyObject *key);
/* Raises an instance and gives it up. If that is NULL, what is raised already stays. */
PyObject *raise_instance(PyObject *error);
/* Takes the raised exception away, and puts it back. It may be NULL. */
PyObject *take_exception(void);
void restore_exception(PyObject *error);
/* Adds a note to the raised exception: @format, with @name for its "{}". Returns RAISED. */
int advise(const struct state *state, const char *format, PyObject *name);

/* arguments.c */

#define MAX_PARAMETERS	4

struct signature {
	const char *name;
	Py_ssize_t required, positional;
	const char *parameters[MAX_PARAMETERS + 1];
};

/* What a method with the flags FAST gets after self. */
#define FAST_PARAMETERS	PyObject *const *args, Py_ssize_t count, PyObject *keywords

bool parse_slowly(const struct signature *signature, FAST_PARAMETERS, PyObject **to);

/* Sorts the arguments into @to, where those that are left out stay NULL. */
static __always_inline bool parse(const struct signature *signature, FAST_PARAMETERS,
				  PyObject *to[MAX_PARAMETERS])
{
	Py_ssize_t i;

	if (keywords || count < signature->required || count > signature->positional)
		return parse_slowly(signature, args, count, keywords, to);
	for (i = 0; i < signature->positional; i++)
		to[i] = i < count ? args[i] : NULL;
	return true;
}

static inline bool is_given(PyObject *argument)
{
	return argument && argument != Py_None;
}

/* A converter for "O&", which refuses what is negative or too large. */
int to_uint64(PyObject *number, void *to);

/* region.c */

#define IDLE_WAITERS	8

/* Threads that run side by side count their uses of a handle in lines of their own. */
#ifdef Py_GIL_DISABLED
#define USER_STRIPES	16
#define count_users(users, change)	__atomic_add_fetch(users, change, __ATOMIC_SEQ_CST)
#else
#define USER_STRIPES	1
#define count_users(users, change)	(*(users) += (change))
#endif

/* The base of Region. The region stays open for its users, though the program has closed it. */
struct handle {
	PyObject ob_base;
	PyObject *module;	/* keeps the state alive */
	struct state *state;
	struct txm_region *region;
	bool embedded;
	bool contends_at_once;	/* so that even beginning may wait */
	bool closed;
	struct txm_waiter *idle[IDLE_WAITERS];
	struct {
		char pad[124];
		int users;
	} stripes[USER_STRIPES];
};

struct thread {
	unsigned int serial;		/* from 1, once it has needed one */
	unsigned int nr_running;	/* functions in transactions, in any greenlet */
	unsigned int vain_spins, skipped_spins;	/* waits.c's */
};

#ifdef __GLIBC__
extern __thread struct thread this_thread __attribute__((__tls_model__("initial-exec")));
#else
extern __thread struct thread this_thread;
#endif

unsigned int number_thread(void);
/* Closes the region, if the program has asked for that and it has no users. */
void handle_settle(struct handle *handle);
/* Raises if the region is closed. */
bool handle_is_open(const struct handle *handle);

static inline void handle_release(struct handle *handle, int *use)
{
	count_users(use, -1);
	if (__atomic_load_n(&handle->closed, __ATOMIC_SEQ_CST))
		handle_settle(handle);
}

/* Returns what handle_release() takes, or raises if the region is closed. */
static inline int *handle_use(struct handle *handle)
{
	const unsigned int serial = USER_STRIPES > 1 ? this_thread.serial ?: number_thread() : 0;
	int *use = &handle->stripes[serial % USER_STRIPES].users;

	count_users(use, 1);
	if (!__atomic_load_n(&handle->closed, __ATOMIC_SEQ_CST))
		return use;
	handle_release(handle, use);
	handle_is_open(handle);
	return NULL;
}

extern PyType_Spec handle_spec;
PyObject *region_open(PyObject *module, PyObject *args);
PyObject *region_unlink(PyObject *module, PyObject *name);

/* roots.c: methods of a handle. */

PyObject *roots_next(struct handle *handle, PyObject *after);
PyObject *roots_drop(struct handle *handle, PyObject *name);
PyObject *roots_read(struct handle *handle, PyObject *args);
PyObject *roots_write(struct handle *handle, PyObject *args);

/* locks.c: methods of a handle. */

enum { LOCK_TRY, LOCK_RELEASE, LOCK_CHECK, LOCK_RENEW, LOCK_BREAK, LOCK_FORGET, NR_LOCK_CALLS };

PyObject *lock_call(struct handle *handle, PyObject *const *args, Py_ssize_t count);
PyObject *lock_acquire(struct handle *handle, PyObject *const *args, Py_ssize_t count);
PyObject *lock_leave(struct handle *handle, PyObject *const *args, Py_ssize_t count);
PyObject *lock_stat(struct handle *handle, PyObject *const *args, Py_ssize_t count);
PyObject *lock_next(struct handle *handle, PyObject *cursor);

/* jobs.c. From JOB_PUT_BACK on, a call needs no hold. */

enum {
	JOB_DONE, JOB_FAIL, JOB_SET_ASIDE, JOB_CHECK, JOB_RENEW, JOB_PUT_BACK, JOB_DISCARD,
	JOB_BREAK, NR_JOB_CALLS
};

PyObject *describe_holder(const struct txm_holder *holder);

/* waiter.c */

extern PyType_Spec waiter_spec;
PyObject *waiter_open(struct handle *handle, PyObject *unused);
/* Gives the library's waiter, or NULL for None. Raises if it is none, or is closed. */
bool waiter_of(const struct handle *handle, PyObject *object, struct txm_waiter **waiter);

#pragma GCC visibility pop

#endif
