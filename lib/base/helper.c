// SPDX-License-Identifier: MIT
#include "helper.h"

#include <signal.h>

#define STACK_SIZE	(256U << 10)

void txm_helper_join(struct txm_helper *helper)
{
	int state;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
	if (helper->joinable)
		pthread_join(helper->thread, NULL);
	helper->joinable = false;
	pthread_setcancelstate(state, NULL);
}

/* The program's signals are for its own threads. */
bool txm_helper_start(struct txm_helper *helper, void *(*run)(void *arg), void *arg)
{
	pthread_attr_t small;
	sigset_t all, old;

	txm_helper_join(helper);
	pthread_attr_init(&small);
	pthread_attr_setstacksize(&small, STACK_SIZE);
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &old);
	/* The program's thread-local data may not fit the small stack. */
	helper->running = !pthread_create(&helper->thread, &small, run, arg) ||
			  !pthread_create(&helper->thread, NULL, run, arg);
	pthread_sigmask(SIG_SETMASK, &old, NULL);
	pthread_attr_destroy(&small);
	helper->joinable = helper->running;
	return helper->running;
}
