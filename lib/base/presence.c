// SPDX-License-Identifier: MIT
#include "presence.h"

#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#define FIRST_PIN	(1ULL << TXM_PRESENCE_BITS)

#define FORK_PAUSE_NS	100000
/* A fork gives way this often at most: it may be a signal handler's, in the thread that waits. */
#define FORK_PAUSES	500

static struct txm_slot *presences;
static uint32_t forks_begun, forks_done;
static uint32_t hindered;	/* threads that have had to start again for a fork */

static pthread_once_t once = PTHREAD_ONCE_INIT;
static bool started;

static uint64_t new_number(void)
{
	const uint64_t top = 1ULL << (TXM_PRESENCE_BITS - 1);

	return top | txm_random64() % top;
}

/* Returns whether a lock on the byte is in the way of one of this @type, or an error. */
static int is_locked(const struct txm_file *file, uint64_t byte, short type)
{
	struct flock lock = { .l_type = type, .l_start = (off_t)byte, .l_len = 1 };
	const struct txm_loan loan = txm_file_borrow(file, O_RDONLY);
	/* Unlike F_OFD_GETLK, this also sees a lock of the very open file that asks. */
	int err = loan.fd < 0 ? loan.fd : fcntl(loan.fd, F_GETLK, &lock) ? -errno : 0;

	/* Another thread may have put another file at the fd, whose answer means nothing. */
	if (!err && !loan.is_new && lock.l_type == F_UNLCK)
		err = txm_file_check(file);
	txm_file_return(&loan);
	return err ?: lock.l_type != F_UNLCK;
}

/* Takes a presence with F_WRLCK, and a pin with F_RDLCK. */
static int lock_afresh(const struct txm_file *file, uint64_t byte, short type, void **page)
{
	struct flock lock = { .l_type = type, .l_start = (off_t)byte, .l_len = 1 };
	const bool is_pin = type == F_RDLCK;
	const int fd = txm_file_reopen(file, is_pin ? O_RDONLY : O_RDWR);
	int err;

	if (fd == -EMFILE || fd == -ENFILE || fd == -EBADFD)
		return fd;
	if (fd < 0)
		return txm_fail(-ENOLCK, is_pin ? "this process cannot open the region's file, by "
				"name or in /proc, so it cannot view a blob in place" : NULL);
	*page = mmap(NULL, 1, PROT_NONE, MAP_SHARED, fd, 0);
	err = *page == MAP_FAILED ? txm_mmap_error() : 0;
	if (!err && ((!is_pin && madvise(*page, 1, MADV_DONTFORK)) ||
		     fcntl(fd, F_OFD_SETLK, &lock))) {
		err = txm_fail(-ENOLCK, "this process cannot lock a byte of the region's file: "
			       "another program has locked it all, or a sandbox refuses that");
		munmap(*page, 1);
	}
	txm_close_fd(fd);
	/* On overlayfs a mapping keeps another file open than the one that has the lock. */
	if (err || is_locked(file, byte, is_pin ? F_WRLCK : F_RDLCK))
		return err;
	munmap(*page, 1);
	return txm_fail(-ENOMEDIUM, "this filesystem cannot hold an embedded region, as a mapping "
			"keeps no file lock alive there: use a tmpfs such as /dev/shm");
}

/* A child that another thread forks meanwhile has the fd, and would keep the lock alive. */
static int lock_unless_forked(const struct txm_file *file, uint64_t *number, void **page)
{
	const uint32_t done = __atomic_load_n(&forks_done, __ATOMIC_SEQ_CST);
	int err;

	*number = new_number();
	err = lock_afresh(file, *number, F_WRLCK, page);
	if (err || __atomic_load_n(&forks_begun, __ATOMIC_SEQ_CST) == done)
		return err;
	munmap(*page, 1);
	return -EAGAIN;
}

static int lock_between_forks(const struct txm_file *file, uint64_t *number, void **page)
{
	int err = lock_unless_forked(file, number, page);

	if (err != -EAGAIN)
		return err;
	__atomic_add_fetch(&hindered, 1, __ATOMIC_RELAXED);
	while ((err = lock_unless_forked(file, number, page)) == -EAGAIN)
		txm_pause(FORK_PAUSE_NS);
	__atomic_sub_fetch(&hindered, 1, __ATOMIC_RELAXED);
	return err;
}

int txm_presence_take(struct txm_presence *presence)
{
	const uint64_t me = txm_generation(), taker = load_shared(&presence->taker);
	uint64_t number = 0;
	void *page = NULL;
	const int err = lock_between_forks(presence->file, &number, &page);

	if (err)
		return err;
	if (taker != me && txm_exchange((txm_shared64 *)&presence->taker, taker, me)) {
		presence->number = number;
		presence->page = page;
		store_release((txm_shared64 *)&presence->generation, me);
		return 0;
	}
	/* Another thread was quicker. */
	munmap(page, 1);
	while (load_acquire((txm_shared64 *)&presence->generation) != me)
		txm_pause(FORK_PAUSE_NS);
	return 0;
}

static void before_fork(void)
{
	const int saved = errno;
	int pauses;

	for (pauses = 0; pauses < FORK_PAUSES && load_relaxed(&hindered); pauses++)
		txm_pause(FORK_PAUSE_NS);
	errno = saved;
	__atomic_add_fetch(&forks_begun, 1, __ATOMIC_SEQ_CST);
}

static void in_parent(void)
{
	__atomic_add_fetch(&forks_done, 1, __ATOMIC_SEQ_CST);
}

static void in_child(void)
{
	struct txm_presence *presence;
	const int saved = errno;

	forks_done = forks_begun;
	hindered = 0;
	txm_for_each_slot(presence, &presences)
		if (presence->file)
			txm_presence_take(presence);
	errno = saved;
}

static void start(void)
{
	started = !pthread_atfork(before_fork, in_parent, in_child);
}

int txm_presence_open(const struct txm_file *file, struct txm_presence **out)
{
	if (!txm_generation())
		return txm_generation_error();
	*out = pthread_once(&once, start) || !started ? NULL :
	       txm_slot_take(&presences, &(struct txm_presence){}, sizeof(**out));
	if (!*out)
		return txm_no_memory(NULL);
	store_release(&(*out)->file, file);
	return txm_presence_take(*out) == -ENOMEDIUM ? -ENOMEDIUM : 0;
}

void txm_presence_close(struct txm_presence *presence)
{
	if (!presence)
		return;
	store_release(&presence->file, NULL);
	if (presence->generation == txm_generation())
		munmap(presence->page, 1);
	presence->generation = 0;
	presence->taker = 0;
	txm_slot_return(&presence->slot);
}

int txm_is_present(const struct txm_file *file, uint64_t number)
{
	/* A read lock, which any reader may take, must not pass for one. */
	return is_locked(file, number, F_RDLCK);
}

int txm_pin(const struct txm_file *file, uint64_t number, void **pin)
{
	const int err = lock_afresh(file, FIRST_PIN + number, F_RDLCK, pin);

	full_barrier();
	return err;
}

void txm_unpin(void *pin)
{
	munmap(pin, 1);
	full_barrier();
}

int txm_is_pinned(const struct txm_file *file, uint64_t number)
{
	full_barrier();
	return is_locked(file, FIRST_PIN + number, F_WRLCK);
}
