// SPDX-License-Identifier: GPL-2.0
/*
 * One bank for the builds of several releases, so it uses only the first one's calls.
 *
 * Each account is in a hash map and in an ordered map. A transfer also replaces
 * an object on the heap, and a payment is a transfer with a receipt in a queue.
 *
 * Usage: client create|churn|audit REGION
 *        client pay|collect REGION COUNT
 */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include <txmem.h>

#include "expect.h"

#define ACCOUNTS	64
#define BACKLOG		8
#define NOTE_MAX	3000

struct root {
	uint64_t transfers;
	uint64_t payments;
	uint64_t collected;
	uint64_t note;		/* links to bytes that follow from @transfers */
};

struct audit {
	struct root root;
	uint64_t receipts;
	uint64_t digest;
};

static struct txm_region *region;
static const struct root *root;
static const struct txm_map *accounts;
static const struct txm_tree *ledger;
static const struct txm_queue *receipts;

static int open_all(struct txm_tx *tx, void *oflag)
{
	return txm_map_open(tx, "accounts", *(int *)oflag, &accounts) ?:
	       txm_tree_open(tx, "ledger", *(int *)oflag, &ledger) ?:
	       txm_queue_open(tx, "receipts", *(int *)oflag, BACKLOG, &receipts);
}

/* An account that is in neither map has nothing. */
static int64_t balance(struct txm_tx *tx, uint32_t account)
{
	int64_t in_map = 0, in_tree = 0;
	int err = txm_map_get(tx, accounts, &account, sizeof(account), &in_map, 8, NULL);

	expect(!err || err == -ENOENT);
	expect(txm_tree_get(tx, ledger, &account, sizeof(account), &in_tree, 8, NULL) == err);
	expect(in_map == in_tree);
	return in_map;
}

static void add(struct txm_tx *tx, uint32_t account, int64_t amount)
{
	const int64_t sum = balance(tx, account) + amount;

	if (sum) {
		must(txm_map_put(tx, accounts, &account, sizeof(account), &sum, sizeof(sum)));
		must(txm_tree_put(tx, ledger, &account, sizeof(account), &sum, sizeof(sum)));
	} else {
		must(txm_map_delete(tx, accounts, &account, sizeof(account)));
		must(txm_tree_delete(tx, ledger, &account, sizeof(account)));
	}
}

static uint64_t increment(struct txm_tx *tx, const uint64_t *word)
{
	const uint64_t value = txm_load64(tx, word) + 1;

	txm_store64(tx, word, value);
	return value;
}

static size_t write_note(uint8_t *note, uint64_t transfers)
{
	const size_t len = 1 + transfers * 977 % NOTE_MAX;
	size_t i;

	for (i = 0; i < len; i++)
		note[i] = (uint8_t)(transfers + i);
	return len;
}

static int transfer(struct txm_tx *tx, void *arg)
{
	const void *old = txm_load_pointer(tx, &root->note), *object;
	uint8_t note[NOTE_MAX];
	const size_t len = write_note(note, increment(tx, &root->transfers));

	(void)arg;
	add(tx, random() % ACCOUNTS, -1);
	add(tx, random() % ACCOUNTS, 1);
	object = txm_alloc(tx, len);
	expect(object);
	txm_write(tx, object, note, len);
	txm_store_pointer(tx, &root->note, object);
	return old ? txm_free(tx, old) : 0;
}

static int pay(struct txm_tx *tx, void *arg)
{
	const uint64_t number = increment(tx, &root->payments);

	return txm_queue_push(tx, receipts, &number, sizeof(number)) ?: transfer(tx, arg);
}

static int collect(struct txm_tx *tx, void *arg)
{
	uint64_t number;

	(void)arg;
	must(txm_queue_pop(tx, receipts, &number, sizeof(number), NULL));
	expect(number == increment(tx, &root->collected));
	return 0;
}

static int audit_body(struct txm_tx *tx, void *arg)
{
	uint8_t wanted[NOTE_MAX], note[NOTE_MAX];
	struct audit *audit = arg;
	int64_t total = 0;
	uint32_t account;
	size_t len;

	audit->digest = 0;
	for (account = 0; account < ACCOUNTS; account++) {
		const int64_t amount = balance(tx, account);

		total += amount;
		audit->digest = audit->digest * 31 + (uint64_t)amount;
	}
	expect(total == 0);

	txm_read(tx, root, &audit->root, sizeof(*root));
	must(txm_queue_count(tx, receipts, &audit->receipts));
	expect(audit->root.payments == audit->root.collected + audit->receipts);
	if (audit->root.transfers) {
		len = write_note(wanted, audit->root.transfers);
		txm_read(tx, txm_load_pointer(tx, &root->note), note, len);
		expect(!memcmp(note, wanted, len));
	}
	return 0;
}

static void print_audit(void)
{
	struct txm_heap_report heap;
	struct audit audit;

	must(txm_atomically(region, audit_body, &audit));
	must(txm_heap_check(region, &heap));
	printf("%ju payments, %ju receipts, %ju transfers, %ju objects, digest %jx\n",
	       (uintmax_t)audit.root.payments, (uintmax_t)audit.receipts,
	       (uintmax_t)audit.root.transfers, (uintmax_t)heap.objects, (uintmax_t)audit.digest);
}

static void repeat(txm_body_fn *body, uint64_t count)
{
	while (count--)
		must(txm_atomically(region, body, NULL));
}

int main(int argc, char **argv)
{
	int oflag;

	expect(argc == 3 || argc == 4);
	oflag = strcmp(argv[1], "create") ? 0 : O_CREAT | O_EXCL;
	srandom(getpid());
	must(txm_open(argv[2], O_RDWR | oflag, TXM_CONFIG(.size = 2 << 20), &region));
	root = txm_root(region);
	must(txm_atomically(region, open_all, &oflag));

	if (!strcmp(argv[1], "churn"))
		repeat(transfer, UINT64_MAX);
	else if (!strcmp(argv[1], "audit"))
		print_audit();
	else if (argc == 4)
		repeat(strcmp(argv[1], "pay") ? collect : pay, strtoull(argv[3], NULL, 10));
	else
		expect(oflag);
	txm_close(region);
	return 0;
}
