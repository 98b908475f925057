/* SPDX-License-Identifier: MIT */
/* Creators of one name, who would otherwise each allocate a region and keep only one. */
#ifndef TXM_RIVALS_H
#define TXM_RIVALS_H

#include "../base/base.h"

#include <sys/stat.h>

struct txm_creator {
	int dir;		/* negative if it cannot know of rivals */
	uint64_t name;		/* a hash */
	uint64_t plan;		/* a hash of its region, or zero if only it can build that */
	int64_t last_rival;	/* the offset of its lock, or -1 */
	unsigned int outlived;	/* drafts that could no longer be named */
	uint64_t patient_until;
	uint64_t hopeful_until;
};

/* Its creator widens the mode of such a draft for a moment, and so shares it with nobody. */
static inline bool txm_needs_widening(mode_t mode)
{
	return ~mode & (S_IRUSR | S_IWUSR);
}

void txm_creator_start(struct txm_creator *creator, const char *dir, const char *name,
		       const struct txm_config *config, uint64_t size);
void txm_creator_finish(struct txm_creator *creator);

/*
 * Comes before it makes a region of @draft, a fresh file without a name. It may put a rival's
 * draft at that fd, which the two then finish together. Returns false if it has waited for a
 * rival instead, and is to look for the name again.
 */
bool txm_creator_enter(struct txm_creator *creator, int draft);
/* If there was no room for the draft: waits for a rival who may have it, and says if it did. */
bool txm_creator_hopes(struct txm_creator *creator);
/* Follows the naming of the draft. */
void txm_creator_leave(struct txm_creator *creator, int draft);

#endif
