// SPDX-License-Identifier: MIT
#include <sys/stat.h>
#include <unistd.h>

#include "../progress.h"
#include "../regions/region.h"
#include "outfile.h"
#include "source.h"

static const char *activity;
static uint64_t file_size;

static void note_progress(uint64_t done)
{
	show_progress(activity, done, file_size);
}

struct txm_dump *open_source(const char *file, const char *doing)
{
	static struct txm_dump dump;
	struct stat st;

	txm_dump_init(&dump, !strcmp(file, "-") ? STDIN_FILENO : open(file, O_RDONLY | O_CLOEXEC));
	if (dump.fd < 0)
		fail("cannot read %s: %m", file);
	if (isatty(dump.fd))
		fail("will not read a dump from a terminal");
	if (txm_dump_read_header(&dump))
		fail_source(&dump, file);
	activity = doing;
	file_size = !fstat(dump.fd, &st) && S_ISREG(st.st_mode) ? st.st_size : 0;
	dump.progress = note_progress;
	return &dump;
}

void fail_source(const struct txm_dump *dump, const char *file)
{
	fail("%s: %s%s", file, dump->error, dump->err == -EBADMSG && dump->whole_bytes ?
	     "; 'txmem salvage' saves all that comes before" : "");
}

static void describe_owner(json_t *object, const char *key, const char *id_key,
			   const struct txm_dump_owner *owner)
{
	if (owner->id == DUMP_NO_ID)
		return;
	set_number(object, id_key, owner->id);
	if (*owner->name)
		set_text(object, key, owner->name);
	else
		json_object_set_new(object, key, json_sprintf("%u", owner->id));
}

json_t *describe_dump(const struct txm_dump *dump, const char *file)
{
	json_t *object = json_object();

	set_text(object, "file", file);
	set_number(object, "version", dump->version);
	set_time(object, "time", dump->time);
	set_number(object, "bytes", dump->whole_bytes ?: dump->bytes);
	set_number(object, "data_bytes", dump->data_bytes);
	describe_owner(object, "owner", "uid", &dump->user);
	describe_owner(object, "group", "gid", &dump->group);
	json_object_set_new(object, "kept", json_boolean(dump->kept));
	json_object_update_new(object, describe_config(&dump->config));
	if (dump->origin.salt) {
		set_text(object, "journal_of", dump->origin.name);
		set_number(object, "frames", dump->frames);
		json_object_set_new(object, "torn", json_boolean(dump->is_torn));
	}
	return object;
}

static struct verdict judge(const char *file, bool reads_all)
{
	struct txm_dump *dump = allocated(malloc(sizeof(*dump)));
	struct verdict verdict = {};

	txm_dump_init(dump, open(file, O_RDONLY | O_CLOEXEC));
	if (dump->fd < 0 && reads_all)
		complain("cannot read %s: %m", file);
	if (dump->fd >= 0)
		txm_dump_read_header(dump);
	verdict.time = dump->time;
	if (dump->fd >= 0 && !dump->err) {
		verdict.salt = dump->origin.salt;
		while (reads_all && txm_dump_read_extent(dump) > 0)
			;
		verdict.is_whole = reads_all && !dump->err;
		verdict.bytes = dump->whole_bytes ?: verdict.is_whole ? dump->bytes : 0;
	}
	if (dump->fd >= 0)
		verdict.length = (uint64_t)MAX(lseek(dump->fd, 0, SEEK_END), 0);
	if (dump->err && reads_all)
		complain("%s: %s", file, dump->error);
	if (dump->fd >= 0)
		close(dump->fd);
	free(dump);
	return verdict;
}

struct verdict glance_at(const char *file)
{
	return judge(file, false);
}

struct verdict examine(const char *file)
{
	return judge(file, true);
}

void copy_start(const char *file, uint64_t bytes, const char *to)
{
	FILE *from = fopen(file, "re"), *out = outfile_open(to, 0600);
	static char buffer[DUMP_MAX_EXTENT];
	uint64_t done;
	size_t part = 1;

	if (isatty(fileno(out)))
		fail("will not write a dump to a terminal");
	/* The padding of the last frame may be missing. */
	for (done = 0; from && part && done < bytes && !ferror(out); done += part) {
		part = fread(buffer, 1, MIN(sizeof(buffer), bytes - done), from);
		fwrite(buffer, 1, part, out);
		show_progress("copying", done, bytes);
	}
	if (!from || ferror(from))
		fail("cannot read %s: %m", file);
	fclose(from);
	outfile_commit();
}
