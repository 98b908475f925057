// SPDX-License-Identifier: MIT
/* The type and the recorded types of a new container, where only its entries tell. */
#include "line.h"

#define BIT(number)		(1U << (number))
#define BITS(first, last)	(BIT((last) + 1) - BIT(first))

static uint32_t type_of_key(struct span key)
{
	return is_number(key) ? TXM_AS_NUMBER : *key.at == '[' ? TXM_AS_TUPLE : TXM_AS_TEXT;
}

/* A bit for each type that would not give this value back. JSON always does. */
static uint32_t misfits_of(struct span value)
{
	const uint32_t strings = BIT(TXM_AS_TEXT) | BIT(TXM_AS_BYTES);
	uint32_t fits = is_string(value) ? strings : 0;
	int64_t number;
	double real;

	if (is_number(value) && looks_whole(value) && !read_whole(value, &number))
		fits |= BIT(TXM_AS_NUMBER);
	/* Digits alone that are beyond 64 bits were meant as an integer. */
	if (is_number(value) && (fits || !looks_whole(value)) && !read_real(value, &real))
		fits |= BIT(TXM_AS_FLOAT);
	return ~fits;
}

void learn_from(struct guess *guess, const struct line *line)
{
	const bool is_keyed = has_member(line, KEY) || has_member(line, KEY_HEX);
	const enum member value = is_keyed ? VALUE : ITEM;
	enum member member;

	for (member = KEY; member < CONTAINER; member++)
		guess->members |= (uint32_t)has_member(line, member) << member;
	if (!guess->keys && has_member(line, KEY))
		guess->keys = type_of_key(line->members[KEY]) + 1;
	if (has_member(line, value + 1)) {
		guess->misfits |= ~BIT(TXM_AS_BYTES);
	} else if (line->members[value].at) {
		guess->members |= BIT(value);
		guess->misfits |= misfits_of(line->members[value]);
	}
}

/* A cache records no types, so it is not what somebody means who gives them. */
static uint32_t likely_type(uint32_t members, const struct txm_types *given)
{
	const bool has_types = given->keys != UNDECIDED || given->values != UNDECIDED;

	if (members & BITS(OFFSET, SIZE))
		return TXM_TYPE_BLOBS;
	if (members & BITS(KEY, KEY_HEX) || !(members & BITS(ITEM, ITEM_HEX)))
		return members & BITS(KIND, TTL_MS) && !has_types ? TXM_TYPE_CACHE : TXM_TYPE_MAP;
	return members & BITS(STATE, CAUSE) ? TXM_TYPE_JOBS : TXM_TYPE_QUEUE;
}

static uint32_t likely_keys(const struct guess *guess)
{
	if (!guess->keys || (guess->keys - 1 == TXM_AS_TEXT && guess->members & BIT(KEY_HEX)))
		return TXM_AS_BYTES;
	return guess->keys - 1;
}

static uint32_t likely_values(const struct guess *guess)
{
	static const uint32_t order[] = { TXM_AS_TEXT, TXM_AS_BYTES, TXM_AS_NUMBER, TXM_AS_FLOAT };
	size_t i;

	if (!guess->misfits)
		return TXM_AS_BYTES;
	for (i = 0; i < ARRAY_SIZE(order); i++)
		if (!(guess->misfits & BIT(order[i])))
			return order[i];
	return TXM_AS_JSON;
}

void decide(const struct guess *guess, struct settings *settings)
{
	struct txm_types *types = &settings->types;

	settings->type = settings->type ?: likely_type(guess->members, types);
	if (types->keys == UNDECIDED)
		types->keys = likely_keys(guess);
	if (types->values == UNDECIDED)
		types->values = likely_values(guess);
	if (!has_keys(settings->type))
		types->keys = TXM_AS_BYTES;
	if (settings->type == TXM_TYPE_BLOBS)
		types->values = TXM_AS_BYTES;
	if (settings->type == TXM_TYPE_CACHE)
		*types = (struct txm_types){};
}
