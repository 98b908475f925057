/* SPDX-License-Identifier: MIT */
/* What the subcommands share: their description, their options and their failures. */
#ifndef CLI_H
#define CLI_H

#include <errno.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <stdnoreturn.h>
#include <string.h>
#include <sys/param.h>

#include <txmem.h>

#define ARRAY_SIZE(array)	(sizeof(array) / sizeof(*(array)))
#define NS_PER_US		1000ULL
#define NS_PER_MS		1000000ULL
#define NS_PER_S		1000000000ULL

#define QUOTE(text)		#text
#define QUOTED(macro)		QUOTE(macro)

#define EXIT_USAGE		2
#define ANY_NUMBER		(-1)
#define MAX_OPTION_LISTS	4

/* Lists of options end with an empty one. */
struct cli_option {
	const char *name;
	char letter;
	const char *argument;	/* what the help calls it; NULL for a switch */
	const char *help;
	void (*parse)(const struct cli_option *option, const char *text);
	void *to;
	uint64_t min, max;
	const char *const *choices;
	uint64_t since;		/* 2 for release 1.2, if an older option begins like it */
};

struct command {
	const char *name;
	const char *operands;
	const char *summary;
	int min_operands, max_operands;
	bool runs_command;	/* options end at the first operand */
	const struct cli_option *options[MAX_OPTION_LISTS];
	/* Gets the operands, with NULL after the last, and returns the exit status. */
	int (*run)(char **operands);
};

extern const struct command create_command, set_command, grow_command, rm_command;
extern const struct command ls_command, stat_command, top_command, contention_command;
extern const struct command dump_command, restore_command, verify_command;
extern const struct command save_command, load_command, sync_command, salvage_command;
extern const struct command check_command, get_command, put_command, del_command, list_command;
extern const struct command drain_command, drop_command, cache_command;
extern const struct command export_command, import_command, compact_command;
extern const struct command locks_command, jobs_command, break_command;

/* main.c. Messages are escaped as a whole, so they can quote anything. */
extern bool want_json;

__attribute__((format(printf, 1, 2))) void complain(const char *format, ...);
__attribute__((format(printf, 1, 2))) noreturn void fail(const char *format, ...);
__attribute__((format(printf, 1, 2))) noreturn void fail_usage(const char *format, ...);
/* Returns @memory, unless its allocation failed. */
void *allocated(void *memory);
/* The text, to be freed. */
__attribute__((format(printf, 1, 2))) char *printed(const char *format, ...);

/* parse.c. Each stores the type in its comment, or ends the program with the cause. */
void parse_switch(const struct cli_option *option, const char *text);	/* bool */
void parse_string(const struct cli_option *option, const char *text);	/* const char * */
void parse_choice(const struct cli_option *option, const char *text);	/* uint32_t */
void parse_count(const struct cli_option *option, const char *text);	/* uint32_t */
void parse_job_id(const struct cli_option *option, const char *text);	/* uint64_t */
void parse_mode(const struct cli_option *option, const char *text);	/* uint32_t */
void parse_address(const struct cli_option *option, const char *text);	/* uint64_t */
void parse_size(const struct cli_option *option, const char *text);	/* uint64_t */
void parse_size32(const struct cli_option *option, const char *text);	/* uint32_t */
void parse_history(const struct cli_option *option, const char *text);	/* uint64_t */
void parse_seconds(const struct cli_option *option, const char *text);	/* uint64_t, in ns */
void parse_us(const struct cli_option *option, const char *text);	/* uint32_t */

#endif
