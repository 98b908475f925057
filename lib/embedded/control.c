// SPDX-License-Identifier: MIT
/* Settings and counters, for a handle or for a plain fd. */
#include "control.h"
#include "mapping.h"
#include "memory.h"
#include "seal.h"
#include "seats.h"

static bool is_time(uint32_t us, uint32_t most)
{
	return !us || (us >= TXMEM_MIN_LEASE_US && us <= most);
}

static int check_tuning(const struct txmem_tuning *tuning)
{
	if (tuning->policy > TXMEM_POLICY_BACKOFF || tuning->dispatch > TXMEM_DISPATCH_WORKERS ||
	    tuning->readers > TXMEM_READERS_CONTEND || tuning->growth > TXMEM_GROWTH_AUTO ||
	    tuning->pad || !is_time(tuning->lease_us, TXMEM_MAX_LEASE_US) ||
	    !is_time(tuning->turnaround_us, TXMEM_MAX_TURNAROUND_US))
		return -EINVAL;
	if (tuning->policy == TXMEM_POLICY_POLKA)
		return txm_fail(-EOPNOTSUPP, TXM_NEEDS_MODULE("the policy polka"));
	if (tuning->dispatch == TXMEM_DISPATCH_WORKERS)
		return txm_fail(-EOPNOTSUPP, TXM_NEEDS_MODULE("node workers"));
	if (tuning->readers == TXMEM_READERS_CONTEND)
		return txm_fail(-EOPNOTSUPP, TXM_NEEDS_MODULE("readers that contend"));
	return 0;
}

static void change(uint32_t *setting, uint32_t value)
{
	if (value)
		__atomic_store_n(setting, value, __ATOMIC_SEQ_CST);
}

static uint32_t visibility(const struct txmem_tuning *tuning)
{
	return load_relaxed(&tuning->visible_after) == TXMEM_VISIBLE_AT_ONCE &&
	       load_relaxed(&tuning->policy) != TXMEM_POLICY_BACKOFF ? TXMEM_STATUS_VISIBLE : 0;
}

static int tune(struct txmem_status *status, const struct txmem_tuning *tuning)
{
	const int err = check_tuning(tuning);
	uint32_t flags;

	if (err)
		return err;
	change(&status->tuning.policy, tuning->policy);
	change(&status->tuning.visible_after, tuning->visible_after);
	change(&status->tuning.lease_us, tuning->lease_us);
	change(&status->tuning.turnaround_us, tuning->turnaround_us);
	change(&status->tuning.growth, tuning->growth);
	/* Another may be tuning too, and whoever is last gets the flag right. */
	while (((flags = load_acquire(&status->flags)) & TXMEM_STATUS_VISIBLE) !=
	       visibility(&status->tuning))
		__atomic_compare_exchange_n(&status->flags, &flags, flags ^ TXMEM_STATUS_VISIBLE,
					    false, __ATOMIC_SEQ_CST, __ATOMIC_RELAXED);
	return 0;
}

#define COUNT(name)	.name = load_relaxed(&header->counts.name)

/* Only a commit that passes takes an ID, and only a claim protects an attempt. */
static struct txmem_stats stats_of(const struct txm_embedded *self)
{
	const struct txm_header *header = self->header;
	const uint64_t retired = txm_last_retired(header);

	return (struct txmem_stats){
		.issued = load_acquire(&header->published),
		.retired = retired,
		.commits = retired,
		.aborts = load_relaxed(&header->aborts),
		.validations = load_relaxed(&header->validations),
		.attempts = load_relaxed(&header->counts.claims),
		COUNT(read_aborts), COUNT(waits), COUNT(wait_ns), COUNT(claims), COUNT(lapses),
		COUNT(wakeups), COUNT(laps), COUNT(turns), COUNT(turn_lapses),
		.memory = txm_memory_for(self, txm_data_size(header)),
		.contenders = !!load_relaxed(&header->claim),
		.watchers = txm_count_watchers(self),
		.history = self->parts.ring_size,
	};
}

static int get_unit_stats(const struct txm_embedded *self, struct txmem_unit_stats *stats)
{
	const struct txm_header *header = self->header;

	if (stats->unit)
		return -ENOENT;
	*stats = (struct txmem_unit_stats){
		.commits = txm_last_retired(header),
		.aborts = load_relaxed(&header->aborts),
		COUNT(waits),
		.rescue_steps = load_relaxed(&header->recoveries),
		.adds = load_relaxed(&header->adds),
		.recorded = self->parts.ring_size ? load_shared(&self->history->head) : 0,
	};
	return 0;
}

static void get_status(const struct txm_embedded *self, struct txmem_status *status)
{
	*status = self->header->status;
	status->retired = txm_last_retired(self->header);
	status->size = txm_data_size(self->header);
	status->flags = (status->flags & ~TXM_SEALS) | txm_seal_state(self);
}

static int count_abort(struct txm_counts *counts, const struct txmem_abort_args *args)
{
	txm_count(&counts->read_aborts, 1);
	if (args->flags & TXMEM_ABORT_LAPPED)
		txm_count(&counts->laps, 1);
	return 0;
}

static int copy_note(char *to, const char *from)
{
	const size_t length = strnlen(from, TXM_NOTE_SIZE - 1);

	memcpy(to, from, length);
	to[length] = '\0';
	return 0;
}

static int serve(const struct txm_embedded *self, bool writable, enum txm_control request,
		 void *arg)
{
	struct txm_header *header = self->header;

	switch (request) {
	case TXM_CONTROL_FEATURES:
		*(struct txmem_features *)arg = (struct txmem_features){
			.features = TXM_EMBEDDED_FEATURES, .max_words = TXMEM_MAX_WORDS,
		};
		return 0;
	case TXM_CONTROL_CONFIG:
		*(struct txmem_config *)arg = header->label.config;
		((struct txmem_config *)arg)->size = txm_data_size(header);
		return 0;
	case TXM_CONTROL_STATUS:
		get_status(self, arg);
		return 0;
	case TXM_CONTROL_STATS:
		*(struct txmem_stats *)arg = stats_of(self);
		return 0;
	case TXM_CONTROL_UNIT_STATS:
		return get_unit_stats(self, arg);
	case TXM_CONTROL_TUNE:
		return writable ? tune(&header->status, arg) : -EBADF;
	case TXM_CONTROL_GROW:
		return writable ? txm_embedded_grow(self, *(const uint64_t *)arg) : -EBADF;
	case TXM_CONTROL_SEAL:
		return writable ? txm_seal(self, arg) : -EBADF;
	case TXM_CONTROL_ABORT:
		return writable ? count_abort(&header->counts, arg) : -EBADF;
	case TXM_CONTROL_INCARNATION:
		*(uint64_t *)arg = load_shared(&header->incarnation) ?: 1;
		return 0;
	case TXM_CONTROL_GET_NOTE:
		return copy_note(arg, header->note);
	case TXM_CONTROL_SET_NOTE:
		return writable ? copy_note(header->note, arg) : -EBADF;
	}
	return -EOPNOTSUPP;
}

int txm_embedded_control(const struct txm_region *region, enum txm_control request, void *arg)
{
	struct txmem_config config;
	struct txm_embedded self;
	bool writable;
	int err;

	if (region->embedded)
		return serve(region->embedded, region->writable, request, arg);
	writable = (fcntl(txm_file_fd(region->file), F_GETFL) & O_ACCMODE) == O_RDWR;
	err = txm_map_header(&self, region->file, writable, &config);
	if (!err && writable && request == TXM_CONTROL_SEAL)
		err = txm_map_for_lock(&self);
	err = err ?: serve(&self, writable, request, arg);
	txm_unmap_file(&self);
	return err;
}
