/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The embedded engine's lock, its redo log and recovery after a death, as in
 * lib/embedded/lock.c, redo.c and commit.c, on sequentially consistent memory.
 *
 * There are two words, in a line each. A commit moves 1 from the account, which
 * it reads and sets, to the counter, which it adds to. So the serial history is
 * known: a state follows from the number of commits that have been published.
 *
 * A writer's variables end with it, as does a buffer that it has lent. So all that
 * follows publish() may use only the log.
 *
 * Any number of processes may die, before any store that they make under the
 * lock. To the others, a death elsewhere is an exit. A stopped process is one
 * that the search does not run for a while.
 *
 *	by default	three writers, and no history or stamps
 *	READER		two writers, and a reader that recovers if it has to wait
 */
#ifdef READER
#define WRITERS		2
#else
#define WRITERS		3
#endif
#ifndef RING
#define RING		4
#endif
#define WORDS		2
#define ACCOUNT		0
#define COUNTER		1
#define FUNDS		9

#define SERIAL(w, id)	((w) == ACCOUNT -> FUNDS - (id) : (id))
#define SLOT(n)		((n) % RING)

/* A presence is never used again, as no process starts after another has ended. */
#define ME		(_pid + 1)
#define PRESENT(who)	(!(absent >> (who) & 1))

/* The lock has its holder above a flag, which stands for both of the code's. */
#define FLAG		1
#define HOLDER(word)	((word) >> 1)

typedef record {
	byte old, word, id
};

/* The region. */
byte value[WORDS] = { FUNDS, 0 };
byte lock, retired, published, log[WORDS];
#ifdef READER
byte stamp[WORDS], head;
record ring[RING];
#endif

/* What the kernel knows. */
byte absent;

/* The protocol never looks at these. A holder is a living process that has taken the lock. */
byte commits, returned, holders;

inline vanish()
{
	absent = absent | 1 << ME;
	seen = 0;
	got = 0;
	w = 0
}

#define OR_DIE(step)	if :: d_step { step } :: d_step { holders--; vanish() } goto gone fi

inline enter()
{
	lock = ME << 1;
	seen = 0;
	holders++;
	assert(holders == 1)
}

/* A flagged lock is left for a sleeper, and freed if none is seen to wake. */
inline unlock()
{
	OR_DIE(lock = lock & FLAG; holders--);
	if
	:: d_step { lock == FLAG -> lock = 0 }
	:: skip
	fi
}

#ifdef rob_stopped
#define MAY_TAKE_FROM(who)	true
#else
#define MAY_TAKE_FROM(who)	(!(who) || !PRESENT(who))
#endif

#ifdef takeover_by_store
#define IS_STILL(word)		true
#else
#define IS_STILL(word)		(lock == (word))
#endif

#if defined(no_recovery)
#define NOTE_TAKEOVER		skip
#define RECOVERS		false
#elif defined(only_takeover_recovers)
byte heir;
#define NOTE_TAKEOVER		heir = (HOLDER(seen) -> ME : heir)
#define RECOVERS		(heir == ME && published > retired)
#else
#define NOTE_TAKEOVER		skip
#define RECOVERS		(published > retired)
#endif

/* Looking, asking and swapping are three steps. It leaves the caller's loop with the lock. */
inline try_lock()
{
	if
	:: d_step { !lock -> enter() }
		break
	:: d_step { lock -> seen = lock }
		if
		:: MAY_TAKE_FROM(HOLDER(seen)) ->
			if
			:: d_step { IS_STILL(seen) -> NOTE_TAKEOVER; enter() }
				break
			:: d_step { !IS_STILL(seen) -> seen = 0 }
			fi
		:: d_step { lock == seen && !(seen & FLAG) -> lock = seen | FLAG; seen = 0 }
		:: d_step { lock != seen -> seen = 0 }
		fi
	fi
}

#ifdef adds_in_log
#define NEW_VALUE(w)	(log[w] + ((w) == COUNTER -> value[w] : 0))
#define LOGGED_ADD	1
#else
#define NEW_VALUE(w)	log[w]
#define LOGGED_ADD	(value[COUNTER] + 1)
#endif

/* Only the holder stores, so its loads need no steps of their own. */
inline write_back()
{
	do
	:: w < WORDS ->
#ifdef READER
		OR_DIE(ring[SLOT(head)].old = value[w]; ring[SLOT(head)].word = w);
		OR_DIE(ring[SLOT(head)].id = published);
		OR_DIE(head++);
		OR_DIE(stamp[w] = published);
#endif
		OR_DIE(value[w] = NEW_VALUE(w); w++)
	:: else -> break
	od;
	OR_DIE(retired = published; w = 0)
}

inline recover()
{
	if
	:: RECOVERS ->
#ifdef retire_before_redo
		OR_DIE(retired = published);
#endif
		write_back()
	/* It may have mapped too little of the region. */
	:: RECOVERS ->
		unlock();
		goto done
	:: else
	fi;
	d_step {
		assert(value[ACCOUNT] == SERIAL(ACCOUNT, commits));
		assert(value[COUNTER] == SERIAL(COUNTER, commits));
		assert(retired == commits && retired >= returned)
	}
}

inline take_lock()
{
	do
	:: try_lock()
	od;
	recover()
}

inline publish()
{
	assert(got == SERIAL(ACCOUNT, commits));
	published = retired + 1;
	commits++
}

#ifdef no_validation
#define VALID		true
#else
#define VALID		(value[ACCOUNT] == got)
#endif

proctype writer()
{
	byte seen, got, w;

	/* This gives any value that a snapshot could, and those of unfinished commits too. */
	got = value[ACCOUNT];
	take_lock();
	if
	:: VALID ->
#ifdef early_publish
		OR_DIE(publish());
#endif
		OR_DIE(log[ACCOUNT] = got - 1);
		OR_DIE(log[COUNTER] = LOGGED_ADD);
#ifndef early_publish
		OR_DIE(publish(); got = 0);
#endif
		write_back();
		/* The call cannot return sooner than this. */
		returned = published
	:: else -> got = 0
	fi;
	unlock();
done:
	atomic { vanish() }
gone:
	skip
}

#ifdef READER
/* The holder may be in the middle of the record at the head. */
#define LAPPED		(head + 1 - n > RING)

/* The walk goes backwards. The mutant errs only between the records of one commit. */
#ifdef latest_record
#define TAKES		(ring[SLOT(n)].word == w && ring[SLOT(n)].id != taken)
#else
#define TAKES		(ring[SLOT(n)].word == w)
#endif

/* One read of either word. history.pml has an attempt that keeps what it has found. */
proctype reader()
{
	byte seen, got, w, snapshot, n, taken;

	atomic { snapshot = retired; assert(snapshot >= returned); select(w : 0 .. WORDS - 1) }
	got = value[w];
	if
	:: d_step { stamp[w] <= snapshot -> assert(got == SERIAL(w, snapshot)) }
		goto done
	:: stamp[w] > snapshot
	fi;

	n = head;
	do
	:: d_step { n && ring[SLOT(n - 1)].id > snapshot -> n-- }
		d_step {
			if
			:: TAKES ->
				got = ring[SLOT(n)].old;
#ifdef latest_record
				taken = ring[SLOT(n)].id
#endif
			:: else
			fi
		}
	:: d_step { !n || ring[SLOT(n - 1)].id <= snapshot -> n = (n -> n - 1 : 0) }
		break
	od;
	if
	:: d_step { !LAPPED -> assert(got == SERIAL(w, snapshot)) }
		goto done
	:: d_step { LAPPED -> got = stamp[w]; w = 0; snapshot = 0; n = 0 }
	fi;

	/* It needs a snapshot that has the stamp's commit. */
	do
	:: retired >= got -> goto done
#ifndef only_writers_recover
	:: try_lock()
#endif
	od;
	recover();
	assert(retired >= got);
	unlock();
done:
	atomic { vanish(); snapshot = 0; n = 0 }
gone:
	skip
}
#endif

/* It comes last, so that it can free nobody who is stuck, and sees what the dead have left. */
init
{
	byte seen, got, w;

	atomic {
		for (w : 1 .. WRITERS) {
			run writer()
		}
		w = 0;
#ifdef READER
		run reader()
#endif
	}
	_nr_pr == 1;
	take_lock();
done:
gone:
	skip
}
