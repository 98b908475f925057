// SPDX-License-Identifier: MIT
/* Recording through libtracefs. Fields are found by name, so events may gain new ones. */
#include <kbuffer.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <tracefs.h>
#include <unistd.h>

#include "record.h"

#define SYSTEM		"txmem"
#define INSTANCE_PREFIX	"txmem-contention-"
#define INITIAL_PID_NS	0xeffffffcU	/* its inode number, which is fixed */

static const char *const verdicts[] = {
	"ended", "lapsed", "yielded", "overruled", "interrupted", NULL
};

static const char *const actions[] = { "taken", "claimed", "preempted", "cleared", NULL };
static const char *const causes[] = { "lease", "turnaround", NULL };

enum field {
	REGION, ID, WINNER_ID, OFFSET, UNIT, ATTEMPT, PID, LABEL,
	SPAN, WORD, OTHER_PID, OTHER_LABEL, NR_FIELDS
};

#define COMMON_FIELDS	"region", "id", "winner_id", "offset", "unit", "attempt", "pid", "label"

static struct source {
	const char *name;
	const char *field_names[NR_FIELDS];
	const char *const *words;
	bool optional;		/* an older module lacks it */
	int id;			/* 0 if this one does */
	struct tep_format_field *fields[NR_FIELDS];
} sources[NR_EVENT_KINDS] = {
	[EVENT_COMMIT] = { "txmem_commit", .field_names = { COMMON_FIELDS, "latency_ns" } },
	[EVENT_ABORT] = { "txmem_abort",
			  { COMMON_FIELDS, NULL, NULL, "winner_pid", "winner_label" },
			  .words = NULL },
	[EVENT_WAIT] = { "txmem_wait",
			 .field_names = { COMMON_FIELDS, NULL, NULL, "enemy_pid", "enemy_label" } },
	[EVENT_VERDICT] = { "txmem_verdict",
			    { COMMON_FIELDS, "waited_ns", "verdict", "enemy_pid", "enemy_label" },
			    .words = verdicts },
	[EVENT_TAG] = { "txmem_tag",
			{ COMMON_FIELDS, NULL, "action", "winner_pid", "winner_label" },
			.words = actions },
	[EVENT_LAPSE] = { "txmem_lapse", { COMMON_FIELDS, NULL, "overdue" }, .words = causes },
	[EVENT_LAP] = { "txmem_lap", { COMMON_FIELDS }, .optional = true },
};

static struct {
	struct tracefs_instance *instance;
	struct tep_handle *tep;
	struct kbuffer *kbuffer;
	struct tracefs_cpu **cpus;	/* NULL for one that has no buffer */
	int nr_cpus;
	void *page;
	uint64_t pages_per_cpu;
	int free_buffer;
} rec = { .free_buffer = -1 };

static void remove_instance(void)
{
	int cpu;

	if (!rec.instance)
		return;
	for (cpu = 0; cpu < rec.nr_cpus; cpu++)
		tracefs_cpu_close(rec.cpus[cpu]);
	if (rec.free_buffer >= 0)
		close(rec.free_buffer);
	/* Another run may just have taken it for a leftover. */
	if (tracefs_instance_destroy(rec.instance) && errno != ENOENT && errno != ENODEV)
		complain("cannot remove the tracefs instance %s: %m",
			 tracefs_instance_get_name(rec.instance));
	tracefs_instance_free(rec.instance);
	rec.instance = NULL;
}

/* What SIGKILL left behind. The kernel refuses to remove an instance that is being read. */
static int remove_leftover(const char *name, void *dir)
{
	if (!strncmp(name, INSTANCE_PREFIX, strlen(INSTANCE_PREFIX)))
		unlinkat(*(int *)dir, name, AT_REMOVEDIR);
	return 0;
}

/* Returns a lock that keeps other runs from removing the instance until it is open. */
static int create_instance(void)
{
	const char *tracing = tracefs_tracing_dir();
	char path[PATH_MAX], name[64];
	int dir;

	if (!tracing)
		fail("tracefs is not mounted: run 'mount -t tracefs none /sys/kernel/tracing'");
	snprintf(path, sizeof(path), "%s/instances", tracing);
	dir = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (dir < 0 || access(path, W_OK))
		fail("cannot use %s: %m; recording usually takes root", path);
	if (!tracefs_dir_exists(NULL, "events/" SYSTEM))
		fail("%s", txm_strerror(-ENODEV));
	flock(dir, LOCK_EX);
	tracefs_instances_walk(remove_leftover, &dir);

	/* A PID alone could be another namespace's too. */
	snprintf(name, sizeof(name), INSTANCE_PREFIX "%d-%" PRIx64, getpid(), txm_deadline(0));
	rec.instance = tracefs_instance_create(name);
	if (!rec.instance)
		fail("cannot create a tracefs instance: %m");
	atexit(remove_instance);
	return dir;
}

static void configure(const char *file, const char *value)
{
	if (tracefs_instance_file_write(rec.instance, file, value) < 0)
		fail("cannot set the trace's %s to %s: %m", file, value);
}

/* tracefs_local_events() would also read all of the kernel's symbols. */
static void load_formats(void)
{
	const bool big = tep_is_bigendian();
	struct tep_event *event;
	struct source *source;
	int size, i;
	char *text;

	rec.tep = allocated(tep_alloc());
	tep_set_file_bigendian(rec.tep, big ? TEP_BIG_ENDIAN : TEP_LITTLE_ENDIAN);
	text = tracefs_instance_file_read(rec.instance, "events/header_page", &size);
	if (!text || tep_parse_header_page(rec.tep, text, size, sizeof(long)))
		fail("cannot read the format of the trace buffer");
	free(text);
	rec.kbuffer = allocated(kbuffer_alloc(tep_get_header_page_size(rec.tep) == 8 ?
					      KBUFFER_LSIZE_8 : KBUFFER_LSIZE_4,
					      big ? KBUFFER_ENDIAN_BIG : KBUFFER_ENDIAN_LITTLE));

	for (source = sources; source < sources + NR_EVENT_KINDS; source++) {
		text = tracefs_event_file_read(rec.instance, SYSTEM, source->name, "format", &size);
		if (!text && source->optional)
			continue;
		if (!text || tep_parse_format(rec.tep, &event, text, size, SYSTEM))
			fail("cannot read the format of the event %s", source->name);
		free(text);
		source->id = event->id;
		for (i = 0; i < NR_FIELDS; i++)
			if (source->field_names[i])
				source->fields[i] = tep_find_field(event, source->field_names[i]);
	}
}

/* tracefs_cpu_open() would leak into the command, whose children could pin the instance. */
static struct tracefs_cpu *open_cpu(int cpu)
{
	char file[48];
	int fd;

	snprintf(file, sizeof(file), "per_cpu/cpu%d/trace_pipe_raw", cpu);
	fd = tracefs_instance_file_open(rec.instance, file, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	if (fd >= 0)
		return allocated(tracefs_cpu_alloc_fd(fd, tep_get_sub_buffer_size(rec.tep), true));
	if (errno != ENOENT && errno != ENODEV)
		fail("cannot open the trace's %s: %m", file);
	return NULL;
}

static void open_buffers(uint64_t buffer_size)
{
	const int count = (int)sysconf(_SC_NPROCESSORS_CONF);
	const int size = tep_get_sub_buffer_size(rec.tep);
	char text[32];

	snprintf(text, sizeof(text), "%" PRIu64, buffer_size / 1024);
	configure("buffer_size_kb", text);
	rec.cpus = allocated(calloc(count, sizeof(void *)));
	for (; rec.nr_cpus < count; rec.nr_cpus++)
		rec.cpus[rec.nr_cpus] = open_cpu(rec.nr_cpus);
	rec.page = allocated(malloc(size));
	rec.pages_per_cpu = buffer_size / size + 2;

	/* With this file open, even SIGKILL stops the recording and frees the buffers. */
	configure("options/disable_on_free", "1");
	rec.free_buffer = tracefs_instance_file_open(rec.instance, "free_buffer",
						     O_WRONLY | O_CLOEXEC);
}

static void configure_event(const char *event, const char *file, const char *value)
{
	char path[64];

	snprintf(path, sizeof(path), "events/" SYSTEM "/%s/%s", event, file);
	configure(path, value);
}

void record_start(uint64_t region, uint64_t buffer_size)
{
	int lock = create_instance(), i;
	char filter[48];

	configure("tracing_on", "0");
	configure("trace_clock", "mono");
	load_formats();
	open_buffers(buffer_size);
	close(lock);

	snprintf(filter, sizeof(filter), "region == %" PRIu64, region);
	for (i = 0; i < NR_EVENT_KINDS; i++) {
		if (!sources[i].id)
			continue;
		if (region)
			configure_event(sources[i].name, "filter", filter);
		configure_event(sources[i].name, "enable", "1");
	}
	configure("tracing_on", "1");
}

static uint64_t number(const struct source *source, enum field field, const void *data)
{
	unsigned long long value = 0;

	if (source->fields[field])
		tep_read_number_field(source->fields[field], data, &value);
	return value;
}

static struct who who_of(const struct source *source, enum field pid, enum field label,
			 const char *data)
{
	const struct tep_format_field *field = source->fields[label];
	struct who who = { .pid = number(source, pid, data) };

	if (field)
		memcpy(who.label, data + field->offset,
		       strnlen(data + field->offset, MIN(field->size, TXMEM_LABEL_SIZE - 1)));
	return who;
}

static const char *word_of(const char *const *words, uint64_t value)
{
	for (; words && *words; words++)
		if (!value--)
			return *words;
	return "unknown";
}

static void decode(void *data, uint64_t time, void (*consume)(const struct event *event))
{
	const int id = tep_data_type(rec.tep, &(struct tep_record){ .data = data });
	const struct source *source = sources;

	while (source->id != id)
		if (++source == sources + NR_EVENT_KINDS)
			return;
	consume(&(struct event){
		.kind = source - sources,
		.time_ns = time,
		.region = number(source, REGION, data),
		.id = number(source, ID, data),
		.winner_id = number(source, WINNER_ID, data),
		.offset = number(source, OFFSET, data),
		.unit = number(source, UNIT, data),
		.attempt = number(source, ATTEMPT, data),
		.span_ns = number(source, SPAN, data),
		.word = word_of(source->words, number(source, WORD, data)),
		.who = who_of(source, PID, LABEL, data),
		.other = who_of(source, OTHER_PID, OTHER_LABEL, data),
	});
}

/*
 * Takes at most a buffer's worth from each CPU. tracefs_iterate_raw_events() would
 * not return while writers keep ahead of it, and loses events if it is stopped.
 */
bool record_drain(void (*consume)(const struct event *event))
{
	unsigned long long time;
	bool hurry = false;
	uint64_t pages;
	void *data;
	int cpu;

	for (cpu = 0; cpu < rec.nr_cpus; cpu++) {
		for (pages = 0; rec.cpus[cpu] && pages < rec.pages_per_cpu; pages++) {
			if (tracefs_cpu_read(rec.cpus[cpu], rec.page, true) <= 0 ||
			    kbuffer_load_subbuffer(rec.kbuffer, rec.page))
				break;
			for (data = kbuffer_read_event(rec.kbuffer, &time); data;
			     data = kbuffer_next_event(rec.kbuffer, &time))
				decode(data, time, consume);
		}
		hurry |= pages > rec.pages_per_cpu / 4;
	}
	return hurry;
}

void record_stop(void)
{
	configure("tracing_on", "0");
}

uint64_t record_close(void)
{
	static const char *const losses[] = {
		"\noverrun:", "\ncommit overrun:", "\ndropped events:"
	};
	char file[48], *stats, *line;
	uint64_t lost = 0;
	size_t i;
	int cpu;

	for (cpu = 0; cpu < rec.nr_cpus; cpu++) {
		if (!rec.cpus[cpu])
			continue;
		snprintf(file, sizeof(file), "per_cpu/cpu%d/stats", cpu);
		stats = tracefs_instance_file_read(rec.instance, file, NULL);
		if (!stats)
			fail("cannot read the trace's %s: %m", file);
		for (i = 0; i < ARRAY_SIZE(losses); i++) {
			line = strstr(stats, losses[i]);
			lost += line ? strtoull(line + strlen(losses[i]), NULL, 10) : 0;
		}
		free(stats);
	}
	remove_instance();
	return lost;
}

/* The events' PIDs are those of the initial namespace, and mean others in any other /proc. */
static char *name_from_proc(uint32_t pid)
{
	char path[32], name[64];
	ssize_t length;
	struct stat st;
	int fd;

	if (stat("/proc/self/ns/pid", &st) || st.st_ino != INITIAL_PID_NS)
		return NULL;
	snprintf(path, sizeof(path), "/proc/%u/comm", pid);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return NULL;
	length = read(fd, name, sizeof(name));
	close(fd);
	return length > 0 ? allocated(strndup(name, length - 1)) : NULL;
}

char *name_of_process(uint32_t pid)
{
	char *name = name_from_proc(pid), *saved, *line, prefix[16];

	if (name)
		return name;
	/* The kernel remembers the last tasks that emitted events. */
	saved = tracefs_instance_file_read(NULL, "saved_cmdlines", NULL);
	snprintf(prefix, sizeof(prefix), "%u ", pid);
	for (line = saved; line && !name; line = strchr(line, '\n')) {
		line += *line == '\n';
		if (strncmp(line, prefix, strlen(prefix)) != 0)
			continue;
		line += strlen(prefix);
		name = allocated(strndup(line, strcspn(line, "\n")));
	}
	free(saved);
	return name;
}
