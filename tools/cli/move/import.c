// SPDX-License-Identifier: MIT
/*
 * txmem import.
 *
 * Nothing is stored until every line has been turned into an entry once. The first pass does
 * that, and finds the containers. If it had to learn the types of one from all of its lines,
 * a second does it again. The last pass stores.
 */
#include <time.h>
#include <unistd.h>

#include "../progress.h"
#include "input.h"
#include "operands.h"
#include "pieces.h"
#include "plan.h"
#include "reader.h"
#include "store.h"

static const char *input_name;
static struct reader reader;
static struct batch batch;
static uint64_t start_ms;
static uint32_t skip;
static bool has_unchecked;

/* Of this pass. */
static struct {
	uint64_t lines;		/* that it has taken */
	uint64_t others;	/* lines for a container that was not asked for */
	uint64_t entries;
	uint64_t last_line;	/* with which one has ended */
} met;

/* What is committed. @entries includes those that are skipped or have expired. */
static struct {
	uint64_t containers, entries, replaced, expired, line;
} done;

static const struct cli_option import_options[] = {
	{ "skip", 0, "N", "leave out the first N entries, to go on after a failure", parse_count,
	  &skip, .max = UINT32_MAX },
	{}
};

/* Says what went wrong with @subject, and how far the import has come. */
static noreturn void give_up(const char *subject, const char *wrong)
{
	if (done.entries > skip)
		fail("%s: %s. The first %" PRIu64 " entries are in, up to line %" PRIu64
		     "; to go on from there, give --skip %" PRIu64,
		     subject, wrong, done.entries, done.line, done.entries);
	fail("%s: %s. Nothing was imported%s", subject, wrong,
	     done.containers ? ", but the containers that were made stay" : "");
}

static noreturn void fail_at_line(const char *wrong)
{
	if (input_error())
		give_up(input_name, input_error());
	if (reader.element)
		give_up(input_name, problem("line %" PRIu64 ", element %" PRIu64 ": %s",
					    reader.line, reader.element, wrong));
	give_up(input_name, problem("line %" PRIu64 ": %s", reader.line, wrong));
}

static noreturn void fail_to_store(int err, const struct container *container)
{
	const char *wrong = txm_strerror(err);

	if (err == -ENOMEM)
		wrong = "the heap is full; see 'txmem grow', or 'txmem set --growth auto'";
	else if (container && err == -EAGAIN)
		wrong = problem("the queue %s is full", container->name);
	else if (container && err == -EMSGSIZE)
		wrong = problem("an entry is larger than the budget of %s", container->name);
	else if (container && (err == DROPPED || err == -EEXIST || err == -EPROTOTYPE))
		wrong = problem("%s was %s while this command was at work on it", container->name,
				err == DROPPED ? "dropped" : "made with other types");
	give_up(request.region_name, wrong);
}

/* @handle is what this pass does with a line. Each returns NULL, or else what is wrong. */
static const char *take_line(const char *(*handle)(const struct line *, struct target *))
{
	char name[TXM_MAX_NAME + 1];
	struct target *target;
	struct line line;
	const char *wrong = split_line(&reader.object.bytes, &line) ?: read_container(&line, name);

	if (wrong)
		return wrong;
	if (!*name && !request.name)
		return "it names no \"container\", so give one: txmem import REGION CONTAINER FILE";
	if (*name && request.name && strcmp(name, request.name) != 0) {
		met.others++;
		return NULL;
	}
	met.lines++;
	return find_target(request.name ?: name, &target) ?: handle(&line, target);
}

static void run_pass(const char *doing, const char *(*handle)(const struct line *, struct target *))
{
	struct target *target;
	const char *wrong;
	int more;

	for (target = targets; target; target = target->next)
		target->entries = 0;
	memset(&met, 0, sizeof(met));
	reader = (struct reader){ .read = read_input, .object = reader.object };
	start_input(doing);
	while ((more = read_object(&reader)) > 0) {
		wrong = take_line(handle);
		if (wrong)
			fail_at_line(wrong);
	}
	if (more || input_error())
		fail_at_line(reader.error);
	wrong = end_pieces();
	if (wrong)
		give_up(input_name, problem("at its end, %s", wrong));
}

/* Makes the batch's next entry out of the line. */
static const char *decode_line(const struct line *line, struct target *target)
{
	struct any_entry *entry = &batch.entries[batch.count];

	entry->container = &target->container;
	return decode_entry(line, start_ms, entry) ?: follow_pieces(entry);
}

static const char *check_line(const struct line *line, struct target *target)
{
	if (!has_entry(line))
		return NULL;
	if (starts_entry(line))
		target->entries += ++met.entries > skip;
	return *target->alias ? NULL : decode_line(line, target);
}

static const char *survey_line(const struct line *line, struct target *target)
{
	struct declaration declaration;
	const char *wrong = NULL;

	if (has_member(line, SETTINGS))
		wrong = read_declaration(line, &declaration) ?: declare(target, &declaration);
	if (wrong || is_settled(target) || !has_entry(line))
		return wrong ?: check_line(line, target);
	learn_from(&target->guess, line);
	has_unchecked = true;
	return NULL;
}

static void check_input(const char *file)
{
	const struct target *target;
	const char *wrong;

	run_pass("checking", survey_line);
	settle_targets();
	if (has_unchecked)
		run_pass("checking types", check_line);
	if (!met.lines && !file && request.name && !access(request.name, F_OK))
		fail("the input is empty; if %s is the file, write ./%s", request.name,
		     request.name);
	if (!met.lines && met.others)
		fail("%s: no line is for the container %s", input_name, request.name);
	if (!met.lines)
		complain("%s: it is empty", input_name);
	if (skip > met.entries)
		fail("%s: it has only %" PRIu64 " entries to skip", input_name, met.entries);
	for (target = targets; target; target = target->next) {
		wrong = check_target(target);
		if (wrong)
			give_up(request.region_name, wrong);
	}
}

static void make_targets(bool aliases)
{
	struct target *target;
	int err;

	for (target = targets; target; target = target->next) {
		if (!*target->alias == aliases)
			continue;
		err = make_target(target);
		if (err)
			fail_to_store(err, &target->container);
		done.containers += !target->exists;
	}
}

static void commit_batch(void)
{
	const int err = txm_run(request.region, TXM_OPTIONS(.label = "txmem import"), store_batch,
				&batch);

	if (err)
		fail_to_store(err, batch.last);
	done.entries += batch.ended;
	done.replaced += batch.replaced;
	done.expired += batch.expired;
	done.line = met.last_line;
	empty_batch(&batch);
}

static const char *store_line(const struct line *line, struct target *target)
{
	const char *wrong;

	met.entries += has_entry(line) && starts_entry(line);
	if (!has_entry(line) || met.entries <= skip)
		return NULL;
	wrong = decode_line(line, target);
	if (wrong)
		return wrong;
	if (ends_entry(&batch.entries[batch.count]))
		met.last_line = reader.line;
	if (!add_to_batch(&batch))
		commit_batch();
	return NULL;
}

static int report(void)
{
	static const struct column fields[] = {
		{ "imported", "imported", AS_COUNT },
		{ "replaced", "replaced", AS_COUNT },
		{ "expired", "expired", AS_COUNT },
		{ "left out", "left_out", AS_COUNT },
		{ "created", "created", AS_COUNT },
		{}
	};
	json_t *result = json_object();
	uint64_t evicted = 0, count;
	struct target *target;

	for (target = targets; target; target = target->next) {
		count = count_evictions(target);
		evicted += count;
		if (count)
			complain("%s: the cache %s is full, and has evicted %" PRIu64 " entries",
				 request.region_name, target->container.name, count);
	}
	set_number(result, "imported", done.entries - skip - done.expired);
	set_number(result, "replaced", done.replaced);
	set_number(result, "expired", done.expired);
	set_number(result, "left_out", skip + met.others);
	set_number(result, "created", done.containers);
	set_number(result, "evicted", evicted);
	end_progress();
	if (!want_json)
		print_fields(fields, result);
	return finish(result);
}

static int run_import(char **operands)
{
	const char *file = begin_move(operands, O_RDWR);
	struct timespec now;

	check_plan_options();
	if (!file && isatty(STDIN_FILENO))
		fail_usage("give a file, such as ./NAME, or '-' to type the lines");
	input_name = open_input(file ?: "-");
	clock_gettime(CLOCK_REALTIME, &now);
	start_ms = (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / NS_PER_MS;
	check_input(file);

	done.entries = skip;
	make_targets(false);
	make_targets(true);
	run_pass("importing", store_line);
	commit_batch();
	return report();
}

const struct command import_command = {
	"import", "REGION [CONTAINER] [FILE]", "Store the entries of a file of JSON lines", 1, 3,
	.options = { plan_options, import_options }, .run = run_import,
};
