/* SPDX-License-Identifier: MIT */
/* A thread of the library's own. Its user has a lock for this, and starts with zeros. */
#ifndef TXM_HELPER_H
#define TXM_HELPER_H

#include "base.h"

#include <pthread.h>

struct txm_helper {
	pthread_t thread;
	bool joinable;
	bool running;	/* the thread clears it as the last thing under the lock */
};

/* For one that is not running. Returns whether it is now. It blocks all signals. */
bool txm_helper_start(struct txm_helper *helper, void *(*run)(void *arg), void *arg);
/* Waits for its end. That is no cancellation point. */
void txm_helper_join(struct txm_helper *helper);

#endif
