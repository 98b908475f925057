// SPDX-License-Identifier: MIT
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/utsname.h>
#ifdef __x86_64__
#include <cpuid.h>
#endif

#include "../../lib/engine/control.h"
#include "setting.h"
#include "util.h"

#define HYPERVISOR_BIT	(1U << 31)
#define HYPERVISOR_LEAF	0x40000000

enum machine { UNKNOWN, BARE, VIRTUAL, EMULATED };

bool is_embedded(void)
{
	static int known = -1;
	struct txm_region *region;

	if (known < 0) {
		must(txm_open(NULL, O_RDWR, NULL, &region), "make a region");
		known = !txm_holds_regions(txm_fd(region));
		txm_close(region);
	}
	return known;
}

static enum machine machine(void)
{
#ifdef __x86_64__
	unsigned int eax, ebx, ecx, edx, name[3];

	__cpuid(1, eax, ebx, ecx, edx);
	if (!(ecx & HYPERVISOR_BIT))
		return BARE;
	__cpuid(HYPERVISOR_LEAF, eax, name[0], name[1], name[2]);
	return memcmp(name, "TCGTCGTCGTCG", sizeof(name)) ? VIRTUAL : EMULATED;
#else
	return UNKNOWN;
#endif
}

bool is_emulated(void)
{
	return machine() == EMULATED;
}

/* Leaves @name as it is where the kernel gives none. */
static void find_cpu_name(char name[static 128])
{
	FILE *info = fopen("/proc/cpuinfo", "re");
	char line[256];

	if (!info)
		return;
	while (fgets(line, sizeof(line), info))
		if (sscanf(line, "model name : %127[^\n]", name) == 1)
			break;
	(void)fclose(info);
}

void print_setting(void)
{
	static const char *const machines[] = {
		[UNKNOWN] = "perhaps emulated",
		[BARE] = "not emulated",
		[VIRTUAL] = "in a virtual machine, not emulated",
		[EMULATED] = "emulated by QEMU",
	};
	char cpu[128] = "an unnamed model";
	struct utsname system;
	cpu_set_t allowed;

	if (uname(&system) || sched_getaffinity(0, sizeof(allowed), &allowed))
		die("cannot learn about the machine: %m");
	find_cpu_name(cpu);
	printf("Figures of txmem's %s, %s: %d CPU%s of %s, Linux %s.\n",
	       is_embedded() ? "embedded engine" : "module", machines[machine()],
	       CPU_COUNT(&allowed), CPU_COUNT(&allowed) > 1 ? "s" : "", cpu, system.release);
}
