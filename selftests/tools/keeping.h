/* SPDX-License-Identifier: GPL-2.0 */
/* What the tests of the store share. To that, a new mount is as good as a reboot. */
#ifndef KEEPING_H
#define KEEPING_H

#include "saving.h"

#define STORE		"/var/lib/txmem"
#define KEPT		STORE "/kept/"
/* An ordinary directory can do all that the mount can. keep_embedded_test has /dev/shm. */
#define TOP		BY_ENGINE(MOUNT_POINT, "/var/regions")
#define IN(name)	BY_ENGINE(MOUNT_POINT "/" name, "/var/regions/" name)
#define FILESYSTEM	BY_ENGINE("txmem", "tmpfs")

static inline void prepare(void)
{
	isolate();
	mkdir("/var", 0755);
	REQUIRE(!mount("none", "/var", "tmpfs", 0, "size=8m") && !mkdir("/var/lib", 0755));
	REQUIRE(!setenv("TOP", TOP, 1));
	if (!is_embedded())
		return;
	REQUIRE(!mkdir(STORE, 0700) && !symlink(STORE, STORE "-embedded"));
	REQUIRE(!mkdir(TOP, 0755) && !mount("none", TOP, "tmpfs", 0, "mode=1777"));
	REQUIRE(!setenv("TXMEM_DIR", TOP, 1));
}

static inline void reboot(void)
{
	REQUIRE(!umount2(TOP, MNT_DETACH) && !mount("none", TOP, FILESYSTEM, 0, "mode=1777"));
}

static inline struct txm_region *kept(const char *name, uint64_t value)
{
	struct txm_region *region;

	region = named_region(name, TXM_CONFIG(.size = LEDGER_SIZE, .max_size = 16 * MiB,
					       .root_size = LEDGER_SIZE, .flags = TXM_KEEP));
	poke(region, 0, value);
	return region;
}

static inline uint64_t value_in(const char *dump)
{
	uint64_t value;

	REQUIRE(as_expected(!txmem("restore", dump, "look")));
	value = value_of(IN("look"));
	REQUIRE(!txm_unlink("look"));
	return value;
}

static inline struct stat stat_of(const char *path)
{
	struct stat st;

	require(!stat(path, &st), path, __FILE__, __LINE__);
	return st;
}

static inline void flip_a_bit(const char *file, off_t offset)
{
	const struct stat st = stat_of(file);
	const int fd = open(file, O_RDWR);
	char byte;

	REQUIRE(pread(fd, &byte, 1, offset) == 1);
	byte ^= 1;
	REQUIRE(pwrite(fd, &byte, 1, offset) == 1);
	REQUIRE(!futimens(fd, (struct timespec[]){ st.st_atim, st.st_mtim }) && !close(fd));
}

#define quietly(...)	as_expected(!txmem(__VA_ARGS__) && !ran.length && !*ran.err)
#define says(status, what, ...)	refuses(status, what, __VA_ARGS__)
#define first_result(...)	text(json_array_get(txmem_json(__VA_ARGS__), 0), "result")

#endif
