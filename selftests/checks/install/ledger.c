// SPDX-License-Identifier: MIT
/*
 * A service that knows what it has acknowledged. It keeps to the calls of release 1.0.
 *
 * Usage: ledger run REGION DIR	counts in REGION, and records each commit in DIR
 *        ledger read REGION	prints the count
 *        ledger fill REGION N	overwrites the first N bytes of the root
 *
 * A run first adds the count that it found and the last that it had acknowledged
 * to DIR/starts. It goes on for a second after SIGTERM, so that a save which does
 * not wait for it shows. It ends with the first error.
 */
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <txmem.h>

#define PAUSE_US	50000
#define LAST_ROUNDS	20
#define CHUNK		65536

static struct txm_region *region;
static volatile sig_atomic_t stopping;

static void check(int err)
{
	if (!err)
		return;
	(void)fprintf(stderr, "ledger: %s\n", txm_strerror(err));
	exit(1);
}

static void on_term(int signal)
{
	stopping = signal;
}

static int read_count(struct txm_tx *tx, void *count)
{
	*(uint64_t *)count = txm_load64(tx, txm_root(region));
	return 0;
}

static int add_one(struct txm_tx *tx, void *count)
{
	read_count(tx, count);
	txm_store64(tx, txm_root(region), ++*(uint64_t *)count);
	return 0;
}

static int write_chunk(struct txm_tx *tx, void *offset)
{
	static uint32_t noise[CHUNK / 4], state;

	for (size_t i = 0; i < CHUNK / 4; i++) {
		state = state * 1664525 + 1013904223;
		noise[i] = state;
	}
	txm_write(tx, (const char *)txm_root(region) + *(size_t *)offset, noise, CHUNK);
	return 0;
}

static void run(const char *dir, uint64_t count)
{
	uint64_t acknowledged = 0;
	int file, starts;

	(void)signal(SIGTERM, on_term);
	check(chdir(dir) ? -errno : 0);
	file = open("acknowledged", O_RDWR | O_CREAT, 0644);
	starts = open("starts", O_WRONLY | O_CREAT | O_APPEND, 0644);
	if (file < 0 || starts < 0 || read(file, &acknowledged, sizeof(acknowledged)) < 0 ||
	    dprintf(starts, "%" PRIu64 " %" PRIu64 "\n", count, acknowledged) < 0)
		check(-errno);

	for (int left = LAST_ROUNDS; left; left -= !!stopping) {
		check(txm_atomically(region, add_one, &count));
		check(pwrite(file, &count, sizeof(count), 0) < 0 ? -errno : 0);
		usleep(PAUSE_US);
	}
}

int main(int argc, char **argv)
{
	uint64_t count;

	if (argc < 3)
		return 2;
	check(txm_open(argv[2], O_RDWR, NULL, &region));
	check(txm_atomically(region, read_count, &count));
	if (argc == 3 && !strcmp(argv[1], "read")) {
		printf("%" PRIu64 "\n", count);
	} else if (argc == 4 && !strcmp(argv[1], "run")) {
		run(argv[3], count);
	} else if (argc == 4 && !strcmp(argv[1], "fill")) {
		for (size_t offset = 0; offset < strtoul(argv[3], NULL, 0); offset += CHUNK)
			check(txm_atomically(region, write_chunk, &offset));
	} else {
		return 2;
	}
	return 0;
}
