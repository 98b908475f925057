/* SPDX-License-Identifier: GPL-2.0 */
/* What bare.h does with ioctls, for either engine, and a view of the library's calls to it. */
#ifndef SUPPORT_SEAM_H
#define SUPPORT_SEAM_H

#include "common.h"

struct txm_party;

/* Blind writes that never wait: -EBUSY says that the gate holds them. */
int try_commit(struct txm_region *region, const struct txmem_word *writes, uint32_t nr_writes,
	       int priority);
int try_poke(struct txm_region *region, uint64_t offset, uint64_t value);

/* A contender that has read the line at @offset. On the embedded engine it has the claim. */
struct txm_party *seam_contend(struct txm_region *region, uint64_t offset);
/* Begins its next attempt, and shows progress. */
void seam_begin_again(struct txm_region *region, struct txm_party *party);
void seam_beat(struct txm_region *region, struct txm_party *party);
void seam_end(struct txm_region *region, struct txm_party *party);

/* A party with an *@fd that is readable once its watch has fired. */
struct txm_party *seam_listen(struct txm_region *region, int *fd);
int seam_watch(struct txm_region *region, struct txm_party *party, struct txmem_word read);

/* Run all of the jobs, whose logs follow each other in @words. */
void seam_batch(struct txm_region *region, const struct txmem_job *jobs, uint32_t count,
		const struct txmem_word *words, struct txmem_completion *completions);
void seam_ring(struct txm_region *region, const struct txmem_job *jobs, uint32_t count,
	       const struct txmem_word *words, struct txmem_completion *completions);

/* Has @spy called before each plain commit that writes, or each growth, in any region. */
void spy_on_commits(void (*spy)(const struct txmem_commit_args *args));
void spy_on_growth(void (*spy)(void));

#endif
