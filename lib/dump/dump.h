/* SPDX-License-Identifier: MIT */
/*
 * Reading and writing the dumps of docs/internals/formats.md. A journal is a dump that goes on
 * with frames. The txmem command shares this, and it is neither installed nor exported.
 *
 * The buffers are not stdio's, which a forked child would write out again at its exit.
 */
#ifndef TXM_DUMP_H
#define TXM_DUMP_H

#include <txmem.h>

#define DUMP_VERSION		3	/* of a plain dump */
#define JOURNAL_VERSION		4	/* the newest */
#define DUMP_BLOCK		4096U
#define DUMP_MAX_EXTENT		(16 * DUMP_BLOCK)
#define DUMP_NAME_SIZE		256
#define DUMP_NO_ID		UINT32_MAX

/* A user or a group. */
struct txm_dump_owner {
	uint32_t id;			/* DUMP_NO_ID before version 3 */
	char name[DUMP_NAME_SIZE];	/* may be empty */
};

/* Whose a journal is. */
struct txm_origin {
	uint64_t incarnation;
	uint64_t salt;			/* random for each file */
	char name[DUMP_NAME_SIZE];	/* of the region; either may be empty */
	char path[764];
	uint32_t place;			/* the CRC of the journal's own path */
};

struct txm_dump {
	int fd;
	uint32_t crc;
	uint64_t bytes;		/* of the file, so far */
	uint64_t data_bytes;	/* of them in extents */
	uint64_t time;		/* of the copy or its last frame, in seconds since 1970 */
	struct txm_config config;	/* its size is that of the region so far */
	struct txm_dump_owner user, group;
	struct txm_origin origin;
	uint32_t version;
	bool kept;

	bool is_torn;		/* an unfinished frame has been dropped */
	/* Where the journal's last whole state ends; zero before the first, which is its base. */
	uint64_t whole_bytes;
	uint64_t frames;
	uint64_t limit;		/* if not zero, the frames from here on are not read */
	/* If not NULL, it is told how far a reader is in the file, or a writer in the region. */
	void (*progress)(uint64_t done);

	/* The extent that was read last. */
	uint64_t offset;
	uint32_t length;

	/* The frame whose records are being read. */
	uint32_t frame_crc;
	uint64_t frame_end;

	/* The buffer has @used bytes, from @window in the file. */
	uint64_t window;
	size_t used;
	uint64_t max_bytes;	/* if not zero, a writer fails with -EFBIG beyond this */
	int64_t start;		/* a reader's: what to add for pread(), or -1 for a pipe */
	bool has_spool;		/* @fd is a copy of a pipe's frames, and the reader's to close */

	int err;
	char error[200];	/* why reading failed */
	unsigned char data[DUMP_MAX_EXTENT];
	unsigned char buffer[DUMP_MAX_EXTENT / 2];
};

#pragma GCC visibility push(hidden)

/* Makes @dump as new. */
void txm_dump_init(struct txm_dump *dump, int fd);

/* write.c. Each returns 0 or -errno, and keeps that in @err. */

/* Takes the settings, and the origin if that has a salt. */
int txm_dump_write_header(struct txm_dump *dump);
/* Whole lines, in place of any earlier ones. With no @length, the region grows to @offset. */
int txm_dump_write_extent(struct txm_dump *dump, uint64_t offset, const void *data, size_t length);
int txm_dump_write_end(struct txm_dump *dump);
/*
 * The same for a frame at @whole_bytes, which needs only the salt and the size. Its end moves
 * @whole_bytes past it. One without records is left out.
 */
int txm_dump_write_record(struct txm_dump *dump, uint64_t offset, const void *data, size_t length);
int txm_dump_end_frame(struct txm_dump *dump, uint64_t time_ms);

/* read.c. A failure leaves its text in @error: -EBADMSG is damage, and -EMEDIUMTYPE no dump. */

/* Reads the settings, from where the fd stands. */
int txm_dump_read_header(struct txm_dump *dump);
/*
 * Returns 1 for an extent that is intact and inside the region, 0 at the end of a file that was
 * whole, or an error. The size may have grown in either case. No part of a torn frame is given.
 */
int txm_dump_read_extent(struct txm_dump *dump);

/* region.c */

/* Takes the region's settings, and its owner by number. */
int txm_dump_describe(struct txm_dump *dump, struct txm_region *region);
/* An instant of a region. */
struct txm_instant;
/*
 * Writes a whole dump of a region that has been described. An error that is not in @err is
 * txm_stream()'s. *@is_pruned says false if it has had to keep a sound heap's free space.
 */
int txm_dump_region(struct txm_dump *dump, struct txm_region *region, struct txm_instant *instant,
		    bool *is_pruned);
/* Commits all extents to a region that nobody has yet. An error is in @err, or the region's. */
int txm_dump_fill(struct txm_dump *dump, struct txm_region *region);

#define DUMP_DROPS_UNITS	(1U << 0)
#define DUMP_DROPS_POLICY	(1U << 1)
#define DUMP_DROPS_DISPATCH	(1U << 2)
#define DUMP_DROPS_READERS	(1U << 3)

/* No setting that @engine lacks may keep the data from coming back. Returns those dropped. */
unsigned int txm_dump_fit(struct txm_config *config, uint32_t engine);

#pragma GCC visibility pop

#endif
