/* SPDX-License-Identifier: MIT */
/* Where a name lives, and which engine a new region gets. The txmem command shares this. */
#ifndef TXM_SITE_H
#define TXM_SITE_H

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/stat.h>

/*
 * Without $TXMEM_DIR, each engine has one place. The embedded one is no directory of its own,
 * since whoever made that could swap the others' regions.
 */
#define TXM_MODULE_DIR		"/dev/txmem"
#define TXM_EMBEDDED_DIR	"/dev/shm"
#define TXM_EMBEDDED_PREFIX	"txmem."

struct txm_site {
	char path[PATH_MAX];
	char dir[PATH_MAX];	/* the path up to its last slash */
	uint32_t engine;	/* that a new region there gets, or zero if the name is taken */
	bool is_ours;		/* it has TXM_EMBEDDED_PREFIX, so nothing else belongs there */
};

#pragma GCC visibility push(hidden)

/*
 * Finds the place of @name, or for NULL of a region without one. A name that is taken stays
 * where it is. Otherwise @engine, if not zero, goes before $TXMEM_ENGINE and the machine's own.
 * After -ENODEV or -ENOMEDIUM, @site has the path that would have been used.
 */
int txm_locate(struct txm_site *site, const char *name, uint32_t engine);
/* Whether another user may have put this file in @dir, to pass for somebody's region. */
bool txm_is_planted(const char *dir, const struct stat *file);

#pragma GCC visibility pop

#endif
