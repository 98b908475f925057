/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * txmem: transactional memory between processes.
 *
 * A region is a file of the txmem filesystem. Clients map it read-only, log
 * the words that they read and want to write, and hand both logs to
 * TXMEM_IOC_COMMIT, which writes all of the words or none. docs/guide/uapi.md
 * has the model, a whole program and each call's errnos.
 *
 * Every structure has one layout for 32-bit and 64-bit callers. Padding and
 * unknown flags must be zero. An ioctl's argument may grow at its end: the
 * kernel takes the size from the command number, reads missing fields as zero
 * and refuses nonzero fields that it does not know with E2BIG.
 *
 * The barrier contract
 * --------------------
 * A commit unit writes a word as: the line's stamp, a write barrier, the value.
 * It stores txmem_status.retired with release ordering. So a reader does:
 *
 *	snapshot = load_acquire(&status->retired);	once per transaction
 *	value = load(data + offset);
 *	read_barrier();
 *	stamp = load(&stamps[offset / TXMEM_LINE_SIZE]);
 *
 * The value belongs to the snapshot if stamp <= snapshot. Each load is one
 * atomic 64-bit load, in 32-bit programs too. For a span the unit writes all of
 * the stamps before the barrier, and the reader may copy the data in any way
 * if it then loads the stamp of every line.
 *
 * Before the stamps, the unit adds what it will overwrite to its history, and
 * stores the history's head with release ordering. A reader that meets a later
 * stamp can go on:
 *
 *	head = load_acquire(&history->head);
 *	... go back through the records, to the first with an ID <= snapshot ...
 *	read_barrier();
 *	head = load(&history->head);
 *
 * The records were whole if the oldest byte read is still within the ring's size,
 * less TXMEM_MAX_RECORD_SIZE, of that head. The word's value at the snapshot is in
 * its earliest record above the snapshot. With none, it is the value loaded.
 */
#ifndef _UAPI_LINUX_TXMEM_H
#define _UAPI_LINUX_TXMEM_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define TXMEM_SUPER_MAGIC	0x54584d46	/* "TXMF", in statfs.f_type */

#define TXMEM_WORD_SIZE		8
#define TXMEM_LINE_SIZE		64	/* bytes under one stamp or footprint bit */
#define TXMEM_LABEL_SIZE	16

#define TXMEM_MAX_SIZE		(1ULL << 40)
#define TXMEM_MAX_UNITS		64
#define TXMEM_MAX_WORDS		(1U << 21)	/* entries in each log of a commit */
#define TXMEM_MAX_READ_WORDS	(1U << 27)	/* that a read log covers, with its spans */
#define TXMEM_MAX_READER_WORDS	256	/* or lines of spans, for a reader that may not contend */
#define TXMEM_MAX_CONTEXTS	16384	/* per region, for writers; as many for readers */
#define TXMEM_MAX_CONTENDERS	1024	/* per region; further ones are not protected */
#define TXMEM_MAX_JOBS		4096	/* in a batch or a ring */
#define TXMEM_MAX_JOB_WORDS	256	/* entries in both logs of a job */
#define TXMEM_MAX_RINGS		256	/* per region */
#define TXMEM_MAX_TURNS		16	/* in a watch */
#define TXMEM_MAX_HISTORY	(1ULL << 30)
#define TXMEM_MIN_LEASE_US	100
#define TXMEM_MAX_LEASE_US	10000000
#define TXMEM_MAX_TURNAROUND_US	60000000
#define TXMEM_MIN_PRIORITY	(-19)
#define TXMEM_MAX_PRIORITY	20

/* File offsets for mmap() on a region. All mappings are MAP_SHARED. */
#define TXMEM_MMAP_DATA		0ULL		/* up to max_size bytes */
#define TXMEM_MMAP_STAMPS	(1ULL << 40)	/* a __u64 for each line */
#define TXMEM_MMAP_STATUS	(2ULL << 40)	/* struct txmem_status */
#define TXMEM_MMAP_HISTORY	(4ULL << 40)	/* a struct txmem_history for each unit */

/* File offsets for mmap() on a context. */
#define TXMEM_MMAP_HINTS	0ULL		/* struct txmem_hints */
#define TXMEM_MMAP_FOOTPRINT	(1ULL << 20)	/* line n is bit n % 8 of byte n / 8 */

#define TXMEM_POLICY_TAGS	1	/* the default */
#define TXMEM_POLICY_POLKA	2
#define TXMEM_POLICY_BACKOFF	3

#define TXMEM_DISPATCH_AUTO	1	/* submitters run small commits themselves */
#define TXMEM_DISPATCH_WORKERS	2	/* the node workers run all of them */

#define TXMEM_READERS_YIELD	1	/* the default: read-only openers hold up no writer */
#define TXMEM_READERS_CONTEND	2

#define TXMEM_GROWTH_MANUAL	1	/* the default */
#define TXMEM_GROWTH_AUTO	2	/* clients should grow it when they run out of room */

#define TXMEM_VISIBLE_AT_ONCE	0xffffffffU	/* visible_after of zero failures */

/**
 * struct txmem_tuning - the settings that can change on a live region
 * @policy: TXMEM_POLICY_*
 * @dispatch: TXMEM_DISPATCH_*; the default is the mount's
 * @visible_after: failures after which a client should contend; default 1
 * @lease_us: silence that costs a contender its protection; default 20 ms
 * @turnaround_us: the longest protected attempt; default 1 s
 * @readers: TXMEM_READERS_*
 * @growth: TXMEM_GROWTH_*; kept for clients
 * @pad: zero
 *
 * Zero means the default at creation, and "as it is" in TXMEM_IOC_TUNE.
 */
struct txmem_tuning {
	__u32 policy;
	__u32 dispatch;
	__u32 visible_after;
	__u32 lease_us;
	__u32 turnaround_us;
	__u32 readers;
	__u32 growth;
	__u32 pad;
};

/* The data may be mapped writable. Stores that bypass commits are not isolated. */
#define TXMEM_REGION_WEAK	(1U << 0)

#define TXMEM_HISTORY_NONE	(~0ULL)

/**
 * struct txmem_config - what is fixed when a region is created
 * @size: bytes of data, rounded up to whole pages
 * @max_size: the most that it may grow to; default @size
 * @root_size: bytes at the start that are not heap; kept for clients
 * @base: the address at which clients agree to map the data, or zero
 * @units: commit units; default one per NUMA node
 * @stripe: bytes in a row that belong to one unit: a power of two from one
 *	page up; default eight pages, which is what one page of stamps covers
 * @flags: TXMEM_REGION_*
 * @pad: zero
 * @history: bytes that the units' rings have together, or TXMEM_HISTORY_NONE. Each
 *	gets the next power of two, from 8 KiB. It is kept as it was given, and zero
 *	gives about a quarter of @size up to 256 KiB, then a 32nd up to 16 MiB.
 */
struct txmem_config {
	__u64 size;
	__u64 max_size;
	__u64 root_size;
	__u64 base;
	__u32 units;
	__u32 stripe;
	__u32 flags;
	__u32 pad;
	__u64 history;
};

#define TXMEM_FEATURE_ARBITRATION	(1ULL << 0)
#define TXMEM_FEATURE_WATCH		(1ULL << 1)
#define TXMEM_FEATURE_GROW		(1ULL << 2)
#define TXMEM_FEATURE_BATCH		(1ULL << 3)
#define TXMEM_FEATURE_RING		(1ULL << 4)
#define TXMEM_FEATURE_SPAN		(1ULL << 5)
#define TXMEM_FEATURE_HISTORY		(1ULL << 6)
#define TXMEM_FEATURE_ADD		(1ULL << 7)	/* and bounds */
#define TXMEM_FEATURE_TURN		(1ULL << 8)
#define TXMEM_FEATURE_TIMEOUT		(1ULL << 9)
#define TXMEM_FEATURE_GROWTH		(1ULL << 10)	/* the setting */
#define TXMEM_FEATURE_SEAL		(1ULL << 11)
#define TXMEM_FEATURE_IDENTITY		(1ULL << 12)	/* cookies, and a commit's region */

/**
 * struct txmem_features - what this module offers
 * @features: TXMEM_FEATURE_*
 * @max_words: the limit on each log
 * @poll_us: how long a worker polls an idle ring on this mount
 */
struct txmem_features {
	__u64 features;
	__u32 max_words;
	__u32 poll_us;
};

#define TXMEM_STATUS_VISIBLE	(1U << 0)	/* contend from the first attempt */
#define TXMEM_STATUS_TRACED	(1U << 1)	/* fill in txmem_who.elapsed_ns */
#define TXMEM_STATUS_SEALED	(1U << 2)	/* a commit that writes gives ESHUTDOWN */
#define TXMEM_STATUS_REPLACED	(1U << 3)	/* that, and a watch, give EIDRM */

/**
 * struct txmem_status - the page at TXMEM_MMAP_STATUS
 * @retired: all commits up to this ID are finished
 * @pad: keeps @retired on a line of its own
 * @size: bytes of data; it only grows
 * @flags: TXMEM_STATUS_*
 * @pad2: unused
 * @tuning: the settings in force
 * @pad3: room for more of them
 * @ring_size: bytes in each unit's ring of history, or zero; fixed
 */
struct txmem_status {
	__u64 retired;
	__u64 pad[15];
	__u64 size;
	__u32 flags;
	__u32 pad2;
	struct txmem_tuning tuning;
	__u64 pad3[9];
	__u64 ring_size;
};

/**
 * struct txmem_record - the end of a record of history; the old words come before it
 * @offset: of the first word, with the number of further words at TXMEM_SPAN_SHIFT
 * @id: the commit that overwrote them. IDs never fall along a ring.
 */
struct txmem_record {
	__u64 offset;
	__u64 id;
};

#define TXMEM_MAX_RECORD_WORDS	256
#define TXMEM_RECORD_SIZE(words)	((words) * TXMEM_WORD_SIZE + sizeof(struct txmem_record))
#define TXMEM_MAX_RECORD_SIZE	TXMEM_RECORD_SIZE(TXMEM_MAX_RECORD_WORDS)

/**
 * struct txmem_history - what one unit has overwritten
 * @head: bytes of records so far
 * @before: keeps @head on a line of its own, and has room for a record's start
 *
 * The unit's ring follows, with txmem_status.ring_size bytes. The record that took
 * @head to n ends n bytes into the ring, modulo its size. It is in one piece, so it
 * may begin in @before.
 */
struct txmem_history {
	__u64 head;
	__u64 before[511];
};

/*
 * The top byte of txmem_word.offset names the bytes to leave out: its bit n
 * stands for the byte at offset + n. It is zero for a whole word.
 */
#define TXMEM_SKIP_SHIFT	56
#define TXMEM_OFFSET_MASK	((1ULL << TXMEM_SKIP_SHIFT) - 1)
#define TXMEM_SKIP(bytes)	((__u64)(__u8)(bytes) << TXMEM_SKIP_SHIFT)

/*
 * With TXMEM_SPAN(words) in its offset, an entry stands for that many whole
 * words in a row. They lie in one aligned block of TXMEM_SPAN_BLOCK bytes, so a
 * longer run takes a span for each block.
 *
 * In a read log, the span's value is a snapshot at which it was read. It holds
 * if none of the lines that it touches has a later stamp, whatever their values.
 *
 * In a write log, the span's value is zero, and the next TXMEM_SPAN_DATA(words)
 * entries are its data. After an odd number of words the last 8 bytes are ignored.
 */
#define TXMEM_SPAN_BLOCK	4096
#define TXMEM_MAX_SPAN_WORDS	(TXMEM_SPAN_BLOCK / TXMEM_WORD_SIZE)
#define TXMEM_SPAN_SHIFT	40
#define TXMEM_SPAN(words)	(TXMEM_SKIP(0xff) | (__u64)(words) << TXMEM_SPAN_SHIFT)
#define TXMEM_SPAN_DATA(words)	(((words) + 1) / 2)

/*
 * One of these may be in the offset of a whole word. An add is a write of the word
 * plus the entry's value, modulo 2^64. A bound is a read that holds while the word
 * is at least or at most the entry's value, with both taken as signed.
 */
#define TXMEM_ADD		(1ULL << 52)
#define TXMEM_AT_LEAST		(1ULL << 53)
#define TXMEM_AT_MOST		(1ULL << 54)

/**
 * struct txmem_word - an entry of a read log or a write log
 * @offset: a multiple of 8 inside the region, with TXMEM_SKIP() for a part of
 *	the word, TXMEM_SPAN() for more, or the bit of an add or a bound
 * @value: the word as it was read, or as it is to be written
 *
 * A log is refused for an entry that is:
 *
 *	EINVAL		unaligned; or a span of no words, of more than a block's,
 *			or to be written and with a value; or an add or a bound in
 *			the other's log, on a part of a word, or with a second such bit
 *	ERANGE		outside the region
 *	EMSGSIZE	a span that runs past the end of its block
 *	EBADMSG		a span whose data runs past the end of the log
 *	E2BIG		beyond TXMEM_MAX_WORDS or TXMEM_MAX_READ_WORDS
 */
struct txmem_word {
	__u64 offset;
	__u64 value;
};

/**
 * struct txmem_who - a transaction, as arbitration and tracing know it
 * @label: text for trace events, NUL-padded
 * @elapsed_ns: time since its first attempt began, or zero; for tracing
 * @attempt: this attempt's number from 1, or zero; for tracing
 * @priority: static priority. Above zero it needs the right to the nice value
 *	-@priority.
 */
struct txmem_who {
	char label[TXMEM_LABEL_SIZE];
	__u64 elapsed_ns;
	__u32 attempt;
	__s32 priority;
};

/**
 * struct txmem_result - how a commit ended
 * @id: its commit ID, or zero if it took none
 * @conflict: after EAGAIN, the offset of a word that had changed, or of a span's
 *	first word on a line that had been written
 * @winner: after EAGAIN, the last commit that wrote that word's line
 * @reserved: set to zero
 */
struct txmem_result {
	__u64 id;
	__u64 conflict;
	__u64 winner;
	__u64 reserved;
};

#define TXMEM_COMMIT_NOWAIT	(1U << 0)	/* EBUSY instead of a wait at the gate */
#define TXMEM_COMMIT_TIMED	(1U << 1)	/* ETIMEDOUT after timeout_us at the gate */

/**
 * struct txmem_commit_args - for TXMEM_IOC_COMMIT and TXMEM_IOC_VALIDATE
 * @reads: pointer to the read log
 * @writes: pointer to the write log; of two writes to a byte the later wins
 * @nr_reads: entries in @reads
 * @nr_writes: entries in @writes
 * @flags: TXMEM_COMMIT_*
 * @pad: zero
 * @timeout_us: in place of @pad, with TXMEM_COMMIT_TIMED
 * @result: pointer to a struct txmem_result, or zero
 * @who: may be all zero
 * @region: the inode number of the region that is meant, or zero. The fd of any
 *	other gives EBADFD.
 */
struct txmem_commit_args {
	__u64 reads;
	__u64 writes;
	__u32 nr_reads;
	__u32 nr_writes;
	__u32 flags;
	union {
		__u32 pad;
		__u32 timeout_us;
	};
	__u64 result;
	struct txmem_who who;
	__u64 region;
};

#define TXMEM_ABORT_LAPPED	(1U << 0)	/* history no longer reached its snapshot */

/**
 * struct txmem_abort_args - an abort that the client found while reading
 * @conflict: the offset of a word that had changed
 * @who: the transaction
 * @flags: TXMEM_ABORT_*
 * @pad: zero
 */
struct txmem_abort_args {
	__u64 conflict;
	struct txmem_who who;
	__u32 flags;
	__u32 pad;
};

/**
 * struct txmem_job - one commit of a batch or a ring
 * @nr_reads: entries in its read log
 * @nr_writes: entries in its write log, which follows the read log
 * @flags: zero
 * @pad: zero
 * @label: as in struct txmem_who
 */
struct txmem_job {
	__u32 nr_reads;
	__u32 nr_writes;
	__u32 flags;
	__u32 pad;
	char label[TXMEM_LABEL_SIZE];
};

/**
 * struct txmem_completion - how a job ended
 * @id: its commit ID, or zero if it took none
 * @status: zero, -EAGAIN for a conflict, -EBUSY if the gate held it, or
 *	what TXMEM_IOC_COMMIT returns for bad input or under a seal
 * @reserved: set to zero
 */
struct txmem_completion {
	__u64 id;
	__s32 status;
	__u32 reserved;
};

/**
 * struct txmem_batch_args - for TXMEM_IOC_BATCH
 * @jobs: pointer to @nr_jobs struct txmem_job
 * @words: pointer to the logs of all jobs, one after the other
 * @completions: pointer to @nr_jobs struct txmem_completion
 * @nr_jobs: number of jobs
 * @nr_words: the sum of all their log lengths
 * @flags: zero
 * @pad: zero
 * @region: as in struct txmem_commit_args
 *
 * The call returns how many jobs it ran. That is @nr_jobs, unless the caller is
 * killed or takes the arrays away during the call.
 */
struct txmem_batch_args {
	__u64 jobs;
	__u64 words;
	__u64 completions;
	__u32 nr_jobs;
	__u32 nr_words;
	__u32 flags;
	__u32 pad;
	__u64 region;
};

#define TXMEM_SEAL_UNTIL_CLOSE	(1U << 0)

/**
 * struct txmem_seal_args - for TXMEM_IOC_SEAL, which only the region's owner may call
 * @state: TXMEM_STATUS_SEALED, TXMEM_STATUS_REPLACED, or zero to take commits again
 * @flags: TXMEM_SEAL_*
 *
 * Once a seal has returned, every commit that will ever pass under it has retired.
 * Without a flag it lasts, and TXMEM_STATUS_REPLACED can then never be undone.
 *
 * With TXMEM_SEAL_UNTIL_CLOSE it is the open file's, and others get EBUSY. If that
 * file goes before it has made another call, the region returns to its last lasting
 * state. But it stays replaced if it has lost a name meanwhile.
 */
struct txmem_seal_args {
	__u32 state;
	__u32 flags;
};

/**
 * struct txmem_context_args - for TXMEM_IOC_CONTEXT
 * @flags: zero
 * @pad: zero
 */
struct txmem_context_args {
	__u32 flags;
	__u32 pad;
};

/**
 * struct txmem_hints - the page at TXMEM_MMAP_HINTS, which the client writes
 * @progress: change it at least once a lease to stay protected
 * @karma: first accesses and aborts of this transaction, for Polka
 */
struct txmem_hints {
	__u32 progress;
	__u32 karma;
};

#define TXMEM_BEGIN_CLAIM	(1U << 0)	/* claim the whole region, under any policy */
#define TXMEM_BEGIN_TIMED	(1U << 1)	/* ETIMEDOUT after timeout_us of waiting */
#define TXMEM_END_COMMITTED	(1U << 0)	/* it was read-only and succeeded */

/**
 * struct txmem_attempt_args - for TXMEM_IOC_BEGIN and TXMEM_IOC_END
 * @flags: TXMEM_BEGIN_* or TXMEM_END_*
 * @pad: zero
 * @timeout_us: in place of @pad, with TXMEM_BEGIN_TIMED
 * @who: the transaction
 */
struct txmem_attempt_args {
	__u32 flags;
	union {
		__u32 pad;
		__u32 timeout_us;
	};
	struct txmem_who who;
};

#define TXMEM_TURN_MINUS	(1U << 0)

/**
 * struct txmem_turn - a read that wakes its watchers one at a time
 * @read: an entry of a read log, but no span
 * @minus: with TXMEM_TURN_MINUS, the offset of a word that is subtracted from that of
 *	@read before it is compared; otherwise zero
 * @flags: TXMEM_TURN_*
 * @pad: zero
 *
 * Watchers with equal turns stand in a line. While @read does not hold, the first is
 * woken, and the next only when that one's watch is ended or replaced. If that takes
 * a lease, the rest are woken. A reader that may not contend is not waited for.
 */
struct txmem_turn {
	struct txmem_word read;
	__u64 minus;
	__u32 flags;
	__u32 pad;
};

/**
 * struct txmem_watch_args - for TXMEM_IOC_WATCH
 * @reads: pointer to a read log
 * @nr_reads: entries in @reads
 * @flags: zero
 * @turns: pointer to @nr_turns struct txmem_turn
 * @nr_turns: at most TXMEM_MAX_TURNS
 * @pad: zero
 *
 * With neither reads nor turns, the call only ends the present watch.
 */
struct txmem_watch_args {
	__u64 reads;
	__u32 nr_reads;
	__u32 flags;
	__u64 turns;
	__u32 nr_turns;
	__u32 pad;
};

/**
 * struct txmem_ring_args - for TXMEM_IOC_RING
 * @slots: a power of two
 * @slot_words: the most log entries of one job
 * @node: the NUMA node whose worker drains the ring, or -1 for a near one
 * @flags: zero
 *
 * The ring's fd maps a struct txmem_ring_head followed by the slots. Job n is
 * in slot n % @slots, and slots are TXMEM_SLOT_SIZE() bytes apart.
 */
struct txmem_ring_args {
	__u32 slots;
	__u32 slot_words;
	__s32 node;
	__u32 flags;
};

#define TXMEM_RING_NEEDS_KICK	(1U << 0)	/* no worker is looking at the ring */

/**
 * struct txmem_ring_head - the start of a ring's mapping
 * @submitted: jobs filled in; the client stores it with release ordering, and
 *	issues a full barrier before it trusts @flags
 * @reaped: completions that the client has seen; poll() reports any others
 * @pad: unused
 * @completed: jobs finished, in order; the kernel stores it with release ordering
 * @flags: TXMEM_RING_*, written by the kernel
 * @pad2: unused
 *
 * The counters wrap.
 */
struct txmem_ring_head {
	__u32 submitted;
	__u32 reaped;
	__u32 pad[30];
	__u32 completed;
	__u32 flags;
	__u32 pad2[30];
};

/**
 * struct txmem_slot - a job in a ring; its logs follow it directly
 * @completion: written by the kernel
 * @job: written by the client
 */
struct txmem_slot {
	struct txmem_completion completion;
	struct txmem_job job;
};

#define TXMEM_SLOT_SIZE(words) \
	(sizeof(struct txmem_slot) + (words) * sizeof(struct txmem_word))

#define TXMEM_KICK_WAIT		(1U << 0)

/**
 * struct txmem_kick_args - for TXMEM_IOC_KICK
 * @flags: TXMEM_KICK_WAIT to sleep until txmem_ring_head.completed reaches @until
 * @until: at most txmem_ring_head.submitted
 */
struct txmem_kick_args {
	__u32 flags;
	__u32 until;
};

/**
 * struct txmem_stats - a region's counters, for TXMEM_IOC_STATS
 * @issued: the last commit ID taken
 * @retired: as in struct txmem_status
 * @commits: writing commits that passed
 * @aborts: writing commits that failed validation
 * @read_aborts: aborts that clients reported
 * @validations: commits with no writes, passed or failed
 * @waits: times that a commit began to wait for a contender
 * @wait_ns: the time that those waits took
 * @attempts: protected attempts begun
 * @preemptions: tags that an older transaction took, or enemies that Polka overruled
 * @claims: claims of the whole region
 * @lapses: protections lost to the lease or the turnaround time
 * @wakeups: watches that fired
 * @memory: bytes charged for the region, data included
 * @contenders: transactions protected now
 * @contexts: contexts open now
 * @watchers: contexts watching now
 * @rings: rings open now
 * @history: bytes in the units' rings
 * @laps: those of @read_aborts that had TXMEM_ABORT_LAPPED
 * @turns: those of @wakeups that gave a watcher its turn
 * @turn_lapses: turns that took a lease
 */
struct txmem_stats {
	__u64 issued;
	__u64 retired;
	__u64 commits;
	__u64 aborts;
	__u64 read_aborts;
	__u64 validations;
	__u64 waits;
	__u64 wait_ns;
	__u64 attempts;
	__u64 preemptions;
	__u64 claims;
	__u64 lapses;
	__u64 wakeups;
	__u64 memory;
	__u32 contenders;
	__u32 contexts;
	__u32 watchers;
	__u32 rings;
	__u64 history;
	__u64 laps;
	__u64 turns;
	__u64 turn_lapses;
};

/**
 * struct txmem_unit_stats - a commit unit's counters, for TXMEM_IOC_UNIT_STATS
 * @unit: which unit; the only input
 * @node: its NUMA node
 * @commits: passing commits that it took part in
 * @aborts: its votes against a commit
 * @waits: waits at the gate for one of its lines
 * @speculations: read logs that it validated before they reached its head
 * @hazards: those that it had to validate again
 * @worker_steps: steps that its node's worker ran
 * @rescue_steps: steps that a waiter ran because it is real-time or has a negative
 *	nice value, or the worker was late
 * @adds: adds that it has written
 * @recorded: bytes that it has added to its history
 */
struct txmem_unit_stats {
	__u32 unit;
	__s32 node;
	__u64 commits;
	__u64 aborts;
	__u64 waits;
	__u64 speculations;
	__u64 hazards;
	__u64 worker_steps;
	__u64 rescue_steps;
	__u64 adds;
	__u64 recorded;
};

#define TXMEM_IOC_TYPE		0xBD

/* On any file of the filesystem. */
#define TXMEM_IOC_FEATURES	_IOR(TXMEM_IOC_TYPE, 0x00, struct txmem_features)

/* On a fresh O_TMPFILE, once. */
#define TXMEM_IOC_CREATE	_IOW(TXMEM_IOC_TYPE, 0x01, struct txmem_config)

/* On a region. CONTEXT and RING return a new fd, with close-on-exec set. */
#define TXMEM_IOC_CONFIG	_IOR(TXMEM_IOC_TYPE, 0x02, struct txmem_config)
#define TXMEM_IOC_TUNE		_IOW(TXMEM_IOC_TYPE, 0x03, struct txmem_tuning)
#define TXMEM_IOC_GROW		_IOW(TXMEM_IOC_TYPE, 0x04, __u64)
#define TXMEM_IOC_STATS		_IOR(TXMEM_IOC_TYPE, 0x05, struct txmem_stats)
#define TXMEM_IOC_UNIT_STATS	_IOWR(TXMEM_IOC_TYPE, 0x06, struct txmem_unit_stats)
#define TXMEM_IOC_CONTEXT	_IOW(TXMEM_IOC_TYPE, 0x07, struct txmem_context_args)
#define TXMEM_IOC_RING		_IOW(TXMEM_IOC_TYPE, 0x08, struct txmem_ring_args)
#define TXMEM_IOC_ABORT		_IOW(TXMEM_IOC_TYPE, 0x09, struct txmem_abort_args)
#define TXMEM_IOC_SEAL		_IOW(TXMEM_IOC_TYPE, 0x0a, struct txmem_seal_args)

/* On a region, or on a context to act as its contender. AWAIT takes a commit ID. */
#define TXMEM_IOC_COMMIT	_IOW(TXMEM_IOC_TYPE, 0x10, struct txmem_commit_args)
#define TXMEM_IOC_VALIDATE	_IOW(TXMEM_IOC_TYPE, 0x11, struct txmem_commit_args)
#define TXMEM_IOC_AWAIT		_IOW(TXMEM_IOC_TYPE, 0x12, __u64)

/* On a context. */
#define TXMEM_IOC_BEGIN		_IOW(TXMEM_IOC_TYPE, 0x20, struct txmem_attempt_args)
#define TXMEM_IOC_END		_IOW(TXMEM_IOC_TYPE, 0x21, struct txmem_attempt_args)
#define TXMEM_IOC_WATCH		_IOW(TXMEM_IOC_TYPE, 0x22, struct txmem_watch_args)
#define TXMEM_IOC_BATCH		_IOW(TXMEM_IOC_TYPE, 0x23, struct txmem_batch_args)

/* On a ring. */
#define TXMEM_IOC_KICK		_IOW(TXMEM_IOC_TYPE, 0x30, struct txmem_kick_args)

/* On a context or a ring: a nonzero number that no other has had since the module was loaded. */
#define TXMEM_IOC_COOKIE	_IOR(TXMEM_IOC_TYPE, 0x40, __u64)

#endif /* _UAPI_LINUX_TXMEM_H */
