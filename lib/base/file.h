/* SPDX-License-Identifier: MIT */
/*
 * The library's fds. A program may close them, or put other files at their numbers, so a
 * number is used only after a check, or in a call that says which region it means.
 */
#ifndef TXM_FILE_H
#define TXM_FILE_H

#include "slots.h"

struct txm_file_id {
	uint64_t number;
	uint64_t device;
};

/* Tells one file from another. -EBADF means that @fd is not even of the right kind. */
typedef int txm_identify_fn(int fd, struct txm_file_id *id);
txm_identify_fn txm_by_inode;

/* One with neither @identify nor @tagged is taken on trust. */
struct txm_file {
	struct txm_slot slot;
	int fd;			/* negative once it is known to be lost */
	bool tagged;		/* it has a mark, which no open file of the program's has */
	txm_identify_fn *identify;
	struct txm_file_id id;
	char *path;		/* a name that it has had, or NULL; set once */
};

/* Takes over a new @fd, and on an error closes it. */
int txm_file_adopt(int fd, txm_identify_fn *identify, bool tagged, struct txm_file **out);
/* Returns a copy of the program's @fd, to be adopted. */
int txm_file_duplicate(int fd);
/* Moves a new @fd off the standard streams, which other threads may write to. */
int txm_file_lift(int fd);
/* Closes the fd if it is still the file's. NULL is ignored. */
void txm_file_close(struct txm_file *file);
void txm_file_forget(struct txm_file *file);

/* Gives -EBADFD if the fd has been closed, or has become another file's. */
int txm_file_check(const struct txm_file *file);

/* Notes where the file can be found without its fd or /proc. That does without memory. */
void txm_file_set_path(struct txm_file *file, const char *path);
/* Returns the fd of a new open file. It is safe in the child of a fork(). */
int txm_file_reopen(const struct txm_file *file, int access_mode);

/* An fd for a few calls: the file's own, or a new one if that is lost. */
struct txm_loan {
	int fd;			/* or a negative errno */
	bool is_new;
};

struct txm_loan txm_file_borrow(const struct txm_file *file, int access_mode);
void txm_file_return(const struct txm_loan *loan);

/* close(), but no cancellation point. */
void txm_close_fd(int fd);

static __always_inline int txm_file_fd(const struct txm_file *file)
{
	return load_relaxed(&file->fd);
}

static inline bool txm_file_is_lost(const struct txm_file *file)
{
	return txm_file_check(file) == -EBADFD;
}

#endif
