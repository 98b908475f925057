// SPDX-License-Identifier: MIT
/*
 * What the workers of a pre-forked server share: a cache of rendered pages, and
 * a limit on each client's requests. The requests are made up, so it needs no
 * network. A worker that crashes leaves nothing locked or half-written.
 *
 * Usage: cache
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include <txmem.h>

#define WORKERS		4
#define REQUESTS	500		/* for each worker */
#define CLIENTS		20
#define PATHS		80
#define BUDGET		(64 << 10)
#define PAGE_MS		300000
#define LIMIT		100		/* requests from a client in a window */
#define WINDOW_MS	3600000

struct request {
	char client[48];
	char path[64];
	char page[256];
	size_t page_len;
};

static struct txm_region *region;
static const struct txm_cache *pages, *windows;

static void must(int err, const char *what)
{
	if (!err)
		return;
	fprintf(stderr, "cache: cannot %s: %s\n", what, txm_strerror(err));
	exit(1);
}

/* The slow part of a real server, which therefore stays outside transactions. */
static void render(struct request *r)
{
	r->page_len = snprintf(r->page, sizeof(r->page), "<h1>This is %s</h1>", r->path);
}

enum answer { HIT, MISS, REFUSED, ANSWERS };

static enum answer serve(struct request *r)
{
	const size_t path_len = strlen(r->path);
	int64_t requests;
	int err;

	/* A client's first request starts its window. */
	must(txm_cache_incr_now(region, windows, r->client, strlen(r->client), 1, WINDOW_MS,
				&requests), "count a request");
	if (requests > LIMIT)
		return REFUSED;
	err = txm_cache_get_now(region, pages, r->path, path_len, r->page, sizeof(r->page),
				&r->page_len);
	if (!err)
		return HIT;
	must(err == -ENOENT ? 0 : err, "look up a page");
	render(r);
	must(txm_cache_set_now(region, pages, r->path, path_len, r->page, r->page_len, PAGE_MS),
	     "cache a page");
	return MISS;
}

static void run_worker(int number)
{
	unsigned int answers[ANSWERS] = {}, seed = number, i;
	struct request r;

	for (i = 0; i < REQUESTS; i++) {
		/* Client 0 sends every other request, far beyond its limit. */
		snprintf(r.client, sizeof(r.client), "192.0.2.%u", i % 2 ? 1 + i / 2 % CLIENTS : 0);
		snprintf(r.path, sizeof(r.path), "/articles/%d", rand_r(&seed) % PATHS);
		answers[serve(&r)]++;
	}
	printf("worker %d: %u hits, %u misses, %u refused\n", number, answers[HIT], answers[MISS],
	       answers[REFUSED]);
	exit(0);
}

int main(void)
{
	struct txm_cache_counts counts;
	int i, status, failed = 0;

	/* With a name and O_CREAT, the cache would also outlast a restart of the server. */
	must(txm_open(NULL, O_RDWR, NULL, &region), "make a region");
	/* Apart, so that no flood of pages can evict a client's count. */
	must(txm_cache_open_now(region, "pages", O_CREAT, BUDGET, &pages) ?:
	     txm_cache_open_now(region, "windows", O_CREAT, BUDGET, &windows), "make the caches");
	for (i = 0; i < WORKERS; i++) {
		const pid_t pid = fork();

		must(pid < 0 ? -errno : 0, "fork");
		if (!pid)
			run_worker(i);
	}
	while (wait(&status) > 0)
		failed |= status != 0;

	must(txm_cache_stats_now(region, pages, &counts), "count the pages");
	printf("%ju pages cached\n", (uintmax_t)counts.entries);
	txm_close(region);
	return failed;
}
