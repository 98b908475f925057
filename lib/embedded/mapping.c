// SPDX-License-Identifier: MIT
/* The program gets a read-only mapping of the data, and the engine writes through another. */
#include "../base/room.h"
#include "label.h"
#include "mapping.h"
#include "memory.h"

#include <sys/mman.h>

static void *map_part(const struct txm_embedded *self, uint64_t size, bool writable,
		      uint64_t offset)
{
	void *addr = txm_map_sparse(NULL, (size_t)size, PROT_READ | (writable ? PROT_WRITE : 0),
				    MAP_SHARED, txm_file_fd(self->file), (off_t)offset);

	return addr == MAP_FAILED ? NULL : addr;
}

int txm_map_header(struct txm_embedded *self, const struct txm_file *file, bool writable,
		   struct txmem_config *config)
{
	const struct txm_parts *parts = &self->parts;
	char *start;
	int err;

	*self = (struct txm_embedded){ .file = file };
	err = txm_label_check(txm_file_fd(file), config, &self->parts);
	if (err)
		return err;
	start = map_part(self, parts->log, writable, 0);
	if (!start)
		return txm_mmap_error();
	self->header = (struct txm_header *)start;
	self->history = (struct txmem_history *)(start + parts->history);
	self->seats = (struct txm_seat *)(start + parts->seats);
	return 0;
}

/* @shown is the program's mapping of the data, which may be the engine's too. */
static void unmap_data(struct txm_embedded *self, const char *shown)
{
	if (self->log)
		munmap(self->log, (size_t)txm_log_for(self->mapped));
	if (self->stamps)
		munmap(self->stamps, (size_t)txm_stamps_for(self->mapped));
	if (self->data && self->data != shown)
		munmap(self->data, self->mapped);
	self->log = NULL;
	self->stamps = NULL;
	self->data = NULL;
}

static int map_data(struct txm_embedded *self, size_t size, bool writable, const char *shown)
{
	self->mapped = size;
	self->data = shown ? (char *)shown : map_part(self, size, writable, self->parts.data);
	if (self->data)
		self->stamps = map_part(self, txm_stamps_for(size), writable, self->parts.stamps);
	if (self->stamps && writable)
		self->log = map_part(self, txm_log_for(size), true, self->parts.log);
	return self->stamps && (self->log || !writable) ? 0 : txm_mmap_error();
}

int txm_map_for_lock(struct txm_embedded *self)
{
	const uint64_t size = txm_data_size(self->header);

	if (size > SIZE_MAX / 2)
		return -EOVERFLOW;
	return map_data(self, (size_t)size, true, NULL) ?:
	       txm_presence_open(self->file, &self->presence);
}

void txm_unmap_file(struct txm_embedded *self)
{
	txm_presence_close(self->presence);
	unmap_data(self, NULL);
	if (self->header)
		munmap(self->header, (size_t)self->parts.log);
}

static void unmap_both(struct txm_region *region)
{
	unmap_data(region->embedded, region->base);
	if (region->base)
		munmap((void *)region->base, region->mapped);
	region->base = NULL;
}

static int map_both(struct txm_region *region, uint64_t size)
{
	const bool apart = region->writable && !(region->config.flags & TXMEM_REGION_WEAK);
	struct txm_embedded *self = region->embedded;

	unmap_both(region);
	return txm_map_base(region, size, (off_t)self->parts.data, txm_map_sparse) ?:
	       map_data(self, region->mapped, region->writable, apart ? NULL : region->base);
}

int txm_map_region(struct txm_region *region)
{
	struct txm_embedded *self = region->embedded;
	const int err = txm_map_header(self, region->file, region->writable, &region->config) ?:
			(region->writable ? txm_presence_open(region->file, &self->presence) : 0) ?:
			txm_map_most(region, map_both);

	if (err)
		return err;
	region->status = &self->header->status;
	region->stamps = self->stamps;
	region->presence = self->presence;
	region->history = (const char *)self->history;
	region->ring_size = (size_t)self->parts.ring_size;
	return 0;
}

void txm_unmap_region(struct txm_region *region)
{
	unmap_both(region);
	txm_unmap_file(region->embedded);
}
