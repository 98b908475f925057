// SPDX-License-Identifier: MIT
/* txmem load: bringing back the kept regions that are missing. */
#include <unistd.h>

#include "../dump/dump.h"
#include "../regions/region.h"
#include "contents.h"

/* Where the region that is being restored goes. */
static int target;

static void unseal(const struct found *found)
{
	const char *name = store_name(found->path);
	const int fd = open_found(found, O_RDWR);
	struct txmem_status status;
	int err;

	if (fd < 0)
		return;
	if (!read_status(fd, &status) && status.flags & TXMEM_STATUS_SEALED &&
	    !(status.flags & TXMEM_STATUS_REPLACED)) {
		err = seal_region(fd, 0, 0);
		if (err)
			complain("%s: cannot unseal it: %s", name,
				 txm_is_explained(err) ? txm_strerror(err) : strerror(-err));
		store_note(name, err ? "failed" : "unsealed", NULL);
	}
	close(fd);
}

static void note_present(const struct found *found, void *present)
{
	if (!found->is_region)
		return;
	json_object_set_new(present, inode_key(found->id), json_true());
	if (store_takes(found))
		unseal(found);
}

/* Opens a directory in @dir, and makes it as it was if it is missing. Returns an fd or -errno. */
static int enter(int dir, const char *name, const json_t *was)
{
	const bool made = !mkdirat(dir, name, 0700);
	const uid_t uid = get_number(was, "uid");
	struct stat st, above;
	int fd, err = 0;

	if (!made && errno != EEXIST)
		return -errno;
	fd = openat(dir, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
	if (fd < 0)
		return -errno;
	/* Whoever owns a directory can swap the regions in it. */
	if (fstat(fd, &st) || fstat(dir, &above) || st.st_dev != above.st_dev)
		err = -EXDEV;
	else if (st.st_uid != uid && st.st_uid != geteuid() && st.st_uid)
		err = -EOWNERDEAD;
	else if (made && (fchown(fd, uid, get_number(was, "gid")) ||
			  fchmod(fd, get_number(was, "mode"))))
		err = -errno;
	if (err)
		close(fd);
	return err ?: fd;
}

/* Its region may have moved to the module since the save. */
static bool module_has(const char *file)
{
	char *path = printed(TXM_EMBEDDED_DIR "/%s", file), *twin = twin_of(path);
	const bool has = twin;

	free(twin);
	free(path);
	return has;
}

/* Opens the directory for a name that is free, whose last part is @leaf. Or says why not. */
static int open_place(const json_t *name, char leaf[NAME_MAX + 3])
{
	char *path = get_text(name, "path"), *rest = path, *slash;
	int dir = fcntl(store.top, F_DUPFD_CLOEXEC, 0), next;
	struct stat st;
	size_t i;

	for (i = 0; dir >= 0 && (slash = strchr(rest, '/')); i++, rest = slash + 1) {
		*slash = '\0';
		next = enter(dir, rest, json_array_get(json_object_get(name, "directories"), i));
		close(dir);
		dir = next;
		if (dir < 0)
			complain("%s: %s", path, dir == -EOWNERDEAD ?
				 "the directory now belongs to another user" : strerror(-dir));
		*slash = '/';
	}
	snprintf(leaf, NAME_MAX + 3, "./%s", rest);
	if (dir >= 0 && (!fstatat(dir, leaf, &st, AT_SYMLINK_NOFOLLOW) ||
			 (store.is_home && module_has(path)))) {
		complain("%s: the name is taken by something else", store_name(path));
		close(dir);
		dir = -1;
	}
	free(path);
	return dir;
}

static int restore_in_target(char **operands)
{
	if (fchdir(target))
		fail("cannot enter the region's directory: %m");
	requested.engine = store.engine;
	return restore_command.run(operands);
}

/* Of a journal it takes the first @bytes, or all for zero. */
static bool restore(const char *file, uint64_t bytes, char *leaf)
{
	restore_limit = bytes;
	return !run_apart(restore_in_target, (char *[]){ (char *)file, leaf, NULL });
}

static int recover_in_target(char **operands)
{
	const struct txm_config *config = TXM_CONFIG(.engine = store.engine, .journal = *operands);
	struct txm_region *region;
	int err;

	if (fchdir(target))
		fail("cannot enter the region's directory: %m");
	err = txm_open(operands[1], O_RDWR, config, &region);
	return err ? region_error(operands[2], err) : EXIT_SUCCESS;
}

/* For a region with a journal of its own. */
static int recover(const struct save *save, const char *name, char *leaf)
{
	char *journal = get_text(save->info, "journal");
	const int status = run_apart(recover_in_target,
				     (char *[]){ journal, leaf, (char *)name, NULL });

	free(journal);
	return status ? -1 : 0;
}

/* Damaged dumps may hold what the loaded one lacks, so they must outlast the next save. */
static int set_aside(const struct save *save, const char *name, const char *const *files, int count)
{
	struct save aside = {};
	int err = save_draft(&aside, name), linked = 0, i;

	for (i = 0; !err && i < count; i++) {
		if (!link(save_file(save, files[i]), save_file(&aside, files[i])))
			linked++;
		else if (errno != ENOENT)
			err = -1;
	}
	if (!err && linked)
		err = save_move(&aside, ASIDE);
	json_decref(aside.info);
	free(aside.dir);
	return err;
}

/* Makes the dump that was loaded the last, in place of those before it in @files. */
static int promote(const struct save *save, const char *const *files, int loaded)
{
	int i;

	for (i = 1; i < loaded; i++)
		unlink(save_file(save, files[i]));
	return loaded ? save_link(save, files[loaded], "dump") : 0;
}

/*
 * "sound" is usually the last dump. In a store that was copied without its hard links, it is
 * then a second copy, and the files' own times tell nothing.
 */
static bool sound_is_newer(const struct save *save)
{
	const uint64_t sound = glance_at(save_file(save, "sound")).time;
	const uint64_t previous = glance_at(save_file(save, "previous")).time;

	if (sound != previous)
		return sound > previous;
	return !json_object_get(save->info, "heap_damaged");
}

/* A journal with a damaged frame is still the newest, unless there is a better copy of it. */
static bool has_better_copy(const struct save *save, const struct verdict *dump)
{
	const char *sound = save_file(save, "sound");

	return glance_at(sound).salt == dump->salt && examine(sound).bytes > dump->bytes;
}

static void tell_of_damage(const struct save *save, const char *name, const char *file)
{
	if (!strcmp(file, "dump"))
		complain("%s: its last save is damaged, so it was loaded up to there; %s", name,
			 "the later commits are missing");
	else if (!strcmp(file, "previous"))
		complain("%s: its last save is damaged, so the one before was loaded; %s", name,
			 "the commits between them are missing");
	else
		complain("%s: its last save is damaged, so %s was loaded; %s", name,
			 save_file(save, "sound"), "if that is older, later commits are missing");
}

/* Restores the newest whole state. Returns 0 if that is the last, 1 if it is another, or -1. */
static int restore_save(struct save *save, const char *name, char *leaf)
{
	struct verdict verdict = examine(save_file(save, "dump"));
	bool is_whole = verdict.is_whole && !is_cut_short(save, &verdict);
	const bool has_copy = !is_whole && verdict.bytes && has_better_copy(save, &verdict);
	const bool sound_first = has_copy || sound_is_newer(save);
	const char *const files[] = {
		"dump", sound_first ? "sound" : "previous", sound_first ? "previous" : "sound"
	};
	int i = 0;

	while (!verdict.bytes || (has_copy && !i)) {
		if (++i == ARRAY_SIZE(files))
			return -1;
		verdict = access(save_file(save, files[i]), F_OK) ? (struct verdict){} :
			  examine(save_file(save, files[i]));
		is_whole = verdict.is_whole;
	}
	/* Too little memory is no reason to go back in time. */
	if (!restore(save_file(save, files[i]), is_whole ? 0 : verdict.bytes, leaf))
		return -1;
	if (!i && is_whole)
		return 0;
	tell_of_damage(save, name, files[i]);
	if (!save_is_foreign(save) &&
	    (set_aside(save, name, files, i + !is_whole) || promote(save, files, i)))
		complain("%s: cannot set %s aside: %m", name, save_file(save, "dump"));
	return 1;
}

/* From now on the region's saves may take this one's place. */
static bool bind_save(struct save *save, const char *name, const char *leaf)
{
	struct stat st;
	uint64_t id;

	/* This was a copy for another mount, such as a rehearsal. */
	if (save_is_foreign(save))
		return true;
	json_object_del(save->info, "state");
	id = identify_path(target, leaf, &st);
	if (id && !save_record(save, id))
		return true;
	complain("%s: loaded, but %s cannot be brought up to date: %m", name, save->dir);
	if (!id || save_mark_loaded(save, id))
		complain("%s: the next save will take it for a new region, %s", name,
			 "and move this save out of the way");
	return false;
}

static bool load_save(struct save *save, const char *name)
{
	char first[NAME_MAX + 3], leaf[NAME_MAX + 3];
	bool good = true;
	json_t *each;
	int dir, result = -1;
	size_t i;

	target = -1;
	json_array_foreach(json_object_get(save->info, "names"), i, each) {
		dir = open_place(each, target < 0 ? first : leaf);
		if (dir < 0) {
			good = false;
		} else if (target < 0) {
			target = dir;
			result = json_object_get(save->info, "journal") ?
				 recover(save, name, first) : restore_save(save, name, first);
			if (result < 0)
				break;
			good &= bind_save(save, name, first) && !result;
		} else {
			if (linkat(target, first, dir, leaf, 0)) {
				complain("%s: cannot give it the name %s: %m", name, leaf + 2);
				good = false;
			}
			close(dir);
		}
	}
	if (target >= 0)
		close(target);
	if (result < 0)
		complain("%s: not loaded; its save stays in %s; %s", name, save->dir,
			 "remove the cause and run 'txmem load' again");
	return good && !result;
}

static int run_load(char **operands)
{
	json_t *present = json_object();
	struct save *saves, *save;

	store_open(*operands);
	store_lock();
	walk_top(note_present, present);
	saves = store_list(KEPT);
	for (save = saves; save; save = save->next) {
		char *name = save_name(save);

		if (!save->info)
			store_refuse(save);
		else if (json_object_get(present, inode_key(save_region(save))))
			store_note(name, "present", save);
		else
			store_note(name, load_save(save, name) ? "loaded" : "failed", save);
		free(name);
	}
	saves_free(saves);
	json_decref(present);
	return store_finish();
}

const struct command load_command = {
	"load", "[DIRECTORY]", "Restore the kept regions that are missing, and unseal the others",
	0, 1, .options = { store_options }, .run = run_load,
};
