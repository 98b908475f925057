// SPDX-License-Identifier: MIT
/* Where the regions of either engine lie, and which of them a name means. */
#include <unistd.h>

#include "../../../lib/base/crc.h"
#include "place.h"

#define MODULE_HOME	TXM_MODULE_DIR "/"
#define EMBEDDED_HOME	TXM_EMBEDDED_DIR "/" TXM_EMBEDDED_PREFIX

static const char *after(const char *text, const char *start)
{
	return strncmp(text, start, strlen(start)) != 0 ? NULL : text + strlen(start);
}

const char *given_directory(void)
{
	const char *dir = secure_getenv("TXMEM_DIR");

	return dir && *dir ? dir : NULL;
}

static bool embeds_by_default(void)
{
	struct txm_site site = {};

	txm_locate(&site, NULL, 0);
	return site.is_ours;
}

const char *default_directory(void)
{
	return given_directory() ?: embeds_by_default() ? TXM_EMBEDDED_DIR : TXM_MODULE_DIR;
}

bool is_elsewhere(const char *name)
{
	return strchr(name, '/') && !after(name, given_directory() ?: TXM_MODULE_DIR);
}

bool is_embedded_home(const struct stat *dir)
{
	struct stat home;

	return !stat(TXM_EMBEDDED_DIR, &home) && dir->st_dev == home.st_dev &&
	       dir->st_ino == home.st_ino;
}

/* Any other directory may be where the module's filesystem has yet to be mounted. */
int check_directory(const char *dir)
{
	char *path = printed("%s/.txmem-none", dir);
	struct txm_site site;
	struct stat st;
	const int err = !txm_check_mount(dir) || (!stat(dir, &st) && is_embedded_home(&st)) ? 0 :
			txm_locate(&site, path, 0);

	free(path);
	return err;
}

uint32_t engine_at(const char *path)
{
	return txm_check_mount(path) ? TXM_ENGINE_EMBEDDED : TXM_ENGINE_MODULE;
}

uint32_t engine_of(int fd)
{
	return txm_holds_regions(fd) ? TXM_ENGINE_MODULE : TXM_ENGINE_EMBEDDED;
}

/*
 * The module counts inode numbers through the boot. A disk gives them out again at once, and so
 * does each new tmpfs. There the time of birth tells files apart, as does the generation in a
 * handle. A kernel or a sandbox may offer only one of the two.
 */
uint64_t identify_file(int fd, const struct stat *st)
{
	struct file_handle *handle;
	struct statx more;
	uint64_t mark = 0;
	int mount;

	if (txm_holds_regions(fd))
		return st->st_ino;
	if (!statx(fd, "", AT_EMPTY_PATH, STATX_BTIME, &more) && more.stx_mask & STATX_BTIME)
		mark = txm_crc32(mark, &more.stx_btime, sizeof(more.stx_btime));
	handle = allocated(malloc(sizeof(*handle) + MAX_HANDLE_SZ));
	handle->handle_bytes = MAX_HANDLE_SZ;
	if (!name_to_handle_at(fd, "", handle, &mount, AT_EMPTY_PATH))
		mark = txm_crc32(mark, handle->f_handle, handle->handle_bytes);
	free(handle);
	return (st->st_ino ^ mark << 31) & INT64_MAX;
}

uint64_t identify_path(int dir, const char *path, struct stat *st)
{
	const int fd = openat(dir, path, O_PATH | O_CLOEXEC);
	const uint64_t id = fd < 0 || fstat(fd, st) ? 0 : identify_file(fd, st);

	if (fd >= 0)
		close(fd);
	return id;
}

char *home_path(const char *name, uint32_t engine)
{
	return printed("%s%s", engine == TXM_ENGINE_MODULE ? MODULE_HOME : EMBEDDED_HOME, name);
}

const char *name_at_home(const char *path)
{
	const char *name = after(path, MODULE_HOME) ?: after(path, EMBEDDED_HOME);

	return name && *name && !strchr(name, '/') ? name : NULL;
}

char *twin_of(const char *path)
{
	const uint32_t other = after(path, MODULE_HOME) ? TXM_ENGINE_EMBEDDED : TXM_ENGINE_MODULE;
	const char *name = name_at_home(path);
	char *twin = name ? home_path(name, other) : NULL;
	struct stat st;

	if (twin && !lstat(twin, &st) && S_ISREG(st.st_mode))
		return twin;
	free(twin);
	return NULL;
}

static bool is_planted(const char *dir, const char *path)
{
	struct stat st;

	return !lstat(path, &st) && S_ISREG(st.st_mode) && txm_check_mount(dir) &&
	       txm_is_planted(dir, &st);
}

char *path_for_root(const char *name)
{
	struct txm_site site;
	char *path;
	int err;

	if (geteuid() || !*name || strchr(name, '/'))
		return NULL;
	err = txm_locate(&site, name, 0);
	if (!err && !site.engine)
		return is_planted(site.dir, site.path) ? printed("%s", site.path) : NULL;
	if (given_directory() || err == -EINVAL)
		return NULL;
	/* With a sign of the module, the library has looked past it. */
	path = home_path(name, TXM_ENGINE_EMBEDDED);
	if (is_planted(TXM_EMBEDDED_DIR, path))
		return path;
	free(path);
	return NULL;
}

char *region_path(const char *name)
{
	struct txm_site site;

	if (strchr(name, '/'))
		return printed("%s", name);
	if (given_directory())
		return printed("%s/%s", given_directory(), name);
	return path_for_root(name) ?:
	       txm_locate(&site, name, 0) ? home_path(name, TXM_ENGINE_MODULE) :
					    printed("%s", site.path);
}

bool leads_to(const char *name, const char *path)
{
	char *by_root = path_for_root(name);
	struct txm_site site;
	const bool leads = by_root ? !strcmp(by_root, path) :
			   !txm_locate(&site, name, 0) && !strcmp(site.path, path) &&
			   !is_planted(site.dir, path);

	free(by_root);
	return leads;
}

const char *const *default_places(void)
{
	static const char *places[3];
	size_t count = 0;

	/* Where new regions need the module's mount, its absence is an error to report. */
	if (given_directory() || !txm_check_mount(TXM_MODULE_DIR) || !embeds_by_default())
		places[count++] = given_directory() ?: TXM_MODULE_DIR;
	if (!given_directory() && !access(TXM_EMBEDDED_DIR, R_OK))
		places[count++] = TXM_EMBEDDED_DIR;
	places[count] = NULL;
	return places;
}
