// SPDX-License-Identifier: MIT
/* txmem get, put and del, and listing a map, a tree or a cache. */
#include <ctype.h>

#include "request.h"

enum { CREATE_MAP = 1, CREATE_TREE, CREATE_CACHE };

static const char *const creatable[] = {
	[CREATE_MAP] = "map", [CREATE_TREE] = "tree", [CREATE_CACHE] = "cache", NULL
};

static bool escaped, raw, as_number;
static uint32_t create_type, kind;
static uint64_t budget, ttl_ns;

const struct cli_option number_options[] = {
	{ "number", 'n', NULL, "values of 8 bytes are signed numbers, in decimal", parse_switch,
	  .to = &as_number },
	{}
};

static const struct cli_option key_options[] = {
	{ "escaped", 'e', NULL, "operands use \\xNN and \\\\, as the output does", parse_switch,
	  .to = &escaped },
	{}
};

static const struct cli_option get_options[] = {
	{ "raw", 'r', NULL, "print the value's bytes and nothing else", parse_switch, .to = &raw },
	{}
};

static const struct cli_option put_options[] = {
	{ "create", 'c', "TYPE", "if MAP is missing, make it as a map, a tree or a cache",
	  parse_choice, &create_type, .choices = creatable },
	{ "budget", 0, "SIZE", "that of a new cache; by default half of the region", parse_size,
	  &budget, TXM_CACHE_MIN_BUDGET, .max = TXM_CACHE_MAX_BUDGET },
	{ "ttl", 't', "TIME", "in a cache, the entry expires after this", parse_seconds, &ttl_ns,
	  NS_PER_MS, .max = INT64_MAX },
	{}
};

static struct bytes operand(const char *text, const char *what, size_t limit)
{
	struct bytes bytes = { .data = allocated(strdup(text)) };
	const char *next = text;

	while (*next) {
		char byte = *next++;

		if (escaped && byte == '\\' && *next == '\\') {
			next++;
		} else if (escaped && byte == '\\') {
			if (*next != 'x' || !isxdigit((unsigned char)next[1]) ||
			    !isxdigit((unsigned char)next[2]))
				fail_usage("the %s has a bad escape at byte %td", what,
					   next - text);
			byte = (char)strtol((char[]){ next[1], next[2], 0 }, NULL, 16);
			next += 3;
		}
		bytes.data[bytes.length++] = byte;
	}
	if (bytes.length > limit)
		fail("the %s is longer than %zu bytes", what, limit);
	return bytes;
}

static struct bytes number_operand(const char *text)
{
	struct bytes bytes = {};
	int64_t number;
	char *end;

	if (!text)
		fail_usage("--number needs the value as an operand");
	errno = 0;
	number = strtoll(text, &end, 10);
	if (errno || end == text || *end)
		fail_usage("'%s' is not a whole number of 64 bits", text);
	resize(&bytes, sizeof(number));
	memcpy(bytes.data, &number, sizeof(number));
	return bytes;
}

static struct bytes read_input(void)
{
	struct bytes bytes = {};

	resize(&bytes, TXM_MAX_VALUE);
	bytes.length = fread(bytes.data, 1, TXM_MAX_VALUE + 1, stdin);
	if (ferror(stdin))
		fail("cannot read the value: %m");
	if (bytes.length > TXM_MAX_VALUE)
		fail("the value is longer than %d bytes", TXM_MAX_VALUE);
	return bytes;
}

static void begin(char **operands, int oflag)
{
	request.key = operand(operands[2], "key", TXM_MAX_KEY);
	begin_request(operands, oflag);
}

static bool is_map(void)
{
	return request.root.type == TXM_TYPE_MAP;
}

static bool is_cache(void)
{
	return request.root.type == TXM_TYPE_CACHE;
}

static int find_root(struct txm_tx *tx)
{
	return stat_root(tx, NULL) ?:
	       is_map() || is_cache() || request.root.type == TXM_TYPE_TREE ? 0 : -EPROTOTYPE;
}

static bool is_number(const struct bytes *value, const struct txm_item *item, int64_t *number)
{
	if (value->length != sizeof(*number) || (!as_number && item->kind != TXM_KIND_NUMBER))
		return false;
	memcpy(number, value->data, sizeof(*number));
	return true;
}

static json_t *describe_key(const struct bytes *key)
{
	json_t *object = json_object();

	set_bytes(object, "key", key->data, key->length);
	return object;
}

static json_t *describe_entry(const struct bytes *key, const struct bytes *value,
			      const struct txm_item *item)
{
	json_t *object = describe_key(key);
	int64_t number;

	if (is_number(value, item, &number))
		json_object_set_new(object, "value", json_integer(number));
	else
		set_bytes(object, "value", value->data, value->length);
	if (is_cache())
		describe_cached(object, item);
	return object;
}

static void print_value(const struct bytes *value, const struct txm_item *item)
{
	int64_t number;

	if (is_number(value, item, &number))
		printf("%" PRId64, number);
	else
		print_escaped(stdout, value->data, value->length);
	putchar('\n');
}

static int get_body(struct txm_tx *tx, void *unused)
{
	const struct bytes *key = &request.key;
	struct txm_entry entry;
	int err = find_root(tx);

	(void)unused;
	if (err)
		return err;
	if (is_cache())
		return txm_cache_peek(tx, request.root.object, key->data, key->length,
				      &request.item) ?:
		       fetch_cached(tx, &request.item, NULL, &request.value);
	err = is_map() ? txm_map_find(tx, request.root.object, key->data, key->length, &entry) :
			 txm_tree_find(tx, request.root.object, key->data, key->length, &entry);
	if (!err)
		fetch(tx, &request.value, entry.value, entry.value_len);
	return err;
}

static int run_get(char **operands)
{
	const struct bytes *value = &request.value;

	if (raw && (want_json || as_number))
		fail_usage("--raw and --%s exclude each other", want_json ? "json" : "number");
	begin(operands, O_RDONLY);
	transact("txmem get", get_body);
	if (as_number && value->length != sizeof(int64_t))
		return region_error(request.region_name, -EDOM);
	if (want_json)
		return finish(describe_entry(&request.key, value, &request.item));
	if (raw)
		fwrite(value->data, 1, value->length, stdout);
	else
		print_value(value, &request.item);
	return EXIT_SUCCESS;
}

static int create_root(struct txm_tx *tx)
{
	const struct txm_cache *cache;
	const struct txm_tree *tree;
	const struct txm_map *map;

	if (create_type == CREATE_MAP)
		return txm_map_open(tx, request.name, O_CREAT, &map);
	if (create_type == CREATE_TREE)
		return txm_tree_open(tx, request.name, O_CREAT, &tree);
	return txm_cache_open(tx, request.name, O_CREAT, budget, &cache);
}

static int put_body(struct txm_tx *tx, void *unused)
{
	const struct bytes *key = &request.key, *value = &request.value;
	int err = find_root(tx);

	(void)unused;
	if (err == -ENOENT && create_type)
		err = create_root(tx) ?: find_root(tx);
	if (err)
		return err;
	if (is_cache())
		return txm_cache_set_as(tx, request.root.object, key->data, key->length,
					value->data, value->length, ttl_ns / NS_PER_MS, kind);
	if (ttl_ns) {
		request.mismatch = "no cache, so its entries cannot have a --ttl";
		return -EPROTOTYPE;
	}
	if (is_map())
		return txm_map_put(tx, request.root.object, key->data, key->length, value->data,
				   value->length);
	return txm_tree_put(tx, request.root.object, key->data, key->length, value->data,
			    value->length);
}

static bool is_text(const struct bytes *bytes)
{
	json_t *text = json_stringn(bytes->data, bytes->length);

	json_decref(text);
	return text;
}

static int run_put(char **operands)
{
	if (budget && create_type != CREATE_CACHE)
		fail_usage("--budget goes with '--create cache'");
	begin(operands, O_RDWR);
	if (as_number) {
		request.value = number_operand(operands[3]);
		kind = TXM_KIND_NUMBER;
	} else if (operands[3]) {
		request.value = operand(operands[3], "value", TXM_MAX_VALUE);
		kind = is_text(&request.value) ? TXM_KIND_TEXT : TXM_KIND_BYTES;
	} else {
		request.value = read_input();
	}
	transact("txmem put", put_body);
	return finish(describe_key(&request.key));
}

static int del_body(struct txm_tx *tx, void *unused)
{
	const struct bytes *key = &request.key;
	int err = find_root(tx);

	(void)unused;
	if (err)
		return err;
	if (is_cache())
		return txm_cache_delete(tx, request.root.object, key->data, key->length);
	return is_map() ? txm_map_delete(tx, request.root.object, key->data, key->length) :
			  txm_tree_delete(tx, request.root.object, key->data, key->length);
}

static int run_del(char **operands)
{
	begin(operands, O_RDWR);
	transact("txmem del", del_body);
	return finish(describe_key(&request.key));
}

/* Fetches the entry after @last as number @i of the round. */
static int fetch_next(struct txm_tx *tx, const struct bytes *last, size_t i)
{
	const void *object = request.root.object;
	struct txm_entry entry;
	int err;

	if (is_cache())
		return txm_cache_next(tx, object, &request.next_cursor, &request.items[i]) ?:
		       fetch_cached(tx, &request.items[i], &request.keys[i], &request.values[i]);
	err = is_map() ? txm_map_next(tx, object, &request.next_cursor, &entry) :
			 txm_tree_seek(tx, object, last->data, last->length,
				       last->data ? TXM_RANGE_AFTER : 0, &entry);
	if (err)
		return err;
	fetch(tx, &request.keys[i], entry.key, entry.key_len);
	fetch(tx, &request.values[i], entry.value, entry.value_len);
	return 0;
}

static int list_body(struct txm_tx *tx, void *unused)
{
	const struct bytes *last = &request.key;
	int err = find_root(tx);
	size_t bytes = 0;

	(void)unused;
	if (err)
		return err;
	request.next_cursor = request.cursor;
	for (request.count = 0; request.count < LIST_ENTRIES && bytes < LIST_BYTES;) {
		err = fetch_next(tx, last, request.count);
		if (err)
			break;
		last = &request.keys[request.count];
		bytes += last->length + request.values[request.count++].length;
	}
	request.done = err == -ENOENT;
	return request.done || err == -EAGAIN ? 0 : err;
}

static void print_entry(size_t i)
{
	const struct bytes *key = &request.keys[i];

	if (want_json) {
		print_element(describe_entry(key, &request.values[i], &request.items[i]));
		return;
	}
	print_escaped(stdout, key->data, key->length);
	putchar('\t');
	print_value(&request.values[i], &request.items[i]);
}

/* Prints as it goes, so that a large map takes little memory. */
int list_entries(void)
{
	size_t i;

	while (!request.done) {
		transact("txmem list", list_body);
		for (i = 0; i < request.count; i++)
			print_entry(i);
		flush_output();
		request.cursor = request.next_cursor;
		if (i) {
			resize(&request.key, request.keys[i - 1].length);
			memcpy(request.key.data, request.keys[i - 1].data, request.key.length);
		}
	}
	end_elements();
	return EXIT_SUCCESS;
}

const struct command get_command = {
	"get", "REGION MAP KEY", "Print a value from a named map, tree or cache", 3, 3,
	.options = { key_options, number_options, get_options }, .run = run_get,
};

const struct command put_command = {
	"put", "REGION MAP KEY [VALUE]", "Store a value, or else the standard input", 3, 4,
	.options = { key_options, number_options, put_options }, .run = run_put,
};

const struct command del_command = {
	"del", "REGION MAP KEY", "Delete a key", 3, 3, .options = { key_options }, .run = run_del,
};
