// SPDX-License-Identifier: GPL-2.0
#include <stdio.h>
#include <sys/syscall.h>

#include "actor.h"
#include "seam.h"

#define MAX_KARMA	256
#define MUCH_LINES	8
/* A cue's offset with this bit stands for MUCH_LINES whole lines. */
#define MUCH		1

static void finish_step(struct actor *actor)
{
	__atomic_store_n(&actor->done, actor->taken, __ATOMIC_RELEASE);
}

static enum cue next_cue(struct actor *actor, struct txm_tx *tx)
{
	finish_step(actor);
	while (actor->busy && tx ? sem_trywait(&actor->wake) : sem_wait(&actor->wake)) {
		if (tx)
			txm_validate(tx);
		sleep_us(1000);
	}
	actor->taken++;
	return actor->cue;
}

static void read_cued(struct txm_tx *tx, uint64_t offset)
{
	const uint64_t size = offset & MUCH ? LINE(MUCH_LINES) : TXMEM_WORD_SIZE;
	uint64_t i;

	/* The last word of a line is for gated(). */
	for (i = 0; i < size; i += TXMEM_WORD_SIZE)
		if ((i + TXMEM_WORD_SIZE) % TXMEM_LINE_SIZE)
			get(tx, (offset & ~MUCH) + i);
}

/* Past the C library, whose fork() has the library close the child's contexts. */
static void leave_child(struct actor *actor)
{
	const pid_t child = syscall(SYS_fork);

	REQUIRE(child >= 0);
	if (!child) {
		sleep(300);
		_exit(0);
	}
	actor->child = child;
}

static int act(struct txm_tx *tx, void *arg)
{
	struct actor *actor = arg;

	actor->running = true;
	actor->attempt = txm_attempt(tx);
	for (;;) {
		switch (next_cue(actor, tx)) {
		case CUE_READ:
			read_cued(tx, actor->offset);
			break;
		case CUE_INCREMENT:
			body_increment(tx, AT(actor->offset));
			break;
		case CUE_COMMIT:
			return 0;
		case CUE_RETRY:
			txm_retry(tx);
		case CUE_BUSY:
			actor->busy = true;
			break;
		case CUE_FORK:
			leave_child(actor);
			break;
		case CUE_BEGIN:
			REQUIRE(!actor->running);
		}
	}
}

static int actor_main(void *arg)
{
	struct actor *actor = arg;

	while (next_cue(actor, NULL) == CUE_BEGIN) {
		actor->result = txm_run(actor->region, TXM_OPTIONS(.priority = actor->priority),
					act, actor);
		actor->running = false;
	}
	return 1;
}

struct actor *actor_start(struct txm_region *region, int priority)
{
	struct actor *actor = shared_memory(sizeof(*actor));

	actor->region = region;
	actor->priority = priority;
	REQUIRE(!sem_init(&actor->wake, true, 0));
	actor->pid = spawn(actor_main, actor);
	actor_do(actor, CUE_BEGIN, 0);
	return actor;
}

void actor_cue(struct actor *actor, enum cue cue, uint64_t offset)
{
	actor->cue = cue;
	actor->offset = offset;
	actor->cued++;
	REQUIRE(!sem_post(&actor->wake));
}

void actor_await(struct actor *actor)
{
	await_count(&actor->done, actor->cued);
}

void actor_do(struct actor *actor, enum cue cue, uint64_t offset)
{
	actor_cue(actor, cue, offset);
	actor_await(actor);
}

bool actor_commit(struct actor *actor)
{
	actor_do(actor, CUE_COMMIT, 0);
	REQUIRE(actor->running || !actor->result);
	return !actor->running;
}

void actor_read_much(struct actor *actor, uint64_t offset)
{
	actor_do(actor, CUE_READ, offset | MUCH);
}

/* A commit without a context has as much karma as its longer log has entries. */
bool gated_as(struct txm_region *region, uint64_t offset, uint32_t karma, int priority)
{
	struct txmem_word writes[MAX_KARMA];
	uint32_t i;
	int err;

	REQUIRE(karma <= MAX_KARMA);
	for (i = 0; i < karma; i++)
		writes[i] = (struct txmem_word){ offset | (TXMEM_LINE_SIZE - TXMEM_WORD_SIZE), 1 };
	err = try_commit(region, writes, karma, priority);
	REQUIRE(!err || err == -EBUSY);
	return err;
}

bool gated(struct txm_region *region, uint64_t offset)
{
	return gated_as(region, offset, 1, 0);
}

struct target {
	struct txm_region *region;
	uint64_t offset;
};

static int increment_once(void *arg)
{
	const struct target *target = arg;

	return -txm_atomically(target->region, body_increment, AT(target->offset));
}

pid_t gated_writer(struct txm_region *region, uint64_t offset)
{
	const uint64_t waits = stats_of(region).waits;
	const pid_t pid = spawn(increment_once, &(struct target){ region, offset });

	until_waits(region, waits + 1);
	return pid;
}

void until_waits(struct txm_region *region, uint64_t count)
{
	const uint64_t end = txm_deadline(20000);

	while (stats_of(region).waits < count) {
		REQUIRE(now_ns() < end);
		sleep_us(500);
	}
}
