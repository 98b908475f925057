/* SPDX-License-Identifier: MIT */
/* A region's own journal, as the commands meet it. */
#ifndef JOURNAL_H
#define JOURNAL_H

#include "../../../lib/journal/keeper.h"
#include "region.h"

/* --journal, for a command that makes a region. */
extern const struct cli_option journal_options[];

/* Before a region with these @flags is made: ends the program if it could not have that journal. */
void check_new_journal(const char *name, uint32_t flags);
/* Once it has its name. Returns 0, or ends the program. */
int start_new_journal(struct txm_region *region, const char *name);
/* For the region at @fd, which is to be replaced. @path is left empty if there is none. */
void find_journal_to_pass_on(int fd, const char *name, char path[PATH_MAX]);

/* That of the region at @path, to be freed; or NULL. */
char *journal_at(const char *path);
void describe_journal(json_t *object, struct txm_region *region);

#endif
