/* SPDX-License-Identifier: GPL-2.0 */
/* What the tests of the heap and of the containers share. */
#ifndef SUPPORT_CONTAINERS_H
#define SUPPORT_CONTAINERS_H

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bodies.h"

#define MUST(region, body, arg)	REQUIRE(!txm_atomically(region, body, arg))

/* A map of either kind. */
struct dict {
	bool ordered;
	const struct txm_map *map;
	const struct txm_tree *tree;
	bool ranked;
};

#define DICT(call, tx, dict, ...)						\
	((dict)->ordered ? txm_tree_##call(tx, (dict)->tree, __VA_ARGS__) :	\
			   txm_map_##call(tx, (dict)->map, __VA_ARGS__))

static inline int dict_open(struct txm_tx *tx, void *arg)
{
	struct dict *dict = arg;

	if (dict->ranked)
		return txm_tree_open_ranked(tx, "dict", O_CREAT, &dict->tree);
	return dict->ordered ? txm_tree_open(tx, "dict", O_CREAT, &dict->tree) :
			       txm_map_open(tx, "dict", O_CREAT, &dict->map);
}

static inline struct txm_heap_report sound_heap(struct txm_region *region)
{
	struct txm_heap_report report;
	const uint64_t retired = stats_of(region).retired;
	const int err = txm_heap_check(region, &report);
	struct txm_heap_space space;

	if (err)
		fprintf(stderr, "# at %#jx: %s\n", (uintmax_t)report.damage_offset, report.damage);
	REQUIRE(!err && report.used + report.free + report.overhead == report.size);
	/* The count agrees, unless a commit came between. */
	REQUIRE((!txm_heap_usage(region, &space) && space.free == report.free &&
		 space.used == report.used + report.overhead) ||
		stats_of(region).issued != retired);
	return report;
}

struct refusal {
	txm_body_fn *body;
	void *arg;
	int result;
};

static inline int commit_anyway(struct txm_tx *tx, void *arg)
{
	struct refusal *refusal = arg;

	refusal->result = refusal->body(tx, refusal->arg);
	return 0;
}

/* Commits whatever @body returns, and requires that it wrote nothing if that is an error. */
static inline int run_and_commit(struct txm_region *region, txm_body_fn *body, void *arg)
{
	struct refusal refusal = { body, arg, 0 };
	const uint64_t commits = stats_of(region).commits;

	MUST(region, commit_anyway, &refusal);
	REQUIRE(!refusal.result || stats_of(region).commits == commits);
	return refusal.result;
}

struct rival {
	struct txm_region *region;
	txm_body_fn *body;
	void *arg;
};

static inline void *run_rival(void *arg)
{
	const struct rival *rival = arg;

	pin_to_cpu(1);
	MUST(rival->region, rival->body, rival->arg);
	return NULL;
}

/* In a first attempt, has another thread commit @body on CPU 1 before it goes on. */
static inline void interpose(struct txm_tx *tx, txm_body_fn *body, void *arg)
{
	struct rival rival = { txm_region_of(tx), body, arg };
	pthread_t thread;

	if (txm_attempt(tx) == 1)
		REQUIRE(!pthread_create(&thread, NULL, run_rival, &rival) &&
			!pthread_join(thread, NULL));
}

struct overlap {
	struct rival outer, inner;
};

static inline int run_overlapped(struct txm_tx *tx, void *arg)
{
	const struct overlap *overlap = arg;
	const int result = overlap->outer.body(tx, overlap->outer.arg);

	interpose(tx, overlap->inner.body, overlap->inner.arg);
	return result;
}

/* Runs @outer on CPU 0, with @inner between its body and its commit. Returns the aborts. */
static inline uint64_t overlap(struct txm_region *region, txm_body_fn *outer, void *outer_arg,
			       txm_body_fn *inner, void *inner_arg)
{
	struct overlap both = { { region, outer, outer_arg }, { region, inner, inner_arg } };
	const uint64_t aborts = stats_of(region).aborts;

	pin_to_cpu(0);
	MUST(region, run_overlapped, &both);
	return stats_of(region).aborts - aborts;
}

#endif
