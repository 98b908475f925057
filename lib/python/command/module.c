// SPDX-License-Identifier: MIT
/* txmem._command: the sources of tools/cli as a module, whose one call is their main(). */
#include "adapter.h"

#include <locale.h>
#include <pthread.h>

struct imports imports;

static PyObject *run(PyObject *module, PyObject *args)
{
	const int argc = (int)PyTuple_Size(args);
	char **argv;
	int i;

	(void)module;
	for (i = 0; i < argc; i++)
		if (!PyBytes_AsString(PyTuple_GetItem(args, i)))
			return NULL;
	argv = allocated(calloc(argc + 1, sizeof(*argv)));
	for (i = 0; i < argc; i++)
		argv[i] = allocated(strdup(PyBytes_AsString(PyTuple_GetItem(args, i))));

	/* A program starts in this locale, and stays in it if the user's is not installed. */
	setlocale(LC_ALL, "C");
	/* The command's children use Python's objects too. */
	if (pthread_atfork(PyOS_BeforeFork, PyOS_AfterFork_Parent, PyOS_AfterFork_Child))
		fail("out of memory");
	/* The command ends by exit() in most of its failures, so it does in every case. */
	exit(main(argc, argv));
}

static PyMethodDef functions[] = {
	{ "run", run, METH_VARARGS, NULL },
	{}
};

static PyModuleDef definition = {
	PyModuleDef_HEAD_INIT, .m_name = "txmem._command", .m_size = -1, .m_methods = functions,
};

static bool import(PyObject **to, const char *from, const char *name)
{
	PyObject *module = PyImport_ImportModule(from);

	*to = module ? PyObject_GetAttrString(module, name) : NULL;
	Py_XDECREF(module);
	return *to;
}

PyMODINIT_FUNC PyInit__command(void)
{
	PyObject *module;

	if (!import(&imports.loads, "json", "loads"))
		return NULL;
	module = PyModule_Create(&definition);
#ifdef Py_GIL_DISABLED
	/* Or the interpreter would warn. The command has the process to itself. */
	if (module)
		PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
	return module;
}
