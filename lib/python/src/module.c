// SPDX-License-Identifier: MIT
/* The module, and the state that it has in each interpreter. */
#include "blobs.h"

void free_object(void *object)
{
	PyTypeObject *type = Py_TYPE((PyObject *)object);

	type->tp_free(object);
	Py_DECREF(type);
}

static bool import_errors(struct state *state)
{
	static const char *const names[NR_IMPORTS] = {
		[RESTART] = "Restart", [TOO_LARGE] = "TooLarge", [DROPPED] = "Dropped",
		[EMPTY] = "Empty", [FULL] = "Full", [NO_SUCH_KEY] = "no_such_key",
		[IS_INTERRUPTION] = "is_interruption", [ADVISE] = "advise", [NOT_HELD] = "NotHeld",
	};
	PyObject *errors = PyImport_ImportModule("txmem._errors");
	size_t i;

	for (i = 0; i < NR_IMPORTS && !PyErr_Occurred(); i++)
		state->shared[i] = PyObject_GetAttrString(errors, names[i]);
	Py_XDECREF(errors);
	return !PyErr_Occurred();
}

static bool add_type(PyObject *module, enum shared which, PyType_Spec *spec, PyObject *base)
{
	struct state *state = PyModule_GetState(module);

	state->shared[which] = PyType_FromModuleAndSpec(module, spec, base);
	return state->shared[which] && !PyModule_AddType(module, type_of(state, which));
}

static bool add_types(PyObject *module, const struct state *state)
{
	return add_type(module, HANDLE_TYPE, &handle_spec, NULL) &&
	       add_type(module, WAITER_TYPE, &waiter_spec, NULL) &&
	       add_type(module, TRANSACTION_TYPE, &transaction_spec, NULL) &&
	       add_type(module, CONTAINER_TYPE, &container_spec, NULL) &&
	       add_type(module, MAPPING_TYPE, &mapping_spec, state->shared[CONTAINER_TYPE]) &&
	       add_type(module, QUEUE_TYPE, &queue_spec, state->shared[CONTAINER_TYPE]) &&
	       add_type(module, CACHE_TYPE, &cache_spec, state->shared[CONTAINER_TYPE]) &&
	       add_type(module, JOBS_TYPE, &jobs_spec, state->shared[CONTAINER_TYPE]) &&
	       add_type(module, BLOBS_TYPE, &blobs_spec, state->shared[CONTAINER_TYPE]) &&
	       add_type(module, DRAFT_TYPE, &draft_spec, NULL) &&
	       add_type(module, PIN_TYPE, &pin_spec, NULL) &&
	       add_type(module, VIEW_TYPE, &view_spec, NULL);
}

static bool add_shared(PyObject *module, enum shared which, const char *name, PyObject *object)
{
	struct state *state = PyModule_GetState(module);

	state->shared[which] = object;
	return !PyModule_AddObjectRef(module, name, object);
}

#define CONSTANT(name)	{ #name, TXM_##name }
#define OWN(name)	{ #name, name }

static bool add_constants(PyObject *module)
{
	static const struct {
		const char *name;
		long value;
	} constants[] = {
		CONSTANT(TYPE_MAP), CONSTANT(TYPE_TREE), CONSTANT(TYPE_QUEUE), CONSTANT(TYPE_CACHE),
		CONSTANT(AS_BYTES), CONSTANT(AS_TEXT), CONSTANT(AS_NUMBER), CONSTANT(AS_TUPLE),
		CONSTANT(AS_FLOAT), CONSTANT(AS_JSON), CONSTANT(AS_PICKLE), CONSTANT(AS_SERIALIZED),
		CONSTANT(RANGE_REVERSE), CONSTANT(RANGE_AFTER), CONSTANT(MAX_KEY),
		CONSTANT(MAX_NAME), CONSTANT(CACHE_MIN_BUDGET), CONSTANT(ENGINE_MODULE),
		CONSTANT(ENGINE_EMBEDDED), CONSTANT(TYPE_JOBS), CONSTANT(HOLD_DIED),
		CONSTANT(HOLD_EXPIRED), CONSTANT(HOLD_BROKEN), CONSTANT(JOBS_FAILED),
		CONSTANT(JOBS_REFUSED), CONSTANT(JOBS_READY), CONSTANT(JOBS_DELAYED),
		CONSTANT(JOBS_HELD), CONSTANT(JOBS_ASIDE), OWN(STALL_NAP_MS), OWN(LOCK_TRY),
		OWN(LOCK_RELEASE), OWN(LOCK_CHECK), OWN(LOCK_RENEW), OWN(LOCK_BREAK),
		OWN(LOCK_FORGET), OWN(JOB_DONE), OWN(JOB_FAIL), OWN(JOB_SET_ASIDE), OWN(JOB_CHECK),
		OWN(JOB_RENEW), OWN(JOB_PUT_BACK), OWN(JOB_DISCARD), OWN(JOB_BREAK),
		CONSTANT(TYPE_RANKED), CONSTANT(TYPE_BLOBS),
		{ "LOCK_PLACE_SIZE", sizeof(struct txm_lock_place) },
	};
	size_t i;

	for (i = 0; i < sizeof(constants) / sizeof(*constants); i++)
		if (PyModule_AddIntConstant(module, constants[i].name, constants[i].value))
			return false;
	return !PyModule_AddStringConstant(module, "VERSION", Py_STRINGIFY(TXMEM_VERSION));
}

static int execute(PyObject *module)
{
	PyObject *object = (PyObject *)&PyBaseObject_Type;
	struct state *state = PyModule_GetState(module);

	return import_errors(state) && add_types(module, state) && add_constants(module) &&
	       add_shared(module, WAITS, "WAITS", PyObject_CallNoArgs(object)) &&
	       add_shared(module, STALLS, "STALLS", PyObject_CallNoArgs(object)) &&
	       add_shared(module, CURRENT, "current", PyContextVar_New("txmem", NULL)) &&
	       current_start(module) ? 0 : -1;
}

static int traverse(PyObject *module, visitproc visit, void *arg)
{
	const struct state *state = PyModule_GetState(module);
	size_t i;

	for (i = 0; i < NR_SHARED; i++)
		Py_VISIT(state->shared[i]);
	return 0;
}

static int clear(PyObject *module)
{
	struct state *state = PyModule_GetState(module);
	size_t i;

	for (i = 0; i < NR_SHARED; i++)
		Py_CLEAR(state->shared[i]);
	return 0;
}

static void free_state(void *module)
{
	clear(module);
}

static PyMethodDef functions[] = {
	METHOD("open", region_open, METH_VARARGS),
	METHOD("running_region", current_region, METH_NOARGS),
	DOCUMENTED("in_transaction", current_is_running, METH_NOARGS, "",
		   "Whether the caller's calls are part of a transaction."),
	DOCUMENTED("retry", current_retry, FAST, ", after=None",
		   "Undo the transaction, and run it again once what it has read changes.\n\n"
		   "It also runs again after so many seconds, and when a cache's entry that it has "
		   "found expires."),
	DOCUMENTED("unlink", region_unlink, METH_O, ", name, /", "Remove a region's name."),
	{}
};

static PyModuleDef_Slot slots[] = {
	{ Py_mod_exec, execute },
#ifdef Py_mod_multiple_interpreters
	{ Py_mod_multiple_interpreters, Py_MOD_PER_INTERPRETER_GIL_SUPPORTED },
#endif
#ifdef Py_mod_gil
	{ Py_mod_gil, Py_MOD_GIL_NOT_USED },
#endif
	{}
};

static PyModuleDef definition = {
	PyModuleDef_HEAD_INIT, .m_name = "txmem._txmem", .m_size = sizeof(struct state),
	.m_methods = functions, .m_slots = slots, .m_traverse = traverse, .m_clear = clear,
	.m_free = free_state,
};

PyMODINIT_FUNC PyInit__txmem(void)
{
	return PyModuleDef_Init(&definition);
}
