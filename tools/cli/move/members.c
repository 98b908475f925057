// SPDX-License-Identifier: MIT
/* Splitting a line into its members, and reading those that describe its container. */
#include <stdarg.h>

#include "line.h"

#define MAX_QUOTED	40

const char *const member_names[] = {
	[KEY] = "key", [KEY_HEX] = "key_hex", [VALUE] = "value", [VALUE_HEX] = "value_hex",
	[ITEM] = "item", [ITEM_HEX] = "item_hex",
	[KIND] = "kind", [EXPIRES_MS] = "expires_ms", [TTL_MS] = "ttl_ms",
	[STATE] = "state", [DUE_MS] = "due_ms", [ATTEMPTS] = "attempts", [CAUSE] = "cause",
	[OFFSET] = "offset", [SIZE] = "size",
	[CONTAINER] = "container", [CONTAINER_HEX] = "container_hex", [SETTINGS] = "settings",
};

const char *const setting_names[] = {
	[TYPE] = "type", [KEYS] = "keys", [VALUES] = "values", [CAPACITY] = "capacity",
	[BUDGET] = "budget", [MAX_ATTEMPTS] = "max_attempts",
	[ALIAS] = "alias", [ALIAS_HEX] = "alias_hex",
};

const char *const kind_names[] = {
	[TXM_KIND_BYTES] = "bytes", [TXM_KIND_TEXT] = "text", [TXM_KIND_NUMBER] = "number",
	[TXM_KIND_SERIALIZED] = "serialized", [KIND_JSON] = "json", [KIND_FLOAT] = "float",
	[KIND_BOOLEAN] = "boolean", [KIND_NONE] = "none",
};

const char *const cause_names[] = {
	[TXM_HOLD_DIED] = "died", [TXM_HOLD_EXPIRED] = "expired", [TXM_HOLD_BROKEN] = "broken",
	[TXM_JOBS_FAILED] = "failed", [TXM_JOBS_REFUSED] = "refused",
};

/* The new message may quote the last. */
const char *problem(const char *format, ...)
{
	static char last[400];
	char message[sizeof(last)];
	va_list args;

	va_start(args, format);
	vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	return memcpy(last, message, sizeof(last));
}

const char *problem_with(const char *name, const char *wrong)
{
	return wrong ? problem("\"%s\" %s", name, wrong) : NULL;
}

/* Returns @count if the value is none of them. */
static uint32_t find_word(struct span value, const char *const *words, uint32_t count)
{
	struct span word = { value.at + 1, value.length - 2 };
	static struct bytes unescaped;
	uint32_t i;

	if (!is_string(value))
		return count;
	if (memchr(word.at, '\\', word.length)) {
		if (read_text(value, &unescaped))
			return count;
		word = (struct span){ unescaped.data, unescaped.length };
	}
	for (i = 0; i < count; i++)
		if (words[i] && strlen(words[i]) == word.length &&
		    !memcmp(words[i], word.at, word.length))
			break;
	return i;
}

static const char *list_words(const char *start, const char *const *words, uint32_t count)
{
	const char *list = start, *separator = "";
	uint32_t i;

	for (i = 0; i < count; i++) {
		if (!words[i])
			continue;
		list = problem("%s%s %s", list, separator, words[i]);
		separator = ",";
	}
	return list;
}

const char *read_word(struct span value, const char *const *words, uint32_t count, uint32_t *to)
{
	if (!value.at || is_null(value))
		return NULL;
	*to = find_word(value, words, count);
	return *to < count ? NULL : list_words("is none of", words, count);
}

const char *read_count(struct span value, uint64_t least, uint64_t most, uint64_t *to)
{
	int64_t number;

	if (!value.at || is_null(value))
		return NULL;
	if (read_whole(value, &number) || number < (int64_t)least || (uint64_t)number > most)
		return problem("is not a whole number from %" PRIu64 " to %" PRIu64, least, most);
	*to = number;
	return NULL;
}

static const char *skip_space(const char *at)
{
	while (is_space(*at))
		at++;
	return at;
}

/* Gives each member of the object at @at its place among the @names. */
static const char *split(const char *at, const char *const *names, uint32_t count,
			 struct span *members)
{
	memset(members, 0, count * sizeof(*members));
	while (*at != '}' && *skip_space(at + 1) != '}') {
		const struct span name = span_at(at + 1);
		const struct span value = span_at(skip_space(name.at + name.length) + 1);
		const uint32_t i = find_word(name, names, count);

		if (i == count)
			return list_words(problem("the member %.*s%s is unknown; there are",
						  (int)MIN(name.length, MAX_QUOTED), name.at,
						  name.length > MAX_QUOTED ? "..." : ""),
					  names, count);
		if (members[i].at)
			return problem_with(names[i], "is there twice");
		members[i] = value;
		at = skip_space(value.at + value.length);
	}
	return NULL;
}

/* A table that is saved as JSON has null in each cell that was empty. */
const char *split_line(const struct bytes *object, struct line *line)
{
	static const enum member pairs[] = { KEY, VALUE, ITEM, CONTAINER };
	const char *wrong = split(object->data, member_names, NR_MEMBERS, line->members);
	size_t i;

	for (i = 0; !wrong && i < ARRAY_SIZE(pairs); i++)
		if (has_member(line, pairs[i]) && has_member(line, pairs[i] + 1))
			wrong = problem("it has both \"%s\" and \"%s\"", member_names[pairs[i]],
					member_names[pairs[i] + 1]);
	return wrong;
}

bool has_entry(const struct line *line)
{
	enum member member;

	for (member = KEY; member < CONTAINER; member++)
		if (has_member(line, member))
			return true;
	/* An item may be null, but then the line has no key that is. */
	return !has_member(line, SETTINGS) || (line->members[ITEM].at && !line->members[KEY].at);
}

/* @pair is the name as text, and in hexadecimal. */
static const char *read_name(const struct span pair[2], char name[TXM_MAX_NAME + 1])
{
	const bool is_hex = pair[1].at && !is_null(pair[1]);
	static struct bytes bytes;
	const char *wrong;

	*name = '\0';
	if (!is_hex && (!pair[0].at || is_null(pair[0])))
		return NULL;
	wrong = is_hex ? read_hex(pair[1], &bytes) : read_text(pair[0], &bytes);
	if (wrong)
		return wrong;
	if (!bytes.length || bytes.length > TXM_MAX_NAME || strlen(bytes.data) != bytes.length)
		return "must have 1 to " QUOTED(TXM_MAX_NAME) " bytes, none of them zero";
	memcpy(name, bytes.data, bytes.length + 1);
	return NULL;
}

const char *read_container(const struct line *line, char name[TXM_MAX_NAME + 1])
{
	return problem_with("container", read_name(&line->members[CONTAINER], name));
}

static const char *read_type(struct span value, const char *const *choices, uint32_t *type)
{
	uint32_t count = 1, choice = 0;
	const char *wrong;

	while (choices[count])
		count++;
	wrong = read_word(value, choices, count, &choice);
	*type = wrong || !choice ? UNDECIDED : type_named(choices[choice]);
	return wrong;
}

static const char *read_container_type(struct span value, uint32_t *type)
{
	const char *names[ARRAY_SIZE(container_names)];

	memcpy(names, container_names, sizeof(names));
	names[TXM_TYPE_LOCKS] = NULL;
	return read_word(value, names, ARRAY_SIZE(names), type);
}

static const char *read_setting(enum setting which, const struct span *all, struct declaration *to)
{
	struct settings *settings = &to->settings;
	const struct span value = all[which];

	switch (which) {
	case TYPE:
		return read_container_type(value, &settings->type);
	case KEYS:
		return read_type(value, key_types, &settings->types.keys);
	case VALUES:
		return read_type(value, value_types, &settings->types.values);
	case CAPACITY:
		return read_count(value, 0, INT64_MAX, &settings->capacity);
	case BUDGET:
		return read_count(value, TXM_CACHE_MIN_BUDGET, TXM_CACHE_MAX_BUDGET,
				  &settings->budget);
	case MAX_ATTEMPTS:
		return read_count(value, 1, UINT32_MAX, &settings->max_attempts);
	default:
		return read_name(&all[ALIAS], to->alias);
	}
}

static bool fit_type(const struct settings *settings)
{
	const uint32_t type = settings->type;
	const bool is_cache = type == TXM_TYPE_CACHE;

	return (settings->types.keys == UNDECIDED || (has_keys(type) && !is_cache)) &&
	       (settings->types.values == UNDECIDED || !is_cache) &&
	       (settings->types.values == UNDECIDED || !settings->types.values ||
		type != TXM_TYPE_BLOBS) &&
	       (!settings->capacity || type == TXM_TYPE_QUEUE) && (!settings->budget || is_cache) &&
	       (!settings->max_attempts || type == TXM_TYPE_JOBS);
}

const char *read_declaration(const struct line *line, struct declaration *to)
{
	struct span all[NR_SETTINGS];
	const char *wrong;
	enum setting which;

	memset(to, 0, sizeof(*to));
	if (*line->members[SETTINGS].at != '{')
		return problem_with("settings", "is not an object");
	wrong = split(line->members[SETTINGS].at, setting_names, NR_SETTINGS, all);
	for (which = TYPE; !wrong && which <= ALIAS; which++)
		wrong = problem_with(setting_names[which], read_setting(which, all, to));
	if (wrong)
		return wrong;
	if (!to->settings.type == !*to->alias)
		return problem_with("settings", "needs either a \"type\" or an \"alias\"");
	return fit_type(&to->settings) ? NULL :
	       problem_with("settings", "has one that a container of this type lacks");
}
