/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Tag arbitration, as in kmod/core/arbiter.c and policy.c.
 *
 * Two transactions read and write two lines, which they pick anew in each
 * attempt. A third party commits blind writes for ever. What the code does
 * under the arbiter's lock is one step here. A commit passes the gate in one
 * step and is written back in another; commit.pml covers what lies between.
 *
 * There is no clock. A party lapses only while it is marked as expired, and
 * under weak fairness a waiter then gets round to noticing.
 *
 *	by default	nobody fails
 *	EARLY_CLAIM	a transaction may fail twice unprotected, and claim in any protected attempt
 *	STALL		party 0 stops between two calls, for a while or for good
 *	LIARS		parties 0 and 1 want every line and never commit
 *	CROWD		a gated commit always waits for the last in line
 */
#define PARTIES		3
#define WRITER		2
#define NOBODY		3
#define me		_pid
#define BIT(p)		(1 << (p))
#define HAS(mask, p)	(((mask) >> (p)) & 1)

#define ATTEMPTS_BEFORE_CLAIM	2

mtype = { ABSENT, WAITING, PROTECTED };

/* The arbiter. Ages are kept as the set of older parties, so that they stay finite. */
mtype standing[PARTIES] = ABSENT;
byte aged, older[PARTIES], excused[PARTIES], attempts[PARTIES];
byte blocker[PARTIES] = NOBODY;
byte at_gate, whole, footprint[PARTIES];

/* Masks of lines that are read, and that are being written back. */
byte reads[PARTIES], flying[PARTIES];
/* Masks of parties. */
byte doomed, expired, finished, awaited[PARTIES];

hidden byte p, best;

#define EACH(p)		for (p : 0 .. PARTIES - 1)

inline take_age()
{
	if
	:: !HAS(aged, me) -> older[me] = aged; aged = aged | BIT(me)
	:: else
	fi
}

/* Wakes the waiters of @party. An excuse lets a commit by it and by all who are younger. */
inline release_waiters(party, excuse)
{
	EACH(p) {
		if
		:: blocker[p] == party ->
			blocker[p] = NOBODY;
			if
			:: excuse && HAS(at_gate, p) ->
				excused[p] = excused[p] | (aged & ~older[party])
			:: else
			fi
		:: else
		fi
	}
	skip
}

inline withdraw(party, excuse)
{
	standing[party] = ABSENT;
	whole = whole & ~BIT(party);
	release_waiters(party, excuse)
}

inline find_youngest(condition)
{
	best = NOBODY;
	EACH(p) {
		if
		:: p != me && (condition) && (best == NOBODY || HAS(older[p], best)) -> best = p
		:: else
		fi
	}
	skip
}

#ifdef no_lease
#define MAY_LAPSE	false
#else
#define MAY_LAPSE	(blocker[me] != NOBODY && HAS(expired, blocker[me]))
#endif

#ifdef no_excuse
#define EXCUSE		false
#else
#define EXCUSE		true
#endif

inline lapse()
{
	best = blocker[me];
	withdraw(best, EXCUSE)
}

#ifdef STALL
bool stalled;

inline may_stall()
{
	if
	:: d_step { me == 0 && !stalled -> stalled = true; expired = 1; finished = finished | 1 }
		if
		:: d_step { expired = 0; finished = finished & ~1 }
		:: skip -> false
		fi
	:: skip
	fi
}
#else
#define may_stall()
#endif

inline end_transaction()
{
	withdraw(me, false);
	aged = aged & ~BIT(me);
	EACH(p) {
		older[p] = older[p] & ~BIT(me);
		excused[p] = excused[p] & ~BIT(me)
	}
	older[me] = 0;
	excused[me] = 0;
	attempts[me] = 0;
	footprint[me] = 0;
	finished = finished | (passed && me != WRITER -> BIT(me) : 0);
	passed = false
}

#ifdef no_gate
#define GATES(p)	false
#else
#define GATES(p)	(standing[p] == PROTECTED && HAS(older[me], p) && !HAS(excused[me], p) && \
			 (HAS(whole, p) || (!HAS(whole, me) && (footprint[p] & lines))))
#endif

#ifdef any_in_line
#define AHEAD(p)	true
#else
#define AHEAD(p)	(HAS(older[me], p) && !HAS(excused[me], p))
#endif

/* It need not gate the commit yet. No timer ends such a wait here, so none may be needed. */
#define IN_LINE(p)	(blocker[p] != NOBODY && AHEAD(p) && \
			 (standing[p] == PROTECTED || !HAS(at_gate, p)))

/* One call of txmem_party_commit(). */
inline try_gate()
{
	find_youngest(GATES(p));
#ifdef CROWD
	if
	:: best != NOBODY -> find_youngest(GATES(p) || IN_LINE(p))
	:: else
	fi
#endif
	blocker[me] = best;
	if
	:: best != NOBODY ->
		at_gate = at_gate | BIT(me);
		standing[me] = (standing[me] == ABSENT -> WAITING : standing[me])
	:: else ->
		at_gate = at_gate & ~BIT(me);
		passed = !HAS(doomed, me) && !(reads[me] & (flying[0] | flying[1] | flying[2]));
		flying[me] = (passed -> lines : 0);
		doomed = doomed & ~BIT(me);
		reads[me] = 0;
		lines = 0;
		if
		:: standing[me] == WAITING -> withdraw(me, false)
		:: else
		fi
	fi
}

inline write_back()
{
	EACH(p) {
		doomed = doomed | ((reads[p] & flying[me]) -> BIT(p) : 0);
		awaited[p] = awaited[p] & ~BIT(me)
	}
	flying[me] = 0;
#ifndef STALL
	/* The claim is the last attempt. */
	assert(passed || !HAS(whole, me));
#endif
	/* In a large region, a footprint that moves need never come back to a line. */
	footprint[me] = 0;
	/* An invisible attempt has no context, and so keeps no age. */
	if
	:: passed || !attempts[me] -> end_transaction()
	:: else
	fi
}

/* Commits a write to either line. */
inline commit()
{
	atomic { select(lines : 1 .. 2); d_step { take_age(); try_gate() } }
	do
	:: d_step { HAS(at_gate, me) && blocker[me] == NOBODY -> try_gate() }
	:: d_step { MAY_LAPSE -> lapse() }
	:: atomic { d_step { !HAS(at_gate, me) -> write_back() } break }
	od
}

#ifdef no_claim
#define CLAIMS		false
#else
#define CLAIMS		(attempts[me] == ATTEMPTS_BEFORE_CLAIM)
#endif

#ifdef no_senior
#define SENIOR(p)	false
#else
#define SENIOR(p)	(CLAIMS && standing[p] != ABSENT && \
			 (HAS(older[me], p) || HAS(excused[p], me)))
#endif

#define GATED_BY_ME(p)	(blocker[p] == me && HAS(at_gate, p))

/* May let by the commits that wait for it. A liar's time is up the second time that one does. */
inline yield_if_due()
{
	if
#ifdef LIARS
	:: !held -> held = GATED_BY_ME(0) || GATED_BY_ME(1) || GATED_BY_ME(2)
#else
	:: skip
#endif
	:: true ->
		d_step {
#ifndef no_yield
			release_waiters(me, true);
#endif
			held = false
		}
	fi
}

/* One call of txmem_party_begin(). */
inline try_begin()
{
	find_youngest(SENIOR(p));
	blocker[me] = best;
	beginning = best != NOBODY;
	if
	:: beginning && standing[me] != WAITING ->
		withdraw(me, EXCUSE);
		standing[me] = WAITING
	:: beginning && standing[me] == WAITING
	:: !beginning ->
		standing[me] = PROTECTED;
		whole = whole | (CLAIMS -> BIT(me) : 0);
		attempts[me] = attempts[me] + (attempts[me] < ATTEMPTS_BEFORE_CLAIM);
		awaited[me] = (flying[0] != 0) | (flying[1] != 0) << 1 | (flying[2] != 0) << 2
	fi
}

/* The claims that waited for it only because they had let it by look again. */
inline forget_excuse()
{
	excused[me] = 0;
	EACH(p) {
		if
		:: blocker[p] == me && !HAS(at_gate, p) && !HAS(older[p], me) -> blocker[p] = NOBODY
		:: else
		fi
	}
	skip
}

/* Begins a protected attempt. It may read once the commits in flight have finished. */
inline begin()
{
	atomic { take_age(); d_step { forget_excuse() } yield_if_due(); d_step { try_begin() } }
	do
	:: d_step { beginning && blocker[me] == NOBODY -> try_begin() }
	:: d_step { MAY_LAPSE -> lapse() }
	:: !beginning && !awaited[me] -> break
	od
}

inline read_a_line()
{
	atomic {
		select(lines : 1 .. 2);
		footprint[me] = lines;
		reads[me] = lines;
		lines = 0
	}
}

#ifdef LIARS
/* It begins again and again, and each time may overstay the turnaround time. */
active [2] proctype liar()
{
	bool beginning, held;

	d_step { footprint[me] = 3; finished = finished | BIT(me) }
	do
	:: begin();
		if
		:: attempts[me] = 0
		:: d_step { attempts[me] = 0; expired = expired | BIT(me) }
			d_step { standing[me] == ABSENT -> expired = expired & ~BIT(me) }
		fi
	od
}
#else
active [2] proctype transaction()
{
	byte lines;
	bool passed, beginning, held;
#ifdef EARLY_CLAIM
	bool retried;
#endif

	do
	:: read_a_line()
		may_stall()
		commit();
		if
		:: HAS(finished, me) -> break
		:: else
		fi
		may_stall()
#ifdef EARLY_CLAIM
		if
		:: d_step { !attempts[me] && !retried -> retried = true }
		:: atomic {
			retried = false;
			/* TXMEM_BEGIN_CLAIM does what the count of attempts would. */
			if
			:: attempts[me] = ATTEMPTS_BEFORE_CLAIM
			:: skip
			fi
		}
			begin()
		fi
#elif !defined(no_tags)
		begin()
#endif
	od
}
#endif

active proctype writer()
{
	byte lines;
	bool passed;

	do
	:: commit()
	od
}

/* All who are alive finish, and no commit of the writer stays at the gate for good. */
ltl progress { []<> (finished == 3 && !HAS(at_gate, WRITER)) }
