// SPDX-License-Identifier: MIT
#include "base.h"
#include "crc.h"

#include <endian.h>
#include <pthread.h>

#define POLYNOMIAL	0xedb88320U
#define STRIDE		16

/* What a byte adds to the remainder if that many others follow it. */
static uint32_t tables[STRIDE][256];
static pthread_once_t once = PTHREAD_ONCE_INIT;

static void fill_tables(void)
{
	uint32_t byte, bit, rest;

	for (byte = 0; byte < 256; byte++) {
		for (rest = byte, bit = 0; bit < 8 * STRIDE; bit++) {
			rest = rest >> 1 ^ (rest & 1 ? POLYNOMIAL : 0);
			if (bit % 8 == 7)
				tables[bit / 8][byte] = rest;
		}
	}
}

static __always_inline uint32_t share_of(uint64_t word, unsigned int followers)
{
	uint32_t share = 0;
	unsigned int i;

#pragma GCC unroll 8
	for (i = 0; i < 8; i++)
		share ^= tables[followers + 7 - i][word >> 8 * i & 0xff];
	return share;
}

uint32_t txm_crc32(uint32_t crc, const void *bytes, size_t length)
{
	const unsigned char *next = bytes;
	uint64_t words[2];

	pthread_once(&once, fill_tables);
	for (crc = ~crc; length >= STRIDE; length -= STRIDE, next += STRIDE) {
		memcpy(words, next, STRIDE);
		crc = share_of(le64toh(words[1]), 0) ^ share_of(le64toh(words[0]) ^ crc, 8);
	}
	for (; length; length--)
		crc = crc >> 8 ^ tables[0][(crc ^ *next++) & 0xff];
	return ~crc;
}
