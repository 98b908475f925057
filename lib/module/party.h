/* SPDX-License-Identifier: MIT */
/* The operations of struct txm_engine that take a party. */
#ifndef TXM_PARTY_H
#define TXM_PARTY_H

#include "module.h"

int txm_party_commit(const struct txm_region *region, struct txm_party *party,
		     struct txmem_commit_args *args);
int txm_party_await(const struct txm_region *region, struct txm_party *party, uint64_t id);
int txm_party_begin(struct txm_region *region, struct txm_party *party,
		    const struct txmem_attempt_args *args);
int txm_party_announce(struct txm_region *region, struct txm_party *party,
		       const struct txmem_word *reads, uint32_t count);
void txm_party_beat(struct txm_party *party);
void txm_party_end(struct txm_party *party, const struct txmem_attempt_args *args);
int txm_party_watch(struct txm_region *region, struct txm_party *party,
		    const struct txmem_watch_args *args);
int txm_party_sleep(struct txm_party *party, const struct txm_options *options, bool disturbed);
int txm_party_listen(struct txm_region *region, struct txm_party *party);

#endif
