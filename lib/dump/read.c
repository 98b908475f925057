// SPDX-License-Identifier: MIT
/* Reading dumps. No field is believed before its checksum has been. */
#include "input.h"

#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

#define refuse(dump, ...)	txm_dump_refuse(dump, -EBADMSG, __VA_ARGS__)

static size_t settings_size(const struct txm_dump *dump)
{
	if (dump->version == 1)
		return offsetof(struct settings, history);
	return dump->version == 2 ? offsetof(struct settings, growth) : sizeof(struct settings);
}

static int refuse_short(struct txm_dump *dump)
{
	return refuse(dump, "truncated: it ends after %" PRIu64 " bytes", dump->bytes);
}

static int get_part(struct txm_dump *dump, void *bytes, size_t size, const char *what)
{
	const uint64_t at = dump->bytes;
	uint32_t crc = 0;

	if (txm_dump_get(dump, bytes, size) != size ||
	    txm_dump_get(dump, &crc, sizeof(crc)) != sizeof(crc))
		return refuse_short(dump);
	dump->crc = txm_crc32(dump->crc, bytes, size);
	if (le32toh(crc) != dump->crc)
		return refuse(dump, "damaged: wrong checksum for %s at byte %" PRIu64, what, at);
	return 0;
}

static int get_version(struct txm_dump *dump)
{
	char magic[MAGIC_SIZE];
	const size_t got = txm_dump_get(dump, magic, sizeof(magic));

	if (!got || memcmp(magic, MAGIC, got) != 0)
		return txm_dump_refuse(dump, -EMEDIUMTYPE, "not a txmem dump: %s",
				       got ? "wrong magic number" : "it is empty");
	dump->crc = txm_crc32(0, magic, got);
	if (get_part(dump, &dump->version, sizeof(dump->version), "the version"))
		return dump->err;
	dump->version = le32toh(dump->version);
	if (dump->version > JOURNAL_VERSION)
		return txm_dump_refuse(dump, -EPROTO,
				       "needs a newer txmem: it has version %u, and this reads up to %u",
				       dump->version, JOURNAL_VERSION);
	return dump->version ? 0 : refuse(dump, "malformed: there is no version 0");
}

static const char *bad_setting(const struct txm_dump *dump)
{
	const struct txm_config *config = &dump->config;

	if (is_outside(config->size, 1, TXMEM_MAX_SIZE) || config->size % DUMP_BLOCK)
		return "size";
	if (is_outside(config->max_size, config->size, TXMEM_MAX_SIZE))
		return "max_size";
	if (config->root_size > config->size)
		return "root_size";
	if (config->base % DUMP_BLOCK)
		return "base";
	if (config->mode > 0777)
		return "mode";
	if (is_outside(config->units, 1, TXMEM_MAX_UNITS))
		return "units";
	if (config->stripe < DUMP_BLOCK || config->stripe & (config->stripe - 1))
		return "stripe";
	if (is_outside(config->policy, TXM_POLICY_TAGS, TXM_POLICY_BACKOFF))
		return "policy";
	if (is_outside(config->dispatch, TXM_DISPATCH_AUTO, TXM_DISPATCH_WORKERS))
		return "dispatch";
	if (!config->visible_after)
		return "visible_after";
	if (is_outside(config->lease_us, TXMEM_MIN_LEASE_US, TXMEM_MAX_LEASE_US))
		return "lease_us";
	if (is_outside(config->turnaround_us, TXMEM_MIN_LEASE_US, TXMEM_MAX_TURNAROUND_US))
		return "turnaround_us";
	if (is_outside(config->readers, TXM_READERS_YIELD, TXM_READERS_CONTEND))
		return "readers";
	if (config->history != TXM_HISTORY_NONE &&
	    is_outside(config->history, dump->version == 2, TXMEM_MAX_HISTORY))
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

static int get_origin(struct txm_dump *dump)
{
	struct txm_origin *origin = &dump->origin;

	if (get_part(dump, origin, sizeof(*origin), "the origin"))
		return dump->err;
	origin->incarnation = le64toh(origin->incarnation);
	origin->salt = le64toh(origin->salt);
	origin->place = le32toh(origin->place);
	if (!origin->incarnation || !origin->salt || origin->name[sizeof(origin->name) - 1] ||
	    origin->path[sizeof(origin->path) - 1] || dump->config.flags & TXM_WEAK)
		return refuse(dump, "malformed: impossible origin");
	return 0;
}

int txm_dump_read_header(struct txm_dump *dump)
{
	struct settings settings = { .user.id = DUMP_NO_ID, .group.id = DUMP_NO_ID };
	const char *bad;
	uint32_t flags;

	dump->start = lseek(dump->fd, 0, SEEK_CUR);
	if (get_version(dump) || get_part(dump, &settings, settings_size(dump), "the settings"))
		return dump->err;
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
		return txm_dump_refuse(dump, -EPROTO,
				       "its data is from a machine with the other byte order");
	return dump->version < JOURNAL_VERSION ? 0 : get_origin(dump);
}

static int get_end(struct txm_dump *dump)
{
	const uint64_t end = dump->bytes;
	char byte;

	if (dump->version == JOURNAL_VERSION) {
		dump->whole_bytes = frame_after(end);
		return txm_dump_make_seekable(dump) ?: txm_dump_read_record(dump);
	}
	if (txm_dump_get(dump, &byte, 1))
		return refuse(dump, "trailing bytes: the dump ends after %" PRIu64, end);
	return dump->err;
}

/* Before version 3, extents are whole blocks, and ascend. */
static bool is_in_place(const struct txm_dump *dump, uint64_t offset, uint64_t length)
{
	const bool old = dump->version < 3;

	return is_extent(dump, offset, length) && (!old || offset >= dump->offset + dump->length) &&
	       !((offset | length) % (old ? DUMP_BLOCK : TXMEM_LINE_SIZE));
}

static int get_extent(struct txm_dump *dump)
{
	uint64_t offset, length, at;
	struct extent_head head;

	for (;; dump->config.size = offset) {
		at = dump->bytes;
		if (get_part(dump, &head, sizeof(head), "the head of an extent"))
			return dump->err;
		offset = le64toh(head.offset);
		length = le64toh(head.length);
		if (dump->version < 3 || length != GROWTH_MARK || !is_larger_size(dump, offset))
			break;
	}
	if (offset == dump->config.size && !length)
		return get_end(dump);
	if (!is_in_place(dump, offset, length))
		return refuse(dump, "malformed: misplaced extent at byte %" PRIu64, at);

	dump->offset = offset;
	dump->length = (uint32_t)length;
	dump->data_bytes += length;
	return get_part(dump, dump->data, (size_t)length, "the data") ?: 1;
}

int txm_dump_read_extent(struct txm_dump *dump)
{
	const int result = dump->whole_bytes ? txm_dump_read_record(dump) : get_extent(dump);

	if (result > 0 && dump->progress)
		dump->progress(dump->bytes);
	if (result <= 0 && dump->has_spool) {
		close(dump->fd);
		dump->has_spool = false;
	}
	return result;
}
