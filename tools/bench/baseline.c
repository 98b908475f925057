// SPDX-License-Identifier: MIT
/* The two measurements that are no workload: an empty ioctl, and a region's memory. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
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

/* The free pages of all zones, with those in the per-CPU lists, which MemFree leaves out. */
static double free_bytes(void)
{
	FILE *zones = fopen("/proc/zoneinfo", "re");
	double pages = 0;
	char line[256];

	if (!zones)
		die("/proc/zoneinfo: %m");
	while (fgets(line, sizeof(line), zones))
		if (strstr(line, " pages free ") || strstr(line, " count: "))
			pages += strtod(strpbrk(line, "0123456789"), NULL);
	(void)fclose(zones);
	return pages * (double)sysconf(_SC_PAGESIZE);
}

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
