// SPDX-License-Identifier: MIT
/* Writing and reading dumps. No field is believed before its checksum has been. */
#include <endian.h>
#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <string.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <zlib.h>

#include "dumpfile.h"

#define MAGIC		"\211TXMEM\r\n"
#define MAGIC_SIZE	8

#define FLAG_WEAK	(1U << 0)
#define FLAG_BIG_ENDIAN	(1U << 1)
#define HOST_ORDER	(htole32(1) == 1 ? 0 : FLAG_BIG_ENDIAN)

/* As the length of an extent, which then has no data. */
#define GROWTH_MARK	UINT64_MAX

/* In the padding of the group's name, since the readers of release 1.1 refuse a new flag. */
#define AT_ENGINE	(DUMP_NAME_SIZE - 2)
#define EMBEDDED_MARK	'E'

/* All little-endian. */
struct settings {
	uint64_t size, max_size, root_size, base, time;
	uint32_t flags, mode, units, stripe;
	uint32_t policy, dispatch, visible_after, lease_us, turnaround_us, readers;
	uint64_t history;	/* from version 2 */
	uint32_t growth, pad;	/* from version 3, as are the rest */
	struct dump_owner user, group;
};

struct extent_head {
	uint64_t offset, length;
};

_Static_assert(offsetof(struct settings, history) == 80, "version 1 is fixed");
_Static_assert(offsetof(struct settings, growth) == 88, "version 2 is fixed");
_Static_assert(sizeof(struct settings) == 616, "version 3 is fixed");

static size_t settings_size(const struct dump *dump)
{
	if (dump->version == 1)
		return offsetof(struct settings, history);
	return dump->version == 2 ? offsetof(struct settings, growth) : sizeof(struct settings);
}

static bool has_room_for_engine(const struct settings *settings)
{
	return memchr(settings->group.name, '\0', AT_ENGINE);
}

static void account(struct dump *dump, const void *bytes, size_t size)
{
	dump->crc = crc32(dump->crc, bytes, size);
	dump->bytes += size;
}

static bool put(struct dump *dump, const void *bytes, size_t size)
{
	account(dump, bytes, size);
	return fwrite(bytes, size, 1, dump->stream) == 1;
}

/*
 * A checksum covers all parts so far, so that a part cannot be dropped or moved.
 * It leaves out the earlier checksums: a CRC that meets itself forgets its past.
 */
static bool put_part(struct dump *dump, const void *bytes, size_t size)
{
	uint32_t crc;

	if (!put(dump, bytes, size))
		return false;
	crc = htole32(dump->crc);
	dump->bytes += sizeof(crc);
	return fwrite(&crc, sizeof(crc), 1, dump->stream) == 1;
}

int dump_write_header(struct dump *dump)
{
	const struct txm_config *config = &dump->config;
	const uint32_t version = htole32(DUMP_VERSION);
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
	dump->version = DUMP_VERSION;
	return put(dump, MAGIC, MAGIC_SIZE) && put_part(dump, &version, sizeof(version)) &&
	       put_part(dump, &settings, sizeof(settings)) ? 0 : -1;
}

static int put_head(struct dump *dump, uint64_t offset, uint64_t length)
{
	const struct extent_head head = { htole64(offset), htole64(length) };

	return put_part(dump, &head, sizeof(head)) ? 0 : -1;
}

int dump_write_extent(struct dump *dump, uint64_t offset, const void *data, size_t length)
{
	if (length) {
		dump->data_bytes += length;
		return !put_head(dump, offset, length) && put_part(dump, data, length) ? 0 : -1;
	}
	if (offset <= dump->config.size)
		return 0;
	dump->config.size = offset;
	return put_head(dump, offset, GROWTH_MARK);
}

int dump_write_end(struct dump *dump)
{
	return put_head(dump, dump->config.size, 0);
}

__attribute__((format(printf, 2, 3)))
static int refuse(struct dump *dump, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(dump->error, sizeof(dump->error), format, args);
	va_end(args);
	return -1;
}

static int refuse_short(struct dump *dump, size_t got)
{
	if (ferror(dump->stream))
		return refuse(dump, "cannot be read: %s", strerror(errno));
	return refuse(dump, "truncated: it ends after %" PRIu64 " bytes", dump->bytes + got);
}

static int get_part(struct dump *dump, void *bytes, size_t size, const char *what)
{
	size_t got = fread(bytes, 1, size, dump->stream);
	uint32_t crc = 0;

	if (got == size)
		got += fread(&crc, 1, sizeof(crc), dump->stream);
	if (got != size + sizeof(crc))
		return refuse_short(dump, got);
	account(dump, bytes, size);
	if (le32toh(crc) != dump->crc)
		return refuse(dump, "damaged: wrong checksum for %s at byte %" PRIu64, what,
			      dump->bytes - size);
	dump->bytes += sizeof(crc);
	return 0;
}

static int get_version(struct dump *dump)
{
	char magic[MAGIC_SIZE];
	size_t got = fread(magic, 1, sizeof(magic), dump->stream);

	if (!got && !ferror(dump->stream))
		return refuse(dump, "not a txmem dump: it is empty");
	if (memcmp(magic, MAGIC, got) != 0)
		return refuse(dump, "not a txmem dump: wrong magic number");
	if (got < sizeof(magic))
		return refuse_short(dump, got);
	account(dump, magic, sizeof(magic));
	if (get_part(dump, &dump->version, sizeof(dump->version), "the version"))
		return -1;
	dump->version = le32toh(dump->version);
	if (dump->version > DUMP_VERSION)
		return refuse(dump,
			      "needs a newer txmem: it has version %u, and this reads up to %u",
			      dump->version, DUMP_VERSION);
	return dump->version ? 0 : refuse(dump, "malformed: there is no version 0");
}

static bool outside(uint64_t value, uint64_t min, uint64_t max)
{
	return value < min || value > max;
}

static const char *bad_setting(const struct dump *dump)
{
	const struct txm_config *config = &dump->config;

	if (outside(config->size, 1, TXMEM_MAX_SIZE) || config->size % DUMP_BLOCK)
		return "size";
	if (outside(config->max_size, config->size, TXMEM_MAX_SIZE))
		return "max_size";
	if (config->root_size > config->size)
		return "root_size";
	if (config->base % DUMP_BLOCK)
		return "base";
	if (config->mode > 0777)
		return "mode";
	if (outside(config->units, 1, TXMEM_MAX_UNITS))
		return "units";
	if (config->stripe < DUMP_BLOCK || !powerof2(config->stripe))
		return "stripe";
	if (outside(config->policy, TXM_POLICY_TAGS, TXM_POLICY_BACKOFF))
		return "policy";
	if (outside(config->dispatch, TXM_DISPATCH_AUTO, TXM_DISPATCH_WORKERS))
		return "dispatch";
	if (!config->visible_after)
		return "visible_after";
	if (outside(config->lease_us, TXMEM_MIN_LEASE_US, TXMEM_MAX_LEASE_US))
		return "lease_us";
	if (outside(config->turnaround_us, TXMEM_MIN_LEASE_US, TXMEM_MAX_TURNAROUND_US))
		return "turnaround_us";
	if (outside(config->readers, TXM_READERS_YIELD, TXM_READERS_CONTEND))
		return "readers";
	if (config->history != TXM_HISTORY_NONE &&
	    outside(config->history, dump->version == 2, TXMEM_MAX_HISTORY))
		return "history";
	if (config->growth > TXM_GROWTH_AUTO)
		return "growth";
	if (dump->kept && dump->version < 3)
		return "mode";
	if (dump->user.name[DUMP_NAME_SIZE - 1])
		return "owner";
	if (dump->group.name[DUMP_NAME_SIZE - 1])
		return "group";
	return NULL;
}

int dump_read_header(struct dump *dump)
{
	struct settings settings = { .user.id = DUMP_NO_ID, .group.id = DUMP_NO_ID };
	const char *bad;
	uint32_t flags;

	if (get_version(dump) || get_part(dump, &settings, settings_size(dump), "the settings"))
		return -1;
	flags = le32toh(settings.flags);
	dump->time = le64toh(settings.time);
	dump->config = (struct txm_config){
		.struct_size = sizeof(dump->config),
		.size = le64toh(settings.size),
		.max_size = le64toh(settings.max_size),
		.root_size = le64toh(settings.root_size),
		.base = le64toh(settings.base),
		.flags = flags & FLAG_WEAK ? TXM_WEAK : 0,
		.mode = le32toh(settings.mode) & ~S_ISVTX,
		.units = le32toh(settings.units),
		.stripe = le32toh(settings.stripe),
		.policy = le32toh(settings.policy),
		.dispatch = le32toh(settings.dispatch),
		.visible_after = le32toh(settings.visible_after),
		.lease_us = le32toh(settings.lease_us),
		.turnaround_us = le32toh(settings.turnaround_us),
		.readers = le32toh(settings.readers),
		.history = le64toh(settings.history),
		.growth = le32toh(settings.growth),
		.engine = TXM_ENGINE_MODULE,
	};
	if (settings.group.name[AT_ENGINE] == EMBEDDED_MARK && has_room_for_engine(&settings))
		dump->config.engine = TXM_ENGINE_EMBEDDED;
	dump->kept = le32toh(settings.mode) & S_ISVTX;
	dump->user = settings.user;
	dump->user.id = le32toh(settings.user.id);
	dump->group = settings.group;
	dump->group.id = le32toh(settings.group.id);
	bad = flags & ~(FLAG_WEAK | FLAG_BIG_ENDIAN) || settings.pad ? "flags" : bad_setting(dump);
	if (bad)
		return refuse(dump, "malformed: impossible value of %s", bad);
	if ((flags & FLAG_BIG_ENDIAN) != HOST_ORDER)
		return refuse(dump, "its data is from a machine with the other byte order");
	return 0;
}

static int get_end(struct dump *dump)
{
	if (fgetc(dump->stream) != EOF)
		return refuse(dump, "trailing bytes: the dump ends after %" PRIu64, dump->bytes);
	return ferror(dump->stream) ? refuse_short(dump, 0) : 0;
}

/* Before version 3, extents are whole blocks, and ascend. */
static bool is_in_place(const struct dump *dump, uint64_t offset, uint64_t length)
{
	const uint64_t size = dump->config.size;
	const bool old = dump->version < 3;

	return !outside(offset, old ? dump->offset + dump->length : 0, size) &&
	       !outside(length, 1, MIN(DUMP_MAX_EXTENT, size - offset)) &&
	       !((offset | length) % (old ? DUMP_BLOCK : TXMEM_LINE_SIZE));
}

static bool is_growth(const struct dump *dump, uint64_t offset, uint64_t length)
{
	return dump->version >= 3 && length == GROWTH_MARK && offset % DUMP_BLOCK == 0 &&
	       !outside(offset, dump->config.size + 1, dump->config.max_size);
}

int dump_read_extent(struct dump *dump)
{
	uint64_t offset, length, at;
	struct extent_head head;

	for (;; dump->config.size = offset) {
		at = dump->bytes;
		if (get_part(dump, &head, sizeof(head), "the head of an extent"))
			return -1;
		offset = le64toh(head.offset);
		length = le64toh(head.length);
		if (!is_growth(dump, offset, length))
			break;
	}
	if (offset == dump->config.size && !length)
		return get_end(dump);
	if (!is_in_place(dump, offset, length))
		return refuse(dump, "malformed: misplaced extent at byte %" PRIu64, at);

	dump->offset = offset;
	dump->length = length;
	dump->data_bytes += length;
	return get_part(dump, dump->data, length, "the data") ?: 1;
}
