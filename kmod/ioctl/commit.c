// SPDX-License-Identifier: GPL-2.0
/*
 * TXMEM_IOC_COMMIT and TXMEM_IOC_VALIDATE. Every copy, allocation and wait on a
 * client comes before the commit takes an ID; after that, only kernel work is left.
 */
#include <linux/sched/signal.h>
#include <linux/sizes.h>
#include <linux/slab.h>

#include "args.h"
#include "commit.h"
#include "core/submit.h"
#include "env/compat.h"
#include "region/gate.h"
#include "region/words.h"
#include "region/worker.h"

/* A commit within these lives on the stack. */
#define STACK_WORDS	64
#define STACK_UNITS	8

/* Entries of a long log that are handled between two looks at the scheduler. */
#define FILL_WORDS	4096U

/* From this many entries, copy_from_user() is quicker than a loop. */
#define BULK_WORDS	64

/* The largest buffer that a file keeps for its next commit. */
#define KEPT_BYTES	SZ_512K

/* Each part is written before it is read. Zeroing it would double the cost of a commit. */
struct stack_commit {
	struct txmem_commit commit;
	struct txmem_word words[STACK_WORDS];
	struct txmem_part parts[STACK_UNITS];
	u32 next[STACK_WORDS];
};

/*
 * Holds any other commit. Allocating and zeroing it costs more than filling it,
 * so file->private_data keeps one between commits, for whoever takes it first.
 */
struct log_buffer {
	size_t size;
	struct txmem_part parts[];	/* then the entries, then their links */
};

/*
 * Spelled out, so that the fields can stay in registers. Returns false for a
 * bad pointer, and unless the flags, the padding and the result are all zero.
 */
static __always_inline bool copy_plain_args(struct txmem_commit_args *args, struct txmem_who *who,
					    const struct txmem_commit_args __user *from, bool whole)
{
	const u64 __user *who_from = (const u64 __user *)&from->who;
	u64 *who_to = (u64 *)who, flags_and_pad, result;

	BUILD_BUG_ON(sizeof(*args) != 10 * sizeof(u64));
	if (!user_read_access_begin(from, sizeof(*from)))
		return false;
	unsafe_get_user(args->reads, &from->reads, fault);
	unsafe_get_user(args->writes, &from->writes, fault);
	unsafe_get_user(args->nr_reads, &from->nr_reads, fault);
	unsafe_get_user(args->nr_writes, &from->nr_writes, fault);
	unsafe_get_user(flags_and_pad, (const u64 __user *)&from->flags, fault);
	unsafe_get_user(result, &from->result, fault);
	unsafe_get_user(who_to[0], &who_from[0], fault);
	unsafe_get_user(who_to[1], &who_from[1], fault);
	unsafe_get_user(who_to[2], &who_from[2], fault);
	unsafe_get_user(who_to[3], &who_from[3], fault);
	if (likely(whole))
		unsafe_get_user(args->region, &from->region, fault);
	user_read_access_end();
	return !(flags_and_pad | result);
fault:
	user_read_access_end();
	return false;
}

static int check_args(struct file *file, unsigned int cmd, const struct txmem_commit_args *args)
{
	if (args->flags & ~(TXMEM_COMMIT_NOWAIT | TXMEM_COMMIT_TIMED) ||
	    (args->pad && !(args->flags & TXMEM_COMMIT_TIMED)))
		return -EINVAL;
	if (args->nr_reads > TXMEM_MAX_WORDS || args->nr_writes > TXMEM_MAX_WORDS)
		return -E2BIG;
	/* Find a bad pointer now, while an error still means that nothing happened. */
	if (args->result &&
	    clear_user(u64_to_user_ptr(args->result), sizeof(struct txmem_result)))
		return -EFAULT;
	if (_IOC_NR(cmd) == _IOC_NR(TXMEM_IOC_VALIDATE))
		return args->nr_writes ? -EINVAL : 0;
	return file->f_mode & FMODE_WRITE ? 0 : -EBADF;
}

/* The return value must be the outcome, even if the client has since unmapped this. */
static noinline bool report(const struct txmem_commit *commit, u64 address)
{
	struct txmem_result result = { .id = commit->id };

	if (commit->outcome == TXMEM_FAIL) {
		result.conflict = commit->conflict;
		result.winner = commit->winner;
	}
	return !copy_to_user(u64_to_user_ptr(address), &result, sizeof(result));
}

static int pass_gate(struct txmem_region *region, struct txmem_party *party,
		     struct txmem_commit *commit, u32 flags, u32 timeout_us)
{
	const bool nowait = flags & TXMEM_COMMIT_NOWAIT;
	const u64 deadline = nowait ? 0 : txmem_deadline(flags & TXMEM_COMMIT_TIMED, timeout_us);
	const int err = txmem_gate_submit(region, party, commit, deadline);

	return nowait && err == -ETIMEDOUT ? -EBUSY : err;
}

static __always_inline long run(struct txmem_region *region, struct txmem_party *party,
				struct txmem_commit *commit, const struct txmem_commit_args *args)
{
	struct txmem_core *core = &region->core;
	bool submitted;

	preempt_disable();
	submitted = !txmem_is_sealed(region) && txmem_submit(core, commit);
	preempt_enable();
	if (unlikely(!submitted)) {
		int err = pass_gate(region, party, commit, args->flags, args->timeout_us);

		if (err)
			return err;
	}

	/* The units use the commit until it retires, so not even SIGKILL ends this wait. */
	txmem_await(core, commit->id, party, TASK_UNINTERRUPTIBLE);

	if (party && commit->outcome == TXMEM_PASS && commit->nr_writes)
		txmem_party_end(&region->arbiter, party, ktime_get_ns());
	if (unlikely(args->result))
		report(commit, args->result);
	return likely(commit->outcome == TXMEM_PASS) ? 0 : -EAGAIN;
}

static int pause_filling(struct txmem_party *party)
{
	txmem_party_beat(party);
	cond_resched();
	return fatal_signal_pending(current) ? -EINTR : 0;
}

static int copy_long_log(struct txmem_word *to, u64 from, u32 count, struct txmem_party *party)
{
	while (count >= BULK_WORDS) {
		const u32 chunk = min(count, FILL_WORDS);

		if (copy_from_user(to, u64_to_user_ptr(from), chunk * sizeof(*to)))
			return -EFAULT;
		to += chunk;
		from += chunk * sizeof(*to);
		count -= chunk;
		if (chunk == FILL_WORDS && pause_filling(party))
			return -EINTR;
	}
	return txmem_words_in(to, from, count);
}

static int check_log(struct txmem_core *core, struct txmem_commit *commit,
		     struct txmem_party *party)
{
	const u32 entries = commit->nr_reads + commit->nr_writes;
	u32 cursor = 0;
	int err = 0;

	if (entries <= TXMEM_STEP_WORDS)
		return txmem_log_inspect(core, commit);
	while (!err && cursor < entries)
		err = txmem_log_split(core, commit, &cursor, FILL_WORDS) ?: pause_filling(party);
	return err;
}

static struct log_buffer *take_buffer(struct file *file, size_t size)
{
	struct log_buffer *buffer = xchg(&file->private_data, NULL);

	if (buffer && buffer->size >= size)
		return buffer;
	txmem_free(buffer);
	if (size <= KEPT_BYTES)
		size = roundup_pow_of_two(size);
	buffer = txmem_alloc(size, 0);
	if (buffer)
		buffer->size = size;
	return buffer;
}

static void return_buffer(struct file *file, struct log_buffer *buffer)
{
	if (buffer->size > KEPT_BYTES || cmpxchg(&file->private_data, NULL, buffer))
		txmem_free(buffer);
}

void txmem_commit_release(struct file *file)
{
	txmem_free(file->private_data);
}

/* A long validation keeps later commits from retiring. */
static int check_work(struct txmem_region *region, struct file *file, u32 work)
{
	return work <= TXMEM_MAX_READER_WORDS || txmem_may_contend(region, file) ? 0 : -EPERM;
}

static __always_inline int admit(struct txmem_region *region, struct txmem_commit *commit,
				 const struct txmem_commit_args *args)
{
	commit->nr_reads = args->nr_reads;
	commit->nr_writes = args->nr_writes;
	txmem_log_start(commit);
	return txmem_client_admit(region, &commit->client);
}

static long run_from_heap(struct txmem_region *region, struct file *file, struct txmem_party *party,
			  const struct txmem_commit_args *args)
{
	const size_t nr_words = args->nr_reads + args->nr_writes;
	const u32 nr_units = region->core.nr_units;
	struct txmem_commit commit __uninitialized;
	struct log_buffer *buffer;
	long ret;

	commit.client.who = args->who;
	ret = admit(region, &commit, args);
	if (ret)
		return ret;
	buffer = take_buffer(file, struct_size(buffer, parts, nr_units) +
				   nr_words * (sizeof(*commit.words) + sizeof(*commit.next)));
	if (!buffer)
		return -ENOMEM;
	commit.parts = buffer->parts;
	commit.words = (struct txmem_word *)(commit.parts + nr_units);
	commit.next = (u32 *)(commit.words + nr_words);

	ret = copy_long_log(commit.words, args->reads, args->nr_reads, party) ?:
	      copy_long_log(commit.words + args->nr_reads, args->writes, args->nr_writes, party) ?:
	      check_log(&region->core, &commit, party) ?:
	      check_work(region, file, commit.work) ?:
	      run(region, party, &commit, args);
	return_buffer(file, buffer);
	return ret;
}

static __always_inline bool fits_stack(const struct txmem_region *region,
				       const struct txmem_commit_args *args)
{
	return (u64)args->nr_reads + args->nr_writes <= STACK_WORDS &&
	       region->core.nr_units <= STACK_UNITS;
}

static __always_inline int fill_stack(struct txmem_region *region, struct stack_commit *stack,
				      const struct txmem_commit_args *args)
{
	struct txmem_survey survey = TXMEM_SURVEY_INIT;
	struct txmem_commit *commit = &stack->commit;

	commit->words = stack->words;
	commit->parts = stack->parts;
	commit->next = stack->next;
	return txmem_words_surveyed(stack->words, args->reads, args->nr_reads, &survey) ?:
	       txmem_words_surveyed(stack->words + args->nr_reads, args->writes, args->nr_writes,
				    &survey) ?:
	       txmem_survey_end(&survey, &region->core, commit);
}

/* Out of line, so that its frame is not on the stack of a long commit, which allocates. */
static noinline long run_from_stack(struct txmem_region *region, struct file *file,
				    struct txmem_party *party, const struct txmem_commit_args *args)
{
	struct stack_commit stack __uninitialized;

	stack.commit.client.who = args->who;
	return admit(region, &stack.commit, args) ?: fill_stack(region, &stack, args) ?:
	       check_work(region, file, stack.commit.work) ?:
	       run(region, party, &stack.commit, args);
}

long txmem_ioctl_commit(struct txmem_region *region, struct file *file, struct txmem_party *party,
			unsigned int cmd, void __user *uarg)
{
	struct txmem_commit_args args;
	int err;

	err = txmem_args_in(&args, sizeof(args), cmd, uarg);
	if (err)
		return err;
	if (txmem_is_astray(region, args.region))
		return -EBADFD;
	err = check_args(file, cmd, &args) ?: check_work(region, file, args.nr_reads);
	if (err)
		return err;
	if (fits_stack(region, &args))
		return run_from_stack(region, file, party, &args);
	return run_from_heap(region, file, party, &args);
}

/*
 * TXMEM_IOC_COMMIT on a region, whose arguments have today's size or end before the region.
 * One that is long or has options is read again, by a tail call that the inner block allows.
 */
long txmem_ioctl_plain_commit(struct file *file, unsigned int cmd, void __user *uarg,
			      struct txmem_region *region)
{
	{
		struct stack_commit stack __uninitialized;
		struct txmem_commit_args args = {};

		if (likely(copy_plain_args(&args, &stack.commit.client.who, uarg,
					   cmd == TXMEM_IOC_COMMIT) &&
			   fits_stack(region, &args) && file->f_mode & FMODE_WRITE &&
			   !txmem_is_astray(region, args.region)))
			return admit(region, &stack.commit, &args) ?:
			       fill_stack(region, &stack, &args) ?:
			       run(region, NULL, &stack.commit, &args);
	}
	return txmem_ioctl_commit(region, file, NULL, cmd, uarg);
}

long txmem_ioctl_await(struct txmem_region *region, struct txmem_party *party, unsigned int cmd,
		       void __user *uarg)
{
	u64 id;
	int err;

	err = txmem_args_in(&id, sizeof(id), cmd, uarg);
	if (err)
		return err;
	if (id > txmem_issued(&region->core))
		return -ERANGE;
	return txmem_await(&region->core, id, party, TASK_INTERRUPTIBLE);
}
