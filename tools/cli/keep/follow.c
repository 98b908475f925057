// SPDX-License-Identifier: MIT
/*
 * txmem save --follow. Each second it looks at the kept regions, and leaves all work to children,
 * so that no region waits for another. It keeps none open, and holds no lock on the store.
 */
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "../regions/region.h"
#include "contents.h"

/* In seconds. A failure is not to fill the log. */
#define AFTER_FAILED_SYNC	10
#define AFTER_FAILED_SAVE	60
/* While one rewrites the journal, another adds to it. */
#define MAX_CHILDREN		2

struct track {
	struct track *next;
	uint64_t id;
	uint64_t last_seen, quiet_until;	/* ticks */
	json_t *state;		/* that the last child has set out to put on disk; or NULL */
	pid_t children[MAX_CHILDREN];
};

static struct track *tracks;
static struct save *saves;
static uint64_t tick;

/* The names and the journals of the kept regions, as they are and as the last save found them. */
static json_t *shape, *saved_shape;
static bool lacks_save;
static pid_t saver;
static uint64_t saver_due;

static struct {
	const struct save *save;
	int fd;
} task;

static struct track *track_of(uint64_t id, const struct save *save)
{
	struct track *track;

	for (track = tracks; track && track->id != id; track = track->next)
		;
	if (track)
		return track;
	track = allocated(calloc(1, sizeof(*track)));
	*track = (struct track){ tracks, id, .state = json_object_get(save->info, "state") };
	json_incref(track->state);
	tracks = track;
	return track;
}

static int run_sync(char **operands)
{
	return sync_save(task.save, task.fd, *operands);
}

static void start_sync(struct track *track, const struct save *save, const struct found *found,
		       json_t *state)
{
	pid_t *child = track->children;

	while (child < track->children + MAX_CHILDREN && *child)
		child++;
	if (child == track->children + MAX_CHILDREN || tick < track->quiet_until)
		return;
	task.save = save;
	task.fd = open_found(found, O_RDWR);
	if (task.fd < 0)
		return;
	*child = start_apart(run_sync, (char *[]){ (char *)store_name(found->path), NULL });
	*child = MAX(*child, 0);
	close(task.fd);
	json_decref(track->state);
	track->state = *child ? json_incref(state) : NULL;
}

static void visit(const struct found *found, void *unused)
{
	const int fd = store_takes(found) ? open_found(found, O_RDONLY) : -1;
	const struct save *save = fd < 0 ? NULL : save_of(saves, found->id);
	json_t *state, *entry;
	struct track *track;
	uint64_t retired;
	char *own;

	(void)unused;
	if (fd < 0)
		return;
	own = own_journal_of(fd, save);
	state = state_of(fd, &retired);
	close(fd);
	entry = json_object();
	set_text(entry, "path", found->path);
	set_number(entry, "region", found->id);
	set_text(entry, "journal", own);
	json_array_append_new(shape, entry);
	lacks_save |= !save;
	if (save && !json_is_null(state)) {
		track = track_of(found->id, save);
		track->last_seen = tick;
		if (!json_equal(state, track->state))
			start_sync(track, save, found, state);
	}
	json_decref(state);
	free(own);
}

static bool is_done(pid_t *child, bool *has_failed)
{
	int status;

	if (*child && waitpid(*child, &status, WNOHANG) == *child) {
		*child = 0;
		*has_failed = exit_status_of(status);
	}
	return !*child;
}

/* Returns whether it is of no further use. */
static bool reap_syncs(struct track *track)
{
	bool is_idle = true, has_failed;
	size_t i;

	for (i = 0; i < MAX_CHILDREN; i++) {
		has_failed = false;
		is_idle &= is_done(&track->children[i], &has_failed);
		if (!has_failed)
			continue;
		json_decref(track->state);
		track->state = NULL;
		track->quiet_until = tick + AFTER_FAILED_SYNC;
	}
	return is_idle && track->last_seen + 1 < tick;
}

static void reap_children(void)
{
	struct track **link = &tracks, *track;
	bool has_failed;

	while ((track = *link)) {
		if (!reap_syncs(track)) {
			link = &track->next;
			continue;
		}
		*link = track->next;
		json_decref(track->state);
		free(track);
	}
	if (saver && is_done(&saver, &has_failed)) {
		saves_free(saves);
		saves = store_list(KEPT);
	}
}

static void look(int (*save_new)(char **operands))
{
	reap_children();
	shape = json_array();
	lacks_save = false;
	walk_top(visit, NULL);
	if (!saver && (!json_equal(shape, saved_shape) || (lacks_save && tick >= saver_due))) {
		saver = start_apart(save_new, (char *[]){ NULL });
		saver = MAX(saver, 0);
		saver_due = tick + AFTER_FAILED_SAVE;
		json_decref(saved_shape);
		saved_shape = saver ? json_incref(shape) : NULL;
	}
	json_decref(shape);
}

void follow(int (*save_new)(char **operands))
{
	struct timespec next;

	if (!access(store_area(KEPT), F_OK))
		saves = store_list(KEPT);
	for (tick = 1;; tick++) {
		clock_gettime(CLOCK_MONOTONIC, &next);
		next.tv_sec++;
		look(save_new);
		clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &next, NULL);
	}
}
