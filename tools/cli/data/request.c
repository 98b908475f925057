// SPDX-License-Identifier: MIT
/* What the commands on named roots share. */
#include "request.h"

struct request request = { .noun = "map", .mismatch = "neither a map nor a tree nor a cache" };
static bool has_elements;
/* Whether an earlier transaction has found request.root. */
static bool has_root;
/* That of request.root, if it is a live container. */
static struct txm_identity identity;
static bool has_identity;

void begin_request(char **operands, int oflag)
{
	int err;

	request.region_name = operands[0];
	request.name = operands[1];
	if (request.name && (!*request.name || strlen(request.name) > TXM_MAX_NAME))
		fail_usage("a %s's name has 1 to %d bytes", request.noun, TXM_MAX_NAME);
	/* Not even root's data may go into a file that another user has put at the name. */
	err = oflag == O_RDONLY ? try_region(request.region_name, oflag, &request.region) :
				  txm_open(request.region_name, oflag, NULL, &request.region);
	if (err)
		exit(region_error(request.region_name, err));
}

void fail_request(int err)
{
	const char *region = request.region_name;

	if (err == REFUSED && request.is_misuse)
		fail_usage("%s", request.refusal);
	if (err == REFUSED)
		fail("%s", request.refusal);
	if (err == DROPPED)
		fail("%s: %s was dropped while this command was at work on it", region,
		     request.name);
	if (err == -ENOENT && request.found_root)
		fail("%s: no such key in %s", region, request.name);
	if (err == -ENOENT)
		fail("%s: no %s is named %s", region, request.noun, request.name);
	if (err == -EPROTOTYPE)
		fail("%s: %s is %s", region, request.name, request.mismatch);
	if (err == -EINVAL && request.found_root)
		fail("%s: %s names something that has been freed, or is not of its type", region,
		     request.name);
	if (err == -EMSGSIZE)
		fail("%s: the key and the value are larger than the budget of %s", region,
		     request.name);
	if (err == -ENOMEM)
		fail("%s: the heap is full; see 'txmem grow'", region);
	exit(region_error(region, err));
}

void transact(const char *label, txm_body_fn *body)
{
	const int err = txm_run(request.region, TXM_OPTIONS(.label = label), body, NULL);

	if (err)
		fail_request(err);
	has_root = request.found_root;
}

static int check_root(struct txm_tx *tx)
{
	struct txm_root_info now;

	if (txm_root_stat(tx, request.name, &now) || now.object != request.root.object ||
	    now.type != request.root.type)
		return DROPPED;
	return has_identity && txm_check_identity(tx, now.object, &identity) ? DROPPED : 0;
}

int stat_root(struct txm_tx *tx, void *unused)
{
	int err;

	(void)unused;
	if (has_root)
		return check_root(tx);
	err = txm_root_stat(tx, request.name, &request.root);
	request.found_root = !err;
	has_identity = !err && request.root.type < TXM_TYPE_USER &&
		       !txm_identify(tx, request.root.object, request.name, &identity);
	return err;
}

int refuse_with(char *message)
{
	free(request.refusal);
	request.refusal = message;
	return REFUSED;
}

void fetch(struct txm_tx *tx, struct bytes *bytes, const void *from, size_t length)
{
	resize(bytes, length);
	if (length)
		txm_read(tx, from, bytes->data, length);
}

void print_element(json_t *element)
{
	fputs(has_elements ? ",\n" : "[", stdout);
	has_elements = true;
	print_exact_json(stdout, element, JSON_COMPACT);
	json_decref(element);
}

void end_elements(void)
{
	if (want_json)
		puts(has_elements ? "]" : "[]");
}
