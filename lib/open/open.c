// SPDX-License-Identifier: MIT
/* txm_open(). */
#include "../settings/settings.h"
#include "name.h"

static int open_request(struct txm_request *request, struct txm_region **region)
{
	const char *journal = request->config.journal;
	const uint32_t sync_ms = request->config.sync_ms;

	/* Creators compare their configurations byte by byte. */
	request->config.journal = NULL;
	request->config.sync_ms = 0;
	if (journal && !request->name)
		return txm_fail(-EINVAL, "a region without a name cannot have a journal");
	if (journal)
		return txm_open_journalled(request, journal, sync_ms, region);
	if (sync_ms)
		return txm_fail(-EINVAL, "syncing in the background needs the path of a journal");
	return request->name ? txm_open_named(request, region) : txm_open_nameless(request, region);
}

int txm_open(const char *name, int oflag, const struct txm_config *config,
	     struct txm_region **region)
{
	const int access_mode = oflag & O_ACCMODE;
	struct txm_request request = { .name = name, .oflag = oflag };
	int err;

	txm_explain(0, NULL);
	if (!region)
		return -EINVAL;
	*region = NULL;
	if (oflag & ~(O_ACCMODE | O_CREAT | O_EXCL | O_CLOEXEC) ||
	    (access_mode != O_RDWR && (access_mode != O_RDONLY || !name)) ||
	    (name && (oflag & (O_CREAT | O_EXCL)) == O_EXCL))
		return -EINVAL;
	err = txm_copy_config(&request.config, config) ?: open_request(&request, region);
	if (err)
		txm_discard(region);
	return err;
}
