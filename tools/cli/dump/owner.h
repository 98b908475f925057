/* SPDX-License-Identifier: MIT */
/* A region's owner and group, on their way through a dump. */
#ifndef OWNER_H
#define OWNER_H

#include "../../../lib/dump/dump.h"
#include "../cli.h"

/* DUMP_NO_ID leaves one as it is. */
struct owner {
	uint32_t uid, gid;
};

/* Adds to the numbers in @dump the names that they have here. */
void name_owner(struct txm_dump *dump);
/* Who the dump's owners are on this machine, but for those that are @given. */
struct owner find_owner(const struct txm_dump *dump, struct owner given);
/* Gives @fd what it can of @owner, and says what not. Not getting what was @given is fatal. */
void give_owner(int fd, const char *name, struct owner owner, struct owner given);
void parse_owner(const struct cli_option *option, const char *text);	/* struct owner */

#endif
