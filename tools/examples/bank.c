// SPDX-License-Identifier: MIT
/*
 * Four tellers move money between accounts while they are killed and stopped
 * at random, and an auditor checks that the books balance. The same program
 * runs over txmem and over a process-shared robust mutex.
 *
 * Usage: bank [SECONDS]
 */
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include <txmem.h>

#define TELLERS		4
#define ACCOUNTS	64
#define OPENING_BALANCE	1000
#define TOTAL		((int64_t)ACCOUNTS * OPENING_BALANCE)
#define STOP_MS		100

struct books {
	/* Spread out, so that transfers span commit units. */
	struct {
		int64_t balance;
		char details[2040];
	} accounts[ACCOUNTS];
	/* Each teller counts its transfers as part of them. */
	struct {
		uint64_t count;
		char pad[56];
	} transfers[TELLERS];
};

/* What the processes tell the parent, in ordinary shared memory. */
struct tally {
	volatile uint64_t acknowledged[TELLERS];
	volatile uint64_t audits;
	volatile uint64_t bad_audits;
	volatile uint64_t abandoned_locks;
};

struct transfer {
	int teller;
	int from;
	int to;
	int64_t amount;
	uint64_t count;		/* the teller's, after it */
};

struct audit {
	int64_t total;
	uint64_t transfers[TELLERS];
};

struct method {
	void (*open)(void);
	void (*transfer)(struct transfer *transfer);
	void (*audit)(struct audit *audit);
};

struct result {
	uint64_t commits, kills, stops, stalls, audits, bad_audits, abandoned_locks, lost;
	int64_t total;
};

static struct tally *tally;

static void check(int err, const char *what)
{
	if (!err)
		return;
	(void)fprintf(stderr, "bank: %s: %s\n", what, txm_strerror(err));
	exit(1);
}

static void *map_shared(size_t size)
{
	void *addr = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	check(addr == MAP_FAILED ? -errno : 0, "mmap");
	return addr;
}

/* Over txmem */

static struct txm_region *region;

static int open_accounts(struct txm_tx *tx, void *arg)
{
	const struct books *books = arg;

	for (int i = 0; i < ACCOUNTS; i++)
		txm_store(tx, &books->accounts[i].balance, OPENING_BALANCE);
	return 0;
}

static int init_region(struct txm_region *fresh, void *arg)
{
	(void)arg;
	return txm_atomically(fresh, open_accounts, (void *)txm_root(fresh));
}

static void open_txmem(void)
{
	check(txm_open(NULL, O_RDWR,
		       TXM_CONFIG(.root_size = sizeof(struct books), .init = init_region), &region),
	      "cannot create a region");
}

static int transfer_body(struct txm_tx *tx, void *arg)
{
	const struct books *books = txm_root(region);
	struct transfer *t = arg;
	const int64_t *from = &books->accounts[t->from].balance;
	const int64_t *to = &books->accounts[t->to].balance;

	txm_store(tx, from, txm_load(tx, from) - t->amount);
	txm_store(tx, to, txm_load(tx, to) + t->amount);
	t->count = txm_load(tx, &books->transfers[t->teller].count) + 1;
	txm_store(tx, &books->transfers[t->teller].count, t->count);
	return 0;
}

static void transfer_txmem(struct transfer *transfer)
{
	check(txm_atomically(region, transfer_body, transfer), "transfer");
}

static int audit_body(struct txm_tx *tx, void *arg)
{
	const struct books *books = txm_root(region);
	struct audit *audit = arg;

	audit->total = 0;
	for (int i = 0; i < ACCOUNTS; i++)
		audit->total += txm_load(tx, &books->accounts[i].balance);
	for (int i = 0; i < TELLERS; i++)
		audit->transfers[i] = txm_load(tx, &books->transfers[i].count);
	return 0;
}

static void audit_txmem(struct audit *audit)
{
	check(txm_atomically(region, audit_body, audit), "audit");
}

/* Over a robust mutex */

static struct locked_books {
	pthread_mutex_t mutex;
	struct books books;
} *locked;

static void open_mutex(void)
{
	pthread_mutexattr_t attr;

	locked = map_shared(sizeof(*locked));
	pthread_mutexattr_init(&attr);
	pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST);
	check(-pthread_mutex_init(&locked->mutex, &attr), "mutex");
	for (int i = 0; i < ACCOUNTS; i++)
		locked->books.accounts[i].balance = OPENING_BALANCE;
}

/* The mutex says that its owner died, but not how far it got. All one can do is go on. */
static struct books *lock(void)
{
	int err = pthread_mutex_lock(&locked->mutex);

	if (err == EOWNERDEAD) {
		tally->abandoned_locks++;
		err = pthread_mutex_consistent(&locked->mutex);
	}
	check(-err, "lock");
	return &locked->books;
}

/* Calls, as over txmem: the emulator takes interrupts only between runs of straight code. */
static __attribute__((__noinline__)) void book(int64_t *balance, int64_t amount)
{
	*balance += amount;
}

static void transfer_mutex(struct transfer *t)
{
	struct books *books = lock();

	book(&books->accounts[t->from].balance, -t->amount);
	book(&books->accounts[t->to].balance, t->amount);
	t->count = ++books->transfers[t->teller].count;
	pthread_mutex_unlock(&locked->mutex);
}

static void audit_mutex(struct audit *audit)
{
	const struct books *books = lock();

	audit->total = 0;
	for (int i = 0; i < ACCOUNTS; i++)
		audit->total += books->accounts[i].balance;
	for (int i = 0; i < TELLERS; i++)
		audit->transfers[i] = books->transfers[i].count;
	pthread_mutex_unlock(&locked->mutex);
}

/* The experiment */

static int below(int bound)
{
	return (int)(lrand48() % bound);
}

static void sleep_ms(int ms)
{
	usleep(ms * 1000);
}

static void run_teller(const struct method *method, int teller)
{
	struct transfer t = { .teller = teller };

	for (;;) {
		t.from = below(ACCOUNTS);
		t.to = below(ACCOUNTS);
		t.amount = 1 + below(100);
		method->transfer(&t);
		tally->acknowledged[teller] = t.count;
	}
}

static void run_auditor(const struct method *method)
{
	struct audit audit;

	for (;; sleep_ms(2)) {
		method->audit(&audit);
		tally->audits++;
		tally->bad_audits += audit.total != TOTAL;
	}
}

/* Process number TELLERS is the auditor. */
static pid_t hire(const struct method *method, int number)
{
	pid_t pid = fork();

	check(pid < 0 ? -errno : 0, "fork");
	if (pid)
		return pid;
	srand48(getpid());
	if (number < TELLERS)
		run_teller(method, number);
	run_auditor(method);
	return 0;
}

/* Kills a process, and counts the teller's acknowledged transfers that are not in the books. */
static void fire(const struct method *method, pid_t pid, int number, struct result *result)
{
	struct audit audit;
	int status;

	kill(pid, SIGKILL);
	waitpid(pid, &status, 0);
	check(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL ? 0 : -ECHILD, "a teller failed");
	method->audit(&audit);
	if (number < TELLERS && tally->acknowledged[number] > audit.transfers[number])
		result->lost += tally->acknowledged[number] - audit.transfers[number];
}

static uint64_t acknowledged(void)
{
	uint64_t sum = 0;

	for (int i = 0; i < TELLERS; i++)
		sum += tally->acknowledged[i];
	return sum;
}

/* Stops a teller for a while. Returns whether the others stood still in its second half. */
static bool stop_stalls_others(pid_t pid)
{
	uint64_t before;
	bool stalled;

	kill(pid, SIGSTOP);
	sleep_ms(STOP_MS / 2);
	before = acknowledged();
	sleep_ms(STOP_MS / 2);
	stalled = acknowledged() == before;
	kill(pid, SIGCONT);
	return stalled;
}

static struct result run(const struct method *method, long seconds)
{
	const uint64_t end = txm_deadline(seconds * 1000);
	struct result result = {};
	pid_t pids[TELLERS + 1];
	struct audit audit;

	tally = map_shared(sizeof(*tally));
	method->open();
	for (int i = 0; i <= TELLERS; i++)
		pids[i] = hire(method, i);
	while (txm_deadline(0) < end) {
		int victim = below(TELLERS);

		sleep_ms(1 + below(8));
		if (below(12)) {
			fire(method, pids[victim], victim, &result);
			pids[victim] = hire(method, victim);
			result.kills++;
		} else {
			result.stalls += stop_stalls_others(pids[victim]);
			result.stops++;
		}
	}
	for (int i = 0; i <= TELLERS; i++)
		fire(method, pids[i], i, &result);

	method->audit(&audit);
	for (int i = 0; i < TELLERS; i++)
		result.commits += audit.transfers[i];
	result.total = audit.total;
	result.audits = tally->audits;
	result.bad_audits = tally->bad_audits;
	result.abandoned_locks = tally->abandoned_locks;
	return result;
}

static bool whole(const struct result *result)
{
	return result->total == TOTAL && !result->bad_audits && !result->lost;
}

static void row(const char *name, int64_t txmem, int64_t mutex)
{
	printf("%-32s %12lld %14lld\n", name, (long long)txmem, (long long)mutex);
}

int main(int argc, char **argv)
{
	static const struct method txmem = { open_txmem, transfer_txmem, audit_txmem };
	static const struct method mutex = { open_mutex, transfer_mutex, audit_mutex };
	char *rest = "";
	long seconds = argc > 1 ? strtol(argv[1], &rest, 10) : 5;
	struct txm_config config = *TXM_CONFIG();
	struct result t, m;

	if (argc > 2 || *rest || seconds < 1 || seconds > 86400) {
		(void)fprintf(stderr, "usage: bank [SECONDS]\n");
		return 2;
	}
	printf("%d tellers and an auditor, %ld s each way, under SIGKILL and SIGSTOP\n\n", TELLERS,
	       seconds);
	(void)fflush(stdout);
	t = run(&txmem, seconds);
	m = run(&mutex, seconds);

#define ROW(name, field) row(name, (int64_t)t.field, (int64_t)m.field)
	check(txm_get_config(region, &config), "cannot ask for the engine");
	printf("txmem's engine: %s\n\n",
	       config.engine == TXM_ENGINE_MODULE ? "module" : "embedded");
	printf("%-32s %12s %14s\n", "", "txmem", "robust mutex");
	ROW("commits", commits);
	ROW("kills", kills);
	ROW("  that left the lock held", abandoned_locks);
	ROW("stops", stops);
	ROW("  that stalled everybody", stalls);
	ROW("audits", audits);
	ROW("  that did not balance", bad_audits);
	ROW("acknowledged commits lost", lost);
	row("money made or lost", t.total - TOTAL, m.total - TOTAL);
	printf("%-32s %12s %14s\n", "verdict", whole(&t) ? "balanced" : "CORRUPT",
	       whole(&m) ? "balanced" : "CORRUPT");
	return !whole(&t);
}
