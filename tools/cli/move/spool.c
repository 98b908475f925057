// SPDX-License-Identifier: MIT
#include <unistd.h>

#include "../../../lib/base/scratch.h"
#include "spool.h"

static struct txm_scratch file = { .fd = -1 };
static uint64_t filed;
static char tail[1 << 20];
static size_t tail_length;

static void file_tail(void)
{
	if ((file.fd < 0 && txm_scratch_open(&file)) ||
	    txm_scratch_write(&file, filed, tail, tail_length))
		fail("no room for a temporary file; point TMPDIR to a disk with room");
	filed += tail_length;
	tail_length = 0;
}

void spool_add(const void *bytes, size_t length)
{
	size_t done, part;

	for (done = 0; done < length; done += part) {
		if (tail_length == sizeof(tail))
			file_tail();
		part = MIN(length - done, sizeof(tail) - tail_length);
		memcpy(tail + tail_length, (const char *)bytes + done, part);
		tail_length += part;
	}
}

size_t spool_read(uint64_t offset, void *to, size_t size)
{
	ssize_t got;

	if (offset >= filed) {
		size = MIN(size, spool_length() - offset);
		memcpy(to, tail + (offset - filed), size);
		return size;
	}
	got = pread(file.fd, to, MIN(size, filed - offset), (off_t)offset);
	if (got <= 0)
		fail("cannot read a temporary file: %s", strerror(got ? errno : EIO));
	return got;
}

uint64_t spool_length(void)
{
	return filed + tail_length;
}

void spool_clear(void)
{
	filed = 0;
	tail_length = 0;
}
