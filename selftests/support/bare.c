// SPDX-License-Identifier: GPL-2.0
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/param.h>

#include "bare.h"

void bare_unshare_mounts(void)
{
	REQUIRE(!unshare(CLONE_NEWNS) && !mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
}

void bare_mount(const char *options)
{
	bare_unshare_mounts();
	REQUIRE(!mount("none", MOUNT_POINT, "txmem", 0, options));
}

void fresh_mount(const char *options)
{
	bare_unshare_mounts();
	REQUIRE(!mount("none", REGIONS_DIR, is_embedded() ? "tmpfs" : "txmem", 0, options));
}

const char *path_of(const char *name)
{
	static char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s%s", REGIONS_DIR, is_embedded() ? "txmem." : "", name);
	return path;
}

int bare_file(void)
{
	const int fd = open(MOUNT_POINT, O_TMPFILE | O_RDWR, 0666);

	REQUIRE(fd >= 0);
	return fd;
}

int bare_context(int region_fd)
{
	const int fd = raw_ioctl(region_fd, TXMEM_IOC_CONTEXT, &(struct txmem_context_args){});

	REQUIRE(fd >= 0);
	return fd;
}

void bare_contend(int context, uint64_t offset)
{
	const uint64_t line = offset / TXMEM_LINE_SIZE;
	uint8_t *footprint = mmap(NULL, line / 8 + 1, PROT_READ | PROT_WRITE, MAP_SHARED, context,
				  TXMEM_MMAP_FOOTPRINT);

	REQUIRE(footprint != MAP_FAILED);
	footprint[line / 8] |= 1 << line % 8;
	REQUIRE(!munmap(footprint, line / 8 + 1));
	REQUIRE(!raw_ioctl(context, TXMEM_IOC_BEGIN, &(struct txmem_attempt_args){}));
}

bool bare_readable(int fd, int timeout_ms)
{
	struct pollfd entry = { .fd = fd, .events = POLLIN };

	REQUIRE(poll(&entry, 1, timeout_ms) >= 0 && !(entry.revents & ~POLLIN));
	return entry.revents;
}

struct bare_ring bare_ring_open(int region_fd, uint32_t slots, uint32_t slot_words)
{
	const struct txmem_ring_args args = { slots, slot_words, .node = -1 };
	struct bare_ring ring = { .slots = slots, .slot_words = slot_words };

	ring.fd = raw_ioctl(region_fd, TXMEM_IOC_RING, &args);
	ring.head = mmap(NULL, sizeof(*ring.head) + slots * TXMEM_SLOT_SIZE(slot_words),
			 PROT_READ | PROT_WRITE, MAP_SHARED, ring.fd, 0);
	REQUIRE(ring.head != MAP_FAILED);
	return ring;
}

struct txmem_slot *bare_ring_slot(const struct bare_ring *ring, uint32_t n)
{
	return (void *)(ring->head + 1) + n % ring->slots * TXMEM_SLOT_SIZE(ring->slot_words);
}

void bare_ring_push(struct bare_ring *ring, struct txmem_job job, const struct txmem_word *words)
{
	struct txmem_slot *slot = bare_ring_slot(ring, ring->head->submitted);

	slot->job = job;
	memcpy(slot + 1, words,
	       MIN(job.nr_reads + job.nr_writes, ring->slot_words) * sizeof(*words));
	__atomic_add_fetch(&ring->head->submitted, 1, __ATOMIC_SEQ_CST);
}

void bare_ring_drain(struct bare_ring *ring)
{
	const struct txmem_kick_args args = { TXMEM_KICK_WAIT, ring->head->submitted };
	int err;

	do {
		err = raw_ioctl(ring->fd, TXMEM_IOC_KICK, &args);
	} while (err == -EINTR);
	REQUIRE(!err && __atomic_load_n(&ring->head->completed, __ATOMIC_ACQUIRE) == args.until);
}
