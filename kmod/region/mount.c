// SPDX-License-Identifier: GPL-2.0
/* Pages that count against a mount's size. */
#include "mount.h"

int txmem_mount_charge(struct txmem_mount *mount, unsigned long pages)
{
	long used = atomic_long_read(&mount->pages);

	do {
		if (used + pages > READ_ONCE(mount->max_pages))
			return -ENOSPC;
	} while (!atomic_long_try_cmpxchg(&mount->pages, &used, used + pages));
	return 0;
}

void txmem_mount_uncharge(struct txmem_mount *mount, unsigned long pages)
{
	atomic_long_sub(pages, &mount->pages);
}
