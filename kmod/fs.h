/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_FS_H
#define TXMEM_FS_H

#include <linux/fs.h>

extern struct file_system_type txmem_fs_type;

#endif
