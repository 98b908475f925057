/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The commit and read protocol of kmod/core/sequencer.c, unit.c and lib/attempt/read.c,
 * on sequentially consistent memory.
 *
 * There are two units with one word each. What the code does under the core's
 * lock is one step here; each access to a value or a stamp is a step of its
 * own. One process stands for all the drivers of a unit's queue.
 *
 * When a commit takes its ID, it is also applied to a serial history, which
 * the protocol never looks at. Outcomes and reads must agree with that.
 */
#ifndef WRITERS
#define WRITERS		2
#endif
#define IDS		(WRITERS + 1)

#define BIT(u)		(1 << (u))
#define HAS(mask, u)	((mask) & BIT(u))
#define AT(id, u)	((id) * 2 + (u))
#define UNITS(id)	(reads[id] | writes[id])

mtype = { QUEUED, SPECULATED, VOTED, PASS, FAIL };

/* The region. */
bit value[2];
byte stamp[2], written[2], issued, retired, busy;

/* Commits, by ID. Logs are masks of units, and new values have a bit for each. */
byte reads[IDS], writes[IDS], news[IDS];
byte unvoted[IDS], unfinished[IDS], noted[IDS * 2];
bool queued[IDS], opposed[IDS], looked[IDS * 2];
mtype stage[IDS * 2], outcome[IDS];

/* The serial history, and the highest ID whose call has returned. */
byte state[IDS], returned;
bool passes[IDS];

#define WAITS_AT(id, u)	((id) <= WRITERS && queued[(id) % IDS] && HAS(unfinished[(id) % IDS], u))
#define FIRST_FROM(id, u) \
	(WAITS_AT(id, u) -> (id) : (WAITS_AT((id) + 1, u) -> (id) + 1 : \
	 (WAITS_AT((id) + 2, u) -> (id) + 2 : 0)))
#define HEAD(u)		FIRST_FROM(1, u)
#define QUEUES		((HEAD(0) -> 1 : 0) | (HEAD(1) -> 2 : 0))
#define HOLDS(id, u)	(!HAS(reads[id], u) || !value[u])

inline vote(id, u, pass)
{
	opposed[id] = opposed[id] || !pass;
	stage[AT(id, u)] = VOTED;
	noted[AT(id, u)] = 0;
	looked[AT(id, u)] = false;
	unvoted[id] = unvoted[id] & ~BIT(u);
	if
	:: !unvoted[id] ->
		outcome[id] = (opposed[id] -> FAIL : PASS);
		assert(passes[id] == (outcome[id] == PASS))
	:: else
	fi
}

#define NEW_VALUE(id, u)	(HAS(writes[id], u) -> (news[id] >> (u)) & 1 : value[u])
#define NEW_STAMP(id, u)	(HAS(writes[id], u) -> id : stamp[u])

inline write_back(id, u)
{
#ifdef value_before_stamp
	value[u] = NEW_VALUE(id, u);
	d_step { stamp[u] = NEW_STAMP(id, u); written[u] = id }
#else
	stamp[u] = NEW_STAMP(id, u);
	d_step { value[u] = NEW_VALUE(id, u); written[u] = id }
#endif
}

inline finish(id, units)
{
	unfinished[id] = unfinished[id] & ~units;
	busy = busy & ~units;
	do
	:: retired < issued && !unfinished[retired + 1] -> retired++
	:: else -> break
	od;
	skip
}

/* The parts behind a head that waits for its outcome, in order. */
#define AHEAD(u) \
	(WAITS_AT(2, u) && HEAD(u) < 2 && !looked[AT(2, u)] -> 2 : \
	 (WAITS_AT(3, u) && HEAD(u) < 3 && !looked[AT(3 % IDS, u)] -> 3 : 0))
#define FREE(u)		(!HAS(busy, u) && HEAD(u))
#define VOTED_AT(u)	(stage[AT(HEAD(u), u)] == VOTED)

proctype unit(byte u)
{
	byte id;
	bool pass;

end:	do
	/* Only the unit's driver changes its word, so taking it and comparing can be one step. */
	:: d_step {
		FREE(u) && !VOTED_AT(u) ->
		id = HEAD(u);
		busy = busy | BIT(u);
#ifdef no_hazard_check
		pass = stage[AT(id, u)] == SPECULATED || HOLDS(id, u)
#else
		pass = (stage[AT(id, u)] == SPECULATED && stamp[u] <= noted[AT(id, u)]) ||
		       HOLDS(id, u)
#endif
	}
#ifdef early_write_back
		if
		:: pass -> write_back(id, u)
		:: else
		fi;
#endif
		d_step { vote(id, u, pass); busy = busy & ~BIT(u); id = 0; pass = false }

	:: d_step { FREE(u) && VOTED_AT(u) && outcome[HEAD(u)] -> id = HEAD(u); busy = busy | BIT(u) }
		if
		:: outcome[id] == PASS -> write_back(id, u)
		:: else
		fi;
		d_step { finish(id, BIT(u)); id = 0 }

	:: d_step {
		FREE(u) && VOTED_AT(u) && !outcome[HEAD(u)] && AHEAD(u) ->
		id = AHEAD(u);
		looked[AT(id, u)] = true;
		if
		:: HAS(reads[id], u) && HOLDS(id, u) ->
			stage[AT(id, u)] = SPECULATED;
			noted[AT(id, u)] = written[u]
		:: else
		fi;
		id = 0
	}
	od
}

/* The submitter holds all the units of its commit, and runs the stages itself. */
inline run_at_head(id)
{
	d_step {
		opposed[id] = !HOLDS(id, 0) || !HOLDS(id, 1);
		outcome[id] = (opposed[id] -> FAIL : PASS);
		assert(passes[id] == (outcome[id] == PASS))
	}
	if
	:: outcome[id] == PASS && HAS(UNITS(id), 0) -> write_back(id, 0)
	:: else
	fi;
	if
	:: outcome[id] == PASS && HAS(UNITS(id), 1) -> write_back(id, 1)
	:: else
	fi;
	d_step { finish(id, UNITS(id)) }
}

#define LOG(r, w)	reads[id] = r; writes[id] = w

/* It has read the first state, and flips what it writes, so a second write changes a word back. */
proctype writer(byte id)
{
	atomic {
		issued == id - 1 -> issued++;
		if
		:: LOG(0, 3)
		:: LOG(0, 1)
		:: LOG(3, 1)
		/* For the first commit these two only mirror the two above. */
		:: WRITERS == 2 && id > 1 -> LOG(0, 2)
		:: WRITERS == 2 && id > 1 -> LOG(3, 2)
		fi;
		news[id] = ~state[id - 1] & writes[id];
		passes[id] = !(state[id - 1] & reads[id]);
		state[id] = (passes[id] -> (state[id - 1] & ~writes[id]) | news[id] : state[id - 1]);
		if
		:: !((busy | QUEUES) & UNITS(id)) -> busy = busy | UNITS(id)
		:: queued[id] = true
		fi;
		unvoted[id] = UNITS(id);
		unfinished[id] = UNITS(id)
	}
	if
	:: !queued[id] -> run_at_head(id)
	:: else
	fi;
#if WRITERS == 2
	d_step {
#ifdef early_return
		!unfinished[id];
#else
		retired >= id;
#endif
		returned = (id > returned -> id : returned)
	}
#endif
}

inline read_stamped(u)
{
	got = value[u];
	last = stamp[u]
}

#define IN_STATE(u, bit_value)	(((state[snapshot] >> (u)) & 1) == bit_value)

/* Reads both words, in either order, and moves its snapshot forward if it has to. */
proctype reader()
{
	byte snapshot, last, first;
	bit got, one, other;

	atomic { snapshot = retired; assert(snapshot >= returned); select(first : 0 .. 1) }
	do
	:: read_stamped(first);
		if
		:: d_step { last <= snapshot -> one = got; assert(IN_STATE(first, one)) }
			break
		:: d_step { last > snapshot && retired >= last -> snapshot = retired }
		fi
	od;

	read_stamped(1 - first);
	other = got;
	do
	:: last <= snapshot ->
		assert(IN_STATE(first, one) && IN_STATE(1 - first, other));
		break
	:: d_step { last > snapshot && retired >= last -> snapshot = retired }
		read_stamped(1 - first);
		other = got;
		if
		:: last <= snapshot -> read_stamped(first)
		:: else
		fi;
		if
		:: last <= snapshot && got != one -> break
		:: else
		fi
	od
}

init
{
	byte i;

	atomic {
		run unit(0);
		run unit(1);
#if WRITERS == 2
		run reader();
#endif
		for (i : 1 .. WRITERS) {
			run writer(i)
		}
	}
	retired == WRITERS;
	assert((value[0] | value[1] << 1) == state[WRITERS])
}
