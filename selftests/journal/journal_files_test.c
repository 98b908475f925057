// SPDX-License-Identifier: GPL-2.0
/* Journals that are torn, damaged, somebody else's, tampered with, or on a full disk. */
// kernels: one
// engines: module embedded
#include <sys/param.h>
#include <sys/resource.h>

#include "journal.h"
#include "support/harness.h"

#define FRAMES	4

static unsigned char good[64 * KiB], file[sizeof(good)];
/* Where the state with each count ends, without and with its padding. */
static uint64_t ends[FRAMES + 1], padded_ends[FRAMES + 1];

/* The second frame has several sectors. */
static void make_frames(void)
{
	struct txm_region *region;
	uint64_t length, offset;
	int i, fd;

	prepare();
	region = open_or_create();
	padded_ends[0] = info_of(region).bytes;
	for (i = 1; i <= FRAMES; i++) {
		for (offset = 64; i == 2 && offset < 1024; offset += 8)
			poke(region, offset, ~offset);
		count_and_sync(region);
		padded_ends[i] = info_of(region).bytes;
	}
	lose(region);
	fd = open(JOURNAL, O_RDONLY);
	REQUIRE(read(fd, good, sizeof(good)) == sizeof(good) && !close(fd));
	/* By docs/internals/formats.md: the settings, the origin and the end mark. */
	ends[0] = 636 + 1044 + 20;
	for (i = 1; i <= FRAMES; i++) {
		memcpy(&length, good + padded_ends[i - 1] + 8, 8);
		ends[i] = padded_ends[i - 1] + 32 + le64toh(length);
	}
}

/* What the reader makes of the first @size bytes. Now and then, a region has to agree. */
static int64_t count_with(size_t size)
{
	const int fd = open(JOURNAL, O_WRONLY | O_TRUNC);
	struct txm_region *region;
	static unsigned int calls;
	int64_t count;
	int err;

	REQUIRE(write(fd, file, size) == (ssize_t)size && !close(fd));
	count = count_in_file();
	if (calls++ % (is_embedded() ? 23 : 47))
		return count;
	err = txm_open(NAME, O_RDWR | O_CREAT, WITH_JOURNAL(), &region);
	REQUIRE(count == DAMAGED ? err && txm_unlink(NAME) == -ENOENT &&
				   stat_of(JOURNAL).st_size == (off_t)size :
				   succeeds(err) && count_of(region) == count);
	if (!err)
		lose(region);
	return count;
}

/* The last state that the bytes before @at have whole. */
static int64_t whole_before(uint64_t at)
{
	int64_t count = FRAMES;

	while (count >= 0 && ends[count] > at)
		count--;
	return count;
}

#define STRIDE	(is_embedded() ? 1 : 13)

TEST(a_tail_that_is_cut_or_zeroed_at_any_byte_is_dropped)
{
	uint64_t at, last;

	make_frames();
	for (at = 1; at <= padded_ends[FRAMES]; at += STRIDE) {
		memcpy(file, good, sizeof(good));
		ASSERT_EQ(whole_before(at), count_with(at));
		memset(file + at, 0, sizeof(file) - at);
		/* Bytes that were zero anyway are not lost. */
		for (last = at; last < padded_ends[FRAMES] && !good[last];)
			last++;
		ASSERT_EQ(whole_before(last), count_with(padded_ends[FRAMES] + 4096));
	}
}

TEST(damage_at_any_byte_is_an_error_unless_it_is_in_the_last_frame)
{
	struct txm_region *region;
	char place[64];
	uint64_t at;
	int64_t i;

	make_frames();
	for (at = 0; at < padded_ends[FRAMES] + 600; at += STRIDE) {
		memcpy(file, good, sizeof(good));
		file[at] ^= 1 << at % 8;
		i = whole_before(at);
		if (i == FRAMES || (i >= 0 && at < padded_ends[i]))
			i = FRAMES;
		else if (i < FRAMES - 1)
			i = DAMAGED;
		ASSERT_EQ(i, count_with(padded_ends[FRAMES] + 1024));
	}

	/* A whole frame that has become zeros is not taken for the end. */
	memcpy(file, good, sizeof(good));
	memset(file + padded_ends[1], 0, padded_ends[2] - padded_ends[1]);
	count_with(sizeof(file));
	snprintf(place, sizeof(place), "frame 2 at byte %ju; 'txmem salvage'", (uintmax_t)padded_ends[1]);
	EXPECT_TRUE(fails_with(txm_open(NAME, O_RDWR | O_CREAT, WITH_JOURNAL(), &region), -EBADMSG,
			       place));
}

TEST(sectors_of_the_last_frame_may_land_in_any_order)
{
	unsigned int landed, sector, sectors;

	make_frames();
	sectors = (padded_ends[2] - padded_ends[1]) / 512;
	ASSERT_GE(sectors, 3);
	for (landed = 0; landed < 1U << sectors; landed++) {
		memcpy(file, good, padded_ends[2]);
		for (sector = 0; sector < sectors; sector++)
			if (!(landed >> sector & 1))
				memset(file + padded_ends[1] + sector * 512, 0, 512);
		EXPECT_EQ(landed + 1 == 1U << sectors ? 2 : 1, count_with(padded_ends[2]));
	}
}

#define refuses_open(name, oflag, config, err, cause) ({		\
	struct txm_region *refused_;					\
	fails_with(txm_open(name, oflag, config, &refused_), err, cause); })

TEST(the_journal_of_another_region_is_refused)
{
	const int create = O_RDWR | O_CREAT;
	struct txm_region *region, *other;

	prepare();
	region = open_or_create();
	count_and_sync(region);
	EXPECT_TRUE(refuses_open("b", create, WITH_JOURNAL(), -EBUSY, "in use by another region"));
	other = named_region("b", TXM_CONFIG());
	EXPECT_TRUE(fails_with(txm_journal_start(other, JOURNAL, 0), -EBUSY, "in use"));
	ASSERT_EQ(0, txm_unlink("b"));
	EXPECT_TRUE(refuses_open(NAME, O_RDWR, TXM_CONFIG(.journal = DISK_DIR "/k"), -EEXIST,
				 "has its journal at " WORK_DIR "/" JOURNAL));

	/* Its users go on with a region that has been removed, and so does its journal. */
	ASSERT_EQ(0, txm_unlink(NAME));
	EXPECT_TRUE(refuses_open(NAME, create, WITH_JOURNAL(), -EBUSY, "has been removed"));
	count_and_sync(region);
	txm_close(region);
	EXPECT_TRUE(refuses_open("b", create, WITH_JOURNAL(), -EMEDIUMTYPE, "another region, 'r'"));
	EXPECT_TRUE(refuses_open(NAME, create | O_EXCL, WITH_JOURNAL(), -EEXIST, "in its journal"));
	EXPECT_EQ(0, entries_in(REGIONS_DIR));

	/* A program without the path has come first. */
	txm_close(named_region(NAME, TXM_CONFIG(.size = SIZE, .root_size = SIZE)));
	EXPECT_TRUE(refuses_open(NAME, create, WITH_JOURNAL(), -EMEDIUMTYPE, "remove this region"));
	EXPECT_EQ(2, entries_in(DISK_DIR));
	ASSERT_EQ(0, txm_unlink(NAME));
	EXPECT_EQ(2, count_of(open_or_create()));
}

TEST(what_cannot_be_a_journal_is_refused_and_left_alone)
{
	const int create = O_RDWR | O_CREAT;
	struct txm_region *region;

	prepare();
	ASSERT_EQ(0, shell("txmem create a && txmem dump a dump && txmem rm a && echo text >text && "
			   "mkfifo fifo && ln -s nowhere link && cp dump dump.copy"));
	EXPECT_TRUE(refuses_open(NAME, create, TXM_CONFIG(.journal = "dump"), -EMEDIUMTYPE,
				 "is a dump"));
	EXPECT_TRUE(refuses_open(NAME, create, TXM_CONFIG(.journal = "text"), -EMEDIUMTYPE,
				 "not a txmem journal"));
	EXPECT_TRUE(refuses_open(NAME, create, TXM_CONFIG(.journal = "fifo"), -EMEDIUMTYPE, "fifo"));
	EXPECT_TRUE(refuses_open(NAME, create, TXM_CONFIG(.journal = "link"), -ELOOP, "link"));
	EXPECT_TRUE(refuses_open(NAME, create, TXM_CONFIG(.journal = DISK_DIR), -EISDIR, "directory"));
	EXPECT_TRUE(refuses_open(NAME, create, TXM_CONFIG(.journal = "no/j"), -ENOENT,
				 "has no directory"));
	EXPECT_TRUE(refuses_open(NAME, create, TXM_CONFIG(.journal = ""), -EINVAL, "empty"));
	EXPECT_TRUE(refuses_open(NAME, create, WITH_JOURNAL(.flags = TXM_WEAK), -EOPNOTSUPP, "weak"));
	EXPECT_TRUE(refuses_open(NAME, create, TXM_CONFIG(.sync_ms = 1), -EINVAL, "needs the path"));
	EXPECT_TRUE(refuses_open(NULL, O_RDWR, WITH_JOURNAL(), -EINVAL, "without a name"));
	EXPECT_TRUE(refuses_open(NAME, O_RDWR, WITH_JOURNAL(), -ENOENT, "and no journal at"));
	EXPECT_EQ(0, entries_in(REGIONS_DIR));
	EXPECT_EQ(0, shell("cmp dump dump.copy && grep -x text text"));

	region = named_region("weak", TXM_CONFIG(.flags = TXM_WEAK));
	EXPECT_TRUE(fails_with(txm_journal_start(region, JOURNAL, 0), -EOPNOTSUPP, "weak"));

	/* As mkstemp() leaves one. A link to a journal stays a link. */
	ASSERT_EQ(0, shell(": >" JOURNAL "; ln -sf " JOURNAL " link"));
	region = open_as(create, TXM_CONFIG(.size = SIZE, .root_size = SIZE, .journal = "link"));
	count_and_sync(region);
	EXPECT_EQ(0600, stat_of(JOURNAL).st_mode & 0777);
	EXPECT_EQ(1, count_after_cut());
	EXPECT_EQ(0, shell("test -L link"));
}

TEST(files_that_are_removed_or_overwritten_are_made_anew)
{
	const char **blow = ARGV("rm " JOURNAL, "mv " JOURNAL " away", "cat older >" JOURNAL,
				 ": >" JOURNAL, "cp older new && mv new " JOURNAL,
				 "rm " DISK_DIR "/.j.*", ": >$(echo " DISK_DIR "/.j.*)",
				 "rm " DISK_DIR "/.j.* " JOURNAL);
	struct txm_region *region, *other;

	prepare();
	region = open_or_create();
	other = open_or_create();
	for (; *blow; blow++) {
		ASSERT_EQ(0, shell("cp " JOURNAL " older"));
		count_and_sync(region);
		ASSERT_EQ(0, shell(*blow));
		ASSERT_TRUE(succeeds(txm_sync(region)));
		ASSERT_EQ(count_of(region), count_in_file());
		count_and_sync(other);
		count_and_sync(region);
		ASSERT_EQ(count_of(region), count_in_file());
	}

	/* Who removes both wants to start afresh. */
	ASSERT_EQ(0, txm_unlink(NAME) || unlink(JOURNAL));
	count_up(region);
	EXPECT_TRUE(fails_with(txm_sync(region), -EIDRM, "has no name"));
	EXPECT_EQ(1, count_and_sync(open_or_create()));
	EXPECT_EQ(-EIDRM, txm_sync(other));
	EXPECT_EQ(1, count_in_file());
}

TEST(a_program_may_put_its_own_files_at_the_journals_fds)
{
	struct txm_region *region;
	int own, first, fd;

	prepare();
	own = open("own", O_RDWR | O_CREAT, 0600);
	region = open_or_create();
	count_and_sync(region);
	first = txm_fd(region) + 1;
	for (fd = first; fd < 32; fd++)
		ASSERT_EQ(fd, dup2(own, fd));
	count_and_sync(region);
	EXPECT_TRUE(succeeds(txm_journal_rewrite(region)));
	EXPECT_EQ(2, count_after_cut());
	lose(region);
	EXPECT_EQ(0, stat_of("own").st_size);
	for (fd = first; fd < 32; fd++)
		EXPECT_EQ(0, fcntl(fd, F_GETFD));
}

TEST(a_region_that_is_renamed_comes_back_under_its_new_name)
{
	struct txm_region *region;
	char *from;

	prepare();
	ASSERT_EQ(0, txm_open("old", O_RDWR | O_CREAT, WITH_JOURNAL(), &region));
	count_and_sync(region);
	from = strdup(path_of("old"));
	ASSERT_EQ(0, rename(from, path_of(NAME)));
	txm_close(open_or_create());
	ASSERT_EQ(0, txm_journal_rewrite(region));
	lose(region);
	EXPECT_EQ(1, count_of(open_or_create()));
}

static void fill_pages(struct txm_region *region, uint64_t size)
{
	REQUIRE(!txm_grow(region, SIZE + size));
	for (; size; size -= 64)
		poke(region, SIZE + size - 8, size);
}

TEST(a_full_disk_is_reported_until_there_is_room)
{
	struct rlimit limit = { 300 * KiB, RLIM_INFINITY };
	struct txm_region *region;

	prepare();
	ASSERT_EQ(0, mount("none", DISK_DIR, "tmpfs", 0, "size=512k"));
	region = open_or_create();
	count_and_sync(region);
	fill_pages(region, 600 * KiB);
	count_up(region);
	EXPECT_TRUE(fails_with(txm_sync(region), -ENOSPC, JOURNAL " cannot be written: No space"));
	EXPECT_EQ(-ENOSPC, txm_sync(region));
	EXPECT_EQ(-ENOSPC, txm_journal_rewrite(region));
	EXPECT_EQ(-ENOSPC, info_of(region).error);
	EXPECT_EQ(1, count_in_file());
	EXPECT_EQ(2, entries_in(DISK_DIR));

	ASSERT_EQ(0, mount(NULL, DISK_DIR, NULL, MS_REMOUNT, "size=4m"));
	/* SIGXFSZ would end the test. */
	ASSERT_EQ(0, setrlimit(RLIMIT_FSIZE, &limit));
	EXPECT_EQ(-EFBIG, txm_sync(region));
	limit.rlim_cur = RLIM_INFINITY;
	ASSERT_EQ(0, setrlimit(RLIMIT_FSIZE, &limit));
	EXPECT_EQ(0, txm_sync(region));
	EXPECT_EQ(0, info_of(region).error);
	EXPECT_EQ(2, count_after_cut());
}

static int count_as_nobody(void *config)
{
	struct txm_region *region;

	become_nobody();
	region = open_as(O_RDWR | O_CREAT, config);
	count_and_sync(region);
	return !succeeds(txm_journal_rewrite(region));
}

TEST(no_root_is_needed_and_root_takes_nothing_away)
{
	struct txm_region *region;

	prepare();
	ASSERT_EQ(0, chown(DISK_DIR, 65534, 65534));
	ASSERT_EQ(0, reap(spawn(count_as_nobody, WITH_JOURNAL())) || txm_unlink(NAME));
	region = open_as(O_RDWR, WITH_JOURNAL());
	EXPECT_EQ(65534, stat_of(path_of(NAME)).st_uid);
	EXPECT_EQ(S_IFREG | 0600, stat_of(JOURNAL).st_mode);
	txm_close(region);
	ASSERT_EQ(0, reap(spawn(count_as_nobody, WITH_JOURNAL())) || txm_unlink(NAME));
	EXPECT_EQ(2, count_in_file());

	/* Its data could be anything, such as a pickle. */
	ASSERT_EQ(0, chown(DISK_DIR, 0, 0) || chmod(DISK_DIR, 01777));
	EXPECT_TRUE(refuses_open(NAME, O_RDWR, WITH_JOURNAL(), -EACCES, "another user's"));
}

TEST(a_group_that_may_write_the_region_may_sync_it)
{
	struct txm_region *region;

	prepare();
	ASSERT_EQ(0, chown(DISK_DIR, 0, 65534) || chmod(DISK_DIR, 0770));
	region = open_or_create();
	ASSERT_EQ(0, fchown(txm_fd(region), 0, 65534) || fchmod(txm_fd(region), 0660));
	ASSERT_EQ(0, txm_sync(region));
	EXPECT_EQ(0, reap(spawn(count_as_nobody, WITH_JOURNAL())));
	EXPECT_EQ(S_IFREG | 0660, stat_of(JOURNAL).st_mode);
	EXPECT_EQ(2, count_and_sync(region));
}

TEST_HARNESS_MAIN
