// SPDX-License-Identifier: MIT
/*
 * A program that knows txmem only as it is installed, in both C and C++.
 *
 * Usage: outside NAME
 *
 * Two processes each add 100 to a counter in the region NAME. Prints the sum.
 */
#define _POSIX_C_SOURCE 200809L /* NOLINT(bugprone-reserved-identifier,cert-dcl*) */

#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include <txmem.h>

#define ROUNDS 100

struct root {
	uint64_t counter;
	double half;
	uint8_t low;
};

static void check(int err)
{
	if (!err)
		return;
	(void)fprintf(stderr, "outside: %s\n", txm_strerror(err));
	exit(1);
}

static int add_one(struct txm_tx *tx, void *arg)
{
	const struct root *root = (const struct root *)arg;

	txm_store(tx, &root->counter, txm_load(tx, &root->counter) + 1);
	txm_store(tx, &root->half, txm_load(tx, &root->half) + 0.5);
	txm_store(tx, &root->low, (uint8_t)(txm_load(tx, &root->low) + 1));
	return 0;
}

static int read_root(struct txm_tx *tx, void *arg)
{
	txm_read(tx, txm_root(txm_region_of(tx)), arg, sizeof(struct root));
	return 0;
}

#ifdef __cplusplus
static int add_and_throw(struct txm_tx *tx, void *arg)
{
	add_one(tx, arg);
	throw 1;
}

/* The exception must arrive, and the sum shows that the write did not. */
static void throw_once(struct txm_region *region)
{
	try {
		txm_atomically(region, add_and_throw, (void *)txm_root(region));
	} catch(int) {
		return;
	}
	exit(1);
}
#endif

int main(int argc, char **argv)
{
	struct txm_region *region;
	struct root root;
	int i, status;
	pid_t child;

	if (argc != 2)
		return 2;
	check(txm_open(argv[1], O_RDWR | O_CREAT,
		       TXM_CONFIG(.size = 1 << 20, .root_size = 4096, .units = 4,
				  .policy = TXM_POLICY_TAGS), &region));
#ifdef __cplusplus
	throw_once(region);
#endif
	child = fork();
	for (i = 0; i < ROUNDS; i++)
		check(txm_run(region, TXM_OPTIONS(.label = "add"), add_one,
			      (void *)txm_root(region)));
	if (!child)
		return 0;
	if (child < 0 || wait(&status) != child || status)
		return 1;

	check(txm_atomically(region, read_root, &root));
	txm_close(region);
	printf("%llu\n", (unsigned long long)root.counter);
	return (uint64_t)(root.half * 2) != root.counter || root.low != (uint8_t)root.counter;
}
