// SPDX-License-Identifier: GPL-2.0
/* The core's trace events, as the lines of --verbose. */
#include "core/arbiter/arbiter.h"
#include "core/log.h"
#include "report.h"

void trace_txmem_access(const struct txmem_core *core, const struct txmem_commit *commit,
			const struct txmem_word *word, u8 kind)
{
	static const char *const kinds[] = { "speculates on", "validates", "writes" };

	narrate("commit %llu %s %u words at offset %llu", commit->id, kinds[kind],
		txmem_entry_words(word), txmem_entry_offset(word));
}

void trace_txmem_vote(const struct txmem_core *core, const struct txmem_commit *commit, u32 unit,
		      bool pass, bool speculated)
{
	narrate("unit %u votes %s commit %llu of client %d%s", unit, pass ? "for" : "against",
		commit->id, commit->client.pid, speculated ? ", by speculation" : "");
}

void trace_txmem_write_back(const struct txmem_core *core, const struct txmem_commit *commit,
			    u32 unit)
{
	narrate("unit %u has written commit %llu", unit, commit->id);
}

void trace_txmem_hazard(const struct txmem_core *core, const struct txmem_commit *commit, u32 unit,
			u64 offset, u64 winner)
{
	narrate("commit %llu has a hazard at offset %llu, from %llu", commit->id, offset, winner);
}

void trace_txmem_wait(const struct txmem_arbiter *arb, const struct txmem_party *me,
		      const struct txmem_party *enemy, u32 unit, u64 offset)
{
	narrate("client %d waits for %d at offset %llu", me->client.pid, enemy->client.pid, offset);
}

void trace_txmem_verdict(const struct txmem_arbiter *arb, const struct txmem_party *me,
			 const struct txmem_party *enemy, u8 verdict, u64 waited)
{
	static const char *const verdicts[] = {
		"ended", "lapsed", "yielded", "overruled", "interrupted",
	};

	narrate("client %d stops waiting for %d: %s", me->client.pid, enemy->client.pid,
		verdicts[verdict]);
}

void trace_txmem_tag(const struct txmem_arbiter *arb, const struct txmem_party *holder, u8 action,
		     const struct txmem_party *winner, u64 offset)
{
	static const char *const actions[] = { "taken", "claimed", "pre-empted", "cleared" };

	narrate("client %d, age %llu: tag %s", holder->client.pid, holder->age, actions[action]);
}

void trace_txmem_lapse(const struct txmem_arbiter *arb, const struct txmem_party *party,
		       bool overdue)
{
	narrate("client %d lapses: %s", party->client.pid, overdue ? "overdue" : "silent");
}
