/* SPDX-License-Identifier: MIT */
/* The engine that is the kernel module. No other folder makes an ioctl. */
#ifndef TXM_MODULE_H
#define TXM_MODULE_H

#include "../engine/engine.h"

#include <sys/ioctl.h>

/* ioctl.c. Both return the result or a negative errno, and start again after a signal. */
int txm_ioctl(int fd, unsigned long cmd, const void *arg);
/* This one first checks that the fd is still the file's. */
int txm_file_ioctl(const struct txm_file *file, unsigned long cmd, const void *arg);
/* For the ioctls that return the fd of a context or a ring. */
int txm_open_beside(const struct txm_region *region, unsigned long cmd, const void *arg,
		    struct txm_file **file);
/* Returns NULL if it fails. */
void *txm_map_file(const struct txm_file *file, size_t size, int prot, int flags, off_t offset);

/* mapping.c */
int txm_module_attach(struct txm_region *region);
void txm_module_detach(struct txm_region *region);
int txm_module_status(const struct txm_region *region, struct txmem_status *status);

/* note.c. It serves TXM_CONTROL_INCARNATION too. */
int txm_module_note(const struct txm_region *region, enum txm_control request, void *arg);

#endif
