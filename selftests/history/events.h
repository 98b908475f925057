/* SPDX-License-Identifier: GPL-2.0 */
/* The commit units' trace events, from all CPUs, in the order in which they happened. */
#ifndef HISTORY_EVENTS_H
#define HISTORY_EVENTS_H

#include "support/common.h"

/* The first three are the values of txmem_access's field "kind". */
enum event_type {
	EVENT_SPECULATE,
	EVENT_VALIDATE,
	EVENT_WRITE,
	EVENT_VOTE,
	EVENT_WRITE_BACK,
	EVENT_HAZARD,
};

/* A field that the type lacks is zero. */
struct event {
	enum event_type type;
	uint64_t region;
	uint64_t id;
	uint64_t offset;
	uint64_t winner_id;
	uint32_t unit;
	uint32_t words;
	bool pass;
	bool speculated;
};

void events_switch(bool on);
/* Call it once the units are idle. It ends the process if any event was lost. */
void events_collect(void);
/* Returns false after the last one. */
bool events_next(struct event *event);
void events_close(void);

#endif
