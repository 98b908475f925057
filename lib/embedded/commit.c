// SPDX-License-Identifier: MIT
#include "../base/spans.h"
#include "claim.h"
#include "commit.h"
#include "entry.h"
#include "lock.h"
#include "mapping.h"
#include "memory.h"
#include "seal.h"
#include "seats.h"

#define FIRST_PAUSE_NS	(20 * NS_PER_US)

/* Before it takes the lock, a commit asks for a line of this many spans, and more of the first. */
#define EARLY_SPANS	16
#define EARLY_BYTES	1024

static noinline int enlarge_log(const struct txm_embedded *self, uint32_t nr_writes)
{
	const uint64_t size = txm_whole_pages((uint64_t)nr_writes * sizeof(struct txmem_word));
	const uint64_t room = load_relaxed(&self->header->log_room), start = self->parts.log;
	int err;

	if (size > txm_log_for(self->mapped))
		return -E2BIG;
	err = size <= room ? 0 :
	      txm_allocate_mapped(self, (char *)self->log + room, start + room, start + size);
	if (!err)
		txm_raise(&self->header->log_room, size);
	return err;
}

/* Spans come first in a log. The CPU then walks the page tables for all of them side by side. */
static void ask_for_pages(const struct txm_embedded *self, const struct txmem_word *entry,
			  uint32_t count)
{
	const struct txmem_word *end = entry + count;
	unsigned int left;

	for (left = EARLY_SPANS; left && entry < end && txm_span_words(entry); left--) {
		txm_prefetch(self->data, self->stamps, txm_word_offset(entry),
			     MIN(txm_span_size(entry), left == EARLY_SPANS ? EARLY_BYTES : 1));
		entry += 1 + TXMEM_SPAN_DATA(txm_span_words(entry));
	}
}

static bool is_gated(const struct txm_header *header, uint64_t ticket, uint64_t *claim)
{
	*claim = load_relaxed(&header->claim);
	return *claim && *claim != ticket;
}

/*
 * Gives the lock up until no other has the claim. So that one claim after another cannot starve
 * it, after a lease it takes one itself, as *@own. On an error it is without the lock.
 */
static noinline int pass_gate(struct txm_embedded *self, const struct txmem_commit_args *args,
			      uint64_t deadline, uint64_t *own)
{
	struct txm_header *header = self->header;
	const uint64_t began = txm_now();
	uint64_t claim, now;
	int err = 0;

	while (!err && is_gated(header, *own, &claim)) {
		txm_unlock(self);
		if (args->flags & TXMEM_COMMIT_NOWAIT)
			return -EBUSY;
		if (txm_now() - began < txm_lease_ns(header)) {
			now = txm_wait_begins(header);
			err = txm_claim_outwait(self, claim, deadline);
			txm_wait_ends(header, now);
		} else {
			err = txm_claim_take(self, deadline, own);
		}
		err = err ?: txm_lock(self, deadline);
	}
	return err;
}

static noinline int report_change(const struct txm_embedded *self, const struct txmem_word *read,
				  struct txmem_result *result)
{
	size_t offset = txm_word_offset(read), end;

	if (txm_span_words(read))
		offset = MAX(txm_span_change(self, read, &end), offset);
	if (result)
		*result = (struct txmem_result){
			.conflict = offset, .winner = self->stamps[offset / TXMEM_LINE_SIZE],
		};
	return -EAGAIN;
}

static noinline int validate(const struct txm_region *region, const struct txmem_commit_args *args)
{
	const struct txm_embedded *self = region->embedded;
	struct txmem_result *result = txm_address(args->result);
	const struct txmem_word *changed;
	int err = region->writable ? txm_lock(self, UINT64_MAX) : -EPERM;

	if (err)
		return err;
	txm_count(&self->header->validations, 1);
	changed = txm_first_change(self, region->base, txm_address(args->reads), args->nr_reads);
	if (changed)
		err = report_change(self, changed, result);
	else if (result)
		*result = (struct txmem_result){ .id = txm_retired(region) };
	txm_unlock(self);
	return err;
}

static __always_inline int commit_locked(const struct txm_region *region,
					 const struct txmem_commit_args *args)
{
	const struct txm_embedded *self = region->embedded;
	struct txmem_result *result = txm_address(args->result);
	struct txm_header *header = self->header;
	const struct txmem_word *changed;
	uint64_t id;

	if (unlikely(load_relaxed(&header->status.flags) & TXM_SEALS)) {
		const uint32_t state = txm_seal_settle(self);

		if (state)
			return state == TXMEM_STATUS_SEALED ? -ESHUTDOWN : -EIDRM;
	}
	/* The program's mapping is the one that has these pages at hand. */
	changed = txm_first_change(self, region->base, txm_address(args->reads), args->nr_reads);
	if (unlikely(changed)) {
		store_relaxed(&header->aborts, header->aborts + 1);
		return report_change(self, changed, result);
	}
	id = txm_write_commit(self, txm_address(args->writes), args->nr_writes);
	if (result)
		*result = (struct txmem_result){ .id = id };
	return 0;
}

int txm_commit_logs(const struct txm_region *region, uint64_t ticket,
		    const struct txmem_commit_args *args)
{
	const uint64_t deadline = txm_deadline_of(args->flags & TXMEM_COMMIT_TIMED,
						  args->timeout_us);
	struct txm_embedded *self = region->embedded;
	const struct txm_header *header = self->header;
	uint64_t own = 0, claim;
	int err = 0;

	if (unlikely(!args->nr_writes))
		return validate(region, args);
	if (unlikely(!region->writable))
		return -EBADF;
	if (unlikely(args->nr_writes > load_acquire(&header->log_room) / sizeof(struct txmem_word)))
		err = enlarge_log(self, args->nr_writes);
	ask_for_pages(self, txm_address(args->writes), args->nr_writes);
	err = err ?: txm_lock(self, deadline);
	if (likely(!err) && unlikely(is_gated(header, ticket, &claim)))
		err = pass_gate(self, args, deadline, &own);
	if (likely(!err)) {
		err = commit_locked(region, args);
		txm_unlock(self);
	}
	if (unlikely(own))
		txm_claim_drop(self, own);
	if (likely(!err) && load_relaxed(&header->waiting.nr_seats))
		txm_seats_notify(self, txm_address(args->writes), args->nr_writes);
	return err;
}

/* A commit looks for a claim under the lock. */
int txm_await_quiet(const struct txm_embedded *self, uint64_t deadline)
{
	const int err = txm_lock(self, deadline);

	if (!err)
		txm_unlock(self);
	return err;
}

/* A handle that only reads may yet be of a process that is allowed to write. */
static int rescue_as_writer(const struct txm_embedded *self)
{
	const int fd = txm_file_reopen(self->file, O_RDWR);
	const struct txm_file file = {
		.fd = fd, .identify = self->file->identify, .id = self->file->id,
		.path = load_acquire(&self->file->path),
	};
	struct txmem_config config;
	struct txm_embedded writer;
	int err;

	if (fd < 0)
		return -EOWNERDEAD;
	err = txm_map_header(&writer, &file, true, &config) ?: txm_map_for_lock(&writer) ?:
	      txm_await_quiet(&writer, 0);
	txm_unmap_file(&writer);
	txm_close_fd(fd);
	return err;
}

int txm_rescue(const struct txm_embedded *self)
{
	const uint64_t id = load_acquire(&self->header->published);
	int held, err;

	if (txm_last_retired(self->header) >= id)
		return 0;
	held = txm_lock_is_held(self);
	if (held > 0 || txm_last_retired(self->header) >= id)
		return 0;
	err = held ?: self->presence ? txm_await_quiet(self, 0) : rescue_as_writer(self);
	/* Another may have been quicker to take the lock. */
	return err == -ETIMEDOUT ? 0 : err == -ENOLCK ? -EOWNERDEAD : err;
}

/* It polls, since a reader may be unable to tell the writer that it sleeps. */
int txm_await_retired(const struct txm_embedded *self, uint64_t id)
{
	const uint64_t began = txm_now();
	uint64_t waited = 0;

	if (id > load_acquire(&self->header->published))
		return -ERANGE;
	for (; txm_last_retired(self->header) < id; waited = txm_now() - began) {
		const int err = waited >= TXM_FIRST_NAP_NS ? txm_rescue(self) : 0;

		if (txm_last_retired(self->header) >= id)
			break;
		/* Without its fd it cannot tell who lives, but that may soon show. */
		if (waited >= TXM_STALL_NS || (err && err != -EBADFD))
			return err ?: -ETIMEDOUT;
		txm_pause(MIN(MAX(waited / 2, FIRST_PAUSE_NS), TXM_NAP_NS));
	}
	return 0;
}
