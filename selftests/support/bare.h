/* SPDX-License-Identifier: GPL-2.0 */
/* Mounts, contexts and rings without the library. */
#ifndef SUPPORT_BARE_H
#define SUPPORT_BARE_H

#include "common.h"

#define MOUNT_POINT	"/dev/txmem"
/* The directory that has the regions with bare names. */
#define REGIONS_DIR	(is_embedded() ? "/dev/shm" : MOUNT_POINT)

/* Gives the process mounts of its own, which go when it ends. */
void bare_unshare_mounts(void);
/* Does that, and covers MOUNT_POINT with a new txmem filesystem. */
void bare_mount(const char *options);
/* The same for the engine under test; the embedded one gets a tmpfs. Both know size= and mode=. */
void fresh_mount(const char *options);
/* The file of the region with this bare name. The next call overwrites the result. */
const char *path_of(const char *name);

/* A file that TXMEM_IOC_CREATE has yet to make a region. */
int bare_file(void);
int bare_context(int region_fd);
/* Makes the context a contender that has read the line at @offset. */
void bare_contend(int context, uint64_t offset);
bool bare_readable(int fd, int timeout_ms);

struct bare_ring {
	int fd;
	uint32_t slots;
	uint32_t slot_words;
	volatile struct txmem_ring_head *head;
};

struct bare_ring bare_ring_open(int region_fd, uint32_t slots, uint32_t slot_words);
struct txmem_slot *bare_ring_slot(const struct bare_ring *ring, uint32_t n);
/* Submits @job with as many of its @words as a slot holds. */
void bare_ring_push(struct bare_ring *ring, struct txmem_job job, const struct txmem_word *words);
/* Kicks the ring and waits for all that was submitted. */
void bare_ring_drain(struct bare_ring *ring);

#endif
