// SPDX-License-Identifier: MIT
/* txmem load: bringing back the kept regions that are missing. */
#include <unistd.h>

#include "../regions/region.h"
#include "../regions/walk.h"
#include "store.h"

/* Where the region that is being restored goes. */
static int target;

static void unseal(const struct found *found)
{
	const int fd = open_found(found, O_RDWR);
	struct txmem_status status;
	int err;

	if (fd < 0)
		return;
	if (!read_status(fd, &status) && status.flags & TXMEM_STATUS_SEALED &&
	    !(status.flags & TXMEM_STATUS_REPLACED)) {
		err = seal_region(fd, 0, 0);
		if (err)
			complain("%s: cannot unseal it: %s", found->path, strerror(-err));
		store_note(found->path, err ? "failed" : "unsealed", NULL);
	}
	close(fd);
}

static void note_present(const struct found *found, void *present)
{
	if (!is_region(found))
		return;
	json_object_set_new(present, inode_key(found->st.st_ino), json_true());
	if (found->st.st_mode & S_ISVTX)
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
	if (dir >= 0 && !fstatat(dir, leaf, &st, AT_SYMLINK_NOFOLLOW)) {
		complain("%s: the name is taken by something else", path);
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
	return restore_command.run(operands);
}

static bool restore(const char *file, char *leaf)
{
	return !run_apart(restore_in_target, (char *[]){ (char *)file, leaf, NULL });
}

/* The damaged dump may hold what the one before lacks, so it must outlast the next save. */
static int set_dump_aside(const struct save *save, const char *name)
{
	struct save aside = {};
	int err = save_draft(&aside, name);

	if (!err && link(save_file(save, "dump"), save_file(&aside, "dump")))
		err = errno == ENOENT ? 1 : -1;
	err = err ?: save_move(&aside, ASIDE);
	json_decref(aside.info);
	free(aside.dir);
	return err < 0 ? err : save_link(save, "previous", "dump");
}

/* Returns 0, 1 if it had to go back a save, or -1. */
static int restore_save(struct save *save, const char *name, char *leaf)
{
	if (restore(save_file(save, "dump"), leaf))
		return 0;
	/* Too little memory is no reason to go back in time. */
	if (access(save_file(save, "previous"), F_OK) || dump_is_whole(save_file(save, "dump")) ||
	    !restore(save_file(save, "previous"), leaf))
		return -1;
	complain("%s: its last save is damaged, so the one before was loaded; %s", name,
		 "the commits between them are missing");
	if (!save_is_foreign(save) && set_dump_aside(save, name))
		complain("%s: cannot set %s aside: %m", name, save_file(save, "dump"));
	return 1;
}

/* From now on the region's saves may take this one's place. */
static bool bind_save(struct save *save, const char *name, const char *leaf)
{
	struct stat st;

	/* This was a copy for another mount, such as a rehearsal. */
	if (save_is_foreign(save))
		return true;
	json_object_del(save->info, "state");
	if (!fstatat(target, leaf, &st, AT_SYMLINK_NOFOLLOW) && !save_record(save, st.st_ino))
		return true;
	complain("%s: loaded, but that cannot be recorded in %s: %m", name, save->dir);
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
			result = restore_save(save, name, first);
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
	int err;

	store_open(*operands);
	err = walk(store.top, note_present, present);
	if (err)
		fail("cannot read %s: %s", store.directory, strerror(-err));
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
