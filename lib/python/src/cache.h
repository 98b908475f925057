/* SPDX-License-Identifier: MIT */
/* What the files of the cache share. */
#ifndef TXM_PYTHON_CACHE_H
#define TXM_PYTHON_CACHE_H

#include "container.h"

#pragma GCC visibility push(hidden)

/* As a time to live: the entry is to be gone at once. */
#define NO_TIME		(TXM_KEEP_TTL - 1)

/* entries.c */

bool encode_cache_key(PyObject *key, struct bytes *to);
/* The argument may be NULL. */
bool encode_ttl(PyObject *ttl, uint64_t *ms);
/* These two work on the value and the kind. */
bool encode_cached(const struct container *self, PyObject *value, struct pair *to);
PyObject *decode_cached(const struct container *self, const struct pair *from);
/* Fetches the value for the key, which counts as a use. */
int fetch_cached(struct txm_tx *tx, const struct container *self, struct pair *pair);
int store_cached(struct txm_tx *tx, const struct container *self, const struct pair *pair,
		 uint64_t ttl_ms);

/* bulk.c */

PyObject *cache_get_many(struct container *self, PyObject *given);
PyObject *cache_set_many(struct container *self, FAST_PARAMETERS);
PyObject *cache_delete_prefix(struct container *self, PyObject *prefix);
PyObject *cache_clear(struct container *self, PyObject *unused);
PyObject *cache_trim(struct container *self, PyObject *most);
PyObject *cache_next_key(struct container *self, PyObject *cursor);
PyObject *cache_counts(struct container *self, PyObject *unused);
Py_ssize_t cache_length(struct container *self);

#pragma GCC visibility pop

#endif
