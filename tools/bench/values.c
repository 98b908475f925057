// SPDX-License-Identifier: MIT
/*
 * Gets, puts and bulk loads of byte strings. A value has the same mark at both
 * ends, made of its key's number, its length and a version. So every get checks
 * that it is whole and the right one, at a cost that does not follow its size.
 */
#include <string.h>

#include "values.h"

#define LENGTH_SHIFT	32
#define VERSION_SHIFT	52

static __thread char value[MAX_VALUE_SIZE] OWN_LINE;

struct key key_of(uint32_t number)
{
	const uint64_t scattered = number * 0xd6e8feb86659fd93ULL;
	struct key key = { "session:" };

	memcpy(key.bytes + 8, &scattered, sizeof(scattered));
	memcpy(key.bytes + 16, &number, sizeof(number));
	return key;
}

/* Of a hundred mixed values, 20 are of 8 B, 50 of 200 B, 25 of 2 KB, 4 of 20 KB, 1 of 200 KB. */
static size_t size_of(const struct client *c, uint32_t number)
{
	if (c->shape->value_size != MIXED_SIZES)
		return c->shape->value_size;
	number %= 100;
	if (number < 70)
		return number < 20 ? 8 : 200;
	if (number < 99)
		return number < 95 ? 2048 : 20480;
	return MAX_VALUE_SIZE;
}

static void mark_value(uint32_t number, size_t len, uint64_t version)
{
	const uint64_t mark = version << VERSION_SHIFT | (uint64_t)len << LENGTH_SHIFT | number;

	memcpy(value, &mark, sizeof(mark));
	memcpy(value + len - sizeof(mark), &mark, sizeof(mark));
}

static void put_one(struct client *c, uint32_t number, size_t len)
{
	const struct key key = key_of(number);

	mark_value(number, len, c->random >> VERSION_SHIFT);
	c->ops->put_bytes(c->store, &key, 1, value, len);
}

/* @marked is the number that the value was marked with. */
static void get_one(struct client *c, uint32_t number, uint32_t marked)
{
	const struct key key = key_of(number);
	const size_t len = c->ops->get_bytes(c->store, &key, value, sizeof(value));
	uint64_t first, last;

	verify(len >= sizeof(first), "a value is missing");
	memcpy(&first, value, sizeof(first));
	memcpy(&last, value + len - sizeof(last), sizeof(last));
	if (first != last || first % (1ULL << VERSION_SHIFT) != (len << LENGTH_SHIFT | marked))
		verify(false, "a value is torn, or another key's");
}

void fill_values(struct client *c)
{
	for (uint32_t number = 0; number < c->shape->keys; number++)
		put_one(c, number, size_of(c, number));
}

void get_value(struct client *c)
{
	const uint32_t number = draw_below(c, c->shape->keys);

	get_one(c, number, number);
}

void put_value(struct client *c)
{
	const uint32_t number = draw_below(c, c->shape->keys);
	size_t len = size_of(c, number);

	if (c->shape->value_size == MIXED_SIZES && len > 8)
		len -= draw_below(c, (uint32_t)len / 2);
	put_one(c, number, len);
}

uint64_t audit_values(struct client *c, const uint64_t inserted[MAX_PROCS])
{
	(void)inserted;
	for (uint32_t number = 0; number < c->shape->keys; number++)
		get_one(c, number, number);
	return 0;
}

/* The entries of one transaction share a value. */
void load_values(struct client *c)
{
	const uint32_t first = (uint32_t)c->inserted;
	struct key keys[LOAD_BATCH];

	for (uint32_t i = 0; i < LOAD_BATCH; i++)
		keys[i] = key_of(first + i);
	mark_value(first, c->shape->value_size, 0);
	c->ops->put_bytes(c->store, keys, LOAD_BATCH, value, c->shape->value_size);
	c->inserted += LOAD_BATCH;
	c->expected += LOAD_BATCH;
	c->exhausted = c->inserted >= c->shape->keys;
}

uint64_t audit_load(struct client *c, const uint64_t inserted[MAX_PROCS])
{
	for (uint32_t number = 0; number < inserted[0]; number++)
		get_one(c, number, number - number % LOAD_BATCH);
	return inserted[0];
}
