// SPDX-License-Identifier: MIT
/* txmem jobs, and what other commands need for a list of jobs. */
#include "operands.h"

static const struct column count_fields[] = {
	{ "name", "name", AS_TEXT },
	{ "ready", "ready", AS_COUNT },
	{ "delayed", "delayed", AS_COUNT },
	{ "held", "held", AS_COUNT },
	{ "set aside", "aside", AS_COUNT },
	{ "max attempts", "max_attempts", AS_COUNT },
	{}
};

static struct txm_jobs_counts counts;
/* A round of a listing goes on from @last, and finds @job. */
static struct txm_jobs_entry last, job;
static uint32_t state;

static uint64_t put_back, discard, to_break;
static bool put_all_back;

static const struct cli_option jobs_options[] = {
	{ "put-back", 0, "ID", "first give this job that is set aside new attempts", parse_job_id,
	  .to = &put_back },
	{ "put-all-back", 0, NULL, "the same for all that are set aside", parse_switch,
	  .to = &put_all_back },
	{ "discard", 0, "ID", "first delete this job that is set aside", parse_job_id,
	  .to = &discard },
	{}
};

static int find_list(struct txm_tx *tx)
{
	return stat_root(tx, NULL) ?: request.root.type == TXM_TYPE_JOBS ? 0 : -EPROTOTYPE;
}

int count_jobs(struct txm_tx *tx)
{
	const int err = txm_jobs_stats(tx, request.root.object, &counts);
	size_t i;

	for (request.count = 0, i = 0; i < ARRAY_SIZE(job_states); i++)
		request.count += counts.jobs[i];
	return err;
}

static int count_body(struct txm_tx *tx, void *unused)
{
	(void)unused;
	return find_list(tx) ?: count_jobs(tx);
}

static int next_job(struct txm_tx *tx, void *unused)
{
	int err = find_list(tx);

	(void)unused;
	if (err)
		return err;
	find_types(tx);
	job = last;
	err = txm_jobs_next(tx, request.root.object, state, &job);
	request.done = err == -ENOENT;
	if (!err)
		fetch(tx, &request.value, job.item, job.len);
	return request.done ? 0 : err;
}

static const char *cause_name(uint32_t cause)
{
	if (cause == TXM_JOBS_FAILED || cause == TXM_JOBS_REFUSED)
		return cause == TXM_JOBS_FAILED ? "failed" : "refused";
	return cause ? lapse_name(cause) : NULL;
}

static void print_job(void)
{
	const bool is_held = state == TXM_JOBS_HELD;
	const char *name = is_held ? lapse_name(job.holder.lapse) : job_states[state];
	json_t *object;

	if (!want_json) {
		printf("%" PRIu64 "\t%s\t%u\t%s\t", job.id, name, job.attempts,
		       cause_name(job.cause) ?: "-");
		if (is_held)
			printf("%u\t", job.holder.pid);
		else
			fputs("-\t", stdout);
		print_typed(item_form(), &request.value);
		putchar('\n');
		return;
	}
	object = json_object();
	set_number(object, "id", job.id);
	set_text(object, "state", name);
	set_number(object, "attempts", job.attempts);
	set_text(object, "cause", cause_name(job.cause));
	set_number(object, "due_ms", job.due_ms);
	if (is_held)
		describe_holder(object, &job.holder);
	set_typed(object, "item", item_form(), &request.value);
	print_element(object);
}

/* Each state ends after as many as it had, or producers could keep the listing going. */
int list_jobs(void)
{
	uint64_t left;

	transact("txmem list", count_body);
	for (state = 0; state < ARRAY_SIZE(job_states); state++) {
		last = (struct txm_jobs_entry){};
		for (left = counts.jobs[state]; left; left--, last = job) {
			transact("txmem list", next_job);
			if (request.done)
				break;
			print_job();
		}
	}
	end_elements();
	return EXIT_SUCCESS;
}

static int recover_body(struct txm_tx *tx, void *unused)
{
	(void)unused;
	return find_list(tx) ?: txm_jobs_recover(tx, request.root.object, &request.done);
}

static int unless_absent(int err, uint64_t id, const char *state_name)
{
	return err != -ENOENT ? err : refuse("%s: %s has no job %" PRIu64 " that is %s",
					     request.region_name, request.name, id, state_name);
}

static int change_body(struct txm_tx *tx, void *unused)
{
	int err = find_list(tx);
	const struct txm_jobs *jobs = request.root.object;

	(void)unused;
	if (!err && to_break)
		err = unless_absent(txm_jobs_break(tx, jobs, to_break), to_break, "held");
	if (!err && discard)
		err = unless_absent(txm_jobs_discard(tx, jobs, discard), discard, "set aside");
	if (!err && put_back)
		err = unless_absent(txm_jobs_put_back(tx, jobs, put_back), put_back, "set aside");
	return err;
}

/* It goes by rising IDs, so a job that is set aside again meanwhile stays so. */
static int put_next_back(struct txm_tx *tx, void *unused)
{
	return next_job(tx, unused) ?:
	       request.done ? 0 : txm_jobs_put_back(tx, request.root.object, job.id);
}

static void change(void)
{
	while (!to_break && !request.done)
		transact("txmem jobs", recover_body);
	transact("txmem jobs", change_body);
	state = TXM_JOBS_ASIDE;
	for (request.done = !put_all_back; !request.done; last = job)
		transact("txmem jobs", put_next_back);
}

static int run_jobs(char **operands)
{
	const bool changes = put_back || put_all_back || discard || to_break;
	json_t *result;
	size_t i;

	request.noun = "job list";
	request.mismatch = "no list of jobs";
	begin_request(operands, changes ? O_RDWR : O_RDONLY);
	if (changes)
		change();
	transact("txmem jobs", count_body);
	result = json_object();
	set_text(result, "name", request.name);
	for (i = 0; i < ARRAY_SIZE(job_states); i++)
		set_number(result, job_states[i], counts.jobs[i]);
	set_number(result, "max_attempts", counts.max_attempts);
	if (!want_json && !to_break)
		print_fields(count_fields, result);
	return finish(result);
}

int break_job(char **operands, uint64_t id)
{
	to_break = id;
	return run_jobs(operands);
}

const struct command jobs_command = {
	"jobs", "REGION NAME", "Count the jobs of a list, or put back those that are set aside",
	2, 2, .options = { jobs_options }, .run = run_jobs,
};
