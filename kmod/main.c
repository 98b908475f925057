// SPDX-License-Identifier: GPL-2.0
/* txmem: transactional memory between processes. */
#include <linux/module.h>

#include "fs.h"
#include "region/watch.h"
#include "region/worker.h"

static int __init txmem_init(void)
{
	int err;

	err = txmem_workers_start();
	if (err)
		return err;
	err = txmem_watch_init();
	if (err)
		goto stop_workers;
	err = register_filesystem(&txmem_fs_type);
	if (!err)
		return 0;

	txmem_watch_exit();
stop_workers:
	txmem_workers_stop();
	return err;
}

static void __exit txmem_exit(void)
{
	unregister_filesystem(&txmem_fs_type);
	txmem_watch_exit();
	txmem_workers_stop();
}

module_init(txmem_init);
module_exit(txmem_exit);

MODULE_DESCRIPTION("Transactional memory between processes");
MODULE_LICENSE("GPL");
