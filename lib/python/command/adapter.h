/* SPDX-License-Identifier: MIT */
/* What the files share that let the command run inside Python. */
#ifndef ADAPTER_H
#define ADAPTER_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "../../../tools/cli/cli.h"
#include "jansson.h"

/* Imported before the command starts, as it may then use up or give up what an import needs. */
struct imports {
	PyObject *loads;	/* of json */
};

extern struct imports imports;

/* The command's. exports.map keeps it apart from the interpreter's. */
int main(int argc, char **argv);

/* For the result of a call that only a lack of memory can fail. */
static inline int succeeded(int result)
{
	if (result < 0)
		fail("out of memory");
	return 0;
}

/* Python's calls take no pointers to const. */
static inline PyObject *python(const json_t *value)
{
	return (PyObject *)value;
}

#endif
