// SPDX-License-Identifier: MIT
#include "file.h"

#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

/* A daemon redirects the three before it, even if it was started without them. */
#define FIRST_FD	3

/* The tag is the signal of F_SETSIG. The library's files never send one. */
#define TAG		SIGWINCH

#define LOST		(-EBADFD)

static struct txm_slot *files;

void txm_close_fd(int fd)
{
	int state;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
	close(fd);
	pthread_setcancelstate(state, NULL);
}

int txm_by_inode(int fd, struct txm_file_id *id)
{
	struct stat st;

	if (fstat(fd, &st))
		return -errno;
	*id = (struct txm_file_id){ st.st_ino, st.st_dev };
	return 0;
}

static bool lacks_tag(const struct txm_file *file)
{
	return file->tagged && fcntl(txm_file_fd(file), F_GETSIG) != TAG;
}

int txm_file_check(const struct txm_file *file)
{
	struct txm_file_id id;
	int err;

	if (!file->identify)
		return lacks_tag(file) ? LOST : 0;
	err = file->identify(txm_file_fd(file), &id);
	/* Any other error is the refusal of a sandbox. */
	if (err)
		return err == -EBADF ? LOST : err;
	return id.number != file->id.number || id.device != file->id.device ? LOST : 0;
}

/*
 * Whoever has a number that was just given out anew has lost it. Only this protects the
 * commits on a module that cannot check their region. If not @is_new, it takes a look.
 */
static void disown(int fd, bool is_new)
{
	struct txm_file *file;

	txm_for_each_slot(file, &files)
		if (load_acquire(&file->fd) == fd && (is_new || txm_file_is_lost(file)))
			__atomic_compare_exchange_n(&file->fd, &(int){ fd }, LOST, false,
						    __ATOMIC_RELAXED, __ATOMIC_RELAXED);
}

int txm_file_duplicate(int fd)
{
	const int copy = fcntl(fd, F_DUPFD_CLOEXEC, FIRST_FD);

	/* EINVAL means that RLIMIT_NOFILE allows no such number. */
	if (copy < 0)
		return errno == EINVAL ? -EMFILE : -errno;
	disown(fd, false);
	return copy;
}

int txm_file_lift(int fd)
{
	const int high = fd < FIRST_FD ? txm_file_duplicate(fd) : fd;

	if (high != fd)
		txm_close_fd(fd);
	return high;
}

int txm_file_adopt(int fd, txm_identify_fn *identify, bool tagged, struct txm_file **out)
{
	struct txm_file *file;
	int err;

	fd = txm_file_lift(fd);
	if (fd < 0)
		return fd;
	disown(fd, true);
	file = txm_slot_take(&files, &(struct txm_file){ .fd = LOST }, sizeof(*file));
	err = !file ? txm_no_memory(NULL) : identify ? identify(fd, &file->id) : 0;
	if (!err && tagged && fcntl(fd, F_SETSIG, TAG))
		err = -errno;
	if (err) {
		txm_close_fd(fd);
		txm_file_forget(file);
		return err;
	}
	file->identify = identify;
	file->tagged = tagged;
	store_release(&file->fd, fd);
	*out = file;
	return 0;
}

void txm_file_forget(struct txm_file *file)
{
	if (!file)
		return;
	store_relaxed(&file->fd, LOST);
	free(__atomic_exchange_n(&file->path, NULL, __ATOMIC_ACQ_REL));
	txm_slot_return(&file->slot);
}

void txm_file_close(struct txm_file *file)
{
	/* The tag tells it from the program's own fd of the same region. */
	const int fd = !file || txm_file_check(file) || lacks_tag(file) ? LOST : txm_file_fd(file);

	txm_file_forget(file);
	if (fd >= 0)
		txm_close_fd(fd);
}

void txm_file_set_path(struct txm_file *file, const char *path)
{
	char *copy = *path == '/' ? strdup(path) : realpath(path, NULL);

	if (!__atomic_compare_exchange_n(&file->path, &(char *){ NULL }, copy, false,
					 __ATOMIC_RELEASE, __ATOMIC_RELAXED))
		free(copy);
}

static int open_if_same(const struct txm_file *file, const char *path, int access_mode)
{
	struct txm_file found = { .identify = file->identify, .id = file->id };
	int state;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
	found.fd = open(path, access_mode | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
	pthread_setcancelstate(state, NULL);
	if (found.fd < 0)
		return -errno;
	if (!txm_file_check(&found))
		return txm_file_lift(found.fd);
	txm_close_fd(found.fd);
	return LOST;
}

int txm_file_reopen(const struct txm_file *file, int access_mode)
{
	const char *path = load_acquire(&file->path);
	int fd = txm_file_check(file), by_name;
	struct stat st;
	char proc[48];

	if (!fd) {
		(void)snprintf(proc, sizeof(proc), "/proc/thread-self/fd/%d", txm_file_fd(file));
		fd = open_if_same(file, proc, access_mode);
	}
	/* Opening another file could have effects, and closing it ends the program's locks. */
	if (fd >= 0 || !path || stat(path, &st) || st.st_ino != file->id.number ||
	    st.st_dev != file->id.device)
		return fd;
	by_name = open_if_same(file, path, access_mode);
	return by_name >= 0 ? by_name : fd;
}

struct txm_loan txm_file_borrow(const struct txm_file *file, int access_mode)
{
	if (txm_file_check(file))
		return (struct txm_loan){ txm_file_reopen(file, access_mode), true };
	return (struct txm_loan){ txm_file_fd(file), false };
}

void txm_file_return(const struct txm_loan *loan)
{
	if (loan->is_new && loan->fd >= 0)
		txm_close_fd(loan->fd);
}
