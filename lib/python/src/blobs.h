/* SPDX-License-Identifier: MIT */
/* What the files on blobs share. */
#ifndef TXM_PYTHON_BLOBS_H
#define TXM_PYTHON_BLOBS_H

#include "container.h"

#pragma GCC visibility push(hidden)

extern PyType_Spec blobs_spec, draft_spec, pin_spec, view_spec;

/* blobs.c. Each raises, also for an absent key. */

bool find_blob(const struct container *self, PyObject *key, struct txm_blob *blob);
/* Gives the bytes of a part, and describes the blob that they are from. */
PyObject *read_blob(const struct container *self, PyObject *key, struct part part,
		    struct txm_blob *blob);

/* drafts.c */

PyObject *blobs_stage(struct container *self, PyObject *data);
/* @data is a buffer or a draft. */
bool store_blob(struct container *self, const struct bytes *key, PyObject *data);

/* views.c */

PyObject *blobs_view(struct container *self, PyObject *key);

#pragma GCC visibility pop

#endif
