// SPDX-License-Identifier: MIT
/*
 * Reading a journal's frames. Each is checked as a whole before any of it is given out.
 *
 * A frame is written only once the one before is on disk. So a bad frame is torn if it is the
 * last, and damaged if the head of another follows it.
 */
#include "input.h"

#include <inttypes.h>

static bool get_head(struct txm_dump *dump, struct frame_head *head)
{
	const uint64_t at = dump->bytes;

	*head = (struct frame_head){};
	return txm_dump_get(dump, head, sizeof(*head)) == sizeof(*head) &&
	       le64toh(head->mark) == (dump->origin.salt ^ at) &&
	       head->own_crc == crc_of_head(head);
}

static bool is_whole_frame(struct txm_dump *dump, struct frame_head *head)
{
	uint32_t crc = 0;
	uint64_t left;
	size_t part;

	dump->bytes = dump->whole_bytes;
	if (!get_head(dump, head))
		return false;
	for (left = le64toh(head->length); left; left -= part) {
		part = (size_t)MIN(left, sizeof(dump->data));
		if (txm_dump_get(dump, dump->data, part) != part)
			return false;
		crc = txm_crc32(crc, dump->data, part);
	}
	return crc == le32toh(head->crc);
}

static bool has_later_frame(struct txm_dump *dump)
{
	struct frame_head head;
	uint64_t at;

	for (at = dump->whole_bytes;; at += FRAME_ALIGN) {
		dump->bytes = at;
		if (get_head(dump, &head) && at > dump->whole_bytes)
			return true;
		dump->is_torn |= memcmp(&head, &(struct frame_head){}, sizeof(head)) != 0;
		if (dump->bytes < at + sizeof(head))
			return false;
	}
}

/* Returns 1 if there is one, and leaves its records to be read. */
static int open_frame(struct txm_dump *dump)
{
	struct frame_head head;

	if (dump->limit && dump->whole_bytes >= dump->limit)
		return 0;
	if (!is_whole_frame(dump, &head)) {
		if (!has_later_frame(dump))
			return dump->err;
		/* In a journal that is in use, it may have been finished since. */
		dump->used = 0;
		dump->is_torn = false;
		if (!is_whole_frame(dump, &head))
			return txm_dump_refuse(dump, -EBADMSG, "damaged: wrong checksum for frame %"
					       PRIu64 " at byte %" PRIu64, dump->frames + 1,
					       dump->whole_bytes);
	}
	dump->frame_end = dump->bytes;
	dump->frame_crc = le32toh(head.crc);
	dump->time = le64toh(head.time_ms) / 1000;
	dump->bytes = dump->whole_bytes + sizeof(head);
	dump->crc = 0;
	return 1;
}

static bool get_summed(struct txm_dump *dump, void *to, size_t size)
{
	if (size > dump->frame_end - dump->bytes || txm_dump_get(dump, to, size) != size)
		return false;
	dump->crc = txm_crc32(dump->crc, to, size);
	return true;
}

/* Returns 1 for an extent, and 0 for growth. */
static int get_record(struct txm_dump *dump)
{
	const uint64_t at = dump->bytes;
	uint64_t word = 0, offset, length;
	const bool has_head = get_summed(dump, &word, sizeof(word));

	offset = le64toh(word) % (1ULL << RECORD_LINES_AT) * TXMEM_LINE_SIZE;
	length = (le64toh(word) >> RECORD_LINES_AT) * TXMEM_LINE_SIZE;
	if (has_head && !length && is_larger_size(dump, offset)) {
		dump->config.size = offset;
		return 0;
	}
	if (!has_head || !is_extent(dump, offset, length) ||
	    !get_summed(dump, dump->data, (size_t)length))
		return txm_dump_refuse(dump, -EBADMSG,
				       "malformed: misplaced record at byte %" PRIu64, at);
	dump->offset = offset;
	dump->length = (uint32_t)length;
	dump->data_bytes += length;
	return 1;
}

static int close_frame(struct txm_dump *dump)
{
	if (dump->crc != dump->frame_crc)
		return txm_dump_refuse(dump, -EAGAIN, "it changed while it was read: try again");
	dump->whole_bytes = frame_after(dump->frame_end);
	dump->frame_end = 0;
	dump->frames++;
	return 0;
}

int txm_dump_read_record(struct txm_dump *dump)
{
	int result = 0;

	while (!result) {
		if (!dump->frame_end) {
			result = open_frame(dump);
			if (result <= 0)
				return result;
		}
		result = dump->bytes < dump->frame_end ? get_record(dump) : close_frame(dump);
	}
	return result;
}
