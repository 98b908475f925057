// SPDX-License-Identifier: MIT
#include "flag.h"

#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>

/* All eventfds may have one inode, so only the tag tells this one. */
int txm_flag_open(struct txm_flag *flag)
{
	const int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);

	flag->raised = false;
	return fd < 0 ? txm_fail(-errno, NULL) : txm_file_adopt(fd, NULL, true, &flag->file);
}

int txm_flag_set(struct txm_flag *flag, bool raised)
{
	uint64_t count = 1;
	int err;

	if (flag->raised == raised)
		return 0;
	err = txm_file_check(flag->file);
	if (err)
		return err;
	/* Unlike read() and write(), this is no cancellation point. */
	syscall(raised ? SYS_write : SYS_read, txm_file_fd(flag->file), &count, sizeof(count));
	flag->raised = raised;
	return 0;
}
