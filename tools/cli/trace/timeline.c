// SPDX-License-Identifier: MIT
/*
 * A timeline in the Trace Event Format. Spans are asynchronous ones: the events
 * name no thread, so those of a process may overlap.
 *
 * Writing JSON takes longer than a commit does, so until the recording is over
 * the events are only spooled.
 */
#include "tally.h"

static FILE *out, *spool;
static uint64_t spans;
static bool any;

/* Releases @entry. */
static void emit(json_t *entry)
{
	fputs(any ? ",\n" : "\n", out);
	json_dumpf(entry, out, JSON_COMPACT | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(16));
	json_decref(entry);
	any = true;
}

static json_t *entry_at(const char *phase, const char *category, const char *name, uint32_t pid,
			uint64_t time_ns)
{
	json_t *entry = json_pack("{sssssIsIsf}", "ph", phase, "cat", category, "pid",
				  (json_int_t)pid, "tid", (json_int_t)pid, "ts",
				  (double)time_ns / NS_PER_US);

	set_text(entry, "name", name);
	json_object_del(entry, "name_hex");
	return entry;
}

static void emit_span(const struct event *event, const char *category, const char *name,
		      json_t *args)
{
	/* The latency is the client's word, which may be anything. */
	const uint64_t start = event->time_ns - MIN(event->span_ns, event->time_ns);
	json_t *id = json_pack("{so}", "local", json_sprintf("0x%" PRIx64, ++spans));
	json_t *begin = entry_at("b", category, name, event->who.pid, start);
	json_t *end = entry_at("e", category, name, event->who.pid, event->time_ns);

	json_object_set(begin, "id2", id);
	json_object_set_new(begin, "args", args);
	json_object_set_new(end, "id2", id);
	emit(begin);
	emit(end);
}

static void emit_instant(const struct event *event, const char *category, const char *name,
			 json_t *args)
{
	json_t *entry = entry_at("i", category, name, event->who.pid, event->time_ns);

	set_text(entry, "s", "t");
	json_object_set_new(entry, "args", args);
	emit(entry);
}

static void add_other(json_t *args, const char *pid, const char *label, const struct event *event)
{
	if (!event->other.pid)
		return;
	set_number(args, pid, event->other.pid);
	set_text(args, label, event->other.label);
}

void timeline_start(FILE *stream)
{
	out = stream;
	spool = tmpfile();
	if (!spool || fcntl(fileno(spool), F_SETFD, FD_CLOEXEC))
		fail("cannot make a temporary file for the timeline: %m");
}

void timeline_event(const struct event *event)
{
	/* A wait's verdict has the whole span. */
	if (event->kind != EVENT_WAIT)
		fwrite(event, sizeof(*event), 1, spool);
}

static void emit_event(const struct event *event)
{
	json_t *args = json_object();

	report_region(args, event->region);
	set_text(args, "label", event->who.label);
	if (event->attempt)
		set_number(args, "attempt", event->attempt);

	switch (event->kind) {
	case EVENT_COMMIT:
		set_number(args, "id", event->id);
		emit_span(event, "commit", *event->who.label ? event->who.label : "transaction",
			  args);
		break;
	case EVENT_ABORT:
		set_text(args, "found", event->id ? "commit" : "read");
		set_number(args, "offset", event->offset);
		set_number(args, "winner_id", event->winner_id);
		add_other(args, "winner_pid", "winner_label", event);
		emit_instant(event, "abort", "abort", args);
		break;
	case EVENT_LAP:
		set_number(args, "offset", event->offset);
		emit_instant(event, "lap", "lap", args);
		break;
	case EVENT_VERDICT:
		set_text(args, "verdict", event->word);
		add_other(args, "enemy_pid", "enemy_label", event);
		emit_span(event, "wait", "wait", args);
		break;
	case EVENT_TAG:
		add_other(args, "winner_pid", "winner_label", event);
		emit_instant(event, "tag", event->word, args);
		break;
	default:
		set_text(args, "cause", event->word);
		emit_instant(event, "lapse", "lapse", args);
	}
}

static void emit_process_names(void)
{
	size_t count, i;
	struct row **processes = tally_rows(BY_PROCESS, &count);

	for (i = 0; i < count; i++) {
		json_t *entry, *args;

		if (!processes[i]->name)
			continue;
		entry = entry_at("M", "__metadata", "process_name", processes[i]->key.who.pid, 0);
		args = json_object();
		set_text(args, "name", processes[i]->name);
		json_object_set_new(entry, "args", args);
		emit(entry);
	}
}

void timeline_end(uint64_t lost)
{
	struct event event;

	if (fflush(spool) || ferror(spool) || fseek(spool, 0, SEEK_SET))
		fail("cannot keep the timeline's events in " P_tmpdir ": %m");
	fputs("{\"traceEvents\":[", out);
	while (!ferror(out) && fread(&event, sizeof(event), 1, spool))
		emit_event(&event);
	if (ferror(spool))
		fail("cannot read the timeline's events back: %m");
	fclose(spool);
	emit_process_names();
	fprintf(out, "\n],\"metadata\":{\"lost_events\":%" PRIu64 "}}\n", lost);
}
