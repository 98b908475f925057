// SPDX-License-Identifier: GPL-2.0
/*
 * A libFuzzer target for the reader of imports. Each line is tried on containers of all types,
 * and what is accepted must come back the same from the line that export writes for it. So
 * must the input itself, as a key and a value. Jansson is a second opinion on strings and numbers.
 */
#undef NDEBUG
#include <assert.h>

#include "../../../tools/cli/move/line.h"
#include "../../../tools/cli/move/reader.h"

static const struct settings kinds[] = {
	{ TXM_TYPE_MAP, { TXM_AS_TEXT, TXM_AS_JSON } },
	{ TXM_TYPE_MAP, { TXM_AS_BYTES, TXM_AS_NUMBER } },
	{ TXM_TYPE_TREE, { TXM_AS_NUMBER, TXM_AS_TEXT } },
	{ TXM_TYPE_TREE, { TXM_AS_TUPLE, TXM_AS_FLOAT } },
	{ TXM_TYPE_QUEUE, { 0, TXM_AS_FLOAT }, .capacity = 1 },
	{ TXM_TYPE_CACHE, .budget = TXM_CACHE_MAX_BUDGET },
	{ TXM_TYPE_JOBS, { 0, TXM_AS_JSON }, .max_attempts = 1 },
	{ TXM_TYPE_BLOBS, { TXM_AS_TEXT } },
};

static const char *const seeds[] = {
	"{\"key\":\"k\",\"value_hex\":\"00ff\",\"offset\":2,\"size\":9}",
	"\xef\xbb\xbf{\"key\":\"\\ud83d\\ude00\\n\",\"value\":{\"a\":[1,null]}}\r\n\r\n",
	"[{\"key\":-5,\"value\":\"\xc3\xa9\"},\n{\"key_hex\":\"00ff\",\"value\":9.2e18}]",
	"{\"key\":[1,\"a\",{\"hex\":\"ff\"},[0.1,{\"float\":\"inf\"}]],\"value\":\"-nan\"}",
	"{\"key\":\"k\",\"value\":1.00000000000000000001,\"kind\":\"float\",\"expires_ms\":17}",
	"{\"key\":\"k\",\"value_hex\":\"ff4e\",\"kind\":\"text\",\"ttl_ms\":5}",
	"{\"item\":1,\"state\":\"aside\",\"due_ms\":1,\"attempts\":2,\"cause\":\"died\"}",
	"{\"container\":\"c\",\"settings\":{\"type\":\"tree\",\"keys\":\"text\",\"budget\":null}}",
	"{\"container_hex\":\"ff\",\"settings\":{\"alias\":\"c\"}}",
};

/* What main.c has for the command. Nothing that is read may end the program. */
bool want_json;

void fail(const char *format, ...)
{
	fputs(format, stderr);
	abort();
}

void *allocated(void *memory)
{
	assert(memory);
	return memory;
}

char *printed(const char *format, ...)
{
	fail("only the progress line calls this: %s", format);
}

static struct span unread;
static size_t piece_size;

static size_t read_piece(void *to, size_t size)
{
	size = MIN(MIN(size, piece_size), unread.length);
	memcpy(to, unread.at, size);
	unread = (struct span){ unread.at + size, unread.length - size };
	return size;
}

static bool are_same(const struct bytes *a, const struct bytes *b)
{
	return a->length == b->length && !memcmp(a->data, b->data, a->length);
}

static void check_round_trip(const struct any_entry *entry)
{
	const struct settings *settings = &entry->container->settings;
	static struct buffer text, ascii;
	static struct any_entry again;
	struct declaration declared;
	static struct bytes flat;
	struct line line;

	text.bytes.length = 0;
	encode_entry(&text, entry);
	encode_settings(&text, settings);
	end_line(&text);
	assert(!find_json_error(&text.bytes) && is_text(&text.bytes));
	assert(strcspn(text.bytes.data, "\r\n") == text.bytes.length - 1);
	ascii.bytes.length = 0;
	append_ascii(&ascii, &text.bytes);
	assert(!find_json_error(&ascii.bytes));

	again.container = entry->container;
	assert(!split_line(&text.bytes, &line) && has_entry(&line));
	assert(!read_declaration(&line, &declared) && declared.settings.type == settings->type);
	assert(!decode_entry(&line, 0, &again));
	assert(!has_keys(settings->type) || are_same(&entry->key, &again.key));
	assign(&flat, entry->value.data, entry->value.length);
	if (settings->types.values == TXM_AS_JSON && !find_json_error(&flat) && is_text(&flat))
		copy_as_one_line(span_at(entry->value.data), &flat);
	assert(are_same(&flat, &again.value));
	assert(entry->offset == again.offset && entry->size == again.size);
	if (settings->type == TXM_TYPE_CACHE)
		assert(entry->kind == again.kind && entry->expires == again.expires &&
		       (!entry->expires || entry->expires_ms == again.expires_ms));
	if (settings->type == TXM_TYPE_JOBS)
		assert(entry->job.due_ms == again.job.due_ms &&
		       entry->job.cause == again.job.cause &&
		       entry->job.attempts == again.job.attempts);
}

static void compare_with_jansson(struct span value)
{
	json_t *theirs = json_loadb(value.at, value.length, JSON_DECODE_ANY | JSON_ALLOW_NUL, NULL);
	static struct bytes text;
	int64_t number;
	double real;

	if (is_string(value))
		assert(!read_text(value, &text) == !!theirs);
	if (json_is_string(theirs))
		assert(text.length == json_string_length(theirs) &&
		       !memcmp(text.data, json_string_value(theirs), text.length));
	if (is_number(value) && looks_whole(value))
		assert(!read_whole(value, &number) == !!theirs);
	if (json_is_number(theirs) && !read_whole(value, &number))
		assert(json_is_integer(theirs) ? number == json_integer_value(theirs) :
						 (double)number == json_real_value(theirs));
	if (json_is_number(theirs) && !read_real(value, &real))
		assert(real == json_number_value(theirs));
	json_decref(theirs);
}

static void try_on(const struct line *line, const struct settings *settings)
{
	static struct container container;
	static struct any_entry entry = { &container };

	container.settings = *settings;
	if (!decode_entry(line, 0, &entry))
		check_round_trip(&entry);
}

static void try_line(const struct line *line)
{
	struct settings guessed = { .types = { UNDECIDED, UNDECIDED } };
	struct declaration declaration;
	char name[TXM_MAX_NAME + 1];
	struct guess guess = {};
	size_t i;

	if (!read_container(line, name))
		assert(strlen(name) <= TXM_MAX_NAME);
	if (has_member(line, SETTINGS) && !read_declaration(line, &declaration))
		assert(declaration.settings.type <= TXM_TYPE_BLOBS &&
		       declaration.settings.type != TXM_TYPE_LOCKS);
	for (i = 0; i < NR_MEMBERS; i++)
		if (line->members[i].at)
			compare_with_jansson(line->members[i]);
	for (i = 0; i < ARRAY_SIZE(kinds); i++)
		try_on(line, &kinds[i]);
	learn_from(&guess, line);
	decide(&guess, &guessed);
	try_on(line, &guessed);
}

static void try_as_stored(const uint8_t *input, size_t size)
{
	static struct container container;
	static struct any_entry entry = { &container };

	container.settings = kinds[*input % ARRAY_SIZE(kinds)];
	entry.kind = *input / 8 % 4;
	assign(&entry.key, input + 1, size - 1);
	assign(&entry.value, input + 1, size - 1);
	entry.size = container.settings.type == TXM_TYPE_BLOBS ? entry.value.length : 0;
	if (entry.kind != TXM_KIND_NUMBER || entry.value.length == sizeof(int64_t))
		check_round_trip(&entry);
}

size_t LLVMFuzzerMutate(uint8_t *input, size_t size, size_t max_size);

/* Now and then starts afresh from a good line, also in UTF-16, so that no corpus is kept. */
size_t LLVMFuzzerCustomMutator(uint8_t *input, size_t size, size_t max_size, unsigned int seed)
{
	const char *text = seeds[seed / 64 % ARRAY_SIZE(seeds)];
	const size_t width = seed / 4096 % 4 ? 1 : 2;

	if (seed % 64)
		return LLVMFuzzerMutate(input, size, max_size);
	memset(input, 0, max_size);
	for (size = 0; *text && size + width <= max_size; size += width)
		input[size] = (uint8_t)*text++;
	return size;
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size)
{
	static struct reader reader;
	struct line line;
	int more;

	unread = (struct span){ (const char *)input, size };
	piece_size = size % 2 ? SIZE_MAX : 1 + size % 5;
	reader = (struct reader){ .read = read_piece, .object = reader.object };
	while ((more = read_object(&reader)) > 0)
		if (!split_line(&reader.object.bytes, &line))
			try_line(&line);
	assert(more ? *reader.error : !*reader.error && !unread.length);
	assert(reader.line && reader.line <= size + 1);
	if (size && size <= TXM_MAX_KEY)
		try_as_stored(input, size);
	return 0;
}
