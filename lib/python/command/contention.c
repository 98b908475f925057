// SPDX-License-Identifier: MIT
/* What takes the place of tools/cli/trace, which needs libtracefs. */
#include "../../../tools/cli/cli.h"

static const char *ignored;

/* They are known, so that a call which has one gets the true reason for its failure. */
static const struct cli_option contention_options[] = {
	{ "region", 'r', "REGION", "record only this region", parse_string, .to = &ignored },
	{ "duration", 'd', "TIME", "stop after this time", parse_string, .to = &ignored },
	{ "timeline", 't', "FILE", "write a timeline that Perfetto opens", parse_string,
	  .to = &ignored },
	{ "rows", 'n', "N", "rows in each table, or 0 for all (10)", parse_string, .to = &ignored },
	{ "buffer", 'b', "SIZE", "the trace buffer of each CPU (4M)", parse_string,
	  .to = &ignored },
	{}
};

static int refuse(char **operands)
{
	(void)operands;
	fail("contention needs libtracefs, which the Python package does without; "
	     "use the command of the system package txmem, or of 'make install'");
}

const struct command contention_command = {
	"contention", "[-- COMMAND [ARG...]]", "Record who aborts and delays whom, and where",
	0, ANY_NUMBER, .runs_command = true, .options = { contention_options }, .run = refuse,
};
