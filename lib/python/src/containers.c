// SPDX-License-Identifier: MIT
/* The maps and the queue, on bytes. The package gives them their types and their protocols. */
#include "module.h"

/* The arguments and the results of any call. */
struct call {
	struct container *self;
	const char *key, *value;
	Py_ssize_t key_len, value_len;
	uint64_t number;
	int flag;

	uint64_t count;
	PyObject *found_key, *found_value;
};

#define MAP_CALL(name, tx, call, ...)						\
	((call)->self->type == TXM_TYPE_MAP ?					\
	 txm_map_##name(tx, (call)->self->object, __VA_ARGS__) :		\
	 txm_tree_##name(tx, (call)->self->object, __VA_ARGS__))

PyObject *container_error(int err)
{
	if (err != -EINVAL)
		return raise_error(err);
	return PyErr_Format(errors.dropped,
			    "the container has been dropped, or its creation undone");
}

char *renew_bytes(PyObject **bytes, size_t len)
{
	Py_XDECREF(*bytes);
	*bytes = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)len);
	return *bytes ? PyBytes_AS_STRING(*bytes) : NULL;
}

static int fetch(struct txm_tx *tx, PyObject **bytes, const void *from, size_t len)
{
	char *to = renew_bytes(bytes, len);

	return to ? txm_fetch(tx, from, to, len) : RAISED;
}

/* Gives (count, key, value) with None for what the body has not found, or None for "no". */
static PyObject *perform(struct call *call, txm_body_fn *body, bool writes)
{
	const int err = transact(call->self, body, call, writes);
	PyObject *result;

	if (!err)
		result = Py_BuildValue("KOO", (unsigned long long)call->count,
				       call->found_key ?: Py_None, call->found_value ?: Py_None);
	else if (err == -ENOENT || err == -EAGAIN)
		result = Py_NewRef(Py_None);
	else
		result = container_error(err);
	Py_XDECREF(call->found_key);
	Py_XDECREF(call->found_value);
	return result;
}

/* Defines a method, and starts the definition of its body. */
#define DEFINE_METHOD(name, writes, format, ...)				\
	static int name##_body(struct txm_tx *tx, struct call *call);		\
										\
	static int name##_untyped(struct txm_tx *tx, void *call)		\
	{									\
		return name##_body(tx, call);					\
	}									\
										\
	static PyObject *name##_method(struct container *self, PyObject *args)	\
	{									\
		struct call call = { .self = self };				\
										\
		if (!PyArg_ParseTuple(args, format, ##__VA_ARGS__))		\
			return NULL;						\
		return perform(&call, name##_untyped, writes);			\
	}									\
										\
	static int name##_body(struct txm_tx *tx, struct call *call)

/* get(key, with_value) */
DEFINE_METHOD(get, false, "y#p", &call.key, &call.key_len, &call.flag)
{
	struct txm_entry entry;
	const int err = MAP_CALL(find, tx, call, call->key, call->key_len, &entry);

	if (err || !call->flag)
		return err;
	return fetch(tx, &call->found_value, entry.value, entry.value_len);
}

DEFINE_METHOD(put, true, "y#y#", &call.key, &call.key_len, &call.value, &call.value_len)
{
	return MAP_CALL(put, tx, call, call->key, call->key_len, call->value, call->value_len);
}

DEFINE_METHOD(add, true, "y#L", &call.key, &call.key_len, &call.number)
{
	return MAP_CALL(add, tx, call, call->key, call->key_len, (int64_t)call->number);
}

DEFINE_METHOD(delete, true, "y#", &call.key, &call.key_len)
{
	return MAP_CALL(delete, tx, call, call->key, call->key_len);
}

DEFINE_METHOD(count, false, "")
{
	if (call->self->type == TXM_TYPE_QUEUE)
		return txm_queue_count(tx, call->self->object, &call->count);
	return MAP_CALL(count, tx, call, &call->count);
}

static int fetch_entry(struct txm_tx *tx, struct call *call, const struct txm_entry *entry)
{
	return fetch(tx, &call->found_key, entry->key, entry->key_len) ?:
	       call->flag ? fetch(tx, &call->found_value, entry->value, entry->value_len) : 0;
}

/* next(cursor, with_value), in a hash map */
DEFINE_METHOD(next, false, "Kp", &call.number, &call.flag)
{
	struct txm_entry entry;

	call->count = call->number;
	return txm_map_next(tx, call->self->object, &call->count, &entry) ?:
	       fetch_entry(tx, call, &entry);
}

/* seek(key or None, flags, with_value), in an ordered map */
DEFINE_METHOD(seek, false, "z#Kp", &call.key, &call.key_len, &call.number, &call.flag)
{
	struct txm_entry entry;

	return txm_tree_seek(tx, call->self->object, call->key, call->key_len,
			     (uint32_t)call->number, &entry) ?: fetch_entry(tx, call, &entry);
}

/* push(item, waits) */
DEFINE_METHOD(push, true, "y#p", &call.value, &call.value_len, &call.flag)
{
	return (call->flag ? txm_queue_push : txm_queue_try_push)(tx, call->self->object,
								  call->value, call->value_len);
}

/* pop(waits) */
DEFINE_METHOD(pop, true, "p", &call.flag)
{
	size_t len = 0;
	const int err = txm_queue_peek(tx, call->self->object, NULL, 0, &len);
	char *to;

	if (err && (err != -EAGAIN || !call->flag))
		return err;
	to = renew_bytes(&call->found_value, len);
	return to ? txm_queue_pop(tx, call->self->object, to, len, NULL) : RAISED;
}

DEFINE_METHOD(capacity, false, "")
{
	struct txm_queue_info info = {};
	const int err = txm_queue_stat(tx, call->self->object, &info);

	call->count = info.capacity;
	return err;
}

/* note(delta) adds to the queue's note, or for zero gives it. */
DEFINE_METHOD(note, true, "L", &call.number)
{
	struct txm_queue_info info;
	const int err = txm_queue_stat(tx, call->self->object, &info);

	if (err || !call->number)
		return err ?: txm_fetch64(tx, info.note, &call->count);
	txm_add64(tx, info.note, (int64_t)call->number);
	return 0;
}

struct opening {
	const char *name;
	uint32_t type;
	int oflag;
	uint64_t parameter;
	void *object;
	struct txm_identity identity;
};

static int open_by_type(struct txm_tx *tx, struct opening *o)
{
	void *object = &o->object;

	switch (o->type) {
	case TXM_TYPE_MAP:
		return txm_map_open(tx, o->name, o->oflag, object);
	case TXM_TYPE_TREE:
		return txm_tree_open(tx, o->name, o->oflag, object);
	case TXM_TYPE_QUEUE:
		return txm_queue_open(tx, o->name, o->oflag, o->parameter, object);
	default:
		return txm_cache_open(tx, o->name, o->oflag, o->parameter, object);
	}
}

static int open_body(struct txm_tx *tx, void *arg)
{
	struct opening *o = arg;
	int err = open_by_type(tx, o);

	if (err)
		return err;
	err = txm_identify(tx, o->object, o->name, &o->identity);
	if (err != -EINVAL)
		return err;
	PyErr_Format(errors.dropped, "the container has been dropped, though its name '%s' is left",
		     o->name);
	return RAISED;
}

/* Container(handle, name, type, oflag, capacity or budget) */
static int container_init(struct container *self, PyObject *args, PyObject *keywords)
{
	struct opening o = {};
	struct handle *handle;
	int err;

	(void)keywords;
	if (!PyArg_ParseTuple(args, "O!sIiO&", &handle_type, &handle, &o.name, &o.type, &o.oflag,
			      to_uint64, &o.parameter))
		return -1;
	err = transact(&(struct container){ .handle = handle }, open_body, &o, true);
	/* Another thread may be in a call, and count on the handle. */
	if (!err && self->handle)
		err = -EALREADY;
	if (err == -ENOENT)
		PyErr_Format(PyExc_KeyError, "the region has nothing named '%s'", o.name);
	else if (err)
		raise_error(err);
	if (err)
		return -1;
	self->handle = (struct handle *)Py_NewRef(handle);
	self->object = o.object;
	self->type = o.type;
	self->identity = o.identity;
	return 0;
}

static void container_dealloc(struct container *self)
{
	Py_XDECREF(self->handle);
	Py_TYPE(self)->tp_free(self);
}

#define CONTAINER_METHOD(name)	METHOD("_" #name, name##_method, METH_VARARGS)

static PyMethodDef methods[] = {
	CONTAINER_METHOD(get), CONTAINER_METHOD(put), CONTAINER_METHOD(add),
	CONTAINER_METHOD(delete), CONTAINER_METHOD(count), CONTAINER_METHOD(next),
	CONTAINER_METHOD(seek), CONTAINER_METHOD(push), CONTAINER_METHOD(pop),
	CONTAINER_METHOD(capacity), CONTAINER_METHOD(note),
	{}
};

PyTypeObject container_type = {
	TYPE_HEAD,
	.tp_name = "txmem._txmem.Container",
	.tp_basicsize = sizeof(struct container),
	.tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
	.tp_new = PyType_GenericNew,
	.tp_init = (initproc)container_init,
	.tp_dealloc = (destructor)container_dealloc,
	.tp_methods = methods,
};
