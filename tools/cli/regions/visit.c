// SPDX-License-Identifier: MIT
/* Going through the regions that operands stand for. */
#include <mntent.h>
#include <unistd.h>

#include "region.h"
#include "visit.h"

/* What cannot be listed is said once, and not with each of top's samples. */
static bool has_listed;

struct visitor {
	visit_fn *visit;
	void *arg;
	const char *dir;
	bool bare_names;
	bool has_found;
};

static char *path_below(const char *dir, const struct found *found)
{
	return printed("%s%s%s", dir, dir[strlen(dir) - 1] == '/' ? "" : "/", found->path);
}

char *name_of_found(const char *dir, const struct found *found)
{
	const char *given = given_directory(), *name;
	char *path, *shown;

	if (given && !found->parent && !strcmp(dir, given)) {
		path = printed("%s/%s", given, found->name);
		name = found->name;
	} else {
		path = path_below(dir, found);
		name = name_at_home(path);
	}
	shown = name && leads_to(name, path) ? printed("%s", name) : path_below(dir, found);
	free(path);
	return shown;
}

static void visit_found(const struct found *found, void *arg)
{
	struct visitor *visitor = arg;
	char *path = path_below(visitor->dir, found);
	char *name = visitor->bare_names ? name_of_found(visitor->dir, found) : NULL;
	struct visit visit = { name ?: path, path, .err = -ENOENT };

	if (found->error && !has_listed)
		complain("%s: cannot look inside: %s", path, walk_error(found));
	if (found->is_region)
		visit.err = txm_open(path, O_RDONLY, NULL, &visit.region);
	/* It may have been removed meanwhile, and then its directory gives the error. */
	if (!visit.err || (visit.err != -ENOENT && !access(path, F_OK))) {
		visitor->has_found = true;
		visitor->visit(&visit, visitor->arg);
		txm_close(visit.region);
	}
	free(name);
	free(path);
}

/* A directory that takes no new regions may still have embedded ones. */
static int visit_directory(const char *dir, struct visitor *visitor)
{
	int err;

	visitor->dir = dir;
	visitor->has_found = false;
	err = walk_path(dir, visit_found, visitor);
	if (!visitor->has_found)
		err = check_directory(dir) ?: err;
	return err ? region_error(dir, err) : EXIT_SUCCESS;
}

static int visit_operand(const char *name, const char *path, struct visitor *visitor)
{
	struct visit visit = { .name = name, .path = path };
	struct stat st;
	int err;

	if (*name && !stat(path, &st) && S_ISDIR(st.st_mode))
		return visit_directory(path, visitor);
	err = try_region(name, O_RDONLY, &visit.region);
	if (err)
		return region_error(name, err);
	visitor->visit(&visit, visitor->arg);
	txm_close(visit.region);
	return EXIT_SUCCESS;
}

int visit_regions(char **operands, visit_fn *visit, void *arg)
{
	struct visitor visitor = { visit, arg, .bare_names = !*operands };
	const char *const *place;
	int status = EXIT_SUCCESS;

	for (place = default_places(); !*operands && *place; place++)
		status |= visit_directory(*place, &visitor);
	for (; *operands; operands++) {
		char *path = region_path(*operands);

		status |= visit_operand(*operands, path, &visitor);
		free(path);
	}
	has_listed = true;
	return status;
}

struct search {
	uint64_t inode;
	const char *dir;
	char *name;
};

static void match_inode(const struct found *found, void *arg)
{
	struct search *search = arg;

	if (!search->name && found->is_region && found->st.st_ino == search->inode)
		search->name = name_of_found(search->dir, found);
}

char *name_of_region(uint64_t inode)
{
	FILE *mounts = setmntent("/proc/self/mounts", "re");
	struct search search = { .inode = inode };
	struct mntent *mount;
	struct stat st;

	if (!mounts)
		return NULL;
	while (!search.name && (mount = getmntent(mounts))) {
		if (strcmp(mount->mnt_type, "txmem") != 0 || txm_check_mount(mount->mnt_dir))
			continue;
		search.dir = mount->mnt_dir;
		/* A single region may be bind-mounted. */
		if (walk_path(search.dir, match_inode, &search) == -ENOTDIR &&
		    !stat(search.dir, &st) && st.st_ino == inode)
			search.name = printed("%s", search.dir);
	}
	endmntent(mounts);
	return search.name;
}
