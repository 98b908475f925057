/* SPDX-License-Identifier: MIT */
/*
 * Cutting a stream into JSON objects, with one in memory at a time. They may stand on a line
 * each, spread over several, or be the elements of an array. The stream is UTF-8 or UTF-16.
 */
#ifndef READER_H
#define READER_H

#include "text.h"

/* The longest value with all of its bytes as escapes, and room for the rest. */
#define MAX_OBJECT	(7 * TXM_MAX_VALUE)
#define READ_SIZE	65536

/* Starts as zeros, but for @read. */
struct reader {
	/* Gives up to @size bytes, and none only at the end. */
	size_t (*read)(void *to, size_t size);

	/* The last object, as sound JSON in UTF-8, and where it starts. Or else, the error. */
	struct buffer object;
	uint64_t line;
	uint64_t element;	/* its number in its array, from 1; or 0 */
	char error[160];

	enum { UNSEEN, UTF_8, UTF_16LE, UTF_16BE } encoding;
	enum { OUTSIDE, AT_START, AFTER_ELEMENT, AFTER_COMMA } in_array;
	uint64_t line_ends;
	bool after_return, has_ended;
	size_t next, end;	/* in @bytes */
	unsigned char bytes[READ_SIZE];
	size_t next_pending, end_pending;
	char pending[MAX_LETTER];	/* the UTF-8 of a letter from UTF-16 */
};

/* Returns 1 for an object, 0 at the end, or -1. */
int read_object(struct reader *reader);

#endif
