// SPDX-License-Identifier: MIT
/* Telling a container from a file, where only one of them is given. */
#include <strings.h>
#include <unistd.h>

#include "operands.h"

static bool looks_like_file(const char *operand)
{
	const char *suffix = strrchr(operand, '.') ?: "";

	return strchr(operand, '/') || !strcasecmp(suffix, ".json") ||
	       !strcasecmp(suffix, ".jsonl") || !strcasecmp(suffix, ".ndjson");
}

static int find_root(struct txm_tx *tx, void *name)
{
	struct txm_root_info root;

	return txm_root_stat(tx, name, &root);
}

const char *begin_move(char **operands, int oflag)
{
	char *second = operands[1];

	request.noun = "container";
	if (!second || operands[2] || !(looks_like_file(second) || !strcmp(second, "-"))) {
		begin_request(operands, oflag);
		return second ? operands[2] : NULL;
	}
	begin_request((char *[]){ *operands, NULL }, oflag);
	if (!strcmp(second, "-") || txm_atomically(request.region, find_root, second))
		return second;
	if (!access(second, F_OK))
		fail_usage("'%s' is both a container and a file: %s", second,
			   "add '-' for the container, or put './' before the file");
	request.name = second;
	return NULL;
}
