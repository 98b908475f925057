// SPDX-License-Identifier: MIT
/* From the bytes that a container stores to a line that decode.c turns into the same bytes. */
#include <math.h>

#include "line.h"

static void start_member(struct buffer *line, const char *name)
{
	const struct bytes *so_far = &line->bytes;

	if (!so_far->length)
		append_text(line, "{");
	append_text(line, so_far->data[so_far->length - 1] == '{' ? "\"" : ",\"");
	append_text(line, name);
	append_text(line, "\":");
}

void end_line(struct buffer *line)
{
	append_text(line, "}\n");
}

static void append_whole(struct buffer *line, int64_t number)
{
	char text[NUMBER_SIZE];

	append(line, text, snprintf(text, sizeof(text), "%" PRId64, number));
}

static void add_count(struct buffer *line, const char *name, uint64_t count)
{
	start_member(line, name);
	append_whole(line, (int64_t)MIN(count, INT64_MAX));
}

static void add_word(struct buffer *line, const char *name, const char *word)
{
	start_member(line, name);
	append_string(line, &(struct bytes){ (char *)word, strlen(word) });
}

/* Each of these adds the value, or returns false if that would not give the bytes back. */

static bool append_real(struct buffer *line, double real)
{
	union { double real; uint64_t bits; } given = { real }, usual = { copysign(NAN, real) };
	const char *quote = isfinite(real) ? "" : "\"";
	char text[REAL_SIZE];

	if (isnan(real) && given.bits != usual.bits)
		return false;
	append_text(line, quote);
	append_text(line, isnan(real) && signbit(real) ? "-nan" : format_real(text, real));
	append_text(line, quote);
	return true;
}

static bool append_word(struct buffer *line, uint32_t form, const struct bytes *stored)
{
	union { int64_t number; double real; } word;

	if (stored->length != sizeof(word))
		return false;
	memcpy(&word, stored->data, sizeof(word));
	if (form == TXM_AS_FLOAT)
		return append_real(line, word.real);
	append_whole(line, form == FORM_ORDERED ? number_of_ordered(word.number) : word.number);
	return true;
}

static bool append_tuple(struct buffer *line, const struct bytes *stored)
{
	json_t *array = tuple_to_json(stored);
	struct bytes text;
	FILE *stream;

	if (!array)
		return false;
	stream = allocated(open_memstream(&text.data, &text.length));
	print_exact_json(stream, array, JSON_COMPACT);
	if (fclose(stream))
		fail("out of memory");
	append(line, text.data, text.length);
	free(text.data);
	json_decref(array);
	return true;
}

/* The exception: its line breaks go, and the white space around it. */
static bool append_json(struct buffer *line, const struct bytes *stored)
{
	static struct bytes flat;

	if (find_json_error(stored) || !is_text(stored))
		return false;
	copy_as_one_line(span_at(stored->data), &flat);
	append(line, flat.data, flat.length);
	return true;
}

static bool append_plain(struct buffer *line, const struct bytes *stored)
{
	double real = 0;
	const int which = read_plain(stored->data, stored->length, &real);

	if (which == PLAIN_FLOAT)
		return append_real(line, real);
	append_text(line, which == PLAIN_NONE ? "null" : which == PLAIN_TRUE ? "true" : "false");
	return true;
}

static bool append_as(struct buffer *line, uint32_t form, const struct bytes *stored)
{
	switch (form) {
	case TXM_AS_NUMBER:
	case TXM_AS_FLOAT:
	case FORM_ORDERED:
		return append_word(line, form, stored);
	case TXM_AS_TUPLE:
		return append_tuple(line, stored);
	case TXM_AS_JSON:
		return append_json(line, stored);
	case FORM_PLAIN:
		return append_plain(line, stored);
	default:
		if (!is_text(stored))
			return false;
		append_string(line, stored);
		return true;
	}
}

/* Under the first of the two @names, or else in hexadecimal. Returns false for that. */
static bool add_bytes(struct buffer *line, const char *const *names, uint32_t form,
		      const struct bytes *stored)
{
	const size_t before = line->bytes.length;

	start_member(line, names[0]);
	if (append_as(line, form, stored))
		return true;
	line->bytes.length = before;
	start_member(line, names[1]);
	append_hex(line, stored);
	return false;
}

static void add_name(struct buffer *line, const char *const *names, const char *name)
{
	add_bytes(line, names, TXM_AS_TEXT, &(struct bytes){ (char *)name, strlen(name) });
}

/* Nothing says that a cache's serializer is JSON's, so not one byte may change. */
static bool is_flat_json(const struct bytes *stored)
{
	return !find_json_error(stored) && !strpbrk(stored->data, "\r\n") &&
	       span_at(stored->data).length == stored->length;
}

/* The kind is left out where the value shows it, even to a tool that writes 1.0 as 1. */
static void encode_cached(struct buffer *line, const struct any_entry *entry)
{
	const struct bytes *value = &entry->value;
	uint32_t kind = entry->kind, form = TXM_AS_BYTES;
	double real;
	const int plain = kind == TXM_KIND_TEXT ? read_plain(value->data, value->length, &real) : 0;

	if (plain) {
		form = FORM_PLAIN;
		kind = plain == PLAIN_FLOAT ? KIND_FLOAT : kind;
	} else if (kind == TXM_KIND_NUMBER) {
		form = TXM_AS_NUMBER;
	} else if (kind == TXM_KIND_SERIALIZED && is_flat_json(value)) {
		form = TXM_AS_JSON;
		kind = KIND_JSON;
	}
	if (!add_bytes(line, &member_names[VALUE], form, value))
		add_word(line, member_names[KIND], kind_names[entry->kind]);
	else if (kind != TXM_KIND_TEXT && kind != TXM_KIND_NUMBER)
		add_word(line, member_names[KIND], kind_names[kind]);
	if (entry->expires)
		add_count(line, member_names[EXPIRES_MS], entry->expires_ms);
}

static void encode_job(struct buffer *line, const struct txm_jobs_entry *job)
{
	add_word(line, member_names[STATE],
		 job_states[job->state == TXM_JOBS_HELD ? TXM_JOBS_READY : job->state]);
	add_count(line, member_names[DUE_MS], job->due_ms);
	add_count(line, member_names[ATTEMPTS], job->attempts);
	if (job->cause < NR_CAUSES && cause_names[job->cause])
		add_word(line, member_names[CAUSE], cause_names[job->cause]);
}

void encode_entry(struct buffer *line, const struct any_entry *entry)
{
	const struct settings *settings = &entry->container->settings;
	const uint32_t type = settings->type;

	if (has_keys(type))
		add_bytes(line, &member_names[KEY], form_of_keys(type, settings->types.keys),
			  &entry->key);
	if (type == TXM_TYPE_CACHE)
		encode_cached(line, entry);
	else
		add_bytes(line, &member_names[has_keys(type) ? VALUE : ITEM],
			  settings->types.values, &entry->value);
	if (type == TXM_TYPE_JOBS)
		encode_job(line, &entry->job);
	if (entry->size > entry->value.length) {
		add_count(line, member_names[OFFSET], entry->offset);
		add_count(line, member_names[SIZE], entry->size);
	}
}

void encode_container(struct buffer *line, const char *name)
{
	add_name(line, &member_names[CONTAINER], name);
}

void encode_settings(struct buffer *line, const struct settings *settings)
{
	const bool has_types = settings->type != TXM_TYPE_CACHE;

	start_member(line, member_names[SETTINGS]);
	append_text(line, "{");
	add_word(line, setting_names[TYPE], container_names[settings->type]);
	if (has_types && has_keys(settings->type))
		add_word(line, setting_names[KEYS], type_name(settings->types.keys));
	if (has_types)
		add_word(line, setting_names[VALUES], type_name(settings->types.values));
	if (settings->capacity)
		add_count(line, setting_names[CAPACITY], settings->capacity);
	if (settings->budget)
		add_count(line, setting_names[BUDGET], settings->budget);
	if (settings->max_attempts)
		add_count(line, setting_names[MAX_ATTEMPTS], settings->max_attempts);
	append_text(line, "}");
}

void encode_alias(struct buffer *line, const char *name)
{
	start_member(line, member_names[SETTINGS]);
	append_text(line, "{");
	add_name(line, &setting_names[ALIAS], name);
	append_text(line, "}");
}
