// SPDX-License-Identifier: GPL-2.0
/*
 * The guest's job in every boot: it brings the regions back, audits them, and writes until the
 * power goes. Each engine has a region with a journal, and a kept one under 'txmem save --follow'.
 *
 * It tells the host what happens, in lines that the script "judge" describes.
 */
#include <glob.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "../../../lib/dump/dump.h"
#include "ledger.h"

#define DISK		"/disk"
#define ENGINES		2
#define BACKGROUND_MS	30
/* For a part of each period nobody asks for a sync, or there would be none in the background. */
#define PERIOD_MS	600
#define QUIET_MS	150

/* The roles of a journalled region's writers. The others call txm_sync(). */
enum { BACKGROUND, REWRITER = BULKY_WRITER };

struct engine {
	uint32_t id;
	const char *name, *journal;
	const char *kept, *directory, *store;
};

static const struct engine engines[ENGINES] = {
	{ TXM_ENGINE_MODULE, "module", DISK "/module",
	  "kept-module", "/dev/txmem", DISK "/module-store" },
	{ TXM_ENGINE_EMBEDDED, "embedded", DISK "/embedded",
	  "kept-embedded", "/dev/shm", DISK "/embedded-store" },
};

/* What all processes share. */
static struct {
	_Atomic unsigned int opened, under_way;
	struct {
		_Atomic unsigned int opened, audited;
		_Atomic uint64_t returned[WRITERS];	/* the last step that has committed */
	} of[ENGINES];
} *scene;

static int channel;

/* What this process works on. */
static const struct engine *engine;
static struct txm_region *region;
static unsigned int writer;

#define OWN	(&scene->of[engine - engines])

/* In one write, which QEMU has stored by the time that it returns. */
static __attribute__((__format__(printf, 1, 2))) void report(const char *format, ...)
{
	char line[1024];
	va_list args;
	int length;

	va_start(args, format);
	length = vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	if (length >= (int)sizeof(line) || write(channel, line, length) != length)
		abort();
}

static void report_counts(const char *word, const char *name, const struct counts *c)
{
	_Static_assert(WRITERS == 4, "a count for each");
	report("%s %s %" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64 "\n", word, name,
	       c->of[0], c->of[1], c->of[2], c->of[3]);
}

static __attribute__((__noreturn__)) void fail(const char *what, const char *why)
{
	report("failed %s: %s: %.800s\n", engine ? engine->name : "guest", what, why);
	exit(1);
}

static void must(int err, const char *what)
{
	if (err)
		fail(what, txm_strerror(err));
}

static uint64_t now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return now.tv_sec * 1000ULL + now.tv_nsec / 1000000;
}

static void await(_Atomic unsigned int *count, unsigned int due)
{
	while (*count < due) {
		if (waitpid(-1, NULL, WNOHANG) > 0)
			fail("a process", "it has ended");
		usleep(5000);
	}
}

static pid_t spawn(void)
{
	const pid_t pid = fork();

	must(pid < 0 ? -errno : 0, "fork");
	return pid;
}

static void start(void (*role)(void))
{
	if (spawn())
		return;
	role();
	exit(1);
}

/* Says what the last cut has left of the journal. */
static void inspect(void)
{
	static struct txm_dump dump;

	txm_dump_init(&dump, open(engine->journal, O_RDONLY));
	if (dump.fd < 0)
		return;
	if (!txm_dump_read_header(&dump))
		while (txm_dump_read_extent(&dump) > 0)
			;
	if (dump.err)
		fail("reading the journal", dump.error);
	if (dump.is_torn)
		report("torn %" PRIx64 ":%" PRIu64 "\n", dump.origin.salt, dump.whole_bytes);
	close(dump.fd);
}

static void list_drafts(void)
{
	glob_t drafts;

	if (glob(DISK "/.*.new", 0, NULL, &drafts))
		return;
	for (size_t i = 0; i < drafts.gl_pathc; i++)
		report("draft %s\n", drafts.gl_pathv[i]);
	globfree(&drafts);
}

static void open_region(const char *name, struct txm_config config)
{
	config.struct_size = sizeof(config);
	config.root_size = ROOT_SIZE;
	config.size = ROOT_SIZE + (64 << 10);
	config.max_size = 256 << 20;
	config.growth = TXM_GROWTH_AUTO;
	config.engine = engine->id;
	config.init = ledger_create;
	must(txm_open(name, O_RDWR | O_CREAT, &config, &region), "opening");
}

static void audit(const char *name)
{
	struct counts counts;
	const char *fault = ledger_audit(region, &counts);

	if (fault)
		fail(name, fault);
	report_counts("found", name, &counts);
}

static void take_step(void)
{
	uint64_t number;

	must(ledger_step(region, writer, &number), "a commit");
	OWN->returned[writer] = number;
}

static struct counts returned_so_far(void)
{
	struct counts counts;

	for (int i = 0; i < WRITERS; i++)
		counts.of[i] = OWN->returned[i];
	return counts;
}

/* A call answers for the commits of all processes. */
static void put_on_disk(int (*call)(struct txm_region *region), const char *word)
{
	const struct counts counts = returned_so_far();

	must(call(region), word);
	report_counts(word, engine->name, &counts);
}

static void keep_quiet(void)
{
	while (now_ms() % PERIOD_MS < QUIET_MS)
		usleep(10000);
}

static void sync_once(void)
{
	keep_quiet();
	for (int steps = 1 << arc4random_uniform(5); steps; steps--)
		take_step();
	put_on_disk(txm_sync, "synced");
}

static void outlast_a_sync(void)
{
	const struct counts counts = returned_so_far();
	const uint64_t began_ms = now_ms();
	struct txm_journal_info info;

	do {
		take_step();
		usleep(5000);
		must(txm_journal_stat(region, &info) ?: info.error, "a sync in the background");
	} while (info.synced_ms <= began_ms);
	report_counts("waited", engine->name, &counts);
}

static ino_t journal_inode(void)
{
	struct stat st;

	must(stat(engine->journal, &st) ? -errno : 0, "finding the journal");
	return st.st_ino;
}

/* Half of the time it makes the journal grow instead, until that has caused a rewrite. */
static void rewrite_once(void)
{
	const ino_t inode = journal_inode();

	if (arc4random_uniform(2)) {
		usleep(arc4random_uniform(200000));
		put_on_disk(txm_journal_rewrite, "rewritten");
		return;
	}
	while (journal_inode() == inode) {
		keep_quiet();
		take_step();
		put_on_disk(txm_sync, "synced");
	}
	report("outgrown\n");
}

static void write_journalled(void)
{
	void (*work)(void) = writer == BACKGROUND ? outlast_a_sync :
			     writer == REWRITER ? rewrite_once : sync_once;

	open_region(engine->name, (struct txm_config){
		.journal = engine->journal, .sync_ms = writer == BACKGROUND ? BACKGROUND_MS : 0,
	});
	scene->opened++;
	/* The last to come audits, while the others wait: a new step could hide a lost one. */
	if (++OWN->opened == WRITERS) {
		audit(engine->name);
		OWN->audited = true;
	}
	await(&OWN->audited, true);
	if (work == sync_once) {
		work();
		scene->under_way++;
	}
	for (;;)
		work();
}

/* @option may be NULL. */
static pid_t start_txmem(const char *command, const char *option)
{
	const pid_t pid = spawn();

	if (pid)
		return pid;
	execlp("txmem", "txmem", command, "--store", engine->store, engine->directory, option,
	       NULL);
	fail("txmem", "it cannot be started");
}

static void run_txmem(const char *command)
{
	int status;

	if (waitpid(start_txmem(command, NULL), &status, 0) < 0 || status)
		fail(command, "txmem has failed");
}

static void write_kept(void)
{
	const bool is_new = access(engine->store, F_OK);
	uint64_t number;

	if (!is_new)
		run_txmem("load");
	open_region(engine->kept, (struct txm_config){ .flags = TXM_KEEP });
	audit(engine->kept);
	if (is_new)
		run_txmem("save");
	start_txmem("save", "--follow");
	scene->under_way++;
	while (!waitpid(-1, NULL, WNOHANG)) {
		must(ledger_step(region, arc4random_uniform(BULKY_WRITER), &number), "a commit");
		usleep(10000);
	}
	fail("txmem save --follow", "it has ended");
}

int main(void)
{
	uint64_t began_ms;

	channel = open("/dev/channel/report", O_WRONLY | O_CLOEXEC);
	scene = mmap(NULL, sizeof(*scene), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS,
		     -1, 0);
	if (scene == MAP_FAILED || mount("/dev/vda", DISK, "ext4", 0, NULL))
		fail("setting up", strerror(errno));
	list_drafts();
	for (int i = 0; i < ENGINES; i++) {
		engine = &engines[i];
		inspect();
	}

	report("recovering\n");
	began_ms = now_ms();
	for (int i = 0; i < ENGINES; i++) {
		engine = &engines[i];
		for (writer = 0; writer < WRITERS; writer++)
			start(write_journalled);
		start(write_kept);
	}
	engine = NULL;
	await(&scene->opened, ENGINES * WRITERS);
	report("recovered %" PRIu64 "\n", now_ms() - began_ms);
	/* Those that call txm_sync(), and the writers of the kept regions. */
	await(&scene->under_way, ENGINES * (WRITERS - 2 + 1));
	report("writing\n");
	wait(NULL);
	fail("a process", "it has ended");
}
