/* SPDX-License-Identifier: MIT */
/* What maps.c and walks.c share. */
#ifndef TXM_PYTHON_MAPS_H
#define TXM_PYTHON_MAPS_H

#include "container.h"

#pragma GCC visibility push(hidden)

#define MAP_CALL(name, tx, self, ...)						\
	((self)->identity.type == TXM_TYPE_MAP ?				\
	 txm_map_##name(tx, (self)->object, __VA_ARGS__) :			\
	 txm_tree_##name(tx, (self)->object, __VA_ARGS__))

static inline int put_pair(struct txm_tx *tx, const struct container *self, const struct pair *pair)
{
	txm_lend(tx, pair->value.data, pair->value.len);
	return MAP_CALL(put, tx, self, pair->key.data, pair->key.len, pair->value.data,
			pair->value.len);
}

PyObject *map_update(struct container *self, PyObject *args, PyObject *keywords);
PyObject *map_popitem(struct container *self, PyObject *unused);
PyObject *map_copy(struct container *self, PyObject *unused);
PyObject *map_clear(struct container *self, PyObject *unused);
PyObject *map_key_bytes(struct container *self, PyObject *key);
PyObject *map_next(struct container *self, PyObject *args);
PyObject *tree_at(struct container *self, PyObject *args);
PyObject *tree_count(struct container *self, PyObject *args);
/* Raises unless it is a ranked tree. */
bool has_ranks(const struct container *self);

#pragma GCC visibility pop

#endif
