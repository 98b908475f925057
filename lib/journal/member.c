// SPDX-License-Identifier: MIT
/* A handle as one of those that share a board, and whose a journal is. */
#include "../engine/engine.h"
#include "journal.h"

#include <sys/mman.h>
#include <unistd.h>

/* -EIDRM, -ENOENT for one that has lost its names, or 0. */
static int check_standing(struct txm_region *region)
{
	struct stat st;

	return txm_check_replaced(region) ?:
	       !fstat(txm_fd(region), &st) && !st.st_nlink ? -ENOENT : 0;
}

int txm_journal_check_claim(const struct txm_journal *journal, const struct txm_stay *stay,
			    struct txm_origin *origin)
{
	const char *path = journal->home.path;
	struct txm_board board;
	int err;

	*origin = (struct txm_origin){};
	if (journal->keeper)
		return 0;
	/* The permit ends only after the file has become this region's. */
	err = txm_board_peek(stay, journal->incarnation, &board) ?: txm_home_origin(stay, origin);
	if (err || origin->incarnation == journal->incarnation)
		return err;
	err = check_standing(journal->region);
	if (err == -ENOENT)
		return txm_failf(-EIDRM, "the region has no name, and %s is not its journal", path);
	if (err || !origin->incarnation || origin->incarnation == board.predecessor)
		return err;
	if (txm_board_is_in_use(stay, origin->incarnation))
		return txm_failf(-EBUSY, "the journal %s is in use by another region, '%s'", path,
				 origin->name);
	return txm_failf(-EMEDIUMTYPE, "the journal %s is that of another region, '%s': %s", path,
			 origin->name, "remove this region to bring that one back, or remove the "
			 "journal to give up its data");
}

static int map_board(struct txm_journal *journal, int fd)
{
	struct flock lock = { .l_type = F_RDLCK };
	void *board;

	if (fcntl(fd, F_OFD_SETLK, &lock))
		return -errno;
	/* Other threads may be looking at the old one. */
	board = mmap(journal->board, sizeof(*journal->board), PROT_READ | PROT_WRITE,
		     MAP_SHARED | (journal->board ? MAP_FIXED : 0), fd, 0);
	if (board == MAP_FAILED)
		return -errno;
	if (!journal->board)
		journal->board = board;
	return 0;
}

int txm_journal_join(struct txm_journal *journal, const struct txm_stay *stay)
{
	struct txm_file *file = NULL, *old = journal->board_file;
	struct txm_origin origin;
	int fd, err = txm_journal_check_claim(journal, stay, &origin);

	fd = err ?: txm_board_open(stay, journal->incarnation,
				   journal->keeper ? -1 : txm_fd(journal->region));
	if (fd < 0)
		return fd;
	err = txm_file_adopt(fd, txm_by_inode, true, &file) ?:
	      map_board(journal, txm_file_fd(file));
	if (err) {
		txm_file_close(file);
		return txm_home_fail(&journal->home, err, "cannot have its lock file");
	}
	store_release(&journal->board_file, file);
	txm_file_close(old);
	return 0;
}

bool txm_journal_is_joined(const struct txm_syncer *syncer)
{
	const struct txm_journal *journal = syncer->journal;
	const struct txm_leaf leaf = txm_home_leaf(&journal->home, journal->incarnation,
						   BOARD_SUFFIX);

	return txm_home_names(&syncer->stay, leaf.name, journal->board_file->id.number);
}
