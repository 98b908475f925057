// SPDX-License-Identifier: GPL-2.0
/* A region's creation, settings and counters. */
#include <linux/log2.h>
#include <linux/nospec.h>
#include <linux/sizes.h>
#include <linux/slab.h>

#include "core/history.h"
#include "core/log.h"
#include "memory.h"
#include "mount.h"
#include "watch.h"
#include "worker.h"

/* What one page of stamps covers, so that the stamps can live on their unit's node. */
#define DEFAULT_STRIPE	(PAGE_SIZE / sizeof(u64) * TXMEM_LINE_SIZE)

#define MIN_RING	SZ_8K

/* A reader that can take longer needs more history, so the default follows the size. */
static u64 ring_size(const struct txmem_config *config)
{
	const u64 usual = clamp_t(u64, config->size / 32, min_t(u64, config->size / 4, SZ_256K),
				  SZ_16M);
	u64 size = rounddown_pow_of_two(usual / config->units);

	if (config->history == TXMEM_HISTORY_NONE)
		return 0;
	if (config->history)
		size = roundup_pow_of_two(DIV_ROUND_UP(config->history, config->units));
	return max_t(u64, size, MIN_RING);
}

static int complete_config(struct txmem_config *config)
{
	if (config->pad || config->flags & ~TXMEM_REGION_WEAK || !config->size)
		return -EINVAL;
	if (config->size > TXMEM_MAX_SIZE || config->max_size > TXMEM_MAX_SIZE)
		return -EFBIG;

	config->size = PAGE_ALIGN(config->size);
	config->max_size = PAGE_ALIGN(config->max_size) ?: config->size;
	config->stripe = config->stripe ?: DEFAULT_STRIPE;
	config->units = config->units ?: min_t(u32, txmem_nr_workers(), TXMEM_MAX_UNITS);

	if (config->max_size < config->size || config->root_size > config->size ||
	    !PAGE_ALIGNED(config->base) || config->units > TXMEM_MAX_UNITS ||
	    config->stripe < PAGE_SIZE || !is_power_of_2(config->stripe))
		return -EINVAL;
	if (config->history > TXMEM_MAX_HISTORY && config->history != TXMEM_HISTORY_NONE)
		return -EINVAL;
	return 0;
}

static void set_flag(struct txmem_region *region, u32 flag, bool on)
{
	struct txmem_status *status = region->core.status;

	lockdep_assert_held(&region->tune_lock);
	WRITE_ONCE(status->flags, on ? status->flags | flag : status->flags & ~flag);
}

int txmem_region_tune(struct txmem_region *region, const struct txmem_tuning *change)
{
	struct txmem_tuning *shown = &region->core.status->tuning;
	struct txmem_tuning new;
	int err = 0;

	spin_lock(&region->tune_lock);
	new = (struct txmem_tuning){
		.policy = change->policy ?: shown->policy,
		.dispatch = change->dispatch ?: shown->dispatch,
		.visible_after = change->visible_after ?: shown->visible_after,
		.lease_us = change->lease_us ?: shown->lease_us,
		.turnaround_us = change->turnaround_us ?: shown->turnaround_us,
		.readers = change->readers ?: shown->readers,
		.growth = change->growth ?: shown->growth,
	};
	if (!txmem_policy_find(new.policy) || new.dispatch > TXMEM_DISPATCH_WORKERS ||
	    new.readers > TXMEM_READERS_CONTEND || new.growth > TXMEM_GROWTH_AUTO || change->pad ||
	    new.lease_us < TXMEM_MIN_LEASE_US || new.lease_us > TXMEM_MAX_LEASE_US ||
	    new.turnaround_us < TXMEM_MIN_LEASE_US || new.turnaround_us > TXMEM_MAX_TURNAROUND_US) {
		err = -EINVAL;
		goto out;
	}

	txmem_arbiter_tune(&region->arbiter, &new, ktime_get_ns());
	WRITE_ONCE(region->core.submitter_words,
		   new.dispatch == TXMEM_DISPATCH_AUTO ? TXMEM_STEP_WORDS + 1 : 0);
	WRITE_ONCE(shown->policy, new.policy);
	WRITE_ONCE(shown->dispatch, new.dispatch);
	WRITE_ONCE(shown->visible_after, new.visible_after);
	WRITE_ONCE(shown->lease_us, new.lease_us);
	WRITE_ONCE(shown->turnaround_us, new.turnaround_us);
	WRITE_ONCE(shown->readers, new.readers);
	WRITE_ONCE(shown->growth, new.growth);
	set_flag(region, TXMEM_STATUS_VISIBLE,
		 new.visible_after == TXMEM_VISIBLE_AT_ONCE && new.policy != TXMEM_POLICY_BACKOFF);
out:
	spin_unlock(&region->tune_lock);
	return err;
}

/* Tells clients whether it is worth their while to read the clock. */
void txmem_region_set_traced(struct txmem_region *region, bool traced)
{
	if (!!(READ_ONCE(region->core.status->flags) & TXMEM_STATUS_TRACED) == traced)
		return;
	spin_lock(&region->tune_lock);
	set_flag(region, TXMEM_STATUS_TRACED, traced);
	spin_unlock(&region->tune_lock);
}

static struct txmem_region *region_alloc(struct inode *inode, const struct txmem_config *config)
{
	struct txmem_region *region = kzalloc(sizeof(*region), GFP_KERNEL_ACCOUNT);
	struct txmem_core *core;

	if (!region)
		return NULL;
	region->inode = inode;
	region->config = *config;
	raw_spin_lock_init(&region->grow_lock);
	spin_lock_init(&region->tune_lock);

	core = &region->core;
	txmem_core_init(core);
	txmem_arbiter_init(&region->arbiter, core);
	core->region = inode->i_ino;
	core->nr_units = config->units;
	core->stripe_shift = ilog2(config->stripe);
	core->units = kcalloc(config->units, sizeof(*core->units), GFP_KERNEL_ACCOUNT);
	core->status = (void *)get_zeroed_page(GFP_KERNEL_ACCOUNT);
	if (!core->units || !core->status || txmem_works_create(core)) {
		txmem_region_destroy(region);
		return NULL;
	}
	txmem_history_shape(core, ring_size(config));
	return region;
}

/* Makes a fresh file a region. */
int txmem_region_create(struct inode *inode, struct txmem_config *config)
{
	const struct txmem_tuning defaults = {
		.policy = TXMEM_POLICY_TAGS,
		.dispatch = READ_ONCE(txmem_mount_of(inode)->dispatch),
		.visible_after = 1,
		.lease_us = 20 * USEC_PER_MSEC,
		.turnaround_us = USEC_PER_SEC,
		.readers = TXMEM_READERS_YIELD,
		.growth = TXMEM_GROWTH_MANUAL,
	};
	struct txmem_region *region;
	int err;

	lockdep_assert_held_write(&inode->i_rwsem);
	err = complete_config(config);
	if (err)
		return err;
	if (txmem_inode_region(inode))
		return -EEXIST;

	region = region_alloc(inode, config);
	if (!region)
		return -ENOMEM;
	err = txmem_region_tune(region, &defaults) ?: txmem_memory_grow(region, config->size);
	if (err) {
		txmem_region_destroy(region);
		return err;
	}
	/* Pairs with txmem_inode_region(). */
	smp_store_release(&inode->i_private, region);
	return 0;
}

void txmem_region_destroy(struct txmem_region *region)
{
	txmem_works_destroy(&region->core);
	txmem_watches_destroy(region);
	txmem_memory_free(region);
	free_page((unsigned long)region->core.status);
	kfree(region->core.units);
	kfree(region);
}

void txmem_region_stats(struct txmem_region *region, struct txmem_stats *stats)
{
	struct txmem_arbiter *arb = &region->arbiter;
	struct txmem_core *core = &region->core;

	*stats = (struct txmem_stats){
		.read_aborts = atomic64_read(&region->read_aborts),
		.history = core->nr_units * core->status->ring_size,
		.laps = atomic64_read(&region->laps),
		.memory = txmem_memory_bytes(region),
		.contexts = atomic_read(&region->contexts[0]) + atomic_read(&region->contexts[1]),
		.watchers = READ_ONCE(core->watchers),
		.rings = atomic_read(&region->rings),
	};

	txmem_watches_stats(region, stats);

	raw_spin_lock(&arb->lock);
	stats->waits = arb->waits;
	stats->wait_ns = arb->wait_ns;
	stats->attempts = arb->attempts;
	stats->preemptions = arb->preemptions;
	stats->claims = arb->claims;
	stats->lapses = arb->lapses;
	stats->contenders = core->contenders;
	raw_spin_unlock(&arb->lock);

	raw_spin_lock(&core->lock);
	stats->issued = core->issued;
	stats->retired = txmem_retired(core);
	stats->commits = core->commits;
	stats->aborts = core->aborts;
	stats->validations = core->validations;
	raw_spin_unlock(&core->lock);
}

int txmem_region_unit_stats(struct txmem_region *region, struct txmem_unit_stats *stats)
{
	const struct txmem_unit *unit;
	u32 u = stats->unit;

	if (u >= region->core.nr_units)
		return -ENOENT;
	u = array_index_nospec(u, region->core.nr_units);
	unit = &region->core.units[u];
	*stats = (struct txmem_unit_stats){
		.unit = u,
		.node = txmem_unit_node(u),
		.commits = READ_ONCE(unit->commits),
		.aborts = READ_ONCE(unit->aborts),
		.waits = READ_ONCE(unit->waits),
		.speculations = READ_ONCE(unit->speculations),
		.hazards = READ_ONCE(unit->hazards),
		.worker_steps = READ_ONCE(unit->steps[TXMEM_BY_WORKER]),
		.rescue_steps = READ_ONCE(unit->steps[TXMEM_BY_RESCUER]),
		.adds = READ_ONCE(unit->adds),
		.recorded = region->core.history_mask ?
			    READ_ONCE(txmem_history_of(&region->core, u)->head) : 0,
	};
	return 0;
}
