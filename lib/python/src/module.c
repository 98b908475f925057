// SPDX-License-Identifier: MIT
/* The module and its exceptions. */
#include "module.h"

struct errors errors;

static PyObject *exception_for(int err)
{
	switch (-err) {
	case EMSGSIZE:
		return errors.too_large;
	case EINVAL:
	case ENAMETOOLONG:
		return PyExc_ValueError;
	case EDOM:
	case EPROTOTYPE:
		return PyExc_TypeError;
	case ERANGE:
		return PyExc_OverflowError;
	case ERESTART:
	/* Only a stopped writer causes it, and the outermost transaction deals with that. */
	case ETIMEDOUT:
		return errors.restart;
	default:
		return NULL;
	}
}

PyObject *raise_error(int err)
{
	PyObject *args;

	if (err == RAISED)
		return NULL;
	if (exception_for(err))
		return PyErr_Format(exception_for(err), "%s", txm_strerror(err));
	args = Py_BuildValue("is", -err, txm_strerror(err));
	if (args)
		PyErr_SetObject(PyExc_OSError, args);
	Py_XDECREF(args);
	return NULL;
}

int to_uint64(PyObject *number, void *to)
{
	*(uint64_t *)to = PyLong_AsUnsignedLongLong(number);
	return !PyErr_Occurred();
}

static PyMethodDef functions[] = {
	METHOD("in_transaction", transaction_is_running, METH_NOARGS),
	METHOD("retry", transaction_retry, METH_NOARGS),
	METHOD("unlink", region_unlink, METH_O),
	{}
};

static PyModuleDef definition = {
	PyModuleDef_HEAD_INIT, .m_name = "txmem._txmem", .m_size = -1, .m_methods = functions,
};

#define ADD_CONSTANT(module, name)	PyModule_AddIntConstant(module, #name, TXM_##name)

static int fill(PyObject *module)
{
	errors.restart = PyErr_NewExceptionWithDoc("txmem.Restart",
						   "Leaves a transaction that is to run again.",
						   PyExc_BaseException, NULL);
	errors.too_large = PyErr_NewExceptionWithDoc("txmem.TooLarge",
						     "A key or a value is too long for its container.",
						     PyExc_ValueError, NULL);
	errors.dropped = PyErr_NewExceptionWithDoc("txmem.Dropped", "The container is gone.",
						   PyExc_ValueError, NULL);
	return transactions_start(module) ||
	       PyModule_AddObjectRef(module, "Restart", errors.restart) ||
	       PyModule_AddObjectRef(module, "TooLarge", errors.too_large) ||
	       PyModule_AddObjectRef(module, "Dropped", errors.dropped) ||
	       PyModule_AddType(module, &handle_type) || PyModule_AddType(module, &waiter_type) ||
	       PyModule_AddType(module, &container_type) || PyModule_AddType(module, &cache_type) ||
	       ADD_CONSTANT(module, TYPE_MAP) || ADD_CONSTANT(module, TYPE_TREE) ||
	       ADD_CONSTANT(module, TYPE_QUEUE) || ADD_CONSTANT(module, TYPE_CACHE) ||
	       ADD_CONSTANT(module, MAX_KEY) || ADD_CONSTANT(module, MAX_NAME) ||
	       ADD_CONSTANT(module, CACHE_MIN_BUDGET) || ADD_CONSTANT(module, ENGINE_MODULE) ||
	       ADD_CONSTANT(module, ENGINE_EMBEDDED) || PyModule_AddIntMacro(module, STALL_NAP_MS);
}

PyMODINIT_FUNC PyInit__txmem(void)
{
	PyObject *module = PyModule_Create(&definition);

	if (module && fill(module))
		Py_CLEAR(module);
	return module;
}
