// SPDX-License-Identifier: MIT
/*
 * The pool of contexts. It is a list that only grows and has no lock, so that
 * neither fork() nor a stopped thread can leave it unusable.
 *
 * An idle context is closed when the thread that used it last exits, and when
 * so many are idle that the program might miss their fds.
 */
#include "../base/race.h"
#include "context.h"

#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

/* Idle contexts have at most this part of RLIMIT_NOFILE, and this many fds. */
#define IDLE_SHARE	8
#define MAX_IDLE	256

/* Bytes of a region that a byte of a footprint stands for. */
#define FOOTPRINT_SCALE	((size_t)TXMEM_LINE_SIZE * 8)

static struct txm_context *pool;
/* In its low half, the number of idle contexts; in the high, the generation that they are of. */
static txm_shared64 idle;
static uint32_t max_idle;

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_key_t exit_key;
static bool started;

/* Its address stands for the thread. It is set while the thread's exit is being waited for. */
static __thread bool this_thread;

/* A child has none of its parent's. */
static uint32_t count_idle(uint64_t me, int change)
{
	uint64_t old;
	uint32_t count;

	do {
		old = load_relaxed(&idle);
		count = (old >> 32 == (uint32_t)me ? (uint32_t)old : 0) + change;
	} while (!txm_exchange(&idle, old, me << 32 | count));
	return count;
}

static struct txm_file *detach_file(struct txm_context *context)
{
	return __atomic_exchange_n(&context->file, NULL, __ATOMIC_ACQ_REL);
}

/* The child has no use for its parent's contexts. */
static void after_fork(void)
{
	struct txm_context *context;

	for (context = pool; context; context = context->next)
		txm_file_close(detach_file(context));
}

/* Takes a context unless a thread of this process has it. */
static bool seize(struct txm_context *context, uint64_t me)
{
	const uint64_t holder = load_shared(&context->holder);

	if (holder == me || !txm_exchange((txm_shared64 *)&context->holder, holder, me))
		return false;
	txm_race_acquire(context);
	if (context->generation == me)
		count_idle(me, -1);
	return true;
}

static void release(struct txm_context *context)
{
	txm_race_release(context);
	store_release((txm_shared64 *)&context->holder, 0);
}

/* Closes the idle contexts that @thread used last, or all of them for NULL. */
static bool close_idle(const void *thread)
{
	const uint64_t me = txm_generation();
	struct txm_context *context;
	bool closed = false;

	for (context = load_acquire(&pool); context; context = context->next) {
		if (!load_relaxed(&context->region) ||
		    (thread && load_relaxed(&context->thread) != thread) || !seize(context, me))
			continue;
		txm_context_destroy(context);
		closed = true;
	}
	return closed;
}

static void at_thread_exit(void *thread)
{
	this_thread = false;
	close_idle(thread);
}

static void start(void)
{
	started = !pthread_key_create(&exit_key, at_thread_exit) &&
		  !pthread_atfork(NULL, NULL, after_fork);
}

static void *map(const struct txm_context *context, size_t size, off_t offset)
{
	return txm_map_file(context->file, size, PROT_READ | PROT_WRITE, 0, offset);
}

/* Only for the present size: after mlockall(), the kernel would make every page of it. */
static bool map_footprint(struct txm_context *context)
{
	const size_t page = (size_t)getpagesize();
	size_t size;
	void *addr;

	txm_mapped_size(context->region, &size);
	size = (size / FOOTPRINT_SCALE + page - 1) / page * page;
	addr = map(context, size, TXMEM_MMAP_FOOTPRINT);
	if (!addr)
		return false;
	if (context->footprint)
		munmap(context->footprint, context->footprint_size);
	context->footprint = addr;
	context->footprint_size = size;
	return true;
}

/*
 * What an ancestor opened is only forgotten. Its mappings are not inherited, and after a
 * clone() it may share its fds.
 */
static void context_close(struct txm_context *context)
{
	if (context->generation == txm_generation()) {
		if (context->hints)
			munmap(context->hints, sizeof(*context->hints));
		if (context->footprint)
			munmap(context->footprint, context->footprint_size);
		txm_file_close(detach_file(context));
		free(context->marked);
	} else {
		txm_file_forget(detach_file(context));
	}
	context->generation = 0;
	context->hints = NULL;
	context->footprint = NULL;
	context->marked = NULL;
	context->nr_marked = 0;
	context->marked_capacity = 0;
	store_relaxed(&context->region, NULL);
}

static int context_open(struct txm_context *context, struct txm_region *region)
{
	const struct txmem_context_args args = {};
	struct rlimit limit = { .rlim_cur = RLIM_INFINITY };
	struct txm_file *file;
	int err;

	do {
		err = txm_open_beside(region, TXMEM_IOC_CONTEXT, &args, &file);
	} while (err == -EMFILE && close_idle(NULL));
	if (err)
		return err;
	getrlimit(RLIMIT_NOFILE, &limit);
	store_relaxed(&max_idle, (uint32_t)MIN(limit.rlim_cur / IDLE_SHARE + 1, MAX_IDLE));

	context->generation = txm_generation();
	store_release(&context->file, file);
	store_relaxed(&context->region, region);
	context->hints = map(context, sizeof(*context->hints), TXMEM_MMAP_HINTS);
	return context->hints && map_footprint(context) ? 0 : txm_mmap_error();
}

/* Takes a context of @region that no thread of this process has. */
static struct txm_context *take(struct txm_region *region, uint64_t me)
{
	struct txm_context *context;

	for (context = load_acquire(&pool); context; context = context->next) {
		if (load_relaxed(&context->region) != region || !seize(context, me))
			continue;
		if (context->region == region)
			return context;
		/* Its own region may have been closed meanwhile, and have passed it over. */
		txm_context_destroy(context);
	}
	return NULL;
}

static struct txm_context *add(uint64_t me)
{
	struct txm_context *context = calloc(1, sizeof(*context));

	if (!context)
		return NULL;
	context->holder = me;
	context->next = load_relaxed(&pool);
	while (!__atomic_compare_exchange_n(&pool, &context->next, context, true,
					    __ATOMIC_RELEASE, __ATOMIC_RELAXED))
		;
	return context;
}

static int borrow(struct txm_region *region, struct txm_context **out)
{
	const uint64_t me = txm_generation();
	struct txm_context *context;
	int err = 0;

	if (!me)
		return txm_generation_error() ?: -ENOMEM;
	if (pthread_once(&once, start) || !started)
		return txm_no_memory(NULL);
	context = take(region, me) ?: take(NULL, me) ?: add(me);
	if (!context)
		return txm_no_memory(NULL);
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

int txm_context_borrow(struct txm_region *region, bool checked, struct txm_context **out)
{
	struct txm_context *context = NULL;
	int err;

	while (!(err = borrow(region, &context)) && checked && txm_file_is_lost(context->file))
		txm_context_destroy(context);
	if (!err)
		*out = context;
	return err;
}

void txm_context_return(struct txm_context *context)
{
	if (count_idle(context->generation, 1) > load_relaxed(&max_idle)) {
		count_idle(context->generation, -1);
		txm_context_destroy(context);
		return;
	}
	if (unlikely(!this_thread))
		this_thread = !pthread_setspecific(exit_key, &this_thread);
	store_relaxed(&context->thread, &this_thread);
	release(context);
}

void txm_context_destroy(struct txm_context *context)
{
	context_close(context);
	release(context);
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

	if (unlikely(offset / FOOTPRINT_SCALE >= context->footprint_size) &&
	    (txm_file_check(context->file) || !map_footprint(context)))
		return;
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
