// SPDX-License-Identifier: MIT
/* txmem get, put and del, and listing a map or a tree. */
#include <ctype.h>

#include "request.h"

static const char *const creatable[] = { [TXM_TYPE_MAP] = "map", [TXM_TYPE_TREE] = "tree", NULL };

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
	request.key = operand(operands[2], "key", TXM_MAX_KEY);
	begin_request(operands, oflag);
}

static bool is_map(void)
{
	return request.root.type == TXM_TYPE_MAP;
}

static int find_root(struct txm_tx *tx)
{
	return stat_root(tx, NULL) ?:
	       is_map() || request.root.type == TXM_TYPE_TREE ? 0 : -EPROTOTYPE;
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

static void print_entry(const struct bytes *key, const struct bytes *value)
{
	if (want_json) {
		print_element(describe_entry(key, value));
		return;
	}
	print_escaped(stdout, key->data, key->length);
	putchar('\t');
	print_escaped(stdout, value->data, value->length);
	putchar('\n');
}

/* Prints as it goes, so that a large map takes little memory. */
int list_entries(void)
{
	size_t i;

	while (!request.done) {
		transact("txmem list", list_body);
		for (i = 0; i < request.count; i++)
			print_entry(&request.keys[i], &request.values[i]);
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
