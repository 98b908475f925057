// SPDX-License-Identifier: MIT
/*
 * Commits look for a seal under the lock, and so it is set there. Nothing runs when the file
 * of a passing seal closes: whoever meets such a seal asks whether that file's lock is left.
 */
#include "lock.h"
#include "seal.h"
#include "seats.h"

#include <sys/stat.h>

/* It gives up on a stopped writer, so that a shutdown does not hang on one. */
#define PATIENCE_NS	(5 * NS_PER_SEC)

static uint32_t names_of(const struct txm_embedded *self)
{
	const struct txm_loan loan = txm_file_borrow(self->file, O_RDONLY);
	struct stat st;
	const bool known = loan.fd >= 0 && !fstat(loan.fd, &st);

	txm_file_return(&loan);
	return known ? (uint32_t)st.st_nlink : 0;
}

static uint32_t shown_state(const struct txm_header *header)
{
	return load_acquire(&header->status.flags) & TXM_SEALS;
}

/* Whoever dies between renaming another region over this one and saying so leaves no orphan. */
static uint32_t state_after_close(const struct txm_embedded *self)
{
	const struct txm_seal *seal = &self->header->seal;

	if (shown_state(self->header) & TXMEM_STATUS_REPLACED &&
	    names_of(self) < load_relaxed(&seal->names))
		return TXMEM_STATUS_REPLACED;
	return load_relaxed(&seal->lasting);
}

static bool is_abandoned(const struct txm_embedded *self)
{
	return load_acquire(&self->header->seal.held) && !txm_is_present(self->file, TXM_SEAL_BYTE);
}

uint32_t txm_seal_state(const struct txm_embedded *self)
{
	return is_abandoned(self) ? state_after_close(self) : shown_state(self->header);
}

/* Wherever this dies, @held is set, and what is shown is a seal if what lasts is one. */
static void set_state(struct txm_header *header, uint32_t state, bool held)
{
	uint32_t flags = load_relaxed(&header->status.flags);

	store_release(&header->seal.held, true);
	if (!state)
		store_release(&header->seal.lasting, 0);
	while (!__atomic_compare_exchange_n(&header->status.flags, &flags,
					    (flags & ~TXM_SEALS) | state, false, __ATOMIC_SEQ_CST,
					    __ATOMIC_RELAXED))
		;
	if (held)
		return;
	store_release(&header->seal.lasting, state);
	store_release(&header->seal.held, false);
}

uint32_t txm_seal_settle(const struct txm_embedded *self)
{
	if (is_abandoned(self))
		set_state(self->header, state_after_close(self), false);
	return shown_state(self->header);
}

/* The kernel lets only a file's owner set O_NOATIME, and knows of namespaces and capabilities. */
static int check_owner(int fd)
{
	const int flags = fcntl(fd, F_GETFL);

	return flags < 0 || fcntl(fd, F_SETFL, flags | O_NOATIME) || fcntl(fd, F_SETFL, flags) ?
	       -errno : 0;
}

static int set_byte(int fd, short type)
{
	struct flock lock = { .l_type = type, .l_start = TXM_SEAL_BYTE, .l_len = 1 };

	if (!fcntl(fd, F_OFD_SETLK, &lock))
		return 0;
	return errno == EAGAIN || errno == EACCES ? -EBUSY : -errno;
}

static int seal_locked(const struct txm_embedded *self, int fd, const struct txmem_seal_args *args)
{
	struct txm_seal *seal = &self->header->seal;
	int err;

	txm_seal_settle(self);
	if (seal->lasting == TXMEM_STATUS_REPLACED)
		return args->state == TXMEM_STATUS_REPLACED ? 0 : -EIDRM;
	/* A reader can lock the byte too. That must not keep the owner from unsealing. */
	err = seal->held || args->flags ? set_byte(fd, F_WRLCK) : 0;
	if (err)
		return err;
	if (!seal->held)
		store_relaxed(&seal->names, names_of(self));
	set_state(self->header, args->state, args->flags);
	return args->flags ? 0 : set_byte(fd, F_UNLCK);
}

int txm_seal(const struct txm_embedded *self, const struct txmem_seal_args *args)
{
	const uint64_t deadline = txm_now() + PATIENCE_NS;
	const int fd = txm_file_fd(self->file);
	int err;

	if (args->flags & ~TXMEM_SEAL_UNTIL_CLOSE || args->state & ~TXM_SEALS ||
	    args->state == TXM_SEALS || (args->flags && !args->state))
		return -EINVAL;
	err = txm_file_check(self->file) ?: check_owner(fd);
	if (err)
		return err;
	do {
		err = txm_lock(self, deadline);
	} while (err == -ETIMEDOUT && txm_now() < deadline);
	if (err)
		return txm_fail(err, err != -ETIMEDOUT ? NULL :
				"a process is stopped in a commit: continue it, or kill it");
	err = seal_locked(self, fd, args);
	txm_unlock(self);
	if (!err && args->state == TXMEM_STATUS_REPLACED)
		txm_seats_ring_all(self);
	return err;
}
