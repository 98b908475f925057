/* SPDX-License-Identifier: GPL-2.0 */
/* Copying a client's log, for a commit or a watch. */
#ifndef TXMEM_WORDS_H
#define TXMEM_WORDS_H

#include <linux/kernel.h>
#include <linux/txmem.h>
#include <linux/uaccess.h>

/* For a few words, this loop is much cheaper than copy_from_user(). */
static __always_inline int txmem_words_in(struct txmem_word *to, u64 address, u32 count)
{
	const struct txmem_word __user *from = u64_to_user_ptr(address);
	const struct txmem_word *end = to + count;

	if (!count)
		return 0;
	if (!user_read_access_begin(from, count * sizeof(*from)))
		return -EFAULT;
	do {
		unsafe_get_user(to->offset, &from->offset, fault);
		unsafe_get_user(to->value, &from->value, fault);
		from++;
	} while (++to < end);
	user_read_access_end();
	return 0;
fault:
	user_read_access_end();
	return -EFAULT;
}

#endif
