/* SPDX-License-Identifier: MIT */
/* An fd that is readable or not, as the engine says. One thread at a time sets it. */
#ifndef TXM_FLAG_H
#define TXM_FLAG_H

#include "../base/file.h"

struct txm_flag {
	struct txm_file *file;
	bool raised;
};

int txm_flag_open(struct txm_flag *flag);
/* Gives -EBADFD if it had to change, and the program has taken the fd away. */
int txm_flag_set(struct txm_flag *flag, bool raised);

#endif
