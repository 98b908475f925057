/* SPDX-License-Identifier: MIT */
/* The txmem command shares this. */
#ifndef TXM_ERROR_H
#define TXM_ERROR_H

#include <stdbool.h>

/* Whether txm_strerror() has the cause of this very failure, and not just its usual text. */
__attribute__((__visibility__("hidden"))) bool txm_is_explained(int err);

#endif
