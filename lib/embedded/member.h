/* SPDX-License-Identifier: MIT */
/* The operations of struct txm_engine that take a party. */
#ifndef TXM_MEMBER_H
#define TXM_MEMBER_H

#include "embedded.h"

int txm_member_commit(const struct txm_region *region, struct txm_party *party,
		      struct txmem_commit_args *args);
int txm_member_begin(struct txm_region *region, struct txm_party *party,
		     const struct txmem_attempt_args *args);
void txm_member_beat(struct txm_party *party);
void txm_member_end(struct txm_party *party, const struct txmem_attempt_args *args);
int txm_member_watch(struct txm_region *region, struct txm_party *party,
		     const struct txmem_watch_args *args);
int txm_member_sleep(struct txm_party *party, const struct txm_options *options, bool disturbed);
int txm_member_listen(struct txm_region *region, struct txm_party *party);

void txm_members_close(struct txm_embedded *self);

#endif
