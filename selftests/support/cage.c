// SPDX-License-Identifier: GPL-2.0
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <linux/magic.h>

#include "cage.h"
#include "workers.h"

#define CGROUPS	"/sys/fs/cgroup"
#define CAGE	CGROUPS "/txmem-cage"

int knob_set(const char *path, const char *value)
{
	const int fd = open(path, O_WRONLY);
	int err;

	if (fd < 0)
		return -errno;
	err = write(fd, value, strlen(value)) < 0 ? -errno : 0;
	close(fd);
	return err;
}

int64_t knob_get(const char *path, const char *key)
{
	const size_t length = key ? strlen(key) : 0;
	FILE *file = fopen(path, "r");
	char line[256];

	REQUIRE(file);
	do {
		REQUIRE(fgets(line, sizeof(line), file));
	} while (key && (strncmp(line, key, length) || !strchr(" \t", line[length])));
	fclose(file);
	return strtoll(line + length, NULL, 10);
}

void cage_create(void)
{
	REQUIRE(!knob_set(CGROUPS "/cgroup.subtree_control", "+memory +cpu"));
	/* A case that timed out has had no teardown. */
	if (!access(CAGE, F_OK))
		cage_destroy();
	REQUIRE(!mkdir(CAGE, 0755));
}

void cage_destroy(void)
{
	const uint64_t end = txm_deadline(60000);

	cage_set("cpu.max", "max");
	cage_set("cgroup.kill", "1");
	for (; rmdir(CAGE); sleep_us(1000))
		REQUIRE(errno == EBUSY && now_ns() < end);
}

void cage_enter(void)
{
	cage_set("cgroup.procs", "0");
}

void cage_leave(void)
{
	REQUIRE(!knob_set(CGROUPS "/cgroup.procs", "0"));
}

void cage_set(const char *file, const char *value)
{
	char path[64];

	snprintf(path, sizeof(path), CAGE "/%s", file);
	REQUIRE(!knob_set(path, value));
}

int64_t cage_get(const char *file, const char *key)
{
	char path[64];

	snprintf(path, sizeof(path), CAGE "/%s", file);
	return knob_get(path, key);
}

/* Runs on each CPU in turn, and there starts @child if there is one. */
static void visit_each_cpu(int (*child)(void *arg))
{
	cpu_set_t allowed;
	int cpu;

	REQUIRE(!sched_getaffinity(0, sizeof(allowed), &allowed));
	for (cpu = 0; cpu < CPU_SETSIZE; cpu++) {
		if (!CPU_ISSET(cpu, &allowed))
			continue;
		pin_to_cpu(cpu);
		REQUIRE(!child || !reap(spawn(child, NULL)));
	}
	REQUIRE(!sched_setaffinity(0, sizeof(allowed), &allowed));
}

static uint64_t cage_memory(void)
{
	/* An idle CPU keeps the page directory of the last process on it, even a dead one. */
	visit_each_cpu(NULL);
	/* Pages of the dead can wait in a CPU's LRU batch, which a failing reclaim drains. */
	knob_set(CAGE "/memory.reclaim", "1G");
	/* A limit below the usage makes the CPUs give back their stock. */
	cage_set("memory.high", "0");
	cage_set("memory.high", "max");
	return cage_get("memory.current", NULL);
}

/*
 * On Linux 7.3, an object that an interrupt frees while its CPU's stock is locked
 * stays charged, until a task that joined the cgroup on the same node allocates one.
 */
static int collect_change(void *arg)
{
	(void)arg;
	cage_enter();
	return close(eventfd(0, 0));
}

void cage_until_empty(void)
{
	const cpu_set_t nodes = sysfs_list("/sys/devices/system/node/has_cpu");
	/* Small objects are paid for in whole pages. Each CPU may leave change for each node. */
	const uint64_t change = sysconf(_SC_NPROCESSORS_ONLN) * CPU_COUNT(&nodes) * getpagesize();
	const uint64_t end = txm_deadline(20000);
	unsigned int looks = 0;
	uint64_t bytes;

	while ((bytes = cage_memory()) > change && now_ns() < end) {
		/* Seldom, as the collectors' own memory takes a while to go. */
		if (++looks % 100 == 0)
			visit_each_cpu(collect_change);
		sleep_us(5000);
	}
	if (bytes > change)
		fprintf(stderr, "# %ju bytes are still charged: slab %jd, kernel %jd, file %jd\n",
			bytes, cage_get("memory.stat", "slab"), cage_get("memory.stat", "kernel"),
			cage_get("memory.stat", "file"));
	REQUIRE(bytes <= change);
}

uint64_t mount_pages(const char *path)
{
	struct statfs fs;

	REQUIRE(!statfs(path, &fs));
	REQUIRE(fs.f_type == (is_embedded() ? TMPFS_MAGIC : TXMEM_SUPER_MAGIC));
	return fs.f_blocks - fs.f_bfree;
}

void until_mount_pages(const char *path, uint64_t pages)
{
	const uint64_t end = txm_deadline(60000);

	for (; mount_pages(path) != pages; sleep_us(1000))
		REQUIRE(now_ns() < end);
}

void allow_many_fds(void)
{
	const struct rlimit limit = { 3 * TXMEM_MAX_CONTEXTS, 3 * TXMEM_MAX_CONTEXTS };

	REQUIRE(!setrlimit(RLIMIT_NOFILE, &limit));
}
