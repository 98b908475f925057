// SPDX-License-Identifier: GPL-2.0
/* Usage: txmem-musl-loader LIBRARY REGION. Loads the library, and stores 7 in the region. */
#include <dlfcn.h>
#include <err.h>

#include <txmem.h>

#define CALL(name, ...) (((__typeof__(name) *)dlsym(library, #name))(__VA_ARGS__))

static void *library;

static int store(struct txm_tx *tx, void *word)
{
	CALL(txm_store64, tx, word, 7);
	return 0;
}

int main(int argc, char **argv)
{
	struct txm_region *region;

	if (argc != 3)
		return 2;
	library = dlopen(argv[1], RTLD_NOW);
	if (!library)
		errx(1, "%s", dlerror());
	return -(CALL(txm_open, argv[2], O_RDWR, NULL, &region) ?:
		 CALL(txm_atomically, region, store, (void *)CALL(txm_root, region)));
}
