// SPDX-License-Identifier: MIT
/* Giving a handle its journal, and the public calls. */
#include "../base/race.h"
#include "../engine/engine.h"
#include "journal.h"

#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>

static void close_journal(struct txm_annex *annex)
{
	struct txm_journal *journal = (struct txm_journal *)annex;

	if (journal->ticker) {
		txm_ticker_stop(journal);
		txm_journal_sync(journal);
	}
	if (journal->board)
		munmap(journal->board, sizeof(*journal->board));
	txm_file_close(journal->board_file);
	txm_file_close(journal->file);
	txm_home_close(&journal->home);
	free(journal);
}

static int check_handle(const struct txm_region *region)
{
	if (region->weak)
		return txm_fail(-EOPNOTSUPP, TXM_WEAK_REFUSAL);
	if (!region->writable)
		return txm_fail(-EBADF, "only a handle that may write can sync the region");
	return region->presence ? 0 : txm_fail(-ENOLCK, NULL);
}

static int refuse_second(const char *path)
{
	return txm_failf(-EEXIST, "the region has its journal at %s: %s", path,
			 "give that path, or remove the file to start another");
}

/* Another path may lead to the same directory, as in a container. */
static bool is_same_home(const struct txm_home *home, const char *path)
{
	struct txm_home other;
	const bool is_same = !txm_home_open(&other, path) && !strcmp(other.leaf, home->leaf) &&
			     !memcmp(&other.dir->id, &home->dir->id, sizeof(home->dir->id));

	txm_home_close(&other);
	return is_same;
}

/* After a power cut, either of two journals might bring the region back. */
static int check_only(const struct txm_journal *journal, bool *is_noted)
{
	char path[TXM_NOTE_SIZE];
	const bool has_one = !txm_journal_find(txm_fd(journal->region), path, sizeof(path));

	*is_noted = !strcmp(path, journal->home.path);
	return *is_noted || !has_one || is_same_home(&journal->home, path) ? 0 :
	       refuse_second(path);
}

static int open_journal(struct txm_journal *journal, const char *path)
{
	struct txm_region *region = journal->region;
	struct txm_stay stay;
	bool is_noted = true;
	int err;

	err = txm_control(region, TXM_CONTROL_INCARNATION, &journal->incarnation) ?:
	      txm_home_open(&journal->home, path) ?:
	      (journal->keeper ? 0 : check_only(journal, &is_noted)) ?:
	      txm_stay_begin(&stay, &journal->home);
	if (err)
		return err;
	err = txm_journal_join(journal, &stay);
	txm_stay_end(&stay);
	/* Without the note, only those who are given the path can sync. */
	if (!err && !is_noted)
		txm_control(region, TXM_CONTROL_SET_NOTE, journal->home.path);
	return err;
}

int txm_journal_attach(struct txm_region *region, const char *path, const struct txm_keeper *keeper,
		       struct txm_journal **out)
{
	struct txm_journal *journal;
	int state, err = check_handle(region);

	if (err)
		return err;
	journal = calloc(1, sizeof(*journal));
	if (!journal)
		return txm_no_memory(NULL);
	journal->annex.close = close_journal;
	journal->region = region;
	journal->keeper = keeper;
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
	err = open_journal(journal, path);
	pthread_setcancelstate(state, NULL);
	if (err) {
		close_journal(&journal->annex);
		return err;
	}
	txm_add_annex(region, &journal->annex);
	*out = journal;
	return 0;
}

/* With no @path, the one that the region has. Of threads that come at once, all get the first's. */
static int own_journal(struct txm_region *region, const char *path, struct txm_journal **out)
{
	struct txm_journal *journal = NULL;
	char found[TXM_NOTE_SIZE];
	int err;

	txm_explain(0, NULL);
	if (!region)
		return -EINVAL;
	*out = load_acquire(&region->journal);
	txm_race_acquire(&region->annexes);
	if (!*out) {
		err = check_handle(region) ?:
		      (path ? 0 : txm_journal_find(txm_fd(region), found, sizeof(found))) ?:
		      txm_journal_attach(region, path ?: found, NULL, &journal);
		if (err)
			return err;
		if (__atomic_compare_exchange_n(&region->journal, out, journal, false,
						__ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE))
			*out = journal;
	}
	return !path || *out == journal || is_same_home(&(*out)->home, path) ? 0 :
	       refuse_second((*out)->home.path);
}

int txm_sync(struct txm_region *region)
{
	struct txm_journal *journal;

	return own_journal(region, NULL, &journal) ?: txm_journal_sync(journal);
}

int txm_journal_rewrite(struct txm_region *region)
{
	struct txm_journal *journal;

	return own_journal(region, NULL, &journal) ?: txm_journal_renew(journal);
}

/* It could not come back under the name that it has by now. */
static bool is_misnamed(const struct txm_journal *journal, const struct txm_origin *origin)
{
	const char *path = load_acquire(&journal->region->file->path);

	return path && strcmp(origin->name, txm_origin_name(path)) != 0 &&
	       !txm_origin_is_at(origin->path, journal->incarnation) &&
	       txm_origin_is_at(path, journal->incarnation);
}

/* Opening a region whose journal is in order writes nothing, and waits for nobody. */
static int put_in_order(struct txm_journal *journal)
{
	struct txm_origin origin;
	struct txm_board board;
	struct txm_stay stay;
	int err = txm_stay_begin(&stay, &journal->home);

	err = err ?: txm_home_origin(&stay, &origin) ?:
	      txm_board_peek(&stay, journal->incarnation, &board);
	txm_stay_end(&stay);
	if (err)
		return err;
	if (origin.incarnation != journal->incarnation || !board.synced_ms)
		return txm_journal_sync(journal);
	return is_misnamed(journal, &origin) ? txm_journal_renew(journal) : 0;
}

int txm_journal_start(struct txm_region *region, const char *path, uint32_t sync_ms)
{
	struct txm_journal *journal;

	return !path ? -EINVAL : own_journal(region, path, &journal) ?: put_in_order(journal) ?:
	       sync_ms ? txm_ticker_start(journal, sync_ms) : 0;
}

int txm_journal_stat(struct txm_region *region, struct txm_journal_info *info)
{
	const struct txm_journal *journal;
	int err;

	txm_explain(0, NULL);
	if (!region || !info)
		return -EINVAL;
	*info = (struct txm_journal_info){};
	journal = load_acquire(&region->journal);
	err = txm_file_check(region->file);
	if (journal)
		(void)snprintf(info->path, sizeof(info->path), "%s", journal->home.path);
	else if (!err)
		err = txm_journal_find(txm_fd(region), info->path, sizeof(info->path));
	return err ?: txm_journal_peek(txm_fd(region), info->path, info);
}
