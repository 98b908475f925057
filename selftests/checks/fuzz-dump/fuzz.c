// SPDX-License-Identifier: GPL-2.0
/*
 * A libFuzzer target for the reader of dumps and journals. No mutation gets past a checksum, so
 * each input is also read with its checksums mended, and used as a region's data.
 */
#undef NDEBUG
#include <assert.h>
#include <endian.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>
#include <zlib.h>

#include "../../../lib/dump/dump.h"

#define IMAGE_SIZE	(40 * DUMP_BLOCK)
#define SETTINGS_END	(16 + 616 + 4)
#define SECTOR		512

static struct txm_dump dump;

static void begin(const void *file, size_t size)
{
	static int fd;

	fd = fd ?: memfd_create("dump", 0);
	assert(!ftruncate(fd, 0) && !lseek(fd, 0, SEEK_SET));
	assert(pwrite(fd, file, size, 0) == (ssize_t)size);
	txm_dump_init(&dump, fd);
}

/* Returns whether the file is whole. If @image is not NULL, it gets the extents. */
static bool read_all(const void *file, size_t size, char *image)
{
	uint64_t end = 0;
	int more;

	begin(file, size);
	for (more = txm_dump_read_header(&dump) ?: txm_dump_read_extent(&dump); more > 0;
	     more = txm_dump_read_extent(&dump)) {
		assert(dump.config.size <= dump.config.max_size);
		assert(dump.config.max_size <= TXMEM_MAX_SIZE);
		assert(dump.version >= 3 || dump.version == (dump.config.history ? 2 : 1));
		assert(memchr(dump.user.name, 0, DUMP_NAME_SIZE));
		assert(memchr(dump.group.name, 0, DUMP_NAME_SIZE));
		assert(memchr(dump.origin.name, 0, sizeof(dump.origin.name)));
		assert(memchr(dump.origin.path, 0, sizeof(dump.origin.path)));
		assert(dump.config.history <= TXMEM_MAX_HISTORY ||
		       dump.config.history == TXM_HISTORY_NONE);
		assert(dump.version >= 3 || dump.offset >= end);
		assert(dump.offset < dump.config.size);
		assert(dump.length && dump.length <= sizeof(dump.data));
		end = dump.offset + dump.length;
		assert(end <= dump.config.size);
		if (image)
			memcpy(image + dump.offset, dump.data, dump.length);
	}
	assert(more ? *dump.error : !*dump.error && (dump.origin.salt || dump.bytes == size));
	assert(dump.whole_bytes < size + SECTOR);
	return !more;
}

/* Moves past a part and its checksum, if the file has room for both. */
static bool mend_part(uint8_t **next, const uint8_t *end, uint64_t size, uint32_t *crc)
{
	if (end - *next < 4 || size > (uint64_t)(end - *next - 4))
		return false;
	*crc = crc32(*crc, *next, size);
	memcpy(*next + size, &(uint32_t){ htole32(*crc) }, 4);
	*next += size + 4;
	return true;
}

static void mend_frames(uint8_t *file, size_t at, size_t size)
{
	uint64_t salt, length;

	memcpy(&salt, file + SETTINGS_END + 8, 8);
	for (; (at = roundup(at, SECTOR)) + 32 <= size; at += 32 + length) {
		memcpy(&length, file + at + 8, 8);
		length = MIN(le64toh(length), size - at - 32);
		memcpy(file + at, &(uint64_t){ salt ^ htole64(at) }, 8);
		memcpy(file + at + 24, &(uint32_t){ htole32(crc32(0, file + at + 32, length)) }, 4);
		memcpy(file + at + 28, &(uint32_t){ htole32(crc32(0, file + at, 28)) }, 4);
	}
}

static void mend(uint8_t *file, size_t size)
{
	static const size_t settings_sizes[] = { 0, 80, 88, 616, 616 };
	const uint8_t *end = file + size;
	uint32_t crc = 0, version;
	uint8_t *next = file;
	uint64_t length = 1;

	if (!mend_part(&next, end, 12, &crc))
		return;
	memcpy(&version, next - 8, sizeof(version));
	version = le32toh(version) % 5;
	if (!mend_part(&next, end, settings_sizes[version], &crc) ||
	    (version == 4 && !mend_part(&next, end, sizeof(struct txm_origin), &crc)))
		return;
	while (length && mend_part(&next, end, 16, &crc)) {
		memcpy(&length, next - 12, sizeof(length));
		if (length && length != UINT64_MAX && !mend_part(&next, end, le64toh(length), &crc))
			return;
	}
	if (version == 4)
		mend_frames(file, next - file, size);
}

/* In a journal, the first extent is the base, and a frame ends at some of the others. */
static void write_extent(uint8_t choice, uint64_t offset, const char *data, size_t length)
{
	const uint64_t size = roundup(offset + length, DUMP_BLOCK);

	if (!dump.whole_bytes) {
		assert(!txm_dump_write_extent(&dump, size, NULL, 0));
		assert(!txm_dump_write_extent(&dump, offset, data, length));
		assert(!dump.origin.salt || !txm_dump_write_end(&dump));
		return;
	}
	assert(size <= dump.config.size || !txm_dump_write_record(&dump, size, NULL, 0));
	dump.config.size = MAX(dump.config.size, size);
	assert(!txm_dump_write_record(&dump, offset, data, length));
	assert(choice & 2 || !txm_dump_end_frame(&dump, 0));
}

/* Each byte chooses an extent, and the first the settings too. Returns the file, to be freed. */
static char *round_trip(const uint8_t *input, size_t size, bool is_journal, size_t *file_size)
{
	static char image[IMAGE_SIZE], back[IMAGE_SIZE];
	static const uint64_t histories[] = { 0, 0, 0, 0, 1, 65536, TXMEM_MAX_HISTORY,
					      TXM_HISTORY_NONE };
	const uint64_t history = size ? histories[*input >> 1 & 7] : 0;
	char *file;
	size_t i;

	memset(image, 0, sizeof(image));
	memset(back, 0, sizeof(back));
	begin("", 0);
	dump.config = *TXM_CONFIG(.size = DUMP_BLOCK, .max_size = IMAGE_SIZE, .units = 1,
				  .stripe = DUMP_BLOCK, .policy = 1, .dispatch = 1,
				  .visible_after = 1, .lease_us = 100, .turnaround_us = 100,
				  .readers = 1, .history = history, .growth = size % 3);
	dump.kept = size % 2;
	dump.user = (struct txm_dump_owner){ size, "user" };
	if (is_journal)
		dump.origin = (struct txm_origin){ 1, 0x1234567800000000 + size, "name", "/path" };
	assert(!txm_dump_write_header(&dump));
	for (i = 0; i < size; i++) {
		const size_t length = input[i] % 2 ? TXMEM_LINE_SIZE : DUMP_BLOCK;
		const size_t offset = input[i] / 8 * length;

		memset(image + offset, (int)i, length);
		write_extent(input[i], offset, image + offset, length);
	}
	assert(!(dump.whole_bytes ? txm_dump_end_frame(&dump, 0) : txm_dump_write_end(&dump)));
	*file_size = dump.bytes;
	file = malloc(*file_size);
	assert(pread(dump.fd, file, *file_size, 0) == (ssize_t)*file_size);
	assert(read_all(file, *file_size, back) && !memcmp(image, back, IMAGE_SIZE));
	assert(dump.config.history == history && dump.config.growth == size % 3);
	assert(dump.kept == size % 2 && dump.user.id == size && !strcmp(dump.user.name, "user"));
	assert(!dump.is_torn);
	return file;
}

/* Cuts the settings down to those of version 1 or 2. Returns the file's new size. */
static size_t make_older(char *file, size_t size, uint8_t version)
{
	const size_t from = 16 + 616, to = 16 + (version == 1 ? 80 : 88);

	file[8] = (char)version;
	/* They have no growth, so the size starts as max_size. */
	memcpy(file + 16, file + 24, 8);
	memmove(file + to, file + from, size - from);
	return size - (from - to);
}

size_t LLVMFuzzerMutate(uint8_t *input, size_t size, size_t max_size);

/* Now and then starts afresh from a good dump, so that no corpus has to be kept. */
size_t LLVMFuzzerCustomMutator(uint8_t *input, size_t size, size_t max_size, unsigned int seed)
{
	char *file;

	if (seed % 64)
		return LLVMFuzzerMutate(input, size, max_size);
	file = round_trip((uint8_t *)&seed + 1, 2 + (seed >> 6 & 1), seed % 6 > 2, &size);
	if (seed % 6 == 1 || seed % 6 == 2)
		size = make_older(file, size, seed % 6);
	size = MIN(size, max_size);
	memcpy(input, file, size);
	free(file);
	return size;
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size)
{
	uint8_t *mended = malloc(size + 1);
	size_t file_size;

	read_all(input, size, NULL);
	memcpy(mended, input, size);
	mend(mended, size);
	read_all(mended, size, NULL);
	free(mended);
	if (size <= IMAGE_SIZE / DUMP_BLOCK)
		free(round_trip(input, size, size && *input & 16, &file_size));
	return 0;
}
