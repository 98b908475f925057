// SPDX-License-Identifier: MIT
#include "base.h"

const char *txm_strerror(int error)
{
	switch (error < 0 ? 0U - (unsigned int)error : (unsigned int)error) {
	case 0:
		return "success";
	case ENODEV:
		return "the txmem module is not loaded: run 'modprobe txmem', or try the program with tools/vm";
	case ENOMEDIUM:
		return "the txmem filesystem is not mounted there: run 'mkdir -p /dev/txmem && mount -t txmem txmem /dev/txmem', or set TXMEM_DIR";
	case EMEDIUMTYPE:
		return "the file is not a txmem region";
	case ENOENT:
		return "no such region or entry";
	case EACCES:
		return "permission denied: check the mode of the region and its directory, and membership of the txmem group";
	case ENOSPC:
		return "the txmem filesystem is full: remove a region, or remount it with a larger size=";
	case ENOMEM:
		return "out of memory, in the region's heap or in the process or its cgroup";
	case EFBIG:
		return "larger than the region's max_size, which is fixed at creation and at most 1 TiB";
	case EADDRINUSE:
		return "the region's fixed base address is already in use in this process";
	case EOVERFLOW:
		return "the region does not fit this process's address space";
	case EFAULT:
		return "the transaction used an address outside its region";
	case EBADF:
		return "the region is not open for writing";
	case E2BIG:
		return "too large: a transaction reads, and writes, at most 2,097,152 words";
	case EXDEV:
		return "a transaction on another region, a batch or a ring cannot start inside a transaction";
	case ELOOP:
		return "transactions, or symbolic links, are nested too deeply";
	case EDEADLK:
		return "the transaction retried without reading anything, so nothing could wake it";
	case EAGAIN:
		return "the transaction would have to wait";
	case ETIMEDOUT:
		return "the deadline passed while the transaction was waiting";
	case EPERM:
		return "not permitted; a priority above 0 needs CAP_SYS_NICE or RLIMIT_NICE";
	case EUSERS:
		return "the region has as many contexts or rings as it can";
	default:
		return strerror(error < 0 ? (int)(0U - (unsigned int)error) : error);
	}
}
