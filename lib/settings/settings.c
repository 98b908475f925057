// SPDX-License-Identifier: MIT
/* A region's settings, as struct txm_config has them. */
#include "../heap/format.h"
#include "settings.h"

#include <sys/stat.h>

int txm_region_tune(struct txm_region *region, const struct txm_config *config)
{
	struct txmem_tuning tuning = {
		.policy = config->policy,
		.dispatch = config->dispatch,
		.visible_after = config->visible_after,
		.lease_us = config->lease_us,
		.turnaround_us = config->turnaround_us,
		.readers = config->readers,
		.growth = config->growth,
	};

	return txm_control(region, TXM_CONTROL_TUNE, &tuning);
}

int txm_tune(struct txm_region *region, const struct txm_config *config)
{
	struct txm_config copy;

	return txm_copy_config(&copy, config) ?: txm_region_tune(region, &copy);
}

int txm_get_config(struct txm_region *region, struct txm_config *config)
{
	const struct txmem_tuning *tuning = &region->status->tuning;
	struct txm_config whole;
	struct stat st;
	int err;

	if (!config || config->struct_size < TXM_FIRST_CONFIG_SIZE)
		return -EINVAL;
	err = txm_file_check(region->file);
	if (err)
		return err;
	if (fstat(txm_fd(region), &st))
		return -errno;
	whole = (struct txm_config){
		.struct_size = config->struct_size,
		.size = txm_current_size(region),
		.root_size = region->config.root_size,
		.units = region->config.units,
		.policy = load_relaxed(&tuning->policy),
		.max_size = region->config.max_size,
		.base = region->config.base,
		.flags = region->config.flags,
		.mode = st.st_mode & 0777,
		.stripe = region->config.stripe,
		.dispatch = load_relaxed(&tuning->dispatch),
		.visible_after = load_relaxed(&tuning->visible_after),
		.lease_us = load_relaxed(&tuning->lease_us),
		.turnaround_us = load_relaxed(&tuning->turnaround_us),
		.readers = load_relaxed(&tuning->readers),
		.history = region->config.history,
		.growth = load_relaxed(&tuning->growth),
		.layout = txm_layout_of(region),
		.engine = region->engine->id,
	};
	/* A program of the first release may take any flag for TXM_WEAK. */
	if (st.st_mode & S_ISVTX && whole.struct_size > TXM_FIRST_CONFIG_SIZE)
		whole.flags |= TXM_KEEP;
	memcpy(config, &whole, MIN(whole.struct_size, sizeof(whole)));
	return 0;
}
