// SPDX-License-Identifier: MIT
/* Which engine a file or a directory belongs to. */
#include "engine.h"

#include <stdio.h>
#include <sys/vfs.h>

int txm_engine_of(int fd, const struct txm_engine **engine)
{
	struct statfs fs;

	*engine = NULL;
	if (fstatfs(fd, &fs))
		return -errno;
	if (fs.f_type != TXMEM_SUPER_MAGIC)
		return -EMEDIUMTYPE;
	*engine = &txm_module_engine;
	return 0;
}

bool txm_holds_regions(int fd)
{
	const struct txm_engine *engine;

	return !txm_engine_of(fd, &engine);
}

int txm_check_directory(const char *dir)
{
	struct statfs fs;

	if (statfs(dir, &fs))
		return -errno;
	return fs.f_type == TXMEM_SUPER_MAGIC ? 0 : -ENOMEDIUM;
}

int txm_explain_absence(void)
{
	FILE *list = fopen("/proc/filesystems", "re");
	bool missing = list;
	char line[128];

	while (missing && fgets(line, sizeof(line), list))
		missing = !strstr(line, "\ttxmem\n");
	if (list)
		(void)fclose(list);
	return missing ? -ENODEV : -ENOMEDIUM;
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
