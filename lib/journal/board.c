// SPDX-License-Identifier: MIT
#include "../base/crc.h"
#include "board.h"

#include <unistd.h>

static int open_as(const struct txm_stay *stay, uint64_t incarnation, int oflag)
{
	return txm_home_open_file(stay, txm_home_leaf(stay->home, incarnation, BOARD_SUFFIX).name,
				  oflag);
}

/* A stranger's board could tell of syncs that never were. With two names, it may be any file. */
static int prepare(const struct txm_stay *stay, int fd, int region)
{
	struct stat st, owner;

	if (fstat(fd, &st))
		return -errno;
	if (region >= 0 && !fstat(region, &owner) && st.st_uid != owner.st_uid &&
	    !(owner.st_mode & S_IWGRP) && txm_home_is_planted(stay->home, &st))
		return -EACCES;
	if (st.st_nlink > 1 && st.st_size != sizeof(struct txm_board))
		return -EMLINK;
	if (st.st_size >= (off_t)sizeof(struct txm_board))
		return 0;
	txm_home_share(stay, fd, region);
	return -posix_fallocate(fd, 0, sizeof(struct txm_board));
}

int txm_board_open(const struct txm_stay *stay, uint64_t incarnation, int region)
{
	int fd = open_as(stay, incarnation, O_RDWR), err;

	if (fd == -ENOENT)
		fd = open_as(stay, incarnation, O_RDWR | O_CREAT);
	err = fd < 0 ? fd : prepare(stay, fd, region);
	if (err && fd >= 0)
		close(fd);
	return err ? txm_home_fail(stay->home, err, "cannot have its lock file") : fd;
}

int txm_board_peek(const struct txm_stay *stay, uint64_t incarnation, struct txm_board *board)
{
	const int fd = open_as(stay, incarnation, O_RDONLY);
	int err = fd == -ENOENT ? 0 : MIN(fd, 0);

	*board = (struct txm_board){};
	if (fd >= 0) {
		err = pread(fd, board, sizeof(*board), 0) < 0 ? -errno : 0;
		close(fd);
	}
	return err ? txm_home_fail(stay->home, err, "has a lock file that cannot be read") : 0;
}

int txm_board_permit(const struct txm_stay *stay, uint64_t incarnation, uint64_t predecessor)
{
	const int fd = txm_board_open(stay, incarnation, -1);
	int err = 0;

	if (fd < 0)
		return fd;
	if (pwrite(fd, &predecessor, sizeof(predecessor),
		   offsetof(struct txm_board, predecessor)) < 0)
		err = txm_home_fail(stay->home, -errno, "cannot have its lock file");
	close(fd);
	return err;
}

bool txm_board_is_in_use(const struct txm_stay *stay, uint64_t incarnation)
{
	const int fd = open_as(stay, incarnation, O_RDONLY);
	struct flock lock = { .l_type = F_WRLCK };
	bool is_locked;

	if (fd < 0)
		return false;
	is_locked = !fcntl(fd, F_OFD_GETLK, &lock) && lock.l_type != F_UNLCK;
	close(fd);
	return is_locked;
}

static uint64_t sum_of(const struct txm_position *position)
{
	return 1ULL << 32 | txm_crc32(0, position, offsetof(struct txm_position, sum));
}

bool txm_position_get(const struct txm_board *board, struct txm_position *position)
{
	const uint64_t *from = (const uint64_t *)&board->position;
	uint64_t words[sizeof(*position) / sizeof(uint64_t)];
	size_t i;

	for (i = 0; i < sizeof(words) / sizeof(*words); i++)
		words[i] = load_shared(from + i);
	memcpy(position, words, sizeof(words));
	return position->sum == sum_of(position);
}

void txm_position_put(struct txm_board *board, struct txm_position *position)
{
	txm_shared64 *to = (txm_shared64 *)&board->position;
	const txm_shared64 *from = (const txm_shared64 *)position;
	size_t i;

	position->sum = sum_of(position);
	for (i = 0; i < sizeof(*position) / sizeof(*to); i++)
		store_relaxed(to + i, from[i]);
}
