/* SPDX-License-Identifier: MIT */
/* Watches that a program polls. A futex cannot be polled, so a thread sleeps for them. */
#ifndef TXM_LISTENER_H
#define TXM_LISTENER_H

#include "embedded.h"

struct txm_pollable;

int txm_pollable_open(struct txm_embedded *self, struct txm_pollable **out);
int txm_pollable_fd(const struct txm_pollable *pollable);
/* Replaces its watch, or for NULL only ends it. */
int txm_pollable_watch(struct txm_pollable *pollable, const struct txmem_watch_args *args);
/* This may come after its region's txm_listener_close(). */
void txm_pollable_close(struct txm_pollable *pollable);

void txm_listener_close(struct txm_embedded *self);

#endif
