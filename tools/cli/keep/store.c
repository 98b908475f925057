// SPDX-License-Identifier: MIT
/* The store: its lock, and the saves in it. Each change is one rename(), which is synced. */
#include <ctype.h>
#include <dirent.h>
#include <libgen.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "../../../lib/base/crc.h"
#include "../regions/region.h"
#include "contents.h"

#define DEFAULT_STORE	"/var/lib/txmem"
#define EMBEDDED_STORE	DEFAULT_STORE "-embedded"
#define DRAFTS		"drafts"
#define LOADED		"loaded-"	/* and then REGION-MOUNT */
#define INFO_VERSION	1
#define SLUG_SIZE	64

struct store store;
static uint64_t last_number;
static json_t *notes;
static int status;

const struct cli_option store_options[] = {
	{ "store", 0, "DIR", "where the saves are (" DEFAULT_STORE "[-embedded])",
	  parse_string, .to = &store.path },
	{}
};

static const char *store_for(uint32_t engine)
{
	return store.path ?: engine == TXM_ENGINE_EMBEDDED ? EMBEDDED_STORE : DEFAULT_STORE;
}

static const char *join(const char *dir, const char *name)
{
	static char *paths[8];
	static size_t turn;
	char *path = printed("%s/%s", dir, name);

	turn = (turn + 1) % ARRAY_SIZE(paths);
	free(paths[turn]);
	paths[turn] = path;
	return path;
}

const char *save_file(const struct save *save, const char *file)
{
	return join(save->dir, file);
}

const char *store_area(const char *area)
{
	return join(store.path, area);
}

void walk_top(found_fn *visit, void *arg)
{
	const int err = walk(store.top, visit, arg);

	if (err)
		fail("cannot read %s: %s", store.directory, strerror(-err));
}

static int sync_path(const char *path)
{
	const int fd = open(path, O_RDONLY | O_CLOEXEC);
	int err;

	if (fd < 0)
		return -1;
	err = fsync(fd);
	close(fd);
	return err;
}

static int make_directory(const char *path)
{
	if (mkdir(path, 0700))
		return errno == EEXIST ? 0 : -1;
	return sync_path(join(path, ".."));
}

static int remove_files(const char *path, const char *prefix)
{
	DIR *dir = opendir(path);
	const struct dirent *entry;

	if (!dir)
		return -1;
	while ((entry = readdir(dir)))
		if (!strncmp(entry->d_name, prefix, strlen(prefix)))
			unlinkat(dirfd(dir), entry->d_name, 0);
	return closedir(dir);
}

/* Device numbers come round again at once, but the @id of a directory does not within a boot. */
static char *identify_mount(const struct stat *top, uint64_t id)
{
	FILE *file = fopen("/proc/sys/kernel/random/boot_id", "re");
	char boot[40];

	if (!file || fscanf(file, "%39s", boot) != 1)
		fail("cannot tell this boot from others: /proc/sys/kernel/random/boot_id: %m");
	fclose(file);
	return printed("%s:%ju:%ju", boot, (uintmax_t)top->st_dev, (uintmax_t)id);
}

static bool is_of_mount_at(const struct save *save, const char *mount, struct stat *top)
{
	char *directory = get_text(save->info, "directory"), *there = NULL;
	const uint64_t id = mount ? identify_path(AT_FDCWD, directory, top) : 0;
	bool same;

	if (id)
		there = identify_mount(top, id);
	same = there && !strcmp(there, mount);
	free(directory);
	free(there);
	return same;
}

static const char *mount_of(const struct save *save)
{
	return json_string_value(json_object_get(save->info, "mount"));
}

uint64_t save_region(const struct save *save)
{
	if (!mount_of(save) || strcmp(mount_of(save), store.mount) != 0)
		return 0;
	return get_number(save->info, "region");
}

struct save *save_of(struct save *saves, uint64_t region)
{
	while (saves && save_region(saves) != region)
		saves = saves->next;
	return saves;
}

bool save_is_foreign(const struct save *save)
{
	struct stat top;

	return !save_region(save) && is_of_mount_at(save, mount_of(save), &top);
}

const json_t *first_name(const struct save *save)
{
	return json_array_get(json_object_get(save->info, "names"), 0);
}

/* In an ordinary directory that all may write, only root looks after the regions of others. */
bool store_takes(const struct found *found)
{
	struct stat top;

	if (!found->is_region || !(found->st.st_mode & S_ISVTX))
		return false;
	return store.engine == TXM_ENGINE_MODULE || !geteuid() || found->st.st_uid == geteuid() ||
	       fstat(store.top, &top) || !(top.st_mode & S_IWOTH);
}

const char *store_name(const char *path)
{
	const size_t length = strlen(TXM_EMBEDDED_PREFIX);

	return store.is_home && !given_directory() && !strncmp(path, TXM_EMBEDDED_PREFIX, length) ?
	       path + length : path;
}

char *save_name(const struct save *save)
{
	char *path = get_text(first_name(save), "path"), *name = printed("%s", store_name(path));

	free(path);
	return name;
}

static uint32_t checksum(json_t *info)
{
	uint32_t crc;
	char *text;

	json_object_del(info, "crc");
	text = allocated(json_dumps(info, JSON_COMPACT | JSON_SORT_KEYS | JSON_ENSURE_ASCII));
	crc = txm_crc32(0, text, strlen(text));
	free(text);
	return crc;
}

int save_mark_loaded(const struct save *save, uint64_t region)
{
	char mark[NAME_MAX];

	snprintf(mark, sizeof(mark), LOADED "%" PRIu64 "-%s", region, store.mount);
	return remove_files(save->dir, LOADED) ?:
	       link(save_file(save, "info"), save_file(save, mark));
}

/* A mark is another name of the info that it corrects, and so lapses when that is replaced. */
static void apply_mark(const struct save *save, json_t *info)
{
	DIR *dir = opendir(save->dir);
	const struct dirent *entry;
	struct stat marked, st;
	char *rest;

	if (!dir)
		return;
	while ((entry = readdir(dir))) {
		if (strncmp(entry->d_name, LOADED, strlen(LOADED)) != 0 ||
		    fstatat(dirfd(dir), entry->d_name, &marked, 0) ||
		    fstatat(dirfd(dir), "info", &st, 0) || marked.st_ino != st.st_ino)
			continue;
		set_number(info, "region", strtoull(entry->d_name + strlen(LOADED), &rest, 10));
		set_text(info, "mount", rest + !!*rest);
		json_object_del(info, "state");
	}
	closedir(dir);
}

static json_t *read_info(const struct save *save)
{
	json_t *info = json_load_file(save_file(save, "info"), 0, NULL);
	const uint64_t crc = get_number(info, "crc");

	if (get_number(info, "version") == INFO_VERSION && crc == checksum(info)) {
		apply_mark(save, info);
		return info;
	}
	json_decref(info);
	return NULL;
}

int save_record(struct save *save, uint64_t region)
{
	const char *temporary = save_file(save, TEMPORARY "info");

	set_number(save->info, "version", INFO_VERSION);
	json_object_del(save->info, "directory_hex");
	set_text(save->info, "directory", store.directory);
	set_text(save->info, "mount", store.mount);
	set_number(save->info, "region", region);
	if (store.engine == TXM_ENGINE_EMBEDDED)
		set_text(save->info, "engine", engine_names[store.engine]);
	set_number(save->info, "crc", checksum(save->info));
	if (json_dump_file(save->info, temporary, JSON_INDENT(1) | JSON_ENSURE_ASCII))
		return -1;
	return sync_path(temporary) ?: rename(temporary, save_file(save, "info")) ?:
	       remove_files(save->dir, LOADED) ?: sync_path(save->dir);
}

static int is_save(const struct dirent *entry)
{
	return isdigit((unsigned char)*entry->d_name);
}

static int list_area(const char *path, const char *area, struct save **saves)
{
	struct dirent **entries;
	const int count = scandir(join(path, area), &entries, is_save, versionsort);
	int i;

	*saves = NULL;
	if (count < 0)
		return -1;
	for (i = 0; i < count; i++) {
		const uint64_t number = strtoull(entries[i]->d_name, NULL, 10);
		struct save *save = allocated(malloc(sizeof(*save)));

		last_number = MAX(last_number, number);
		save->dir = printed("%s/%s/%s", path, area, entries[i]->d_name);
		save->info = read_info(save);
		save->next = *saves;
		*saves = save;
		free(entries[i]);
	}
	free(entries);
	return 0;
}

struct save *store_list(const char *area)
{
	struct save *saves;

	if (list_area(store.path, area, &saves))
		fail("cannot read %s/%s: %m", store.path, area);
	return saves;
}

void saves_free(struct save *saves)
{
	struct save *next;

	for (; saves; saves = next) {
		next = saves->next;
		json_decref(saves->info);
		free(saves->dir);
		free(saves);
	}
}

void describe_save(json_t *description, const char *path)
{
	static struct save *saves[TXM_ENGINE_EMBEDDED + 1];
	const uint32_t engine = engine_at(path);
	const struct save *save;
	struct stat top, st;
	const uint64_t id = identify_path(AT_FDCWD, path, &st);
	uint64_t time;
	int fd;

	if (!json_is_true(json_object_get(description, "kept")) || !id ||
	    (!saves[engine] && list_area(store_for(engine), KEPT, &saves[engine]) &&
	     errno != ENOENT))
		return;
	set_text(description, "saved", "never");
	for (save = saves[engine]; save; save = save->next) {
		if (get_number(save->info, "region") != id ||
		    !is_of_mount_at(save, mount_of(save), &top) || top.st_dev != st.st_dev)
			continue;
		fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
		time = time_saved(save, fd);
		if (fd >= 0)
			close(fd);
		set_time(description, "saved", time);
		set_number(description, "saved_time", time);
		set_text(description, "saved_in", save->dir);
	}
}

int save_draft(struct save *save, const char *name)
{
	char slug[SLUG_SIZE], *c;

	snprintf(slug, sizeof(slug), "%s", name);
	for (c = slug; *c; c++)
		if (!isascii(*c) || (!isalnum((unsigned char)*c) && !strchr(".-", *c)))
			*c = '_';
	save->dir = printed("%s/" DRAFTS "/%" PRIu64 "-%s", store.path, ++last_number, slug);
	save->info = json_object();
	return mkdir(save->dir, 0700);
}

int save_move(struct save *save, const char *area)
{
	char *to = printed("%s/%s%s", store.path, area, strrchr(save->dir, '/'));
	char *from = save->dir;
	int err;

	/* The directory's time is that of its arrival. */
	if (utimensat(AT_FDCWD, from, NULL, 0) || sync_path(from) || rename(from, to)) {
		free(to);
		return -1;
	}
	save->dir = to;
	err = sync_path(store_area(area)) ?: sync_path(dirname(from));
	free(from);
	return err;
}

int save_link(const struct save *save, const char *from, const char *to)
{
	/* A journal is rewritten without the store's lock. */
	char *temporary = printed("%s/" TEMPORARY "link-%d", save->dir, getpid());
	int err = link(save_file(save, from), temporary) ?: rename(temporary, save_file(save, to));

	/* Between two names of one file, rename() does nothing. */
	if (!err)
		unlink(temporary);
	free(temporary);
	return err ?: sync_path(save->dir);
}

int save_delete(const struct save *save)
{
	return remove_files(save->dir, "") ?: rmdir(save->dir);
}

static void open_directory(const char *directory)
{
	const bool may_embed = strncmp(directory, TXM_MODULE_DIR, strlen(TXM_MODULE_DIR)) != 0;
	struct stat top;
	int err;

	store.top = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	err = check_directory(directory);
	if (err)
		fail("%s: %s; %sthe store is untouched", directory, txm_strerror(err),
		     may_embed && (err == -ENOMEDIUM || err == -ENODEV) ?
		     "for embedded regions, set TXMEM_ENGINE=embedded; " : "");
	store.directory = realpath(directory, NULL);
	if (store.top < 0 || !store.directory || fstat(store.top, &top))
		fail("cannot open %s: %m", directory);
	store.mount = identify_mount(&top, identify_file(store.top, &top));
	store.engine = engine_of(store.top);
	store.is_home = store.engine == TXM_ENGINE_EMBEDDED && is_embedded_home(&top);
}

static void lock_store(void)
{
	const int fd = open(join(store.path, "lock"), O_RDWR | O_CREAT | O_CLOEXEC, 0600);

	if (fd >= 0 && !flock(fd, LOCK_EX | LOCK_NB))
		return;
	if (errno == EWOULDBLOCK)
		complain("waiting for another save or load to end");
	if (fd < 0 || flock(fd, LOCK_EX))
		fail("cannot lock the store %s: %m", store.path);
}

/* Makes the area, and clears it of what an earlier run left unfinished. */
static void prepare_area(const char *area)
{
	struct save *saves, *save;

	if (make_directory(store_area(area)))
		fail("cannot make %s/%s: %m", store.path, area);
	saves = store_list(area);
	for (save = saves; save; save = save->next) {
		if (!strcmp(area, DRAFTS))
			save_delete(save);
		else
			remove_files(save->dir, TEMPORARY);
	}
	saves_free(saves);
}

/* After a reboot, nothing else would keep one engine from taking the other's saves over. */
static void check_engine(void)
{
	const bool embedded = store.engine == TXM_ENGINE_EMBEDDED;
	struct save *saves = store_list(KEPT), *save;

	for (save = saves; save; save = save->next)
		if (save->info && !!json_object_get(save->info, "engine") != embedded)
			fail("%s holds the saves of %s regions: give %s a --store of its own",
			     store.path, embedded ? "the module's" : "embedded", store.directory);
	saves_free(saves);
}

void store_open(const char *directory)
{
	const char *given;
	struct stat st;

	open_directory(directory ?: default_directory());
	given = store_for(store.engine);
	umask(077);
	/* A log that has gone must stop nothing, and a child's status must not be lost. */
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	signal(SIGCHLD, SIG_DFL);
	store.path = make_directory(given) ? NULL : realpath(given, NULL);
	if (!store.path || stat(store.path, &st))
		fail("cannot open the store %s: %m", given);
	if (st.st_uid != geteuid() || st.st_mode & (S_IWGRP | S_IWOTH))
		fail("the store %s must belong to user %u, and nobody else may write it", given,
		     geteuid());
}

void store_lock(void)
{
	lock_store();
	prepare_area(DRAFTS);
	prepare_area(KEPT);
	prepare_area(REMOVED);
	prepare_area(ASIDE);
	check_engine();
	notes = json_array();
}

void store_note(const char *name, const char *result, const struct save *save)
{
	json_t *note = json_object();

	set_text(note, "name", name);
	set_text(note, "result", result);
	set_text(note, "save", save ? save->dir : NULL);
	json_array_append_new(notes, note);
	if (!strcmp(result, "failed"))
		status = EXIT_FAILURE;
}

void store_refuse(const struct save *save)
{
	complain("%s is damaged, or from a newer txmem: 'txmem restore %s NAME', %s %s",
		 save_file(save, "info"), save_file(save, "dump"),
		 "run 'txmem save', and only then delete", save->dir);
	store_note(NULL, "failed", save);
}

int store_finish(void)
{
	struct save *saves = store_list(ASIDE), *save;

	for (save = saves; save; save = save->next) {
		complain("%s is set aside: restore what you need of it, %s", save->dir,
			 "run 'txmem save', and only then delete it");
		store_note(NULL, "aside", save);
	}
	saves_free(saves);
	finish(notes);
	return status;
}
