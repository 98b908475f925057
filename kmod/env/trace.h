/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Trace events. Their fields are an interface: docs/guide/tracing.md describes
 * them, and they may be added to but not changed. "pid" is the client's process
 * in the initial PID namespace, whichever task emits the event.
 */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM txmem

#if !defined(TXMEM_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define TXMEM_TRACE_H

#include <linux/tracepoint.h>
#include <linux/txmem.h>

struct txmem_arbiter;
struct txmem_client;
struct txmem_commit;
struct txmem_core;
struct txmem_party;

int txmem_trace_enable(void);
void txmem_trace_disable(void);

#define txmem_assign_client(core, client) \
	(__entry->region = (core)->region, __entry->pid = (client)->pid, \
	 copy_label(__entry->label, client))

TRACE_EVENT_FN(txmem_commit,
	TP_PROTO(const struct txmem_core *core, const struct txmem_client *client,
		 const struct txmem_commit *commit),
	TP_ARGS(core, client, commit),
	TP_STRUCT__entry(
		__field(u64, region)
		__field(u64, id)
		__field(u64, units)
		__field(u64, latency_ns)
		__field(pid_t, pid)
		__field(u32, attempt)
		__field(u32, reads)
		__field(u32, writes)
		__array(char, label, TXMEM_LABEL_SIZE)
	),
	TP_fast_assign(
		txmem_assign_client(core, client);
		__entry->id = commit ? commit->id : 0;
		__entry->units = commit ? commit->units : 0;
		__entry->latency_ns = latency_of(client);
		__entry->attempt = client->who.attempt;
		__entry->reads = commit ? commit->words_read : 0;
		__entry->writes = commit ? commit->words_written : 0;
	),
	TP_printk("region=%llu id=%llu pid=%d attempt=%u reads=%u writes=%u units=0x%llx latency_ns=%llu label=%s",
		  __entry->region, __entry->id, __entry->pid, __entry->attempt, __entry->reads,
		  __entry->writes, __entry->units, __entry->latency_ns, __entry->label),
	txmem_trace_enable, txmem_trace_disable
);

TRACE_EVENT_FN(txmem_abort,
	TP_PROTO(const struct txmem_core *core, const struct txmem_client *client, u64 id,
		 u64 offset, u64 winner_id, const struct txmem_client *winner),
	TP_ARGS(core, client, id, offset, winner_id, winner),
	TP_STRUCT__entry(
		__field(u64, region)
		__field(u64, id)
		__field(u64, offset)
		__field(u64, winner_id)
		__field(pid_t, pid)
		__field(pid_t, winner_pid)
		__field(u32, unit)
		__field(u32, attempt)
		__array(char, label, TXMEM_LABEL_SIZE)
		__array(char, winner_label, TXMEM_LABEL_SIZE)
	),
	TP_fast_assign(
		txmem_assign_client(core, client);
		__entry->id = id;
		__entry->offset = offset;
		__entry->winner_id = winner_id;
		__entry->winner_pid = winner->pid;
		__entry->unit = txmem_unit_of(core, offset);
		__entry->attempt = client->who.attempt;
		copy_label(__entry->winner_label, winner);
	),
	TP_printk("region=%llu id=%llu pid=%d attempt=%u found=%s unit=%u offset=%llu winner_id=%llu winner_pid=%d winner_label=%s label=%s",
		  __entry->region, __entry->id, __entry->pid, __entry->attempt,
		  __entry->id ? "commit" : "read", __entry->unit, __entry->offset,
		  __entry->winner_id, __entry->winner_pid, __entry->winner_label, __entry->label),
	txmem_trace_enable, txmem_trace_disable
);

TRACE_EVENT_FN(txmem_vote,
	TP_PROTO(const struct txmem_core *core, const struct txmem_commit *commit, u32 unit,
		 bool pass, bool speculated),
	TP_ARGS(core, commit, unit, pass, speculated),
	TP_STRUCT__entry(
		__field(u64, region)
		__field(u64, id)
		__field(pid_t, pid)
		__field(u32, unit)
		__field(u8, pass)
		__field(u8, speculated)
		__array(char, label, TXMEM_LABEL_SIZE)
	),
	TP_fast_assign(
		txmem_assign_client(core, &commit->client);
		__entry->id = commit->id;
		__entry->unit = unit;
		__entry->pass = pass;
		__entry->speculated = speculated;
	),
	TP_printk("region=%llu id=%llu pid=%d unit=%u pass=%u speculated=%u label=%s",
		  __entry->region, __entry->id, __entry->pid, __entry->unit, __entry->pass,
		  __entry->speculated, __entry->label),
	txmem_trace_enable, txmem_trace_disable
);

TRACE_EVENT(txmem_write_back,
	TP_PROTO(const struct txmem_core *core, const struct txmem_commit *commit, u32 unit),
	TP_ARGS(core, commit, unit),
	TP_STRUCT__entry(
		__field(u64, region)
		__field(u64, id)
		__field(pid_t, pid)
		__field(u32, unit)
		__array(char, label, TXMEM_LABEL_SIZE)
	),
	TP_fast_assign(
		txmem_assign_client(core, &commit->client);
		__entry->id = commit->id;
		__entry->unit = unit;
	),
	TP_printk("region=%llu id=%llu pid=%d unit=%u label=%s",
		  __entry->region, __entry->id, __entry->pid, __entry->unit, __entry->label)
);

TRACE_EVENT(txmem_hazard,
	TP_PROTO(const struct txmem_core *core, const struct txmem_commit *commit, u32 unit,
		 u64 offset, u64 winner_id),
	TP_ARGS(core, commit, unit, offset, winner_id),
	TP_STRUCT__entry(
		__field(u64, region)
		__field(u64, id)
		__field(u64, offset)
		__field(u64, winner_id)
		__field(pid_t, pid)
		__field(u32, unit)
		__array(char, label, TXMEM_LABEL_SIZE)
	),
	TP_fast_assign(
		txmem_assign_client(core, &commit->client);
		__entry->id = commit->id;
		__entry->offset = offset;
		__entry->winner_id = winner_id;
		__entry->unit = unit;
	),
	TP_printk("region=%llu id=%llu pid=%d unit=%u offset=%llu winner_id=%llu label=%s",
		  __entry->region, __entry->id, __entry->pid, __entry->unit, __entry->offset,
		  __entry->winner_id, __entry->label)
);

/* One event for each word or span of each commit. It never carries the data. */
TRACE_EVENT(txmem_access,
	TP_PROTO(const struct txmem_core *core, const struct txmem_commit *commit,
		 const struct txmem_word *word, u8 kind),
	TP_ARGS(core, commit, word, kind),
	TP_STRUCT__entry(
		__field(u64, region)
		__field(u64, id)
		__field(u64, offset)
		__field(pid_t, pid)
		__field(u32, unit)
		__field(u8, kind)
		__field(u16, words)
		__field(u8, op)
	),
	TP_fast_assign(
		__entry->region = core->region;
		__entry->id = commit->id;
		__entry->offset = txmem_entry_offset(word);
		__entry->pid = commit->client.pid;
		__entry->unit = txmem_unit_of(core, __entry->offset);
		__entry->kind = kind;
		__entry->words = txmem_entry_words(word);
		__entry->op = txmem_entry_kind(word) / TXMEM_ADD;
	),
	TP_printk("region=%llu id=%llu pid=%d unit=%u offset=%llu kind=%s%s%s",
		  __entry->region, __entry->id, __entry->pid, __entry->unit, __entry->offset,
		  __print_symbolic(__entry->kind,
				   { TXMEM_ACCESS_SPECULATE, "speculate" },
				   { TXMEM_ACCESS_VALIDATE, "validate" },
				   { TXMEM_ACCESS_WRITE, "write" }),
		  __entry->words > 1 ? " span" : "",
		  __entry->op == 1 ? " add" : __entry->op == 2 ? " at_least" :
		  __entry->op ? " at_most" : "")
);

/* A reader has fallen out of history. Its txmem_abort follows. */
TRACE_EVENT(txmem_lap,
	TP_PROTO(const struct txmem_core *core, const struct txmem_client *client, u64 offset),
	TP_ARGS(core, client, offset),
	TP_STRUCT__entry(
		__field(u64, region)
		__field(u64, offset)
		__field(pid_t, pid)
		__field(u32, unit)
		__field(u32, attempt)
		__array(char, label, TXMEM_LABEL_SIZE)
	),
	TP_fast_assign(
		txmem_assign_client(core, client);
		__entry->offset = offset;
		__entry->unit = txmem_unit_of(core, offset);
		__entry->attempt = client->who.attempt;
	),
	TP_printk("region=%llu pid=%d attempt=%u unit=%u offset=%llu label=%s",
		  __entry->region, __entry->pid, __entry->attempt, __entry->unit, __entry->offset,
		  __entry->label)
);

TRACE_EVENT(txmem_turn,
	TP_PROTO(const struct txmem_core *core, pid_t pid, u64 offset, u8 action),
	TP_ARGS(core, pid, offset, action),
	TP_STRUCT__entry(
		__field(u64, region)
		__field(u64, offset)
		__field(pid_t, pid)
		__field(u8, action)
	),
	TP_fast_assign(
		__entry->region = core->region;
		__entry->offset = offset;
		__entry->pid = pid;
		__entry->action = action;
	),
	TP_printk("region=%llu pid=%d action=%s offset=%llu",
		  __entry->region, __entry->pid,
		  __print_symbolic(__entry->action,
				   { TXMEM_TURN_GIVEN, "given" },
				   { TXMEM_TURN_ENDED, "ended" },
				   { TXMEM_TURN_LAPSED, "lapsed" }),
		  __entry->offset)
);

TRACE_EVENT(txmem_wait,
	TP_PROTO(const struct txmem_arbiter *arb, const struct txmem_party *me,
		 const struct txmem_party *enemy, u32 unit, u64 offset),
	TP_ARGS(arb, me, enemy, unit, offset),
	TP_STRUCT__entry(
		__field(u64, region)
		__field(u64, offset)
		__field(u64, age)
		__field(u64, enemy_age)
		__field(pid_t, pid)
		__field(pid_t, enemy_pid)
		__field(u32, unit)
		__field(u32, karma)
		__field(u32, enemy_karma)
		__field(u8, policy)
		__array(char, label, TXMEM_LABEL_SIZE)
		__array(char, enemy_label, TXMEM_LABEL_SIZE)
	),
	TP_fast_assign(
		txmem_assign_client(arb->core, &me->client);
		__entry->offset = offset;
		__entry->age = me->age;
		__entry->enemy_age = enemy->age;
		__entry->enemy_pid = enemy->client.pid;
		__entry->unit = unit;
		__entry->karma = me->karma;
		__entry->enemy_karma = txmem_party_karma(enemy);
		__entry->policy = arb->policy->id;
		copy_label(__entry->enemy_label, &enemy->client);
	),
	TP_printk("region=%llu pid=%d policy=%s unit=%u offset=%llu age=%llu karma=%u enemy_pid=%d enemy_age=%llu enemy_karma=%u enemy_label=%s label=%s",
		  __entry->region, __entry->pid,
		  __print_symbolic(__entry->policy,
				   { TXMEM_POLICY_TAGS, "tags" },
				   { TXMEM_POLICY_POLKA, "polka" },
				   { TXMEM_POLICY_BACKOFF, "backoff" }),
		  __entry->unit, __entry->offset, __entry->age, __entry->karma,
		  __entry->enemy_pid, __entry->enemy_age, __entry->enemy_karma,
		  __entry->enemy_label, __entry->label)
);

TRACE_EVENT(txmem_verdict,
	TP_PROTO(const struct txmem_arbiter *arb, const struct txmem_party *me,
		 const struct txmem_party *enemy, u8 verdict, u64 waited_ns),
	TP_ARGS(arb, me, enemy, verdict, waited_ns),
	TP_STRUCT__entry(
		__field(u64, region)
		__field(u64, waited_ns)
		__field(pid_t, pid)
		__field(pid_t, enemy_pid)
		__field(u32, rounds)
		__field(u8, verdict)
		__array(char, label, TXMEM_LABEL_SIZE)
		__array(char, enemy_label, TXMEM_LABEL_SIZE)
	),
	TP_fast_assign(
		txmem_assign_client(arb->core, &me->client);
		__entry->waited_ns = waited_ns;
		__entry->enemy_pid = enemy->client.pid;
		__entry->rounds = me->rounds;
		__entry->verdict = verdict;
		copy_label(__entry->enemy_label, &enemy->client);
	),
	TP_printk("region=%llu pid=%d verdict=%s waited_ns=%llu rounds=%u enemy_pid=%d enemy_label=%s label=%s",
		  __entry->region, __entry->pid,
		  __print_symbolic(__entry->verdict,
				   { TXMEM_VERDICT_ENDED, "ended" },
				   { TXMEM_VERDICT_LAPSED, "lapsed" },
				   { TXMEM_VERDICT_YIELDED, "yielded" },
				   { TXMEM_VERDICT_OVERRULED, "overruled" },
				   { TXMEM_VERDICT_INTERRUPTED, "interrupted" }),
		  __entry->waited_ns, __entry->rounds, __entry->enemy_pid, __entry->enemy_label,
		  __entry->label)
);

TRACE_EVENT(txmem_tag,
	TP_PROTO(const struct txmem_arbiter *arb, const struct txmem_party *holder, u8 action,
		 const struct txmem_party *winner, u64 offset),
	TP_ARGS(arb, holder, action, winner, offset),
	TP_STRUCT__entry(
		__field(u64, region)
		__field(u64, age)
		__field(u64, offset)
		__field(pid_t, pid)
		__field(pid_t, winner_pid)
		__field(u32, attempt)
		__field(s32, priority)
		__field(u8, action)
		__array(char, label, TXMEM_LABEL_SIZE)
		__array(char, winner_label, TXMEM_LABEL_SIZE)
	),
	TP_fast_assign(
		txmem_assign_client(arb->core, &holder->client);
		__entry->age = holder->age;
		__entry->offset = offset;
		__entry->winner_pid = winner ? winner->client.pid : 0;
		__entry->attempt = holder->client.who.attempt;
		__entry->priority = holder->client.who.priority;
		__entry->action = action;
		copy_label(__entry->winner_label, winner ? &winner->client : NULL);
	),
	TP_printk("region=%llu pid=%d action=%s age=%llu attempt=%u priority=%d offset=%llu winner_pid=%d winner_label=%s label=%s",
		  __entry->region, __entry->pid,
		  __print_symbolic(__entry->action,
				   { TXMEM_TAG_TAKEN, "taken" },
				   { TXMEM_TAG_CLAIMED, "claimed" },
				   { TXMEM_TAG_PREEMPTED, "preempted" },
				   { TXMEM_TAG_CLEARED, "cleared" }),
		  __entry->age, __entry->attempt, __entry->priority, __entry->offset,
		  __entry->winner_pid, __entry->winner_label, __entry->label)
);

TRACE_EVENT(txmem_lapse,
	TP_PROTO(const struct txmem_arbiter *arb, const struct txmem_party *party, bool overdue),
	TP_ARGS(arb, party, overdue),
	TP_STRUCT__entry(
		__field(u64, region)
		__field(u64, age)
		__field(pid_t, pid)
		__field(u8, overdue)
		__array(char, label, TXMEM_LABEL_SIZE)
	),
	TP_fast_assign(
		txmem_assign_client(arb->core, &party->client);
		__entry->age = party->age;
		__entry->overdue = overdue;
	),
	TP_printk("region=%llu pid=%d cause=%s age=%llu label=%s",
		  __entry->region, __entry->pid, __entry->overdue ? "turnaround" : "lease",
		  __entry->age, __entry->label)
);

TRACE_DEFINE_ENUM(TXMEM_ACCESS_SPECULATE);
TRACE_DEFINE_ENUM(TXMEM_ACCESS_VALIDATE);
TRACE_DEFINE_ENUM(TXMEM_ACCESS_WRITE);
TRACE_DEFINE_ENUM(TXMEM_VERDICT_ENDED);
TRACE_DEFINE_ENUM(TXMEM_VERDICT_LAPSED);
TRACE_DEFINE_ENUM(TXMEM_VERDICT_YIELDED);
TRACE_DEFINE_ENUM(TXMEM_VERDICT_OVERRULED);
TRACE_DEFINE_ENUM(TXMEM_VERDICT_INTERRUPTED);
TRACE_DEFINE_ENUM(TXMEM_TAG_TAKEN);
TRACE_DEFINE_ENUM(TXMEM_TAG_CLAIMED);
TRACE_DEFINE_ENUM(TXMEM_TAG_PREEMPTED);
TRACE_DEFINE_ENUM(TXMEM_TAG_CLEARED);
TRACE_DEFINE_ENUM(TXMEM_TURN_GIVEN);
TRACE_DEFINE_ENUM(TXMEM_TURN_ENDED);
TRACE_DEFINE_ENUM(TXMEM_TURN_LAPSED);

#endif

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
