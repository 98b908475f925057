/* SPDX-License-Identifier: GPL-2.0 */
/* The node workers, as /proc and /sys show them. */
#ifndef SUPPORT_WORKERS_H
#define SUPPORT_WORKERS_H

#include <sched.h>

#include "common.h"

/* A list of CPUs or nodes, such as "0-1,3". */
cpu_set_t sysfs_list(const char *path);
/* Zero if the node has no worker. Two are a failure. */
pid_t worker_pid(int node);
/* Waits for the worker to be asleep, and returns how often it has gone to sleep. */
uint64_t worker_naps(pid_t pid);

#endif
