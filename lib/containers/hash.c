// SPDX-License-Identifier: MIT
/*
 * SipHash-1-3 (Aumasson and Bernstein). Without the seed, whoever chooses a
 * map's keys cannot choose ones that collide. The hash is part of the format.
 */
#include "common.h"

#include <sys/random.h>

struct sip {
	uint64_t v0, v1, v2, v3;
};

static inline uint64_t rotate(uint64_t word, unsigned int bits)
{
	return word << bits | word >> (64 - bits);
}

static inline void sip_round(struct sip *s)
{
	s->v0 += s->v1;
	s->v2 += s->v3;
	s->v1 = rotate(s->v1, 13) ^ s->v0;
	s->v3 = rotate(s->v3, 16) ^ s->v2;
	s->v0 = rotate(s->v0, 32) + s->v3;
	s->v2 += s->v1;
	s->v1 = rotate(s->v1, 17) ^ s->v2;
	s->v3 = rotate(s->v3, 21) ^ s->v0;
	s->v2 = rotate(s->v2, 32);
}

static inline void absorb(struct sip *s, uint64_t word)
{
	s->v3 ^= word;
	sip_round(s);
	s->v0 ^= word;
}

uint64_t txm_hash(uint64_t seed, const void *bytes, size_t len)
{
	struct sip s = {
		seed ^ 0x736f6d6570736575ULL, 0x646f72616e646f6dULL,
		seed ^ 0x6c7967656e657261ULL, 0x7465646279746573ULL,
	};
	const char *from = bytes;
	size_t left;

	for (left = len; left >= WORD; left -= WORD, from += WORD)
		absorb(&s, le64toh(partial_word(from, WORD)));
	absorb(&s, le64toh(partial_word(from, left)) | (uint64_t)len << 56);
	s.v2 ^= 0xff;
	sip_round(&s);
	sip_round(&s);
	sip_round(&s);
	return s.v0 ^ s.v1 ^ s.v2 ^ s.v3;
}

uint64_t txm_hash_seed(void)
{
	uint64_t seed;

	if (getrandom(&seed, sizeof(seed), GRND_NONBLOCK) == sizeof(seed))
		return seed;
	/* Early in boot, or under a seccomp filter: the clock and the stack's address. */
	return txm_hash(txm_deadline(0), &(uintptr_t){ (uintptr_t)&seed }, sizeof(uintptr_t));
}
