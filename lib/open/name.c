// SPDX-License-Identifier: MIT
/* Regions by name: opening, atomic creation, linking and unlinking. */
#include "../base/base.h"

#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "../engine/site.h"
#include "../heap/format.h"
#include "../region/region.h"
#include "../settings/settings.h"
#include "name.h"
#include "rivals.h"

#define DEFAULT_HEAP_SIZE	(1 << 20)
/* Enough of a heap to keep a layout version in. */
#define LEAST_HEAP_SIZE		(12 << 10)

static bool is_taken(const struct txm_site *site)
{
	struct stat st;

	return !lstat(site->path, &st);
}

static int link_fd(const struct txm_file *file, const char *path)
{
	const int err = txm_file_check(file), fd = txm_file_fd(file);
	char proc[48];

	if (err)
		return err;
	/* Before Linux 6.10 this form needs a capability, and the other needs /proc. */
	if (!linkat(fd, "", AT_FDCWD, path, AT_EMPTY_PATH))
		return 0;
	if (errno != ENOENT)
		return -errno;
	(void)snprintf(proc, sizeof(proc), "/proc/thread-self/fd/%d", fd);
	if (!linkat(AT_FDCWD, proc, AT_FDCWD, path, AT_SYMLINK_FOLLOW))
		return 0;
	if (errno != ENOENT)
		return -errno;
	return access("/proc/thread-self", F_OK) ? -ENOLINK : -ENOENT;
}

static int link_file(struct txm_file *file, const char *path)
{
	const int err = link_fd(file, path);

	if (!err)
		txm_file_set_path(file, path);
	return err;
}

static int open_path(const char *path, int oflag, mode_t mode)
{
	const int fd = open(path, oflag | O_CLOEXEC, mode);

	return fd >= 0 ? txm_file_lift(fd) : errno == ENOMEM ? txm_no_memory(NULL) : -errno;
}

/* Takes over what open_path() has returned. @path may be NULL. */
static int attach(int fd, const char *path, struct txm_region **region)
{
	struct txm_file *file = NULL;
	const int err = fd < 0 ? fd : txm_file_adopt(fd, txm_by_inode, true, &file);

	if (!err && path)
		txm_file_set_path(file, path);
	return err ?: txm_region_attach(file, region);
}

static struct txmem_config kernel_config(const struct txm_request *request)
{
	const struct txm_config *config = &request->config;
	const uint64_t default_root = request->is_rootless ? 0 : (uint64_t)sysconf(_SC_PAGESIZE);
	struct txmem_config out = {
		.size = config->size,
		.max_size = config->max_size,
		.root_size = config->root_size ?: default_root,
		.base = config->base,
		.units = config->units,
		.stripe = config->stripe,
		.flags = config->flags & ~TXM_KEEP,
		.history = config->history,
	};

	if (!out.size) {
		out.size = MIN(out.root_size, TXMEM_MAX_SIZE) + DEFAULT_HEAP_SIZE;
		if (out.max_size)
			out.size = MIN(out.size, out.max_size);
	}
	if (config->layout && out.root_size <= out.size)
		out.size = MAX(out.size, out.root_size + LEAST_HEAP_SIZE);
	return out;
}

/* A rival may have done so, and the region be in use by now. */
static int set_layout(struct txm_tx *tx, void *layout)
{
	return txm_layout(tx) ? 0 : txm_set_layout(tx, *(const uint32_t *)layout);
}

/* A program that opens a region of another layout would damage it. */
int txm_check_layout(const struct txm_region *region, const struct txm_config *config)
{
	/* The first release ignores the configuration here, which its programs may rely on. */
	if (config->struct_size <= TXM_FIRST_CONFIG_SIZE)
		return 0;
	if (config->engine && config->engine != region->engine->id)
		return txm_fail(-EMEDIUMTYPE, config->engine == TXM_ENGINE_MODULE ?
				"the region is the embedded engine's, and the module is demanded" :
				"the region is the module's, and the embedded engine is demanded");
	if (config->root_size > region->config.root_size ||
	    (config->base && config->base != region->config.base) ||
	    (config->layout && config->layout != txm_layout_of(region)))
		return -EPROTONOSUPPORT;
	return 0;
}

/* A region is built in a file without a name. If its maker dies, nothing is left. */
static int open_draft(const char *dir, int oflag, const struct txm_config *config)
{
	const mode_t mode = (config->mode ?: 0666) | (config->flags & TXM_KEEP ? S_ISVTX : 0);
	const int fd = config->mode & ~0777U ? -EINVAL :
		       open_path(dir, O_TMPFILE | O_RDWR | oflag, mode);

	return fd != -EOPNOTSUPP ? fd :
	       txm_fail(-ENOMEDIUM, "this filesystem cannot hold an embedded region, as it lacks "
			"O_TMPFILE: use a tmpfs such as /dev/shm");
}

/* An engine may open the file again to attach it. So its creator may, whatever the mode. */
static int attach_draft(int draft, mode_t mode, struct txm_region **region)
{
	const bool widened = txm_needs_widening(mode) && !fchmod(draft, mode | S_IRUSR | S_IWUSR);
	const int err = attach(draft, NULL, region);

	return !err && widened && fchmod(txm_fd(*region), mode) ? -errno : err;
}

/* Takes over @draft. It gives -EEXIST if a rival has named that. */
static int allocate(int draft, const struct txm_request *request, struct txm_region **region)
{
	const struct txmem_config kernel = kernel_config(request);
	int err = draft < 0 ? draft : txm_create_fd(draft, &kernel);
	struct stat st = {};

	if (!err || err == -EEXIST)
		err = fstat(draft, &st) ? -errno : st.st_nlink ? -EEXIST : 0;
	if (err && draft >= 0)
		close(draft);
	return err ?: attach_draft(draft, st.st_mode & ~S_IFMT, region);
}

static int furnish(struct txm_region *region, const struct txm_config *config)
{
	int err = txm_region_tune(region, config);

	if (!err && config->layout)
		err = txm_atomically(region, set_layout, (void *)&config->layout);
	return err ?: config->init ? config->init(region, config->init_arg) : 0;
}

void txm_discard(struct txm_region **region)
{
	txm_close(*region);
	*region = NULL;
}

/* The owner of an embedded region can crash its users. Only a path says that it is meant. */
static int check_owner(const struct txm_request *request, const struct txm_site *site, int fd)
{
	struct stat st;

	if (strchr(request->name, '/') && !(request->oflag & O_CREAT))
		return 0;
	if (fd >= 0 ? txm_holds_regions(fd) || fstat(fd, &st) :
		      !txm_check_mount(site->dir) || lstat(site->path, &st))
		return 0;
	return !txm_is_planted(site->dir, &st) ? 0 :
	       txm_fail(-EACCES, "another user has put a file at this name, in a directory that "
			"all may write: to share a region, give its path, or use a $TXMEM_DIR of "
			"your own");
}

static int open_existing(const struct txm_request *request, const struct txm_site *site,
			 struct txm_region **region)
{
	const int fd = open_path(site->path, (request->oflag & O_ACCMODE) | O_NONBLOCK | O_NOCTTY |
				 (site->is_ours ? O_NOFOLLOW : 0), 0);
	const int err = fd == -ENOENT ? 0 : check_owner(request, site, fd);

	if (err && fd >= 0)
		close(fd);
	return err ?: attach(fd, site->path, region) ?:
	       txm_check_layout(*region, &request->config);
}

/* One try. Unless it sets *@over, a rival has got in the way. */
static int create_named(struct txm_creator *creator, const struct txm_site *site,
			const struct txm_request *request, struct txm_region **region, bool *over)
{
	const struct txm_config *config = &request->config;
	const int draft = open_draft(site->dir, 0, config);
	int err;

	*over = false;
	/* A rival may have finished before this one could be seen. */
	if (draft >= 0 && (!txm_creator_enter(creator, draft) || is_taken(site))) {
		close(draft);
		return -EEXIST;
	}
	err = allocate(draft, request, region);
	if (err == -EEXIST ||
	    ((err == -ENOSPC || err == -ENOMEM) && (txm_creator_hopes(creator) || is_taken(site))))
		return err;
	err = err ?: furnish(*region, config);
	if (!err) {
		err = link_file((*region)->file, site->path);
		txm_creator_leave(creator, txm_fd(*region));
		/* ENOENT: a rival has given the draft its name, and that has been removed. */
		if (err == -EEXIST || (err == -ENOENT && !creator->outlived++))
			return err;
	}
	*over = true;
	return err;
}

/* A creator with the other engine may have come at the same time. At least one sees both. */
static int check_twin(struct txm_site *site, const char *name, uint32_t engine)
{
	return txm_locate(site, name, engine) == -ENOTUNIQ ? -ENOTUNIQ : 0;
}

int txm_open_named(const struct txm_request *request, struct txm_region **region)
{
	struct txm_creator creator __attribute__((__cleanup__(txm_creator_finish))) = { .dir = -1 };
	const struct txm_config *config = &request->config;
	const int oflag = request->oflag;
	struct txm_site site;
	bool over;
	int err;

	for (;;) {
		err = txm_locate(&site, request->name, config->engine);
		if (err)
			return err;
		if (site.engine)
			err = -ENOENT;
		else
			err = oflag & O_EXCL ? -EEXIST : open_existing(request, &site, region);
		if (err != -ENOENT || !(oflag & O_CREAT) || request->only_looks)
			return err;
		/* The name has just been removed, or is a link to nothing. */
		if (!site.engine && is_taken(&site) && access(site.path, F_OK))
			return txm_fail(err, "the name is a symbolic link to nothing");
		if (!site.engine)
			continue;
		if (!creator.patient_until)
			txm_creator_start(&creator, site.dir, site.path + strlen(site.dir), config,
					  kernel_config(request).size);
		err = create_named(&creator, &site, request, region, &over);
		if (over)
			err = err ?: check_twin(&site, request->name, site.engine);
		if (over && (err || (oflag & O_ACCMODE) == O_RDWR))
			return err;
		txm_discard(region);
		if (over)
			return open_existing(request, &site, region);
	}
}

int txm_open_nameless(const struct txm_request *request, struct txm_region **region)
{
	const struct txm_config *config = &request->config;
	struct txm_site site;

	return txm_locate(&site, NULL, config->engine) ?:
	       allocate(open_draft(site.dir, request->oflag & O_EXCL, config), request, region) ?:
	       furnish(*region, config);
}

int txm_link(struct txm_region *region, const char *name)
{
	struct txm_site site;
	int err;

	txm_explain(0, NULL);
	err = name ? txm_locate(&site, name, region->engine->id) : -EINVAL;
	if (err || !site.engine)
		return err ?: -EEXIST;
	return link_file(region->file, site.path) ?: check_twin(&site, name, site.engine);
}

/* Among other files, only a region may be removed. */
static int check_removal(const struct txm_site *site)
{
	int fd, err = site->is_ours || site->engine ? 0 : txm_check_mount(site->dir);

	if (err != -ENOMEDIUM)
		return err;
	fd = open_path(site->path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY, 0);
	if (fd < 0)
		return fd == -ELOOP ? err : fd;
	if (txm_is_region(fd))
		err = 0;
	close(fd);
	return err ? txm_fail(err, "the file is not a txmem region") : 0;
}

int txm_unlink(const char *name)
{
	struct txm_site site;

	txm_explain(0, NULL);
	if (!name)
		return -EINVAL;
	return txm_locate(&site, name, 0) ?: check_removal(&site) ?:
	       unlink(site.path) ? -errno : 0;
}
