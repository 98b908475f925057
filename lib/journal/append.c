// SPDX-License-Identifier: MIT
/* Adding a frame to a journal's file. */
#include "../dump/layout.h"
#include "journal.h"

#include <sys/resource.h>
#include <unistd.h>

/* A flush that makes a file longer takes twice the time, which matters only to a short frame. */
#define AHEAD		(256U << 10)
#define SHORT_FRAME	(16U << 10)

struct framer {
	struct txm_dump *dump;
	struct txm_syncer *syncer;
};

static int open_file(struct txm_syncer *syncer)
{
	struct txm_journal *journal = syncer->journal;
	const int fd = txm_home_open_file(&syncer->stay, journal->home.leaf, O_RDWR);
	struct txm_file *file = NULL, *old = journal->file;
	const int err = fd < 0 ? fd : txm_file_adopt(fd, txm_home_identify, true, &file);

	store_release(&journal->file, file);
	txm_file_close(old);
	return err;
}

int txm_journal_is_at(struct txm_syncer *syncer, const struct txm_position *position)
{
	const struct txm_file *file = syncer->journal->file;
	uint64_t mark;
	int err = 0;

	if (!file || file->id.number != position->inode || txm_file_check(file))
		err = open_file(syncer);
	if (err)
		return err == -ENOENT ? 0 :
		       txm_home_fail(syncer->stay.home, err, "cannot be opened");
	file = syncer->journal->file;
	/* Somebody may have copied an older state of it over the file. */
	return file->id.number == position->inode &&
	       pread(txm_file_fd(file), &mark, sizeof(mark), (off_t)(position->last ?: AT_SALT)) ==
	       sizeof(mark) && le64toh(mark) == (position->salt ^ position->last) &&
	       lseek(txm_file_fd(file), 0, SEEK_END) >= (off_t)position->end;
}

/* Beyond this, a write would raise SIGXFSZ. */
static uint64_t max_file_size(void)
{
	struct rlimit limit;

	return getrlimit(RLIMIT_FSIZE, &limit) ? UINT64_MAX : MAX(limit.rlim_cur, 1);
}

void txm_writer_init(struct txm_dump *dump, int fd, uint64_t salt)
{
	txm_dump_init(dump, fd);
	dump->origin.salt = salt;
	dump->max_bytes = max_file_size();
}

int txm_writer_fail(const struct txm_journal *journal, const struct txm_dump *dump, int err)
{
	const char *path = journal->home.path;

	if (dump->err)
		return txm_home_fail(&journal->home, dump->err, "cannot be written");
	if (err == -EBUSY)
		return txm_failf(err, "the journal %s cannot be written: %s", path,
				 "writers left no quiet instant, and outran the history");
	if (err == -ENOSPC)
		return txm_failf(err, "the journal %s cannot be written: %s", path,
				 "too little memory, and no room for a temporary file in $TMPDIR");
	return err;
}

/* A page at a time, or the kernel would make one large folio of it, and count all as written. */
void txm_write_ahead(const struct txm_journal *journal, int fd, struct txm_position *position)
{
	static const char zeros[DUMP_BLOCK];
	const uint64_t end = MIN(position->end + AHEAD, max_file_size());
	uint64_t at = MAX(position->zeroed, position->end);
	ssize_t done = 1;

	if (journal->keeper || at >= position->end + DUMP_BLOCK)
		return;
	for (; done > 0 && at + DUMP_BLOCK <= end; at += (size_t)MAX(done, 0))
		done = pwrite(fd, zeros, DUMP_BLOCK - at % DUMP_BLOCK, (off_t)at);
	position->zeroed = at;
}

static int into_frame(void *arg, uint64_t offset, const void *data, size_t length)
{
	const struct framer *framer = arg;
	const uint64_t before = framer->dump->bytes;

	/* To the stream, -EBUSY means something else. */
	if (txm_dump_write_record(framer->dump, offset, data, length))
		return -EIO;
	if (before / AHEAD != framer->dump->bytes / AHEAD)
		txm_syncer_beat(framer->syncer);
	return 0;
}

static int write_frame(struct txm_syncer *syncer, int fd, struct txm_position *position)
{
	struct txm_dump *dump = malloc(sizeof(*dump));
	struct framer framer = { dump, syncer };
	int err;

	if (!dump)
		return txm_no_memory(NULL);
	txm_writer_init(dump, fd, position->salt);
	dump->bytes = position->end;
	dump->whole_bytes = position->end;
	err = txm_stream(syncer->journal->region, &position->instant, into_frame, &framer) ?:
	      txm_dump_end_frame(dump, txm_time_of_day(CLOCK_REALTIME));
	if (err)
		err = txm_writer_fail(syncer->journal, dump, err);
	if (dump->whole_bytes > position->end)
		position->last = position->end;
	position->end = dump->whole_bytes;
	free(dump);
	return err;
}

int txm_append_frame(struct txm_syncer *syncer, int fd, struct txm_position *position,
		     bool *has_failed_flush)
{
	const uint64_t start = position->end;
	const int err = write_frame(syncer, fd, position);

	*has_failed_flush = false;
	if (err || position->end == start)
		return err;
	syncer->has_written = true;
	if (position->end - start <= SHORT_FRAME)
		txm_write_ahead(syncer->journal, fd, position);
	if (!fdatasync(fd))
		return 0;
	*has_failed_flush = true;
	return txm_home_fail(syncer->stay.home, -errno, "cannot be flushed");
}

int txm_syncer_publish(struct txm_syncer *syncer, struct txm_position *position, uint64_t began_ms)
{
	struct txm_board *board = syncer->board;
	uint64_t synced;

	if (!txm_syncer_holds(syncer) || !txm_journal_is_joined(syncer))
		return AGAIN;
	if (!txm_home_names(&syncer->stay, syncer->stay.home->leaf, position->inode)) {
		txm_syncer_taint(syncer);
		return AGAIN;
	}
	txm_position_put(board, position);
	/* This stays true, even if it is stopped here and loses the lock. */
	do {
		synced = load_relaxed(&board->synced);
	} while (synced <= position->instant.snapshot &&
		 !txm_exchange(&board->synced, synced, position->instant.snapshot + 1));
	store_relaxed(&board->synced_ms, began_ms);
	store_relaxed(&board->error, 0);
	return 0;
}
