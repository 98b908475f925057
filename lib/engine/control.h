/* SPDX-License-Identifier: MIT */
/*
 * The part of the seam that the txmem command shares. It works on plain fds, so that a
 * region need not be mapped. Like txm_stream(), it is neither installed nor exported.
 */
#ifndef TXM_CONTROL_H
#define TXM_CONTROL_H

#include <txmem.h>

#include "../base/error.h"

/* What is asked of a region outside its commits. A request that it lacks gives -EOPNOTSUPP. */
enum txm_control {
	TXM_CONTROL_FEATURES,	/* fills in a struct txmem_features */
	TXM_CONTROL_CONFIG,	/* ... a struct txmem_config */
	TXM_CONTROL_STATUS,	/* ... a struct txmem_status */
	TXM_CONTROL_STATS,	/* ... a struct txmem_stats */
	TXM_CONTROL_UNIT_STATS,	/* ... a struct txmem_unit_stats, for the unit that it names */
	TXM_CONTROL_TUNE,	/* takes a struct txmem_tuning */
	TXM_CONTROL_GROW,	/* ... a uint64_t */
	TXM_CONTROL_SEAL,	/* ... a struct txmem_seal_args */
	TXM_CONTROL_ABORT,	/* ... a struct txmem_abort_args */

	/* Fills in a uint64_t, not zero, that tells the region from all others, of any boot. */
	TXM_CONTROL_INCARNATION,
	/* The note is a string of TXM_NOTE_SIZE bytes, which lasts no longer than the region. */
	TXM_CONTROL_GET_NOTE,
	TXM_CONTROL_SET_NOTE,
};

#define TXM_NOTE_SIZE	2040

/* The text for -EOPNOTSUPP from the embedded engine. */
#define TXM_NEEDS_MODULE(what) \
	"only the txmem module offers " what ", and this region is the embedded engine's"

#pragma GCC visibility push(hidden)

/* These give -EMEDIUMTYPE for a file that is no engine's. */
int txm_control_fd(int fd, enum txm_control request, void *arg);
/* Makes a region of a fresh file without a name. */
int txm_create_fd(int fd, const struct txmem_config *config);

/* Whether the filesystem of @fd is the module's, which holds nothing but regions. */
bool txm_holds_regions(int fd);
/* The same for a path: 0 if so, -ENOMEDIUM if not, or the error of looking. */
int txm_check_mount(const char *dir);
/* Whether a regular file is a region, though perhaps a damaged one. */
bool txm_is_region(int fd);

#pragma GCC visibility pop

#endif
