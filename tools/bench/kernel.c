// SPDX-License-Identifier: MIT
/* The library's calls go to the real module. model/model.c takes this file's place. */
#include "util.h"

const bool modelled;

int __wrap_ioctl(int fd, unsigned long cmd, void *arg)
{
	ioctl_count++;
	return __real_ioctl(fd, cmd, arg);
}
