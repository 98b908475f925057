// SPDX-License-Identifier: MIT
/* txmem cache, and what the commands on entries need for those of a cache. */
#include "request.h"

static const char *const kinds[] = {
	[TXM_KIND_BYTES] = "bytes", [TXM_KIND_TEXT] = "text", [TXM_KIND_NUMBER] = "number",
	[TXM_KIND_SERIALIZED] = "serialized",
};

static const struct column count_fields[] = {
	{ "name", "name", AS_TEXT },
	{ "budget", "budget", AS_SIZE },
	{ "entries", "entries", AS_COUNT },
	{ "bytes", "bytes", AS_SIZE },
	{ "hits", "hits", AS_COUNT },
	{ "misses", "misses", AS_COUNT },
	{ "evictions", "evictions", AS_COUNT },
	{ "expirations", "expirations", AS_COUNT },
	{}
};

static struct txm_cache_counts counts;
static bool clear;

static const struct cli_option cache_options[] = {
	{ "clear", 0, NULL, "first delete all of its entries", parse_switch, .to = &clear },
	{}
};

int fetch_cached(struct txm_tx *tx, const struct txm_item *item, struct bytes *key,
		 struct bytes *value)
{
	if (key)
		resize(key, item->key_len);
	resize(value, item->value_len);
	return txm_cache_read(tx, request.root.object, item, key ? key->data : NULL, value->data);
}

static int which_plain(const struct txm_item *item, const struct bytes *value)
{
	double real;

	return item->kind == TXM_KIND_TEXT ? read_plain(value->data, value->length, &real) : 0;
}

bool is_cached_float(const struct txm_item *item, const struct bytes *value)
{
	return which_plain(item, value) == PLAIN_FLOAT;
}

void describe_cached(json_t *object, const struct txm_item *item, const struct bytes *value)
{
	const int which = which_plain(item, value);

	set_text(object, "kind", !which ? kinds[item->kind] : which == PLAIN_NONE ? "none" :
				 which == PLAIN_FLOAT ? "float" : "boolean");
	if (item->ttl_ms == TXM_FOREVER)
		set_text(object, "ttl_ms", NULL);
	else
		set_number(object, "ttl_ms", item->ttl_ms);
}

static int count_body(struct txm_tx *tx, void *unused)
{
	const int err = stat_root(tx, unused) ?:
			request.root.type == TXM_TYPE_CACHE ? 0 : -EPROTOTYPE;

	return err ?: (clear ? txm_cache_clear(tx, request.root.object) : 0) ?:
	       txm_cache_stats(tx, request.root.object, &counts);
}

static int run_cache(char **operands)
{
	json_t *result;

	request.noun = "cache";
	request.mismatch = "no cache";
	begin_request(operands, clear ? O_RDWR : O_RDONLY);
	transact("txmem cache", count_body);
	result = describe_cache(request.name, &counts);
	if (!want_json)
		print_fields(count_fields, result);
	return finish(result);
}

const struct command cache_command = {
	"cache", "REGION NAME", "Show a cache's budget and counts, or clear it", 2, 2,
	.options = { cache_options }, .run = run_cache,
};
