/* SPDX-License-Identifier: MIT */
/* Dumps and journals as they lie in a file; docs/internals/formats.md describes them. */
#ifndef TXM_DUMP_LAYOUT_H
#define TXM_DUMP_LAYOUT_H

#include "../base/base.h"
#include "../base/crc.h"
#include "dump.h"

#include <endian.h>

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

/* All numbers are little-endian. */
struct settings {
	uint64_t size, max_size, root_size, base, time;
	uint32_t flags, mode, units, stripe;
	uint32_t policy, dispatch, visible_after, lease_us, turnaround_us, readers;
	uint64_t history;	/* from version 2 */
	uint32_t growth, pad;	/* from version 3, as are the rest */
	struct txm_dump_owner user, group;
};

struct extent_head {
	uint64_t offset, length;
};

/* A frame starts a sector, so that writing it changes none that an earlier one is in. */
#define FRAME_ALIGN	512U

struct frame_head {
	uint64_t mark;		/* the salt, XORed with the frame's offset */
	uint64_t length;	/* of the records that follow */
	uint64_t time_ms;
	uint32_t crc;		/* of the records */
	uint32_t own_crc;
};

/* A record starts with a word: its first line, and above that their number. None is growth. */
#define RECORD_LINES_AT	40

#define AT_SALT	(MAGIC_SIZE + 8 + sizeof(struct settings) + 4 + offsetof(struct txm_origin, salt))

_Static_assert(offsetof(struct settings, history) == 80, "version 1 is fixed");
_Static_assert(offsetof(struct settings, growth) == 88, "version 2 is fixed");
_Static_assert(sizeof(struct settings) == 616, "version 3 is fixed");
_Static_assert(sizeof(struct txm_origin) == 1040 && sizeof(struct frame_head) == 32,
	       "version 4 is fixed");

static inline bool has_room_for_engine(const struct settings *settings)
{
	return memchr(settings->group.name, '\0', AT_ENGINE);
}

static inline uint64_t frame_after(uint64_t offset)
{
	return (offset + FRAME_ALIGN - 1) / FRAME_ALIGN * FRAME_ALIGN;
}

static inline uint32_t crc_of_head(const struct frame_head *head)
{
	return htole32(txm_crc32(0, head, offsetof(struct frame_head, own_crc)));
}

#endif
