/* SPDX-License-Identifier: MIT */
/*
 * Where a journal lives. Beside the file NAME, its directory has:
 *
 *	.NAME.INCARNATION.lock	the board of a region; see board.h
 *	.NAME.SALT.new		the file that is to replace it, while that is written
 *
 * All is reached through the directory's fd, and through no symbolic link.
 */
#ifndef TXM_JOURNAL_HOME_H
#define TXM_JOURNAL_HOME_H

#include "../base/file.h"
#include "../dump/dump.h"
#include "../engine/control.h"

#include <limits.h>
#include <sys/stat.h>

#define BOARD_SUFFIX	".lock"
#define DRAFT_SUFFIX	".new"

#define TXM_WEAK_REFUSAL \
	"a weak region cannot have a journal, as nothing tells of its direct stores: keep it instead"

struct txm_home {
	struct txm_file *dir;
	const char *leaf;		/* in @path */
	char path[TXM_NOTE_SIZE];	/* absolute */
};

/* The home during one call, which outlasts a program that has closed the library's fds. */
struct txm_stay {
	const struct txm_home *home;
	struct txm_loan dir;
};

struct txm_leaf {
	char name[NAME_MAX + 1];
};

int txm_home_open(struct txm_home *home, const char *path);
void txm_home_close(struct txm_home *home);
int txm_stay_begin(struct txm_stay *stay, const struct txm_home *home);
void txm_stay_end(const struct txm_stay *stay);

/* Explains @err as "the journal PATH @what: CAUSE", and returns it. */
int txm_home_fail(const struct txm_home *home, int err, const char *what);

struct txm_leaf txm_home_leaf(const struct txm_home *home, uint64_t number, const char *suffix);
/* Removes all files with the suffix, but for that with the number @spared. */
int txm_home_sweep(const struct txm_stay *stay, const char *suffix, uint64_t spared);
/* Returns the fd of a regular file, or an error without an explanation. */
int txm_home_open_file(const struct txm_stay *stay, const char *leaf, int oflag);
/* txm_by_inode(), for a file that is often flushed. */
int txm_home_identify(int fd, struct txm_file_id *id);
/* Whether the name still leads to this inode. */
bool txm_home_names(const struct txm_stay *stay, const char *leaf, uint64_t inode);
/* Gives a file the journal's owner and mode, or what follows from its @region if that is >= 0. */
void txm_home_share(const struct txm_stay *stay, int fd, int region);

/*
 * Opens the journal and reads its header into a new @dump, whose fd the caller closes. -ENOENT
 * stands for an empty file too.
 */
int txm_home_read(const struct txm_stay *stay, struct txm_dump *dump);
/* Explains the failure of such a @dump. */
int txm_home_refuse(const struct txm_home *home, const struct txm_dump *dump);
/* Only the origin, which is zeroed if there is no journal yet. */
int txm_home_origin(const struct txm_stay *stay, struct txm_origin *origin);

uint32_t txm_home_place(const struct txm_home *home);
/* Whether another user may have put a file that has this status in the directory. */
bool txm_home_is_planted(const struct txm_home *home, const struct stat *st);
/* fchown(), unless there is nothing to change: a hardened service may be killed for the call. */
int txm_change_owner(int fd, uid_t user, gid_t group);

/* The name that a region at @path goes by in its journal, on either engine. */
const char *txm_origin_name(const char *path);
/* Whether @path leads to the region with this incarnation. */
bool txm_origin_is_at(const char *path, uint64_t incarnation);

#endif
