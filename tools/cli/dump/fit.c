// SPDX-License-Identifier: MIT
/* No setting that an engine lacks may keep the data from coming back. */
#include "../regions/region.h"
#include "fit.h"

/* An option takes the setting's place anyway, or is an error. */
static void drop(uint32_t *setting, uint32_t option, const char *name, const char *what)
{
	if (!option)
		complain("%s: the dump's %s dropped, as only the txmem module offers that", name,
			 what);
	*setting = 0;
}

void fit_to_engine(struct txm_config *config, uint32_t engine, const char *name)
{
	/* Nobody chose an embedded region's one unit. */
	if (config->engine == TXM_ENGINE_EMBEDDED)
		config->units = 0;
	config->engine = engine;
	if (engine != TXM_ENGINE_EMBEDDED)
		return;
	if (config->units > 1)
		drop(&config->units, requested.units, name, "several units are");
	if (config->policy == TXM_POLICY_POLKA)
		drop(&config->policy, requested.policy, name, "policy polka is");
	if (config->dispatch == TXM_DISPATCH_WORKERS)
		drop(&config->dispatch, requested.dispatch, name, "dispatch by workers is");
	if (config->readers == TXM_READERS_CONTEND)
		drop(&config->readers, requested.readers, name, "readers that contend are");
}
