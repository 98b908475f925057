/* SPDX-License-Identifier: GPL-2.0 */
/* The calls besides ioctl() that the linker sends through the model. */
#ifndef BENCH_MODEL_WRAPPED_H
#define BENCH_MODEL_WRAPPED_H

#include <sys/vfs.h>

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl*) */
int __wrap_statfs64(const char *path, struct statfs64 *fs);
int __wrap_fstatfs64(int fd, struct statfs64 *fs);
int __wrap_close(int fd);
int __real_close(int fd);
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl*) */

#endif
