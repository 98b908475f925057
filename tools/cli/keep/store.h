/* SPDX-License-Identifier: MIT */
/*
 * The store of docs/guide/keeping.md. A save is a directory with dumps and an "info":
 *
 *	directory, mount, region	the region that it was last saved from or loaded into
 *	engine				present if that region is embedded
 *	names				its paths, each with the directories that lead there
 *	time, state			when the dump was last up to date, and with what
 *	salt, bytes			how far it reached then, if it is a journal
 *	journal				the region's own, if it has one; there are no dumps then
 *	heap_damaged			present if "sound" is known to be older than "dump"
 *
 * A mount is told from all others, of any boot. So a save that names the present one is known
 * to be the past of that very region, and no other save is ever overwritten.
 */
#ifndef STORE_H
#define STORE_H

#include "../output.h"
#include "../regions/walk.h"
#include "apart.h"

#define KEPT		"kept"
#define REMOVED		"removed"
#define ASIDE		"aside"
#define TEMPORARY	".txmem-"	/* how unfinished files begin, those of dump too */

struct save {
	struct save *next;	/* an older one */
	char *dir;
	json_t *info;		/* NULL if it cannot be read */
};

struct store {
	const char *path;
	const char *directory;	/* of the regions */
	int top;		/* the same, open */
	char *mount;
	uint32_t engine;	/* of its regions */
	bool is_home;		/* it is TXM_EMBEDDED_DIR */
};

extern struct store store;
extern const struct cli_option store_options[];

/* Opens the regions' directory, which may be NULL, and the store. */
void store_open(const char *directory);
/* Waits for it. A change to anything but a journal needs that. */
void store_lock(void);
const char *store_area(const char *area);
/* Visits all in the regions' directory. */
void walk_top(found_fn visit, void *arg);
/* The saves in one of the three areas. */
struct save *store_list(const char *area);
void saves_free(struct save *saves);
/* Adds to the description of a kept region when and where it was saved, if that can be read. */
void describe_save(json_t *description, const char *path);

/* A file of the save. The path lasts for the next few calls. */
const char *save_file(const struct save *save, const char *file);
/* Whether it is a kept region that this user is to save. */
bool store_takes(const struct found *found);
/* What messages call the region at this path below the directory. */
const char *store_name(const char *path);
/* The first of its "names", and what that is called, which is to be freed. */
const json_t *first_name(const struct save *save);
char *save_name(const struct save *save);
/* The identify_file() of its region, if that is or was on the present mount; or else 0. */
uint64_t save_region(const struct save *save);
/* That of this region among @saves, or NULL. */
struct save *save_of(struct save *saves, uint64_t region);
/* Whether its region is on another mount that is still there. */
bool save_is_foreign(const struct save *save);

/* These return 0, or -1 with errno. A draft is in no area until it is moved. */
int save_draft(struct save *save, const char *name);
/* Writes its info, as the save of this region of the present mount. */
int save_record(struct save *save, uint64_t region);
/* Records only that it was loaded into this region, which takes no room on the disk. */
int save_mark_loaded(const struct save *save, uint64_t region);
int save_move(struct save *save, const char *area);
/* Gives its file @from the further name @to. */
int save_link(const struct save *save, const char *from, const char *to);
int save_delete(const struct save *save);

/* Notes what became of a region, for --json. With "failed" the exit status is a failure. */
void store_note(const char *name, const char *result, const struct save *save);
/* Notes and says that its info cannot be read. */
void store_refuse(const struct save *save);
/* Tells of what has been set aside, and returns the exit status. */
int store_finish(void);

/* follow.c. @save_new is for a child, whenever a kept region has come, gone or moved. */
noreturn void follow(int (*save_new)(char **operands));

#endif
