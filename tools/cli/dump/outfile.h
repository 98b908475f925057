/* SPDX-License-Identifier: MIT */
/* Output files that appear whole or not at all. */
#ifndef OUTFILE_H
#define OUTFILE_H

#include "../cli.h"

/* "-" is the standard output. A new file gets @mode less the umask. One at a time. */
FILE *outfile_open(const char *name, mode_t mode);
/* Ends the program if anything could not be written. Without this call nothing is left. */
void outfile_commit(void);

#endif
