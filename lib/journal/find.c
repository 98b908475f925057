// SPDX-License-Identifier: MIT
/* From a region to its journal, for those who were not given the path. The region's note has it. */
#include "journal.h"

#include <stdio.h>

/* A look at a journal from outside. */
struct look {
	struct txm_home home;
	struct txm_stay stay;
	uint64_t incarnation;
	struct txm_board board;
};

static int begin_look(struct look *look, int fd, const char *path)
{
	look->stay.dir = (struct txm_loan){};
	return txm_home_open(&look->home, path) ?: txm_stay_begin(&look->stay, &look->home) ?:
	       txm_control_fd(fd, TXM_CONTROL_INCARNATION, &look->incarnation) ?:
	       txm_board_peek(&look->stay, look->incarnation, &look->board);
}

static int end_look(struct look *look, int err)
{
	txm_stay_end(&look->stay);
	txm_home_close(&look->home);
	return err;
}

/* A region may not have written a file of its own yet. */
static bool is_of(const struct look *look, const struct txm_origin *origin)
{
	return origin->incarnation == look->incarnation ||
	       origin->incarnation == look->board.predecessor;
}

/* Anybody who may write the region may have left the note, so only the file can confirm it. */
int txm_journal_confirm(int fd, const char *path)
{
	struct txm_origin origin = {};
	struct look look;
	const int err = begin_look(&look, fd, path) ?: txm_home_origin(&look.stay, &origin);

	if (!err && origin.incarnation && is_of(&look, &origin))
		return end_look(&look, 0);
	if (!err || err == -ENOENT || err == -ENOTDIR || err == -EMEDIUMTYPE)
		return end_look(&look, txm_failf(-ENODATA, "its journal %s is gone", path));
	return end_look(&look, err);
}

int txm_journal_find(int fd, char *path, size_t size)
{
	char note[TXM_NOTE_SIZE] = "";
	const int err = txm_control_fd(fd, TXM_CONTROL_GET_NOTE, note);

	(void)snprintf(path, size, "%s", note);
	return err ?: *note ? txm_journal_confirm(fd, note) : txm_fail(-ENODATA, NULL);
}

int txm_journal_peek(int fd, const char *path, struct txm_journal_info *info)
{
	const uint64_t now = txm_time_of_day(CLOCK_REALTIME);
	struct txmem_status status;
	struct look look;
	const int err = begin_look(&look, fd, path) ?:
			txm_control_fd(fd, TXM_CONTROL_STATUS, &status);

	if (!err) {
		info->bytes = look.board.position.end;
		info->synced_ms = look.board.synced > status.retired ? now : look.board.synced_ms;
		info->error = look.board.error;
	}
	return end_look(&look, err);
}

static int bequeath(const struct look *look, struct txm_region *successor)
{
	struct txm_origin origin;
	uint64_t incarnation;
	int err = successor->weak ? txm_fail(-EOPNOTSUPP, TXM_WEAK_REFUSAL) :
				    txm_home_origin(&look->stay, &origin);

	if (err || !origin.incarnation)
		return err;
	if (!is_of(look, &origin))
		return txm_failf(-EMEDIUMTYPE, "the journal %s is that of another region, '%s'",
				 look->home.path, origin.name);
	return txm_control_fd(txm_fd(successor), TXM_CONTROL_INCARNATION, &incarnation) ?:
	       txm_board_permit(&look->stay, incarnation, origin.incarnation);
}

int txm_journal_bequeath(int fd, const char *path, struct txm_region *successor)
{
	struct look look;

	return end_look(&look, begin_look(&look, fd, path) ?: bequeath(&look, successor));
}
