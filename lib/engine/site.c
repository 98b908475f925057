// SPDX-License-Identifier: MIT
/*
 * One name never means two regions. So the embedded engine is the default only on a machine with
 * no sign of the module. A service that starts before that is ready fails, and does not go its
 * own way.
 */
#include "engine.h"
#include "site.h"

#include <stdio.h>
#include <sys/utsname.h>
#include <unistd.h>

/* Returns 1 if the file has a line with @text, 0 if it has none, or -1 if there is no telling. */
static int has_line_with(const char *path, const char *text)
{
	FILE *file = fopen(path, "re");
	int found = file ? 0 : -1;
	char *line = NULL;
	size_t size = 0;

	while (!found && getline(&line, &size, file) > 0)
		found = !!strstr(line, text);
	free(line);
	if (file)
		(void)fclose(file);
	return found;
}

static bool may_be_registered(void)
{
	return has_line_with("/proc/filesystems", "\ttxmem\n");
}

/* DKMS has it even if it has failed to build it for this kernel. */
static bool is_installed(void)
{
	char path[sizeof(struct utsname) + 32];
	struct utsname system;

	if (!access("/var/lib/dkms/txmem", F_OK))
		return true;
	if (uname(&system))
		return false;
	(void)snprintf(path, sizeof(path), "/lib/modules/%s/modules.dep", system.release);
	return has_line_with(path, "/txmem.ko") > 0;
}

static bool exists(const char *path)
{
	struct stat st;

	return !lstat(path, &st);
}

/* Gives the engine that is asked for, or zero. */
static int find_wish(uint32_t *engine)
{
	const char *name = secure_getenv("TXMEM_ENGINE");

	if (*engine || !name || !*name)
		return *engine > TXM_ENGINE_EMBEDDED ? -EINVAL : 0;
	if (!strcmp(name, "module"))
		*engine = TXM_ENGINE_MODULE;
	else if (!strcmp(name, "embedded"))
		*engine = TXM_ENGINE_EMBEDDED;
	return *engine ? 0 : txm_fail(-EINVAL, "$TXMEM_ENGINE must be 'module' or 'embedded'");
}

static bool is_to_embed(uint32_t wish)
{
	if (wish)
		return wish == TXM_ENGINE_EMBEDDED;
	return !exists(TXM_MODULE_DIR) && !may_be_registered() && !is_installed();
}

static int set_path(struct txm_site *site, const char *dir, const char *prefix, const char *name)
{
	size_t length;

	if (snprintf(site->path, PATH_MAX, "%s%s%s", dir, prefix, name ?: "") >= PATH_MAX)
		return -ENAMETOOLONG;
	length = (size_t)(strrchr(site->path, '/') - site->path) + 1;
	memcpy(site->dir, site->path, length);
	site->dir[length] = '\0';
	site->engine = 0;
	site->is_ours = !strcmp(site->dir, TXM_EMBEDDED_DIR "/") &&
			!strncmp(site->path + length, TXM_EMBEDDED_PREFIX,
				 strlen(TXM_EMBEDDED_PREFIX));
	return 0;
}

/* Whether a directory that does not exist would be there with the mount at @home. */
static bool needs_mount(const char *dir, const char *home)
{
	const size_t length = strlen(home);

	return !strncmp(dir, home, length) && (dir[length] == '/' || home[length - 1] == '/') &&
	       txm_check_mount(home);
}

/* Finds the engine for a new region in the place's directory, or why there is none. */
static int choose(struct txm_site *site, uint32_t wish, const char *home)
{
	const int err = txm_check_mount(site->dir);

	if (!err && wish == TXM_ENGINE_EMBEDDED)
		return txm_fail(-EMEDIUMTYPE, "the embedded engine is asked for, but the path or "
				"$TXMEM_DIR is on the module's filesystem");
	if (!err || (err == -ENOMEDIUM && is_to_embed(wish))) {
		site->engine = err ? TXM_ENGINE_EMBEDDED : TXM_ENGINE_MODULE;
		return 0;
	}
	if (err == -ENOENT && is_to_embed(wish))
		return txm_fail(err, "no such directory: the region's path or $TXMEM_DIR is wrong");
	if (err != -ENOMEDIUM && err != -ENOENT)
		return err;
	if (!may_be_registered())
		return -ENODEV;
	return err == -ENOENT && !needs_mount(site->dir, home) ? err : -ENOMEDIUM;
}

bool txm_is_planted(const char *dir, const struct stat *file)
{
	struct stat st;

	return file->st_uid && file->st_uid != geteuid() &&
	       (stat(dir, &st) || (st.st_mode & S_IWOTH && st.st_uid != file->st_uid));
}

static int locate_by_default(struct txm_site *site, const char *name, uint32_t wish)
{
	int err = set_path(site, TXM_MODULE_DIR, "/", name);
	const bool has_module = !err && name && exists(site->path);
	struct stat st;
	bool has_own;

	err = err ?: set_path(site, TXM_EMBEDDED_DIR, "/" TXM_EMBEDDED_PREFIX, name);
	if (err)
		return err;
	has_own = name && !lstat(site->path, &st);
	/* Nobody is to take a name from the module's users by putting a file here. */
	if (has_own && !txm_is_planted(site->dir, &st))
		return has_module ? -ENOTUNIQ : 0;
	if (!has_module && is_to_embed(wish)) {
		site->engine = has_own ? 0 : TXM_ENGINE_EMBEDDED;
		return exists(site->dir) ? 0 :
		       txm_fail(-ENOMEDIUM, "there is no " TXM_EMBEDDED_DIR " for embedded "
				"regions: mount a tmpfs there, or set $TXMEM_DIR");
	}
	set_path(site, TXM_MODULE_DIR, "/", name);
	return has_module ? 0 : choose(site, TXM_ENGINE_MODULE, TXM_MODULE_DIR);
}

int txm_locate(struct txm_site *site, const char *name, uint32_t engine)
{
	const char *dir = secure_getenv("TXMEM_DIR");
	const bool is_path = name && strchr(name, '/');
	int err = name && !*name ? -EINVAL : find_wish(&engine);

	if (err)
		return err;
	if (!is_path && (!dir || !*dir))
		return locate_by_default(site, name, engine);
	err = is_path ? set_path(site, "", "", name) : set_path(site, dir, "/", name);
	if (err || (name && exists(site->path)))
		return err;
	return choose(site, engine, dir && *dir ? dir : TXM_MODULE_DIR);
}
