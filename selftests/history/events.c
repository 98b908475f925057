// SPDX-License-Identifier: GPL-2.0
/* Reads the ring buffer's own pages, since an emulated guest is slow to print and parse text. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <traceevent/event-parse.h>
#include <traceevent/kbuffer.h>

#include "events.h"

#define INSTANCE	"/sys/kernel/tracing/instances/txmem-history"
#define BUFFER_KB	"16384"
#define MAX_CPUS	64

enum field { REGION, ID, OFFSET, WINNER_ID, UNIT, WORDS, KIND, PASS, SPECULATED, NR_FIELDS };

static const char *const field_names[NR_FIELDS] = {
	"region", "id", "offset", "winner_id", "unit", "words", "kind", "pass", "speculated",
};

static struct source {
	const char *name;
	enum event_type type;
	struct tep_event *format;
	struct tep_format_field *fields[NR_FIELDS];
} sources[] = {
	{ .name = "txmem_access", .type = EVENT_SPECULATE },
	{ .name = "txmem_vote", .type = EVENT_VOTE },
	{ .name = "txmem_write_back", .type = EVENT_WRITE_BACK },
	{ .name = "txmem_hazard", .type = EVENT_HAZARD },
	{}
};

static struct stream {
	int fd;
	struct kbuffer *buffer;
	char *page;
	void *data;		/* of the next event, or NULL */
	unsigned long long time;
} streams[MAX_CPUS];

static struct tep_handle *tep;
static int nr_cpus;
static bool enabled;

/* @pattern is a path in the instance, with one %s for @name. */
static int open_file(const char *pattern, const char *name, int flags)
{
	char path[256] = INSTANCE "/";
	int fd;

	snprintf(path + strlen(path), sizeof(path) - strlen(path), pattern, name);
	fd = open(path, flags);
	REQUIRE(fd >= 0);
	return fd;
}

static int open_cpu_file(int cpu, const char *name, int flags)
{
	char path[64];

	snprintf(path, sizeof(path), "cpu%d/%s", cpu, name);
	return open_file("per_cpu/%s", path, flags);
}

static void put_text(int fd, const char *text)
{
	REQUIRE(write(fd, text, strlen(text)) > 0 && !close(fd));
}

static const char *get_text(int fd)
{
	static char text[4096];
	ssize_t length = read(fd, text, sizeof(text) - 1);

	REQUIRE(length > 0 && !close(fd));
	text[length] = '\0';
	return text;
}

static void learn_format(struct source *source)
{
	const char *text = get_text(open_file("events/txmem/%s/format", source->name, O_RDONLY));
	int i;

	REQUIRE(!tep_parse_format(tep, &source->format, text, strlen(text), "txmem"));
	for (i = 0; i < NR_FIELDS; i++)
		source->fields[i] = tep_find_field(source->format, field_names[i]);
}

static void events_open(void)
{
	struct source *source;
	int cpu;

	/* One that found a violation leaves its instance behind. */
	rmdir(INSTANCE);
	REQUIRE(!mkdir(INSTANCE, 0700));
	put_text(open_file("%s", "buffer_size_kb", O_WRONLY), BUFFER_KB);
	/* A counter that all CPUs share gives a total order, which their clocks do not. */
	put_text(open_file("%s", "trace_clock", O_WRONLY), "counter");

	tep = tep_alloc();
	nr_cpus = sysconf(_SC_NPROCESSORS_CONF);
	REQUIRE(tep && nr_cpus <= MAX_CPUS);
	for (source = sources; source->name; source++)
		learn_format(source);
	for (cpu = 0; cpu < nr_cpus; cpu++) {
		streams[cpu] = (struct stream){
			.fd = open_cpu_file(cpu, "trace_pipe_raw", O_RDONLY | O_NONBLOCK),
			.buffer = kbuffer_alloc(KBUFFER_LSIZE_8, KBUFFER_ENDIAN_LITTLE),
			.page = malloc(getpagesize()),
		};
		REQUIRE(streams[cpu].buffer && streams[cpu].page);
	}
}

void events_close(void)
{
	if (!tep)
		return;
	while (nr_cpus--) {
		close(streams[nr_cpus].fd);
		kbuffer_free(streams[nr_cpus].buffer);
		free(streams[nr_cpus].page);
	}
	tep_free(tep);
	tep = NULL;
	enabled = false;
	REQUIRE(!rmdir(INSTANCE));
}

void events_switch(bool on)
{
	const struct source *source;

	if (on == enabled)
		return;
	if (!tep)
		events_open();
	for (source = sources; source->name; source++)
		put_text(open_file("events/txmem/%s/enable", source->name, O_WRONLY),
			 on ? "1" : "0");
	enabled = on;
}

static void turn_page(struct stream *stream)
{
	while (!stream->data) {
		const ssize_t length = read(stream->fd, stream->page, getpagesize());

		if (length <= 0) {
			REQUIRE(!length || errno == EAGAIN);
			return;
		}
		REQUIRE(!kbuffer_load_subbuffer(stream->buffer, stream->page));
		stream->data = kbuffer_read_event(stream->buffer, &stream->time);
	}
}

void events_collect(void)
{
	int cpu;

	for (cpu = 0; cpu < nr_cpus; cpu++) {
		const char *stats = get_text(open_cpu_file(cpu, "stats", O_RDONLY));
		const bool no_event_lost = strstr(stats, "\noverrun: 0\n") &&
					   strstr(stats, "\ncommit overrun: 0\n") &&
					   strstr(stats, "\ndropped events: 0\n");

		REQUIRE(no_event_lost);
		turn_page(&streams[cpu]);
	}
}

static uint64_t field(const struct source *source, enum field name, const char *data)
{
	const struct tep_format_field *field = source->fields[name];

	return field ? tep_read_number(tep, data + field->offset, field->size) : 0;
}

static void decode(void *data, struct event *event)
{
	const int type = tep_data_type(tep, &(struct tep_record){ .data = data });
	const struct source *source = sources;

	while (source->name && source->format->id != type)
		source++;
	REQUIRE(source->name);
	*event = (struct event){
		.type = source->type + field(source, KIND, data),
		.region = field(source, REGION, data),
		.id = field(source, ID, data),
		.offset = field(source, OFFSET, data),
		.winner_id = field(source, WINNER_ID, data),
		.unit = field(source, UNIT, data),
		.words = field(source, WORDS, data),
		.pass = field(source, PASS, data),
		.speculated = field(source, SPECULATED, data),
	};
}

bool events_next(struct event *event)
{
	struct stream *stream, *first = NULL;

	for (stream = streams; stream < streams + nr_cpus; stream++)
		if (stream->data && (!first || stream->time < first->time))
			first = stream;
	if (!first)
		return false;
	decode(first->data, event);
	first->data = kbuffer_next_event(first->buffer, &first->time);
	turn_page(first);
	return true;
}
