// SPDX-License-Identifier: MIT
#include "process.h"

#include <pthread.h>
#include <sys/mman.h>

/* In a page that the kernel wipes in every child. */
static uint64_t *generation;
static txm_shared64 last_generation;

static pthread_once_t once = PTHREAD_ONCE_INIT;
static int start_errno;

static void start(void)
{
	void *page = mmap(NULL, sizeof(*generation), PROT_READ | PROT_WRITE,
			  MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (page == MAP_FAILED || madvise(page, sizeof(*generation), MADV_WIPEONFORK))
		start_errno = errno;
	else
		store_release(&generation, page);
}

uint64_t txm_generation(void)
{
	if (unlikely(!load_acquire(&generation)) && (pthread_once(&once, start) || !generation))
		return 0;
	if (unlikely(!load_shared(generation)))
		txm_exchange((txm_shared64 *)generation, 0,
			     __atomic_add_fetch(&last_generation, 1, __ATOMIC_RELAXED));
	return load_shared(generation);
}

int txm_generation_error(void)
{
	errno = start_errno;
	return txm_mmap_error();
}
