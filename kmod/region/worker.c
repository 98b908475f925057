// SPDX-License-Identifier: GPL-2.0
/*
 * The node workers, and waiting for what they do.
 *
 * A unit is one work item, which does one bounded turn and queues itself again
 * at the back. So all regions share a worker in equal turns.
 *
 * A worker stands in for all who sleep until it is done. With no more than their
 * priority it would run last, and each would meanwhile read what a queued commit is
 * about to overwrite. So it runs before them, except while it has a ring: that gives
 * it work for which no client waits.
 */
#include <linux/cpuhotplug.h>
#include <linux/sched/isolation.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>
#include <linux/topology.h>

#include "env/compat.h"
#include "worker.h"

#define WORKER_NICE	(-10)

/* About what a sleep and a wake-up cost. */
#define SPIN_NS		(50 * NSEC_PER_USEC)

struct node_worker {
	struct kthread_worker worker;
	struct task_struct *task;
	int node;
	unsigned int rings;	/* rings_lock */
} ____cacheline_aligned;

static DEFINE_RAW_SPINLOCK(rings_lock);

/* One for each node that was online when the module was loaded. */
static struct node_worker *workers;
static unsigned int nr_workers;
static enum cpuhp_state hotplug_state;

unsigned int txmem_nr_workers(void)
{
	return nr_workers;
}

static struct node_worker *worker_of_unit(u32 unit)
{
	return &workers[unit % nr_workers];
}

int txmem_unit_node(u32 unit)
{
	return worker_of_unit(unit)->node;
}

static struct node_worker *worker_of_node(int node)
{
	unsigned int i;

	for (i = 0; i < nr_workers; i++)
		if (workers[i].node == node)
			return &workers[i];
	return NULL;
}

/* By default, the nearest worker that has a CPU other than the caller's. */
struct kthread_worker *txmem_worker_for_ring(int node)
{
	int here = cpu_to_node(raw_smp_processor_id()), nearest = INT_MAX;
	struct node_worker *best = workers;
	unsigned int i;

	if (node != NUMA_NO_NODE) {
		best = worker_of_node(node);
		return best ? &best->worker : NULL;
	}
	for (i = 0; i < nr_workers; i++) {
		unsigned int spare;

		node = workers[i].node;
		spare = nr_cpus_node(node) - (node == here);
		if (spare && node_distance(here, node) < nearest) {
			nearest = node_distance(here, node);
			best = &workers[i];
		}
	}
	return &best->worker;
}

/* A ring has come to the worker, or with @change of -1 has gone. */
void txmem_worker_count_ring(struct kthread_worker *base, int change)
{
	struct node_worker *worker = container_of(base, struct node_worker, worker);

	raw_spin_lock(&rings_lock);
	worker->rings += change;
	set_user_nice(worker->task, worker->rings ? 0 : WORKER_NICE);
	raw_spin_unlock(&rings_lock);
}

/* Finds the CPUs of @among but @leaving that are set apart by neither isolcpus nor nohz_full. */
static bool housekeepers(struct cpumask *mask, const struct cpumask *among, unsigned int leaving)
{
	unsigned int cpu;

	cpumask_clear(mask);
	rcu_read_lock();
	for_each_cpu_and(cpu, among, cpu_online_mask)
		if (cpu != leaving && housekeeping_cpu(cpu, HK_TYPE_DOMAIN) &&
		    housekeeping_cpu(cpu, HK_TYPE_TICK))
			cpumask_set_cpu(cpu, mask);
	rcu_read_unlock();
	return !cpumask_empty(mask);
}

/* A worker whose node has no such CPU uses those of the others. Hotplug calls take turns. */
static int bind_workers(unsigned int leaving)
{
	static struct cpumask mask;
	struct node_worker *worker;

	for (worker = workers; worker < workers + nr_workers; worker++)
		if (housekeepers(&mask, cpumask_of_node(worker->node), leaving) ||
		    housekeepers(&mask, cpu_online_mask, leaving))
			set_cpus_allowed_ptr(worker->task, &mask);
	return 0;
}

static int cpu_arrived(unsigned int cpu)
{
	return bind_workers(nr_cpu_ids);
}

static void destroy_workers(void)
{
	while (nr_workers) {
		struct node_worker *worker = &workers[--nr_workers];

		kthread_flush_worker(&worker->worker);
		kthread_stop(worker->task);
	}
	kfree(workers);
}

static int create_workers(void)
{
	int node;

	workers = kcalloc(nr_node_ids, sizeof(*workers), GFP_KERNEL);
	if (!workers)
		return -ENOMEM;
	for_each_online_node(node) {
		struct node_worker *worker = &workers[nr_workers];

		kthread_init_worker(&worker->worker);
		worker->node = node;
		worker->task = kthread_create_on_node(kthread_worker_fn, &worker->worker, node,
						      "txmem/%d", node);
		if (IS_ERR(worker->task))
			return PTR_ERR(worker->task);
		nr_workers++;
		set_user_nice(worker->task, WORKER_NICE);
		wake_up_process(worker->task);
		/* Newer kernels choose a thread's CPUs when it starts, which must come first. */
		kthread_flush_worker(&worker->worker);
	}
	return 0;
}

int txmem_workers_start(void)
{
	int ret = create_workers();

	if (!ret)
		ret = cpuhp_setup_state(CPUHP_AP_ONLINE_DYN, "txmem:online", cpu_arrived,
					bind_workers);
	if (ret < 0) {
		destroy_workers();
		return ret;
	}
	hotplug_state = ret;
	return 0;
}

void txmem_workers_stop(void)
{
	cpuhp_remove_state_nocalls(hotplug_state);
	destroy_workers();
}

static void free_work(struct kthread_work *last)
{
	kfree(container_of(last, struct txmem_work, last));
}

void txmem_work_init(struct txmem_work *work, struct kthread_worker *worker,
		     kthread_work_func_t turn)
{
	work->worker = worker;
	kthread_init_work(&work->turn, turn);
	kthread_init_work(&work->last, free_work);
}

/*
 * Frees work that nobody kicks any more, after a turn that is still due or under way. The
 * caller cannot wait for that: a real-time task may keep the worker from its CPU for good.
 */
void txmem_work_free(struct txmem_work *work)
{
	kthread_queue_work(work->worker, &work->last);
}

static void serve_unit(struct kthread_work *turn)
{
	struct txmem_unit_work *unit = container_of(turn, struct txmem_unit_work, work.turn);

	raw_spin_lock(&unit->lock);
	if (unit->core)
		txmem_serve(unit->core, unit->unit);
	raw_spin_unlock(&unit->lock);
}

int txmem_works_create(struct txmem_core *core)
{
	u32 u;

	core->env.works = kcalloc(core->nr_units, sizeof(*core->env.works), GFP_KERNEL_ACCOUNT);
	if (!core->env.works)
		return -ENOMEM;
	for (u = 0; u < core->nr_units; u++) {
		struct txmem_unit_work *unit = kzalloc(sizeof(*unit), GFP_KERNEL_ACCOUNT);

		if (!unit)
			return -ENOMEM;
		txmem_work_init(&unit->work, &worker_of_unit(u)->worker, serve_unit);
		raw_spin_lock_init(&unit->lock);
		unit->core = core;
		unit->unit = u;
		core->env.works[u] = unit;
	}
	return 0;
}

/* The region is idle, so a turn that is under way kicks no other. */
void txmem_works_destroy(struct txmem_core *core)
{
	u32 u;

	for (u = 0; core->env.works && u < core->nr_units && core->env.works[u]; u++) {
		struct txmem_unit_work *unit = core->env.works[u];

		raw_spin_lock(&unit->lock);
		unit->core = NULL;
		raw_spin_unlock(&unit->lock);
		txmem_work_free(&unit->work);
	}
	kfree(core->env.works);
}

bool txmem_outranks_workers(void)
{
	return rt_or_dl_task(current) || task_nice(current) < 0;
}

struct task_sleeper {
	struct txmem_sleeper sleeper;
	struct task_struct *task;
};

static void wake_task(struct txmem_sleeper *sleeper)
{
	wake_up_process(container_of(sleeper, struct task_sleeper, sleeper)->task);
}

static bool rescue(struct txmem_core *core)
{
	bool worked;

	preempt_disable();
	worked = txmem_rescue(core);
	preempt_enable();
	return worked;
}

/* Whether the region is being driven, and by no worker that waits for this CPU. */
static bool driven_elsewhere(const struct txmem_core *core)
{
	u64 kicked = READ_ONCE(core->kicked);
	const bool driven = kicked || READ_ONCE(core->busy);
	u32 u;

	txmem_take_each_unit(u, kicked)
		if (task_cpu(worker_of_unit(u)->task) == raw_smp_processor_id())
			return false;
	return driven;
}

/* Returns whether @id has retired. */
static bool spin(struct txmem_core *core, u64 id)
{
	const u64 end = ktime_get_ns() + SPIN_NS;

	while (txmem_retired(core) < id && driven_elsewhere(core) && !need_resched() &&
	       ktime_get_ns() < end)
		cpu_relax();
	return txmem_retired(core) >= id;
}

/*
 * The waiter runs steps itself if it is real-time or has a negative nice value, or
 * once the region has stood still for a while, as it does when a real-time task
 * has taken a worker's CPU.
 */
int txmem_wait_retired(struct txmem_core *core, u64 id, struct txmem_party *party,
		       unsigned int state)
{
	struct task_sleeper me = {
		.sleeper = { LIST_HEAD_INIT(me.sleeper.link), id, wake_task },
		.task = current,
	};
	bool helping = txmem_outranks_workers();
	int err = 0;

	if (!helping && spin(core, id))
		return 0;
	while (txmem_retired(core) < id) {
		u64 steps = READ_ONCE(core->steps);

		txmem_party_beat(party);
		if (signal_pending_state(state, current)) {
			err = -ERESTARTSYS;
			break;
		}
		if (helping && rescue(core)) {
			cond_resched();
			continue;
		}
		set_current_state(state);
		if (txmem_sleeper_add(core, &me.sleeper) && !schedule_timeout(TXMEM_WORKER_LATE))
			helping |= READ_ONCE(core->steps) == steps;
		__set_current_state(TASK_RUNNING);
	}
	txmem_sleeper_remove(core, &me.sleeper);
	return err;
}
