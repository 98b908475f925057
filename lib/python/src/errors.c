// SPDX-License-Identifier: MIT
/* The library's errors as exceptions. */
#include "module.h"

static PyObject *exception_for(const struct state *state, int err)
{
	switch (-err) {
	case EMSGSIZE:
		return state->shared[TOO_LARGE];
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
		return state->shared[RESTART];
	default:
		return NULL;
	}
}

/* The library's texts speak of C and of the command. */
static const char *advice_for(int err, const char *text)
{
	if (err == -ENODEV || err == -ENOMEDIUM)
		return "; engine=\"embedded\" or TXMEM_ENGINE=embedded needs no module";
	if (err == -ENODATA)
		return "; in Python, that is txmem.open(name, journal=path)";
	if (err == -E2BIG)
		return "; split the work, or pass read_only=True if it only reads";
	if (err == -ENOMEM && strstr(text, "--growth auto"))
		return "; in Python, call region.grow(), or make the region without a size";
	return "";
}

static PyObject *describe(int err)
{
	const char *text = txm_strerror(err);

	return PyUnicode_FromFormat("%s%s", text, advice_for(err, text));
}

PyObject *raise_instance(PyObject *error)
{
	if (error)
		PyErr_SetObject((PyObject *)Py_TYPE(error), error);
	Py_XDECREF(error);
	return NULL;
}

PyObject *raise_error(const struct state *state, int err)
{
	if (err == RAISED)
		return NULL;
	if (exception_for(state, err))
		return PyErr_Format(exception_for(state, err), "%s", txm_strerror(err));
	return raise_instance(PyObject_CallFunction(PyExc_OSError, "iN", -err, describe(err)));
}

PyObject *raise_for_name(int err, PyObject *name)
{
	return raise_instance(PyObject_CallFunction(PyExc_OSError, "iNO", -err, describe(err),
						    name));
}

/* As an instance, since a tuple would be taken for its arguments. */
PyObject *raise_key_error(PyObject *key)
{
	return raise_instance(PyObject_CallOneArg(PyExc_KeyError, key));
}

PyObject *raise_unfit_key(const struct state *state, PyObject *key)
{
	return raise_instance(PyObject_CallFunction(state->shared[NO_SUCH_KEY], "ON", key,
						    take_exception()));
}

PyObject *take_exception(void)
{
	PyObject *type, *error, *traceback;

	PyErr_Fetch(&type, &error, &traceback);
	if (!type)
		return NULL;
	PyErr_NormalizeException(&type, &error, &traceback);
	if (traceback)
		PyException_SetTraceback(error, traceback);
	Py_XDECREF(type);
	Py_XDECREF(traceback);
	return error;
}

void restore_exception(PyObject *error)
{
	if (error)
		PyErr_Restore(Py_NewRef(Py_TYPE(error)), error, PyException_GetTraceback(error));
}

int advise(const struct state *state, const char *format, PyObject *name)
{
	PyObject *error = take_exception();
	PyObject *result = PyObject_CallFunction(state->shared[ADVISE], "OsO", error, format, name);

	/* If that has raised, a signal's handler has. */
	if (result)
		restore_exception(error);
	else
		Py_XDECREF(error);
	Py_XDECREF(result);
	return RAISED;
}
