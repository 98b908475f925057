// SPDX-License-Identifier: GPL-2.0
/*
 * One site for the builds of several releases, so it uses only the calls of 1.1.
 *
 * A visit looks a page up in a cache that is too small for all of them, and may store or delete
 * it. A page's bytes follow from its number and its first byte. cache_client.py does the same.
 *
 * Usage: cache_client create|churn|audit REGION
 *        cache_client visit REGION COUNT
 */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include <txmem.h>

#include "expect.h"

#define PAGES		1000
#define PAGE_MAX	40000
#define BUDGET		(2 << 20)	/* two shards */
#define DAY_MS		(24 * 3600 * 1000)

struct audit {
	struct txm_cache_counts counts;
	int64_t visits;
	uint64_t digest;
};

static struct txm_region *region;
static const struct txm_cache *pages, *counts;

static int open_all(struct txm_tx *tx, void *oflag)
{
	return txm_cache_open(tx, "pages", *(int *)oflag, BUDGET, &pages) ?:
	       txm_cache_open(tx, "counts", *(int *)oflag, 64 << 10, &counts);
}

/* Every third is long, so that the cache soon evicts and has entries in pieces. */
static size_t write_page(uint8_t *page, unsigned int number, uint8_t edition)
{
	const size_t len = 1 + (number + edition) * 977 % (number % 3 ? 300 : PAGE_MAX);

	memset(page, (uint8_t)(number + edition), len);
	page[0] = edition;
	return len;
}

static void check_page(const uint8_t *page, size_t len, unsigned int number)
{
	static uint8_t wanted[PAGE_MAX];

	expect(len == write_page(wanted, number, page[0]));
	expect(!memcmp(page, wanted, len));
}

static int visit(struct txm_tx *tx, void *counter)
{
	const unsigned int number = random() % PAGES, choice = random() % 8;
	static uint8_t page[PAGE_MAX];
	char key[16];
	const size_t key_len = sprintf(key, "%u", number);
	size_t len;
	int err = txm_cache_get(tx, pages, key, key_len, page, sizeof(page), &len);

	expect(!err || err == -ENOENT);
	if (!err)
		check_page(page, len, number);
	if (err || choice == 0) {
		len = write_page(page, number, random());
		must(txm_cache_set(tx, pages, key, key_len, page, len,
				   number % 2 ? DAY_MS : TXM_FOREVER));
	} else if (choice == 1) {
		must(txm_cache_delete(tx, pages, key, key_len));
	}
	return txm_cache_incr(tx, counts, counter, strlen(counter), 1, TXM_FOREVER, NULL);
}

static int audit_body(struct txm_tx *tx, void *arg)
{
	uint64_t cursor = 0, entries = 0, bytes = 0;
	static uint8_t page[PAGE_MAX];
	struct audit *audit = arg;
	struct txm_item item;
	int err;

	*audit = (struct audit){ 0 };
	while ((err = txm_cache_next(tx, pages, &cursor, &item)) != -ENOENT) {
		char key[16] = "";
		unsigned int number;

		if (err == -EAGAIN)
			continue;
		expect(!err && item.key_len < sizeof(key) && item.value_len <= sizeof(page));
		must(txm_cache_read(tx, pages, &item, key, page));
		number = strtoul(key, NULL, 10);
		check_page(page, item.value_len, number);
		expect(number % 2 == (item.ttl_ms != TXM_FOREVER));
		entries++;
		bytes += item.key_len + item.value_len;
		audit->digest += (uint64_t)(number + 1) * (page[0] + 1);
	}
	must(txm_cache_stats(tx, pages, &audit->counts));
	expect(audit->counts.entries == entries && audit->counts.bytes == bytes);
	return txm_cache_get(tx, counts, "visits", 6, &audit->visits, sizeof(audit->visits), NULL);
}

static void print_audit(void)
{
	struct audit audit;

	must(txm_atomically(region, audit_body, &audit));
	printf("%jd visits, %ju evictions, %ju pages, digest %ju\n", (intmax_t)audit.visits,
	       (uintmax_t)audit.counts.evictions, (uintmax_t)audit.counts.entries,
	       (uintmax_t)audit.digest);
}

static void repeat(char *counter, uint64_t count)
{
	while (count--)
		must(txm_atomically(region, visit, counter));
}

int main(int argc, char **argv)
{
	int oflag;

	expect(argc == 3 || argc == 4);
	oflag = strcmp(argv[1], "create") ? 0 : O_CREAT | O_EXCL;
	srandom(getpid());
	must(txm_open(argv[2], O_RDWR | oflag, TXM_CONFIG(.size = 4 << 20), &region));
	must(txm_atomically(region, open_all, &oflag));

	if (!strcmp(argv[1], "churn"))
		repeat("churned", UINT64_MAX);
	else if (!strcmp(argv[1], "audit"))
		print_audit();
	else if (argc == 4)
		repeat("visits", strtoull(argv[3], NULL, 10));
	else
		expect(oflag);
	txm_close(region);
	return 0;
}
