// SPDX-License-Identifier: MIT
/* Locks. Each call starts with the arguments name, count, ttl and owner. */
#include "cache.h"

#define LOCK_ARGUMENTS	4

struct call {
	struct container region;
	struct txm_lock lock;
	struct bytes name;
	uint32_t lapse;

	PyObject *line;		/* a bytearray with the place */
	struct txm_lock_place place;
	struct txm_waiter *waiter;

	struct txm_lock_info info;
	struct bytes holds;
};

static bool start(struct call *call, struct handle *handle, PyObject *const *args, Py_ssize_t count,
		  Py_ssize_t further)
{
	uint64_t holders = 0;

	call->region = (struct container){ .handle = handle };
	call->lock = *TXM_LOCK();
	call->name.owner = NULL;
	if (count != LOCK_ARGUMENTS + further)
		return PyErr_Format(PyExc_TypeError, "bad arguments for a lock");
	if (!encode_cache_key(args[0], &call->name) || !to_uint64(args[1], &holders) ||
	    !to_time_limit(args[2], &call->lock.ttl_ms) || !to_uint64(args[3], &call->lock.owner))
		return false;
	call->lock.name = call->name.data;
	call->lock.name_len = (size_t)call->name.len;
	call->lock.count = (uint32_t)holders;
	return true;
}

static PyObject *refuse(const struct call *call, int err, PyObject *name)
{
	if (err == -EKEYREVOKED)
		return PyErr_Format(call->region.handle->state->shared[NOT_HELD],
				    "this thread or task does not hold the lock %R: it has not taken "
				    "it, has released it, or has lost it", name);
	if (err == -EDEADLK)
		return PyErr_Format(PyExc_RuntimeError,
				    "this thread or task holds the lock %R already", name);
	if (err == -ECHRNG)
		return PyErr_Format(PyExc_ValueError,
				    "others are using the lock %R with another count than %u", name,
				    call->lock.count);
	if (err == -EPROTOTYPE)
		return PyErr_Format(PyExc_TypeError, "the region's locks need the name '%s', which "
				    "something else has", TXM_LOCKS_NAME);
	return outcome_of(&call->region, err);
}

#define BODY(name, call_, ...)						\
static int name(struct txm_tx *tx, void *arg)				\
{									\
	struct call *call = arg;					\
									\
	return txm_lock_##call_(tx, __VA_ARGS__);			\
}

BODY(take_body, take, &call->lock, NULL)
BODY(try_body, try_take, &call->lock, NULL)
BODY(release_body, release, &call->lock)
BODY(check_body, check, &call->lock, &call->lapse)
BODY(renew_body, renew, &call->lock)
BODY(break_body, break, &call->lock)
BODY(forget_body, forget, &call->lock)
BODY(advance_body, advance, &call->lock, &call->place)
BODY(leave_body, leave, &call->lock, &call->place)
BODY(count_body, stat, &call->lock, &call->info, NULL, 0)

static const struct operation operations[] = {
	[LOCK_TRY] = { try_body, WRITES, true, "lock" },
	[LOCK_RELEASE] = { release_body, WRITES, false, "unlock" },
	[LOCK_CHECK] = { check_body, READS, false, NULL },
	[LOCK_RENEW] = { renew_body, WRITES, false, "renew lock" },
	[LOCK_BREAK] = { break_body, WRITES, false, "break lock" },
	[LOCK_FORGET] = { forget_body, WRITES, false, "forget lock" },
};

/* _lock(..., LOCK_*) gives a TXM_HOLD_* or 0; or None if the lock is not as the call needs it. */
PyObject *lock_call(struct handle *handle, PyObject *const *args, Py_ssize_t count)
{
	uint64_t which = 0;
	struct call call;
	int err = RAISED;

	call.lapse = 0;
	if (start(&call, handle, args, count, 1) && to_uint64(args[LOCK_ARGUMENTS], &which))
		err = which < NR_LOCK_CALLS ?
		      transact_with(&call.region, &operations[which], NULL, &call) : -ENOSYS;
	release(&call.name);
	if (err == -EAGAIN || err == -ETIMEDOUT || err == -ENOENT || err == -EBUSY)
		Py_RETURN_NONE;
	return err ? refuse(&call, err, args[0]) : PyLong_FromLong(call.lapse);
}

static bool find_place(struct call *call, PyObject *line)
{
	if (!PyByteArray_Check(line) || PyByteArray_GET_SIZE(line) != sizeof(call->place))
		return PyErr_Format(PyExc_TypeError, "%R is no place in line", line);
	call->line = line;
	memcpy(&call->place, PyByteArray_AS_STRING(line), sizeof(call->place));
	return true;
}

static bool has_place(const struct call *call)
{
	return memcmp(&call->place, &(struct txm_lock_place){}, sizeof(call->place)) != 0;
}

static PyObject *advance(void *arg)
{
	static const struct operation operation = { advance_body, WRITES, true, "lock" };
	struct call *call = arg;
	struct txm_options *options = TXM_OPTIONS(.flags = TXM_NONBLOCK, .waiter = call->waiter);
	int err;

	/* The first step never retries, and is quicker without options. */
	do {
		err = transact_with(&call->region, &operation, has_place(call) ? options : NULL,
				    call);
	} while (!err && !call->place.holds);
	return err ? refuse(call, err, call->region.name) : Py_NewRef(Py_True);
}

/* _acquire(..., place, waiter, timeout, spins) gives True, WAITS or STALLS. */
PyObject *lock_acquire(struct handle *handle, PyObject *const *args, Py_ssize_t count)
{
	PyObject *const *rest = args + LOCK_ARGUMENTS, *result = NULL;
	struct transaction *own;
	struct call call;
	int err;

	if (!start(&call, handle, args, count, 4) || !find_place(&call, rest[0]) ||
	    !waiter_of(handle, rest[1], &call.waiter) || find_current_for(handle, rest[2], &own)) {
		release(&call.name);
		return NULL;
	}
	call.region.name = args[0];
	if (own) {
		err = transact(&call.region, &call, take_body, .kind = WRITES);
		result = err ? refuse(&call, err, args[0]) : Py_NewRef(Py_True);
	} else {
		result = rest[3] == Py_True ? spin(handle->state, advance, &call) : advance(&call);
		memcpy(PyByteArray_AS_STRING(call.line), &call.place, sizeof(call.place));
	}
	release(&call.name);
	return result;
}

/* _leave(..., place). If a writer is stopped, the place stays until it lapses. */
PyObject *lock_leave(struct handle *handle, PyObject *const *args, Py_ssize_t count)
{
	struct call call;
	const int err = !start(&call, handle, args, count, 1) ||
			!find_place(&call, args[LOCK_ARGUMENTS]) ? RAISED : !has_place(&call) ? 0 :
			transact(&call.region, &call, leave_body, WRITES, true, "leave lock");

	release(&call.name);
	return err == RAISED ? NULL : Py_NewRef(Py_None);
}

static int stat_body(struct txm_tx *tx, void *arg)
{
	struct call *call = arg;
	const int err = count_body(tx, call);
	const size_t max = err ? 0 : call->info.holders + call->info.lapsed;
	void *holds = err ? NULL : renew(&call->holds, max * sizeof(struct txm_holder));

	return err ?: !holds ? RAISED : txm_lock_stat(tx, &call->lock, &call->info, holds, max);
}

static PyObject *list_holds(const struct bytes *holds)
{
	PyObject *list = PyList_New(0);
	struct txm_holder holder;
	Py_ssize_t at;

	for (at = 0; list && at < holds->len; at += sizeof(holder)) {
		PyObject *each;

		memcpy(&holder, holds->data + at, sizeof(holder));
		each = describe_holder(&holder);
		if (!each || PyList_Append(list, each))
			Py_CLEAR(list);
		Py_XDECREF(each);
	}
	return list;
}

/* _lock_stat(..., with holds) gives (count, holders, waiters, holds). */
PyObject *lock_stat(struct handle *handle, PyObject *const *args, Py_ssize_t count)
{
	struct call call = {};
	const int err = !start(&call, handle, args, count, 1) ? RAISED :
			args[LOCK_ARGUMENTS] == Py_True ? transact(&call.region, &call, stat_body) :
							  transact(&call.region, &call, count_body);
	PyObject *result = err ? refuse(&call, err, args[0]) :
			   Py_BuildValue("IIIN", call.info.count, call.info.holders,
					 call.info.waiters, list_holds(&call.holds));

	release(&call.name);
	release(&call.holds);
	return result;
}

struct listing {
	uint64_t cursor, next;
	struct bytes name;
};

static int next_body(struct txm_tx *tx, void *arg)
{
	struct listing *listing = arg;
	struct txm_entry entry = {};

	listing->next = listing->cursor;
	return txm_lock_next(tx, &listing->next, &entry) ?:
	       fetch(tx, &listing->name, entry.key, entry.key_len);
}

/* _next_lock(cursor) gives (cursor, name), or None. */
PyObject *lock_next(struct handle *handle, PyObject *cursor)
{
	const struct container region = { .handle = handle };
	struct listing listing = {};
	const int err = to_uint64(cursor, &listing.cursor) ?
			transact(&region, &listing, next_body) : RAISED;
	PyObject *result = err == -ENOENT ? Py_NewRef(Py_None) :
			   err ? raise_error(handle->state, err) :
			   Py_BuildValue("KN", (unsigned long long)listing.next,
					 decode_text(listing.name.data, listing.name.len));

	release(&listing.name);
	return result;
}
