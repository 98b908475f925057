// SPDX-License-Identifier: MIT
/* The bytes of a dump, from a file or a pipe. */
#include "../base/scratch.h"
#include "input.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

/* The first cause stays, since all that follows a failed read looks truncated. */
int txm_dump_refuse(struct txm_dump *dump, int err, const char *format, ...)
{
	va_list args;

	if (dump->err)
		return dump->err;
	va_start(args, format);
	(void)vsnprintf(dump->error, sizeof(dump->error), format, args);
	va_end(args);
	dump->err = err;
	return err;
}

static bool refill(struct txm_dump *dump)
{
	ssize_t got;

	do {
		got = dump->start < 0 && !dump->has_spool ?
		      read(dump->fd, dump->buffer, sizeof(dump->buffer)) :
		      pread(dump->fd, dump->buffer, sizeof(dump->buffer),
			    (off_t)(dump->start + (int64_t)dump->bytes));
	} while (got < 0 && errno == EINTR);
	if (got < 0)
		txm_dump_refuse(dump, -errno, "cannot be read: %s", strerror(errno));
	dump->window = dump->bytes;
	dump->used = (size_t)MAX(got, 0);
	return got > 0;
}

size_t txm_dump_get(struct txm_dump *dump, void *to, size_t size)
{
	size_t done, part, skip;

	for (done = 0; done < size; done += part, dump->bytes += part) {
		if (dump->bytes - dump->window >= dump->used && !refill(dump))
			break;
		skip = (size_t)(dump->bytes - dump->window);
		part = MIN(size - done, dump->used - skip);
		memcpy((char *)to + done, dump->buffer + skip, part);
	}
	return done;
}

int txm_dump_make_seekable(struct txm_dump *dump)
{
	const uint64_t from = dump->bytes;
	struct txm_scratch spool;
	size_t got;
	int err;

	if (dump->start >= 0)
		return 0;
	err = txm_scratch_open(&spool);
	while (!err && (got = txm_dump_get(dump, dump->data, sizeof(dump->data))))
		err = txm_scratch_write(&spool, dump->bytes - got - from, dump->data, got);
	if (err)
		txm_dump_refuse(dump, err, "no room for a copy of its frames: %s",
				"read it from a file, or point TMPDIR to a disk with room");
	dump->fd = spool.fd;
	dump->has_spool = spool.fd >= 0;
	dump->start = -(int64_t)from;
	dump->bytes = from;
	dump->used = 0;
	return dump->err;
}
