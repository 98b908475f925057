/* SPDX-License-Identifier: MIT */
/*
 * The bytes of typed keys and values, which docs/internals/formats.md describes. They are all
 * in this header, since the command and the Python package share them and no program links to them.
 */
#ifndef TXM_FORMS_H
#define TXM_FORMS_H

#include <endian.h>
#include <string.h>

#include <txmem.h>

#define FORM_SIGN	(1ULL << 63)

static inline bool is_tree(uint32_t type)
{
	return type == TXM_TYPE_TREE || type == TXM_TYPE_RANKED;
}

/* A number as a tree's key: these bytes sort as the numbers do. */
static inline uint64_t ordered_number(int64_t number)
{
	return htobe64((uint64_t)number ^ FORM_SIGN);
}

static inline int64_t number_of_ordered(uint64_t bytes)
{
	return (int64_t)(be64toh(bytes) ^ FORM_SIGN);
}

/* Whether a float equals a whole number of 64 bits. */
static inline bool is_whole(double real)
{
	return real >= -0x1p63 && real < 0x1p63 && (double)(int64_t)real == real;
}

/* In a cache, text that starts with a byte which UTF-8 never has is one of these. */
#define PLAIN_MARK	0xff
#define PLAIN_NONE	'N'
#define PLAIN_FALSE	'F'
#define PLAIN_TRUE	'T'
#define PLAIN_FLOAT	'D'	/* a double follows */
#define PLAIN_HEAD	2
#define PLAIN_SIZE	(PLAIN_HEAD + sizeof(double))

/* Returns the length. @real counts only for PLAIN_FLOAT. */
static inline size_t write_plain(unsigned char to[PLAIN_SIZE], int which, double real)
{
	to[0] = PLAIN_MARK;
	to[1] = (unsigned char)which;
	memcpy(to + PLAIN_HEAD, &real, sizeof(real));
	return which == PLAIN_FLOAT ? PLAIN_SIZE : PLAIN_HEAD;
}

/* Which of those the value of an entry of TXM_KIND_TEXT is, or 0. */
static inline int read_plain(const void *value, size_t len, double *real)
{
	const unsigned char *bytes = value;
	const int which = len >= PLAIN_HEAD && bytes[0] == PLAIN_MARK ? bytes[1] : 0;

	if (which == PLAIN_FLOAT && len == PLAIN_SIZE) {
		memcpy(real, bytes + PLAIN_HEAD, sizeof(*real));
		return which;
	}
	return len == PLAIN_HEAD &&
	       (which == PLAIN_NONE || which == PLAIN_FALSE || which == PLAIN_TRUE) ? which : 0;
}

/* A tuple is its elements in a row. Each starts with a tag, and types sort in this order. */
enum tuple_tag {
	TUPLE_END,		/* of a string, and of an inner tuple */
	TUPLE_NONE,
	TUPLE_FALSE,
	TUPLE_TRUE,
	TUPLE_NUMBER,
	TUPLE_BYTES,
	TUPLE_TEXT,
	TUPLE_INNER,
	TUPLE_ESCAPE = 0xff,	/* follows a zero byte that belongs to a string */
};

#define TUPLE_MAX_DEPTH		16

/* @len goes on counting past the room. The key is then too long. */
struct tuple_writer {
	size_t len;
	unsigned char bytes[TXM_MAX_KEY];
};

static inline void write_byte(struct tuple_writer *to, unsigned int byte)
{
	if (to->len < sizeof(to->bytes))
		to->bytes[to->len] = (unsigned char)byte;
	to->len++;
}

static inline void write_string(struct tuple_writer *to, enum tuple_tag tag, const char *string,
				size_t len)
{
	write_byte(to, tag);
	for (; len; len--, string++) {
		write_byte(to, (unsigned char)*string);
		if (!*string)
			write_byte(to, TUPLE_ESCAPE);
	}
	write_byte(to, TUPLE_END);
}

/* Whole numbers and floats sort together: by the nearest double below, and then by the rest. */
static inline void write_real(struct tuple_writer *to, double real, unsigned int rest)
{
	uint64_t bits = 0;
	int shift;

	/* Both zeros are one key. */
	if (real != 0)
		memcpy(&bits, &real, sizeof(bits));
	bits = bits & FORM_SIGN ? ~bits : bits | FORM_SIGN;
	write_byte(to, TUPLE_NUMBER);
	for (shift = 56; shift >= 0; shift -= 8)
		write_byte(to, bits >> shift & 0xff);
	write_byte(to, rest >> 8);
	write_byte(to, rest & 0xff);
}

static inline void write_whole(struct tuple_writer *to, int64_t number)
{
	const int length = 63 - __builtin_clrsbll(number);
	const int64_t rest = length > 53 ? number & ((1LL << (length - 53)) - 1) : 0;

	write_real(to, (double)(number - rest), (unsigned int)rest);
}

struct tuple_reader {
	const unsigned char *at, *end;
};

struct tuple_element {
	enum tuple_tag tag;
	bool is_whole;		/* which of the next two a number is in */
	int64_t number;
	double real;
	size_t len;
	char string[TXM_MAX_KEY];
};

static inline bool read_string(struct tuple_reader *from, struct tuple_element *element)
{
	for (element->len = 0; from->at < from->end && element->len < TXM_MAX_KEY;) {
		const unsigned char byte = *from->at++;

		if (!byte && (from->at == from->end || *from->at != TUPLE_ESCAPE))
			return true;
		from->at += !byte;
		element->string[element->len++] = (char)byte;
	}
	return false;
}

static inline bool read_number(struct tuple_reader *from, struct tuple_element *element)
{
	uint64_t bits;
	uint16_t rest;

	if ((size_t)(from->end - from->at) < sizeof(bits) + sizeof(rest))
		return false;
	memcpy(&bits, from->at, sizeof(bits));
	memcpy(&rest, from->at + sizeof(bits), sizeof(rest));
	from->at += sizeof(bits) + sizeof(rest);
	bits = be64toh(bits) & FORM_SIGN ? be64toh(bits) ^ FORM_SIGN : ~be64toh(bits);
	memcpy(&element->real, &bits, sizeof(bits));
	element->is_whole = is_whole(element->real);
	if (!element->is_whole)
		return !rest;
	return !__builtin_add_overflow((int64_t)element->real, be16toh(rest), &element->number);
}

/*
 * Reads an element, or the TUPLE_END of an inner tuple. The outermost has none, so that it
 * sorts before those that it is the start of. False if the bytes end here or are malformed.
 */
static inline bool read_element(struct tuple_reader *from, struct tuple_element *element)
{
	if (from->at == from->end || *from->at > TUPLE_INNER)
		return false;
	element->tag = *from->at++;
	if (element->tag == TUPLE_BYTES || element->tag == TUPLE_TEXT)
		return read_string(from, element);
	return element->tag != TUPLE_NUMBER || read_number(from, element);
}

#endif
