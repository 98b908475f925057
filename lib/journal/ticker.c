// SPDX-License-Identifier: MIT
/*
 * Syncing in the background. Each process has a thread for it, so it goes on while any is alive.
 * They go by the time of the last sync of any of them, so a hundred flush no more often than one.
 */
#include "../base/futex.h"
#include "../base/helper.h"
#include "../base/process.h"
#include "journal.h"

#include <sys/prctl.h>

struct txm_ticker {
	struct txm_slot slot;
	struct txm_journal *journal;	/* NULL while a fork() is to leave it alone */
	uint64_t generation;		/* of the process whose thread @helper is */
	struct txm_helper helper;
	struct txm_helper tidier;	/* rewrites the file, while the syncs go on */
	bool is_tidying;
	uint32_t ms;
	uint32_t bell;
	bool is_over;
};

static struct txm_slot *tickers;
static bool has_handler;

/* In ms. After a clock has been set back, a sync seems to lie ahead, and counts for nothing. */
static uint64_t time_until_due(const struct txm_journal *journal, uint32_t ms)
{
	uint64_t age;

	if (txm_board_touch(journal, false))
		return 0;
	age = txm_time_of_day(CLOCK_REALTIME) - load_relaxed(&journal->board->synced_ms);
	return age < ms ? ms - age : 0;
}

static void *run_tidier(void *arg)
{
	struct txm_ticker *ticker = arg;
	struct txm_journal *journal = load_acquire(&ticker->journal);

	if (journal)
		txm_journal_tidy(journal);
	store_release(&ticker->is_tidying, false);
	return NULL;
}

/* A failure stands on the board. */
static void tick(struct txm_ticker *ticker, struct txm_journal *journal)
{
	if (txm_journal_flush(journal) != DUE || load_acquire(&ticker->is_tidying))
		return;
	store_relaxed(&ticker->is_tidying, true);
	if (!txm_helper_start(&ticker->tidier, run_tidier, ticker))
		run_tidier(ticker);
}

static void *run_ticker(void *arg)
{
	struct txm_ticker *ticker = arg;
	struct txm_journal *journal = load_acquire(&ticker->journal);
	uint64_t last = txm_now();

	prctl(PR_SET_NAME, "txmem-sync");
	while (journal) {
		const uint32_t bell = load_acquire(&ticker->bell), ms = load_relaxed(&ticker->ms);
		const uint64_t now = txm_now(), due = last + ms * NS_PER_MS;
		const uint64_t wait = now < due ? due - now :
						  time_until_due(journal, ms) * NS_PER_MS;

		if (load_acquire(&ticker->is_over))
			break;
		if (wait) {
			txm_futex_wait(&ticker->bell, bell, wait);
			continue;
		}
		last = now;
		tick(ticker, journal);
	}
	txm_helper_join(&ticker->tidier);
	return NULL;
}

static bool start_thread(struct txm_ticker *ticker)
{
	ticker->helper = (struct txm_helper){};
	ticker->tidier = (struct txm_helper){};
	ticker->is_tidying = false;
	ticker->generation = txm_generation();
	return txm_helper_start(&ticker->helper, run_ticker, ticker);
}

/* A daemon's parent exits, and a server's workers outlive their master. */
static void in_child(void)
{
	struct txm_ticker *ticker;
	const int saved = errno;

	txm_for_each_slot(ticker, &tickers)
		if (ticker->journal)
			start_thread(ticker);
	errno = saved;
}

static void add_handler(void)
{
	has_handler = !pthread_atfork(NULL, NULL, in_child);
}

static void ring(struct txm_ticker *ticker)
{
	__atomic_add_fetch(&ticker->bell, 1, __ATOMIC_SEQ_CST);
	txm_futex_wake(&ticker->bell, 1);
}

static void end_ticker(struct txm_ticker *ticker)
{
	store_release(&ticker->journal, NULL);
	store_release(&ticker->is_over, true);
	ring(ticker);
	if (ticker->generation == txm_generation())
		txm_helper_join(&ticker->helper);
	txm_slot_return(&ticker->slot);
}

/* Of two intervals, the shorter counts. */
static void hasten(struct txm_ticker *ticker, uint32_t ms)
{
	uint32_t old = load_relaxed(&ticker->ms);

	while (ms < old && !__atomic_compare_exchange_n(&ticker->ms, &old, ms, false,
							__ATOMIC_RELAXED, __ATOMIC_RELAXED))
		;
	ring(ticker);
}

int txm_ticker_start(struct txm_journal *journal, uint32_t ms)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	struct txm_ticker *ticker, *other = load_acquire(&journal->ticker);

	if (other) {
		hasten(other, ms);
		return 0;
	}
	pthread_once(&once, add_handler);
	ticker = !has_handler ? NULL :
		 txm_slot_take(&tickers, &(struct txm_ticker){}, sizeof(*ticker));
	if (!ticker)
		return txm_no_memory(NULL);
	ticker->ms = ms;
	ticker->is_over = false;
	store_release(&ticker->journal, journal);
	if (!start_thread(ticker)) {
		end_ticker(ticker);
		return txm_no_memory("syncing in the background needs a thread, and none could be "
				     "started: see RLIMIT_NPROC");
	}
	if (!__atomic_compare_exchange_n(&journal->ticker, &other, ticker, false, __ATOMIC_ACQ_REL,
					 __ATOMIC_ACQUIRE)) {
		end_ticker(ticker);
		hasten(other, ms);
	}
	return 0;
}

void txm_ticker_stop(struct txm_journal *journal)
{
	end_ticker(journal->ticker);
}
