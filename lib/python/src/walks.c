// SPDX-License-Identifier: MIT
/* The calls on many entries of a hash map or an ordered map. */
#include "maps.h"

#define CLEAR_STEP	64

struct walk {
	const struct container *self;
	/* Where it starts: a hash map's cursor; or a tree's rank or key, with a seek's flags. */
	uint64_t cursor;
	const char *from;
	Py_ssize_t from_len;
	unsigned int flags;
	int with_values;

	uint64_t next_cursor;
	struct pair pair;
	PyObject *result;
	unsigned int count;
};

static int fetch_entry(struct txm_tx *tx, struct walk *walk, const struct txm_entry *entry)
{
	return fetch(tx, &walk->pair.key, entry->key, entry->key_len) ?:
	       walk->with_values ? fetch(tx, &walk->pair.value, entry->value, entry->value_len) : 0;
}

/* Fetches the first entry, or else the one after walk->pair. */
static int step(struct txm_tx *tx, struct walk *walk, bool is_first)
{
	const struct bytes *last = &walk->pair.key;
	const void *object = walk->self->object;
	struct txm_entry entry;
	int err;

	if (is_first)
		walk->next_cursor = walk->cursor;
	if (walk->self->identity.type == TXM_TYPE_MAP)
		err = txm_map_next(tx, object, &walk->next_cursor, &entry);
	else if (is_first)
		err = txm_tree_seek(tx, object, walk->from, walk->from_len, walk->flags, &entry);
	else
		err = txm_tree_seek(tx, object, last->data, last->len, TXM_RANGE_AFTER, &entry);
	return err ?: fetch_entry(tx, walk, &entry);
}

static int next_body(struct txm_tx *tx, void *walk)
{
	return step(tx, walk, true);
}

/* The key, or a tuple with the value too. */
static PyObject *decode_entry(const struct walk *walk)
{
	PyObject *key = decode_key(walk->self, &walk->pair.key);

	if (!key || !walk->with_values)
		return key;
	return Py_BuildValue("NN", key, decode_value(walk->self, &walk->pair.value));
}

/* A range has its low end, and lacks its high one. */
static bool is_beyond(const struct walk *walk, const char *limit, Py_ssize_t len)
{
	const struct bytes *key = &walk->pair.key;
	const int order = memcmp(key->data, limit, Py_MIN(key->len, len));
	const bool is_below = order ? order < 0 : key->len < len;

	return is_below == !!(walk->flags & TXM_RANGE_REVERSE);
}

/* _next(cursor, start, flags, limit, with_values) gives (cursor, start, entry), or None. */
PyObject *map_next(struct container *self, PyObject *args)
{
	struct walk walk = { .self = self };
	Py_ssize_t limit_len;
	const char *limit;
	PyObject *result;
	int err;

	if (!PyArg_ParseTuple(args, "O&z#Iz#p", to_uint64, &walk.cursor, &walk.from, &walk.from_len,
			      &walk.flags, &limit, &limit_len, &walk.with_values))
		return NULL;
	err = transact(self, &walk, next_body);
	if (err == -ENOENT || (!err && limit && is_beyond(&walk, limit, limit_len)))
		result = Py_NewRef(Py_None);
	else if (err)
		result = container_error(self, err);
	else
		result = Py_BuildValue("KON", (unsigned long long)walk.next_cursor,
				       walk.pair.key.owner, decode_entry(&walk));
	release_pair(&walk.pair);
	return result;
}

bool has_ranks(const struct container *self)
{
	return self->identity.type == TXM_TYPE_RANKED ||
	       PyErr_Format(PyExc_TypeError, "%R has no ranks: it was made without ranked=True",
			    self->name);
}

static int at_body(struct txm_tx *tx, void *arg)
{
	struct walk *walk = arg;
	const struct txm_tree *tree = walk->self->object;
	const bool reverse = walk->flags & TXM_RANGE_REVERSE;
	struct txm_entry entry;
	uint64_t count = 0;
	const int err = reverse ? txm_tree_count(tx, tree, &count) : 0;

	if (err || (reverse && walk->cursor >= count))
		return err ?: -ENOENT;
	return txm_tree_at(tx, tree, reverse ? count - 1 - walk->cursor : walk->cursor, &entry) ?:
	       fetch_entry(tx, walk, &entry);
}

/* _at(index, reverse) */
PyObject *tree_at(struct container *self, PyObject *args)
{
	struct walk walk = { .self = self, .with_values = true };
	PyObject *number, *result;
	Py_ssize_t index;
	int reverse, err;

	if (!PyArg_ParseTuple(args, "Op", &number, &reverse) || !has_ranks(self))
		return NULL;
	index = PyNumber_AsSsize_t(number, NULL);
	if (index == -1 && PyErr_Occurred())
		return NULL;
	walk.cursor = index < 0 ? ~index : index;
	walk.flags = (index < 0) != reverse ? TXM_RANGE_REVERSE : 0;
	err = transact(self, &walk, at_body);
	if (err == -ENOENT)
		result = PyErr_Format(PyExc_IndexError, "tree index out of range");
	else
		result = err ? container_error(self, err) : decode_entry(&walk);
	release_pair(&walk.pair);
	return result;
}

struct counting {
	const struct txm_tree *tree;
	struct txm_range range;
	uint64_t count;
};

static int count_body(struct txm_tx *tx, void *arg)
{
	struct counting *counting = arg;

	return txm_tree_count_range(tx, counting->tree, &counting->range, &counting->count);
}

/* _count(start, stop), each as bytes or None */
PyObject *tree_count(struct container *self, PyObject *args)
{
	struct counting counting = { .tree = self->object };
	Py_ssize_t from_len, to_len;
	const char *from, *to;
	int err;

	if (!PyArg_ParseTuple(args, "z#z#", &from, &from_len, &to, &to_len) || !has_ranks(self))
		return NULL;
	counting.range = (struct txm_range){ from, from_len, to, to_len, 0, 0 };
	err = transact(self, &counting, count_body);
	return err ? container_error(self, err) : PyLong_FromUnsignedLongLong(counting.count);
}

PyObject *map_key_bytes(struct container *self, PyObject *key)
{
	struct bytes bytes = {};

	return bytes_object(encode_key(self, key, &bytes), &bytes);
}

static int delete_entry(struct txm_tx *tx, const struct walk *walk)
{
	return MAP_CALL(delete, tx, walk->self, walk->pair.key.data, walk->pair.key.len);
}

static int popitem_body(struct txm_tx *tx, void *arg)
{
	struct walk *walk = arg;
	const int err = step(tx, walk, true) ?: delete_entry(tx, walk);

	if (err)
		return err;
	Py_XSETREF(walk->result, decode_entry(walk));
	return walk->result ? 0 : advise_on_entry(walk->self);
}

PyObject *map_popitem(struct container *self, PyObject *unused)
{
	struct walk walk = { .self = self, .with_values = true };
	const int err = transact(self, &walk, popitem_body, .kind = WRITES_IN_STEPS,
				 .label = "popitem");

	(void)unused;
	if (err == -ENOENT)
		Py_XSETREF(walk.result, PyErr_Format(PyExc_KeyError, "the map is empty"));
	else if (err)
		Py_XSETREF(walk.result, container_error(self, err));
	release_pair(&walk.pair);
	return walk.result;
}

static int clear_body(struct txm_tx *tx, void *arg)
{
	struct walk *walk = arg;
	int err = 0;

	for (walk->count = 0; walk->count < CLEAR_STEP; walk->count++) {
		err = step(tx, walk, !walk->count) ?: delete_entry(tx, walk);
		if (err)
			break;
	}
	return err == -ENOENT && walk->count ? 0 : err;
}

PyObject *map_clear(struct container *self, PyObject *unused)
{
	struct walk walk = { .self = self };
	int err;

	(void)unused;
	do {
		err = PyErr_CheckSignals() ? RAISED :
		      transact(self, &walk, clear_body, .kind = WRITES_IN_STEPS, .label = "clear");
	} while (!err && walk.count == CLEAR_STEP);
	release_pair(&walk.pair);
	return none_unless(self, err == -ENOENT ? 0 : err);
}

/* Makes a list of the bytes of each key and value. Decoding is slower, and can wait. */
static int copy_body(struct txm_tx *tx, void *arg)
{
	struct walk *walk = arg;
	bool is_first = true;
	int err;

	Py_XSETREF(walk->result, PyList_New(0));
	for (err = walk->result ? 0 : RAISED; !err; is_first = false) {
		err = step(tx, walk, is_first);
		if (!err && (PyList_Append(walk->result, walk->pair.key.owner) ||
			     PyList_Append(walk->result, walk->pair.value.owner)))
			err = RAISED;
	}
	return err == -ENOENT ? 0 : err;
}

static bool add_decoded(struct walk *walk, Py_ssize_t at, PyObject *dict)
{
	PyObject *entry;
	bool done;

	adopt(&walk->pair.key, Py_NewRef(PyList_GET_ITEM(walk->result, at)));
	adopt(&walk->pair.value, Py_NewRef(PyList_GET_ITEM(walk->result, at + 1)));
	entry = decode_entry(walk);
	done = entry &&
	       !PyDict_SetItem(dict, PyTuple_GET_ITEM(entry, 0), PyTuple_GET_ITEM(entry, 1));
	Py_XDECREF(entry);
	return done;
}

PyObject *map_copy(struct container *self, PyObject *unused)
{
	static const struct operation copy = { copy_body, READS, false, "copy" };
	struct walk walk = { .self = self, .with_values = true };
	const int err = transact_with(self, &copy, TXM_OPTIONS(.flags = TXM_READ_ONLY), &walk);
	PyObject *dict = err ? container_error(self, err) : PyDict_New();
	Py_ssize_t at;

	(void)unused;
	for (at = 0; dict && at < PyList_GET_SIZE(walk.result); at += 2)
		if (!add_decoded(&walk, at, dict))
			Py_CLEAR(dict);
	Py_XDECREF(walk.result);
	release_pair(&walk.pair);
	return dict;
}

struct updating {
	const struct container *self;
	struct pairs pairs;
};

static int update_body(struct txm_tx *tx, void *arg)
{
	const struct updating *updating = arg;
	Py_ssize_t i;
	int err = 0;

	for (i = 0; !err && i < updating->pairs.count; i++)
		err = put_pair(tx, updating->self, &updating->pairs.each[i]);
	return err ?: i ? 0 : -ENOENT;
}

PyObject *map_update(struct container *self, PyObject *args, PyObject *keywords)
{
	struct updating updating = { .self = self };
	PyObject *entries, *other = NULL, *key, *value;
	struct pair *pair;
	Py_ssize_t at = 0;
	bool fine;
	int err;

	if (!PyArg_UnpackTuple(args, "update", 0, 1, &other))
		return NULL;
	entries = gather(self, other, keywords);
	fine = entries && make_pairs(&updating.pairs, PyDict_GET_SIZE(entries));
	for (pair = updating.pairs.each; fine && PyDict_Next(entries, &at, &key, &value); pair++)
		fine = encode_key(self, key, &pair->key) && encode_value(self, value, &pair->value);
	err = !fine ? RAISED :
	      transact(self, &updating, update_body, .kind = WRITES_IN_STEPS, .label = "update");
	/* Before any finalizer can replace the library's explanation. */
	value = none_unless(self, err == -ENOENT ? 0 : err);
	release_pairs(&updating.pairs);
	Py_XDECREF(entries);
	return value;
}
