// SPDX-License-Identifier: MIT
/* txmem locks and break. */
#include "operands.h"

static const struct column columns[] = {
	{ "NAME", "name", AS_TEXT },
	{ "COUNT", "count", AS_COUNT },
	{ "STATE", "state", AS_TEXT },
	{ "PID", "pid", AS_COUNT },
	{ "SINCE", "since", AS_TEXT },
	{ "UNTIL", "until", AS_TEXT },
	{ "WAITERS", "waiters", AS_COUNT },
	{}
};

static const char *const lapses[] = {
	"held", [TXM_HOLD_DIED] = "died", [TXM_HOLD_EXPIRED] = "expired",
	[TXM_HOLD_BROKEN] = "broken",
};

static struct txm_lock_info info;
static bool forget;
static uint64_t job;

static const struct cli_option locks_options[] = {
	{ "forget", 0, NULL, "first free what dead holders have left", parse_switch,
	  .to = &forget },
	{}
};

static const struct cli_option break_options[] = {
	{ "job", 0, "ID", "NAME is a list of jobs; break the hold on this one", parse_job_id,
	  .to = &job },
	{}
};

const char *lapse_name(uint32_t lapse)
{
	return lapse < ARRAY_SIZE(lapses) ? lapses[lapse] : "unknown";
}

void describe_holder(json_t *object, const struct txm_holder *holder)
{
	set_number(object, "pid", holder->pid);
	set_time(object, "since", holder->since_ms / 1000);
	set_number(object, "since_ms", holder->since_ms);
	if (!holder->until_ms) {
		set_text(object, "until", NULL);
		return;
	}
	set_time(object, "until", holder->until_ms / 1000);
	set_number(object, "until_ms", holder->until_ms);
}

#define THE_LOCK	TXM_LOCK(.name = request.key.data, .name_len = request.key.length)

/* Its holds go into request.value. */
static int next_lock(struct txm_tx *tx, void *unused)
{
	struct txm_entry entry;
	int err;

	(void)unused;
	request.next_cursor = request.cursor;
	err = txm_lock_next(tx, &request.next_cursor, &entry);
	request.done = err == -ENOENT;
	if (err)
		return request.done ? 0 : err;
	fetch(tx, &request.key, entry.key, entry.key_len);
	if (forget)
		txm_lock_forget(tx, THE_LOCK);
	err = txm_lock_stat(tx, THE_LOCK, &info, NULL, 0);
	if (err)
		return err;
	resize(&request.value, (info.holders + info.lapsed) * sizeof(struct txm_holder));
	return txm_lock_stat(tx, THE_LOCK, &info, (void *)request.value.data,
			     info.holders + info.lapsed);
}

/* Without a @holder, it has only waiters just now. */
static json_t *describe_lock(const struct txm_holder *holder)
{
	json_t *row = json_object();

	set_bytes(row, "name", request.key.data, request.key.length);
	set_number(row, "count", info.count);
	set_text(row, "state", holder ? lapse_name(holder->lapse) : "free");
	if (holder)
		describe_holder(row, holder);
	set_number(row, "waiters", info.waiters);
	return row;
}

int list_locks(void)
{
	json_t *rows = json_array();
	const struct txm_holder *holds;
	size_t i;

	request.name = TXM_LOCKS_NAME;
	request.mismatch = "taken by something else, so the region can have no locks";
	for (;; request.cursor = request.next_cursor) {
		transact("txmem locks", next_lock);
		if (request.done)
			break;
		holds = (const void *)request.value.data;
		for (i = 0; i < info.holders + info.lapsed; i++)
			json_array_append_new(rows, describe_lock(&holds[i]));
		if (!i && info.count)
			json_array_append_new(rows, describe_lock(NULL));
	}
	if (!want_json)
		print_table(columns, rows);
	return finish(rows);
}

static int run_locks(char **operands)
{
	begin_request(operands, forget ? O_RDWR : O_RDONLY);
	return list_locks();
}

static int break_lock(struct txm_tx *tx, void *unused)
{
	const int err = encode_key() ?: txm_lock_break(tx, THE_LOCK);

	(void)unused;
	return err == -ENOENT || err == -EPROTOTYPE ?
	       refuse("%s: nobody holds the lock %s", request.region_name, request.key.data) : err;
}

static int run_break(char **operands)
{
	json_t *result;

	if (job)
		return break_job(operands, job);
	begin_request((char *[]){ operands[0], NULL }, O_RDWR);
	take_key(operands[1]);
	transact("txmem break", break_lock);
	result = json_object();
	set_bytes(result, "name", request.key.data, request.key.length);
	return finish(result);
}

const struct command locks_command = {
	"locks", "REGION", "Show who holds the locks, and how many wait", 1, 1,
	.options = { locks_options }, .run = run_locks,
};

const struct command break_command = {
	"break", "REGION NAME", "Take a lock, or a job, away from its holder", 2, 2,
	.options = { break_options, escape_options }, .run = run_break,
};
