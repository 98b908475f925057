/* SPDX-License-Identifier: MIT */
/* Work on one region runs in a child, whose failure or death is only its own. */
#ifndef APART_H
#define APART_H

#include "../cli.h"

/* The child ends with its parent. Returns a negative number if there is none, and says so. */
pid_t start_apart(int (*run)(char **operands), char **operands);
/* For a result of waitpid(). It says so if a signal has ended the child. */
int exit_status_of(int result);
/* Waits for it, and returns the exit status. */
int run_apart(int (*run)(char **operands), char **operands);

#endif
