/* SPDX-License-Identifier: MIT */
/* Getting memory for the file's parts before anybody touches them. */
#ifndef TXM_MEMORY_H
#define TXM_MEMORY_H

#include "embedded.h"

#include <sys/types.h>

/* mmap(), for a range that may have holes. */
void *txm_map_sparse(void *addr, size_t size, int prot, int flags, int fd, off_t offset);
/* Gives -ENOSPC before any is taken, if the file clearly cannot have @total bytes of memory. */
int txm_check_space(int fd, uint64_t total);
/* Fills the holes in a range of the file, which it lengthens if need be. It changes no data. */
int txm_allocate(int fd, uint64_t start, uint64_t end);
/* The same for the data from @from to @to, and their stamps. */
int txm_allocate_data(int fd, const struct txm_parts *parts, uint64_t from, uint64_t to);
/* The same for a range that is mapped at @addr. It needs no fd on Linux 5.14 or later. */
int txm_allocate_mapped(const struct txm_embedded *self, void *addr, uint64_t start, uint64_t end);
/* Raises a mark that only grows, once the memory below it is there. */
void txm_raise(txm_shared64 *mark, uint64_t value);

int txm_embedded_grow(const struct txm_embedded *self, uint64_t size);

/* Bytes, for data of @size. */
uint64_t txm_whole_pages(uint64_t size);
uint64_t txm_stamps_for(uint64_t size);
uint64_t txm_log_for(uint64_t size);
uint64_t txm_memory_for(const struct txm_embedded *self, uint64_t size);

#endif
