/* SPDX-License-Identifier: MIT */
/* The dump format of docs/internals/formats.md. Nothing in here needs the module or the library. */
#ifndef DUMPFILE_H
#define DUMPFILE_H

#include <stdbool.h>
#include <stdio.h>

#include <txmem.h>

#define DUMP_VERSION		3	/* the newest */
#define DUMP_BLOCK		4096U
#define DUMP_MAX_EXTENT		(16 * DUMP_BLOCK)
#define DUMP_NAME_SIZE		256
#define DUMP_NO_ID		UINT32_MAX

/* A user or a group. */
struct dump_owner {
	uint32_t id;			/* DUMP_NO_ID before version 3 */
	char name[DUMP_NAME_SIZE];	/* may be empty */
};

struct dump {
	FILE *stream;
	uint64_t bytes;		/* of the file, so far */
	uint64_t data_bytes;	/* of them in extents */
	uint32_t crc;
	uint32_t version;
	uint64_t time;		/* of the copy, in seconds since 1970 */
	struct txm_config config;	/* its size is that of the region so far */
	bool kept;
	struct dump_owner user, group;
	char error[160];	/* why reading failed */

	/* The extent that was read last. */
	uint64_t offset;
	uint32_t length;
	unsigned char data[DUMP_MAX_EXTENT];
};

/* Each of these returns 0, or -1 with errno. The first takes the stream and the settings. */
int dump_write_header(struct dump *dump);
/* Whole lines, in place of any earlier ones. With no @length, the region grows to @offset. */
int dump_write_extent(struct dump *dump, uint64_t offset, const void *data, size_t length);
int dump_write_end(struct dump *dump);

/* Reads the settings from a stream's start, into a zeroed @dump. Returns 0 or -1. */
int dump_read_header(struct dump *dump);
/*
 * Returns 1 for an extent that is intact and inside the region, 0 at the end
 * of a file that was whole, or -1. The size may have grown in either case.
 */
int dump_read_extent(struct dump *dump);

#endif
