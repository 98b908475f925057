/* SPDX-License-Identifier: MIT */
/* What the containers share. */
#ifndef TXM_PYTHON_CONTAINER_H
#define TXM_PYTHON_CONTAINER_H

#include "../../objects/forms.h"
#include "transaction.h"

#pragma GCC visibility push(hidden)

/* container.c */

/* The base of them all. One with only a handle stands for the region itself. */
struct container {
	PyObject ob_base;
	struct handle *handle;
	const void *object;
	struct txm_identity identity;
	struct txm_types types;		/* that the program has asked for */
	PyObject *name;
	PyObject *dumps, *loads;	/* of its serializer, or None */
};

extern PyType_Spec container_spec, mapping_spec, queue_spec, cache_spec, jobs_spec;

PyObject *container_open(struct handle *handle, PyObject *args);
/* raise_error(), for the result of transact(). */
PyObject *container_error(const struct container *self, int err);
/* The same, but None for 0. */
PyObject *none_unless(const struct container *self, int err);
/* The entries or items of any container but a cache. */
int count_entries(struct txm_tx *tx, const void *object, uint32_t type, uint64_t *count);
/* The same as a call of its own, or -1. */
Py_ssize_t container_length(struct container *self);
/* advise(), for a value that cannot be decoded. */
int advise_on_entry(const struct container *self);
/* A dict of what dict.update() takes, with its errors. Each may be NULL. */
PyObject *gather(const struct container *self, PyObject *other, PyObject *more);

/* attempts.c */

struct operation {
	txm_body_fn *body;
	/* A body that writes gives 0 only if it has. One in steps may fail after the first. */
	enum { READS, WRITES, WRITES_IN_STEPS } kind;
	bool gives_up;		/* with -ETIMEDOUT, where it would wait on for a stopped writer */
	const char *label;
};

/*
 * Runs an operation in the caller's transaction, or else in one of its own with the @options.
 * If @self has an object, the same transaction first checks that this is still there.
 */
int transact_with(const struct container *self, const struct operation *operation,
		  const struct txm_options *options, void *arg);

#define transact(self, arg, ...) ({						\
	static const struct operation operation = { .body = __VA_ARGS__ };	\
										\
	transact_with(self, &operation, NULL, arg);				\
})

/* waits.c */

/* WAITS or STALLS for a result that means so, or else container_error(). */
PyObject *outcome_of(const struct container *self, int err);
/* Repeats an attempt that gives WAITS for a little while. A sleep costs as much, or much more. */
PyObject *spin(const struct state *state, PyObject *(*attempt)(void *arg), void *arg);
/* Rounds up. NULL, None and what is negative give 0, and infinity UINT64_MAX. */
bool to_ms(PyObject *seconds, const char *name, uint64_t *ms);
/* The same for a hold's time limit, which is 0 only for None and infinity. */
bool to_time_limit(PyObject *ttl, uint64_t *ms);

/* codecs.c */

/* A key or a value on its way to or from the region. It starts without an owner, and stays put. */
struct bytes {
	const char *data;
	Py_ssize_t len;
	PyObject *owner;	/* a reference to bytes that hold the data, or NULL */
	union {
		uint64_t word;
		double real;
		unsigned char plain[PLAIN_SIZE];
	};
};

struct pair {
	struct bytes key, value;
	uint32_t kind;		/* of a cache's value */
};

static inline void release(struct bytes *bytes)
{
	Py_CLEAR(bytes->owner);
}

static inline void release_pair(struct pair *pair)
{
	release(&pair->key);
	release(&pair->value);
}

struct pairs {
	struct pair *each;
	Py_ssize_t count;
};

bool make_pairs(struct pairs *pairs, Py_ssize_t count);
void release_pairs(struct pairs *pairs);

static inline bool borrow(struct bytes *bytes, PyObject *object)
{
	bytes->data = PyBytes_AS_STRING(object);
	bytes->len = PyBytes_GET_SIZE(object);
	return true;
}

/* Releases @bytes, and gives them as an object if they @are_encoded. */
PyObject *bytes_object(bool are_encoded, struct bytes *bytes);
/* Makes @bytes the owner of @object, which is bytes or NULL. */
bool adopt(struct bytes *bytes, PyObject *object);
/* Gives it @len bytes of any content, in place of what it had. Returns them, or NULL. */
char *renew(struct bytes *bytes, size_t len);
int fetch(struct txm_tx *tx, struct bytes *bytes, const void *from, size_t len);

/* What these give is good for as long as the object is. */
bool encode_text(PyObject *text, struct bytes *to);
bool serialize(const struct container *self, PyObject *value, struct bytes *to);
bool encode_key(const struct container *self, PyObject *key, struct bytes *to);
bool encode_value(const struct container *self, PyObject *value, struct bytes *to);
PyObject *decode_text(const char *data, Py_ssize_t len);
/* These take what renew() has made. */
PyObject *decode_key(const struct container *self, const struct bytes *key);
PyObject *decode_value(const struct container *self, const struct bytes *value);
/* Raises unless it fits 64 bits. */
bool to_int64(PyObject *number, int64_t *to);

/* parts.c */

/* Of a value. A negative size is all the rest. */
struct part {
	Py_ssize_t offset, size;
};

#define WHOLE		((struct part){ 0, -1 })
#define READ_PARAMETERS	", key, offset=0, size=-1"
#define READ_TEXT	"Return up to size bytes of the key's value from this offset, or the rest."

/* Returns the key, or raises. */
PyObject *parse_read(FAST_PARAMETERS, struct part *part);
/* As much of it as a value of @len bytes has. */
struct part part_within(struct part part, size_t len);
int fetch_part(struct txm_tx *tx, struct bytes *bytes, const void *value, size_t len,
	       struct part part);

/* tuples.c */

bool encode_tuple(PyObject *tuple, struct bytes *to);
PyObject *decode_tuple(const struct bytes *from);

#pragma GCC visibility pop

#endif
