// SPDX-License-Identifier: MIT
/* The two measurements that are no workload: an empty ioctl, and a region's memory. */
#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include <txmem.h>

#include "run.h"

#define REGIONS		16
#define REGION_SIZE	(16 << 20)

/* /dev/null has no ioctl handler, so this is the cost of getting to one and back. */
double measure_empty_ioctl(uint64_t duration_ns)
{
	const int fd = open("/dev/null", O_RDONLY | O_CLOEXEC);
	const uint64_t began = now_ns();
	uint64_t calls = 0, elapsed;

	if (fd < 0)
		die("/dev/null: %m");
	do {
		for (int i = 0; i < 1000; i++, calls++)
			ioctl(fd, TXMEM_IOC_COMMIT, NULL);
		elapsed = now_ns() - began;
	} while (elapsed < duration_ns);
	close(fd);
	return (double)elapsed / (double)calls;
}

static double free_bytes(void)
{
	struct sysinfo info;

	if (sysinfo(&info))
		die("sysinfo: %m");
	return (double)info.freeram * info.mem_unit;
}

/* From the kernel's free memory, over enough regions to drown its per-CPU caches. */
double measure_memory_overhead(void)
{
	struct txm_region *regions[REGIONS];
	double taken = free_bytes();

	for (int i = 0; i < REGIONS; i++) {
		int err = txm_open(NULL, O_RDWR, TXM_CONFIG(.size = REGION_SIZE), &regions[i]);

		if (err)
			die("cannot create a region: %s", txm_strerror(err));
	}
	taken -= free_bytes();
	for (int i = 0; i < REGIONS; i++)
		txm_close(regions[i]);
	return taken / ((double)REGIONS * REGION_SIZE) - 1;
}
