// SPDX-License-Identifier: GPL-2.0
#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "workers.h"

/* A file that has gone reads as empty. */
static char *slurp(const char *path)
{
	static char text[4096];
	const int fd = open(path, O_RDONLY);
	const ssize_t length = read(fd, text, sizeof(text) - 1);

	text[length > 0 ? length : 0] = '\0';
	close(fd);
	return text;
}

static char *proc_file(pid_t pid, const char *name)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/%s", pid, name);
	return slurp(path);
}

cpu_set_t sysfs_list(const char *path)
{
	char *text = slurp(path);
	cpu_set_t set;

	REQUIRE(*text);
	CPU_ZERO(&set);
	for (; *text && *text != '\n'; text++) {
		long first = strtol(text, &text, 10);
		const long last = *text == '-' ? strtol(text + 1, &text, 10) : first;

		for (; first <= last; first++)
			CPU_SET(first, &set);
	}
	return set;
}

pid_t worker_pid(int node)
{
	DIR *proc = opendir("/proc");
	struct dirent *entry;
	pid_t found = 0;
	char name[32];

	REQUIRE(proc);
	snprintf(name, sizeof(name), "txmem/%d\n", node);
	while ((entry = readdir(proc))) {
		const pid_t pid = atoi(entry->d_name);

		if (!pid || strcmp(proc_file(pid, "comm"), name))
			continue;
		REQUIRE(!found);
		found = pid;
	}
	closedir(proc);
	return found;
}

uint64_t worker_naps(pid_t pid)
{
	static const char label[] = "\nvoluntary_ctxt_switches:";
	const uint64_t end = txm_deadline(60000);

	/* Unlike the state, this names a function only once the task has left its CPU. */
	for (; !strstr(proc_file(pid, "wchan"), "kthread_worker_fn"); sleep_us(1000))
		REQUIRE(now_ns() < end);
	return strtoull(strstr(proc_file(pid, "status"), label) + strlen(label), NULL, 10);
}
