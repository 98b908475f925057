// SPDX-License-Identifier: MIT
/* txmem save: bringing the store up to date with the kept regions. */
#include <time.h>
#include <unistd.h>

#include "../regions/region.h"
#include "contents.h"

#define MAX_WALKS	4	/* after regions that move meanwhile */
#define MAX_DUMPS	8	/* of a region that cannot be sealed */
#define REMOVED_DAYS	7

static bool final, follows;
static struct save *saves;
/* By found.id: the names that the last walk found, and whether the save worked. */
static json_t *names, *outcomes;
static bool saw_all;

static const struct cli_option save_options[] = {
	{ "final", 0, NULL, "also seal them, so that no later commit can be lost", parse_switch,
	  .to = &final },
	{ "follow", 0, NULL, "go on, and put their commits on disk every second", parse_switch,
	  .to = &follows, .since = 2 },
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

static uint64_t last_commit(int fd)
{
	uint64_t retired = 0;

	json_decref(state_of(fd, &retired));
	return retired;
}

/* For --follow, only a save that is new or has another journal needs more than its names. */
static bool is_followed(const struct save *save, int fd)
{
	char *own = own_journal_of(fd, save), *recorded = get_text(save->info, "journal");
	const bool same = !strcmp(own ?: "", recorded);

	free(own);
	free(recorded);
	return follows && same && json_object_get(save->info, "time");
}

/* Returns what to note. A new save appears only once it is whole. */
static const char *save_open_region(struct save *save, const struct found *found, int fd,
				    const json_t *before)
{
	const int seal = final ? seal_region(fd, TXMEM_STATUS_SEALED, TXMEM_SEAL_UNTIL_CLOSE) : 0;
	const bool is_draft = !save->dir;
	const char *name = store_name(found->path);
	int dumps = 0, result;
	bool quiet, good = true;
	uint64_t commit;

	if (is_draft && save_draft(save, name)) {
		complain("%s: not saved: cannot make %s: %m", name, save->dir);
		return "failed";
	}
	json_object_set(save->info, "names", json_object_get(names, inode_key(found->id)));
	do {
		commit = last_commit(fd);
		result = is_followed(save, fd) ? 0 : update_contents(save, fd, name, final);
		quiet = commit == last_commit(fd);
		dumps += result > 0;
	} while (result >= 0 && seal && !quiet && dumps < MAX_DUMPS);

	/* Even without a new dump, the old one belongs under the present names. */
	if ((dumps || (!is_draft && !json_equal(save->info, before))) &&
	    (save_record(save, found->id) || (is_draft && save_move(save, KEPT)))) {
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
	if (dumps && !finish_contents(save, fd, name, before)) {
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
	json_t *before;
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
	save = save_of(saves, found->id) ?: &draft;
	before = json_deep_copy(save->info);
	result = save_open_region(save, found, fd, before);
	json_decref(before);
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
	/* Its data is in the region's own journal, which is not the store's to keep. */
	if (json_object_get(save->info, "journal") && (successor || save_region(save))) {
		if (save_delete(save))
			complain("cannot delete %s: %m", save->dir);
		else
			result = "removed";
	} else if (!save_region(save) && !successor) {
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

		/* A save that was not loaded is left to a command whose failure is noticed. */
		if (!save->info)
			store_refuse(save);
		else if (saw_all && !json_object_get(names, key) && !json_object_get(outcomes, key) &&
			 (!follows || save_region(save) || json_object_get(save->info, "journal")))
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

static int save_all(char **operands)
{
	bool first_walk = true, more;
	const struct save *save;
	int walks = 0;

	store_lock();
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
	if (!*operands && !follows && !given_directory() && !store.is_home)
		walk_path(TXM_EMBEDDED_DIR, mention_embedded, NULL);
	return store_finish();
}

static int run_save(char **operands)
{
	if (final && follows)
		fail_usage("--final and --follow exclude each other");
	store_open(*operands);
	if (follows)
		follow(save_all);
	return save_all(operands);
}

const struct command save_command = {
	"save", "[DIRECTORY]", "Save all kept regions that have changed", 0, 1,
	.options = { save_options, store_options }, .run = run_save,
};
