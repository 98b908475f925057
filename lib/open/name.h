/* SPDX-License-Identifier: MIT */
#ifndef TXM_NAME_H
#define TXM_NAME_H

#include "../base/base.h"

/* What txm_open() was given. */
struct txm_request {
	const char *name;
	int oflag;
	struct txm_config config;
	bool only_looks;	/* it gives -ENOENT in spite of O_CREAT */
	bool is_rootless;	/* a root size of zero is not the default */
};

/* After an error, each may leave a handle to be discarded. */
int txm_open_named(const struct txm_request *request, struct txm_region **region);
int txm_open_nameless(const struct txm_request *request, struct txm_region **region);
void txm_discard(struct txm_region **region);
int txm_check_layout(const struct txm_region *region, const struct txm_config *config);

/* recover.c. txm_open_named(), with the journal at @path. */
int txm_open_journalled(const struct txm_request *request, const char *path, uint32_t sync_ms,
			struct txm_region **region);

#endif
