// SPDX-License-Identifier: MIT
#include "base.h"
#include "race.h"

#include <pthread.h>
#include <sys/random.h>
#include <unistd.h>

char txm_commits;

uint64_t txm_random64(void)
{
	uint64_t random;
	int state;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
	if (getrandom(&random, sizeof(random), GRND_NONBLOCK) != sizeof(random))
		random = (txm_now() ^ (uint64_t)getpid() << 40) * 0x9e3779b97f4a7c15ULL;
	pthread_setcancelstate(state, NULL);
	return random ?: 1;
}

void txm_pause(uint64_t ns)
{
	const struct timespec pause = txm_timespec(ns);
	int state;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
	nanosleep(&pause, NULL);
	pthread_setcancelstate(state, NULL);
}

void *txm_reserve(void *array, uint32_t *capacity, uint32_t count, size_t item_size)
{
	uint32_t larger = MAX(*capacity, 64);

	if (array && count <= *capacity)
		return array;
	if (count > UINT32_MAX / 2)
		return NULL;
	while (larger < count)
		larger *= 2;
	array = reallocarray(array, larger, item_size);
	if (array)
		*capacity = larger;
	else
		txm_no_memory(NULL);
	return array;
}

int txm_copy_sized(void *to, size_t size, size_t first_size, const void *from)
{
	const unsigned char *bytes = from;
	size_t given, i;

	if (!from) {
		memset(to, 0, size);
		return 0;
	}
	memcpy(&given, from, sizeof(given));
	if (given < first_size || given > 4096)
		return -EINVAL;
	for (i = size; i < given; i++)
		if (bytes[i])
			return -E2BIG;
	if (unlikely(given < size))
		memset(to, 0, size);
	memcpy(to, from, MIN(given, size));
	return 0;
}
