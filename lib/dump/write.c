// SPDX-License-Identifier: MIT
/* Writing dumps and frames. */
#include "layout.h"

#include <sys/stat.h>
#include <unistd.h>

void txm_dump_init(struct txm_dump *dump, int fd)
{
	memset(dump, 0, offsetof(struct txm_dump, data));
	dump->fd = fd;
}

/* A plain dump may go to a pipe. */
static int write_at(struct txm_dump *dump, const void *bytes, size_t size, uint64_t at)
{
	const char *next = bytes;
	ssize_t done;

	if (!dump->err && dump->max_bytes && at + size > dump->max_bytes)
		dump->err = -EFBIG;
	while (!dump->err && size) {
		done = dump->origin.salt ? pwrite(dump->fd, next, size, (off_t)at) :
					   write(dump->fd, next, size);
		if (done <= 0 && (!done || errno != EINTR))
			dump->err = done ? -errno : -ENOSPC;
		done = MAX(done, 0);
		next += done;
		at += (size_t)done;
		size -= (size_t)done;
	}
	return dump->err;
}

static int flush(struct txm_dump *dump)
{
	const size_t used = dump->used;

	dump->used = 0;
	return write_at(dump, dump->buffer, used, dump->bytes - used);
}

static int put(struct txm_dump *dump, const void *bytes, size_t size)
{
	if (dump->used + size > sizeof(dump->buffer))
		flush(dump);
	if (size > sizeof(dump->buffer)) {
		write_at(dump, bytes, size, dump->bytes);
	} else {
		memcpy(dump->buffer + dump->used, bytes, size);
		dump->used += size;
	}
	dump->bytes += size;
	return dump->err;
}

static int put_summed(struct txm_dump *dump, const void *bytes, size_t size)
{
	dump->crc = txm_crc32(dump->crc, bytes, size);
	return put(dump, bytes, size);
}

/*
 * A checksum covers all parts so far, so that a part cannot be dropped or moved.
 * It leaves out the earlier checksums: a CRC that meets itself forgets its past.
 */
static int put_part(struct txm_dump *dump, const void *bytes, size_t size)
{
	return put_summed(dump, bytes, size) ?:
	       put(dump, &(uint32_t){ htole32(dump->crc) }, sizeof(dump->crc));
}

static int put_origin(struct txm_dump *dump)
{
	struct txm_origin origin = dump->origin;

	origin.incarnation = htole64(origin.incarnation);
	origin.salt = htole64(origin.salt);
	origin.place = htole32(origin.place);
	return origin.salt ? put_part(dump, &origin, sizeof(origin)) : 0;
}

int txm_dump_write_header(struct txm_dump *dump)
{
	const struct txm_config *config = &dump->config;
	struct settings settings = {
		.size = htole64(config->size),
		.max_size = htole64(config->max_size),
		.root_size = htole64(config->root_size),
		.base = htole64(config->base),
		.time = htole64(dump->time),
		.flags = htole32((config->flags & TXM_WEAK ? FLAG_WEAK : 0) | HOST_ORDER),
		.mode = htole32(config->mode | (dump->kept ? S_ISVTX : 0)),
		.units = htole32(config->units),
		.stripe = htole32(config->stripe),
		.policy = htole32(config->policy),
		.dispatch = htole32(config->dispatch),
		.visible_after = htole32(config->visible_after),
		.lease_us = htole32(config->lease_us),
		.turnaround_us = htole32(config->turnaround_us),
		.readers = htole32(config->readers),
		.history = htole64(config->history),
		.growth = htole32(config->growth),
		.user = dump->user,
		.group = dump->group,
	};

	settings.user.id = htole32(settings.user.id);
	settings.group.id = htole32(settings.group.id);
	if (config->engine == TXM_ENGINE_EMBEDDED && has_room_for_engine(&settings))
		settings.group.name[AT_ENGINE] = EMBEDDED_MARK;
	dump->version = dump->origin.salt ? JOURNAL_VERSION : DUMP_VERSION;
	return put_summed(dump, MAGIC, MAGIC_SIZE) ?:
	       put_part(dump, &(uint32_t){ htole32(dump->version) }, sizeof(dump->version)) ?:
	       put_part(dump, &settings, sizeof(settings)) ?: put_origin(dump);
}

static int put_head(struct txm_dump *dump, uint64_t offset, uint64_t length)
{
	const struct extent_head head = { htole64(offset), htole64(length) };

	return put_part(dump, &head, sizeof(head));
}

int txm_dump_write_extent(struct txm_dump *dump, uint64_t offset, const void *data, size_t length)
{
	if (length) {
		dump->data_bytes += length;
		return put_head(dump, offset, length) ?: put_part(dump, data, length);
	}
	if (offset <= dump->config.size)
		return 0;
	dump->config.size = offset;
	return put_head(dump, offset, GROWTH_MARK);
}

static int pad_to_frame(struct txm_dump *dump)
{
	static const char zeros[FRAME_ALIGN];

	return put(dump, zeros, (size_t)(frame_after(dump->bytes) - dump->bytes));
}

int txm_dump_write_end(struct txm_dump *dump)
{
	put_head(dump, dump->config.size, 0);
	if (dump->origin.salt) {
		pad_to_frame(dump);
		dump->whole_bytes = dump->bytes;
	}
	return flush(dump);
}

int txm_dump_write_record(struct txm_dump *dump, uint64_t offset, const void *data, size_t length)
{
	const uint64_t word = offset / TXMEM_LINE_SIZE |
			      (uint64_t)(length / TXMEM_LINE_SIZE) << RECORD_LINES_AT;

	if (dump->bytes <= dump->whole_bytes) {
		dump->bytes = dump->whole_bytes;
		dump->crc = 0;
		put(dump, &(struct frame_head){}, sizeof(struct frame_head));
	}
	put_summed(dump, &(uint64_t){ htole64(word) }, sizeof(word));
	return length ? put_summed(dump, data, length) : dump->err;
}

int txm_dump_end_frame(struct txm_dump *dump, uint64_t time_ms)
{
	const uint64_t at = dump->whole_bytes;
	struct frame_head head = {
		.mark = htole64(dump->origin.salt ^ at),
		.length = htole64(dump->bytes - at - sizeof(head)),
		.time_ms = htole64(time_ms),
		.crc = htole32(dump->crc),
	};

	if (dump->bytes <= at)
		return dump->err;
	head.own_crc = crc_of_head(&head);
	pad_to_frame(dump);
	dump->whole_bytes = dump->bytes;
	if (dump->bytes - dump->used > at)
		return flush(dump) ?: write_at(dump, &head, sizeof(head), at);
	memcpy(dump->buffer, &head, sizeof(head));
	return flush(dump);
}
