// SPDX-License-Identifier: MIT
/*
 * txmem export.
 *
 * One transaction reads it all, so the lines are a snapshot. That may have to start again, and
 * a slow reader would make it do so. So it writes to a new file or to the spool, which can both
 * be taken back. If writers keep outrunning it, it reads a copy of the region, made as a dump is.
 */
#include <unistd.h>

#include "../../../lib/run/stream.h"
#include "../dump/dump.h"
#include "../dump/outfile.h"
#include "../progress.h"
#include "innards.h"
#include "line.h"
#include "operands.h"
#include "scan.h"
#include "spool.h"
#include "store.h"

#define LIVE_ATTEMPTS	2
#define OUTRUN		(REFUSED + 1)

static struct {
	const char *name;
	FILE *stream;
	bool is_new_file, is_terminal;
} out;

/* Of the attempt. */
static struct {
	uint64_t containers, entries, bytes;
	uint64_t foreign;	/* roots that name a program's own objects */
} done;

static struct buffer line, ascii;
static struct seen seen;

static void write_out(const void *bytes, size_t length)
{
	if (fwrite(bytes, 1, length, out.stream) != length)
		fail("cannot write %s: %m", out.name);
}

static void start_afresh(void)
{
	if (out.is_new_file && (fseek(out.stream, 0, SEEK_SET) || ftruncate(fileno(out.stream), 0)))
		fail("cannot write %s: %m", out.name);
	spool_clear();
	memset(&done, 0, sizeof(done));
	seen.count = 0;
}

static void start_line(const char *container)
{
	line.bytes.length = 0;
	if (!request.name)
		encode_container(&line, container);
}

static void emit_line(void)
{
	const struct bytes *text = out.is_terminal ? &ascii.bytes : &line.bytes;

	end_line(&line);
	ascii.bytes.length = 0;
	if (out.is_terminal)
		append_ascii(&ascii, &line.bytes);
	(out.is_new_file ? write_out : spool_add)(text->data, text->length);
	done.bytes += text->length;
	show_progress("exporting", done.bytes, 0);
}

/* The settings go with the first entry, so that no line of a plain export is without one. */
static int export_container(struct txm_tx *tx, const struct txm_root_info *root)
{
	static struct container container;
	static struct any_entry entry = { .container = &container };
	struct scan scan = {};
	uint64_t count, bytes = 0;
	int err = describe_container(tx, root, &container);

	for (count = 0; !err; count++) {
		err = scan_next(tx, &scan, &entry);
		if (err && (err != -ENOENT || count))
			break;
		/* Damage may lead in a circle. */
		bytes += err ? 0 : entry.value.length + sizeof(uint64_t);
		if (bytes > txm_size(txm_region_of(tx)))
			return -EUCLEAN;
		start_line(root->name);
		if (!err)
			encode_entry(&line, &entry);
		if (!count)
			encode_settings(&line, &container.settings);
		emit_line();
		done.entries += !err && ends_entry(&entry);
	}
	done.containers++;
	if (err == -EINVAL)
		return refuse("%s: %s names something that has been freed, or is not of its type",
			      request.region_name, root->name);
	return err == -ENOENT ? 0 : err;
}

static int export_root(struct txm_tx *tx, const struct txm_root_info *root)
{
	const char *first_name;

	if (!holds_data(root->type)) {
		done.foreign += root->type != TXM_TYPE_LOCKS;
		return 0;
	}
	first_name = earlier_name(&seen, root);
	if (!first_name)
		return export_container(tx, root);
	start_line(root->name);
	encode_alias(&line, first_name);
	emit_line();
	return 0;
}

static int export_named(struct txm_tx *tx)
{
	struct txm_root_info root;

	if (txm_root_stat(tx, request.name, &root))
		return refuse("%s: no container is named %s", request.region_name, request.name);
	if (!holds_data(root.type))
		return refuse("%s: %s is %s, which cannot be exported", request.region_name,
			      request.name, root.type == TXM_TYPE_LOCKS ?
			      "the table of locks" : "a program's own object");
	return export_container(tx, &root);
}

static int export_body(struct txm_tx *tx, void *unused)
{
	struct txm_root_info root = {};
	int err = 0;

	(void)unused;
	if (txm_attempt(tx) > LIVE_ATTEMPTS)
		return OUTRUN;
	limit_history(tx);
	start_afresh();
	if (request.name)
		return export_named(tx);
	while (!err && !txm_root_next(tx, root.name, &root))
		err = export_root(tx, &root);
	return err;
}

static int export_from(struct txm_region *region)
{
	const int err = txm_run(region,
				TXM_OPTIONS(.label = "txmem export", .flags = TXM_READ_ONLY),
				export_body, NULL);

	txm_close(region);
	return err;
}

static int into_copy(void *copy, uint64_t offset, const void *data, size_t length)
{
	show_progress("copying", offset, txm_size(copy));
	return length ? store_bytes(copy, offset, data, length) : txm_grow(copy, offset);
}

/* The copy is an embedded region without a name, among the temporary files. */
static struct txm_region *copy_region(const char *name)
{
	struct txm_region *copy, *region = open_to_copy(name);
	struct txm_config config = { .struct_size = sizeof(config) };
	char *path = printed("%s/txmem-export-%d", secure_getenv("TMPDIR") ?: "/var/tmp", getpid());
	int err = txm_get_config(region, &config);

	if (err)
		exit(region_error(name, err));
	copy = draft_region(path, TXM_CONFIG(.size = config.size, .root_size = config.root_size,
					     .max_size = config.max_size, .mode = 0600,
					     .history = TXM_HISTORY_NONE,
					     .engine = TXM_ENGINE_EMBEDDED));
	err = txm_stream(region, &(struct txm_instant){}, into_copy, copy);
	if (err)
		exit(copy_error(name, err));
	txm_close(region);
	free(path);
	return copy;
}

static void open_output(const char *file)
{
	const bool is_named = strcmp(file, "-") != 0;
	struct stat st;

	out.name = is_named ? file : "the output";
	out.stream = outfile_open(file, 0600);
	out.is_new_file = is_named && !fstat(fileno(out.stream), &st) && S_ISREG(st.st_mode);
	out.is_terminal = isatty(fileno(out.stream));
}

static void write_spool(void)
{
	static char piece[LIST_BYTES];
	uint64_t offset;
	size_t length;

	/* A pager at the other end has the terminal. */
	end_progress();
	for (offset = 0; (length = spool_read(offset, piece, sizeof(piece))); offset += length)
		write_out(piece, length);
}

static int run_export(char **operands)
{
	const char *file = begin_move(operands, O_RDONLY) ?: "-", *name = request.region_name;
	json_t *result = json_object();
	int err;

	open_output(file);
	err = export_from(request.region);
	if (err == OUTRUN)
		err = export_from(copy_region(name));
	if (err == REFUSED)
		fail("%s", request.refusal);
	if (err)
		exit(region_error(name, err));
	write_spool();
	outfile_commit();
	if (done.foreign)
		complain("%s: left out %" PRIu64 " of a program's own objects; a dump has those",
			 name, done.foreign);

	set_text(result, "file", file);
	set_number(result, "containers", done.containers);
	set_number(result, "entries", done.entries);
	set_number(result, "bytes", done.bytes);
	if (want_json)
		print_json(strcmp(file, "-") != 0 ? stdout : stderr, result);
	json_decref(result);
	return EXIT_SUCCESS;
}

const struct command export_command = {
	"export", "REGION [CONTAINER] [FILE]", "Write a container, or all of them, as JSON lines",
	1, 3, .run = run_export,
};
