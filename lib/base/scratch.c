// SPDX-License-Identifier: MIT
#include "scratch.h"

#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#define CGROUP_ROOT	"/sys/fs/cgroup"

/* Gives the rest of the first line that starts with @key, in @line; or NULL. */
static char *find_line(const char *dir, const char *name, const char *key, char line[PATH_MAX])
{
	bool found = false;
	FILE *file;

	if (snprintf(line, PATH_MAX, "%s/%s", dir, name) >= PATH_MAX)
		return NULL;
	file = fopen(line, "re");
	if (!file)
		return NULL;
	while (!found && fgets(line, PATH_MAX, file))
		found = !strncmp(line, key, strlen(key));
	(void)fclose(file);
	if (!found)
		return NULL;
	line[strcspn(line, "\n")] = '\0';
	return line + strlen(key);
}

/* Zero if there is none. */
static uint64_t find_number(const char *dir, const char *name, const char *key)
{
	char line[PATH_MAX];

	return strtoull(find_line(dir, name, key, line) ?: "", NULL, 10);
}

static uint64_t spare_in_cgroup(const char *dir)
{
	const uint64_t max = find_number(dir, "memory.max", "");
	uint64_t room;

	if (!max)
		return UINT64_MAX;
	room = max + find_number(dir, "memory.stat", "inactive_file ");
	return room - MIN(room, find_number(dir, "memory.current", ""));
}

static uint64_t spare_memory(void)
{
	uint64_t spare = find_number("/proc", "meminfo", "MemAvailable:") << 10 ?: TXM_MAX_BUDGET;
	char line[PATH_MAX], dir[PATH_MAX + sizeof(CGROUP_ROOT)];

	(void)snprintf(dir, sizeof(dir), CGROUP_ROOT "%s",
		       find_line("/proc/self", "cgroup", "0::", line) ?: "");
	for (; strlen(dir) >= strlen(CGROUP_ROOT); *strrchr(dir, '/') = '\0') {
		const uint64_t here = spare_in_cgroup(dir);

		spare = MIN(spare, here);
	}
	return spare;
}

size_t txm_memory_budget(void)
{
	const uint64_t share = spare_memory() / 8;

	return (size_t)MAX(MIN(share, TXM_MAX_BUDGET), TXM_MIN_BUDGET);
}

int txm_scratch_open(struct txm_scratch *scratch)
{
	/* Unlike /tmp, this is on a disk as a rule. */
	const char *dir = secure_getenv("TMPDIR") ?: "/var/tmp";
	struct rlimit limit;
	struct statfs fs;

	scratch->fd = open(dir, O_TMPFILE | O_EXCL | O_RDWR | O_CLOEXEC, 0600);
	if (scratch->fd < 0)
		scratch->fd = memfd_create("txmem", MFD_CLOEXEC);
	if (scratch->fd < 0)
		return -ENOSPC;
	scratch->max_size = getrlimit(RLIMIT_FSIZE, &limit) ? 0 : limit.rlim_cur;
	scratch->max_memory = 0;
	if (fstatfs(scratch->fd, &fs) || fs.f_type == TMPFS_MAGIC ||
	    (uint32_t)fs.f_type == RAMFS_MAGIC)
		scratch->max_memory = spare_memory() / 2 + 1;
	return 0;
}

/* Whether it may take @length more bytes, and reach to @end. */
static bool has_room(const struct txm_scratch *scratch, uint64_t end, uint64_t length)
{
	struct stat st;

	return end <= scratch->max_size &&
	       (!scratch->max_memory ||
		(!fstat(scratch->fd, &st) &&
		 (uint64_t)st.st_blocks * 512 + length < scratch->max_memory));
}

int txm_scratch_write(struct txm_scratch *scratch, uint64_t offset, const void *data,
		      size_t length)
{
	return has_room(scratch, offset + length, length) &&
	       pwrite(scratch->fd, data, length, (off_t)offset) == (ssize_t)length ? 0 : -ENOSPC;
}

int txm_scratch_resize(struct txm_scratch *scratch, uint64_t size, bool allocate)
{
	if (!has_room(scratch, size, allocate ? size : 0))
		return -ENOSPC;
	if (allocate)
		return posix_fallocate(scratch->fd, 0, (off_t)size) ? -ENOSPC : 0;
	return ftruncate(scratch->fd, (off_t)size) ? -ENOSPC : 0;
}

void *txm_scratch_map(struct txm_scratch *scratch, size_t size)
{
	void *addr = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, scratch->fd, 0);

	close(scratch->fd);
	return addr == MAP_FAILED ? NULL : addr;
}
