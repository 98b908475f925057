/* SPDX-License-Identifier: GPL-2.0 */
/* Copying a client's log, for a commit or a watch. */
#ifndef TXMEM_WORDS_H
#define TXMEM_WORDS_H

#include <linux/kernel.h>
#include <linux/txmem.h>
#include <linux/uaccess.h>

#include "core/log.h"

/* For a few words, this loop is much cheaper than copy_from_user(). @survey may be NULL. */
static __always_inline int txmem_words_surveyed(struct txmem_word *to, u64 address, u32 count,
						struct txmem_survey *survey)
{
	const struct txmem_word __user *from = u64_to_user_ptr(address);
	const struct txmem_word *end = to + count;

	if (!count)
		return 0;
	if (!user_read_access_begin(from, count * sizeof(*from)))
		return -EFAULT;
	do {
		unsafe_get_user(to->offset, &from->offset, fault);
		if (survey)
			txmem_survey_add(survey, to->offset);
		unsafe_get_user(to->value, &from->value, fault);
		from++;
	} while (++to < end);
	user_read_access_end();
	return 0;
fault:
	user_read_access_end();
	return -EFAULT;
}

static __always_inline int txmem_words_in(struct txmem_word *to, u64 address, u32 count)
{
	return txmem_words_surveyed(to, address, count, NULL);
}

#endif
