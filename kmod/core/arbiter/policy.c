// SPDX-License-Identifier: GPL-2.0
/* The arbitration policies. docs/guide/policies.md gives their guarantees. */
#include "arbiter.h"

/* Tags: attempts with a published footprint before the whole region is claimed. */
#define TAGS_ATTEMPTS_BEFORE_CLAIM	2

/* Polka: the paper's time unit, and where the doubling stops (about 17 s). */
#define POLKA_UNIT_NS			4096ULL
#define POLKA_MAX_DOUBLINGS		22U

/*
 * The tag on a line is that of the oldest contender whose footprint has the
 * line. So publishing a line takes a free tag or pre-empts a younger one, with
 * no commit attempted, and a foreign tag is one that is older than the committer.
 */
static bool tags_defers(const struct txmem_party *me, const struct txmem_party *enemy)
{
	return enemy->age < me->age;
}

static bool tags_claims(const struct txmem_party *me)
{
	return me->attempts >= TAGS_ATTEMPTS_BEFORE_CLAIM;
}

/* As many rounds as the enemy has more karma; one for an older equal. */
static bool polka_defers(const struct txmem_party *me, const struct txmem_party *enemy)
{
	u32 theirs = txmem_party_karma(enemy);

	if (theirs == me->karma)
		return enemy->age < me->age && !me->rounds;
	return theirs > me->karma && me->rounds < theirs - me->karma;
}

/* From 1 to 2^w time units, after w rounds. */
static u64 polka_round_ns(const struct txmem_party *me)
{
	u32 interval = 1U << min(me->rounds, POLKA_MAX_DOUBLINGS);

	return (1 + txmem_env_random() % interval) * POLKA_UNIT_NS;
}

static bool backoff_defers(const struct txmem_party *me, const struct txmem_party *enemy)
{
	return false;
}

static const struct txmem_policy policies[] = {
	{ .id = TXMEM_POLICY_TAGS, .protects = true, .defers = tags_defers, .claims = tags_claims },
	{ .id = TXMEM_POLICY_POLKA, .protects = true, .defers = polka_defers,
	  .round_ns = polka_round_ns },
	{ .id = TXMEM_POLICY_BACKOFF, .defers = backoff_defers },
};

const struct txmem_policy *txmem_policy_find(u32 id)
{
	u32 i;

	for (i = 0; i < ARRAY_SIZE(policies); i++)
		if (policies[i].id == id)
			return &policies[i];
	return NULL;
}
