/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_FILE_H
#define TXMEM_FILE_H

#include <linux/fs.h>

extern const struct file_operations txmem_file_ops;

#endif
