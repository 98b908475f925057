// SPDX-License-Identifier: MIT
/* The checksum of dumps and saves. */
#include "adapter.h"
#include "zlib.h"

unsigned long crc32(unsigned long crc, const unsigned char *bytes, unsigned int length)
{
	PyObject *view, *sum;

	/* This is how zlib is asked for the initial value. */
	if (!bytes)
		return 0;
	view = allocated(PyMemoryView_FromMemory((char *)bytes, length, PyBUF_READ));
	sum = allocated(PyObject_CallFunction(imports.crc32, "Nk", view, crc));
	crc = PyLong_AsUnsignedLong(sum);
	Py_DECREF(sum);
	return crc;
}
