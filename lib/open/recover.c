// SPDX-License-Identifier: MIT
/*
 * Opening a region with a journal, which brings it back if it is missing.
 *
 * That is a creation like any other, so of several that try, one gets the name. Before it does, it
 * leaves a permit for the new region to take the journal over. Whoever opens the region next can
 * then write its first file, whatever has become of the one that brought it back.
 */
#include "../engine/engine.h"
#include "../engine/site.h"
#include "../journal/board.h"
#include "name.h"

#include <pthread.h>
#include <unistd.h>

/* Each further try takes somebody who has removed the region again. */
#define MAX_TRIES	16

struct recovery {
	struct txm_stay stay;
	struct txm_dump *dump;
	uint64_t predecessor;
	uint64_t incarnation;	/* of the last draft that has got a permit, or zero */
};

static void drop_permit(struct recovery *recovery)
{
	const struct txm_stay *stay = &recovery->stay;

	if (recovery->incarnation)
		unlinkat(stay->dir.fd,
			 txm_home_leaf(stay->home, recovery->incarnation, BOARD_SUFFIX).name, 0);
	recovery->incarnation = 0;
}

static bool is_copy(const struct txm_stay *stay, const struct txm_origin *origin)
{
	return origin->place != txm_home_place(stay->home);
}

static int check_unused(const struct txm_stay *stay, const struct txm_origin *origin)
{
	const char *path = stay->home->path;

	if (!is_copy(stay, origin) && txm_origin_is_at(origin->path, origin->incarnation))
		return txm_failf(-EBUSY, "the journal %s is in use by another region, at %s", path,
				 origin->path);
	if (txm_board_is_in_use(stay, origin->incarnation))
		return txm_failf(-EBUSY, "the journal %s is in use by a region '%s' that has %s",
				 path, origin->name,
				 "been removed or renamed: stop the programs that still have that");
	return 0;
}

/* The journal may be anybody's work, so only root's can give the region to a third user. */
static int give_back(const struct txm_dump *dump, struct txm_region *region)
{
	const int fd = txm_fd(region);
	struct stat file;
	int err;

	if (fstat(dump->fd, &file))
		return -errno;
	err = txm_change_owner(fd, file.st_uid ?: dump->user.id,
			       file.st_uid && !geteuid() ? file.st_gid : dump->group.id);
	if (err && err != -EPERM && err != -EINVAL)
		return err;
	return fchmod(fd, dump->config.mode | (dump->kept ? S_ISVTX : 0)) ? -errno : 0;
}

/* A rival may have brought the region back meanwhile, and added to the journal. */
static int check_unchanged(const struct recovery *recovery)
{
	struct txm_origin now;

	return txm_home_origin(&recovery->stay, &now) ?:
	       now.salt != recovery->dump->origin.salt ? -EAGAIN :
	       check_unused(&recovery->stay, &now);
}

static int fill(struct txm_region *region, void *arg)
{
	struct recovery *recovery = arg;
	const struct txm_stay *stay = &recovery->stay;
	struct txm_dump *dump = recovery->dump;
	int err;

	drop_permit(recovery);
	err = txm_home_read(stay, dump);
	if (err)
		return err;
	err = dump->origin.incarnation != recovery->predecessor ? -EAGAIN :
	      txm_dump_fill(dump, region) ?: give_back(dump, region);
	close(dump->fd);
	if (dump->err)
		return txm_home_refuse(stay->home, dump);
	return err ?: check_unchanged(recovery) ?:
	       txm_control(region, TXM_CONTROL_INCARNATION, &recovery->incarnation) ?:
	       txm_board_permit(stay, recovery->incarnation, recovery->predecessor);
}

/* Who has made a copy may try it under any name. The store's journals have a slash in theirs. */
static bool suits_name(const struct txm_stay *stay, const struct txm_origin *origin,
		       const char *name)
{
	return !*origin->name || !strcmp(origin->name, name) ||
	       (is_copy(stay, origin) && !strchr(origin->name, '/'));
}

static int check_origin(const struct recovery *recovery, const struct txm_site *site, int oflag)
{
	const struct txm_origin *origin = &recovery->dump->origin;
	const struct txm_stay *stay = &recovery->stay;
	const char *path = stay->home->path;
	struct stat st;
	int err;

	if (fstat(recovery->dump->fd, &st))
		return txm_home_fail(stay->home, -errno, "cannot be read");
	if (txm_home_is_planted(stay->home, &st))
		return txm_failf(-EACCES, "the journal %s is another user's, in a directory %s",
				 path, "that all may write");
	err = check_unused(stay, origin);
	if (!err && !suits_name(stay, origin, txm_origin_name(site->path)))
		return txm_failf(-EMEDIUMTYPE, "the journal %s is that of another region, '%s': %s",
				 path, origin->name,
				 "'txmem restore' brings its data back under a new name");
	if (!err && oflag & O_EXCL)
		return txm_failf(-EEXIST, "the region exists already, in its journal %s", path);
	return err;
}

/* The journal's header has been read. */
static int recover(struct recovery *recovery, const struct txm_request *request,
		   struct txm_region **region)
{
	struct txm_request creation = {
		request->name, O_RDWR | O_CREAT | O_EXCL, recovery->dump->config,
		.is_rootless = true,
	};
	struct txm_config *config = &creation.config;
	struct txm_site site;
	int err;

	err = txm_locate(&site, request->name, request->config.engine) ?:
	      !site.engine ? -EEXIST : check_origin(recovery, &site, request->oflag);
	close(recovery->dump->fd);
	if (err)
		return err;
	txm_dump_fit(config, site.engine);
	/* The module of release 1.0 knows no such setting. */
	if (config->growth != TXM_GROWTH_AUTO)
		config->growth = 0;
	config->mode = 0600;
	config->init = fill;
	config->init_arg = recovery;
	recovery->predecessor = recovery->dump->origin.incarnation;
	err = txm_open_named(&creation, region);
	if (err)
		drop_permit(recovery);
	return err ?: txm_check_layout(*region, &request->config);
}

/* A region that could never have its journal is better not made. */
static int create(const struct txm_stay *stay, const struct txm_request *request,
		  struct txm_region **region)
{
	struct txm_request creation = *request;

	if (!(request->oflag & O_CREAT))
		return txm_failf(-ENOENT, "there is no such region, and no journal at %s",
				 stay->home->path);
	if (request->config.flags & TXM_WEAK)
		return txm_fail(-EOPNOTSUPP, TXM_WEAK_REFUSAL);
	if (faccessat(stay->dir.fd, ".", W_OK, AT_EACCESS) && (errno == EACCES || errno == EROFS))
		return txm_home_fail(stay->home, -errno, "cannot be made");
	creation.oflag = O_RDWR | O_CREAT | O_EXCL;
	return txm_open_named(&creation, region);
}

/* Gives a handle that may write. */
static int make(const struct txm_request *request, const char *path, struct txm_region **region)
{
	struct recovery recovery = { .dump = malloc(sizeof(*recovery.dump)) };
	struct txm_home home;
	int err;

	if (!recovery.dump)
		return txm_no_memory(NULL);
	err = txm_home_open(&home, path) ?: txm_stay_begin(&recovery.stay, &home);
	if (!err) {
		err = txm_home_read(&recovery.stay, recovery.dump);
		if (err == -ENOENT)
			err = create(&recovery.stay, request, region);
		else if (!err)
			err = recover(&recovery, request, region);
		txm_stay_end(&recovery.stay);
	}
	txm_home_close(&home);
	free(recovery.dump);
	return err;
}

static bool is_taken(const struct txm_request *request)
{
	struct txm_site site;

	return !txm_locate(&site, request->name, request->config.engine) && !site.engine &&
	       !access(site.path, F_OK);
}

static int find_or_make(const struct txm_request *request, const char *path,
			struct txm_region **region)
{
	struct txm_request look = *request;
	int err, tries;

	look.only_looks = true;
	for (tries = 1;; tries++) {
		err = txm_open_named(&look, region);
		if (err != -ENOENT)
			return err;
		err = make(request, path, region);
		if (!err || tries == MAX_TRIES || (err != -EAGAIN && !is_taken(request)))
			return err;
		txm_discard(region);
	}
}

int txm_open_journalled(const struct txm_request *request, const char *path, uint32_t sync_ms,
			struct txm_region **region)
{
	const bool only_reads = (request->oflag & O_ACCMODE) == O_RDONLY;
	struct txm_request again = { .name = request->name, .oflag = O_RDONLY };
	int err, state;

	if (only_reads && sync_ms)
		return txm_fail(-EINVAL, "only a handle that may write can sync the region");
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
	err = find_or_make(request, path, region);
	if (!err && (*region)->writable) {
		err = txm_journal_start(*region, path, sync_ms);
		if (!err && only_reads) {
			txm_discard(region);
			err = txm_open_named(&again, region);
		}
	}
	pthread_setcancelstate(state, NULL);
	return err;
}
