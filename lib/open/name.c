// SPDX-License-Identifier: MIT
/* Regions by name: opening, atomic creation, linking and unlinking. */
#include "../base/base.h"

#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "../heap/format.h"
#include "../region/region.h"
#include "rivals.h"
#include "settings.h"

#define DEFAULT_DIR		"/dev/txmem"
#define DEFAULT_HEAP_SIZE	(1 << 20)
/* Enough of a heap to keep a layout version in. */
#define LEAST_HEAP_SIZE		(12 << 10)

struct place {
	char path[PATH_MAX];
	char dir[PATH_MAX];
};

/* Whether a directory that does not exist would be there with the mount at @dir. */
static bool needs_mount(const char *path, const char *dir)
{
	const size_t length = strlen(dir);

	return !strncmp(path, dir, length) && (path[length] == '/' || dir[length - 1] == '/') &&
	       txm_check_directory(dir);
}

/* Finds where a name lives, and why not if that is no txmem filesystem. */
static int locate(struct place *place, const char *name)
{
	const char *slash = name ? strrchr(name, '/') : NULL;
	const char *dir = secure_getenv("TXMEM_DIR");
	int length, err, why;

	if (name && !*name)
		return -EINVAL;
	if (!dir || !*dir)
		dir = DEFAULT_DIR;
	if (slash)
		length = snprintf(place->path, PATH_MAX, "%s", name);
	else
		length = snprintf(place->path, PATH_MAX, "%s/%s", dir, name ?: "");
	if (length >= PATH_MAX)
		return -ENAMETOOLONG;
	length = (int)(strrchr(place->path, '/') - place->path) + 1;
	memcpy(place->dir, place->path, length);
	place->dir[length] = '\0';

	err = txm_check_directory(place->dir);
	if (err != -ENOMEDIUM && err != -ENOENT)
		return err;
	why = txm_explain_absence();
	if (err == -ENOENT && why != -ENODEV && slash && !needs_mount(place->dir, dir))
		return err;
	return why;
}

static bool is_taken(const struct place *place)
{
	struct stat st;

	return !lstat(place->path, &st);
}

static int link_file(const struct txm_file *file, const char *path)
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

static int open_path(const char *path, int oflag, mode_t mode)
{
	const int fd = open(path, oflag | O_CLOEXEC, mode);

	return fd >= 0 ? fd : errno == ENOMEM ? txm_no_memory(NULL) : -errno;
}

/* Takes over what open_path() has returned. */
static int attach(int fd, struct txm_region **region)
{
	struct txm_file *file = NULL;

	return fd < 0 ? fd : txm_file_adopt(fd, txm_by_inode, true, &file) ?:
			     txm_region_attach(file, region);
}

static struct txmem_config kernel_config(const struct txm_config *config)
{
	struct txmem_config out = {
		.size = config->size,
		.max_size = config->max_size,
		.root_size = config->root_size ?: (uint64_t)sysconf(_SC_PAGESIZE),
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
static int check_layout(const struct txm_region *region, const struct txm_config *config)
{
	/* The first release ignores the configuration here, which its programs may rely on. */
	if (config->struct_size <= TXM_FIRST_CONFIG_SIZE)
		return 0;
	if (config->root_size > region->config.root_size ||
	    (config->base && config->base != region->config.base) ||
	    (config->layout && config->layout != txm_layout_of(region)))
		return -EPROTONOSUPPORT;
	return 0;
}

/* A region is built in a file without a name. If its maker dies, nothing is left. */
static int open_draft(const char *dir, int oflag, const struct txm_config *config)
{
	if (config->mode & ~0777U)
		return -EINVAL;
	return open_path(dir, O_TMPFILE | O_RDWR | oflag,
			 (config->mode ?: 0666) | (config->flags & TXM_KEEP ? S_ISVTX : 0));
}

/* Takes over @draft. It gives -EEXIST if a rival has named that. */
static int allocate(int draft, const struct txm_config *config, struct txm_region **region)
{
	const struct txmem_config kernel = kernel_config(config);
	int err = draft < 0 ? draft : txm_create_fd(draft, &kernel);
	struct stat st;

	if (!err || err == -EEXIST)
		err = fstat(draft, &st) ? -errno : st.st_nlink ? -EEXIST : 0;
	if (err && draft >= 0)
		close(draft);
	return err ?: attach(draft, region);
}

static int furnish(struct txm_region *region, const struct txm_config *config)
{
	int err = txm_region_tune(region, config);

	if (!err && config->layout)
		err = txm_atomically(region, set_layout, (void *)&config->layout);
	return err ?: config->init ? config->init(region, config->init_arg) : 0;
}

static void discard(struct txm_region **region)
{
	txm_close(*region);
	*region = NULL;
}

static int open_existing(const char *path, int oflag, const struct txm_config *config,
			 struct txm_region **region)
{
	return attach(open_path(path, (oflag & O_ACCMODE) | O_NONBLOCK | O_NOCTTY, 0), region) ?:
	       check_layout(*region, config);
}

/* One try. Unless it sets *@over, a rival has got in the way. */
static int create_named(struct txm_creator *creator, const struct place *place,
			const struct txm_config *config, struct txm_region **region, bool *over)
{
	const int draft = open_draft(place->dir, 0, config);
	int err;

	*over = false;
	/* A rival may have finished before this one could be seen. */
	if (draft >= 0 && (!txm_creator_enter(creator, draft) || is_taken(place))) {
		close(draft);
		return -EEXIST;
	}
	err = allocate(draft, config, region);
	if (err == -EEXIST ||
	    ((err == -ENOSPC || err == -ENOMEM) && (txm_creator_hopes(creator) || is_taken(place))))
		return err;
	err = err ?: furnish(*region, config);
	if (!err) {
		err = link_file((*region)->file, place->path);
		txm_creator_leave(creator, txm_fd(*region));
		/* ENOENT: a rival has given the draft its name, and that has been removed. */
		if (err == -EEXIST || (err == -ENOENT && !creator->outlived++))
			return err;
	}
	*over = true;
	return err;
}

static int open_named(const struct place *place, int oflag, const struct txm_config *config,
		      struct txm_region **region)
{
	struct txm_creator creator __attribute__((__cleanup__(txm_creator_finish))) = { .dir = -1 };
	bool over;
	int err;

	for (;;) {
		if (oflag & O_EXCL)
			err = is_taken(place) ? -EEXIST : -ENOENT;
		else
			err = open_existing(place->path, oflag, config, region);
		if (err != -ENOENT || !(oflag & O_CREAT))
			return err;
		if (!creator.patient_until)
			txm_creator_start(&creator, place->dir, place->path + strlen(place->dir),
					  config, kernel_config(config).size);
		err = create_named(&creator, place, config, region, &over);
		if (over && (err || (oflag & O_ACCMODE) == O_RDWR))
			return err;
		discard(region);
		if (over)
			return open_existing(place->path, oflag, config, region);
	}
}

int txm_open(const char *name, int oflag, const struct txm_config *config,
	     struct txm_region **region)
{
	const int access_mode = oflag & O_ACCMODE;
	struct txm_config copy;
	struct place place;
	int err;

	if (!region)
		return -EINVAL;
	*region = NULL;
	if (oflag & ~(O_ACCMODE | O_CREAT | O_EXCL | O_CLOEXEC) ||
	    (access_mode != O_RDWR && (access_mode != O_RDONLY || !name)) ||
	    (name && (oflag & (O_CREAT | O_EXCL)) == O_EXCL))
		return -EINVAL;
	err = txm_copy_config(&copy, config) ?: locate(&place, name);

	/* A single region may be bind-mounted or linked to from another filesystem. */
	if ((err == -ENOMEDIUM || err == -ENODEV) && name && !(oflag & O_EXCL)) {
		const int found = open_existing(place.path, oflag, &copy, region);

		err = found == -ENOENT ? err : found;
	} else if (!err && name) {
		err = open_named(&place, oflag, &copy, region);
	} else if (!err) {
		err = allocate(open_draft(place.dir, oflag & O_EXCL, &copy), &copy, region) ?:
		      furnish(*region, &copy);
	}
	if (err)
		discard(region);
	return err;
}

int txm_link(struct txm_region *region, const char *name)
{
	struct place place;

	if (!name)
		return -EINVAL;
	return locate(&place, name) ?: link_file(region->file, place.path);
}

int txm_unlink(const char *name)
{
	struct place place;

	if (!name)
		return -EINVAL;
	return locate(&place, name) ?: unlink(place.path) ? -errno : 0;
}
