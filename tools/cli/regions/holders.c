// SPDX-License-Identifier: MIT
/* txmem ls --nameless and --orphaned: what /proc shows of who holds a region. */
#include <ctype.h>
#include <dirent.h>
#include <pwd.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "holders.h"
#include "region.h"
#include "visit.h"

#define DELETED	" (deleted)"

static struct {
	char *path;
	int fd;
	dev_t device;
	bool is_mixed;		/* embedded regions lie among other files */
	uint64_t explained;	/* bytes of what is in use */
	bool hidden;		/* a process may not be looked at */
	json_t *held, *named;	/* regions by inode number */
} mount;

/* Bytes that regions take, and those of them that no listed or named region explains. */
static uint64_t used, rest;

/* @path, in @dir, leads to the file. Returns false if that is not known to be a region. */
static bool set_embedded_size(json_t *region, int dir, const char *path)
{
	const int fd = openat(dir, path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	const bool is_region = fd >= 0 && txm_is_region(fd);
	struct txmem_config config;

	if (is_region && !txm_control_fd(fd, TXM_CONTROL_CONFIG, &config))
		set_number(region, "size", config.size);
	if (fd >= 0)
		close(fd);
	return is_region;
}

static void set_file(json_t *region, const struct stat *st)
{
	/* The module's mount counts a page for each inode. */
	const long inode_size = mount.is_mixed ? 0 : sysconf(_SC_PAGESIZE);

	set_number(region, "region", st->st_ino);
	set_owner(region, st);
	if (!mount.is_mixed)
		set_number(region, "size", st->st_size);
	set_number(region, "memory", st->st_blocks * DEV_BSIZE + inode_size);
	set_number(region, "links", st->st_nlink);
}

static void set_engine(json_t *region)
{
	set_text(region, "engine",
		 engine_names[mount.is_mixed ? TXM_ENGINE_EMBEDDED : TXM_ENGINE_MODULE]);
}

/* Its maker knows a region only as "#INODE", even after it has got a name. */
static void set_former_name(json_t *region, uint64_t inode, const char *link)
{
	const size_t length = strlen(link) - strlen(DELETED);
	char unnamed[NUMBER_SIZE + sizeof(DELETED)];

	if (strlen(link) <= strlen(DELETED) || strcmp(link + length, DELETED) != 0 ||
	    json_is_string(json_object_get(region, "former_name")))
		return;
	snprintf(unnamed, sizeof(unnamed), "/#%" PRIu64 DELETED, inode);
	if (strstr(link, unnamed))
		set_text(region, "former_name", NULL);
	else
		set_bytes(region, "former_name", link, length);
}

static json_t *describe_process(int process, const char *pid)
{
	const int fd = openat(process, "comm", O_RDONLY | O_CLOEXEC);
	json_t *object = json_object();
	char comm[64];
	const ssize_t length = read(fd, comm, sizeof(comm));

	close(fd);
	set_number(object, "pid", strtoull(pid, NULL, 10));
	set_bytes(object, "command", comm, length > 0 ? length - 1 : 0);
	return object;
}

/* @entry, in the process's directory, is a link to the region, which we may not get to follow. */
static void add_holder(int process, const char *pid, uint64_t inode, const char *entry,
		       const char *link)
{
	json_t *region = json_object_get(mount.held, inode_key(inode)), *holders;
	bool is_region = !mount.is_mixed || name_at_home(link);
	struct stat st;

	if (!region) {
		region = json_pack("{sIs[]}", "region", (json_int_t)inode, "holders");
		json_object_set_new(mount.held, inode_key(inode), region);
	}
	if (!fstatat(process, entry, &st, 0) && st.st_dev == mount.device && st.st_ino == inode) {
		set_file(region, &st);
		is_region |= mount.is_mixed && S_ISREG(st.st_mode) && !st.st_nlink &&
			     set_embedded_size(region, process, entry);
	}
	if (is_region)
		set_engine(region);
	set_former_name(region, inode, link);
	holders = json_object_get(region, "holders");
	if (get_number(json_array_get(holders, json_array_size(holders) - 1), "pid") !=
	    strtoull(pid, NULL, 10))
		json_array_append_new(holders, describe_process(process, pid));
}

static void scan_fds(int process, const char *pid)
{
	const int fd = openat(process, "fd", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	DIR *dir = fd < 0 ? NULL : fdopendir(fd);
	const struct dirent *entry;
	struct statx st;

	mount.hidden |= !dir && errno == EACCES;
	while (dir && (entry = readdir(dir))) {
		char path[NAME_MAX + 4], link[PATH_MAX] = "";

		snprintf(path, sizeof(path), "fd/%s", entry->d_name);
		/* The file may be on a server that does not answer. */
		if (statx(process, path, AT_STATX_DONT_SYNC, STATX_TYPE | STATX_INO, &st))
			mount.hidden |= errno == EACCES;
		else if (makedev(st.stx_dev_major, st.stx_dev_minor) == mount.device &&
			 S_ISREG(st.stx_mode) &&
			 readlinkat(process, path, link, sizeof(link) - 1) > 0)
			add_holder(process, pid, st.stx_ino, path, link);
	}
	if (dir)
		closedir(dir);
}

static void scan_maps(int process, const char *pid)
{
	const int fd = openat(process, "maps", O_RDONLY | O_CLOEXEC);
	FILE *maps = fd < 0 ? NULL : fdopen(fd, "r");
	char *line = NULL, *rest, path[64], device[32];
	uint64_t start, end, inode;
	size_t size = 0;
	int at;

	snprintf(device, sizeof(device), "%02x:%02x ", major(mount.device), minor(mount.device));
	while (maps && getline(&line, &size, maps) > 0) {
		at = 0;
		if (sscanf(line, "%*s %*s %*s %n", &at) != 0 ||
		    strncmp(line + at, device, strlen(device)) != 0)
			continue;
		start = strtoull(line, &rest, 16);
		end = strtoull(rest + 1, NULL, 16);
		inode = strtoull(line + at + strlen(device), &rest, 10);
		rest[strcspn(rest, "\n")] = '\0';
		snprintf(path, sizeof(path), "map_files/%" PRIx64 "-%" PRIx64, start, end);
		add_holder(process, pid, inode, path, rest + strspn(rest, " "));
	}
	free(line);
	if (maps)
		fclose(maps);
}

static void scan_processes(void)
{
	DIR *proc = opendir("/proc");
	const struct dirent *entry;

	if (!proc || access("/proc/self/fd", F_OK))
		fail("cannot read /proc: %m");
	while ((entry = readdir(proc))) {
		const int process = isdigit((unsigned char)*entry->d_name) ?
				    openat(dirfd(proc), entry->d_name, O_PATH | O_CLOEXEC) : -1;

		if (process < 0)
			continue;
		scan_fds(process, entry->d_name);
		scan_maps(process, entry->d_name);
		close(process);
	}
	closedir(proc);
}

static void add_named(const struct found *found, void *unused)
{
	json_t *region;
	char *name;

	(void)unused;
	if (S_ISDIR(found->st.st_mode) && !mount.is_mixed)
		mount.explained += sysconf(_SC_PAGESIZE);
	if (!found->is_region || json_object_get(mount.named, inode_key(found->st.st_ino)))
		return;
	region = json_object();
	name = name_of_found(mount.path, found);
	set_text(region, "name", name);
	free(name);
	set_file(region, &found->st);
	set_engine(region);
	if (mount.is_mixed)
		set_embedded_size(region, found->dir, found->name);
	json_object_set_new(region, "kept", json_boolean(found->st.st_mode & S_ISVTX));
	json_object_set_new(mount.named, inode_key(found->st.st_ino), region);
	mount.explained += get_number(region, "memory");
}

/* Goes up to the top of the mount, if that is the module's. */
static int open_mount(const char *directory)
{
	const int err = check_directory(directory);
	struct stat st;
	char *slash;

	if (err)
		return err;
	free(mount.path);
	mount.path = realpath(directory, NULL);
	if (!mount.path || stat(mount.path, &st))
		return -errno;
	mount.device = st.st_dev;
	mount.is_mixed = engine_at(mount.path) == TXM_ENGINE_EMBEDDED;
	while (!mount.is_mixed && (slash = strrchr(mount.path, '/')) != mount.path) {
		*slash = '\0';
		if (stat(mount.path, &st) || st.st_dev != mount.device) {
			*slash = '/';
			break;
		}
	}
	mount.explained = mount.is_mixed ? 0 : sysconf(_SC_PAGESIZE);
	mount.fd = open(mount.path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	return mount.fd < 0 ? -errno : 0;
}

/* Surveys each place, and lets @add take its rows. Returns an exit status. */
static int survey(const char *directory, int (*add)(json_t *rows), json_t *rows)
{
	const char *const given[] = { directory, NULL }, *const *place;
	int status = EXIT_SUCCESS, err;

	for (place = directory ? given : default_places(); *place; place++) {
		mount.held = json_object();
		mount.named = json_object();
		err = open_mount(*place) ?: walk(mount.fd, add_named, NULL);
		if (!err)
			scan_processes();
		err = err ?: add(rows);
		if (err)
			status = region_error(*place, err);
		json_decref(mount.held);
		json_decref(mount.named);
	}
	if (status && !json_array_size(rows))
		exit(status);
	if (mount.hidden)
		complain("the processes of other users are hidden: run this as root to count them");
	return status;
}

/* As in plain ls, the engine is shown only if a region is embedded. */
static void print_rows(struct column *columns, size_t count, const json_t *rows)
{
	const json_t *last = json_array_get(rows, json_array_size(rows) - 1);
	const char *engine = json_string_value(json_object_get(last, "engine"));

	if (!engine || strcmp(engine, engine_names[TXM_ENGINE_EMBEDDED]) != 0)
		columns[count - 2].key = NULL;
	if (!want_json)
		print_table(columns, rows);
}

static void set_holders_text(json_t *region)
{
	json_t *holder;
	size_t size, i;
	char *text;
	FILE *stream = allocated(open_memstream(&text, &size));

	json_array_foreach(json_object_get(region, "holders"), i, holder) {
		char *command = get_text(holder, "command");

		fprintf(stream, "%s%s[%" PRIu64 "]", i ? " " : "", command,
			get_number(holder, "pid"));
		free(command);
	}
	if (fclose(stream))
		fail("out of memory");
	set_text(region, "held_by", text);
	free(text);
}

static int add_nameless(json_t *rows)
{
	struct statvfs fs;
	const char *key;
	uint64_t taken;
	json_t *region;

	json_object_foreach(mount.held, key, region) {
		if (json_object_get(mount.named, key) || !json_object_get(region, "engine"))
			continue;
		mount.explained += get_number(region, "memory");
		/* It may have a name where we cannot look. */
		if (get_number(region, "links") || !json_object_get(region, "former_name"))
			continue;
		if (!want_json)
			set_holders_text(region);
		json_array_append(rows, region);
	}
	if (fstatvfs(mount.fd, &fs))
		return -errno;
	/* Among other programs' files, the filesystem's own count tells nothing. */
	taken = mount.is_mixed ? mount.explained : (fs.f_blocks - fs.f_bfree) * fs.f_frsize;
	used += taken;
	rest += taken - MIN(taken, mount.explained);
	return 0;
}

int list_nameless(const char *directory)
{
	static struct column columns[] = {
		{ "REGION", "region", AS_COUNT },
		{ "OWNER", "owner", AS_TEXT },
		{ "SIZE", "size", AS_SIZE },
		{ "MEMORY", "memory", AS_SIZE },
		{ "FORMER-NAME", "former_name", AS_TEXT },
		{ "HELD-BY", "held_by", AS_TEXT },
		{ "ENGINE", "engine", AS_TEXT },
		{}
	};
	json_t *rows = json_array();
	const int status = survey(directory, add_nameless, rows);
	char text[NUMBER_SIZE];

	print_rows(columns, ARRAY_SIZE(columns), rows);
	if (!want_json && rest)
		printf("\n%s more is in use: %s %s.\n", format_number(text, rest, AS_SIZE),
		       "by processes or directories that are hidden from here, bind mounts,",
		       "contexts and rings that outlive their region's fd, or fds in transit");
	finish(json_pack("{sosIsI}", "regions", rows, "used", (json_int_t)used, "unexplained",
			 (json_int_t)rest));
	return status;
}

static int add_orphaned(json_t *rows)
{
	const char *key;
	json_t *region;

	json_object_foreach(mount.named, key, region) {
		const bool owned = getpwuid(get_number(region, "uid"));
		const bool held = json_object_get(mount.held, key);

		json_object_set_new(region, "owner_exists", json_boolean(owned));
		json_object_set_new(region, "in_use",
				    !held && mount.hidden ? json_null() : json_boolean(held));
		if (!owned || !held)
			json_array_append(rows, region);
	}
	return 0;
}

int list_orphaned(const char *directory)
{
	static struct column columns[] = {
		{ "NAME", "name", AS_TEXT },
		{ "OWNER", "owner", AS_TEXT },
		{ "SIZE", "size", AS_SIZE },
		{ "MEMORY", "memory", AS_SIZE },
		{ "KEPT", "kept", AS_TEXT },
		{ "OWNER-EXISTS", "owner_exists", AS_TEXT },
		{ "IN-USE", "in_use", AS_TEXT },
		{ "ENGINE", "engine", AS_TEXT },
		{}
	};
	json_t *rows = json_array();
	const int status = survey(directory, add_orphaned, rows);

	print_rows(columns, ARRAY_SIZE(columns), rows);
	finish(rows);
	return status;
}
