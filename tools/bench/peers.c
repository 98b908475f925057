// SPDX-License-Identifier: MIT
/* Who takes part, and what becomes of each when a process is killed or stopped at a bad time. */
#include <txmem.h>

#include "peer.h"

#define TXMEM(label, ...) \
	{ label, "data whole", "others wait one lease at most", &txmem_ops, __VA_ARGS__ }

const struct peer peers[] = {
	TXMEM("txmem", .main = true),
	TXMEM("txmem-explicit", .explicitly = true, .main = true),
	TXMEM("txmem-now", .lends = true, .main = true),
	TXMEM("txmem-polka", .policy = TXM_POLICY_POLKA),
	TXMEM("txmem-backoff", .policy = TXM_POLICY_BACKOFF),
	TXMEM("txmem-workers", .dispatch = TXM_DISPATCH_WORKERS),
	TXMEM("txmem-batch", .path = PATH_BATCH),
	TXMEM("txmem-ring", .path = PATH_RING),
	{ "lmdb", "data whole", "writers wait for good", &lmdb_ops, .main = true },
	{ "mutex", "lock freed, data torn", "all wait for good", &mutex_ops, .main = true },
	{ "striped", "locks freed, data torn", "its stripes wait for good", &striped_ops,
	  .threads = false },
	{ "rwlock", "lock lost, data torn", "all wait for good", &rwlock_ops, .threads = false },
	{ "libitm", "all threads die", "all threads stop", &itm_ops, .threads = true },
};

const size_t nr_peers = ARRAY_SIZE(peers);
