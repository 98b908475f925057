// SPDX-License-Identifier: MIT
/*
 * Between a region and a dump.
 *
 * A dump leaves out the heap's waste, so that deleted data reaches no backup. The waste is found
 * first, in a snapshot of its own. A line that has been written since may be in use again, and is
 * taken whole.
 */
#include "../objects/check.h"
#include "../run/stream.h"
#include "dump.h"

#include <sys/stat.h>

#define LINE		TXMEM_LINE_SIZE
#define LINE_WORDS	(LINE / WORD)

_Static_assert(TXM_MAX_PIECE <= DUMP_MAX_EXTENT, "a piece must fit an extent");

struct pruner {
	struct txm_dump *dump;
	const struct txm_region *region;
	struct txm_waste waste;
};

int txm_dump_describe(struct txm_dump *dump, struct txm_region *region)
{
	struct stat st;
	int err;

	dump->config.struct_size = sizeof(dump->config);
	err = txm_get_config(region, &dump->config) ?: fstat(txm_fd(region), &st) ? -errno : 0;
	if (err)
		return err;
	dump->time = txm_time_of_day(CLOCK_REALTIME) / 1000;
	dump->kept = st.st_mode & S_ISVTX;
	dump->user = (struct txm_dump_owner){ .id = st.st_uid };
	dump->group = (struct txm_dump_owner){ .id = st.st_gid };
	return 0;
}

/* A bit for each word of a line that has been copied. Only a first pass meets one that has any. */
static uint8_t waste_in(const struct pruner *pruner, uint64_t line)
{
	const struct txm_waste *waste = &pruner->waste;
	const struct txm_region *region = pruner->region;
	const uint64_t word = line / WORD;
	const uint8_t bits = line < waste->end ? (uint8_t)(waste->bits[word / 64] >> word % 64) : 0;

	if (!bits || txm_stamp_of(region->stamps, (size_t)line) > waste->snapshot)
		return 0;
	/* A block that a later commit has allocated may have been filled by direct stores. */
	return region->weak && txm_retired(region) > waste->snapshot ? 0 : bits;
}

/* Returns whether that has left nothing of the line. */
static bool clear_waste(unsigned char *line, uint8_t bits)
{
	static const char zeros[LINE];
	size_t i;

	if (!bits)
		return false;
	for (i = 0; i < LINE_WORDS; i++)
		if (bits >> i & 1)
			memset(line + i * WORD, 0, WORD);
	return !memcmp(line, zeros, LINE);
}

static int into_dump(void *arg, uint64_t offset, const void *data, size_t length)
{
	const struct pruner *pruner = arg;
	struct txm_dump *dump = pruner->dump;
	size_t at, from = 0;

	if (!length)
		return txm_dump_write_extent(dump, offset, NULL, 0);
	if (dump->progress)
		dump->progress(offset + length);
	memcpy(dump->data, data, length);
	for (at = 0; at <= length; at += LINE) {
		if (at < length && !clear_waste(dump->data + at, waste_in(pruner, offset + at)))
			continue;
		if (at > from)
			txm_dump_write_extent(dump, offset + from, dump->data + from, at - from);
		from = at + LINE;
	}
	/* To the stream, -EBUSY means something else. */
	return dump->err ? -EIO : 0;
}

int txm_dump_region(struct txm_dump *dump, struct txm_region *region, struct txm_instant *instant,
		    bool *is_pruned)
{
	struct pruner pruner = { dump, region, {} };
	int err;

	/* A backup with deleted data in it is better than none. */
	*is_pruned = !txm_find_waste(region, &pruner.waste);
	*instant = (struct txm_instant){};
	err = txm_dump_write_header(dump) ?: txm_stream(region, instant, into_dump, &pruner) ?:
	      txm_dump_write_end(dump);
	txm_waste_free(&pruner.waste);
	return dump->err ?: err;
}

static int write_extent(struct txm_tx *tx, void *arg)
{
	const struct txm_dump *dump = arg;

	txm_write(tx, tx->base + dump->offset, dump->data, dump->length);
	return 0;
}

int txm_dump_fill(struct txm_dump *dump, struct txm_region *region)
{
	int more = 1, err = 0;

	while (!err && more) {
		more = txm_dump_read_extent(dump);
		if (more < 0)
			return more;
		if (dump->config.size > txm_size(region))
			err = txm_grow(region, dump->config.size);
		if (!err && more)
			err = txm_run(region, TXM_OPTIONS(.label = "txmem restore"), write_extent,
				      dump);
	}
	return err;
}

static unsigned int drop_if(bool lacks, uint32_t *setting, unsigned int bit)
{
	if (lacks)
		*setting = 0;
	return lacks ? bit : 0;
}

unsigned int txm_dump_fit(struct txm_config *config, uint32_t engine)
{
	/* Nobody chose an embedded region's one unit. */
	if (config->engine == TXM_ENGINE_EMBEDDED)
		config->units = 0;
	config->engine = engine;
	if (engine != TXM_ENGINE_EMBEDDED)
		return 0;
	return drop_if(config->units > 1, &config->units, DUMP_DROPS_UNITS) |
	       drop_if(config->policy == TXM_POLICY_POLKA, &config->policy, DUMP_DROPS_POLICY) |
	       drop_if(config->dispatch == TXM_DISPATCH_WORKERS, &config->dispatch,
		       DUMP_DROPS_DISPATCH) |
	       drop_if(config->readers == TXM_READERS_CONTEND, &config->readers,
		       DUMP_DROPS_READERS);
}
