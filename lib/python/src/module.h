/* SPDX-License-Identifier: MIT */
/*
 * txmem._txmem: the part of the Python package that calls the library. It never sleeps
 * for a change; the package does that on a waiter's fd. The GIL guards all that is here.
 */
#ifndef TXM_PYTHON_MODULE_H
#define TXM_PYTHON_MODULE_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <txmem.h>

#pragma GCC visibility push(hidden)

#define METHOD(name, function, flags) \
	{ name, (PyCFunction)(void (*)(void))(function), flags, NULL }
#define TYPE_HEAD	PyVarObject_HEAD_INIT(NULL, 0).tp_itemsize = 0

/* A result beside the negative errnos: an exception has been raised. */
#define RAISED	1

/* After a body has waited for a stopped writer, other threads get the GIL for this long. */
#define STALL_NAP_MS	200

/* The region stays open for its users, though the program may have closed it. */
struct handle {
	PyObject ob_base;
	struct txm_region *region;
	unsigned int users;
	bool embedded;
	bool closed;
};

struct waiter {
	PyObject ob_base;
	struct handle *handle;
	struct txm_waiter *waiter;
	bool busy;
};

struct container {
	PyObject ob_base;
	struct handle *handle;
	const void *object;
	uint32_t type;
	struct txm_identity identity;
};

/* module.c */
struct errors {
	PyObject *restart, *too_large, *dropped;
};

extern struct errors errors;
/* Raises what suits a result, unless that is RAISED. Returns NULL. */
PyObject *raise_error(int err);
/* A converter for "O&", which refuses what is negative or too large. */
int to_uint64(PyObject *number, void *to);

/* region.c */
extern PyTypeObject handle_type, waiter_type;
/* These two raise if the region is closed. */
bool handle_is_open(const struct handle *handle);
bool handle_use(struct handle *handle);
void handle_release(struct handle *handle);
PyObject *region_unlink(PyObject *module, PyObject *name);

/* transaction.c */
int transactions_start(PyObject *module);
/*
 * Runs @body in the caller's transaction, or else in one of its own. Once @self has its
 * object, the same transaction first checks that this is still there.
 */
int transact(const struct container *self, txm_body_fn *body, void *arg, bool writes);
PyObject *transaction_run(struct handle *handle, PyObject *args);
PyObject *transaction_or_else(struct handle *handle, PyObject *args);
PyObject *transaction_retry(PyObject *module, PyObject *unused);
PyObject *transaction_is_running(PyObject *module, PyObject *unused);

/* containers.c and cache.c */
extern PyTypeObject container_type, cache_type;
/* raise_error(), for the result of transact(). */
PyObject *container_error(int err);
/* Puts @len bytes of any content in the place of *@bytes. Returns them, or NULL. */
char *renew_bytes(PyObject **bytes, size_t len);

#pragma GCC visibility pop

#endif
