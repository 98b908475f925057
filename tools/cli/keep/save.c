// SPDX-License-Identifier: MIT
/* txmem save: bringing the store up to date with the kept regions. */
#include <time.h>
#include <unistd.h>

#include "../regions/region.h"
#include "../regions/walk.h"
#include "store.h"

#define MAX_WALKS	4	/* after regions that move meanwhile */
#define MAX_DUMPS	8	/* of a region that cannot be sealed */
#define REMOVED_DAYS	7

enum heap { HEAP_SOUND, HEAP_UNKNOWN, HEAP_EMPTY = 10, HEAP_DAMAGED };

static bool final;
static struct save *saves;
/* By found.id: the names that the last walk found, and whether the save worked. */
static json_t *names, *outcomes;
static bool saw_all;

static const struct cli_option save_options[] = {
	{ "final", 0, NULL, "also seal them, so that no later commit can be lost", parse_switch,
	  .to = &final },
	{}
};

static json_t *describe_name(const struct found *found)
{
	json_t *name = json_object(), *directories = json_array();

	set_text(name, "path", found->path);
	while ((found = found->parent)) {
		json_t *directory = json_object();

		set_number(directory, "uid", found->st.st_uid);
		set_number(directory, "gid", found->st.st_gid);
		set_number(directory, "mode", found->st.st_mode & ALLPERMS);
		json_array_insert_new(directories, 0, directory);
	}
	json_object_set_new(name, "directories", directories);
	return name;
}

static void add_name(const struct found *found, void *unused)
{
	const char *key = inode_key(found->id);

	(void)unused;
	if (!store_takes(found))
		return;
	if (!json_object_get(names, key))
		json_object_set_new(names, key, json_array());
	json_array_append_new(json_object_get(names, key), describe_name(found));
}

static void walk_top(found_fn *visit, void *arg)
{
	const int err = walk(store.top, visit, arg);

	if (err)
		fail("cannot read %s: %s", store.directory, strerror(-err));
}

/* Returns whether there is a kept region that has not had its turn. */
static bool find_names(void)
{
	const char *key;
	json_t *value;

	json_object_clear(names);
	walk_top(add_name, NULL);
	json_object_foreach(names, key, value)
		if (!json_object_get(outcomes, key))
			return true;
	return false;
}

/* All that a dump depends on. Nothing tells of plain stores, so a weak region has none. */
static json_t *state_of(int fd, uint64_t *retired)
{
	struct txmem_status status;
	struct txmem_config config;
	struct stat st;

	if (read_status(fd, &status) || txm_control_fd(fd, TXM_CONTROL_CONFIG, &config) ||
	    fstat(fd, &st))
		return json_null();
	*retired = status.retired;
	if (config.flags & TXMEM_REGION_WEAK)
		return json_null();
	return json_sprintf("%llu %llu %u:%u %o %u %u %u %u %u %u %u", status.retired, status.size,
			    st.st_uid, st.st_gid, st.st_mode, status.tuning.policy,
			    status.tuning.dispatch, status.tuning.visible_after,
			    status.tuning.lease_us, status.tuning.turnaround_us,
			    status.tuning.readers, status.tuning.growth);
}

static json_t *stamp_of(const char *file)
{
	struct stat st;

	if (stat(file, &st))
		return NULL;
	return json_sprintf("%jd %jd.%09ld", (intmax_t)st.st_size, (intmax_t)st.st_mtim.tv_sec,
			    st.st_mtim.tv_nsec);
}

static bool dump_is_as_written(const struct save *save)
{
	json_t *stamp = stamp_of(save_file(save, "dump"));
	const bool same = json_equal(stamp, json_object_get(save->info, "stamp"));

	json_decref(stamp);
	return same;
}

static bool is_current(const struct save *save, const json_t *state)
{
	if (json_is_null(state) || !json_equal(state, json_object_get(save->info, "state")))
		return false;
	/* This is the last chance to make up for a file that has rotted. */
	return dump_is_as_written(save) && (!final || dump_is_whole(save_file(save, "dump")));
}

static int check_heap(char **operands)
{
	struct txm_region *region = open_region(*operands, O_RDONLY);
	struct txm_heap_report report = {};
	const int err = txm_heap_check(region, &report);

	txm_close(region);
	if (err == -EUCLEAN || err == -EPROTO)
		return HEAP_DAMAGED;
	return err ? HEAP_UNKNOWN : report.objects ? HEAP_SOUND : HEAP_EMPTY;
}

/*
 * A region with a damaged heap is still saved, as it has commits, but its last sound dump
 * stays. One that never had a heap may keep anything there. Returns false for damage.
 */
static bool keep_sound_dump(const struct save *save, const char *name, char *region)
{
	const int heap = run_apart(check_heap, (char *[]){ region, NULL });

	if (heap == HEAP_SOUND && save_link(save, "dump", "sound"))
		complain("%s: cannot link %s: %m", name, save_file(save, "sound"));
	if (heap == HEAP_EMPTY)
		unlink(save_file(save, "sound"));
	if (heap != HEAP_DAMAGED || access(save_file(save, "sound"), F_OK))
		return true;
	complain("%s: saved, but its heap is damaged: see 'txmem check'; the last sound dump is %s",
		 name, save_file(save, "sound"));
	return false;
}

/* Neither a damaged dump may displace the one before, nor a whole one be lost. */
static int keep_as_previous(const struct save *save)
{
	if (access(save_file(save, "dump"), F_OK) || !dump_is_whole(save_file(save, "dump")))
		return 0;
	return save_link(save, "dump", "previous");
}

static int write_dump(struct save *save, char *region)
{
	char *next = printed("%s/" TEMPORARY "next", save->dir);
	int err = run_apart(dump_command.run, (char *[]){ region, next, NULL });

	/* At no instant is there no dump. */
	if (!err && (keep_as_previous(save) || rename(next, save_file(save, "dump")))) {
		complain("cannot write %s: %m", save->dir);
		err = 1;
	}
	free(next);
	if (err)
		return -1;
	json_object_del(save->info, "heap_damaged");
	json_object_set_new(save->info, "stamp", stamp_of(save_file(save, "dump")));
	return 0;
}

/* Returns 1 if it wrote a dump, 0 if there was no need, or -1. Commits since clear *@quiet. */
static int update_dump(struct save *save, int fd, char *region, bool *quiet)
{
	const uint64_t now = time(NULL);
	uint64_t before = 0, after = 0;
	json_t *state = state_of(fd, &before);
	const int result = is_current(save, state) ? 0 : write_dump(save, region) ?: 1;

	if (result >= 0) {
		json_object_set(save->info, "state", state);
		set_number(save->info, "time", now);
	}
	json_decref(state);
	json_decref(state_of(fd, &after));
	*quiet = before == after;
	return result;
}

static struct save *save_of(uint64_t region)
{
	struct save *save;

	for (save = saves; save && save_region(save) != region; save = save->next)
		;
	return save;
}

/* Returns what to note. A new save appears only once it is whole. */
static const char *save_open_region(struct save *save, const struct found *found, int fd)
{
	const int seal = final ? seal_region(fd, TXMEM_STATUS_SEALED, TXMEM_SEAL_UNTIL_CLOSE) : 0;
	const bool is_draft = !save->dir;
	const char *name = store_name(found->path);
	int dumps = 0, result;
	bool quiet, good = true;
	char region[32];

	snprintf(region, sizeof(region), "/proc/self/fd/%d", fd);
	if (is_draft && save_draft(save, name)) {
		complain("%s: not saved: cannot make %s: %m", name, save->dir);
		return "failed";
	}
	json_object_set(save->info, "names", json_object_get(names, inode_key(found->id)));
	do {
		result = update_dump(save, fd, region, &quiet);
		dumps += result > 0;
	} while (result >= 0 && seal && !quiet && dumps < MAX_DUMPS);

	/* Even without a new dump, the old one belongs under the present names. */
	if ((!is_draft || dumps) && (save_record(save, found->id) ||
				     (is_draft && save_move(save, KEPT)))) {
		complain("cannot write %s: %m", save->dir);
		result = -1;
	}
	if (result < 0) {
		complain("%s: not saved; %s", name,
			 is_draft ? "it has no save yet" : "its last save stays");
		return "failed";
	}
	json_object_set_new(outcomes, inode_key(found->id), json_true());

	if (final && !seal)
		good = !seal_region(fd, TXMEM_STATUS_SEALED, 0);
	else if (seal)
		good = seal == -EIDRM || (seal == -EOPNOTSUPP && quiet);
	if (!good) {
		complain("%s: saved, but later commits are not: %s; stop its users and save again",
			 name, seal == -EOPNOTSUPP ? "the loaded module cannot seal it" :
			 seal == -EBUSY ? "another process holds its seal" :
			 seal == -ETIMEDOUT ? "a process is stopped in a commit" :
			 "it cannot be sealed");
	}
	if (dumps && !keep_sound_dump(save, name, region)) {
		/* So that it is said again. */
		json_object_del(save->info, "state");
		json_object_set_new(save->info, "heap_damaged", json_true());
		save_record(save, found->id);
		good = false;
	}
	return !good ? "failed" : dumps ? "saved" : "unchanged";
}

static void save_found(const struct found *found, void *first_walk)
{
	const char *key = inode_key(found->id), *name = store_name(found->path);
	struct save draft = {}, *save;
	const char *result;
	int fd;

	if (found->error && *(bool *)first_walk) {
		complain("%s: nothing in there is saved: %s", name, walk_error(found));
		store_note(name, "failed", NULL);
		saw_all &= found->error == ELOOP;
	}
	if (!found->is_region || !json_object_get(names, key) || json_object_get(outcomes, key))
		return;
	fd = open_found(found, O_RDWR);
	if (fd < 0)
		fd = open_found(found, O_RDONLY);
	if (fd == -ENOENT)
		return;
	json_object_set_new(outcomes, key, json_false());
	if (fd < 0) {
		complain("%s: not saved: %s", name, strerror(-fd));
		store_note(name, "failed", NULL);
		return;
	}
	save = save_of(found->id) ?: &draft;
	result = save_open_region(save, found, fd);
	store_note(name, result, save);
	close(fd);
	json_decref(draft.info);
	free(draft.dir);
}

static bool same_path(const json_t *a, const json_t *b)
{
	return json_equal(json_object_get(a, "path"), json_object_get(b, "path"));
}

/* The outcome for a kept region that now has one of the save's names, or NULL. */
static const json_t *successor_of(const struct save *save)
{
	json_t *live, *name, *old;
	const char *key;
	size_t i, j;

	json_object_foreach(names, key, live)
		json_array_foreach(live, i, name)
			json_array_foreach(json_object_get(save->info, "names"), j, old)
				if (same_path(name, old))
					return json_object_get(outcomes, key) ?: json_false();
	return NULL;
}

/* Deals with a save that no kept region descends from. */
static void settle(struct save *save, const char *name)
{
	const json_t *successor = successor_of(save);
	const char *result = "failed";

	/* Until its successor is saved, it is the last save of that name. */
	if (json_is_false(successor))
		return;
	if (!save_region(save) && !successor) {
		complain("%s: its save %s was not loaded: run 'txmem load', or delete the save",
			 name, save->dir);
	} else if (save_move(save, save_region(save) ? REMOVED : ASIDE)) {
		complain("%s: cannot move %s: %m", name, save->dir);
	} else if (save_region(save)) {
		complain("%s: removed, replaced or no longer kept; its save stays %d days in %s",
			 name, REMOVED_DAYS, save->dir);
		result = "removed";
	} else {
		complain("%s: made anew while its save was not loaded, %s 'txmem restore %s NAME'",
			 name, "or by a load that did not finish; for the old data, run",
			 save_file(save, "dump"));
	}
	store_note(name, result, save);
}

static void settle_all(void)
{
	struct save *save;

	for (save = saves; save; save = save->next) {
		const char *key = inode_key(save_region(save));
		char *name = save_name(save);

		if (!save->info)
			store_refuse(save);
		else if (saw_all && !json_object_get(names, key) && !json_object_get(outcomes, key))
			settle(save, name);
		free(name);
	}
}

/* Of one name the first and the last stay, so that a service that restarts fills no disk. */
static void expire_removed(void)
{
	struct save *removed = store_list(REMOVED), *save, *other;
	struct stat st;

	for (save = removed; save; save = save->next) {
		bool newer = false, older = false, passed = false;

		for (other = removed; other; other = other->next) {
			if (other == save)
				passed = true;
			else if (same_path(first_name(save), first_name(other)))
				*(passed ? &older : &newer) = true;
		}
		if (!(newer && older) &&
		    (stat(save->dir, &st) || time(NULL) - st.st_mtime < REMOVED_DAYS * 86400L))
			continue;
		if (save_delete(save))
			complain("cannot delete %s: %m", save->dir);
		else
			complain("deleted %s, the save of a removed region", save->dir);
	}
	saves_free(removed);
}

static void mention_embedded(const struct found *found, void *unused)
{
	(void)unused;
	if (found->is_region && found->st.st_mode & S_ISVTX)
		complain(TXM_EMBEDDED_DIR "/%s: not saved, as it is embedded: run 'txmem save %s'",
			 found->path, TXM_EMBEDDED_DIR);
}

static int run_save(char **operands)
{
	bool first_walk = true, more;
	const struct save *save;
	int walks = 0;

	store_open(*operands);
	saves = store_list(KEPT);
	for (save = saves; save; save = save->next)
		if (save_is_foreign(save))
			fail("%s holds the saves of %s: give this directory a --store of its own",
			     store.path, get_text(save->info, "directory"));
	names = json_object();
	outcomes = json_object();
	saw_all = true;
	find_names();
	do {
		walk_top(save_found, &first_walk);
		first_walk = false;
		more = find_names();
	} while (more && ++walks < MAX_WALKS);
	if (more && final) {
		complain("kept regions go on appearing, and the latest are not saved");
		store_note(NULL, "failed", NULL);
	}
	settle_all();
	expire_removed();
	if (!*operands && !given_directory() && !store.is_home)
		walk_path(TXM_EMBEDDED_DIR, mention_embedded, NULL);
	return store_finish();
}

const struct command save_command = {
	"save", "[DIRECTORY]", "Save all kept regions that have changed", 0, 1,
	.options = { save_options, store_options }, .run = run_save,
};
