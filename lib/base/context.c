// SPDX-License-Identifier: MIT
/*
 * The pool of contexts. It is a list that only grows and has no lock, so that
 * neither fork() nor a stopped thread can leave it unusable.
 */
#include "context.h"

#include <pthread.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

static struct txm_context *pool;

/* In a page that the kernel wipes in every child. */
static txm_shared64 *generation;
static txm_shared64 last_generation;
static uint64_t generation_at_fork;
static pthread_once_t once = PTHREAD_ONCE_INIT;

static bool exchange(txm_shared64 *word, uint64_t old, uint64_t new)
{
	return __atomic_compare_exchange_n(word, &old, new, false, __ATOMIC_ACQ_REL,
					   __ATOMIC_RELAXED);
}

static void before_fork(void)
{
	store_relaxed((txm_shared64 *)&generation_at_fork, txm_generation());
}

/*
 * The child has no use for its parent's contexts. This is the only time at
 * which it can be sure that their fd numbers still mean them.
 */
static void after_fork(void)
{
	struct txm_context *context;

	for (context = pool; context; context = context->next) {
		if (context->generation == generation_at_fork && context->fd >= 0)
			close(context->fd);
		context->fd = -1;
	}
}

static void start(void)
{
	void *page = mmap(NULL, sizeof(*generation), PROT_READ | PROT_WRITE,
			  MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (page == MAP_FAILED || madvise(page, sizeof(*generation), MADV_WIPEONFORK))
		return;
	store_release(&generation, page);
	pthread_atfork(before_fork, NULL, after_fork);
}

/* Zero if there is no memory to tell. */
uint64_t txm_generation(void)
{
	if (unlikely(!load_acquire(&generation)) && (pthread_once(&once, start) || !generation))
		return 0;
	if (unlikely(!load_relaxed(generation)))
		exchange(generation, 0, __atomic_add_fetch(&last_generation, 1, __ATOMIC_RELAXED));
	return load_relaxed(generation);
}

static void *map(int fd, size_t size, off_t offset)
{
	void *addr = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, offset);

	return addr == MAP_FAILED ? NULL : addr;
}

/* What an ancestor opened is only forgotten: its mappings are not inherited. */
static void context_close(struct txm_context *context)
{
	int fd = context->fd;

	store_relaxed(&context->fd, -1);
	if (context->generation == txm_generation()) {
		if (context->hints)
			munmap(context->hints, sizeof(*context->hints));
		if (context->footprint)
			munmap(context->footprint, context->footprint_size);
		if (fd >= 0)
			syscall(SYS_close, fd); /* close() is a cancellation point. */
		free(context->marked);
		free(context->batch);
	}
	context->generation = 0;
	context->hints = NULL;
	context->footprint = NULL;
	context->marked = NULL;
	context->nr_marked = 0;
	context->marked_capacity = 0;
	context->batch = NULL;
	store_relaxed(&context->region, NULL);
}

static int context_open(struct txm_context *context, struct txm_region *region)
{
	const struct txmem_context_args args = {};
	int fd = txm_ioctl(region->fd, TXMEM_IOC_CONTEXT, &args);

	if (fd < 0)
		return fd;
	context->generation = txm_generation();
	store_relaxed(&context->fd, fd);
	store_relaxed(&context->region, region);
	context->footprint_size = (size_t)(region->config.max_size / TXMEM_LINE_SIZE / 8);
	context->hints = map(fd, sizeof(*context->hints), TXMEM_MMAP_HINTS);
	context->footprint = map(fd, context->footprint_size, TXMEM_MMAP_FOOTPRINT);
	return context->hints && context->footprint ? 0 : -ENOMEM;
}

/* Takes a context of @region that no thread of this process has. */
static struct txm_context *take(struct txm_region *region, uint64_t me)
{
	struct txm_context *context;

	for (context = load_acquire(&pool); context; context = context->next) {
		uint64_t holder = load_shared(&context->holder);

		if (holder == me || load_relaxed(&context->region) != region ||
		    !exchange((txm_shared64 *)&context->holder, holder, me))
			continue;
		if (context->region == region)
			return context;
		txm_context_return(context);
	}
	return NULL;
}

static struct txm_context *add(uint64_t me)
{
	struct txm_context *context = calloc(1, sizeof(*context));

	if (!context)
		return NULL;
	context->fd = -1;
	context->holder = me;
	context->next = load_relaxed(&pool);
	while (!__atomic_compare_exchange_n(&pool, &context->next, context, true,
					    __ATOMIC_RELEASE, __ATOMIC_RELAXED))
		;
	return context;
}

int txm_context_borrow(struct txm_region *region, struct txm_context **out)
{
	const uint64_t me = txm_generation();
	struct txm_context *context = me ? take(region, me) ?: take(NULL, me) ?: add(me) : NULL;
	int err = 0;

	if (!context)
		return -ENOMEM;
	if (context->generation != me) {
		context_close(context);
		err = context_open(context, region);
	}
	if (err)
		txm_context_destroy(context);
	else
		*out = context;
	return err;
}

void txm_context_return(struct txm_context *context)
{
	store_release((txm_shared64 *)&context->holder, 0);
}

void txm_context_destroy(struct txm_context *context)
{
	context_close(context);
	txm_context_return(context);
}

void txm_contexts_close(struct txm_region *region)
{
	struct txm_context *context;

	if (!load_acquire(&pool))
		return;
	while ((context = take(region, txm_generation())))
		txm_context_destroy(context);
}

/* Returns whether the line is new to the footprint. That is a hint, and does without memory. */
static bool mark(struct txm_context *context, size_t line)
{
	const uint8_t bit = 1U << line % 8;
	uint8_t *byte = &context->footprint[line / 8];
	uint32_t *marked;

	if (*byte & bit)
		return false;
	if (!*byte) {
		marked = txm_reserve(context->marked, &context->marked_capacity,
				     context->nr_marked + 1, sizeof(*marked));
		if (!marked)
			return false;
		context->marked = marked;
		marked[context->nr_marked++] = (uint32_t)(line / 8);
	}
	store_relaxed(byte, *byte | bit);
	return true;
}

/* Adds the lines of a word, or of a span of whole lines, to the footprint. */
void txm_context_publish(struct txm_context *context, const struct txmem_word *read)
{
	const size_t end = txm_word_offset(read) + (size_t)txm_span_words(read) * TXMEM_WORD_SIZE;
	size_t offset = txm_word_offset(read);
	bool added = false;

	do {
		added |= mark(context, offset / TXMEM_LINE_SIZE);
		offset += TXMEM_LINE_SIZE;
	} while (offset < end);
	/* The gate should see the lines before the read that follows. */
	if (added)
		full_barrier();
}

void txm_context_unpublish(struct txm_context *context)
{
	while (context->nr_marked)
		store_relaxed(&context->footprint[context->marked[--context->nr_marked]], 0);
}
