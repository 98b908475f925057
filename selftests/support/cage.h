/* SPDX-License-Identifier: GPL-2.0 */
/* A cgroup to put clients in, and the kernel's other knobs. */
#ifndef SUPPORT_CAGE_H
#define SUPPORT_CAGE_H

#include "common.h"

/* Returns 0 or -errno. */
int knob_set(const char *path, const char *value);
/* The number that follows @key at the start of a line, or that begins the file if it is NULL. */
int64_t knob_get(const char *path, const char *key);

/* A test has one cage at a time, with the memory and cpu controllers. */
void cage_create(void);
/* Kills what is left in it. */
void cage_destroy(void);
void cage_enter(void);
void cage_leave(void);
void cage_set(const char *file, const char *value);
int64_t cage_get(const char *file, const char *key);
/* Waits until at most a page a CPU is charged to it. Shared pages go to who touches them first. */
void cage_until_empty(void);

/* The pages in use in the filesystem that has @path, which must be the engine's. */
uint64_t mount_pages(const char *path);
void until_mount_pages(const char *path, uint64_t pages);
/* Makes room for more fds than a region can have contexts. */
void allow_many_fds(void);

#endif
