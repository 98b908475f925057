// SPDX-License-Identifier: MIT
/* As in tar, a name that this machine knows counts for more than the number. */
#include <ctype.h>
#include <grp.h>
#include <pwd.h>
#include <unistd.h>

#include "owner.h"

static void record(struct txm_dump_owner *to, uint32_t id, const char *name)
{
	*to = (struct txm_dump_owner){ .id = id };
	if (strlen(name) < sizeof(to->name))
		memcpy(to->name, name, strlen(name));
}

void name_owner(struct txm_dump *dump)
{
	const struct owner owner = { dump->user.id, dump->group.id };
	const struct passwd *user = getpwuid(owner.uid);
	const struct group *group = getgrgid(owner.gid);

	record(&dump->user, owner.uid, user ? user->pw_name : "");
	record(&dump->group, owner.gid, group ? group->gr_name : "");
}

static uint32_t uid_of(const char *name)
{
	const struct passwd *user = getpwnam(name);

	return user ? user->pw_uid : DUMP_NO_ID;
}

static uint32_t gid_of(const char *name)
{
	const struct group *group = getgrnam(name);

	return group ? group->gr_gid : DUMP_NO_ID;
}

static uint32_t find(const struct txm_dump_owner *owner, const char *kind,
		     uint32_t (*id_of)(const char *name))
{
	const uint32_t id = *owner->name ? id_of(owner->name) : owner->id;

	if (id != DUMP_NO_ID || !*owner->name)
		return id;
	complain("there is no %s '%s' here, so its number, %u, stands for it", kind, owner->name,
		 owner->id);
	return owner->id;
}

struct owner find_owner(const struct txm_dump *dump, struct owner given)
{
	if (given.uid == DUMP_NO_ID)
		given.uid = find(&dump->user, "user", uid_of);
	if (given.gid == DUMP_NO_ID)
		given.gid = find(&dump->group, "group", gid_of);
	return given;
}

static void give(int result, const char *name, const char *kind, uint32_t id, uint32_t given)
{
	if (result && given != DUMP_NO_ID)
		fail("%s: cannot give it to %s %u: %m", name, kind, id);
	if (result)
		complain("%s: cannot give it back to %s %u (%m), so it has yours", name, kind, id);
}

void give_owner(int fd, const char *name, struct owner owner, struct owner given)
{
	/* Apart, since a user may be allowed the group alone. */
	give(fchown(fd, (uid_t)-1, owner.gid), name, "group", owner.gid, given.gid);
	give(fchown(fd, owner.uid, (gid_t)-1), name, "user", owner.uid, given.uid);
}

static uint32_t parse_id(const char *text, const char *kind, uint32_t (*id_of)(const char *name))
{
	unsigned long long id = *text ? id_of(text) : DUMP_NO_ID;
	char *end;

	if (!*text || id != DUMP_NO_ID)
		return (uint32_t)id;
	id = strtoull(text, &end, 10);
	if (!isdigit((unsigned char)*text) || *end || id >= DUMP_NO_ID)
		fail_usage("invalid owner: there is no %s '%s'", kind, text);
	return (uint32_t)id;
}

void parse_owner(const struct cli_option *option, const char *text)
{
	char *user = allocated(strdup(text)), *group = user;
	struct owner *owner = option->to;

	strsep(&group, ":");
	if (!*(group ?: user))
		fail_usage("invalid owner '%s': it must be USER, USER:GROUP or :GROUP", text);
	owner->uid = parse_id(user, "user", uid_of);
	owner->gid = parse_id(group ?: "", "group", gid_of);
	free(user);
}
