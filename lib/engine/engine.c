// SPDX-License-Identifier: MIT
/* Which engine a file belongs to. */
#include "../embedded/label.h"
#include "engine.h"

#include <sys/vfs.h>

int txm_engine_of(int fd, const struct txm_engine **engine)
{
	struct statfs fs;

	*engine = NULL;
	if (fstatfs(fd, &fs))
		return -errno;
	*engine = fs.f_type == TXMEM_SUPER_MAGIC ? &txm_module_engine : &txm_embedded_engine;
	return 0;
}

bool txm_holds_regions(int fd)
{
	const struct txm_engine *engine;

	return !txm_engine_of(fd, &engine) && engine == &txm_module_engine;
}

bool txm_is_region(int fd)
{
	return txm_holds_regions(fd) || txm_has_label(fd);
}

int txm_check_mount(const char *dir)
{
	struct statfs fs;

	if (statfs(dir, &fs))
		return -errno;
	return fs.f_type == TXMEM_SUPER_MAGIC ? 0 : -ENOMEDIUM;
}

bool txm_seal_holds(const struct txm_region *region, uint32_t state)
{
	struct txmem_status status;

	return txm_control(region, TXM_CONTROL_STATUS, &status) || status.flags & state;
}

int txm_control_fd(int fd, enum txm_control request, void *arg)
{
	struct txm_region bare = { .file = &(struct txm_file){ .fd = fd } };
	const int err = txm_engine_of(fd, &bare.engine);

	return bare.engine ? txm_control(&bare, request, arg) : err;
}

int txm_create_fd(int fd, const struct txmem_config *config)
{
	struct txm_region bare = { .file = &(struct txm_file){ .fd = fd } };
	const int err = txm_engine_of(fd, &bare.engine);

	return bare.engine ? bare.engine->create(&bare, config) : err;
}
