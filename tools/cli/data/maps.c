// SPDX-License-Identifier: MIT
/* txmem get, put and del, and listing a map, a tree or a cache. */
#include "operands.h"

enum { CREATE_MAP = 1, CREATE_TREE, CREATE_RANKED, CREATE_CACHE, CREATE_BLOBS };

static const char *const creatable[] = {
	[CREATE_MAP] = "map", [CREATE_TREE] = "tree", [CREATE_RANKED] = "ranked",
	[CREATE_CACHE] = "cache", [CREATE_BLOBS] = "blobs", NULL
};

static bool raw, has_value_operand, has_blob_input;
static uint32_t create_type, key_choice, value_choice;
static uint64_t budget, ttl_ns;

static const struct cli_option get_options[] = {
	{ "raw", 'r', NULL, "print the value's bytes and nothing else", parse_switch, .to = &raw },
	{}
};

static const struct cli_option put_options[] = {
	{ "create", 'c', "TYPE", "if missing, make it as map, tree, ranked, cache or blobs",
	  parse_choice, &create_type, .choices = creatable },
	{ "keys", 0, "TYPE", "for a new container: bytes, text, number or tuple", parse_choice,
	  &key_choice, .choices = key_types },
	{ "values", 0, "TYPE", "bytes, text, number, float, json, pickle or serialized",
	  parse_choice, &value_choice, .choices = value_types, .since = 2 },
	{ "budget", 0, "SIZE", "that of a new cache; by default half of the region", parse_size,
	  &budget, TXM_CACHE_MIN_BUDGET, .max = TXM_CACHE_MAX_BUDGET },
	{ "ttl", 't', "TIME", "in a cache, the entry expires after this", parse_seconds, &ttl_ns,
	  NS_PER_MS, .max = INT64_MAX },
	{}
};

static void begin(char **operands, int oflag)
{
	take_key(operands[2]);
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

static bool is_blobs(void)
{
	return request.root.type == TXM_TYPE_BLOBS;
}

static int find_root(struct txm_tx *tx)
{
	const int err = stat_root(tx, NULL);

	if (err)
		return err;
	if (!is_map() && !is_cache() && !is_blobs() && !is_tree(request.root.type))
		return -EPROTOTYPE;
	find_types(tx);
	return 0;
}

static json_t *describe_key(const struct bytes *key)
{
	json_t *object = json_object();

	set_typed(object, "key", key_form(), key);
	return object;
}

static json_t *describe_entry(const struct bytes *key, const struct bytes *value,
			      const struct txm_item *item)
{
	json_t *object = describe_key(key);

	set_typed(object, "value", value_form(value, item), value);
	if (is_cache())
		describe_cached(object, item, value);
	return object;
}

static void print_value(const struct bytes *value, const struct txm_item *item)
{
	print_typed(value_form(value, item), value);
	putchar('\n');
}

/* finish(), for a result whose floats must keep all of their digits. */
static int finish_exactly(json_t *result)
{
	if (want_json) {
		print_exact_json(stdout, result, json_layout(stdout));
		putchar('\n');
	}
	json_decref(result);
	return EXIT_SUCCESS;
}

static int get_body(struct txm_tx *tx, void *unused)
{
	const struct bytes *key = &request.key;
	struct txm_entry entry;
	int err = find_root(tx) ?: encode_sought_key();

	(void)unused;
	if (err || is_blobs())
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
	if (is_blobs())
		get_blob(raw);
	if (is_blobs() && raw)
		return EXIT_SUCCESS;
	if (as_number && value->length != sizeof(int64_t) &&
	    (as_bytes || !is_cached_float(&request.item, value)))
		return region_error(request.region_name, -EDOM);
	if (want_json)
		return finish_exactly(describe_entry(&request.key, value, &request.item));
	if (raw)
		fwrite(value->data, 1, value->length, stdout);
	else
		print_value(value, &request.item);
	return EXIT_SUCCESS;
}

static struct txm_types chosen_types(void)
{
	return (struct txm_types){
		.keys = key_choice ? type_named(key_types[key_choice]) : TXM_AS_BYTES,
		.values = value_choice ? type_named(value_types[value_choice]) : TXM_AS_BYTES,
	};
}

static int create_root(struct txm_tx *tx)
{
	const struct txm_types types = chosen_types();
	const struct txm_blobs *blobs;
	const struct txm_cache *cache;
	const struct txm_tree *tree;
	const struct txm_map *map;

	if (create_type == CREATE_MAP)
		return txm_map_open(tx, request.name, O_CREAT, &map) ?:
		       txm_set_types(tx, map, &types);
	if (create_type == CREATE_TREE)
		return txm_tree_open(tx, request.name, O_CREAT, &tree) ?:
		       txm_set_types(tx, tree, &types);
	if (create_type == CREATE_RANKED)
		return txm_tree_open_ranked(tx, request.name, O_CREAT, &tree) ?:
		       txm_set_types(tx, tree, &types);
	if (create_type == CREATE_BLOBS)
		return txm_blob_open(tx, request.name, O_CREAT, &blobs) ?:
		       txm_set_types(tx, blobs, &types);
	return txm_cache_open(tx, request.name, O_CREAT, budget, &cache);
}

/* One that exists keeps its types, so the operands would not mean what was intended. */
static int check_chosen_types(void)
{
	const struct txm_types chosen = chosen_types(), *found = &request.types;

	if ((!key_choice || chosen.keys == found->keys) &&
	    (!value_choice || chosen.values == found->values))
		return 0;
	return refuse("%s: %s already exists, with keys of type %s and values of type %s",
		      request.region_name, request.name, type_name(found->keys),
		      type_name(found->values));
}

static uint32_t kind_of(const struct bytes *value)
{
	if (as_number)
		return TXM_KIND_NUMBER;
	return has_value_operand && !as_bytes && is_text(value) ? TXM_KIND_TEXT : TXM_KIND_BYTES;
}

/* A body, which gives 0 if the value is to be a blob. */
static int is_for_blobs(struct txm_tx *tx, void *unused)
{
	struct txm_root_info root;

	(void)unused;
	if (txm_root_stat(tx, request.name, &root))
		return create_type != CREATE_BLOBS;
	return root.type != TXM_TYPE_BLOBS;
}

static int put_body(struct txm_tx *tx, void *unused)
{
	const struct bytes *key = &request.key, *value = &request.value;
	int err = find_root(tx);

	(void)unused;
	if (err == -ENOENT && create_type)
		err = create_root(tx) ?: find_root(tx);
	err = err ?: check_chosen_types() ?: encode_key() ?: (has_blob_input ? 0 : encode_value());
	if (err || (has_blob_input && !is_blobs()))
		return err ?: DROPPED;
	if (is_cache())
		return txm_cache_set_as(tx, request.root.object, key->data, key->length,
					value->data, value->length, ttl_ns / NS_PER_MS,
					kind_of(value));
	if (ttl_ns) {
		request.mismatch = "no cache, so its entries cannot have a --ttl";
		return -EPROTOTYPE;
	}
	if (is_blobs())
		return 0;
	if (is_map())
		return txm_map_put(tx, request.root.object, key->data, key->length, value->data,
				   value->length);
	return txm_tree_put(tx, request.root.object, key->data, key->length, value->data,
			    value->length);
}

static int run_put(char **operands)
{
	if (budget && create_type != CREATE_CACHE)
		fail_usage("--budget goes with '--create cache'");
	if ((key_choice || value_choice) && (!create_type || create_type == CREATE_CACHE))
		fail_usage("--keys and --values go with '--create map' and others, but no cache");
	if (create_type == CREATE_BLOBS && chosen_types().values)
		fail_usage("blobs are bytes, and take no other --values");
	begin(operands, O_RDWR);
	has_value_operand = operands[3];
	has_blob_input = !has_value_operand && !as_number &&
			 !txm_atomically(request.region, is_for_blobs, NULL);
	if (has_blob_input)
		take_blob();
	else
		take_value(operands[3]);
	transact("txmem put", put_body);
	if (is_blobs())
		put_blob();
	return finish_exactly(describe_key(&request.key));
}

static int del_body(struct txm_tx *tx, void *unused)
{
	const struct bytes *key = &request.key;
	int err = find_root(tx) ?: encode_sought_key();

	(void)unused;
	if (err)
		return err;
	if (is_cache())
		return txm_cache_delete(tx, request.root.object, key->data, key->length);
	if (is_blobs())
		return txm_blob_delete(tx, request.root.object, key->data, key->length);
	return is_map() ? txm_map_delete(tx, request.root.object, key->data, key->length) :
			  txm_tree_delete(tx, request.root.object, key->data, key->length);
}

static int run_del(char **operands)
{
	begin(operands, O_RDWR);
	transact("txmem del", del_body);
	return finish_exactly(describe_key(&request.key));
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
	print_typed(key_form(), key);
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
		if (i)
			assign(&request.key, request.keys[i - 1].data, request.keys[i - 1].length);
	}
	end_elements();
	return EXIT_SUCCESS;
}

const struct command get_command = {
	"get", "REGION MAP KEY", "Print a value from a named map, tree or cache, or a blob", 3, 3,
	.options = { escape_options, bytes_options, number_options, get_options }, .run = run_get,
};

const struct command put_command = {
	"put", "REGION MAP KEY [VALUE]", "Store a value, or else the standard input", 3, 4,
	.options = { escape_options, bytes_options, number_options, put_options }, .run = run_put,
};

const struct command del_command = {
	"del", "REGION MAP KEY", "Delete a key", 3, 3,
	.options = { escape_options, bytes_options }, .run = run_del,
};
