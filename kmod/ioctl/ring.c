// SPDX-License-Identifier: GPL-2.0
/*
 * Submission rings: jobs that a node worker commits while the client goes on.
 *
 * The client can write all of the mapping at any time. So the kernel keeps its
 * own counters, and copies each job before it looks at it. The worker never
 * sleeps on a ring's behalf, and takes its turns with the units' work.
 */
#include <linux/anon_inodes.h>
#include <linux/file.h>
#include <linux/log2.h>
#include <linux/module.h>
#include <linux/poll.h>
#include <linux/slab.h>
#include <linux/swait.h>

#include "args.h"
#include "batch.h"
#include "env/compat.h"
#include "region/mmap.h"
#include "region/mount.h"
#include "region/worker.h"
#include "ring.h"

/* How long a polling worker looks at one idle ring before others have their turn. */
#define POLL_TURN_NS	(10 * NSEC_PER_USEC)

/* The jobs of a turn while each must pass the gate on its own. */
#define GATED_JOBS	4

struct txmem_ring {
	struct txmem_work work;

	/* Fixed. */
	struct txmem_region *region;
	struct file *file;		/* the region's */
	struct txmem_area area;
	struct txmem_ring_head *head;
	u32 slots;
	u32 slot_words;
	pid_t pid;
	u64 cookie;

	wait_queue_head_t pollers;
	/* Under PREEMPT_RT a worker can lose its CPU with @pollers locked, but not this. */
	struct swait_queue_head waiters;

	/* Held for a turn, which is not preemptible so that a waiter can always take the next. */
	raw_spinlock_t lock;
	struct txmem_group *group;	/* in flight while it has jobs... */
	struct txmem_sleeper sleeper;	/* ...until this ID retires */
	u32 completed;			/* also read without the lock */
	u64 poll_until;
	bool closed;
};

static struct txmem_slot *slot_at(const struct txmem_ring *ring, u32 n)
{
	n &= ring->slots - 1;
	return (void *)(ring->head + 1) + n * TXMEM_SLOT_SIZE(ring->slot_words);
}

/* Jobs that have not completed. A count that makes no sense is taken for none. */
static u32 backlog(const struct txmem_ring *ring)
{
	/* Pairs with the client's release of the slots that it has filled. */
	u32 count = smp_load_acquire(&ring->head->submitted) - READ_ONCE(ring->completed);

	return count <= ring->slots ? count : 0;
}

static void copy_once(void *to, const void *from, size_t size)
{
	size_t i;

	for (i = 0; i < size / sizeof(u64); i++)
		((u64 *)to)[i] = READ_ONCE(((const u64 *)from)[i]);
}

static void take_jobs(struct txmem_ring *ring, u32 count)
{
	struct txmem_group *group = ring->group;

	while (group->nr_jobs < count) {
		const struct txmem_slot *slot = slot_at(ring, ring->completed + group->nr_jobs);
		struct txmem_job *job = &group->jobs[group->nr_jobs];
		u64 words;

		copy_once(job, &slot->job, sizeof(*job));
		words = txmem_job_words(job);
		if (words > ring->slot_words) {
			txmem_group_refuse(group, -E2BIG);
			continue;
		}
		if (group->nr_words + words > TXMEM_STEP_WORDS)
			break;
		copy_once(&group->words[group->nr_words], slot + 1, words * sizeof(*group->words));
		txmem_group_add(group, job, ring->pid);
	}
}

/* Returns false if the group is still in flight; its retirement then brings the next turn. */
static bool complete_jobs(struct txmem_ring *ring)
{
	struct txmem_core *core = &ring->region->core;
	struct txmem_group *group = ring->group;
	u32 i;

	if (!group->nr_jobs)
		return true;
	if (txmem_sleeper_add(core, &ring->sleeper))
		return false;

	txmem_group_complete(group);
	for (i = 0; i < group->nr_jobs; i++)
		slot_at(ring, ring->completed + i)->completion = group->completions[i];
	WRITE_ONCE(ring->completed, ring->completed + group->nr_jobs);
	/* Pairs with the client's acquire before it reads the completions. */
	smp_store_release(&ring->head->completed, ring->completed);
	txmem_group_reset(group);
	ring->poll_until = 0;
	return true;
}

/* Looks at an empty ring for as long as the mount allows. Returns whether to come back. */
static bool poll_idle(struct txmem_ring *ring)
{
	u64 poll_ns = READ_ONCE(txmem_mount_of(ring->region->inode)->poll_us) * NSEC_PER_USEC;
	u64 now = ktime_get_ns(), turn_ends = now + POLL_TURN_NS;

	if (!ring->poll_until)
		ring->poll_until = now + poll_ns;
	for (; now < ring->poll_until; now = ktime_get_ns()) {
		if (backlog(ring) || now > turn_ends || need_resched())
			return true;
		cpu_relax();
	}

	WRITE_ONCE(ring->head->flags, TXMEM_RING_NEEDS_KICK);
	/* Pairs with the client's barrier between "submitted" and "flags". */
	smp_mb();
	return backlog(ring);
}

/* Runs one group. Returns whether another turn is due at once. */
static bool run_group(struct txmem_ring *ring)
{
	u32 count = READ_ONCE(ring->region->core.contenders) ? GATED_JOBS : TXMEM_GROUP_JOBS;

	lockdep_assert_held(&ring->lock);
	if (!complete_jobs(ring))
		return false;
	count = min(count, backlog(ring));
	if (!count)
		return poll_idle(ring);

	if (READ_ONCE(ring->head->flags))
		WRITE_ONCE(ring->head->flags, 0);
	take_jobs(ring, count);
	ring->sleeper.id = txmem_group_submit(ring->group);
	return complete_jobs(ring);
}

static void wake_pollers(struct txmem_ring *ring)
{
	if (wq_has_sleeper(&ring->pollers))
		wake_up_interruptible_poll(&ring->pollers, EPOLLIN | EPOLLRDNORM);
}

/* Returns the ID that the ring has got to. */
static u64 take_turn(struct txmem_ring *ring)
{
	bool progress;
	u32 completed;
	u64 id;

	raw_spin_lock(&ring->lock);
	completed = ring->completed;
	if (!ring->closed && run_group(ring))
		txmem_work_kick(&ring->work);
	progress = ring->completed != completed;
	id = ring->sleeper.id;
	raw_spin_unlock(&ring->lock);

	if (progress) {
		if (swq_has_sleeper(&ring->waiters))
			swake_up_all(&ring->waiters);
		wake_pollers(ring);
	}
	return id;
}

static void serve_ring(struct kthread_work *work)
{
	take_turn(container_of(work, struct txmem_ring, work.turn));
}

static void group_retired(struct txmem_sleeper *sleeper)
{
	txmem_work_kick(&container_of(sleeper, struct txmem_ring, sleeper)->work);
}

static bool wait_is_over(const struct txmem_ring *ring, u32 until)
{
	/* Pairs with the release in complete_jobs(): the client is about to look here. */
	u32 completed = smp_load_acquire(&ring->head->completed);
	u32 left = READ_ONCE(ring->head->submitted) - completed;

	return (s32)(completed - until) >= 0 || !left || left > ring->slots;
}

/* Takes the turns itself if it outranks the worker, or once the worker is late. */
static int wait_for_jobs(struct txmem_ring *ring, u32 until)
{
	bool helping = txmem_outranks_workers();

	while (!wait_is_over(ring, until)) {
		u32 completed = READ_ONCE(ring->completed);

		if (signal_pending(current))
			return -ERESTARTSYS;
		if (helping && backlog(ring)) {
			txmem_await(&ring->region->core, take_turn(ring), NULL, TASK_INTERRUPTIBLE);
			cond_resched();
		} else if (!swait_event_interruptible_timeout_exclusive(ring->waiters,
									wait_is_over(ring, until),
									TXMEM_WORKER_LATE)) {
			helping = READ_ONCE(ring->completed) == completed;
		}
	}
	return 0;
}

static long ring_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	struct txmem_ring *ring = file->private_data;
	struct txmem_kick_args args;
	u32 completed, submitted;
	int err;

	if (TXMEM_CMD(cmd) == TXMEM_CMD(TXMEM_IOC_COOKIE))
		return txmem_args_out(&ring->cookie, sizeof(ring->cookie), cmd, (void __user *)arg);
	if (TXMEM_CMD(cmd) != TXMEM_CMD(TXMEM_IOC_KICK))
		return -ENOTTY;
	err = txmem_args_in(&args, sizeof(args), cmd, (void __user *)arg);
	if (err)
		return err;
	if (args.flags & ~TXMEM_KICK_WAIT)
		return -EINVAL;
	completed = READ_ONCE(ring->completed);
	submitted = READ_ONCE(ring->head->submitted);
	if (submitted - completed > ring->slots ||
	    (args.flags & TXMEM_KICK_WAIT && (s32)(args.until - submitted) > 0))
		return -ERANGE;

	/* The client may have lowered "reaped", for a job that it finished by itself. */
	if (READ_ONCE(ring->head->reaped) != completed)
		wake_pollers(ring);
	txmem_work_kick(&ring->work);
	return args.flags & TXMEM_KICK_WAIT ? wait_for_jobs(ring, args.until) : 0;
}

static __poll_t ring_poll(struct file *file, struct poll_table_struct *table)
{
	struct txmem_ring *ring = file->private_data;

	poll_wait(file, &ring->pollers, table);
	/* Pairs with wq_has_sleeper() in wake_pollers(). */
	smp_mb();
	if (READ_ONCE(ring->head->completed) == READ_ONCE(ring->head->reaped))
		return 0;
	return EPOLLIN | EPOLLRDNORM;
}

static vm_fault_t ring_fault(struct vm_fault *vmf)
{
	const struct txmem_area *area = vmf->vma->vm_private_data;

	return txmem_vma_supply(vmf, vmf->pgoff < area->nr_pages ? area->pages[vmf->pgoff] : NULL);
}

static const struct vm_operations_struct ring_vm_ops = {
	.fault = ring_fault,
};

static int ring_mmap(struct file *file, struct vm_area_struct *vma)
{
	struct txmem_ring *ring = file->private_data;

	vm_flags_set(vma, VM_DONTCOPY);
	return txmem_vma_setup(vma, 0, ring->area.nr_pages * PAGE_SIZE, &ring_vm_ops, &ring->area);
}

/* Jobs that have an ID finish; the others never happen. A late turn does nothing. */
static void ring_free(struct txmem_ring *ring)
{
	struct txmem_core *core = &ring->region->core;

	raw_spin_lock(&ring->lock);
	ring->closed = true;
	raw_spin_unlock(&ring->lock);
	txmem_sleeper_remove(core, &ring->sleeper);
	txmem_await(core, ring->sleeper.id, NULL, TASK_UNINTERRUPTIBLE);

	txmem_worker_count_ring(ring->work.worker, -1);
	txmem_free(ring->group);
	txmem_area_destroy(&ring->area);
	atomic_dec(&ring->region->rings);
	fput(ring->file);
	txmem_work_free(&ring->work);
}

static int ring_release(struct inode *inode, struct file *file)
{
	ring_free(file->private_data);
	return 0;
}

static const struct file_operations ring_ops = {
	.owner = THIS_MODULE,
	.release = ring_release,
	.poll = ring_poll,
	.mmap = ring_mmap,
	.unlocked_ioctl = ring_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
	.llseek = noop_llseek,
};

static int ring_populate(struct txmem_ring *ring)
{
	size_t size = sizeof(*ring->head) + ring->slots * TXMEM_SLOT_SIZE(ring->slot_words);
	int err;

	ring->group = txmem_group_alloc(ring->region);
	if (!ring->group)
		return -ENOMEM;
	err = txmem_area_create(&ring->area, size, 0, __GFP_ZERO);
	if (err)
		return err;
	ring->head = ring->area.addr;
	ring->head->flags = TXMEM_RING_NEEDS_KICK;
	return 0;
}

long txmem_ioctl_ring(struct txmem_region *region, struct file *file, unsigned int cmd,
		      void __user *uarg)
{
	struct kthread_worker *worker;
	struct txmem_ring_args args;
	struct txmem_ring *ring;
	int ret;

	ret = txmem_args_in(&args, sizeof(args), cmd, uarg);
	if (ret)
		return ret;
	if (args.flags || !is_power_of_2(args.slots) || !args.slot_words)
		return -EINVAL;
	if (args.slots > TXMEM_MAX_JOBS || args.slot_words > TXMEM_MAX_JOB_WORDS)
		return -E2BIG;
	worker = txmem_worker_for_ring(args.node);
	if (!worker)
		return -ENODEV;

	ring = kzalloc(sizeof(*ring), TXMEM_GFP);
	if (!ring)
		return -ENOMEM;
	if (!atomic_add_unless(&region->rings, 1, TXMEM_MAX_RINGS)) {
		kfree(ring);
		return -EUSERS;
	}
	ring->region = region;
	ring->file = get_file(file);
	txmem_worker_count_ring(worker, 1);
	ring->slots = args.slots;
	ring->slot_words = args.slot_words;
	ring->pid = task_tgid_nr(current);
	ring->cookie = txmem_new_cookie();
	txmem_work_init(&ring->work, worker, serve_ring);
	init_waitqueue_head(&ring->pollers);
	init_swait_queue_head(&ring->waiters);
	raw_spin_lock_init(&ring->lock);
	INIT_LIST_HEAD(&ring->sleeper.link);
	ring->sleeper.wake = group_retired;

	ret = ring_populate(ring) ?:
	      anon_inode_getfd("[txmem-ring]", &ring_ops, ring, O_RDWR | O_CLOEXEC);
	if (ret < 0)
		ring_free(ring);
	return ret;
}
