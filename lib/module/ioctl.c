// SPDX-License-Identifier: MIT
/* The system calls on the module's files. */
#include "module.h"

#include <sys/mman.h>

int txm_ioctl(int fd, unsigned long cmd, const void *arg)
{
	int ret;

	do {
		ret = ioctl(fd, cmd, arg);
	} while (ret < 0 && errno == EINTR);
	return ret >= 0 ? ret : txm_fail(-errno, NULL);
}

int txm_file_ioctl(const struct txm_file *file, unsigned long cmd, const void *arg)
{
	return txm_file_check(file) ?: txm_ioctl(txm_file_fd(file), cmd, arg);
}

/* Another file may refuse the call with any error. */
static int by_cookie(int fd, struct txm_file_id *id)
{
	*id = (struct txm_file_id){};
	return txm_ioctl(fd, TXMEM_IOC_COOKIE, &id->number) ? -EBADF : 0;
}

int txm_open_beside(const struct txm_region *region, unsigned long cmd, const void *arg,
		    struct txm_file **file)
{
	const bool has_cookies = region->features & TXMEM_FEATURE_IDENTITY;
	const int fd = txm_file_ioctl(region->file, cmd, arg);

	return fd < 0 ? fd : txm_file_adopt(fd, has_cookies ? by_cookie : NULL, !has_cookies, file);
}

void *txm_map_file(const struct txm_file *file, size_t size, int prot, int flags, off_t offset)
{
	void *addr = mmap(NULL, size, prot, MAP_SHARED | flags, txm_file_fd(file), offset);

	return addr == MAP_FAILED ? NULL : addr;
}
