// SPDX-License-Identifier: MIT
/* The module's table, and those of its operations that are about one ioctl each. */
#include "context.h"
#include "party.h"

#include <sys/mman.h>

/* A module refuses a field that it does not know with E2BIG. */
static int unless_too_old(int err)
{
	return err == -E2BIG ? txm_fail(-EOPNOTSUPP, NULL) : err;
}

static int create(const struct txm_region *region, const struct txmem_config *config)
{
	return unless_too_old(txm_file_ioctl(region->file, TXMEM_IOC_CREATE, config));
}

static int control(const struct txm_region *region, enum txm_control request, void *arg)
{
	static const unsigned int commands[] = {
		[TXM_CONTROL_FEATURES] = TXMEM_IOC_FEATURES,
		[TXM_CONTROL_CONFIG] = TXMEM_IOC_CONFIG,
		[TXM_CONTROL_STATS] = TXMEM_IOC_STATS,
		[TXM_CONTROL_UNIT_STATS] = TXMEM_IOC_UNIT_STATS,
		[TXM_CONTROL_TUNE] = TXMEM_IOC_TUNE,
		[TXM_CONTROL_GROW] = TXMEM_IOC_GROW,
		[TXM_CONTROL_SEAL] = TXMEM_IOC_SEAL,
		[TXM_CONTROL_ABORT] = TXMEM_IOC_ABORT,
	};
	int err;

	if (request == TXM_CONTROL_STATUS)
		return txm_file_check(region->file) ?: txm_module_status(region, arg);
	if (request >= TXM_CONTROL_INCARNATION)
		return txm_file_check(region->file) ?: txm_module_note(region, request, arg);
	err = txm_file_ioctl(region->file, commands[request], arg);
	return unless_too_old(err == -ENOTTY && request == TXM_CONTROL_SEAL ? -E2BIG : err);
}

/* A batch names its region too. A context that turns out to be lost has run no job. */
static int batch(struct txm_region *region, struct txmem_batch_args *args)
{
	struct txm_context *context;
	int done;

	args->region = region->identity;
	for (;;) {
		done = txm_context_borrow(region, false, &context);
		if (done)
			return done;
		done = txm_ioctl(txm_file_fd(context->file), TXMEM_IOC_BATCH, args);
		if (done >= 0 || !txm_file_is_lost(context->file))
			break;
		txm_context_destroy(context);
	}
	txm_context_return(context);
	return done;
}

static int ring_open(const struct txm_region *region, const struct txmem_ring_args *args,
		     struct txm_ring_link *link)
{
	int err = txm_open_beside(region, TXMEM_IOC_RING, args, &link->file);

	if (err)
		return err;
	link->size = sizeof(*link->head) + args->slots * TXMEM_SLOT_SIZE(args->slot_words);
	link->head = txm_map_file(link->file, link->size, PROT_READ | PROT_WRITE, MAP_POPULATE, 0);
	if (link->head)
		return 0;
	err = txm_mmap_error();
	txm_file_close(link->file);
	return err;
}

static int ring_kick(const struct txm_ring_link *link, const struct txmem_kick_args *args)
{
	return txm_file_ioctl(link->file, TXMEM_IOC_KICK, args);
}

/* The module looks at the count whenever the fd is polled. */
static void ring_reaped(const struct txm_ring_link *link)
{
	(void)link;
}

static void ring_close(const struct txm_ring_link *link)
{
	if (link->head)
		munmap(link->head, link->size);
	txm_file_close(link->file);
}

const struct txm_engine txm_module_engine = {
	.id = TXM_ENGINE_MODULE,
	.create = create,
	.control = control,
	.attach = txm_module_attach,
	.detach = txm_module_detach,
	.commit = txm_party_commit,
	.await = txm_party_await,
	.begin = txm_party_begin,
	.announce = txm_party_announce,
	.beat = txm_party_beat,
	.end = txm_party_end,
	.watch = txm_party_watch,
	.sleep = txm_party_sleep,
	.listen = txm_party_listen,
	.batch = batch,
	.ring_open = ring_open,
	.ring_kick = ring_kick,
	.ring_reaped = ring_reaped,
	.ring_close = ring_close,
};
