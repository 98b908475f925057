// SPDX-License-Identifier: MIT
/*
 * Pages are reserved, so that no store raises SIGBUS. They are also faulted in, or the first
 * commit to touch each would clear it while holding the lock.
 */
#include "memory.h"

#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE	23
#endif

/* A signal may undo a fallocate(), so each is short. */
#define STEP	(2U << 20)

uint64_t txm_whole_pages(uint64_t size)
{
	const uint64_t page = (uint64_t)getpagesize();

	return (size + page - 1) / page * page;
}

/* Whether mlockall() holds for new mappings. Pages that are locked cannot be dropped. */
static bool locks_mappings(void)
{
	void *page = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	const bool locked = page == MAP_FAILED || madvise(page, 1, MADV_DONTNEED);

	if (page != MAP_FAILED)
		munmap(page, 1);
	return locked;
}

/* A locked mapping fills its holes, unless it starts out inaccessible. So would a core dump. */
void *txm_map_sparse(void *addr, size_t size, int prot, int flags, int fd, off_t offset)
{
	const bool locked = locks_mappings();
	int error;

	addr = mmap(addr, size, locked ? PROT_NONE : prot, flags, fd, offset);
	if (addr == MAP_FAILED)
		return addr;
	madvise(addr, size, MADV_DONTDUMP);
	if (!locked || !mprotect(addr, size, prot))
		return addr;
	error = errno;
	munmap(addr, size);
	errno = error;
	return MAP_FAILED;
}

static int no_space(void)
{
	return txm_fail(-ENOSPC, "/dev/shm, or the filesystem of $TXMEM_DIR or the path, is full: "
			"remove a region, or enlarge it ('mount -o remount,size=', or Docker's "
			"--shm-size)");
}

/* A rival may be allocating the same pages. Asked in this order, none goes uncounted. */
int txm_check_space(int fd, uint64_t total)
{
	struct statvfs fs;
	struct stat st;

	/* A tmpfs without a limit has no blocks. */
	if (fstatvfs(fd, &fs) || !fs.f_blocks || fstat(fd, &st) ||
	    total <= (uint64_t)fs.f_bfree * fs.f_frsize + (uint64_t)st.st_blocks * 512)
		return 0;
	return no_space();
}

static int reserve(int fd, uint64_t offset, size_t size)
{
	int state, err;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
	do {
		err = fallocate(fd, 0, (off_t)offset, (off_t)size) ? -errno : 0;
	} while (err == -EINTR);
	pthread_setcancelstate(state, NULL);
	if (err == -EOPNOTSUPP)
		return txm_fail(-ENOMEDIUM, "this filesystem cannot hold an embedded region, as it "
				"lacks fallocate(): use a tmpfs such as /dev/shm");
	return err == -ENOSPC || err == -EDQUOT ? no_space() : txm_fail(err, NULL);
}

/* Gives -ENOSYS if the kernel or a sandbox does not offer that. */
static int populate(void *addr, size_t size)
{
	if (!madvise(addr, size, MADV_POPULATE_WRITE))
		return 0;
	return errno == EFAULT ? no_space() : errno == ENOMEM ? txm_no_memory(NULL) : -ENOSYS;
}

/* Others may be using the pages by now. */
static void touch(char *addr, size_t size)
{
	size_t offset;

	for (offset = 0; offset < size; offset += (size_t)getpagesize())
		__atomic_fetch_or((volatile txm_shared64 *)(addr + offset), 0, __ATOMIC_RELAXED);
}

static int allocate_step(int fd, uint64_t offset, size_t size)
{
	int err = reserve(fd, offset, size);
	void *addr;

	if (err)
		return err;
	addr = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, (off_t)offset);
	if (addr == MAP_FAILED)
		return txm_mmap_error();
	err = populate(addr, size);
	if (err == -ENOSYS) {
		touch(addr, size);
		err = 0;
	}
	munmap(addr, size);
	return err;
}

int txm_allocate(int fd, uint64_t start, uint64_t end)
{
	struct rlimit limit;
	struct stat st;
	int err = 0;

	/* The kernel would raise SIGXFSZ. */
	if (!getrlimit(RLIMIT_FSIZE, &limit) && end > limit.rlim_cur &&
	    (fstat(fd, &st) || end > (uint64_t)st.st_size))
		return txm_fail(-EFBIG, "the region's file would be longer than RLIMIT_FSIZE "
				"(ulimit -f) allows: it has the size, and an eighth of max_size");
	for (; !err && start < end; start += STEP)
		err = allocate_step(fd, start, (size_t)MIN(end - start, STEP));
	return err;
}

uint64_t txm_stamps_for(uint64_t size)
{
	return txm_whole_pages(size / TXMEM_LINE_SIZE * sizeof(uint64_t));
}

int txm_allocate_data(int fd, const struct txm_parts *parts, uint64_t from, uint64_t to)
{
	return txm_allocate(fd, parts->data + from, parts->data + to) ?:
	       txm_allocate(fd, parts->stamps + txm_stamps_for(from),
			    parts->stamps + txm_stamps_for(to));
}

/* No word is in two entries. */
uint64_t txm_log_for(uint64_t size)
{
	return MIN(size / TXMEM_WORD_SIZE, TXMEM_MAX_WORDS) * sizeof(struct txmem_word);
}

uint64_t txm_memory_for(const struct txm_embedded *self, uint64_t size)
{
	const struct txm_header *header = self->header;

	return self->parts.seats + load_relaxed(&header->log_room) + txm_stamps_for(size) + size +
	       load_relaxed(&header->waiting.nr_seats) * sizeof(struct txm_seat);
}

int txm_allocate_mapped(const struct txm_embedded *self, void *addr, uint64_t start, uint64_t end)
{
	const struct txm_loan loan = txm_file_borrow(self->file, O_RDWR);
	int err;

	if (loan.fd < 0) {
		err = populate(addr, (size_t)(end - start));
		return err == -ENOSYS ? loan.fd : err;
	}
	err = txm_check_space(loan.fd, txm_memory_for(self, txm_data_size(self->header)) +
					end - start) ?: txm_allocate(loan.fd, start, end);
	txm_file_return(&loan);
	return err;
}

void txm_raise(txm_shared64 *mark, uint64_t value)
{
	uint64_t old;

	do {
		old = load_relaxed(mark);
	} while (old < value && !txm_exchange(mark, old, value));
}

/* A grower holds nothing, so one that stops or dies delays nobody. */
int txm_embedded_grow(const struct txm_embedded *self, uint64_t size)
{
	const uint64_t from = txm_data_size(self->header);
	struct txm_loan loan;
	int err;

	if (size > self->header->label.config.max_size)
		return txm_fail(-EFBIG, NULL);
	size = txm_whole_pages(size);
	if (size <= from)
		return 0;
	loan = txm_file_borrow(self->file, O_RDWR);
	if (loan.fd < 0)
		return loan.fd;
	err = txm_check_space(loan.fd, txm_memory_for(self, size)) ?:
	      txm_allocate_data(loan.fd, &self->parts, from, size);
	txm_file_return(&loan);
	if (!err)
		txm_raise((txm_shared64 *)&self->header->status.size, size);
	return err;
}
