// SPDX-License-Identifier: GPL-2.0
/* Usage: txmem-musl-client REGION. Runs the odd side of the relay, in a thread. */
#include <pthread.h>
#include <stdio.h>

#include "relay.h"

#ifdef __GLIBC__
#error "this must be built with musl"
#endif

/* musl gives a thread a stack of only 128 KiB. */
static void *run(void *region)
{
	return (void *)(intptr_t)relay_run(region, 1);
}

int main(int argc, char **argv)
{
	struct txm_region *region;
	pthread_t thread;
	void *result = NULL;
	int err;

	if (argc != 2)
		return 2;
	err = txm_open(argv[1], O_RDWR, NULL, &region) ?:
	      -pthread_create(&thread, NULL, run, region) ?: -pthread_join(thread, &result) ?:
	      (int)(intptr_t)result;
	if (err)
		fprintf(stderr, "# %s: %s\n", argv[0], txm_strerror(err));
	return !!err;
}
