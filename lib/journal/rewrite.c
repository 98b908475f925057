// SPDX-License-Identifier: MIT
/*
 * Putting a new file in a journal's place: a dump of the region, as a draft that is flushed and
 * then renamed. Until the rename the old file has every synced commit, and from then on the new one.
 *
 * One that has stopped just before its rename must not undo a later one. So whoever renames also
 * removes all other drafts, and only then looks whether the name is its own.
 */
#include "../base/crc.h"
#include "../base/futex.h"
#include "../base/helper.h"
#include "../base/presence.h"
#include "journal.h"

#include <stdio.h>

/* The frames may take as much as the base, and this. */
#define SLACK		(1U << 20)
#define BEAT_NS		(100 * NS_PER_MS)

/* No other sign of life could come from the middle of a check or a flush. */
struct pulse {
	const struct txm_syncer *syncer;
	struct txm_helper helper;
	uint32_t is_over;
};

struct draft {
	struct txm_syncer *syncer;
	struct txm_leaf leaf;
	int fd;
	struct txm_position position;
	uint64_t began_ms;
	struct pulse pulse;
};

static void *beat(void *arg)
{
	struct pulse *pulse = arg;

	while (txm_futex_wait(&pulse->is_over, 0, BEAT_NS), !load_acquire(&pulse->is_over))
		if (!txm_board_touch(pulse->syncer->journal, true) && txm_syncer_holds(pulse->syncer))
			__atomic_add_fetch(&pulse->syncer->board->beats, 1, __ATOMIC_RELAXED);
	return NULL;
}

static uint64_t sum_of_settings(struct txm_region *region)
{
	struct stat st = {};
	uint32_t file[3];

	fstat(txm_fd(region), &st);
	file[0] = st.st_mode;
	file[1] = st.st_uid;
	file[2] = st.st_gid;
	return txm_crc32(txm_crc32(0, file, sizeof(file)), &region->status->tuning,
			 sizeof(region->status->tuning));
}

/* Zero if there is no telling. */
static uint64_t heap_used(struct txm_region *region)
{
	struct txm_heap_space space;

	return txm_heap_usage(region, &space) ? 0 : space.used;
}

/* The old file's name for the region stays, unless that has been renamed or made anew. */
static void name_origin(const struct txm_journal *journal, struct txm_origin *origin)
{
	const char *path = load_acquire(&journal->region->file->path);

	origin->incarnation = journal->incarnation;
	if (path && !txm_origin_is_at(origin->path, origin->incarnation) &&
	    txm_origin_is_at(path, origin->incarnation)) {
		*origin = (struct txm_origin){ .incarnation = journal->incarnation };
		(void)snprintf(origin->name, sizeof(origin->name), "%s", txm_origin_name(path));
		(void)snprintf(origin->path, sizeof(origin->path), "%s", path);
	}
}

static int write_base(struct draft *draft, const struct txm_origin *origin)
{
	const struct txm_journal *journal = draft->syncer->journal;
	struct txm_position *position = &draft->position;
	struct txm_dump *dump = malloc(sizeof(*dump));
	bool is_pruned;
	int err;

	if (!dump)
		return txm_no_memory(NULL);
	txm_writer_init(dump, draft->fd, position->salt);
	dump->origin = *origin;
	dump->origin.salt = position->salt;
	position->settings = sum_of_settings(journal->region);
	position->heap_used = heap_used(journal->region);
	err = txm_dump_describe(dump, journal->region);
	if (!err && journal->keeper)
		journal->keeper->describe(dump);
	err = err ?: txm_dump_region(dump, journal->region, &position->instant, &is_pruned);
	if (err)
		err = txm_writer_fail(journal, dump, err);
	position->base_end = dump->whole_bytes;
	position->end = dump->whole_bytes;
	free(dump);
	return err;
}

static int write_draft(struct draft *draft)
{
	const struct txm_journal *journal = draft->syncer->journal;
	const struct txm_stay *stay = &draft->syncer->stay;
	struct txm_origin origin;
	struct stat st;
	int err = txm_journal_check_claim(journal, stay, &origin);

	if (err)
		return err;
	name_origin(journal, &origin);
	/* Those of the dead take room that this one may need. */
	txm_home_sweep(stay, DRAFT_SUFFIX, 0);
	draft->fd = txm_home_open_file(stay, draft->leaf.name, O_RDWR | O_CREAT | O_EXCL);
	if (draft->fd < 0 || fstat(draft->fd, &st))
		return txm_home_fail(stay->home, draft->fd < 0 ? draft->fd : -errno,
				     "needs a new file, which cannot be made");
	draft->position.inode = st.st_ino;
	txm_home_share(stay, draft->fd, journal->keeper ? -1 : txm_fd(journal->region));
	err = write_base(draft, &origin);
	if (err)
		return err;
	txm_write_ahead(journal, draft->fd, &draft->position);
	if (fsync(draft->fd))
		return txm_home_fail(stay->home, -errno, "cannot be flushed");
	err = journal->keeper ? journal->keeper->retire() : 0;
	return err ? txm_home_fail(stay->home, err, "cannot be kept as the one before") : 0;
}

static int begin_draft(struct draft *draft, struct txm_syncer *syncer)
{
	*draft = (struct draft){
		.syncer = syncer, .fd = -1, .position.salt = txm_random64(), .pulse.syncer = syncer,
		.began_ms = txm_time_of_day(CLOCK_REALTIME),
	};
	draft->leaf = txm_home_leaf(syncer->stay.home, draft->position.salt, DRAFT_SUFFIX);
	txm_helper_start(&draft->pulse.helper, beat, &draft->pulse);
	return write_draft(draft);
}

static int end_draft(struct draft *draft, int err)
{
	store_release(&draft->pulse.is_over, true);
	txm_futex_wake(&draft->pulse.is_over, 1);
	txm_helper_join(&draft->pulse.helper);
	if (draft->fd < 0)
		return err;
	if (err)
		unlinkat(draft->syncer->stay.dir.fd, draft->leaf.name, 0);
	close(draft->fd);
	return err;
}

static int catch_up(struct draft *draft)
{
	bool has_failed_flush;

	draft->began_ms = txm_time_of_day(CLOCK_REALTIME);
	return txm_append_frame(draft->syncer, draft->fd, &draft->position, &has_failed_flush);
}

/* Under the lock. From the taint on, a failure or a death makes the next sync write a new file. */
static int install(struct draft *draft)
{
	struct txm_syncer *syncer = draft->syncer;
	const struct txm_stay *stay = &syncer->stay;
	const uint64_t incarnation = syncer->journal->incarnation;
	const struct txm_file *board_file = syncer->journal->board_file;
	struct txm_origin old;
	int err = txm_board_touch(syncer->journal, true) ?:
		  txm_journal_check_claim(syncer->journal, stay, &old);

	if (err)
		return err;
	if (!txm_syncer_holds(syncer) || !txm_journal_is_joined(syncer) ||
	    !txm_home_names(stay, draft->leaf.name, draft->position.inode))
		return AGAIN;
	txm_syncer_taint(syncer);
	if (renameat(stay->dir.fd, draft->leaf.name, stay->dir.fd, stay->home->leaf))
		return errno == ENOENT ? AGAIN : txm_home_fail(stay->home, -errno, "cannot be replaced");
	err = txm_home_sweep(stay, DRAFT_SUFFIX, 0);
	if (!err && fsync(stay->dir.fd) && errno != EINVAL)
		err = -errno;
	if (err)
		return txm_home_fail(stay->home, err, "has a directory that cannot be written");
	err = txm_board_touch(syncer->journal, true) ?:
	      txm_syncer_publish(syncer, &draft->position, draft->began_ms);
	if (err)
		return err;
	txm_syncer_untaint(syncer);
	store_relaxed(&syncer->board->rewriter_until, 0);
	if (!txm_file_check(board_file))
		txm_home_share(stay, txm_file_fd(board_file), -1);
	if (old.incarnation != incarnation || load_relaxed(&syncer->board->predecessor))
		txm_home_sweep(stay, BOARD_SUFFIX, incarnation);
	store_relaxed(&syncer->board->predecessor, 0);
	return 0;
}

int txm_rewrite_locked(struct txm_syncer *syncer)
{
	struct draft draft;

	return end_draft(&draft, begin_draft(&draft, syncer) ?: install(&draft));
}

static int await_lock(struct txm_syncer *syncer)
{
	for (;;) {
		const int err = txm_board_touch(syncer->journal, true);
		const uint32_t bell = err ? 0 : load_acquire(&syncer->board->bell);

		if (err)
			return err;
		if (txm_syncer_enter(syncer)) {
			if (txm_syncer_try_lock(syncer))
				return 0;
			txm_syncer_leave(syncer);
		}
		txm_syncer_nap(syncer, bell);
	}
}

int txm_rewrite_beside(struct txm_syncer *syncer)
{
	struct draft draft;
	int err = begin_draft(&draft, syncer) ?: catch_up(&draft) ?: await_lock(syncer);

	if (err)
		return end_draft(&draft, err);
	err = catch_up(&draft) ?: install(&draft);
	if (!txm_board_touch(syncer->journal, true))
		txm_syncer_unlock(syncer);
	txm_syncer_leave(syncer);
	return end_draft(&draft, err);
}

static bool is_due(const struct txm_syncer *syncer, const struct txm_position *position)
{
	struct txm_region *region = syncer->journal->region;
	uint64_t used;

	if (position->end > 2 * position->base_end + SLACK ||
	    position->settings != sum_of_settings(region))
		return true;
	if (!syncer->has_written || MIN(position->heap_used, position->end) <= SLACK)
		return false;
	used = heap_used(region);
	return used && used < position->heap_used / 2;
}

/* One that has stopped is passed over once the file has doubled. */
static bool become_rewriter(struct txm_syncer *syncer, uint64_t end)
{
	struct txm_board *board = syncer->board;
	const uint64_t rewriter = load_acquire(&board->rewriter);

	if (end < load_relaxed(&board->rewriter_until) &&
	    (!rewriter || txm_is_present(syncer->journal->region->file, rewriter)))
		return false;
	if (txm_board_touch(syncer->journal, true))
		return false;
	store_relaxed(&board->rewriter_until, 2 * end + SLACK);
	return txm_exchange(&board->rewriter, rewriter, syncer->presence);
}

int txm_rewrite_if_due(struct txm_syncer *syncer)
{
	struct txm_board *board = syncer->board;
	struct txm_position position;
	int err;

	if (!txm_position_get(board, &position) || !is_due(syncer, &position) ||
	    !become_rewriter(syncer, position.end))
		return 0;
	err = txm_rewrite_beside(syncer);
	if (!txm_board_touch(syncer->journal, true) &&
	    txm_exchange(&board->rewriter, syncer->presence, 0))
		/* On a disk without room for it, most syncs are still to be quick. */
		store_relaxed(&board->rewriter_until, err < 0 ? position.end + position.end / 8 : 0);
	return err == AGAIN ? 0 : err;
}
