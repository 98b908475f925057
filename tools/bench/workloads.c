// SPDX-License-Identifier: MIT
/* The workloads. Each checks its result, as it goes or by an audit after every run. */
#include "values.h"

#define MAP_KEYS	65536
#define INSERT_KEYS	262144
#define HOT_KEYS	16
#define ORDERED_KEYS	16384
#define RANGE_KEYS	16
#define SCAN_ACCOUNTS	10000

/* With the default stripe, accounts alternate between two units in runs of this many. */
#define STRIPE_ACCOUNTS	4096

static void expect(bool holds, const char *what)
{
	if (!holds)
		die("wrong result: %s", what);
}

static void move(struct client *c, uint32_t from, uint32_t to)
{
	c->expected += account_weight(to) - account_weight(from);
	c->ops->transfer(c->store, from, to, 1);
}

static void transfer(struct client *c)
{
	const uint32_t from = draw_below(c, c->shape->accounts);

	move(c, from, draw_below(c, c->shape->accounts));
}

static uint32_t own_account(struct client *c)
{
	const uint32_t any = draw_below(c, c->shape->accounts);

	return (any & ~STRIPE_ACCOUNTS) | c->proc % 2 * STRIPE_ACCOUNTS;
}

static void transfer_apart(struct client *c)
{
	const uint32_t from = own_account(c);

	move(c, from, own_account(c));
}

static uint64_t audit_accounts(struct client *c, const uint64_t inserted[MAX_PROCS])
{
	(void)inserted;
	expect(!c->ops->sum(c->store, 0, c->shape->accounts, false), "the books do not balance");
	return c->ops->sum(c->store, 0, c->shape->accounts, true);
}

/* Account n of the first half holds -n, and its twin in the second half n. */
static void fill_twins(struct client *c)
{
	for (uint32_t i = 0; i < c->shape->accounts / 2; i++)
		c->ops->transfer(c->store, i, i + c->shape->accounts / 2, i);
}

static void read_two(struct client *c)
{
	const uint32_t half = c->shape->accounts / 2;
	const uint32_t a = draw_below(c, half), b = draw_below(c, half);

	expect(c->ops->read_two(c->store, a, half + b) == (uint64_t)b - a, "a balance is wrong");
}

static void scan_or_transfer(struct client *c)
{
	if (c->proc)
		transfer(c);
	else
		expect(!c->ops->sum(c->store, 0, SCAN_ACCOUNTS, false), "a scan was torn");
}

static uint64_t scattered_key(unsigned int proc, uint64_t n)
{
	return (n * MAX_PROCS + proc) * 0xd6e8feb86659fd93ULL;
}

static void insert_new(struct client *c)
{
	c->ops->put(c->store, scattered_key(c->proc, c->inserted), c->inserted + 1);
	c->expected += ++c->inserted;
	/* All processes together stay within the room. */
	c->exhausted = c->inserted >= c->shape->keys / c->nr_procs;
}

static uint64_t audit_inserts(struct client *c, const uint64_t inserted[MAX_PROCS])
{
	uint64_t sum = 0;

	for (unsigned int proc = 0; proc < MAX_PROCS; proc++)
		for (uint64_t n = 0; n < inserted[proc]; n++)
			sum += c->ops->get(c->store, scattered_key(proc, n));
	return sum;
}

static void insert_hot(struct client *c)
{
	c->ops->add(c->store, draw_below(c, HOT_KEYS), 1);
	c->expected++;
}

static uint64_t audit_hot_keys(struct client *c, const uint64_t inserted[MAX_PROCS])
{
	uint64_t sum = 0;

	(void)inserted;
	for (uint64_t key = 0; key < HOT_KEYS; key++)
		sum += c->ops->get(c->store, key);
	return sum;
}

/* The low half of a value is its key, and the high half changes. */
static uint64_t value_for(struct client *c, uint32_t key)
{
	return (draw(c) & ~(uint64_t)UINT32_MAX) | key;
}

static void fill_map(struct client *c)
{
	for (uint32_t key = 1; key <= MAP_KEYS; key++)
		c->ops->put(c->store, key, key);
}

static void use_map(struct client *c)
{
	const uint32_t key = 1 + draw_below(c, MAP_KEYS);

	if (draw_below(c, 10))
		expect((uint32_t)c->ops->get(c->store, key) == key, "a key has another's value");
	else
		c->ops->put(c->store, key, value_for(c, key));
}

static void fill_ordered(struct client *c)
{
	/* An odd multiplier visits every key once, in no order. */
	for (uint32_t i = 0; i < ORDERED_KEYS; i++)
		c->ops->ordered_put(c->store, i * 40503 % ORDERED_KEYS, i * 40503 % ORDERED_KEYS);
}

static void use_ordered(struct client *c)
{
	const uint32_t key = draw_below(c, ORDERED_KEYS - RANGE_KEYS), kind = draw_below(c, 10);
	const uint32_t count = kind == 1 ? RANGE_KEYS : 1;

	if (!kind)
		c->ops->ordered_put(c->store, key, value_for(c, key));
	else
		expect((uint32_t)c->ops->ordered_sum(c->store, key, count) ==
		       count * key + count * (count - 1) / 2, "a range is wrong");
}

/* What all push and pop cancels out. */
static void use_queue(struct client *c)
{
	const uint64_t value = draw(c);

	c->ops->push(c->store, value);
	c->expected += value - c->ops->pop(c->store);
}

static uint64_t audit_queue(struct client *c, const uint64_t inserted[MAX_PROCS])
{
	(void)c;
	(void)inserted;
	return 0;
}

/* Up to 20 MB of values, which is more than a core's own caches hold. */
#define STRINGS(name, text, count, size, ...)						\
	{ name, text ", 20-byte keys",							\
	  { .keys = (count), .bytes = (count) * ((size) ?: MIXED_MEAN), .value_size = (size) },	\
	  .fill = fill_values, __VA_ARGS__ }
#define GETS(name, text, count, size) \
	STRINGS("get-" name, "gets of " text, count, size, .max_procs = 2, .step = get_value)
#define TREE_GETS(name, text, size)							\
	{ "tree-get-" name, "gets of " text " from an ordered map, 20-byte keys",	\
	  { .keys = 10000, .ordered_keys = 10000, .bytes = 10000 * (size), .value_size = (size) }, \
	  .max_procs = 2, .fill = fill_values, .step = get_value }
#define PUTS(name, text, count, size, procs)						\
	STRINGS("put-" name, "puts of " text, count, size, .max_procs = (procs),	\
		.step = put_value, .audit = audit_values)

const struct workload workloads[] = {
	{ "transfer", "two-account transfers, 65,536 accounts", { .accounts = 65536 },
	  .transfers = true, .step = transfer, .audit = audit_accounts },
	{ "atm", "two-account transfers, a million accounts", { .accounts = 1000000 },
	  .transfers = true, .step = transfer, .audit = audit_accounts },
	{ "hot", "two-account transfers, 16 accounts", { .accounts = 16 },
	  .step = transfer, .audit = audit_accounts },
	{ "apart", "transfers, each process on its own unit",
	  { .accounts = 65536, .two_units = true }, .max_procs = 2,
	  .step = transfer_apart, .audit = audit_accounts },
	{ "read", "two-word read-only transactions", { .accounts = 65536 },
	  .fill = fill_twins, .step = read_two },
	{ "insert", "hash-table inserts of new keys", { .keys = INSERT_KEYS },
	  .fresh = true, .step = insert_new, .audit = audit_inserts },
	{ "insert-hot", "hash-table inserts or increments, 16 keys", { .keys = HOT_KEYS },
	  .fresh = true, .step = insert_hot, .audit = audit_hot_keys },
	{ "map", "hash map of 65,536 keys, 90% reads", { .keys = MAP_KEYS },
	  .fill = fill_map, .step = use_map },
	{ "ordered", "ordered map: 80% reads, 10% 16-key ranges, 10% writes",
	  { .ordered_keys = ORDERED_KEYS }, .fill = fill_ordered, .step = use_ordered },
	{ "queue", "a push and a pop", { .queue_slots = 2 * MAX_PROCS },
	  .step = use_queue, .audit = audit_queue },
	{ "scan", "10,000-account scans against the other processes' transfers",
	  { .accounts = SCAN_ACCOUNTS }, .first_only = true, .slow = true,
	  .step = scan_or_transfer, .audit = audit_accounts },
	GETS("8", "8 B", 10000, 8),
	GETS("200", "200 B", 10000, 200),
	GETS("2k", "2 KB", 10000, 2048),
	GETS("20k", "20 KB", 1000, 20480),
	GETS("200k", "200 KB", 100, 204800),
	GETS("mix", "mixed sizes", 5000, MIXED_SIZES),
	TREE_GETS("8", "8 B", 8),
	TREE_GETS("200", "200 B", 200),
	TREE_GETS("2k", "2 KB", 2048),
	PUTS("8", "8 B", 10000, 8, 2),
	PUTS("200", "200 B", 10000, 200, MAX_PROCS),
	PUTS("2k", "2 KB", 10000, 2048, 2),
	PUTS("20k", "20 KB", 1000, 20480, 2),
	PUTS("200k", "200 KB", 100, 204800, 2),
	PUTS("mix", "mixed sizes", 5000, MIXED_SIZES, 2),
	{ "load", "transactions of 1,000 new entries, 20-byte keys, values of 200 B",
	  { .keys = 100 * LOAD_BATCH, .bytes = 200 * 100 * LOAD_BATCH, .value_size = 200 },
	  .max_procs = 1, .slow = true, .fresh = true, .step = load_values, .audit = audit_load },
};

const size_t nr_workloads = ARRAY_SIZE(workloads);
