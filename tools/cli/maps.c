// SPDX-License-Identifier: MIT
/* txmem get, put, del and list: the containers that have names. */
#include <ctype.h>

#include <txmem/heap.h>
#include <txmem/queue.h>
#include <txmem/tree.h>

#include "region.h"

/* What list reads in one transaction, so that it neither starves nor holds writers up. */
#define LIST_ENTRIES	128
#define LIST_BYTES	(64 << 10)

struct bytes {
	char *data;
	size_t length;
};

/* A body may be left at any access, so all that it allocates hangs off this. */
struct request {
	const char *region_name, *name;
	struct txm_region *region;
	struct txm_root_info root;
	bool found_root;
	struct bytes key, value;
	uint64_t count;

	/* A round of list goes on from @cursor, or in a tree from @key. */
	uint64_t cursor, next_cursor;
	struct bytes keys[LIST_ENTRIES], values[LIST_ENTRIES];
	bool done;
};

static const char *const type_names[] = {
	[TXM_TYPE_MAP] = "map", [TXM_TYPE_TREE] = "tree", [TXM_TYPE_QUEUE] = "queue",
};

static const char *const creatable[] = { [TXM_TYPE_MAP] = "map", [TXM_TYPE_TREE] = "tree", NULL };

static struct request request;
static bool escaped, raw;
static uint32_t create_type;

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
	{ "create", 'c', "TYPE", "if MAP is missing, make it as a map or a tree", parse_choice,
	  &create_type, .choices = creatable },
	{}
};

static void resize(struct bytes *bytes, size_t length)
{
	bytes->data = allocated(realloc(bytes->data, length + 1));
	bytes->length = length;
}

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
	request.region_name = operands[0];
	request.name = operands[1];
	if (request.name && (!*request.name || strlen(request.name) > TXM_MAX_NAME))
		fail_usage("a map's name has 1 to %d bytes", TXM_MAX_NAME);
	if (request.name && operands[2])
		request.key = operand(operands[2], "key", TXM_MAX_KEY);
	request.region = open_region(request.region_name, oflag);
}

static void transact(const char *label, txm_body_fn *body)
{
	const int err = txm_run(request.region, TXM_OPTIONS(.label = label), body, NULL);
	const char *region = request.region_name;

	if (err == -ENOENT && request.found_root)
		fail("%s: no such key in %s", region, request.name);
	if (err == -ENOENT)
		fail("%s: no map is named %s", region, request.name);
	if (err == -EPROTOTYPE)
		fail("%s: %s is neither a map nor a tree", region, request.name);
	if (err == -ENOMEM)
		fail("%s: the heap is full; see 'txmem grow'", region);
	if (err)
		exit(region_error(region, err));
}

static bool is_map(void)
{
	return request.root.type == TXM_TYPE_MAP;
}

static int find_root(struct txm_tx *tx)
{
	int err = txm_root_stat(tx, request.name, &request.root);

	request.found_root = !err;
	return err ?: is_map() || request.root.type == TXM_TYPE_TREE ? 0 : -EPROTOTYPE;
}

static void fetch(struct txm_tx *tx, struct bytes *bytes, const void *from, size_t length)
{
	resize(bytes, length);
	if (length)
		txm_read(tx, from, bytes->data, length);
}

static json_t *describe_entry(const struct bytes *key, const struct bytes *value)
{
	json_t *object = json_object();

	set_bytes(object, "key", key->data, key->length);
	if (value)
		set_bytes(object, "value", value->data, value->length);
	return object;
}

static int get_body(struct txm_tx *tx, void *unused)
{
	const struct bytes *key = &request.key;
	struct txm_entry entry;
	int err = find_root(tx);

	(void)unused;
	if (err)
		return err;
	err = is_map() ? txm_map_find(tx, request.root.object, key->data, key->length, &entry) :
			 txm_tree_find(tx, request.root.object, key->data, key->length, &entry);
	if (!err)
		fetch(tx, &request.value, entry.value, entry.value_len);
	return err;
}

static int run_get(char **operands)
{
	const struct bytes *value = &request.value;

	if (raw && want_json)
		fail_usage("--raw and --json exclude each other");
	begin(operands, O_RDONLY);
	transact("txmem get", get_body);
	if (want_json)
		return finish(describe_entry(&request.key, value));
	if (raw) {
		fwrite(value->data, 1, value->length, stdout);
	} else {
		print_escaped(stdout, value->data, value->length);
		putchar('\n');
	}
	return EXIT_SUCCESS;
}

static int put_body(struct txm_tx *tx, void *unused)
{
	const struct bytes *key = &request.key, *value = &request.value;
	const struct txm_tree *tree;
	const struct txm_map *map;
	int err = find_root(tx);

	(void)unused;
	if (err == -ENOENT && create_type == TXM_TYPE_MAP)
		err = txm_map_open(tx, request.name, O_CREAT, &map) ?: find_root(tx);
	if (err == -ENOENT && create_type == TXM_TYPE_TREE)
		err = txm_tree_open(tx, request.name, O_CREAT, &tree) ?: find_root(tx);
	if (err)
		return err;
	if (is_map())
		return txm_map_put(tx, request.root.object, key->data, key->length, value->data,
				   value->length);
	return txm_tree_put(tx, request.root.object, key->data, key->length, value->data,
			    value->length);
}

static int run_put(char **operands)
{
	begin(operands, O_RDWR);
	request.value = operands[3] ? operand(operands[3], "value", TXM_MAX_VALUE) : read_input();
	transact("txmem put", put_body);
	return finish(describe_entry(&request.key, NULL));
}

static int del_body(struct txm_tx *tx, void *unused)
{
	const struct bytes *key = &request.key;
	int err = find_root(tx);

	(void)unused;
	if (err)
		return err;
	return is_map() ? txm_map_delete(tx, request.root.object, key->data, key->length) :
			  txm_tree_delete(tx, request.root.object, key->data, key->length);
}

static int run_del(char **operands)
{
	begin(operands, O_RDWR);
	transact("txmem del", del_body);
	return finish(describe_entry(&request.key, NULL));
}

static int list_body(struct txm_tx *tx, void *unused)
{
	const struct bytes *last = &request.key;
	struct txm_entry entry;
	int err = find_root(tx);
	size_t bytes = 0;

	(void)unused;
	if (err)
		return err;
	request.next_cursor = request.cursor;
	for (request.count = 0; request.count < LIST_ENTRIES && bytes < LIST_BYTES;) {
		if (is_map())
			err = txm_map_next(tx, request.root.object, &request.next_cursor, &entry);
		else
			err = txm_tree_seek(tx, request.root.object, last->data, last->length,
					    last->data ? TXM_RANGE_AFTER : 0, &entry);
		if (err)
			break;
		fetch(tx, &request.keys[request.count], entry.key, entry.key_len);
		fetch(tx, &request.values[request.count], entry.value, entry.value_len);
		last = &request.keys[request.count++];
		bytes += entry.key_len + entry.value_len;
	}
	request.done = err == -ENOENT;
	return request.done ? 0 : err;
}

static void print_entry(const struct bytes *key, const struct bytes *value, bool first)
{
	if (want_json) {
		json_t *object = describe_entry(key, value);

		fputs(first ? "[" : ",\n", stdout);
		json_dumpf(object, stdout, JSON_COMPACT | JSON_ENSURE_ASCII);
		json_decref(object);
		return;
	}
	print_escaped(stdout, key->data, key->length);
	putchar('\t');
	print_escaped(stdout, value->data, value->length);
	putchar('\n');
}

/* Prints as it goes, so that a large map takes little memory. */
static int list_entries(void)
{
	bool first = true;
	size_t i;

	while (!request.done) {
		transact("txmem list", list_body);
		for (i = 0; i < request.count; i++, first = false)
			print_entry(&request.keys[i], &request.values[i], first);
		flush_output();
		request.cursor = request.next_cursor;
		if (i) {
			resize(&request.key, request.keys[i - 1].length);
			memcpy(request.key.data, request.keys[i - 1].data, request.key.length);
		}
	}
	if (want_json)
		puts(first ? "[]" : "]");
	return EXIT_SUCCESS;
}

static int next_root_body(struct txm_tx *tx, void *unused)
{
	struct txm_root_info *root = &request.root;
	int err = txm_root_next(tx, request.key.data, root);

	(void)unused;
	request.done = err == -ENOENT;
	if (err)
		return request.done ? 0 : err;
	if (root->type == TXM_TYPE_MAP)
		return txm_map_count(tx, root->object, &request.count);
	if (root->type == TXM_TYPE_TREE)
		return txm_tree_count(tx, root->object, &request.count);
	return root->type == TXM_TYPE_QUEUE ? txm_queue_count(tx, root->object, &request.count) : 0;
}

static int list_roots(void)
{
	static const struct column columns[] = {
		{ "NAME", "name", AS_TEXT },
		{ "TYPE", "type", AS_TEXT },
		{ "OFFSET", "offset", AS_HEX },
		{ "ENTRIES", "entries", AS_COUNT },
		{}
	};
	const struct txm_root_info *root = &request.root;
	json_t *rows = json_array(), *row;

	for (;;) {
		transact("txmem list", next_root_body);
		if (request.done)
			break;
		row = json_object();
		set_text(row, "name", root->name);
		set_number(row, "offset",
			   (const char *)root->object - (const char *)txm_root(request.region));
		if (root->type && root->type < ARRAY_SIZE(type_names)) {
			set_text(row, "type", type_names[root->type]);
			set_number(row, "entries", request.count);
		} else {
			json_object_set_new(row, "type", json_sprintf("%u", root->type));
		}
		json_array_append_new(rows, row);
		resize(&request.key, TXM_MAX_NAME);
		memcpy(request.key.data, root->name, sizeof(root->name));
	}
	if (!want_json)
		print_table(columns, rows);
	return finish(rows);
}

static int list(char **operands)
{
	begin(operands, O_RDONLY);
	return request.name ? list_entries() : list_roots();
}

const struct command get_command = {
	"get", "REGION MAP KEY", "Print a value from a named map or tree", 3, 3,
	.options = { key_options, get_options }, .run = run_get,
};

const struct command put_command = {
	"put", "REGION MAP KEY [VALUE]", "Store a value, or else the standard input", 3, 4,
	.options = { key_options, put_options }, .run = run_put,
};

const struct command del_command = {
	"del", "REGION MAP KEY", "Delete a key", 3, 3, .options = { key_options }, .run = run_del,
};

const struct command list_command = {
	"list", "REGION [MAP]", "List the named roots, or the entries of one", 1, 2, .run = list,
};
