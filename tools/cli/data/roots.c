// SPDX-License-Identifier: MIT
/* txmem list and drop: the named roots, of any type. */
#include "operands.h"

static bool free_object, has_other_name, has_begun;

static const struct cli_option drop_options[] = {
	{ "free", 0, NULL, "also free an object that is no container", parse_switch,
	  .to = &free_object },
	{}
};

static bool is_container(void)
{
	return request.root.type && request.root.type <= TXM_TYPE_BLOBS;
}

static bool has_types(void)
{
	return is_container() && request.root.type != TXM_TYPE_CACHE &&
	       request.root.type != TXM_TYPE_LOCKS;
}

static int count_cached(struct txm_tx *tx, const struct txm_cache *cache)
{
	struct txm_cache_counts counts = {};
	const int err = txm_cache_stats(tx, cache, &counts);

	request.count = counts.entries;
	return err;
}

static int next_root_body(struct txm_tx *tx, void *unused)
{
	struct txm_root_info *root = &request.root;
	int err = txm_root_next(tx, request.key.data, root);

	(void)unused;
	request.done = err == -ENOENT;
	if (err)
		return request.done ? 0 : err;
	if (has_types())
		find_types(tx);
	if (root->type == TXM_TYPE_JOBS)
		return count_jobs(tx);
	if (root->type == TXM_TYPE_MAP || root->type == TXM_TYPE_LOCKS)
		return txm_map_count(tx, root->object, &request.count);
	if (is_tree(root->type))
		return txm_tree_count(tx, root->object, &request.count);
	if (root->type == TXM_TYPE_BLOBS)
		return txm_blob_count(tx, root->object, &request.count);
	if (root->type == TXM_TYPE_CACHE)
		return count_cached(tx, root->object);
	return root->type == TXM_TYPE_QUEUE ? txm_queue_count(tx, root->object, &request.count) : 0;
}

static int list_roots(void)
{
	static const struct column columns[] = {
		{ "NAME", "name", AS_TEXT },
		{ "TYPE", "type", AS_TEXT },
		{ "OFFSET", "offset", AS_HEX },
		{ "ENTRIES", "entries", AS_COUNT },
		{ "KEYS", "keys", AS_TEXT },
		{ "VALUES", "values", AS_TEXT },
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
		if (is_container()) {
			set_text(row, "type", container_names[root->type]);
			set_number(row, "entries", request.count);
		} else {
			json_object_set_new(row, "type", json_sprintf("%u", root->type));
		}
		if (has_types() && root->type != TXM_TYPE_QUEUE && root->type != TXM_TYPE_JOBS)
			set_text(row, "keys", type_name(request.types.keys));
		if (has_types())
			set_text(row, "values", type_name(request.types.values));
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
	request.mismatch = "neither a map nor a tree nor a queue nor a cache";
	begin_request(operands, O_RDONLY);
	if (!request.name)
		return list_roots();
	transact("txmem list", stat_root);
	if (request.root.type == TXM_TYPE_JOBS)
		return list_jobs();
	if (request.root.type == TXM_TYPE_LOCKS)
		return list_locks();
	if (request.root.type == TXM_TYPE_BLOBS)
		return list_blobs();
	return request.root.type == TXM_TYPE_QUEUE ? list_items() : list_entries();
}

static bool find_other_name(struct txm_tx *tx)
{
	struct txm_root_info other = {};

	while (!txm_root_next(tx, other.name, &other))
		if (other.object == request.root.object && strcmp(other.name, request.name) != 0)
			return true;
	return false;
}

/* The name goes last, so a drop that is cut short leaves a whole, smaller container. */
static int drop_body(struct txm_tx *tx, void *unused)
{
	const struct txm_root_info *root = &request.root;
	int err = stat_root(tx, unused);

	if (!err && root->type == TXM_TYPE_LOCKS)
		return refuse("%s: %s has the region's locks, and stays; see 'txmem break'",
			      request.region_name, request.name);
	request.done = true;
	has_other_name = !err && !has_begun && find_other_name(tx);
	if (err || has_other_name)
		return err ?: txm_root_remove(tx, request.name);
	if (root->type == TXM_TYPE_MAP)
		err = txm_map_destroy(tx, root->object, &request.done);
	else if (is_tree(root->type))
		err = txm_tree_destroy(tx, root->object, &request.done);
	else if (root->type == TXM_TYPE_QUEUE)
		err = txm_queue_destroy(tx, root->object, &request.done);
	else if (root->type == TXM_TYPE_CACHE)
		err = txm_cache_destroy(tx, root->object);
	else if (root->type == TXM_TYPE_JOBS)
		err = txm_jobs_destroy(tx, root->object, &request.done);
	else if (root->type == TXM_TYPE_BLOBS)
		err = txm_blob_destroy(tx, root->object, &request.done);
	else if (free_object)
		err = txm_free(tx, root->object);
	/* A program has destroyed it, and left the name. */
	if (err == -EINVAL && is_container()) {
		request.done = true;
		err = 0;
	}
	if (err || !request.done)
		return err;
	request.mismatch = "also known by another name now, so the rest of it stays";
	return has_begun && find_other_name(tx) ? -EPROTOTYPE : txm_root_remove(tx, request.name);
}

static int drop(char **operands)
{
	json_t *result = json_object();
	bool freed;

	request.noun = "root";
	begin_request(operands, O_RDWR);
	for (; !request.done; has_begun = true)
		transact("txmem drop", drop_body);
	freed = !has_other_name && (is_container() || free_object);
	if (!freed)
		complain("%s: only the name is gone: %s", request.name, has_other_name ?
			 "the object has another" : "without --free, a program's own object stays");
	set_text(result, "name", request.name);
	json_object_set_new(result, "freed", json_boolean(freed));
	return finish(result);
}

const struct command list_command = {
	"list", "REGION [CONTAINER]", "List the named roots, or what is in a container",
	1, 2, .options = { number_options, bytes_options }, .run = list,
};

const struct command drop_command = {
	"drop", "REGION NAME", "Delete a container with all that is in it, or another named root",
	2, 2, .options = { drop_options }, .run = drop,
};
