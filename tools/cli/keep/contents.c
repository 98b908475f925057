// SPDX-License-Identifier: MIT
#include <time.h>
#include <unistd.h>

#include "../dump/owner.h"
#include "../regions/journal.h"
#include "contents.h"

/*
 * A new file makes the old one "previous", and has no trace of deleted data. So a save writes one
 * where that costs no more than a frame, and once a day.
 */
#define SMALL_FILE	(64 << 10)
#define OLD_SECONDS	86400

enum heap { HEAP_SOUND, HEAP_UNKNOWN, HEAP_EMPTY = 10, HEAP_DAMAGED };

/* What a child is to work on. */
static struct {
	const struct save *save;
	const char *name;
	int fd;
	bool renews;
	uint64_t bytes;
} task;

static char *path_of_fd(int fd)
{
	static char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	return path;
}

json_t *state_of(int fd, uint64_t *retired)
{
	struct txmem_status status;
	struct txmem_config config;
	struct stat st;

	if (read_status(fd, &status) || txm_control_fd(fd, TXM_CONTROL_CONFIG, &config) ||
	    fstat(fd, &st))
		return json_null();
	*retired = status.retired;
	if (config.flags & TXMEM_REGION_WEAK)
		return json_null();
	return json_sprintf("%llu %llu %u:%u %o %u %u %u %u %u %u %u", status.retired, status.size,
			    st.st_uid, st.st_gid, st.st_mode, status.tuning.policy,
			    status.tuning.dispatch, status.tuning.visible_after,
			    status.tuning.lease_us, status.tuning.turnaround_us,
			    status.tuning.readers, status.tuning.growth);
}

/* The region's note of it may have been removed. */
char *own_journal_of(int fd, const struct save *save)
{
	char path[PATH_MAX], *recorded;

	if (!txm_journal_find(fd, path, sizeof(path)))
		return printed("%s", path);
	if (!save || !json_object_get(save->info, "journal"))
		return NULL;
	recorded = get_text(save->info, "journal");
	if (!txm_journal_confirm(fd, recorded))
		return recorded;
	free(recorded);
	return NULL;
}

uint64_t time_saved(const struct save *save, int fd)
{
	char *own = get_text(save->info, "journal");
	struct txm_journal_info info = {};
	uint64_t retired, recorded = get_number(save->info, "time");
	json_t *state = state_of(fd, &retired);

	if (!json_is_null(state) && json_equal(state, json_object_get(save->info, "state")))
		recorded = time(NULL);
	txm_journal_peek(fd, *own ? own : save_file(save, "dump"), &info);
	json_decref(state);
	free(own);
	return MAX(recorded, info.synced_ms / 1000);
}

bool is_cut_short(const struct save *save, const struct verdict *verdict)
{
	return verdict->salt && verdict->salt % INT64_MAX == get_number(save->info, "salt") &&
	       verdict->bytes < get_number(save->info, "bytes");
}

/* A journal that has lost its last frames would pass for a torn one. */
static bool is_whole(const struct save *save, const char *file)
{
	const struct verdict verdict = examine(save_file(save, file));

	if (verdict.is_whole && is_cut_short(save, &verdict))
		complain("%s: damaged: it ends after %" PRIu64 " bytes", save_file(save, file),
			 verdict.bytes);
	return verdict.is_whole && !is_cut_short(save, &verdict);
}

/* Neither a damaged dump may displace the one before, nor a whole one be lost. */
static int keep_as_previous(const struct save *save)
{
	if (access(save_file(save, "dump"), F_OK) || !is_whole(save, "dump"))
		return 0;
	return save_link(save, "dump", "previous");
}

static int retire(void)
{
	return keep_as_previous(task.save) ? -errno : 0;
}

/* No program can take it for its region's own journal, since a region's name has no slash. */
static void describe(struct txm_dump *dump)
{
	name_owner(dump);
	snprintf(dump->origin.name, sizeof(dump->origin.name), KEPT "/%s", task.name);
}

static int run_journal(char **operands)
{
	static const struct txm_keeper keeper = { describe, retire };
	const char *own = *operands;
	struct txm_journal *journal = NULL;
	struct txm_region *region;
	const int err = txm_open_fd(task.fd, &region) ?:
			txm_journal_attach(region, own ?: save_file(task.save, "dump"),
					   own ? NULL : &keeper, &journal) ?:
			task.renews ? txm_journal_renew(journal) : txm_journal_sync(journal);

	return err ? region_error(task.name, err) : EXIT_SUCCESS;
}

static void set_task(const struct save *save, int fd, const char *name)
{
	task.save = save;
	task.name = name;
	task.fd = fd;
	task.renews = false;
}

int sync_save(const struct save *save, int fd, const char *name)
{
	char *own = own_journal_of(fd, save);
	int status;

	set_task(save, fd, name);
	status = run_journal((char *[]){ own, NULL });
	free(own);
	return status;
}

static int write_journal(char *own, bool renews)
{
	task.renews = renews;
	return run_apart(run_journal, (char *[]){ own, NULL }) ? -1 : 0;
}

/* Notes how far the file reaches, and gives its header's time. */
static uint64_t note_length(struct save *save, int fd)
{
	const struct verdict before = glance_at(save_file(save, "dump"));
	struct txm_journal_info info = {};
	struct verdict after;

	txm_journal_peek(fd, save_file(save, "dump"), &info);
	after = glance_at(save_file(save, "dump"));
	/* 'txmem save --follow' may be rewriting it. */
	if (after.salt != before.salt || info.bytes > after.length)
		info.bytes = 0;
	set_number(save->info, "salt", before.salt % INT64_MAX);
	set_number(save->info, "bytes", info.bytes);
	return before.time;
}

static int update_journal(struct save *save, int fd)
{
	const struct verdict old = glance_at(save_file(save, "dump"));

	if (old.length > SMALL_FILE) {
		if (write_journal(NULL, false))
			return -1;
		if (note_length(save, fd) + OLD_SECONDS > (uint64_t)time(NULL) &&
		    is_whole(save, "dump"))
			return 0;
	}
	if (write_journal(NULL, true))
		return -1;
	note_length(save, fd);
	return 0;
}

static int write_dump(struct save *save, int fd)
{
	char *next = printed("%s/" TEMPORARY "next", save->dir);
	int err = run_apart(dump_command.run, (char *[]){ path_of_fd(fd), next, NULL });

	/* At no instant is there no dump. */
	if (!err && (keep_as_previous(save) || rename(next, save_file(save, "dump")))) {
		complain("cannot write %s: %m", save->dir);
		err = 1;
	}
	free(next);
	return err ? -1 : 0;
}

static json_t *stamp_of(const char *file)
{
	struct stat st;

	if (stat(file, &st))
		return NULL;
	return json_sprintf("%jd %jd.%09ld", (intmax_t)st.st_size, (intmax_t)st.st_mtim.tv_sec,
			    st.st_mtim.tv_nsec);
}

static bool dump_is_as_written(const struct save *save)
{
	json_t *stamp = stamp_of(save_file(save, "dump"));
	const bool same = json_equal(stamp, json_object_get(save->info, "stamp"));

	json_decref(stamp);
	return same;
}

static bool is_current(const struct save *save, const json_t *state, const char *own, bool is_final)
{
	char *recorded = get_text(save->info, "journal");
	const bool has_moved = strcmp(recorded, own ?: "") != 0;

	free(recorded);
	if (has_moved || json_is_null(state) ||
	    !json_equal(state, json_object_get(save->info, "state")))
		return false;
	/* This is the last chance to make up for a file that has rotted. */
	return own ? !is_final : dump_is_as_written(save) && (!is_final || is_whole(save, "dump"));
}

static int write_contents(struct save *save, int fd, const json_t *state, char *own)
{
	if (own)
		return write_journal(own, false);
	if (json_is_null(state) || (fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDWR)
		return write_dump(save, fd);
	return update_journal(save, fd);
}

int update_contents(struct save *save, int fd, const char *name, bool is_final)
{
	const uint64_t now = time(NULL);
	char *own = own_journal_of(fd, save);
	uint64_t retired;
	json_t *state = state_of(fd, &retired);
	int result;

	set_task(save, fd, name);
	result = is_current(save, state, own, is_final) ? 0 :
		 write_contents(save, fd, state, own) ?: 1;
	if (result > 0) {
		json_object_set(save->info, "state", state);
		set_number(save->info, "time", now);
		json_object_del(save->info, "heap_damaged");
		json_object_del(save->info, "journal_hex");
		json_object_del(save->info, own ? "stamp" : "journal");
		if (own)
			set_text(save->info, "journal", own);
		else
			json_object_set_new(save->info, "stamp", stamp_of(save_file(save, "dump")));
	}
	json_decref(state);
	free(own);
	return result;
}

static int check_heap(char **operands)
{
	struct txm_region *region = open_region(*operands, O_RDONLY);
	struct txm_heap_report report = {};
	const int err = txm_heap_check(region, &report);

	txm_close(region);
	if (err == -EUCLEAN || err == -EPROTO)
		return HEAP_DAMAGED;
	return err ? HEAP_UNKNOWN : report.objects ? HEAP_SOUND : HEAP_EMPTY;
}

static int run_cut(char **operands)
{
	copy_start(*operands, task.bytes, *operands);
	return EXIT_SUCCESS;
}

/* "sound" is another name of a journal, to which the damage has been added since. */
static void cut_sound_dump(const struct save *save, const json_t *before)
{
	char *sound = printed("%s", save_file(save, "sound"));
	const struct verdict verdict = glance_at(sound);

	task.bytes = get_number(before, "bytes");
	if (verdict.salt && verdict.salt % INT64_MAX == get_number(before, "salt") && task.bytes &&
	    task.bytes <= verdict.length && !json_object_get(before, "heap_damaged"))
		run_apart(run_cut, (char *[]){ sound, NULL });
	free(sound);
}

/*
 * A region with a damaged heap is still saved, as it has commits, but its last sound dump
 * stays. One that never had a heap may keep anything there.
 */
static bool keep_sound_dump(const struct save *save, int fd, const char *name, const json_t *before)
{
	const int heap = run_apart(check_heap, (char *[]){ path_of_fd(fd), NULL });

	if (heap == HEAP_SOUND && save_link(save, "dump", "sound"))
		complain("%s: cannot link %s: %m", name, save_file(save, "sound"));
	if (heap == HEAP_EMPTY)
		unlink(save_file(save, "sound"));
	if (heap != HEAP_DAMAGED || access(save_file(save, "sound"), F_OK))
		return true;
	cut_sound_dump(save, before);
	complain("%s: saved, but its heap is damaged: see 'txmem check'; the last sound dump is %s",
		 name, save_file(save, "sound"));
	return false;
}

bool finish_contents(const struct save *save, int fd, const char *name, const json_t *before)
{
	static const char *const files[] = { "dump", "previous", "sound" };
	size_t i;

	if (!json_object_get(save->info, "journal"))
		return keep_sound_dump(save, fd, name, before);
	for (i = 0; i < ARRAY_SIZE(files); i++)
		unlink(save_file(save, files[i]));
	return true;
}
