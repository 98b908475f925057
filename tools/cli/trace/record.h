/* SPDX-License-Identifier: MIT */
/* Recording the trace events about contention, in a tracefs instance of our own. */
#ifndef RECORD_H
#define RECORD_H

#include "../cli.h"

enum event_kind {
	EVENT_COMMIT,
	EVENT_ABORT,
	EVENT_WAIT,
	EVENT_VERDICT,
	EVENT_TAG,
	EVENT_LAPSE,
	EVENT_LAP,
	NR_EVENT_KINDS
};

/* Without padding, and with the label's tail zeroed, so that memcmp() compares two. */
struct who {
	uint32_t pid;
	char label[TXMEM_LABEL_SIZE];
};

/* Fields that a kind lacks are zero. */
struct event {
	enum event_kind kind;
	uint64_t time_ns;	/* CLOCK_MONOTONIC */
	uint64_t region;
	uint64_t id;
	uint64_t winner_id;
	uint64_t offset;
	uint64_t unit;
	uint64_t attempt;
	uint64_t span_ns;	/* a commit's latency, or a verdict's wait */
	const char *word;	/* the verdict, the tag's action or the lapse's cause */
	struct who who;
	struct who other;	/* the winner or the enemy */
};

/* Starts to record one region, or all if @region is 0. Exiting removes the instance. */
void record_start(uint64_t region, uint64_t buffer_size);
/* Hands on what has come, in order for each CPU. Returns whether to call again at once. */
bool record_drain(void (*consume)(const struct event *event));
/* Ends the recording, which can still be drained. */
void record_stop(void);
/* Removes the instance, and returns the number of events that were lost. */
uint64_t record_close(void);

/* The name, to be freed, of a process that lives or has emitted an event; or NULL. */
char *name_of_process(uint32_t pid);

#endif
