// SPDX-License-Identifier: MIT
/*
 * Clerks sell from shelves of their own, so their transactions look independent.
 * But each sale also adds to one counter. docs/guide/tracing.md finds it with
 * `txmem contention`; --sharded is the fix, a counter for each clerk.
 *
 * Usage: hotspot [--sharded] [SALES]
 *
 * The region "shop" stays behind, to be looked at.
 */
#include <errno.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include <txmem.h>

#define CLERKS		4
#define ITEMS		32	/* on a shelf */
#define DEFAULT_SALES	5000	/* by each clerk */

struct shop {
	uint64_t sold[CLERKS][ITEMS];
	/* Conflicts are by word, but arbitration is by line: give each counter its own. */
	struct {
		_Alignas(TXMEM_LINE_SIZE) uint64_t count;
	} sales[CLERKS];
};

static const struct shop *shop;
static bool sharded;

static void check(int err, const char *what)
{
	if (!err)
		return;
	(void)fprintf(stderr, "hotspot: %s: %s\n", what, txm_strerror(err));
	exit(1);
}

/* Sells the item that has sold least so far. */
static int sell(struct txm_tx *tx, void *arg)
{
	const int clerk = *(int *)arg;
	const uint64_t *counter = &shop->sales[sharded ? clerk : 0].count;
	const uint64_t *shelf = shop->sold[clerk], *least = shelf;
	int i;

	txm_store64(tx, counter, txm_load64(tx, counter) + 1);
	for (i = 1; i < ITEMS; i++)
		if (txm_load64(tx, &shelf[i]) < txm_load64(tx, least))
			least = &shelf[i];
	txm_store64(tx, least, txm_load64(tx, least) + 1);
	return 0;
}

/* The sum of the shards is as exact as one counter: it is read in one transaction. */
static int count_sales(struct txm_tx *tx, void *arg)
{
	uint64_t *total = arg;
	int i;

	*total = 0;
	for (i = 0; i < CLERKS; i++)
		*total += txm_load64(tx, &shop->sales[i].count);
	return 0;
}

static void start_clerk(struct txm_region *region, int clerk, long sales)
{
	const pid_t pid = fork();

	check(pid < 0 ? -errno : 0, "fork");
	if (pid)
		return;
	while (sales--)
		check(txm_run(region, TXM_OPTIONS(.label = "sell"), sell, &clerk), "sell");
	exit(0);
}

int main(int argc, char **argv)
{
	long sales = DEFAULT_SALES;
	struct txm_region *region;
	uint64_t before, after;
	int clerk, status;
	char *end = "";

	sharded = argc > 1 && !strcmp(argv[1], "--sharded");
	if (argc > 1 + sharded)
		sales = strtol(argv[1 + sharded], &end, 10);
	if (argc > 2 + sharded || sales <= 0 || *end) {
		(void)fputs("usage: hotspot [--sharded] [SALES]\n", stderr);
		return 2;
	}
	check(txm_open("shop", O_RDWR | O_CREAT, TXM_CONFIG(.root_size = sizeof(*shop)), &region),
	      "shop");
	shop = txm_root(region);

	check(txm_atomically(region, count_sales, &before), "count");
	for (clerk = 0; clerk < CLERKS; clerk++)
		start_clerk(region, clerk, sales);
	while (wait(&status) > 0)
		if (status)
			return 1;
	check(txm_atomically(region, count_sales, &after), "count");
	printf("%" PRIu64 " sales\n", after - before);
	txm_close(region);
	return 0;
}
