/* SPDX-License-Identifier: MIT */
/* A dump or a journal that the command reads. */
#ifndef SOURCE_H
#define SOURCE_H

#include "../../../lib/dump/dump.h"
#include "../output.h"

/* Reads the header of a file, or of "-". It ends the program if it cannot. One at a time. */
struct txm_dump *open_source(const char *file, const char *doing);
/* Ends the program with the cause of @dump's failure. */
noreturn void fail_source(const struct txm_dump *dump, const char *file);
json_t *describe_dump(const struct txm_dump *dump, const char *file);

/* How much of a file can be restored. */
struct verdict {
	bool is_whole;
	uint64_t bytes;		/* up to the end of its last whole state, or zero */
	uint64_t salt;		/* zero unless it is a journal */
	uint64_t time;		/* of its header */
	uint64_t length;	/* of the file */
};

/* Reads only the header. The file then counts as not whole. */
struct verdict glance_at(const char *file);
/* Reads all, and says what is wrong. */
struct verdict examine(const char *file);
/* Writes the first @bytes of @file as the new file @to, or ends the program. */
void copy_start(const char *file, uint64_t bytes, const char *to);

#endif
