/* SPDX-License-Identifier: MIT */
/* Room for work on a whole region, which must not call up the OOM killer. */
#ifndef TXM_SCRATCH_H
#define TXM_SCRATCH_H

#include "base.h"

#define TXM_MIN_BUDGET	(2U << 20)
#define TXM_MAX_BUDGET	(64U << 20)

/* The bytes that one table or buffer may take, by what the machine and the cgroups can spare. */
size_t txm_memory_budget(void);

/* A file without a name, for what is beyond the budget. All calls fail with -ENOSPC. */
struct txm_scratch {
	int fd;
	uint64_t max_size;	/* RLIMIT_FSIZE, which would answer with a signal */
	uint64_t max_memory;	/* if its filesystem is made of memory; otherwise zero */
};

int txm_scratch_open(struct txm_scratch *scratch);
int txm_scratch_write(struct txm_scratch *scratch, uint64_t offset, const void *data,
		      size_t length);
/* Makes it @size bytes long. With @allocate, stores through a mapping cannot fail. */
int txm_scratch_resize(struct txm_scratch *scratch, uint64_t size, bool allocate);
/* Maps its first @size bytes and closes it. Returns NULL if it cannot. */
void *txm_scratch_map(struct txm_scratch *scratch, size_t size);

#endif
