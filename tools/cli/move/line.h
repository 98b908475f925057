/* SPDX-License-Identifier: MIT */
/*
 * The lines of export and import, which docs/guide/export.md describes. Nothing in here
 * touches a region. A function that returns a string gives NULL, or else what is wrong with the
 * line, which lasts until the next call.
 */
#ifndef LINE_H
#define LINE_H

#include "entry.h"
#include "text.h"

/* Each that may be any bytes is followed by its form in hexadecimal. */
enum member {
	KEY, KEY_HEX, VALUE, VALUE_HEX, ITEM, ITEM_HEX,
	KIND, EXPIRES_MS, TTL_MS,
	STATE, DUE_MS, ATTEMPTS, CAUSE,
	OFFSET, SIZE,
	CONTAINER, CONTAINER_HEX, SETTINGS,
	NR_MEMBERS
};

/* The members of "settings". */
enum setting {
	TYPE, KEYS, VALUES, CAPACITY, BUDGET, MAX_ATTEMPTS, ALIAS, ALIAS_HEX,
	NR_SETTINGS
};

/* The first four are the TXM_KIND_*. JSON is stored as serialized, and the others as text. */
enum { KIND_JSON = TXM_KIND_SERIALIZED + 1, KIND_FLOAT, KIND_BOOLEAN, KIND_NONE, NR_KINDS };

#define NR_CAUSES	(TXM_JOBS_REFUSED + 1)
/* In the place of a type that nobody has chosen yet. */
#define UNDECIDED	UINT32_MAX

struct line {
	struct span members[NR_MEMBERS];
};

/* What a line says of its container. A second name for one has only @alias. */
struct declaration {
	struct settings settings;
	char alias[TXM_MAX_NAME + 1];
};

/* What the lines of a new container have had so far. Starts as zeros. */
struct guess {
	uint32_t members;	/* a bit for each */
	uint32_t keys;		/* the type of the first, plus one */
	uint32_t misfits;	/* a bit for each type that some value cannot have */
};

static inline bool has_member(const struct line *line, enum member member)
{
	return line->members[member].at && !is_null(line->members[member]);
}

/* members.c */
extern const char *const member_names[NR_MEMBERS], *const setting_names[NR_SETTINGS];
extern const char *const kind_names[NR_KINDS], *const cause_names[NR_CAUSES];

__attribute__((format(printf, 1, 2))) const char *problem(const char *format, ...);
/* Returns NULL for NULL, or else the words after the name. */
const char *problem_with(const char *name, const char *wrong);
/* Each leaves *@to as it is for a @value that is missing or null. Some @words may be NULL. */
const char *read_word(struct span value, const char *const *words, uint32_t count, uint32_t *to);
const char *read_count(struct span value, uint64_t least, uint64_t most, uint64_t *to);

/* The line points into the @object of a reader. */
const char *split_line(const struct bytes *object, struct line *line);
/* False if it only declares a container. */
bool has_entry(const struct line *line);
/* Gives "" if it names none. */
const char *read_container(const struct line *line, char name[TXM_MAX_NAME + 1]);
/* For a line that has settings. */
const char *read_declaration(const struct line *line, struct declaration *to);

/* decode.c: fills in @entry for its container. A time to live counts from @now_ms. */
const char *decode_entry(const struct line *line, uint64_t now_ms, struct any_entry *entry);

/* guess.c. The second fills in what @settings leave open: a type of 0, and what is UNDECIDED. */
void learn_from(struct guess *guess, const struct line *line);
void decide(const struct guess *guess, struct settings *settings);

/* encode.c. Each adds to a line, which starts empty. */
void encode_container(struct buffer *line, const char *name);
void encode_entry(struct buffer *line, const struct any_entry *entry);
void encode_settings(struct buffer *line, const struct settings *settings);
void encode_alias(struct buffer *line, const char *name);
void end_line(struct buffer *line);

#endif
