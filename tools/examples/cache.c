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
#define CACHED_PAGES	64
#define LIMIT		100		/* requests from a client in a window */
#define WINDOW_NS	3600000000000ULL

struct request {
	char client[48];
	char path[64];
	uint64_t now;
	char page[256];
	size_t page_len;
};

struct window {
	uint64_t end;
	uint64_t requests;
};

static struct txm_region *region;
static const struct txm_map *pages, *windows;
static const struct txm_queue *ages;	/* the paths of the pages, oldest first */

static void must(int err, const char *what)
{
	if (!err)
		return;
	fprintf(stderr, "cache: cannot %s: %s\n", what, txm_strerror(err));
	exit(1);
}

static int open_all(struct txm_tx *tx, void *arg)
{
	(void)arg;
	return txm_map_open(tx, "pages", O_CREAT, &pages) ?:
	       txm_map_open(tx, "windows", O_CREAT, &windows) ?:
	       txm_queue_open(tx, "ages", O_CREAT, CACHED_PAGES, &ages);
}

/* Counts the request against its client's limit, or refuses it with -EDQUOT. */
static int admit(struct txm_tx *tx, void *arg)
{
	const struct request *r = arg;
	const size_t len = strlen(r->client);
	struct window window = {};
	int err = txm_map_get(tx, windows, r->client, len, &window, sizeof(window), NULL);

	if (err && err != -ENOENT)
		return err;
	if (r->now >= window.end)
		window = (struct window){ .end = r->now + WINDOW_NS };
	if (++window.requests > LIMIT)
		return -EDQUOT;
	return txm_map_put(tx, windows, r->client, len, &window, sizeof(window));
}

/* It only reads, so it makes no system call. */
static int look_up(struct txm_tx *tx, void *arg)
{
	struct request *r = arg;

	return txm_map_get(tx, pages, r->path, strlen(r->path), r->page, sizeof(r->page),
			   &r->page_len);
}

/* Adds the page and, if the cache is full, evicts the oldest: both or neither. */
static int remember(struct txm_tx *tx, void *arg)
{
	const struct request *r = arg;
	const size_t len = strlen(r->path);
	char oldest[sizeof(r->path)];
	size_t oldest_len;
	int err = txm_map_insert(tx, pages, r->path, len, r->page, r->page_len);

	/* Another worker may have rendered it meanwhile. */
	if (err)
		return err == -EEXIST ? 0 : err;
	err = txm_queue_try_push(tx, ages, r->path, len);
	if (err != -EAGAIN)
		return err;
	return txm_queue_pop(tx, ages, oldest, sizeof(oldest), &oldest_len) ?:
	       txm_map_delete(tx, pages, oldest, oldest_len) ?:
	       txm_queue_push(tx, ages, r->path, len);
}

/* The slow part of a real server, which therefore stays outside transactions. */
static void render(struct request *r)
{
	r->page_len = snprintf(r->page, sizeof(r->page), "<h1>This is %s</h1>", r->path);
}

enum answer { HIT, MISS, REFUSED, ANSWERS };

static enum answer serve(struct request *r)
{
	int err = txm_atomically(region, admit, r);

	if (err == -EDQUOT)
		return REFUSED;
	must(err, "count a request");
	err = txm_atomically(region, look_up, r);
	if (!err)
		return HIT;
	must(err == -ENOENT ? 0 : err, "look up a page");
	render(r);
	must(txm_atomically(region, remember, r), "cache a page");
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
		r.now = txm_deadline(0);
		answers[serve(&r)]++;
	}
	printf("worker %d: %u hits, %u misses, %u refused\n", number, answers[HIT], answers[MISS],
	       answers[REFUSED]);
	exit(0);
}

static int count_pages(struct txm_tx *tx, void *count)
{
	return txm_map_count(tx, pages, count);
}

int main(void)
{
	int i, status, failed = 0;
	uint64_t count;

	/* With a name and O_CREAT, the cache would also outlast a restart of the server. */
	must(txm_open(NULL, O_RDWR, NULL, &region), "make a region");
	must(txm_atomically(region, open_all, NULL), "make the containers");
	for (i = 0; i < WORKERS; i++) {
		const pid_t pid = fork();

		must(pid < 0 ? -errno : 0, "fork");
		if (!pid)
			run_worker(i);
	}
	while (wait(&status) > 0)
		failed |= status != 0;

	must(txm_atomically(region, count_pages, &count), "count the pages");
	printf("%ju pages cached\n", (uintmax_t)count);
	txm_close(region);
	return failed;
}
