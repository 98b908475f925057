// SPDX-License-Identifier: MIT
/* The embedded engine's table. */
#include "commit.h"
#include "control.h"
#include "jobs.h"
#include "label.h"
#include "listener.h"
#include "mapping.h"
#include "member.h"

static int attach(struct txm_region *region)
{
	int err;

	if (!txm_generation())
		return txm_generation_error();
	region->embedded = calloc(1, sizeof(*region->embedded));
	if (!region->embedded)
		return txm_no_memory(NULL);
	region->features = TXM_EMBEDDED_FEATURES;
	region->reads_ahead = true;
	err = txm_map_region(region);
	/* Whoever comes after a death finds plain loads whole too. A reader can do without. */
	if (!err)
		txm_rescue(region->embedded);
	return err;
}

static void detach(struct txm_region *region)
{
	if (!region->embedded)
		return;
	txm_listener_close(region->embedded);
	txm_members_close(region->embedded);
	txm_unmap_region(region);
	free(region->embedded);
}

static int await(const struct txm_region *region, struct txm_party *party, uint64_t id)
{
	(void)party;
	return txm_await_retired(region->embedded, id);
}

/* A claim covers everything. */
static int announce(struct txm_region *region, struct txm_party *party,
		    const struct txmem_word *reads, uint32_t count)
{
	(void)region;
	(void)party;
	(void)reads;
	(void)count;
	return 0;
}

const struct txm_engine txm_embedded_engine = {
	.id = TXM_ENGINE_EMBEDDED,
	.borrows = true,
	.create = txm_embedded_create,
	.control = txm_embedded_control,
	.attach = attach,
	.detach = detach,
	.commit = txm_member_commit,
	.await = await,
	.begin = txm_member_begin,
	.announce = announce,
	.beat = txm_member_beat,
	.end = txm_member_end,
	.watch = txm_member_watch,
	.sleep = txm_member_sleep,
	.listen = txm_member_listen,
	.batch = txm_embedded_batch,
	.ring_open = txm_embedded_ring_open,
	.ring_kick = txm_embedded_ring_kick,
	.ring_reaped = txm_embedded_ring_reaped,
	.ring_close = txm_embedded_ring_close,
};
