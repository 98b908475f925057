/* SPDX-License-Identifier: MIT */
/* Writing a commit, in such a way that another process can finish it. All is under the lock. */
#ifndef TXM_REDO_H
#define TXM_REDO_H

#include "embedded.h"

static __always_inline bool txm_is_unfinished(const struct txm_header *header)
{
	const uint64_t published = load_acquire(&header->published);

	return published > txm_last_retired(header);
}

/* Takes a valid commit from its ID, which it returns, to its retirement. The log has room. */
uint64_t txm_write_commit(const struct txm_embedded *self, const struct txmem_word *writes,
			  uint32_t count);
/* Finishes the commit that is in the log. */
int txm_recover(const struct txm_embedded *self);

#endif
