// SPDX-License-Identifier: MIT
/* What all containers have: opening one, and the types that it records. */
#include "maps.h"

#include <structmember.h>

PyObject *container_error(const struct container *self, int err)
{
	const struct state *state = self->handle->state;

	if (err != -EINVAL)
		return raise_error(state, err);
	return PyErr_Format(state->shared[DROPPED],
			    "the container has been dropped, or its creation undone");
}

PyObject *none_unless(const struct container *self, int err)
{
	return err ? container_error(self, err) : Py_NewRef(Py_None);
}

static int count_jobs(struct txm_tx *tx, const struct txm_jobs *jobs, uint64_t *count)
{
	struct txm_jobs_counts counts = {};
	const int err = txm_jobs_stats(tx, jobs, &counts);

	*count = counts.jobs[TXM_JOBS_READY] + counts.jobs[TXM_JOBS_DELAYED] +
		 counts.jobs[TXM_JOBS_HELD] + counts.jobs[TXM_JOBS_ASIDE];
	return err;
}

int count_entries(struct txm_tx *tx, const void *object, uint32_t type, uint64_t *count)
{
	if (type == TXM_TYPE_JOBS)
		return count_jobs(tx, object, count);
	if (type == TXM_TYPE_BLOBS)
		return txm_blob_count(tx, object, count);
	if (type == TXM_TYPE_QUEUE)
		return txm_queue_count(tx, object, count);
	return type == TXM_TYPE_MAP ? txm_map_count(tx, object, count) :
				      txm_tree_count(tx, object, count);
}

struct counting {
	const struct container *self;
	uint64_t count;
};

static int count_body(struct txm_tx *tx, void *arg)
{
	struct counting *counting = arg;
	const struct container *self = counting->self;

	return count_entries(tx, self->object, self->identity.type, &counting->count);
}

Py_ssize_t container_length(struct container *self)
{
	struct counting counting = { .self = self };
	const int err = transact(self, &counting, count_body) ?:
			counting.count > PY_SSIZE_T_MAX ? -EUCLEAN : 0;

	if (!err)
		return (Py_ssize_t)counting.count;
	container_error(self, err);
	return -1;
}

int advise_on_entry(const struct container *self)
{
	return advise(self->handle->state, "The entry stays in {}. To take it out, use del.",
		      self->name);
}

PyObject *gather(const struct container *self, PyObject *other, PyObject *more)
{
	PyObject *dict, *result = NULL;

	/* A dict would look each key up again, and by then it may be gone. */
	if (other && PyObject_TypeCheck(other, type_of(self->handle->state, MAPPING_TYPE))) {
		dict = map_copy((struct container *)other, NULL);
	} else {
		dict = PyDict_New();
		if (dict && other)
			result = PyObject_CallMethod(dict, "update", "(O)", other);
		Py_XDECREF(result);
	}
	if (dict && (PyErr_Occurred() || (more && PyDict_Update(dict, more))))
		Py_CLEAR(dict);
	return dict;
}

struct opening {
	const char *name;
	uint32_t type;
	int creates;
	uint64_t parameter;		/* a capacity, a budget, the most attempts, or "ranked" */
	struct txm_types claimed;	/* zero where anything will do */

	bool may_write;
	const void *object;
	struct txm_identity identity;
	struct txm_types recorded;
	bool could_record;
	bool is_unranked;
};

static int open_tree(struct txm_tx *tx, struct opening *o, int oflag)
{
	const struct txm_tree **tree = (void *)&o->object;
	int err;

	if (!o->parameter)
		return txm_tree_open(tx, o->name, oflag, tree);
	err = txm_tree_open_ranked(tx, o->name, oflag, tree);
	o->is_unranked = err == -EPROTOTYPE && !txm_tree_open(tx, o->name, 0, tree);
	return err;
}

static int open_by_type(struct txm_tx *tx, struct opening *o)
{
	const int oflag = o->creates && o->may_write ? O_CREAT : 0;
	void *object = &o->object;

	switch (o->type) {
	case TXM_TYPE_MAP:
		return txm_map_open(tx, o->name, oflag, object);
	case TXM_TYPE_TREE:
		return open_tree(tx, o, oflag);
	case TXM_TYPE_QUEUE:
		return txm_queue_open(tx, o->name, oflag, o->parameter, object);
	case TXM_TYPE_JOBS:
		return txm_jobs_open(tx, o->name, oflag, (uint32_t)o->parameter, object);
	case TXM_TYPE_BLOBS:
		return txm_blob_open(tx, o->name, oflag, object);
	default:
		return txm_cache_open(tx, o->name, oflag, o->parameter, object);
	}
}

/* A serializer that we do not know may well be another for JSON, or for pickles. */
static bool agree(uint32_t claimed, uint32_t recorded)
{
	return !claimed || !recorded || claimed == recorded ||
	       (claimed == TXM_AS_SERIALIZED && recorded >= TXM_AS_JSON) ||
	       (recorded == TXM_AS_SERIALIZED && claimed >= TXM_AS_JSON);
}

static bool has_agreed(const struct opening *o)
{
	return agree(o->claimed.keys, o->recorded.keys) &&
	       agree(o->claimed.values, o->recorded.values);
}

/* Only an empty container takes types on. For what is there already, they might be a bad guess. */
static int settle_types(struct txm_tx *tx, struct opening *o)
{
	int err = txm_get_types(tx, o->object, &o->recorded);
	const struct txm_types both = {
		o->recorded.keys ?: o->claimed.keys, o->recorded.values ?: o->claimed.values
	};
	uint64_t count = 0;

	o->could_record = false;
	if (err || !has_agreed(o) || !memcmp(&both, &o->recorded, sizeof(both)))
		return err;
	err = count_entries(tx, o->object, o->type, &count);
	o->could_record = !err && !count;
	return o->could_record && o->may_write ? txm_set_types(tx, o->object, &both) : err;
}

static int open_body(struct txm_tx *tx, void *arg)
{
	struct opening *o = arg;

	return open_by_type(tx, o) ?: txm_identify(tx, o->object, o->name, &o->identity) ?:
	       o->type == TXM_TYPE_CACHE ? 0 : settle_types(tx, o);
}

/* Opening what is there must work where no commit does. */
static int open_container(const struct container *region, struct opening *o)
{
	int err = transact(region, o, open_body);
	struct opening again = *o;
	struct transaction *own;

	again.may_write = true;
	if (err == -ENOENT && o->creates) {
		o->may_write = true;
		return transact(region, o, open_body, .kind = WRITES_IN_STEPS);
	}
	if (err || !o->could_record || find_current(region->handle, &own) || own)
		return PyErr_Occurred() ? RAISED : err;
	err = transact(region, &again, open_body, .kind = WRITES_IN_STEPS, .gives_up = true);
	if (!err)
		*o = again;
	return err == RAISED ? RAISED : 0;
}

static PyObject *refuse(const struct state *state, const struct opening *o, int err)
{
	if (err == -EINVAL && o->object)
		return PyErr_Format(state->shared[DROPPED],
				    "the container has been dropped, though its name '%s' is left",
				    o->name);
	if (err == -ENOENT)
		return PyErr_Format(PyExc_KeyError, "the region has nothing named '%s'", o->name);
	if (err == -EPROTOTYPE && o->is_unranked)
		return PyErr_Format(PyExc_TypeError,
				    "'%s' was made without ranked=True; copy it into a new tree",
				    o->name);
	if (err == -EPROTOTYPE)
		return PyErr_Format(PyExc_TypeError,
				    "'%s' is of another type; region.containers() tells which",
				    o->name);
	return raise_error(state, err);
}

static bool is_class_for(const struct state *state, PyTypeObject *type, uint32_t which)
{
	const enum shared base = which == TXM_TYPE_CACHE ? CACHE_TYPE :
				 which == TXM_TYPE_JOBS ? JOBS_TYPE :
				 which == TXM_TYPE_BLOBS ? BLOBS_TYPE :
				 which == TXM_TYPE_QUEUE ? QUEUE_TYPE : MAPPING_TYPE;

	return (which && (which <= TXM_TYPE_JOBS || which == TXM_TYPE_BLOBS) &&
		PyType_IsSubtype(type, type_of(state, base))) ||
	       PyErr_Format(PyExc_TypeError, "%R is no class for this container", type);
}

/*
 * _container(class, type, name, create, parameter, (keys, values) to use and then to claim,
 * dumps, loads) gives the container, or the recorded (keys, values) if they are others.
 */
PyObject *container_open(struct handle *handle, PyObject *args)
{
	PyObject *name, *dumps, *loads;
	struct txm_types types;
	struct container *self;
	struct opening o = {};
	PyTypeObject *type;
	int err;

	if (!PyArg_ParseTuple(args, "O!IsiO&(II)(II)OO", &PyType_Type, &type, &o.type, &o.name,
			      &o.creates, to_uint64, &o.parameter, &types.keys, &types.values,
			      &o.claimed.keys, &o.claimed.values, &dumps, &loads) ||
	    !is_class_for(handle->state, type, o.type))
		return NULL;
	name = PyTuple_GET_ITEM(args, 2);
	err = open_container(&(struct container){ .handle = handle }, &o);
	if (err)
		return refuse(handle->state, &o, err);
	if (!has_agreed(&o))
		return Py_BuildValue("II", o.recorded.keys, o.recorded.values);
	self = (struct container *)type->tp_alloc(type, 0);
	if (!self)
		return NULL;
	self->handle = (struct handle *)Py_NewRef(handle);
	self->object = o.object;
	self->identity = o.identity;
	self->types = types;
	self->name = Py_NewRef(name);
	self->dumps = Py_NewRef(dumps);
	self->loads = Py_NewRef(loads);
	return &self->ob_base;
}

static PyObject *container_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
	(void)args;
	(void)keywords;
	return PyErr_Format(PyExc_ValueError, "a %s comes from a Region, and is closed without one",
			    type->tp_name);
}

/* It needs no tp_clear: any cycle also goes through an object that can change. */
static int container_traverse(struct container *self, visitproc visit, void *arg)
{
	Py_VISIT(Py_TYPE(self));
	Py_VISIT(self->handle);
	Py_VISIT(self->dumps);
	Py_VISIT(self->loads);
	return 0;
}

static void container_dealloc(struct container *self)
{
	PyObject_GC_UnTrack(self);
	Py_XDECREF(self->handle);
	Py_XDECREF(self->name);
	Py_XDECREF(self->dumps);
	Py_XDECREF(self->loads);
	free_object(self);
}

static PyMemberDef members[] = {
	{ "region", T_OBJECT_EX, offsetof(struct container, handle), READONLY, NULL },
	{ "name", T_OBJECT_EX, offsetof(struct container, name), READONLY, NULL },
	{ "_type", T_UINT, offsetof(struct container, identity.type), READONLY, NULL },
	{ "_token", T_ULONGLONG, offsetof(struct container, identity.token), READONLY, NULL },
	{}
};

static PyMethodDef methods[] = {
	METHOD("__class_getitem__", Py_GenericAlias, METH_O | METH_CLASS),
	{}
};

static PyType_Slot slots[] = {
	{ Py_tp_methods, methods },
	{ Py_tp_new, container_new },
	{ Py_tp_traverse, container_traverse },
	{ Py_tp_dealloc, container_dealloc },
	{ Py_tp_members, members },
	{}
};

PyType_Spec container_spec = {
	.name = "txmem._txmem.Container",
	.basicsize = sizeof(struct container),
	.flags = TYPE_FLAGS | Py_TPFLAGS_BASETYPE | Py_TPFLAGS_HAVE_GC,
	.slots = slots,
};
