// SPDX-License-Identifier: MIT
/* From the members of a line to the bytes that its container stores. */
#include <math.h>

#include "line.h"

/* In the year 10889. A cache has 48 bits for a time, and all ones is never. */
#define LAST_MS		((1ULL << 48) - 2)

#define FOR(type)	(1U << TXM_TYPE_##type)

/* The types of containers whose entries have each member. */
static const uint32_t homes[CONTAINER] = {
	[KEY ... VALUE_HEX] = FOR(MAP) | FOR(TREE) | FOR(RANKED) | FOR(CACHE) | FOR(BLOBS),
	[ITEM ... ITEM_HEX] = FOR(QUEUE) | FOR(JOBS),
	[KIND ... TTL_MS] = FOR(CACHE),
	[STATE ... CAUSE] = FOR(JOBS),
	[OFFSET ... SIZE] = FOR(BLOBS),
};

static const char *read_float(struct span value, double *to)
{
	static const char *const words[] = { "nan", "-nan", "inf", "-inf" };
	uint32_t word = 0;

	if (!is_string(value))
		return read_real(value, to);
	if (read_word(value, words, ARRAY_SIZE(words), &word))
		return "is a string other than \"nan\", \"inf\" and \"-inf\"";
	*to = copysign(word < 2 ? NAN : INFINITY, word % 2 ? -1 : 1);
	return NULL;
}

/* What a parser would round or drop, and the depth at which the two builds' parsers differ. */
static const char *check_tuple(struct span tuple)
{
	const char *at, *wrong = NULL;
	size_t depth = 0, members = 0;
	struct span token;
	int64_t number;
	double real;

	for (at = tuple.at; !wrong && at < tuple.at + tuple.length; at += token.length) {
		token = (struct span){ at, 1 };
		if (is_string(token) || is_number(token))
			token = span_at(at);
		if (is_number(token))
			wrong = looks_whole(token) ? read_whole(token, &number) :
						     read_real(token, &real);
		if (wrong)
			return problem("has a number that %s", wrong);
		depth += *at == '[' || *at == '{';
		depth -= *at == ']' || *at == '}';
		members = *at == '{' ? 0 : members + (*at == ':');
		if (depth > TUPLE_MAX_DEPTH + 1)
			wrong = "nests more than " QUOTED(TUPLE_MAX_DEPTH) " deep";
		if (members > 1)
			wrong = "has an object with several members";
	}
	return wrong;
}

static const char *read_tuple(struct span value, struct bytes *to)
{
	static struct bytes text;

	if (*value.at != '[')
		return "is not an array";
	/* It would take many times its length to parse. */
	if (value.length > 64 * (size_t)TXM_MAX_KEY)
		return "is longer than " QUOTED(TXM_MAX_KEY) " bytes as a tuple";
	assign(&text, value.at, value.length);
	return check_tuple(value) ?: parse_typed(TXM_AS_TUPLE, &text, to);
}

static const char *read_as(uint32_t form, struct span value, struct bytes *to)
{
	union { int64_t number; uint64_t ordered; double real; } word = {};
	const char *wrong;

	switch (form) {
	case TXM_AS_TUPLE:
		return read_tuple(value, to);
	case TXM_AS_JSON:
		copy_as_one_line(value, to);
		return NULL;
	case TXM_AS_FLOAT:
		wrong = read_float(value, &word.real);
		break;
	case TXM_AS_NUMBER:
	case FORM_ORDERED:
		wrong = read_whole(value, &word.number);
		break;
	default:
		return read_text(value, to);
	}
	if (form == FORM_ORDERED)
		word.ordered = ordered_number(word.number);
	assign(to, &word, sizeof(word));
	return wrong;
}

/* Bytes in hexadecimal are stored as they are, whatever the form. */
static const char *read_member(const struct line *line, enum member member, uint32_t form,
			       struct bytes *to)
{
	const char *name = member_names[member], *wrong;

	if (has_member(line, member + 1))
		return problem_with(member_names[member + 1],
				    read_hex(line->members[member + 1], to));
	if (!line->members[member].at)
		return problem_with(name, "is missing");
	wrong = read_as(form, line->members[member], to);
	if (!wrong)
		return NULL;
	return problem("\"%s\" %s (its type here is %s)", name, wrong,
		       type_name(form == FORM_ORDERED ? TXM_AS_NUMBER : form));
}

static uint32_t evident_kind(struct span value)
{
	if (is_string(value))
		return TXM_KIND_TEXT;
	if (is_number(value))
		return looks_whole(value) ? TXM_KIND_NUMBER : KIND_FLOAT;
	if (*value.at == '[' || *value.at == '{')
		return KIND_JSON;
	return is_null(value) ? KIND_NONE : KIND_BOOLEAN;
}

static const char *read_plain_value(struct span value, uint32_t kind, struct bytes *to)
{
	unsigned char plain[PLAIN_SIZE];
	int which = PLAIN_FLOAT;
	const char *wrong = NULL;
	double real = 0;

	if (kind == KIND_FLOAT)
		wrong = read_float(value, &real);
	else if (kind != evident_kind(value))
		wrong = "is not of its \"kind\"";
	else
		which = is_null(value) ? PLAIN_NONE : *value.at == 't' ? PLAIN_TRUE : PLAIN_FALSE;
	assign(to, plain, write_plain(plain, which, real));
	return problem_with("value", wrong);
}

static const char *decode_cached(const struct line *line, struct any_entry *entry)
{
	static const uint32_t forms[] = {
		[TXM_KIND_TEXT] = TXM_AS_TEXT, [TXM_KIND_NUMBER] = TXM_AS_NUMBER,
		[TXM_KIND_SERIALIZED] = TXM_AS_SERIALIZED, [KIND_JSON] = TXM_AS_JSON,
	};
	const struct span value = line->members[VALUE];
	const bool is_plain = value.at && !has_member(line, VALUE_HEX);
	uint32_t kind = is_plain ? evident_kind(value) : TXM_KIND_BYTES;
	const char *wrong = read_word(line->members[KIND], kind_names, NR_KINDS, &kind);

	if (wrong)
		return problem_with("kind", wrong);
	if (kind > KIND_JSON) {
		entry->kind = TXM_KIND_TEXT;
		return is_plain ? read_plain_value(value, kind, &entry->value) :
				  problem_with("value", "is missing");
	}
	entry->kind = MIN(kind, TXM_KIND_SERIALIZED);
	wrong = read_member(line, VALUE, forms[kind], &entry->value);
	if (!wrong && kind == TXM_KIND_NUMBER && entry->value.length != sizeof(int64_t))
		return problem_with("value_hex", "is not the 8 bytes of a number");
	return wrong;
}

static const char *read_bounded(const struct line *line, enum member member, uint64_t most,
				uint64_t *to)
{
	return problem_with(member_names[member], read_count(line->members[member], 0, most, to));
}

static const char *decode_expiry(const struct line *line, uint64_t now_ms, struct any_entry *entry)
{
	uint64_t ttl_ms = 0;
	const char *wrong;

	entry->expires = has_member(line, EXPIRES_MS) || has_member(line, TTL_MS);
	if (!has_member(line, TTL_MS))
		return read_bounded(line, EXPIRES_MS, LAST_MS, &entry->expires_ms);
	if (has_member(line, EXPIRES_MS))
		return "it has both \"expires_ms\" and \"ttl_ms\"";
	wrong = read_bounded(line, TTL_MS, LAST_MS, &ttl_ms);
	entry->expires_ms = now_ms + ttl_ms;
	return wrong;
}

static const char *decode_job(const struct line *line, struct txm_jobs_entry *job)
{
	uint64_t attempts = 0;
	const char *wrong;

	*job = (struct txm_jobs_entry){};
	wrong = problem_with("state", read_word(line->members[STATE], job_states,
						ARRAY_SIZE(job_states), &job->state)) ?:
		problem_with("cause", read_word(line->members[CAUSE], cause_names, NR_CAUSES,
						&job->cause)) ?:
		read_bounded(line, DUE_MS, INT64_MAX, &job->due_ms) ?:
		read_bounded(line, ATTEMPTS, UINT32_MAX, &attempts);
	job->attempts = (uint32_t)attempts;
	if (!wrong && job->state == TXM_JOBS_DELAYED && !job->due_ms)
		return "a job that is delayed needs a \"due_ms\"";
	return wrong;
}

static const char *decode_piece(const struct line *line, struct any_entry *entry)
{
	const char *wrong;

	entry->size = entry->value.length;
	if (has_member(line, OFFSET) != has_member(line, SIZE))
		return "a piece of a blob needs both \"offset\" and \"size\"";
	wrong = read_bounded(line, OFFSET, TXMEM_MAX_SIZE, &entry->offset) ?:
		read_bounded(line, SIZE, MIN(TXMEM_MAX_SIZE, SIZE_MAX), &entry->size);
	if (!wrong && entry->offset + entry->value.length > entry->size)
		return "the piece goes beyond the blob's \"size\"";
	if (!wrong && entry->size && !entry->value.length)
		return "the piece is empty";
	return wrong;
}

static const char *check_members(const struct line *line, uint32_t type)
{
	enum member member;

	for (member = KEY; member < CONTAINER; member++)
		if (has_member(line, member) && !(homes[member] >> type & 1))
			return problem("a container of type %s has no \"%s\"%s",
				       container_names[type], member_names[member],
				       member > ITEM_HEX ? "" : has_keys(type) ?
				       ", but a \"key\" and a \"value\"" : ", but an \"item\"");
	return NULL;
}

static const char *check_lengths(const struct any_entry *entry)
{
	const struct settings *settings = &entry->container->settings;

	if (entry->key.length > TXM_MAX_KEY)
		return "the key is longer than " QUOTED(TXM_MAX_KEY) " bytes";
	if (entry->value.length > TXM_MAX_VALUE)
		return problem("the %s is longer than %d bytes",
			       has_keys(settings->type) ? "value" : "item", TXM_MAX_VALUE);
	if (settings->budget && entry->key.length + entry->value.length > settings->budget)
		return "the key and the value are larger than the cache's budget";
	return NULL;
}

const char *decode_entry(const struct line *line, uint64_t now_ms, struct any_entry *entry)
{
	const struct settings *settings = &entry->container->settings;
	const uint32_t type = settings->type, values = settings->types.values;
	const char *wrong = check_members(line, type);

	entry->expires = false;
	entry->offset = 0;
	entry->size = 0;
	if (has_keys(type))
		wrong = wrong ?: read_member(line, KEY, form_of_keys(type, settings->types.keys),
					     &entry->key);
	else
		resize(&entry->key, 0);
	if (type == TXM_TYPE_CACHE)
		wrong = wrong ?: decode_cached(line, entry) ?: decode_expiry(line, now_ms, entry);
	else
		wrong = wrong ?: read_member(line, has_keys(type) ? VALUE : ITEM, values,
					     &entry->value);
	if (type == TXM_TYPE_JOBS)
		wrong = wrong ?: decode_job(line, &entry->job);
	if (type == TXM_TYPE_BLOBS)
		wrong = wrong ?: decode_piece(line, entry);
	return wrong ?: check_lengths(entry);
}
