/* SPDX-License-Identifier: GPL-2.0 */
/* The depth of ThreadSanitizer's own stack. Each jump that it misses leaves frames there. */
#ifndef ABI_FRAMES_H
#define ABI_FRAMES_H

#include <stddef.h>

#ifdef __SANITIZE_THREAD__
size_t __tsan_testonly_shadow_stack_current_size(void);
#define frames_seen()	__tsan_testonly_shadow_stack_current_size()
#else
#define frames_seen()	0
#endif

#endif
