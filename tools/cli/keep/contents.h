/* SPDX-License-Identifier: MIT */
/*
 * The files of one save. Its "dump" is a journal, or a plain dump where the region is weak or
 * cannot be written. A region with a journal of its own has none of them.
 */
#ifndef CONTENTS_H
#define CONTENTS_H

#include "../dump/source.h"
#include "store.h"

/* All that a save depends on, and the last commit. A weak region's is null. */
json_t *state_of(int fd, uint64_t *retired);
/* The path of the region's own journal, to be freed; or NULL. @save may be NULL. */
char *own_journal_of(int fd, const struct save *save);
/* The time up to which the commits of the region at @fd are on disk. @fd may be negative. */
uint64_t time_saved(const struct save *save, int fd);

/* Whether a dump has less than the save's info says that it had. */
bool is_cut_short(const struct save *save, const struct verdict *verdict);

/* For a child: adds to the region's journal, and looks at nothing else. Returns the exit status. */
int sync_save(const struct save *save, int fd, const char *name);
/*
 * Brings the files up to date, and notes that in the info, which is yet to be recorded. Returns 1
 * if it has written anything, 0 if there was no need, or -1. With @is_final it trusts no file.
 */
int update_contents(struct save *save, int fd, const char *name, bool is_final);
/* Follows the record. Returns false if the heap is damaged. @before is the last save's info. */
bool finish_contents(const struct save *save, int fd, const char *name, const json_t *before);

#endif
