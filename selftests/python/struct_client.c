// SPDX-License-Identifier: GPL-2.0
/* Usage: struct_client REGION. Makes the region with a root and an object, or else prints them. */
#include <stdio.h>

#include <txmem.h>

struct all {
	struct {
		int64_t count;
		double share;
	} root;
	struct {
		int32_t x;
		char side[4];
	} point;
	int is_new;
};

static int visit(struct txm_tx *tx, void *arg)
{
	const void *root = txm_root(txm_region_of(tx)), *point;
	struct all *all = arg;
	const int err = txm_root_open(tx, "point", O_CREAT, TXM_TYPE_USER, sizeof(all->point),
				      &point);

	if (err)
		return err;
	all->is_new = !txm_load64(tx, root);
	if (all->is_new) {
		txm_write(tx, root, &all->root, sizeof(all->root));
		txm_write(tx, point, &all->point, sizeof(all->point));
	}
	txm_read(tx, root, &all->root, sizeof(all->root));
	txm_read(tx, point, &all->point, sizeof(all->point));
	return 0;
}

int main(int argc, char **argv)
{
	struct all all = { { 7, 0.5 }, { -1, { 'e', 'a', 's', 't' } }, 0 };
	struct txm_region *region;

	if (argc != 2 || txm_open(argv[1], O_RDWR | O_CREAT, NULL, &region) ||
	    txm_atomically(region, visit, &all))
		return 1;
	if (!all.is_new)
		printf("%d %g %d %.4s\n", (int)all.root.count, all.root.share, all.point.x,
		       all.point.side);
	return 0;
}
