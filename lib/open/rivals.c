// SPDX-License-Identifier: MIT
/*
 * A creator announces itself by a lock on one byte of the directory, which goes when it dies.
 * The byte's offset tells the name, and the PID and fd of the draft. One that finds a rival
 * opens that draft if it can. The engine lets only one of them allocate, and either can give
 * the region its name, so neither needs the other to run on. Otherwise it waits, for a time.
 *
 * Whoever can read the directory can take such locks. They are hints, and cost others no more
 * than that time.
 */
#include "../containers/common.h"
#include "rivals.h"

#include <stdio.h>
#include <unistd.h>

#define FD_BITS		20
#define PID_BITS	22
#define NAME_SHIFT	(FD_BITS + PID_BITS)

/* It waits this long for a rival, and this much more for each byte. Then it builds its own. */
#define PATIENCE_NS	(NS_PER_SEC / 4)
#define NS_PER_BYTE	16
/* If there is no room for two, it waits this much longer. */
#define HOPE_NS		(30 * NS_PER_SEC)
#define NAP_NS		2000000

static void set_lock(int fd, short type, uint64_t start, uint64_t length)
{
	struct flock lock = { .l_type = type, .l_start = (off_t)start, .l_len = (off_t)length };

	fcntl(fd, F_OFD_SETLK, &lock);
}

/* The offset of another open file's lock in that range, or -1. */
static int64_t find_lock(int fd, uint64_t start, uint64_t length)
{
	struct flock lock = { .l_type = F_WRLCK, .l_start = (off_t)start, .l_len = (off_t)length };

	return fcntl(fd, F_OFD_GETLK, &lock) || lock.l_type == F_UNLCK ? -1 : lock.l_start;
}

void txm_creator_start(struct txm_creator *creator, const char *dir, const char *name,
		       const struct txm_config *config, uint64_t size)
{
	const uint64_t patience = PATIENCE_NS + MIN(size, TXMEM_MAX_SIZE) * NS_PER_BYTE;
	const size_t from = offsetof(struct txm_config, size);
	struct stat st = {};

	creator->dir = open(dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	fstat(creator->dir, &st);
	creator->name = txm_hash(st.st_ino, name, strlen(name));
	creator->plan = config->init ? 0 : txm_hash(creator->name, (const char *)config + from,
						    sizeof(*config) - from) >> 2 | 1;
	creator->patient_until = txm_now() + patience;
	creator->hopeful_until = creator->patient_until + HOPE_NS;
}

void txm_creator_finish(struct txm_creator *creator)
{
	if (creator->dir < 0)
		return;
	/* A child that was forked meanwhile has the file open too. */
	set_lock(creator->dir, F_UNLCK, 0, 0);
	close(creator->dir);
}

/* The lock's word is not enough: a PID means another process in another namespace. */
static bool join(const struct txm_creator *creator, uint64_t rival, int draft)
{
	struct stat own, st;
	int place, fd = -1;
	char path[48];
	bool joined;

	(void)snprintf(path, sizeof(path), "/proc/%u/fd/%u",
		       (unsigned int)(rival >> FD_BITS) % (1U << PID_BITS),
		       (unsigned int)rival % (1U << FD_BITS));
	place = open(path, O_PATH | O_CLOEXEC);
	if (place < 0)
		return false;
	(void)snprintf(path, sizeof(path), "/proc/thread-self/fd/%d", place);
	if (!fstat(place, &st) && !fstat(draft, &own) && st.st_dev == own.st_dev &&
	    st.st_mode == own.st_mode && st.st_uid == own.st_uid && !st.st_nlink)
		fd = open(path, O_RDWR | O_CLOEXEC);
	close(place);
	if (fd < 0)
		return false;
	joined = find_lock(fd, creator->plan, 1) >= 0 && dup3(fd, draft, O_CLOEXEC) >= 0;
	close(fd);
	return joined;
}

static uint64_t range_of(const struct txm_creator *creator)
{
	return (creator->name << NAME_SHIFT) & (INT64_MAX / 2);
}

static int64_t find_rival(const struct txm_creator *creator)
{
	return find_lock(creator->dir, range_of(creator), 1ULL << NAME_SHIFT);
}

/* Steps back for a moment, if there is a @rival and it is not yet @until. Says if it did. */
static bool give_way(struct txm_creator *creator, int64_t rival, uint64_t until)
{
	const uint64_t now = txm_now();

	if (rival < 0 || now >= until)
		return false;
	set_lock(creator->dir, F_UNLCK, 0, 0);
	/* Two that have seen each other must not keep step. */
	txm_pause(NAP_NS + now % NAP_NS);
	return true;
}

bool txm_creator_enter(struct txm_creator *creator, int draft)
{
	const uint64_t self = (uint64_t)getpid() << FD_BITS | (unsigned int)draft % (1U << FD_BITS);
	struct stat st;
	int64_t rival;

	if (fstat(draft, &st) || txm_needs_widening(st.st_mode))
		creator->plan = 0;
	/* Of two that come together, at least one sees the other. */
	set_lock(creator->dir, F_UNLCK, 0, 0);
	set_lock(creator->dir, F_RDLCK, range_of(creator) | self, 1);
	rival = find_rival(creator);
	creator->last_rival = rival;
	if (rival >= 0 && !(creator->plan && join(creator, (uint64_t)rival, draft)) &&
	    give_way(creator, rival, creator->patient_until))
		return false;
	/* This says that the draft is going to be built, and as what. */
	if (creator->plan)
		set_lock(draft, F_RDLCK, creator->plan, 1);
	return true;
}

bool txm_creator_hopes(struct txm_creator *creator)
{
	const int64_t rival = find_rival(creator);

	/* The one that it saw before may have died since, and left its room. */
	return give_way(creator, MAX(rival, creator->last_rival), creator->hopeful_until);
}

void txm_creator_leave(struct txm_creator *creator, int draft)
{
	if (creator->plan)
		set_lock(draft, F_UNLCK, creator->plan, 1);
}
